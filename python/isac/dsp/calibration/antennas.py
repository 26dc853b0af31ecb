"""The receive channels of an array: calibrated on a reflector, held by the leakage, and checked.

A channel's synthesizer adds a phase that changes with every tuning. It turns the leakage and the
echoes alike, so the difference between those two is a constant of the antennas and their cables.
The rest is learnt from the echoes as they come. Every antenna must hear them, at the same delay,
and those of a moving body must be plane waves.

At a bistatic receiver the direct path stands in for the calibration. Fixed echoes beside it bend
its wavefront, so there the movers' usual bend is learnt and taken out. An error that grows evenly
along the line cannot be seen in any of these ways: it turns all azimuths alike.

Channels are arrays [antenna, subcarrier], and delays are in range cells.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...bindings.radar import Sampling
from ..phy.aperture import Array, steering
from ..windows import window_at
from .lags import lag_of

# In a range profile: how far a path must stand over the median.
_VISIBLE = 100
# The least range of a reflector, and how far it may lie from where it is said to.
_CLEAR_OF_LEAKAGE, _REFLECTOR_REACH = 4, 1
_OVERSAMPLING = 8
# A radio's faults leave up to this share of a static echo beside zero Doppler, and more of the
# leakage, within that many cells.
_RESIDUE, _BLIND = 1e-4, 2
# The leakage's flank there holds the phases if it is this many times as high as a visible path.
_FLANK_MARGIN = 3
# An antenna is deaf if every echo is this much weaker there. Antennas differ by a few dB.
_DEAF = 10**-1.5
# Two antennas share an echo if they correlate this well. Other paths within it then bias its lag by
# up to the next value, which averaging lowers to the last.
_COHERENT, _BIAS, _LEAST_LAG = 0.8, 0.25, 0.06
_LONGEST_LAG = 16
# Cables do not change. Once enough is remembered, a lag is measured in one map of this many.
_KNOWN_LAG_EVERY = 8
# A cell holds several directions if its amplitudes differ by more than this factor.
_UNEVEN = 1.6
# The share of an echo that no plane wave explains. Beyond it, it counts as a second direction.
# Channels that nothing has calibrated must show that they are in phase, to within 10° RMS.
_BENT, _BENT_UNCALIBRATED = 0.1, 0.03
# Azimuths stop when this share of the latest echoes is even but bent, and resume below the second.
# Two equal echoes in one cell look so for up to 29% of their relative phases.
_DISTRUST, _TRUST, _REMEMBERED = 0.5, 0.4, 64
# The share of the echoes that may speak against any other finding.
_STRAY = 0.1
# Among no more antennas than this, two cables that are swapped are named.
_MOST_SWAPPED = 8
# The kinds of note that a calibration settles.
_BENDS = "phases", "swap"
# No array is meant to have so small a field, in the sine of the azimuth.
_NARROW = 0.1


class ArrayCalibration:
    """Follows an array's channels from map to map.

    Attributes:
        is_lost: Whether the last map had no leakage, and so kept the phases from before.
        notes: What has been wrong so far, in words, by its kind.
    """

    def __init__(
        self, array: Array, subcarriers: Sampling, bandwidth: float, bistatic: bool
    ) -> None:
        self._is_bistatic = bistatic
        self._array, self._subcarriers, self._bandwidth = array, subcarriers, bandwidth
        self._window = window_at(subcarriers.positions, "blackman_harris", 1.0)
        self.is_lost, self._is_trusted = False, True
        self.notes: dict[object, str] = {}
        if array.field < _NARROW:
            text = f"the antennas lie {0.5 / array.field:.3g} wavelengths apart, so azimuths alias"
            self._note("spacing", f"{text}: antennas_m is in metres")
        self._static: np.ndarray | None = None
        self._leakage: np.ndarray | None = None
        self._offsets = np.zeros(len(array.positions), complex)
        self._settled: tuple = ()
        self._working = np.arange(len(array.positions))
        self._lags: list[deque[float]] = []
        self._latest_lags, self._maps = [0.0] * len(array.positions), 0
        self._snapshots = deque[np.ndarray](maxlen=_REMEMBERED)

    def factors(
        self, static: np.ndarray, movers: np.ndarray, phases_deg: Sequence[float]
    ) -> np.ndarray:
        """What each antenna's subcarriers must be multiplied by, which is 0 to leave it out.

        Where azimuths cannot be trusted, only one antenna is left.

        Args:
            static: The channels of what stands still, and zeros where there was no signal.
            movers: Those of what moves, at a few Doppler shifts, with a first axis for them.
            phases_deg: The leakage's, when the channels are in phase. There may be none.
        """
        powers = np.abs(self._profiles(np.concatenate([static[None], movers]))) ** 2
        still, *moving = powers.sum(axis=1)
        peaks = np.argmax(moving, axis=1)
        is_true = np.max(moving, axis=1) > _RESIDUE * still[peaks]
        is_true &= (peaks >= _BLIND) & (peaks <= len(still) - _BLIND)
        movers = movers[is_true]
        self._working = working = self._hearing(powers[np.append(True, is_true)])
        if self._settled != (settled := (working.tolist(), tuple(phases_deg))):
            self._settled, self._is_trusted = settled, True
            self._lags = [deque(maxlen=_REMEMBERED) for _ in static]
            self._snapshots.clear()
        factors = np.zeros(static.shape, np.complex64)
        factors[working] = 1
        self._maps += 1
        for antenna in working[1:]:
            is_known = len(self._lags[antenna]) == _REMEMBERED
            if not (is_known and self._maps % _KNOWN_LAG_EVERY):
                self._latest_lags[antenna] = self._lag(antenna, static, movers)
            if lag := self._latest_lags[antenna]:
                factors[antenna] = np.exp(2j * np.pi * lag * self._subcarriers.positions)
        self._static = static * factors
        if phases_deg:
            factors *= self._rotations(np.radians(phases_deg))[:, None]
        if len(working) > 2:
            bends = self._check_wavefronts((movers * factors)[:, working], bool(phases_deg))
            factors[working] /= bends[:, None]
        if (
            len(working) > 1
            and Array(self._array.positions[working]).field < 0.9 * self._array.field
        ):
            self._note("field", "the antennas that work lie too far apart: there is no azimuth")
            self._is_trusted = False
        factors[working[1:]] *= self._is_trusted
        return factors

    def calibrate(self, range_m: float, azimuth_deg: float, cell_m: float) -> tuple[float, ...]:
        """The leakage's phases that put the last map's fixed reflector at that azimuth."""
        farthest_m = cell_m * self._subcarriers.cells
        if not _CLEAR_OF_LEAKAGE * cell_m <= range_m < farthest_m:
            raise ValueError(
                f"the reflector must stand clear of the leakage, from "
                f"{_CLEAR_OF_LEAKAGE * cell_m:.3g} to {farthest_m:.4g} m, not at {range_m:g} m"
            )
        if self._static is None:
            raise ValueError("there is no map yet, in which to look for the reflector")
        for antenna in np.setdiff1d(range(len(self._static)), self._working):
            raise ValueError(f"antenna {antenna} hears nothing: check its cable")
        profiles = self._profiles(self._static, _OVERSAMPLING)
        if not _is_visible(profiles[:, 0], profiles).all():
            raise ValueError("an antenna hears no leakage at range 0, by which to hold its phase")
        powers, reach = np.mean(np.abs(profiles) ** 2, axis=0), _REFLECTOR_REACH * _OVERSAMPLING
        middle = round(range_m / cell_m * _OVERSAMPLING)
        near = (middle + np.arange(-reach, reach + 1)) % len(powers)
        peak = near[powers[near].argmax()]
        if peak in near[[0, -1]] or not powers[peak] > _VISIBLE * np.median(powers):
            raise ValueError(f"no fixed reflector shows within {cell_m:.2g} m of {range_m:g} m")
        self.notes = {kind: text for kind, text in self.notes.items() if kind not in _BENDS}
        expected = steering(np.sin(np.radians(azimuth_deg)), self._array.positions)
        offsets = profiles[:, 0] * expected / profiles[:, peak]
        return tuple(np.degrees(np.angle(offsets / offsets[0])).astype(float).round(2).tolist())

    def _note(self, kind: object, text: str) -> None:
        self.notes.setdefault(kind, text)

    def _profiles(self, channels: np.ndarray, oversampling: int = 1) -> np.ndarray:
        bins, weighted = oversampling * self._subcarriers.cells, channels * self._window
        rows = weighted.astype(np.complex64).reshape(-1, channels.shape[-1])
        profiles = [self._subcarriers.transform(row, bins, 0, bins) for row in rows]
        return np.reshape(profiles, (*channels.shape[:-1], bins))

    def _hearing(self, powers: np.ndarray) -> np.ndarray:
        """The antennas that hear what the others do, by the static and the movers' profiles."""
        loudest = powers.max(axis=1)
        is_echo = loudest > _VISIBLE * np.median(powers, axis=2).max(axis=1, keepdims=True)
        is_faint, has_leakage = (powers < _DEAF * loudest[:, None]).swapaxes(0, 1), is_echo[0, 0]
        is_echo[0, :_CLEAR_OF_LEAKAGE] = is_echo[0, 1 - _CLEAR_OF_LEAKAGE :] = False
        is_deaf = has_leakage & is_faint[:, 0, 0]
        if is_echo.any():  # two bodies in one cell may cancel at an antenna, but not at many ranges
            is_deaf |= is_echo.any(axis=0).sum() > 2 * _CLEAR_OF_LEAKAGE
            is_deaf &= is_faint[:, is_echo].mean(axis=1) > 1 - _STRAY
        else:  # the leakage's level differs widely
            is_deaf &= powers[0, :, 0] < _VISIBLE * np.median(powers[0], axis=1)
        is_deaf |= ~powers[0].any(axis=1)
        for antenna in np.flatnonzero(is_deaf).tolist():
            text = f"antenna {antenna} hears nothing, and is left out: check its cable and channel"
            self._note(("deaf", antenna), text)
        return np.flatnonzero(~is_deaf)

    def _lag(self, antenna: int, static: np.ndarray, movers: np.ndarray) -> float:
        """Behind the first antenna that works, or 0 if that is in doubt."""
        first, lags = self._working[0], self._lags[antenna]
        reach = min(_LONGEST_LAG, self._subcarriers.cells / 8)

        def measured(channels: np.ndarray) -> list[float]:
            own, other = channels[antenna], channels[first]
            lag, power = lag_of(own * other.conj(), self._subcarriers, reach)
            return [lag] * bool(
                power > _COHERENT * (np.vdot(own, own) * np.vdot(other, other)).real
            )

        lags.extend(lag for channels in movers for lag in measured(channels))
        known = [*lags, *measured(static)]
        lag = float(np.median(known)) if known else 0.0
        if abs(lag) < max(_BIAS / math.sqrt(len(known) or 1), _LEAST_LAG):
            return 0.0
        if abs(lag) > _BIAS:
            self._note(
                ("lag", antenna),
                f"antenna {antenna} lags antenna {first} by {1e9 * lag / self._bandwidth:.2g} ns, "
                "as with cables of unequal length: that is corrected",
            )
        return lag

    def _rotations(self, wanted: np.ndarray) -> np.ndarray:
        """Those that give the leakage the wanted phases."""
        profiles = self._profiles(np.asarray(self._static))
        is_heard = _is_visible(profiles[:, 0], profiles)[self._working]
        self.is_lost = not is_heard.all()
        if self.is_lost:
            antenna = self._working[is_heard.argmin()]
            text = f"antenna {antenna} hears no leakage to hold its phase: azimuths may be wrong"
            self._note("leakage", text)
        else:
            self._leakage = self._leakage_phases(profiles)
        turns = np.zeros(len(wanted)) if self._leakage is None else wanted - self._leakage
        return np.exp(1j * (turns - turns[self._working[0]]))

    def _leakage_phases(self, profiles: np.ndarray) -> np.ndarray:
        """Someone nearby would modulate them, but not their flank at negative ranges. So that
        gives their changes, and the peak only their mean.
        """
        peaks, flanks = profiles[:, 0], profiles[:, -_BLIND]
        if not _is_visible(flanks / _FLANK_MARGIN, profiles)[self._working].all():
            return np.angle(peaks)
        self._offsets = self._offsets * (1 - 1 / _REMEMBERED) + peaks * flanks.conj()
        return np.angle(flanks * self._offsets)

    def _check_wavefronts(self, movers: np.ndarray, is_calibrated: bool) -> np.ndarray:
        """Returns the phasor that has been learnt for each antenna.

        Two directions in a cell make its amplitudes uneven, and wrong phases only bend it.
        """
        for profiles in self._profiles(movers):
            cell = profiles[:, np.sum(np.abs(profiles) ** 2, axis=0).argmax()]
            if _is_visible(cell, profiles).all():
                self._snapshots.append(cell / np.linalg.norm(cell))
        snapshots = np.reshape([*self._snapshots], (-1, len(self._working)))
        amplitudes, learnt = np.abs(snapshots), np.ones(len(self._working), complex)
        snapshots = snapshots / amplitudes
        snapshots = snapshots[amplitudes.max(axis=1) < _UNEVEN * amplitudes.min(axis=1)]
        if self._is_bistatic and len(snapshots):
            usual = self._bends(snapshots).sum(axis=0)
            learnt = np.exp(1j * np.angle(usual * usual[0].conj()))
        most = _BENT if is_calibrated or self._is_bistatic else _BENT_UNCALIBRATED
        share = self._bent(snapshots / learnt, most) / max(len(amplitudes), 1)
        self._is_trusted = share <= (_DISTRUST if self._is_trusted else _TRUST)
        if not self._is_trusted:
            self._explain(snapshots, most, is_calibrated)
        return learnt

    def _explain(self, snapshots: np.ndarray, most: float, is_calibrated: bool) -> None:
        swaps, count = [], len(self._working)
        for pair in map(list, combinations(range(count if count <= _MOST_SWAPPED else 0), 2)):
            swapped = snapshots.copy()
            swapped[:, pair] = snapshots[:, pair[::-1]]
            if self._bent(swapped, most) <= _STRAY * len(swapped):
                swaps.append("{} and {}".format(*self._working[pair]))
        cause = "check the order of their cables"
        if is_named := 0 < len(swaps) <= 2:
            cause = f"the cables of antennas {', or '.join(swaps)} may be swapped"
        if not self._is_bistatic:
            cause += ", or calibrate them on a reflector" + " again" * is_calibrated
        text = "there is no azimuth, since echoes do not reach the antennas as plane waves"
        self._note(_BENDS[is_named], f"{text}: {cause}")

    def _bends(self, snapshots: np.ndarray) -> np.ndarray:
        """The phasors that are left of each once its nearest plane wave is taken out."""
        array = Array(self._array.positions[self._working])
        left = snapshots * steering(array.strongest(snapshots), array.positions).conj()
        return left * np.exp(-1j * np.angle(left.sum(axis=1, keepdims=True)))

    def _bent(self, snapshots: np.ndarray, most: float) -> int:
        return np.count_nonzero(1 - self._bends(snapshots).real.mean(axis=1) ** 2 > most)


def _is_visible(cells: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    return np.abs(cells) ** 2 > _VISIBLE * np.median(np.abs(profiles) ** 2, axis=1)
