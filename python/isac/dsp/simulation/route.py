"""Motion along waypoints. Places on the floor plan are complex numbers, x + jy."""

import math

import numpy as np

_HALF_TURN_S = 0.5


class Route:
    """Straight legs at a constant speed, with each corner rounded over one second.

    It repeats if it ends where it began, and otherwise runs straight on beyond both its ends.
    """

    def __init__(self, points: np.ndarray, speed: float) -> None:
        legs = np.diff(points)
        legs = legs[legs != 0]
        if not (speed and len(legs)):
            legs, speed = (legs[:1] if len(legs) else np.ones(1, complex)), 0.0
        self.speed = speed
        directions = legs / np.abs(legs)
        times = np.cumsum(np.abs(legs)) / (speed or 1)
        self._lap_s = times[-1] if speed and abs(points[-1] - points[0]) < 1e-9 else None
        self._start, self._direction = points[0], directions[0]
        turned = np.roll(directions, -1)
        if self._lap_s is None:
            times, directions, turned = times[:-1], directions[:-1], turned[:-1]
        changes, angles = speed * (turned - directions), np.angle(turned / directions)
        if self._lap_s is not None:  # the corners of the laps around reach into this one
            reach = math.ceil(_HALF_TURN_S / self._lap_s)
            times = (times + self._lap_s * np.arange(-reach - 1, reach + 1)[:, None]).ravel()
            changes, angles = np.tile(changes, 2 * reach + 2), np.tile(angles, 2 * reach + 2)
        self._corners = times, changes, angles

    def at(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place, and the heading as a number of magnitude 1."""
        t = time_s if self._lap_s is None else time_s % self._lap_s
        times, changes, angles = self._corners
        since = t[..., None] - times
        ahead = times > 0  # the others are already part of the first leg
        u = np.clip(since / _HALF_TURN_S, -1, 1)
        rounding = _HALF_TURN_S * ((1 - np.abs(u)) / 2 - np.cos(np.pi / 2 * u) / np.pi)
        bends = np.sum(changes * (np.maximum(since, 0) * ahead + rounding), axis=-1)
        turn = np.sum(angles * ((1 + np.sin(np.pi / 2 * u)) / 2 - ~ahead), axis=-1)
        place = self._start + self._direction * self.speed * t + bends
        return place, self._direction * np.exp(1j * turn)
