"""The paths from the transmitter to the receiver: by bodies, by points, and of the leakage."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..delay import delay_phasors
from ..geometry import MONOSTATIC, Receiver
from ..phy.schedule import Steering
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity, from_db
from .bodies import Body, Traveller
from .impairments import LeakageDrift
from .knots import Knots
from .presets import Preset, parts_of
from .signals import turns

NEAR_FIELD_M = 1.0
_GAIN_SWING_S = 600.0
# The transmit antenna stands on the line of the receive antennas, before its start.
LEAKAGE_SINE = -1.0
# Of the leakage, this share of the amplitude passes within the radio and its converter: -25 dB.
_CROSSTALK = 0.056
# Bodies are placed at knots in time, between which no scatterer moves farther or longer than this.
_KNOT_M, _KNOT_S = 0.005, 1e-3
_KNOTS_AHEAD = 128


class Paths(NamedTuple):
    """As [..., path]: ranges, complex gains, and the sines of the azimuths that they come from.

    Attributes:
        departures: The sines at which they leave the transmitter, if those are others.
        bypass: The share of their amplitude that meets no beam.
        is_one_way: Whether they end at another radio, and so meet no receive beam.
    """

    ranges: np.ndarray
    gains: np.ndarray
    sines: np.ndarray
    departures: np.ndarray | None = None
    bypass: float = 0.0
    is_one_way: bool = False

    def steered(self, beams: Steering | None) -> np.ndarray:
        """Their gains with those beams."""
        if beams is None:
            return self.gains
        patterns = beams.outwards(self.sines if self.departures is None else self.departures)
        patterns = patterns * (1 if self.is_one_way else beams.inwards(self.sines))
        return self.gains * (self.bypass + (1 - self.bypass) * patterns)


class Source(Protocol):
    """Something that paths lead to.

    Attributes:
        top_hz: How fast their gains change at most; 0 if they are fixed.
        extent_m: None is longer.
    """

    top_hz: float
    extent_m: float

    def paths(self, time_s: np.ndarray) -> Paths:
        """Those at each of the times. What does not change may lack their axes."""


class LegPairs(NamedTuple):
    """Many paths that share their legs.

    Attributes:
        lengths: [..., leg] in metres. A path's range is half the sum of its two.
        rates: How fast they grow.
        sines: Of their azimuths, at the antenna that each begins at.
        outs: Each path's leg out,
        backs: and its leg back.
        gains: [..., path], without the phases of the lengths.
    """

    lengths: np.ndarray
    rates: np.ndarray
    sines: np.ndarray
    outs: np.ndarray
    backs: np.ndarray
    gains: np.ndarray

    def steered(self, beams: Steering | None) -> "LegPairs":
        if beams is None:
            return self
        gains = self.gains
        for pattern, legs in (beams.outwards, self.outs), (beams.inwards, self.backs):
            of_legs = np.broadcast_to(np.complex64(pattern(self.sines)), self.sines.shape)
            gains = gains * of_legs.take(legs, axis=-1)
        return self._replace(gains=gains)


class PairSource:
    """A source of very many paths, which a channel takes only once for each short segment."""

    top_hz: float
    extent_m: float
    carrier: float

    def pairs(self, time_s: np.ndarray) -> LegPairs:
        raise NotImplementedError

    def paths(self, time_s: np.ndarray) -> Paths:
        lengths, _, sines, outs, backs, gains = self.pairs(time_s)
        ranges = np.maximum(lengths[..., outs] + lengths[..., backs], 0) / 2
        gains = gains * turns(-self.carrier * delay_from_range(ranges))
        return Paths(ranges, gains, sines[..., backs], sines[..., outs])


def all_paths(
    sources: Sequence[Source], time_s: np.ndarray, beams: Steering | None = None
) -> Paths:
    """Side by side in contiguous arrays, with the beams' patterns in their gains."""
    parts = [source.paths(time_s) for source in sources]
    shape, done = (*time_s.shape, sum(part.gains.shape[-1] for part in parts)), 0
    paths = Paths(np.empty(shape), np.empty(shape, np.complex64), np.empty(shape))
    for part in parts:
        places = slice(done, done + part.gains.shape[-1])
        done = places.stop
        paths.ranges[..., places], paths.sines[..., places] = part.ranges, part.sines
        paths.gains[..., places] = part.steered(beams)
    return paths


class FixedPaths:
    def __init__(self, paths: Paths) -> None:
        self._paths, self.top_hz, self.extent_m = paths, 0.0, paths.ranges.max()

    def paths(self, time_s: np.ndarray) -> Paths:
        return self._paths


class BodyPaths:
    """The scatterers of bodies, at levels from the radar equation.

    A scatterer gives no echo beyond both the unambiguous range and twice its body's farthest place.
    """

    def __init__(
        self, bodies: Sequence[Body], waveform: Waveform, link_budget_db: float, receiver: Receiver
    ) -> None:
        self._bodies, self._carrier, self._receiver = bodies, waveform.carrier, receiver
        amplitudes = [body.amplitudes for body in bodies]
        self._amplitudes = math.sqrt(from_db(link_budget_db)) * np.concatenate(amplitudes)
        self._extents, speed = extents_of(bodies, waveform), max(b._top_speed for b in bodies)
        self.top_hz = abs(doppler_from_velocity(speed, self._carrier))
        self.extent_m, self._knots = self._extents.max(), knots_for(bodies, self._geometry)

    def paths(self, time_s: np.ndarray) -> Paths:
        find = self._knots.interpolated if self.top_hz else self._geometry
        geometry = find(time_s).reshape(*time_s.shape, -1, len(self._amplitudes))
        ranges, levels, sines, *departures = np.moveaxis(geometry, -2, 0)
        gains = self._amplitudes * (levels * (ranges <= self._extents))
        gains *= turns(ranges * (-self._carrier * delay_from_range(1.0)))
        return Paths(np.minimum(np.maximum(ranges, 0), self._extents), gains, sines, *departures)

    def _geometry(self, time_s: np.ndarray) -> np.ndarray:
        """[..., (range, amplitude of the spreading, sine, and any other departure), scatterer]"""
        ranges, sines, (out, back) = self._receiver.paths(places := places_of(self._bodies, time_s))
        spreading = np.maximum(out, NEAR_FIELD_M) * np.maximum(back, NEAR_FIELD_M)
        departures = [] if self._receiver == MONOSTATIC else [MONOSTATIC.paths(places)[1]]
        return np.stack([ranges, 1 / spreading, sines, *departures], axis=-2)


def places_of(bodies: Sequence[Body], time_s: np.ndarray) -> np.ndarray:
    """Those of all their scatterers, as x + jy."""
    pairs = np.concatenate([body.scatterers_at(time_s) for body in bodies], axis=-2)
    return pairs.view(complex)[..., 0]


def knots_for(bodies: Sequence[Body], function: Callable[[np.ndarray], np.ndarray]) -> Knots:
    """Close enough to follow the phases of their echoes."""
    speed = max(body._top_speed for body in bodies)
    return Knots(function, _KNOT_M / max(speed, _KNOT_M / _KNOT_S), _KNOTS_AHEAD)


def extents_of(bodies: Sequence[Body], waveform: Waveform) -> np.ndarray:
    """The range beyond which each of their scatterers gives no echo."""
    extents = [max(waveform.unambiguous_range_m, 2 * _farthest_m(body)) for body in bodies]
    return np.repeat(extents, [len(body.amplitudes) for body in bodies])


def _farthest_m(body: Body) -> float:
    places = body.scatterers_at(np.array([0.0, 2.0]))
    waypoints = body.waypoints if isinstance(body, Traveller) else ()
    return max([np.linalg.norm(places, axis=-1).max(), *(math.hypot(*w[:2]) for w in waypoints)])


def leakage_paths(ranges: np.ndarray, gains: np.ndarray) -> Paths:
    return Paths(ranges, gains, np.array(LEAKAGE_SINE), np.array(-LEAKAGE_SINE), _CROSSTALK)


class LeakagePaths:
    """The direct path at range 0, and those that come with it."""

    def __init__(self, amplitude: float, waveform: Waveform, radio: Preset, seed: int) -> None:
        self._waveform = waveform
        self._ranges, levels_db = np.array([(0.0, 0.0), *radio.leakage_paths]).T
        phasors = delay_phasors(waveform.carrier, delay_from_range(self._ranges))
        self._gains = amplitude * np.sqrt(from_db(levels_db)) * phasors
        self._drifts = parts_of(radio, LeakageDrift)
        self._phases = np.random.default_rng([seed, *b"leakage"]).uniform(0, 2 * np.pi, 3)
        self.top_hz = max(map(_top_hz, self._drifts), default=0.0)
        self.extent_m = self._ranges.max()

    def paths(self, time_s: np.ndarray) -> Paths:
        gains = self._gains
        for drift in self._drifts:
            gains = gains * self._drifted(drift, time_s)[..., None]
        return leakage_paths(self._ranges, gains)

    def _drifted(self, drift: LeakageDrift, t: np.ndarray) -> np.ndarray:
        waveform, since = self._waveform, t
        if gap := waveform.period_len - waveform.frame_len:  # it cools down in the gap's middle
            lead = gap / 2 / waveform.sample_rate
            since = (t + lead) % (1 / waveform.frame_rate) - lead
        unsettled = np.exp(-np.maximum(since, 0) / drift.settling_s)
        swing = _GAIN_SWING_S / (2 * np.pi)
        gain_db = drift.gain_db_per_s * swing * np.sin(t / swing) + drift.settling_db * unsettled
        phase = np.radians(drift.phase_deg_per_s * t + drift.settling_deg * unsettled)
        spurs = [(drift.vibration_dbc, drift.vibration_hz)]
        spurs += [(drift.mains_dbc, harmonic * drift.mains_hz) for harmonic in (1, 2)]
        for (level_dbc, hertz), start in zip(spurs, self._phases, strict=True):
            if level_dbc is not None:
                phase += 2 * math.sqrt(from_db(level_dbc)) * np.sin(2 * np.pi * hertz * t + start)
        return np.sqrt(from_db(gain_db)) * np.exp(1j * phase)


def _top_hz(drift: LeakageDrift) -> float:
    settling_hz = 1 / (2 * np.pi * drift.settling_s)
    return max(
        settling_hz, drift.vibration_hz, 2 * drift.mains_hz, abs(drift.phase_deg_per_s) / 360
    )
