"""A cell's channel from its pilots alone, with the receiver's own clocks taken out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...calibration.loop import summit
from ...delay import rotation
from . import sequences
from .cell_search import Cell
from .numerology import BLOCK, SLOT, Numerology
from .sequences import PRS_OFFSETS, SSB_SHAPE
from .timing import finite, mixed_down

# Anything else matches a symbol's pilots as well as this with a chance of e^−25 for each delay.
_SIGNIFICANCE, _OVERSAMPLING = 25, 2
# Pilots count as sent where the direct path has this share of the power of so many in a row.
_GROUP, _COHERENT = 6, 0.5
# Pilots are looked for in this many symbols to either side of the SS/PBCH block.
_SEARCHED = 20 * SLOT
# Symbols are taken earlier by the prefix over this, in case the receiver's clock is slow.
_EARLY = 8
_PASSES, _COARSE_PASSES = 6, 2


class Channel(NamedTuple):
    """Of some symbols, as [symbol, subcarrier].

    Attributes:
        gains: 0 where no pilot was found.
        bodies: Each symbol's first sample after its prefix.
        delays: Of each symbol's strongest path, in samples; NaN if it has no pilots.
    """

    gains: np.ndarray
    bodies: np.ndarray
    delays: np.ndarray


@dataclass(frozen=True)
class Pilots:
    """One kind of a cell's pilots. Kinds are never mixed, since each may have a beam of its own.

    Attributes:
        name: "SSB", "DM-RS" or "PRS".
        first: The number of the SS/PBCH block's first symbol in its radio frame.
        width: The band's subcarriers.
    """

    numerology: Numerology
    cell: Cell
    name: str
    first: int
    width: int
    comb: int = 1

    @classmethod
    def of_ssb(cls, own: Numerology, cell: Cell) -> "Pilots":
        first = sequences.ssb_starts(own.spacing, cell.ssb_index)[0]
        return cls(own, cell, "SSB", first, SSB_SHAPE[1])

    @property
    def frequency_error(self) -> float:
        """The receiver's, in subcarriers."""
        return self.cell.frequency - round(self.cell.frequency)

    @property
    def origin(self) -> int:
        """The first sample of the block's radio frame, as the symbols are taken."""
        own = self.numerology
        return self.cell.body - int(own.bodies(self.first)) - own.cp_len // _EARLY

    @property
    def middle(self) -> int:
        """Of the band, in subcarriers from the recording's."""
        return round(self.cell.frequency) * (self.name == "SSB")

    def channel(self, samples: np.ndarray, origin: int) -> Channel:
        """Of all whole symbols, if a radio frame starts at `origin`."""
        grid, numbers, bodies = self._symbols(samples, origin)
        gains, delays = self._estimates(grid, numbers)
        return Channel(gains, bodies, delays)

    def _symbols(self, samples: np.ndarray, origin: int) -> tuple[np.ndarray, ...]:
        own, shift = self.numerology, self.middle + self.frequency_error
        numbers = own.numbers_within(origin, len(samples))
        bodies = origin + own.bodies(numbers)
        grid = own.spectra(mixed_down(samples, shift, own), bodies, self.width)
        return finite(grid), numbers % (20 * own.symbols), bodies

    def _candidates(self, numbers: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The subcarriers that each symbol's pilots may have, and their values."""
        cell_id, count = self.cell.cell_id, self.width // self.comb
        if self.name == "SSB":
            places = np.minimum((numbers - self.first) % (10 * self.numerology.symbols), 4)
            block = sequences.ssb_pilots(cell_id, self.cell.ssb_index)
            yield slice(None), np.pad(block, [(0, 1), (0, 0)])[places]
        elif self.name == "DM-RS":
            yield slice(0, None, 2), sequences.dmrs(cell_id, numbers, count)
        else:
            values = sequences.prs(cell_id, numbers, count)
            yield from ((slice(k, None, self.comb), values) for k in range(self.comb))

    def _estimates(self, grid: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, gains, delays = self.numerology, np.zeros_like(grid), np.full(len(grid), np.nan)
        count = self.width // self.comb
        size = fft.next_fast_len(_OVERSAMPLING * count)
        step = own.fft_len / self.comb / size
        lags = np.arange(-int(own.cp_len / 4 / step), int(own.cp_len / 2 / step) + 1)
        for columns, values in self._candidates(numbers):
            found = grid[:, columns] * values.conj()
            profiles = np.abs(fft.ifft(found, size, norm="forward")[:, lags]) ** 2
            energies = np.sum(np.abs(found) ** 2, axis=1)
            rows = profiles.max(axis=1) > _SIGNIFICANCE * energies
            found, peaks = found[rows], lags[profiles[rows].argmax(axis=1)]
            if self.name != "SSB" and len(found):
                found *= _are_sent(
                    found * rotation(np.outer(2 * np.pi * peaks / size, range(count)))
                )
            gains[rows, columns], delays[rows] = found, peaks * step
        return gains, np.where(gains.any(axis=1), delays, np.nan)


def wideband(
    samples: np.ndarray, own: Numerology, cell: Cell, blocks: int, least: float = 0
) -> Pilots | None:
    """DM-RS or PRS, whichever has more, if it is on over the `least` share of some symbol's band.

    No PBCH is decoded: each place that the SS/PBCH block may have in its frame is tried.
    """
    reach = _SEARCHED * (own.fft_len + own.cp_len)
    start = max(cell.body - reach, 0)
    for first in sequences.ssb_starts(own.spacing, cell.ssb_index):
        dmrs = Pilots(own, cell, "DM-RS", first, BLOCK * blocks, 2)
        kinds = [dmrs, *(replace(dmrs, name="PRS", comb=comb) for comb in PRS_OFFSETS)]
        grid, numbers, _ = dmrs._symbols(samples[start : cell.body + reach], dmrs.origin - start)
        counts = {k: np.count_nonzero(k._estimates(grid, numbers)[0], axis=1) for k in kinds}
        best = max(kinds, key=lambda kind: counts[kind].sum())
        if counts[best].max() * best.comb > least * best.width:
            return best
    return None


def _are_sent(gains: np.ndarray) -> np.ndarray:
    """Which of a symbol's pilots are there, since a user may have only a part of the band."""
    starts = np.arange(0, gains.shape[1] - _GROUP + 1, _GROUP)
    sizes = np.diff(starts, append=gains.shape[1])
    sums, energies = (np.add.reduceat(each, starts, axis=1) for each in (gains, np.abs(gains) ** 2))
    is_coherent = np.abs(sums) ** 2 > _COHERENT * sizes * energies
    by_majority = ndimage.median_filter(is_coherent, (1, 3))
    return np.repeat(ndimage.minimum_filter(by_majority, (1, 3)), sizes, axis=1)


def locked(channel: Channel, own: Numerology) -> tuple[np.ndarray, np.ndarray, float]:
    """The channel as sent and received, locked to the static paths with the strongest at delay 0.

    Each symbol has its own gain and phase, and the delay drifts steadily. The last result is by
    how many samples the next symbols should be taken later.
    """
    (rows,) = np.nonzero(np.isfinite(channel.delays))
    gains, symbol = channel.gains[rows], own.symbol(channel.gains.shape[1])
    is_sent, slopes = gains != 0, 2 * np.pi * symbol.subcarriers / own.fft_len
    window = np.hanning(len(slopes) + 2)[1:-1].astype(np.float32)
    times = (channel.bodies - channel.bodies[rows].mean()) / max(np.ptp(channel.bodies[rows]), 1)
    moments, drifts = times[rows], np.ptp(rows) >= SLOT  # within a slot, no clock shows that
    delay = channel.delays[rows].mean()
    drift = moments @ channel.delays[rows] / (moments @ moments) if drifts else 0.0
    for step in range(_PASSES):
        if step <= _COARSE_PASSES:  # symbols that share no subcarriers would keep their errors
            static = np.ones(len(slopes), np.complex64)
        turned = gains * rotation(np.outer(delay + drift * moments, slopes))
        factors = turned @ (window * static.conj()) / (is_sent @ (window * np.abs(static) ** 2))
        turned *= (factors.conj() / np.abs(factors))[:, None]
        sent = is_sent * np.abs(factors)[:, None]
        energies = np.sum(sent**2, axis=0)
        static = np.sum(turned * sent, axis=0) / np.where(energies > 0, energies, np.inf)
        if drifts:  # a step of Gauss-Newton
            weights = window * np.abs(sent * static) ** 2
            centred = slopes - (weights @ slopes / weights.sum(axis=1))[:, None]
            errors = np.sum(window * centred * (turned * (sent * static).conj()).imag, axis=1)
            drift -= moments @ errors / (moments**2 @ np.sum(weights * centred**2, axis=1))
        if step < _COARSE_PASSES:
            peak = np.abs(fft.ifft(window * static, own.fft_len)).argmax()
            peak = (peak + own.fft_len // 2) % own.fft_len - own.fft_len // 2
            delay += summit(symbol, window * static, float(peak)).delay
    both = np.zeros((2, *channel.gains.shape), np.complex64)
    both[:, rows] = sent, turned
    return both[0], both[1], float(delay + drift * times[-1]) - own.cp_len // _EARLY
