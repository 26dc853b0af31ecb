"""The paths of bodies and of the leakage, and the filters that turn a stream into their echoes."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...bindings.echo import REACH, add_paths
from ..delay import delay_phasors
from ..geometry import Receiver
from ..kernels import Convolution
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity, from_db
from .bodies import Body, Traveller
from .impairments import LeakageDrift
from .presets import Preset, parts_of
from .signals import turns

# Interpolating a gain over this share of a cycle errs by -82 dB at most, and leaves images of
# -96 dB.
_CYCLES_PER_STEP = 0.004
_MAX_STEP = 1024
_KNOTS_AT_ONCE = 2048
NEAR_FIELD_M = 1.0
_GAIN_SWING_S = 600.0
# The transmit antenna stands on the line of the receive antennas, before its start.
LEAKAGE_SINE = -1.0


class Paths(NamedTuple):
    """As [..., path]: ranges, complex gains, and the sines of the azimuths that they come from."""

    ranges: np.ndarray
    gains: np.ndarray
    sines: np.ndarray


class Source(Protocol):
    """Something that paths lead to.

    Attributes:
        top_hz: How fast their gains change at most; 0 if they are fixed.
    """

    top_hz: float

    def paths(self, time_s: np.ndarray) -> Paths:
        """Those at each of the times."""


class BodyPaths:
    """A body's scatterers, at levels from the radar equation.

    Attributes:
        extent_m: A scatterer that moves beyond this range gives no echo.
    """

    def __init__(
        self, body: Body, waveform: Waveform, link_budget_db: float, receiver: Receiver
    ) -> None:
        self._body, self._carrier, self._receiver = body, waveform.carrier, receiver
        self._amplitudes = math.sqrt(from_db(link_budget_db)) * body.amplitudes
        times, instant = np.linspace(0, 2, 97), 1e-5
        places = body.scatterers_at(times)
        speed = (
            np.linalg.norm(body.scatterers_at(times + instant) - places, axis=-1).max() / instant
        )
        self.top_hz = abs(doppler_from_velocity(speed, waveform.carrier))
        farthest = np.linalg.norm(places, axis=-1).max()
        if isinstance(body, Traveller):
            farthest = max(farthest, *(math.hypot(*point[:2]) for point in body.waypoints))
        self.extent_m = max(waveform.unambiguous_range_m, 2 * farthest)

    def paths(self, time_s: np.ndarray) -> Paths:
        places = self._body.scatterers_at(time_s).view(complex)[..., 0]
        ranges, sines, (out, back) = self._receiver.paths(places)
        spreading = np.maximum(out, NEAR_FIELD_M) * np.maximum(back, NEAR_FIELD_M)
        gains = self._amplitudes * ((ranges <= self.extent_m) / spreading)
        gains *= turns(-self._carrier * delay_from_range(ranges))
        return Paths(ranges.clip(0, self.extent_m), gains, sines)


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

    def paths(self, time_s: np.ndarray) -> Paths:
        gains = np.broadcast_to(self._gains, (*time_s.shape, len(self._gains)))
        for drift in self._drifts:
            gains = gains * self._drifted(drift, time_s)[..., None]
        return Paths(*np.broadcast_arrays(self._ranges, gains, LEAKAGE_SINE))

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


class Channel:
    """Fixed paths share one FFT convolution, and those that change alike share one filter.

    `positions` are those of the receive antennas, in wavelengths.

    Attributes:
        sources: As given.
        memory: The past that the convolution needs, in samples.
    """

    def __init__(
        self, sources: Sequence[Source], sample_rate: float, positions: np.ndarray
    ) -> None:
        self.sources, self._sample_rate, self._positions = sources, sample_rate, positions
        self._by_step: dict[int, list[Source]] = {}
        for source in sources:
            if source.top_hz:
                longest = min(max(_CYCLES_PER_STEP * sample_rate / source.top_hz, 1), _MAX_STEP)
                self._by_step.setdefault(2 ** int(math.log2(longest)), []).append(source)
        self._fixed = []
        if fixed := [source for source in sources if not source.top_hz]:
            delays, gains = self._paths(fixed, np.zeros((1, 2)))
            self._fixed = [_convolution(delays, each) for each in gains]
        self.memory = self._fixed[0].memory if self._fixed else 0

    def add_to(self, ys: Sequence[np.ndarray], streams: np.ndarray, clocks: np.ndarray) -> None:
        """Adds the echoes to each antenna's [run, sample].

        Each of `streams` ends REACH samples after its run, and holds its past.
        """
        for convolution, y in zip(self._fixed, ys, strict=False):
            convolution.add(streams, clocks, y)
        length = ys[0].shape[1]
        for step, sources in self._by_step.items():
            stride = step * _KNOTS_AT_ONCE if len(clocks) == 1 else length
            for start in range(0, length, stride):
                end = min(start + stride, length)
                firsts, skips = np.divmod(clocks + start, step)
                knots = firsts[:, None] + np.arange((skips.max() + end - start - 1) // step + 2)
                delays, gains = self._paths(sources, knots * step / self._sample_rate)
                piece = streams[:, : streams.shape[1] - length + end]
                for y, each in zip(ys, gains, strict=True):
                    add_paths(delays, each, step, skips, piece, y[:, start:end])

    def _paths(
        self, sources: Sequence[Source], t: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The delays in samples, and the gains at each antenna."""
        parts = zip(*(source.paths(t) for source in sources), strict=True)
        ranges, gains, sines = (np.concatenate(part, axis=-1) for part in parts)
        gains = gains.astype(np.complex64)
        received = [gains * turns(d * sines) if d else gains for d in self._positions]
        return delay_from_range(ranges) * self._sample_rate, received


def _convolution(delays: np.ndarray, gains: np.ndarray) -> Convolution:
    """Takes the taps from the paths' response to an impulse."""
    memory = math.ceil(delays.max()) + REACH
    response = np.zeros(memory + REACH + 1, np.complex64)
    impulse = np.zeros(memory + len(response) + REACH, np.complex64)
    impulse[memory + REACH] = 1
    add_paths(delays, gains, len(response), np.zeros(1, int), impulse, response)
    return Convolution(response, REACH)
