"""How much of a frame goes to training, header and map, for a code rate and an allocation."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ....phy.waveform import Waveform
from ....units import from_db
from ... import planner
from ...adaptation import choose_rate
from ...channel.report import LinkReport
from ...fec.ldpc import BlockCode
from ...fec.rates import CODE_RATES, threshold_db
from ...frame import MIN_USABLE
from ...header import Contents
from ...preamble import training_lengths
from ...preamble_search import is_found_alone
from ...training_search import is_reliable
from .header import HEADER_BYTES, MOST_MAP_SYMBOLS, MOST_SOUNDED, Header, pack_map
from .layout import layout_for

# A bit of the header or the map gets this Eb/N0 at the data's threshold, and at least this many
# cells with power. Fewer than one in a thousand are then lost.
_BIT_SNR = 2
_CELLS_PER_BIT = 1.25
# The preamble must still be found if the SNR falls to this share of what was reported.
_FADE = 0.7
# Rates from here up are offered even where no preamble is long enough to reach their threshold.
_ALWAYS_OFFERED = Fraction(1, 2)


class Plan:
    """The frames that can be found and read wherever their data can be decoded, and no longer.

    Args:
        power: The allocation, with mean 1.
        sounded: The subcarriers that the preamble is sent on.
        reported: Each subcarrier's SNR at flat power, if it is known.

    Attributes:
        capacity: The bytes in a frame. It is 0 if too few subcarriers have power.
        is_reliable: Whether the preamble is long enough.
    """

    def __init__(
        self,
        waveform: Waveform,
        rate: Fraction,
        power: np.ndarray,
        sounded: np.ndarray,
        reported: np.ndarray | None = None,
    ) -> None:
        self.rate, self._sounded, used = rate, sounded, power > 0
        snr, share = float(from_db(threshold_db(rate))), float(used.mean())
        # In a Rayleigh channel, shaping lifts the data's SNR over the preamble's by at most this.
        lift = 1 + power[sounded].std() / power[sounded].mean()
        energy = snr * used.sum() / lift
        if reported is not None:
            energy = max(energy, _FADE * len(power) * reported[sounded].mean())
        training, self.is_reliable = _training(waveform, sounded, energy)
        self._layout = layout = layout_for(waveform, training)

        rows_per_byte = 8 * max(_BIT_SNR / snr, _CELLS_PER_BIT) / (share * layout.free_per_row)
        lengths = [n for n in layout.header_lengths if n >= HEADER_BYTES * rows_per_byte]
        self._map = pack_map(used)
        # The shorter a block, the more it needs for each bit.
        self._map_rows = math.ceil((len(self._map) + 4) * rows_per_byte) if self._map else 0
        self._header_rows = min(lengths, default=max(layout.header_lengths, default=0))
        first = self._header_rows + self._map_rows
        fits = lengths and first < layout.shape[0] and self._map_rows <= MOST_MAP_SYMBOLS
        if not fits or used.sum() < MIN_USABLE:
            self._map, self._map_rows, first = b"", 0, layout.shape[0]
        self._cells = layout.data_cells(waveform.scheme, first, used)
        self.capacity = BlockCode.at_rate(rate, 2 * self._cells.size).capacity

    def symbols(self, contents: Contents, data: bytes) -> tuple[np.ndarray, np.ndarray]:
        """The preamble, with mean power 1, and the rest, which the allocation is to shape."""
        share = self._sounded.mean()
        header = Header(
            **vars(contents),
            numerator=self.rate.numerator,
            denominator=self.rate.denominator,
            sounded=math.ceil(share * MOST_SOUNDED),
            map_size=len(self._map),
            map_symbols=self._map_rows,
        )
        return (
            self._layout.preamble * (self._sounded / share**0.5).astype(np.float32),
            self._layout.grid(header, self._header_rows, self._map, self._cells, data),
        )


class Planner(planner.Planner[Plan]):
    def __init__(self, waveform: Waveform, code_rate: float | str) -> None:
        super().__init__(waveform, code_rate, offered_rates(waveform))

    def _choose(
        self, power: np.ndarray, sounded: np.ndarray, report: LinkReport | None
    ) -> tuple[Fraction, Callable[[Fraction], Plan]]:
        waveform, rates, snr = self._waveform, self._rates, report.snr if report else None
        best = choose_rate(waveform, 1, rates, report, power) if report else rates[-1]
        return best, lambda rate: Plan(waveform, rate, power, sounded, snr)


def _training(waveform: Waveform, sounded: np.ndarray, energy: float) -> tuple[int, bool]:
    """The least that serves, and whether any does. `energy` is a symbol's, over the noise."""
    if is_found_alone(waveform, sounded, energy):
        return 0, True
    lengths = training_lengths(waveform)
    enough = [n for n in lengths if is_reliable(waveform, n, energy / waveform.fft_len)]
    return min(enough, default=max(lengths, default=0)), bool(enough)


@lru_cache(maxsize=16)
def offered_rates(waveform: Waveform) -> tuple[Fraction, ...]:
    """From the highest down. Small frames lack the lowest."""
    flat = np.ones(waveform.active_subcarriers)
    plans = (Plan(waveform, rate, flat, flat > 0) for rate in CODE_RATES)
    rates = [p.rate for p in plans if p.capacity and (p.is_reliable or p.rate >= _ALWAYS_OFFERED)]
    if not rates:
        raise ValueError(
            f"{waveform.symbols_per_frame} symbols of {waveform.active_subcarriers} subcarriers "
            "leave no room for data with a code_rate: give the frame more of either"
        )
    return tuple(rates)
