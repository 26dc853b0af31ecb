"""The beams of a scan, and the directions in a snapshot of them, by amplitude comparison.

Phases are not used. A beamformer's differ from beam to beam in ways that nobody has measured, and a
body's echo changes from one dwell to the next. Directions are the sines of azimuths.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from .aperture import Directions
from .codebook import stated_beamwidth_deg
from .schedule import BeamSchedule, Steering

# Patterns are tabulated in these steps to a beamwidth.
_STEPS = 16
_MOST_DIRECTIONS, _SWEEPS = 3, 3
# A direction is within the scan up to this many beamwidths from a beam, which is 12 dB down there.
_COVERED = 1.0
# A further direction must stand this far over what the pattern of a stronger one gives a quarter of
# a beamwidth to either side, and over the sidelobes that errors of 1 dB and 10° give 8 elements.
_OVER_PATTERN, _ERROR_LOBES = 2.5, 0.03
# Any direction stands this far over the median of the beams that look elsewhere, if there are some.
_OVER_MEDIAN, _ELSEWHERE, _FEWEST_ELSEWHERE = 3, 0.1, 4
# In amplitude: how far a further one stands over the noise, and the share of it from which another
# echo disturbs a beam.
_OVER_NOISE, _DISTURBING = 4, 0.15
# In beamwidths: nearer echoes are one, which fades from dwell to dwell; no pattern is known better.
_RESOLVED, _FINEST = 1.3, 0.01
# A body's amplitude differs between dwells by this share, and no flank is trusted below the second
# share of its peak. An echo is taken to fade if its misfit is over the third.
_FADING, _FLANK, _STEADY = 0.35, 0.07, 0.05
# A fit within the scan that leaves no more than this share of the energy stands in any case.
_GOOD_FIT = 0.05
_TINY = 1e-30


class _Fit(NamedTuple):
    """One direction in each snapshot: its row in the table, its offset in steps, its amplitude."""

    rows: np.ndarray
    offsets: np.ndarray
    amplitudes: np.ndarray


class Scan:
    """Takes the place of an Array, with a beam for each antenna. A lone beam is no scan.

    Attributes:
        beams: Where each peaks, both ways.
        beamwidth: Between the half-power points of the narrowest, both ways.
        field: The greatest sine of any.
    """

    def __init__(self, schedule: BeamSchedule) -> None:
        fine = np.linspace(-1, 1, 2049)
        patterns = _two_way(schedule, fine)
        self.beams = fine[np.argmax(patterns * (1 - 1e-4 * fine[:, None] ** 2), axis=0)]
        self.beamwidth = min(map(_width, patterns.T, np.searchsorted(fine, self.beams))) / 1024
        self.field = float(np.abs(self.beams).max())
        sines, self._step = np.linspace(-1, 1, round(2 * _STEPS / self.beamwidth), retstep=True)
        tables = [_two_way(schedule, sines) / patterns.max()]
        if all(stated_beamwidth_deg(end) for end in (schedule.tx, schedule.rx) if end):
            # They may as well be a horn's that is turned, and keeps its width in degrees.
            apart = np.arcsin(sines)[:, None] - np.arcsin(self.beams)
            tables.append(2 ** (-2 * (apart / (2 * math.asin(self.beamwidth / 2))) ** 2))
        self._sines, self._table = np.tile(sines, len(tables)), np.concatenate(tables)
        self._slopes = np.concatenate([np.gradient(table, axis=0) for table in tables])
        around = [maximum_filter1d(table, _STEPS // 2 + 1, axis=0) for table in tables]
        self._envelopes = _OVER_PATTERN * np.maximum(np.concatenate(around), _ERROR_LOBES)
        apart = np.abs(self._sines[:, None] - self.beams).min(axis=1)
        self._is_inside = apart < _COVERED * self.beamwidth
        outside = tables[0][~self._is_inside[: len(sines)]]
        self._outside = outside / (np.linalg.norm(outside, axis=1, keepdims=True) + _TINY)

    def weights(self, sines: ArrayLike) -> np.ndarray:
        """As [..., beam]. They pick the nearest."""
        nearest = np.abs(np.subtract.outer(sines, self.beams)).argmin(axis=-1)
        return np.eye(len(self.beams))[nearest]

    def powers(self, values: np.ndarray) -> np.ndarray:
        """In each of `beams`."""
        return np.abs(values) ** 2

    def directions(self, snapshots: np.ndarray, noise: np.ndarray) -> Directions:
        """Those in each of `snapshots` [count, beam], whose values have that noise power.

        What comes from beyond the scan, through sidelobes alone, has none.
        """
        scales = np.abs(snapshots).max(axis=1) + _TINY
        noise = noise / scales**2
        sizes = np.sqrt(np.maximum(np.abs(snapshots / scales[:, None]) ** 2 - noise[:, None], 0))
        found, cells, fits = [], np.arange(len(sizes)), [self._best(sizes, 1.0)]
        while len(cells):
            is_more, more = self._one_more(sizes[cells], noise[cells], fits)
            done, settled = cells[~is_more], [_at(fit, ~is_more) for fit in fits]
            found += self._described(done, sizes[done], noise[done], settled)
            cells, fits = cells[is_more], [_at(fit, is_more) for fit in more]
        owners, sines, amplitudes, variances = (
            map(np.concatenate, zip(*found, strict=True)) if found else (cells,) * 4
        )
        every = owners, sines, amplitudes * scales[owners], variances
        return Directions(*(each[np.argsort(owners, kind="stable")] for each in every))

    def _best(self, sizes: np.ndarray, weights: ArrayLike, near: np.ndarray | None = None) -> _Fit:
        """By weighted least squares, and if a sine is given, within half a beamwidth of it."""
        weights, table = np.broadcast_to(weights, sizes.shape), self._table
        merits = ((weights * sizes) @ table.T) ** 2 / (weights @ (table**2).T + _TINY)
        is_open = near is None or np.abs(self._sines - near[:, None]) < self.beamwidth / 2
        rows = np.argmax((merits + _TINY) * (self._is_inside & is_open), axis=1)
        pattern, slope = table[rows], self._slopes[rows]

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("cb,cb,cb->c", weights, a, b)

        energy = dot(pattern, pattern) + _TINY
        across = slope - (dot(slope, pattern) / energy)[:, None] * pattern
        shift = dot(sizes, across) / (dot(across, across) + _TINY)
        offsets = np.clip(shift * energy / (dot(sizes, pattern) + _TINY), -1, 1)
        pattern = np.abs(pattern + offsets[:, None] * slope)
        return _Fit(rows, offsets, dot(sizes, pattern) / (dot(pattern, pattern) + _TINY))

    def _sine(self, fit: _Fit) -> np.ndarray:
        return np.clip(self._sines[fit.rows] + self._step * fit.offsets, -1, 1)

    def _model(self, fit: _Fit) -> np.ndarray:
        pattern = self._table[fit.rows] + fit.offsets[:, None] * self._slopes[fit.rows]
        return fit.amplitudes[:, None] * np.abs(pattern)

    def _beside(
        self, sizes: np.ndarray, fits: list[_Fit], index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the others leave to one, and weights that shun the beams which those disturb."""
        others = sum((self._model(fit) for k, fit in enumerate(fits) if k != index), 0 * sizes)
        disturbance = others / (_DISTURBING * fits[index].amplitudes[:, None] + _TINY)
        return np.sqrt(np.maximum(sizes**2 - others**2, 0)), 1 / (1 + disturbance**2)

    def _misfit(self, sizes: np.ndarray, fits: list[_Fit]) -> np.ndarray:
        """For each beam: how far it lies outside what the echoes can give at any phases."""
        models = np.array([*map(self._model, fits)])
        most = models.sum(axis=0)
        return sizes - np.clip(sizes, 2 * models.max(axis=0) - most, most)

    def _one_more(
        self, sizes: np.ndarray, noise: np.ndarray, fits: list[_Fit]
    ) -> tuple[np.ndarray, list[_Fit]]:
        """Which snapshots hold a further direction, and the fits with that one.

        It is sought where most is left, which is beside a fit that lies between two.
        """
        left = self._misfit(sizes, fits)
        least = np.maximum(_OVER_NOISE / 2 * noise**0.5, _ERROR_LOBES)
        (cells,) = np.nonzero((left.max(axis=1) > least) & (len(fits) < _MOST_DIRECTIONS))
        is_more = np.zeros(len(sizes), bool)
        if not len(cells):
            return is_more, []
        sizes, left, trial = sizes[cells], left[cells], [_at(fit, cells) for fit in fits]
        near = self.beams[left.argmax(axis=1)]
        is_beside = np.abs(self.beams - near[:, None]) < self.beamwidth / 2
        trial.append(self._best(sizes * is_beside, is_beside, near))
        for index in [*range(len(trial))] * _SWEEPS:
            trial[index] = self._best(*self._beside(sizes, trial, index), self._sine(trial[index]))

        is_true = self._stand_out(sizes, trial)
        for fit in trial:
            model = self._model(fit)
            allowed = _OVER_NOISE * noise[cells, None] ** 0.5
            for other in (each for each in trial if each is not fit):
                is_stronger = other.amplitudes * (other.amplitudes > fit.amplitudes)
                allowed = np.hypot(allowed, is_stronger[:, None] * self._envelopes[other.rows])
                is_true &= np.abs(self._sine(fit) - self._sine(other)) > _RESOLVED * self.beamwidth
            is_true &= np.take_along_axis(model > allowed, model.argmax(axis=1)[:, None], 1)[:, 0]
        is_more[cells] = is_true
        every = zip([*fits, fits[0]], trial, strict=True)
        return is_more, [_put(whole, cells, part) for whole, part in every]

    def _stand_out(self, sizes: np.ndarray, fits: list[_Fit]) -> np.ndarray:
        """An ordered-statistic CFAR along azimuth, for sidelobes that the patterns do not know."""
        weakest = np.min([self._model(fit).max(axis=1) for fit in fits], axis=0)
        return weakest > _OVER_MEDIAN * self._elsewhere(sizes, fits)

    def _elsewhere(self, sizes: np.ndarray, fits: list[_Fit]) -> np.ndarray:
        """The median of the beams that look at none of them, or 0 if those are too few."""
        is_elsewhere = np.all([self._table[fit.rows] < _ELSEWHERE for fit in fits], axis=0)
        counts = is_elsewhere.sum(axis=1, keepdims=True)
        ranked = np.sort(np.where(is_elsewhere, sizes, np.inf), axis=1)
        medians = np.take_along_axis(ranked, np.maximum(counts - 1, 0) // 2, axis=1)[:, 0]
        return np.where(counts[:, 0] < _FEWEST_ELSEWHERE, 0, medians)

    def _in_decibels(
        self, sizes: np.ndarray, weights: np.ndarray, floors: np.ndarray, fit: _Fit
    ) -> _Fit:
        """Again, for errors in proportion to the echo. The steep flanks of the lobe then count."""
        near = self._sine(fit)
        for _ in range(_SWEEPS):
            errors = (_FADING * self._model(fit)) ** 2 + (_FLANK * fit.amplitudes[:, None]) ** 2
            fit = self._best(sizes, weights / (errors + floors[:, None] + _TINY), near)
        return fit

    def _described(
        self, cells: np.ndarray, sizes: np.ndarray, noise: np.ndarray, fits: list[_Fit]
    ) -> list[tuple[np.ndarray, ...]]:
        """As Directions, unless one echo from beyond the scan explains the snapshot better."""
        misfits = self._misfit(sizes, fits) ** 2
        energies, left = np.sum(sizes**2, axis=1), misfits.sum(axis=1) * 2 ** (len(fits) - 1)
        if_outside = energies - np.max(sizes @ self._outside.T, axis=1, initial=0) ** 2
        is_kept = left < np.maximum(if_outside + _OVER_NOISE * noise, _GOOD_FIT * energies)
        is_kept &= self._stand_out(sizes, fits)
        described, floors = [], noise + (_OVER_MEDIAN * self._elsewhere(sizes, fits)) ** 2
        for index, fit in enumerate(fits):
            own, weights = self._beside(sizes, fits, index)
            model = self._model(fit)
            # The fit has taken half of the errors in the main lobe for its own.
            errors = 2 * np.average(misfits, axis=1, weights=weights * model**2 + _TINY)
            fades = errors > _OVER_NOISE * noise + (_STEADY * fit.amplitudes) ** 2
            if fades.any():
                again = self._in_decibels(
                    own[fades], weights[fades], floors[fades], _at(fit, fades)
                )
                model = self._model(fit := _put(fit, fades, again))
            slope = fit.amplitudes[:, None] * self._slopes[fit.rows] / self._step
            energy = np.sum(weights * model**2, axis=1) + _TINY
            slope -= (np.sum(weights * slope * model, axis=1) / energy)[:, None] * model
            information = np.sum(weights * slope**2, axis=1) + _TINY
            disturbed = np.sum(weights * (1 - weights) * slope**2, axis=1) / information**2
            variances = (
                np.maximum(errors, noise / 2) / information
                + disturbed * (_DISTURBING * fit.amplitudes) ** 2 / 2
            )
            variances = np.minimum(variances + (_FINEST * self.beamwidth) ** 2, self.beamwidth**2)
            amplitudes = np.sqrt(np.mean(model**2, axis=1))
            # A fit that ends at the sector's edge was drawn there from beyond.
            is_within = self._is_inside.take(fit.rows + np.array([[-1], [1]]), mode="clip").all(0)
            every = cells, self._sine(fit), amplitudes, variances
            described.append(tuple(values[is_kept & is_within] for values in every))
        return described


scan_of = lru_cache(maxsize=32)(Scan)


def _two_way(schedule: BeamSchedule, sines: np.ndarray) -> np.ndarray:
    """Amplitudes [sine, position]."""
    positions = (Steering(schedule, *pair) for pair in schedule.scan or ())
    return np.transpose([np.abs(each.outwards(sines) * each.inwards(sines)) for each in positions])


def _width(pattern: np.ndarray, peak: int) -> float:
    """In steps. A lobe that ends with the table is taken to be symmetric."""
    half = pattern[peak] * 0.5**0.5
    sides = [
        side
        for side in (pattern[peak:], pattern[peak::-1])
        if 0 < side[np.argmax(side < half)] < half
    ]
    ends = [(side, int(np.argmax(side < half))) for side in sides]
    reaches = [k - (half - side[k]) / (side[k - 1] - side[k]) for side, k in ends]
    return float(2 * np.mean(reaches)) if reaches else len(pattern) / 2


def _at(fit: _Fit, chosen: np.ndarray | slice) -> _Fit:
    return _Fit(*(values[chosen].copy() for values in fit))


def _put(fit: _Fit, chosen: np.ndarray, part: _Fit) -> _Fit:
    whole = _at(fit, slice(None))
    for values, own in zip(whole, part, strict=True):
        values[chosen] = own
    return whole
