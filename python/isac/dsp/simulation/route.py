"""Motion along waypoints. Places on the floor plan are complex numbers, x + jy."""

import math

import numpy as np

_HALF_TURN_S = 0.5


class Route:
    """Straight legs at a constant speed, with each change of velocity spread over one second.

    It rests at each point for its pause. It repeats if it ends where it began, and otherwise runs
    straight on beyond both its ends.

    Attributes:
        telling_s: Times that show every kind of its motion: two seconds from when it first moves,
            and the middle of each turn.
    """

    def __init__(self, points: np.ndarray, pauses: np.ndarray, speed: float) -> None:
        steps = np.diff(points)
        self.speed = speed if steps.any() else 0.0
        heading = next((step / abs(step) for step in steps if step), 1 + 0j)
        legs = []  # the duration, the heading, and the share of the speed
        for step, pause in zip([*steps, 0], pauses, strict=True) if self.speed else ():
            if pause:
                legs.append((pause, heading, 0))
            if step:
                heading = step / abs(step)
                legs.append((abs(step) / speed, heading, 1))
        is_lap = bool(legs) and abs(points[-1] - points[0]) < 1e-9
        if not is_lap:
            legs.append((0, heading, 1))
        durations, headings, paces = map(np.array, zip(*legs, strict=True))
        ends = np.cumsum(durations)
        self._lap_s = ends[-1] if is_lap else None
        self._start, self._first = points[0], (headings[0], paces[0])
        self._moving_s = np.sum(durations * paces)
        changes = [np.roll(values, -1) - values for values in (headings * paces, paces)]
        corners = np.array([*changes, np.angle(np.roll(headings, -1) / headings)])
        if self._lap_s is None:
            self._times, self._corners = ends[:-1], corners[:, :-1]
        else:  # the corners of the laps around reach into this one
            reach = math.ceil(_HALF_TURN_S / self._lap_s)
            times = (ends + self._lap_s * np.arange(-reach - 1, reach + 1)[:, None]).ravel()
            is_near = np.abs(times - self._lap_s / 2) < self._lap_s / 2 + _HALF_TURN_S
            self._times, self._corners = times[is_near], np.tile(corners, 2 * reach + 2)[:, is_near]
        start_s = (ends - durations)[np.argmax(paces)]
        self.telling_s = np.append(start_s + np.linspace(0, 2, 97), self._times)

    def at(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The place, the heading as a number of magnitude 1, and the time spent on the move."""
        laps, t = (0, time_s) if self._lap_s is None else np.divmod(time_s, self._lap_s)
        heading, pace = self._first
        swerves, surges, angles = self._corners
        since = t[..., None] - self._times
        ahead = self._times > 0  # the others are already part of the first leg
        u = np.clip(since / _HALF_TURN_S, -1, 1)
        rounding = _HALF_TURN_S * ((1 - np.abs(u)) / 2 - np.cos(np.pi / 2 * u) / np.pi)
        ramps = np.maximum(since, 0) * ahead + rounding
        turn = np.sum(angles.real * ((1 + np.sin(np.pi / 2 * u)) / 2 - ~ahead), axis=-1)
        place = self._start + self.speed * (heading * pace * t + np.sum(swerves * ramps, axis=-1))
        moving_s = laps * self._moving_s + pace * t + np.sum(surges.real * ramps, axis=-1)
        return place, heading * np.exp(1j * turn), moving_s
