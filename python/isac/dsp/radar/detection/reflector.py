"""The range of one fixed reflector, from each frame alone, beside its Cramér-Rao bound.

One frame is a look. The mean channel of a map's looks, less the empty scene's, gives their mean
range. A window keeps fixed echoes out of that, and the noise that it adds is averaged over the
looks. Each look's departure from the mean is fitted with the echo's derivative in delay, without a
window. The leakage and the people are fitted with it, so that their sidelobes do not count, as
echoes whose powers are learnt from the map (sparse Bayesian learning).

Delays are in range cells. Matrix products would set BLAS's threads spinning, so these are einsums.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...bounds import ranging_bound
from ...delay import delay_phasors, rotation
from ...quantile import quantile
from ...units import to_db
from ...windows import window_at
from ..cpi.measurement import Measurement, turn_of
from ..cpi.settings import Cpi, Layout
from ..cpi.transform import Static
from ..cpi.windows import window_over

# The reflector lies within the first of its stated delay, and other echoes are fitted beyond the
# second. The leakage's main lobe in the windowed profile ends at the third.
_REACH, _GUARD, _MAIN_LOBE = 1, 2, 4
# A look's SNR from which its delay has no outliers, and how far it stands over echoes in the guard.
_LEAST_SNR, _DOMINANCE = 20, 30
# How far over a profile's noise a bin holds a mover, and a background's clutter that can scale it.
_MOVING, _CLEAR = 3, 1e4
_SAMPLED_LOOKS, _MOST_ECHOES, _ROUNDS = 12, 48, 2
# A cell with less than this share of its subcarrier's mean power is filled in with the mean echo.
_FADED = 0.01


class Looks(NamedTuple):
    """Each look's range, the bound on its standard deviation, and its echo's E/N₀."""

    ranges_m: np.ndarray
    bounds_m: np.ndarray
    snrs: np.ndarray


class RangeError(NamedTuple):
    """Sums over looks, from which `figures` follow."""

    looks: int = 0
    range_m: float = 0.0
    squared_error: float = 0.0
    squared_bound: float = 0.0
    snr: float = 0.0

    @classmethod
    def of(cls, looks: Looks, true_range_m: float) -> "RangeError":
        terms = looks.ranges_m, (looks.ranges_m - true_range_m) ** 2, looks.bounds_m**2, looks.snrs
        return cls(len(looks.ranges_m), *(float(term.sum()) for term in terms))

    @classmethod
    def total(cls, parts: Iterable["RangeError"]) -> "RangeError":
        return cls(*map(sum, zip(cls(), *parts, strict=True)))

    def figures(self) -> dict[str, float]:
        """Without looks they are NaN."""
        count = self.looks or math.nan
        return {
            "range_m": self.range_m / count,
            "range_error_m": math.sqrt(self.squared_error / count),
            "bound_m": math.sqrt(self.squared_bound / count),
            "snr_db": float(to_db(self.snr / count)),
            "looks": self.looks,
        }


def beam_on_reflector(
    measurement: Measurement, near_m: float, background: np.ndarray | None
) -> tuple[Measurement, np.ndarray | None]:
    """Of a scan: the beam with the strongest fixed echo near that range, and its background."""
    cpi, responses = measurement.processing, [each.response for each in measurement.statics]
    if background is not None and background.shape != np.shape(responses):
        raise ValueError(f"background must be [beam, subcarrier], of shape {np.shape(responses)}")
    echo = delay_phasors(cpi.layout.frequencies.positions, near_m / cpi.limits.range_resolution_m)
    window = window_over(cpi.layout.frequencies, "hamming") * echo.conj()
    # The background may have been measured at another phase.
    levels = np.abs(responses @ window) - np.abs(0 if background is None else background @ window)
    beam = int(levels.argmax())
    return turn_of(measurement, beam), None if background is None else background[beam]


def range_looks(
    measurement: Measurement, near_m: float, background: ArrayLike | None = None
) -> Looks | None:
    """Of the first antenna. None if no echo within a range cell of `near_m` is a reflector's.

    `near_m` only says where to search. `background` is the empty scene's complex gain on each
    subcarrier. It may have been measured at another common gain and phase.
    """
    cpi, cell_m = measurement.processing, measurement.processing.limits.range_resolution_m
    if near_m >= cpi.unambiguous_range_m:
        raise ValueError(
            f"range_m must be below the unambiguous range of {cpi.unambiguous_range_m:.4g} m, "
            f"not {near_m:g}"
        )
    frames = measurement.grid.reshape(cpi.frames, -1, *measurement.grid.shape[1:])
    frames = frames.sum(axis=1) if cpi.rows_per_frame > 1 else frames[:, 0]
    energies = frames[:, 2].sum(axis=1)
    frames = frames if energies.all() else frames[energies > 0]
    if not len(frames):
        return None
    mean, spectrum = Static.of(frames)
    spectrum /= len(frames)
    if not spectrum.all():  # a window cannot keep the leakage out across holes
        raise ValueError("the reflector's range needs some power on every active subcarrier")
    band = _band(cpi, near_m)

    # Each look's departure from the mean channel, and a few of those as range profiles.
    changes = np.empty(frames[:, 0].shape, np.complex64)
    scales = 1 / np.maximum(frames[:, 2], (_FADED * spectrum).astype(np.float32))
    for part, plane, steady in (changes.real, 0, mean.real), (changes.imag, 1, mean.imag):
        np.multiply(frames[:, plane] - frames[:, 2] * steady.astype(np.float32), scales, out=part)
    offset = changes.mean(axis=0)  # weights that vary from look to look leave movers in the first
    mean += offset
    changes -= offset
    sampled = changes[:: -(-len(frames) // _SAMPLED_LOOKS)]
    profiles = np.array([*map(band.profile, sampled)])
    floor = _noise_floor(np.abs(band.profile(mean) + profiles) ** 2)
    variances = scales.mean(axis=0, dtype=float)  # over the noise; the allocation may have changed
    noise = floor * len(spectrum) / np.mean(band.window**2 * variances)
    moving = np.mean(np.abs(profiles) ** 2, axis=0)
    moving *= moving > _MOVING * floor

    if background is not None:
        mean = band.less(mean, background, moving == 0)
    delay = band.peak(mean)
    echo = delay_phasors(band.positions, delay)
    amplitude = np.mean(band.window * mean / echo)
    if not abs(delay - band.near) <= _REACH:
        return None
    beside = band.profile(mean - amplitude * echo)[np.abs(band.delays - delay) <= _GUARD]
    least = max(_DOMINANCE * np.abs(beside).max() ** 2, _LEAST_SNR * noise / spectrum.sum())
    if not abs(amplitude) ** 2 > least:
        return None
    shift = band.shift_filter(delay, sampled, moving, 1 / (noise * variances)) / amplitude
    delays = delay + np.einsum("k,lk->l", shift.astype(np.complex64), changes).real

    moments = np.einsum("lk,mk->ml", frames[:, 2], band.moments)
    snrs = abs(amplitude) ** 2 * moments[0].astype(float) / noise
    spreads = np.sqrt(moments[2] / moments[0] - (moments[1] / moments[0]) ** 2)
    bounds_m = ranging_bound(spreads * cpi.layout.bandwidth, snrs, wave_speed=cpi.wave_speed)
    return Looks(delays * cell_m, bounds_m, snrs)


class _Band:
    """Windowed range profiles, with two bins for each of the map's."""

    def __init__(self, layout: Layout, near: float) -> None:
        self._subcarriers, self._bins, self.near = layout.frequencies, 2 * layout.range_bins, near
        self.positions, step = layout.frequencies.positions, layout.frequencies.cells / self._bins
        self._first = round(near / step) - self._bins // 2
        self.delays = step * np.arange(self._first, self._first + self._bins)
        self.window = window_at(self.positions, "blackman_harris", 1.0).astype(float)
        self.window /= self.window.mean()
        self.moments = (self.positions ** np.arange(3)[:, None]).astype(np.float32)

    def profile(self, channel: np.ndarray) -> np.ndarray:
        """An echo peaks at its amplitude."""
        weighted = (channel * self.window / len(channel)).astype(np.complex64)
        return self._subcarriers.transform(weighted, self._bins, self._first, self._bins)

    def less(self, channel: np.ndarray, background: ArrayLike, is_still: np.ndarray) -> np.ndarray:
        """The background is scaled by its clutter in still bins, against which leakage drifts."""
        empty = checks.samples("background", background)
        if empty.shape != channel.shape:
            raise ValueError(
                f"background must be {len(channel)} numbers, one for each active subcarrier"
            )
        now, before = self.profile(channel), self.profile(empty)
        powers = np.abs(before) ** 2
        is_clutter = is_still & (powers > _CLEAR * quantile(powers))
        is_clutter &= (self.delays > _MAIN_LOBE) & (np.abs(self.delays - self.near) > _MAIN_LOBE)
        if not is_clutter.any():
            return channel - empty
        ratios = now[is_clutter] / before[is_clutter]
        gain = complex(np.median(ratios.real), np.median(ratios.imag))
        has_changed = abs(gain - 1) > 2 * np.median(np.abs(ratios - gain))
        return channel - (gain if has_changed else 1) * empty

    def peak(self, channel: np.ndarray) -> float:
        """The strongest bin within reach, and Gauss-Newton steps from there."""
        heights = np.abs(self.profile(channel)) * (np.abs(self.delays - self.near) <= _REACH)
        delay, offsets = self.delays[heights.argmax()], self.positions
        offsets = offsets - np.mean(self.window * offsets)
        windowed, slope = self.window * channel, 2 * np.pi * np.mean(self.window * offsets**2)
        for _ in range(3):
            turned = windowed * delay_phasors(self.positions, -delay)
            delay -= ((turned * offsets).sum() / (turned.sum() or 1)).imag / slope
        return float(delay)

    def shift_filter(
        self, delay: float, changes: np.ndarray, moving: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """What gives the echo's amplitude times its shift from `delay`, from a look's change.

        `moving` is a first guess at the other echoes' power in each bin, which some `changes`
        refine. `weights` are the reciprocals of the subcarriers' noise.
        """
        powers = moving * (np.abs(self.delays - delay) >= _GUARD)
        others = np.argsort(-powers)[: min(_MOST_ECHOES, np.count_nonzero(powers))]
        powers = powers[others].astype(float)
        turns = np.outer([delay, delay, *self.delays[others]], self.positions)
        model = rotation(2 * np.pi * (np.rint(turns) - turns)).astype(complex)
        model[1] *= -2j * np.pi * self.positions
        weighted = model.conj() * weights
        gram, sums = (np.einsum("ak,bk->ab", weighted, each) for each in (model, changes))
        for _ in range(_ROUNDS):
            covariance = np.linalg.inv(gram + np.diag(np.r_[0, 0, 1 / powers]))
            found = np.mean(np.abs(np.einsum("ab,bl->al", covariance[2:], sums)) ** 2, axis=1)
            determined = np.maximum(1 - covariance.diagonal()[2:].real / powers, 1e-6)
            powers = np.maximum(found / determined, 1e-6 / weights.sum())
        row = np.linalg.solve((gram + np.diag(np.r_[0, 0, 1 / powers])).T, np.eye(len(gram))[1])
        return np.einsum("b,bk->k", row, weighted)


@lru_cache(maxsize=4)
def _band(cpi: Cpi, near_m: float) -> _Band:
    return _Band(cpi.layout, near_m / cpi.limits.range_resolution_m)


def _noise_floor(powers: np.ndarray) -> float:
    """The mean of those bins of powers[look, bin] that hold only noise."""
    looks, means = len(powers), powers.mean(axis=0)
    is_noise = means <= quantile(means) * (1 + 5 / math.sqrt(looks) + 3 / looks)
    return max(float(means[is_noise].mean()), float(np.finfo(np.float32).tiny))
