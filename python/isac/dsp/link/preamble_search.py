"""Finding preambles, with their timing and carrier offset."""

from typing import NamedTuple

import numpy as np

from ..kernels import Acquirer, RepeatFinder
from ..phy.waveform import Waveform
from .preamble import preamble

# A preamble's match, scaled so that in noise it exceeds m with probability exp(−m) at each offset.
WORTH_TRYING = 9
BEYOND_DOUBT = 26
CARRIER_REACH = 1 / 8  # the largest offset that the Acquirer finds, over the sample rate


class Arrival(NamedTuple):
    """A likely frame. Positions count samples from the start of the stream.

    Attributes:
        start: Where it begins, by the strongest path.
        advance: How far before the end of that path's prefix the FFT windows open.
        offset: The carrier offset in subcarriers, once any mirroring is undone.
        amplitude: The RMS of the preamble.
        match: How well it fits the known symbol.
        has_interference: Whether a spur or a neighbour may lie on it.
        is_likely: Whether the match leaves no reason to look further.
        is_mirrored: Whether its spectrum is inverted.
        is_excised: Whether it was found with the interference taken out.
        training: The training symbols that it was found by, if any.
    """

    start: int
    advance: int
    offset: float
    amplitude: float
    match: float
    has_interference: bool
    is_likely: bool
    is_mirrored: bool
    is_excised: bool = False
    training: int = 0

    @property
    def is_certain(self) -> bool:
        """Whether noise could not have made it."""
        return self.match > BEYOND_DOUBT

    @property
    def is_clean(self) -> bool:
        return self.is_likely and not self.has_interference


def repeat_finder(period: int, length: int) -> RepeatFinder:
    return RepeatFinder(period, length, _least_correlation(length))


def is_found_alone(waveform: Waveform, sounded: np.ndarray, energy: float) -> bool:
    """Whether the two symbols suffice, if each has that energy over the noise on those subcarriers.

    The repeat must show, and then the steps in phase between neighbours.
    """
    length = waveform.fft_len + 2 * waveform.cp_len
    correlation = energy / (energy + waveform.fft_len)
    steps = np.count_nonzero(sounded[1:] & sounded[:-1]) * energy / (energy + sounded.sum() / 2)
    return bool(
        correlation > _least_correlation(length) + 3 / length**0.5
        and steps**2 / len(sounded) > 2 * BEYOND_DOUBT
    )


def _least_correlation(length: int) -> float:
    return max(0.3, (12 / length) ** 0.5)


class PreambleSearch:
    """Looks for a repeat, and then for the known symbol in it.

    Attributes:
        history: The samples that it needs before the first position that it judges.
        lookahead: Those that it needs after the last.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._size, prefix, sync = waveform.fft_len, waveform.cp_len, preamble(waveform)[0]
        self._repeats = repeat_finder(self._size, self._size + 2 * prefix)
        self._acquirer = Acquirer(self._size, prefix, sync, WORTH_TRYING)
        self.history = self._repeats.history
        self.lookahead = 3 * self._size + 4 * prefix + self._size // 4
        self._good_match = min(BEYOND_DOUBT, len(sync) / 2)

    def find(self, x: np.ndarray, position: int) -> tuple[list[Arrival], int]:
        """The arrivals, and how many positions were judged. x[history] lies at `position`."""
        starts, judged = self._repeats.find(x)
        found = (self._acquire(x[self.history + s - self._size :], position + s) for s in starts)
        return [arrival for arrival in found if arrival], judged

    def _acquire(self, x: np.ndarray, near: int) -> Arrival | None:
        """Checks for a preamble that begins within a symbol of `near`, which is x[fft_len]."""
        x, arrival = x[: self._acquirer.span], None
        for is_mirrored in False, True:
            least = 1.5 * arrival.match if arrival else 0
            found = self._acquirer.acquire(x.conj() if is_mirrored else x)
            if found and found[4] > least:
                arrival = Arrival(
                    near + found[0], *found[1:], found[4] > self._good_match, is_mirrored
                )
            if arrival and arrival.is_likely:
                break
        return arrival
