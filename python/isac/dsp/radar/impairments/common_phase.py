"""The common phase error of each row of a grid, and the drift of the leakage.

The leakage, or else the strongest static echo, is the phase reference. The rest of the room shows
which of its changes are its own. The difficulty is that targets leak into both measurements, and
what is wrongly taken for phase comes back as a ghost at every static echo. So cells that hold
targets are weighted down. What still gets through is known by its spectrum: that of phase noise is
symmetric, and a target's has one side.
"""

from functools import lru_cache

import numpy as np
from numpy import fft
from scipy.linalg import toeplitz

from ....bindings.radar import correct_rows, fit_static_gains, sum_rows, sum_subcarriers
from ...phy.grid import FEW_HOLES
from ...quantile import quantile
from ...windows import window_values
from ..cpi.lattice import centred

FEWEST_ROWS, _TINY = 16, np.finfo(float).tiny
# Of the reference's gain: what rounding gives it, and the most that leakage and a wall may have.
_LEAST_VARIANCE, _LARGEST_VARIANCE, _LARGEST_WALL_VARIANCE = 1e-11, 0.3, 0.01
# Slower changes, in Doppler cells, could as well be a slow target.
_SLOWEST = 4
# In radians RMS: the most that the leakage drifts against the room, or that a wall seems to move.
_LARGEST_DRIFT = 0.02
# Nothing moves at the leakage's range, so it is the reference even with a tenth of the amplitude.
_LEAKAGE_BINS, LEAKAGE_PREFERENCE = [-1, 0, 1], 10
# In range cells: the paths that the reference is told apart from, down to this share of its power.
_DELAYS, _SPLIT_DEPTH, _SPLIT_PASSES = np.arange(-16, 25) / 4, 1e-5, 3
_IS_NEAR = np.abs(_DELAYS) < 1
# A line of the spectrum is a target's once it is this far above its mirror image and neighbours.
_ONE_SIDED, _AROUND = 10, np.arange(-2, 3)[:, None]
# The drift is slow and small: it counts up to this many cycles a row, and this far above the noise.
_DRIFT_BAND, _DRIFT_MARGIN = 0.08, 5
# A row with less than this share of the mean weight is too noisy to show it.
_SOUND_ROW = 0.25
# However slow the rows are, it counts up to here, where vibration and the mains' harmonics end.
_HIGHEST_HUM_HZ = 1000
# Among holes a target has sidebands on both sides too. But it moves the amplitude as much as the
# phase, so the phase must then vary this many times as much.
_AMONG_HOLES = 10
# Someone who keeps still changes an echo more slowly than this. Beside the leakage, that gives its
# amplitude over this share of the variance that it gives its phase.
_STILL_HZ, _AS_MUCH = 5.0, 0.02


def correct_common_phase(
    grid: np.ndarray, duration_s: float, has_gaps: bool, is_even: bool, is_known: bool
) -> float:
    """Returns the phase's variance. It is 0 if no phase noise shows, or nothing could show it.

    `is_even` says that of the subcarriers and of the rows. `is_known` says that the symbols have
    shown phase noise, which strong movers may hide here.
    """
    rows = len(grid)
    if rows < FEWEST_ROWS:
        return 0.0
    echo, spectrum = sum_rows(grid, np.ones(rows))
    response = echo / np.where(spectrum > 1e-6 * spectrum.mean(), spectrum, np.inf)
    products, energies = sum_subcarriers(grid, response)
    shares = energies / (energies.sum(dtype=float) or 1)
    gains = 1 + products.astype(complex) / np.where(energies > 0, energies, np.inf)
    taper = window_values("blackman_harris", rows) * np.sqrt(shares * rows)
    variance = shares @ np.abs(gains - 1) ** 2
    is_steady = _LEAST_VARIANCE < variance < _LARGEST_VARIANCE
    if not (is_steady and gains.all() and (is_known or _shows_phase_noise(np.log(gains), taper))):
        return 0.0
    in_amplitude, in_phase = np.array([np.log(np.abs(gains)), np.angle(gains)]) ** 2 @ shares
    has_holes = _has_holes(grid, shares, spectrum)
    if in_phase < _AMONG_HOLES * in_amplitude and (has_holes or not is_even):
        return 0.0

    profile = np.abs(fft.ifft(echo))
    profile[_LEAKAGE_BINS] *= LEAKAGE_PREFERENCE
    strongest = int(profile.argmax())
    # Any other echo may be a mover's mean. Across gaps even a fast one's may be steady.
    is_leakage = strongest in (bin % len(echo) for bin in _LEAKAGE_BINS)
    if not is_leakage and (has_gaps or variance > _LARGEST_WALL_VARIANCE):
        return 0.0
    near = _part_near(response, spectrum, strongest)
    parts, window = (near, response - near), _window(len(echo))
    of_near, of_room = gains + fit_static_gains(grid, *parts, spectrum, gains, window)
    errors, part = np.log(of_near), np.abs(near) ** 2 @ spectrum / np.vdot(response, echo).real
    most = min(_LARGEST_VARIANCE / 2 * part, _LARGEST_WALL_VARIANCE)
    if not (shares @ errors.real**2 < most and (is_known or _shows_phase_noise(errors, taper))):
        return 0.0  # that echo is noise or a body, or movers beside it made the gains swing
    common = _filtered(errors, taper, margin=1, band=0.5)
    share = _share_in(of_room - 1, common)
    slow = _slow_part(errors, duration_s)
    is_own = np.std(slow) > _LARGEST_DRIFT / 10 and _share_in(of_room - 1, slow, -3) < 0.5
    if (is_own or is_leakage) and strongest and np.std(slow) > _LARGEST_DRIFT:
        return 0.0  # a body within a cell of the leakage, or one that the room does not follow
    if not is_leakage:
        if share < 0.5:
            return 0.0  # that echo moves by itself, as one who breathes does
        times = centred(rows)
        slope = times * np.sum(times * common.imag) / np.sum(times**2)
        common -= 1j * slope * (np.std(slope) > _LARGEST_DRIFT)
    drift = of_room / of_near - 1
    if shares @ np.abs(drift) ** 2 < _LARGEST_DRIFT**2:
        (sound,) = np.nonzero(shares * rows > _SOUND_ROW)
        drift = np.interp(np.arange(rows), sound, drift[sound])
        band = max(_DRIFT_BAND, _HIGHEST_HUM_HZ * duration_s / rows)
        drift = _filtered(drift, taper, _DRIFT_MARGIN, band)
    else:  # the room is faint or busy, or the leakage is unsteady
        drift = (share - 1) * common
    is_beside = is_leakage and np.var(slow.real) > _AS_MUCH * np.var(slow.imag)
    if is_own and is_beside:
        common, drift = (each - _slow_part(each, duration_s) for each in (common, drift))
    correct_rows(grid, np.exp(-common - drift), -drift, near)
    return float(np.var(common.imag))


def _has_holes(grid: np.ndarray, shares: np.ndarray, spectrum: np.ndarray) -> bool:
    few = slice(None, None, len(grid) // 8)
    expected = np.outer(shares[few], spectrum)
    in_rows = np.sum(expected, where=grid[few, 2] < 0.01 * expected) / (expected.sum() or 1)
    return bool(max(in_rows, np.mean(spectrum == 0), np.mean(shares == 0)) > FEW_HOLES)


def _lines(values: np.ndarray, taper: np.ndarray) -> np.ndarray:
    return np.abs(fft.rfft(values * taper)[_SLOWEST:]) ** 2


def _shows_phase_noise(errors: np.ndarray, taper: np.ndarray) -> bool:
    """Noise and targets move amplitude and phase alike. Phase noise leaves the amplitude alone."""
    amplitude, phase, rows = _lines(errors.real, taper), _lines(errors.imag, taper), len(errors)
    usual = quantile(amplitude)
    is_broad = quantile(phase) > usual * np.exp(16 / np.sqrt(rows))
    return bool(is_broad or np.any(phase > 6 * amplitude + (17 + 300 / rows) * usual))


def _filtered(errors: np.ndarray, taper: np.ndarray, margin: float, band: float) -> np.ndarray:
    """The errors without their one-sided lines, Wiener-filtered for `margin` times the noise."""
    noise = margin * quantile(_lines(errors.real, taper)) / np.log(2) / (taper @ taper / len(taper))
    lines, numbers = fft.fft(errors), np.arange(len(errors))
    powers = np.abs(lines) ** 2
    common = np.minimum(powers, powers[-numbers])
    common = np.maximum(common, common.take(numbers + _AROUND, mode="wrap").mean(axis=0))
    targets = np.maximum(powers - _ONE_SIDED * common, 0)
    wanted = np.maximum(common - noise, 0) * (np.abs(fft.fftfreq(len(errors), 1)) <= band)
    return fft.ifft(lines * wanted / np.maximum(common + targets, _TINY))


def _slow_part(values: np.ndarray, duration_s: float) -> np.ndarray:
    """Their slope, and whatever else someone who keeps still may give, without their mean."""
    basis = _slow_basis(len(values), min(1 + int(2 * _STILL_HZ * duration_s), len(values) // 4))
    return basis @ (values @ basis)


@lru_cache(maxsize=4)
def _slow_basis(rows: int, count: int) -> np.ndarray:
    cosines = np.cos(np.pi * np.outer(centred(rows) + 0.5, np.arange(2, min(count, 64) + 1)))
    return np.linalg.qr(np.c_[centred(rows), cosines])[0]


def _share_in(errors: np.ndarray, common: np.ndarray, deviations: float = 3) -> float:
    """How much of `common` the errors may hold, from 0 to 1: so many deviations over its fit."""
    lines, wanted = fft.fft([errors, common])
    energy = max(np.vdot(wanted, wanted).real, _TINY)
    share = np.vdot(wanted, lines).real / energy
    deviation = np.linalg.norm(wanted * (lines - share * wanted)) / energy
    return float(np.clip(share + deviations * deviation, 0, 1))


def _part_near(response: np.ndarray, spectrum: np.ndarray, delay: int) -> np.ndarray:
    """What lies within a cell of that delay, by reweighted least squares (FOCUSS).

    The echoes around it are fitted too. Any share of them in this part would be given its drift.
    """
    count = len(response)
    paths, phasors = _paths(count), np.exp(2j * np.pi * delay * np.arange(count) / count)
    weights = _window(count) * spectrum / (spectrum + spectrum.mean())
    weights /= weights.sum()
    values = weights * response * phasors
    profile = np.abs(fft.fft(values)) ** 2
    noise = max(_SPLIT_DEPTH, quantile(profile) / profile.max())
    gram, products = toeplitz(paths @ (weights * paths[0].conj())), paths @ values
    powers = np.where(_IS_NEAR, 1, 0.1)
    for _ in range(_SPLIT_PASSES):
        amplitudes = np.linalg.solve(gram + np.diag(noise / powers), products)
        powers = np.abs(amplitudes / np.abs(amplitudes).max()) ** 2 + _SPLIT_DEPTH**2
    return (amplitudes[_IS_NEAR].conj() @ paths[_IS_NEAR] * phasors).conj()


@lru_cache(maxsize=16)
def _window(count: int) -> np.ndarray:
    """Along frequency. It keeps a mover that is 2.4 cells away or more 50 dB down."""
    return np.kaiser(count, 7).astype(np.float32)


@lru_cache(maxsize=16)
def _paths(count: int) -> np.ndarray:
    """[delay, subcarrier]: what undoes each."""
    return np.exp(2j * np.pi * np.outer(_DELAYS, centred(count)))
