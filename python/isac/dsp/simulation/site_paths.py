"""The paths of a scene with heights, antenna patterns, bounces and shadows.

A path by way of a scatterer is a leg out and a leg back. Their lengths, which set its delay and its
phase, are found at every time. All else changes slowly, and is found at knots.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..delay import delay_phasors
from ..geometry import MONOSTATIC, Receiver
from ..phy.waveform import Waveform
from ..units import SPEED_OF_LIGHT, delay_from_range, doppler_from_velocity, from_db
from .antenna import Antenna, field_pattern
from .bodies import Body, Room
from .knots import Knots
from .legs import Legs, Screens, faded
from .paths import (
    NEAR_FIELD_M,
    FixedPaths,
    LegPairs,
    PairSource,
    Paths,
    Source,
    extents_of,
    knots_for,
    places_of,
)
from .site import Site

# Between two knots of the weights, no body's centre moves by more than this share of the Fresnel
# zone 1 m from an end. Limbs and branches change them as fast as a walk at this speed would.
_KNOT_ZONES, _LEAST_SPEED_MPS = 0.3, 1.2
# Those of still paths take little memory.
_KNOTS_AHEAD, _STILL_KNOTS_AHEAD = 48, 192
_INSTANT_S = 1e-6


class Layout:
    """A site with its bodies and the radio's two ends, whose arguments are as for a Scene.

    Attributes:
        top_hz: The Doppler shift of the fastest scatterer.
    """

    def __init__(
        self,
        site: Site,
        antenna: Antenna,
        bodies: Sequence[Body],
        waveform: Waveform,
        link_budget_db: float,
        receiver: Receiver,
    ) -> None:
        if site.ceiling is not None and antenna.height_m >= site.height_m:
            raise ValueError(
                f"the Antenna's height_m of {antenna.height_m:g} must lie below the Site's "
                f"ceiling, at {site.height_m:g} m"
            )
        self.site, self.antenna, self.receiver = site, antenna, receiver
        self.waveform, self._bodies = waveform, bodies
        self.budget, self.least = (
            math.sqrt(from_db(db)) for db in (link_budget_db, site.min_gain_db)
        )
        speed = max((body._top_speed for body in bodies), default=0)
        self.top_hz = abs(doppler_from_velocity(speed, waveform.carrier))
        self._screens = [body for body in bodies if site.shadowing and body._screen_m]
        pace = max((getattr(body, "speed_mps", 0) for body in bodies), default=0)
        zone_m = math.sqrt(SPEED_OF_LIGHT / waveform.carrier)
        self.knot_s = _KNOT_ZONES * zone_m / max(pace, _LEAST_SPEED_MPS)

    def sources(self, direct: float) -> list[Source]:
        """`direct` is the amplitude of a bistatic receiver's direct path, without patterns."""
        rooms = [body for body in self._bodies if isinstance(body, Room)]
        others = [body for body in self._bodies if not isinstance(body, Room)]
        sources: list[Source] = [_ScattererPaths(self, others)] if others else []
        for still in _SurfacePaths(self, direct), *([_RoomPaths(self, rooms)] if rooms else []):
            if len(still.clear):
                sources.append(FixedPaths(Paths(still.ranges, still.clear, *still.sines)))
                sources += [still] if self._screens else []
        return sources

    def legs(self, bounces: int) -> tuple[Legs, Legs]:
        """The transmitter's, and the receiver's."""
        out, back = (
            Legs(self.site, self.antenna, pose, self.waveform.carrier, bounces)
            for pose in (MONOSTATIC, self.receiver)
        )
        return out, out if self.receiver == MONOSTATIC else back

    def screens(self, time_s: np.ndarray, owners: Sequence[Body | None]) -> Screens | None:
        """For points that are parts of those bodies."""
        if not self._screens:
            return None
        centres = np.stack([body._centre(time_s) for body in self._screens], axis=-1)
        widths, heights = np.array([body._screen_m for body in self._screens], np.float32).T
        owns = np.array([[owner is body for owner in owners] for body in self._screens])
        return Screens(centres, widths, heights, owns)

    def ranges(self, lengths: np.ndarray) -> np.ndarray:
        """Of whole paths."""
        return np.maximum(lengths - abs(self.receiver.place), 0) / 2


class _Scatterers:
    """Those of some bodies, and the pairs of legs that lead to each and back."""

    def __init__(self, layout: Layout, bodies: Sequence[Body], bounces: int) -> None:
        self._layout, self._bodies, self._is_hidden = (
            layout,
            bodies,
            not isinstance(bodies[0], Room),
        )
        self.out, self.back = layout.legs(bounces)
        self.outs, self.backs = np.nonzero(self.out.bounces[:, None] + self.back.bounces <= bounces)
        self._owners = [body for body in bodies for _ in body.amplitudes]
        amplitudes = layout.budget * np.concatenate([body.amplitudes for body in bodies])
        self._amplitudes = amplitudes.astype(np.complex64)
        self.heights = np.concatenate([body._heights(layout.antenna.height_m) for body in bodies])
        self.extents = extents_of(bodies, layout.waveform)

    def gains(self, time_s: np.ndarray, is_shadowed: bool = True) -> np.ndarray:
        """[time, pair, scatterer], without the phases of the legs' lengths."""
        places = places_of(self._bodies, time_s)
        screens = self._layout.screens(time_s, self._owners) if is_shadowed else None
        ends = []
        for legs in dict.fromkeys([self.out, self.back]):
            lines, rises = legs.lines(places, self.heights)
            lengths = np.sqrt(lines.real**2 + lines.imag**2 + rises**2).astype(np.float32)
            weights = legs.weights(places, self.heights, screens, self._is_hidden)
            ends.append((lengths, weights * (1 / np.maximum(lengths, NEAR_FIELD_M))))
        (out_m, out), (back_m, back) = ends[0], ends[-1]
        is_near = self._layout.ranges(out_m[:, self.outs] + back_m[:, self.backs]) <= self.extents
        return (self._amplitudes * out)[:, self.outs] * back[:, self.backs] * is_near


class _ScattererPaths(PairSource):
    """All paths by way of the scatterers of some bodies."""

    def __init__(self, layout: Layout, bodies: Sequence[Body]) -> None:
        self._layout, self._all = layout, _Scatterers(layout, bodies, layout.site.bounces)
        self.top_hz, self.extent_m = layout.top_hz, self._all.extents.max()
        self._places = knots_for(bodies, partial(places_of, bodies))
        self._gains = Knots(self._heard, layout.knot_s, _KNOTS_AHEAD if self.top_hz else 0)
        self.carrier = layout.waveform.carrier

    def pairs(self, time_s: np.ndarray) -> LegPairs:
        every, (live, gains) = self._all, self._gains.smoothed(time_s)
        around = self._places.interpolated(np.add.outer([0, _INSTANT_S], time_s))
        places, later = around.reshape(2, time_s.size, -1)
        velocities, count = (later - places) / _INSTANT_S, places.shape[1]

        def moved(legs: Legs, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The motion of each wanted leg·count + scatterer, once, and where each is in that."""
            is_used = np.bincount(wanted.ravel()).astype(bool)
            numbers, own = np.divmod(is_used.nonzero()[0], count)
            state = places.take(own, 1), velocities.take(own, 1), every.heights[own]
            return np.array(legs.motion(*state, numbers)), is_used.cumsum()[wanted] - 1

        pairs, scatterers = np.divmod(live, count)
        ends = np.stack([every.outs[pairs], every.backs[pairs]]) * count + scatterers
        if every.out is every.back:
            motion, (outs, backs) = moved(every.out, ends)
        else:
            (out, outs), (back, backs) = moved(every.out, ends[0]), moved(every.back, ends[1])
            motion, backs = np.concatenate([out, back], axis=-1), backs + out.shape[-1]
            motion[0] -= abs(self._layout.receiver.place) / 2
        return _shaped(time_s, *motion, outs, backs, gains)

    def _heard(self, time_s: np.ndarray) -> np.ndarray:
        gains = self._all.gains(time_s)
        gains[:, 1:] = faded(gains[:, 1:], self._layout.least)
        return gains


class _StillPaths(PairSource):
    """Paths of fixed lengths. As a source, it gives what shadows take from their `clear` gains.

    Their `sines` are [(arrival, departure), path].
    """

    def __init__(self, layout: Layout, lengths: np.ndarray, sines: np.ndarray) -> None:
        self._layout, clear = layout, self._weights(np.zeros(1), False)[0]
        (self._kept,) = clear.nonzero()
        self.ranges, self.sines = layout.ranges(lengths[self._kept]), sines[:, self._kept]
        self._clear, self.carrier = clear[self._kept], layout.waveform.carrier
        self.clear = self._clear * delay_phasors(self.carrier, delay_from_range(self.ranges))
        self.top_hz, self.extent_m = layout.top_hz, self.ranges.max(initial=0)
        self._changes = Knots(self._change, layout.knot_s, _STILL_KNOTS_AHEAD if self.top_hz else 0)

    def pairs(self, time_s: np.ndarray) -> LegPairs:
        live, gains = self._changes.smoothed(time_s)
        lengths, backs = np.tile(self.ranges[live], 2), np.arange(len(live))
        legs = (
            np.tile(each, (time_s.size, 1))
            for each in (lengths, 0 * lengths, self.sines[:, live].ravel())
        )
        return _shaped(time_s, *legs, backs + len(live), backs, gains)

    def _change(self, time_s: np.ndarray) -> np.ndarray:
        changes = self._weights(time_s, True)[:, self._kept] - self._clear
        return faded(changes.astype(np.complex64), self._layout.least)

    def _weights(self, time_s: np.ndarray, is_shadowed: bool) -> np.ndarray:
        """[time, path]"""
        raise NotImplementedError


class _RoomPaths(_StillPaths):
    def __init__(self, layout: Layout, rooms: Sequence[Body]) -> None:
        self._all = every = _Scatterers(layout, rooms, 0)
        places = places_of(rooms, np.zeros(()))
        (out_m, _, departures), (back_m, _, sines) = (
            legs.motion(places, 0 * places, every.heights, np.zeros(1, int))
            for legs in (every.out, every.back)
        )
        super().__init__(layout, out_m + back_m, np.array([sines, departures]))

    def _weights(self, time_s: np.ndarray, is_shadowed: bool) -> np.ndarray:
        return self._all.gains(time_s, is_shadowed)[:, 0]


class _SurfacePaths(_StillPaths):
    """From the transmitter's images straight to the receiver, at the levels of Friis's formula."""

    def __init__(self, layout: Layout, direct: float) -> None:
        self._legs, receiver = layout.legs(layout.site.bounces)[0], layout.receiver
        self._end = np.array([receiver.place]), np.array([layout.antenna.height_m])
        lines, rises = (part[:, 0] for part in self._legs.lines(*self._end))
        lengths, arrivals = np.hypot(np.abs(lines), rises), -lines / receiver.direction(0)
        self._levels = layout.budget * math.sqrt(4 * np.pi) / np.maximum(lengths, NEAR_FIELD_M)
        self._levels[0] = direct
        self._levels *= field_pattern(layout.antenna, arrivals.real, -arrivals.imag, -rises)
        sideways = np.array([-arrivals.imag, self._legs.directions(*self._end)[1][:, 0]])
        super().__init__(layout, lengths, sideways / np.maximum(lengths, 1e-9))

    def _weights(self, time_s: np.ndarray, is_shadowed: bool) -> np.ndarray:
        screens = self._layout.screens(time_s, [None]) if is_shadowed else None
        places = np.broadcast_to(self._end[0], (len(time_s), 1))
        return self._legs.weights(places, self._end[1], screens)[..., 0] * self._levels


def _shaped(time_s: np.ndarray, *fields: np.ndarray) -> LegPairs:
    """From the fields with their times flattened, and indices of any type."""
    return LegPairs(
        *(
            each.astype(np.int32) if each.ndim == 1 else each.reshape(*time_s.shape, each.shape[1])
            for each in fields
        )
    )
