"""Finding a cell by its PSS and SSS, at any time and frequency of a recording."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from . import sequences
from .numerology import Numerology
from .sequences import SSB_SHAPE, SYNC, SYNC_LEN
from .timing import finite, mixed_down

# A symbol has this many windows, so that one of them holds most of it.
_WINDOWS, _BATCH, _CANDIDATES = 3, 64, 8
# Noise matches one of the SSS as well as this with a chance of e^−22.
_SIGNIFICANCE = 22
# The PSS's channel is averaged over this many subcarriers.
_SMOOTHING = 9


class Cell(NamedTuple):
    """One SS/PBCH block of a cell.

    Attributes:
        ssb_index: That of its DM-RS, from 0 to 7.
        body: The first sample after its first prefix.
        frequency: Of its middle, in subcarriers, with the receiver's frequency error.
        power: Of its SSS.
    """

    cell_id: int
    ssb_index: int
    body: int
    frequency: float
    power: float


def find_cell(samples: np.ndarray, own: Numerology) -> Cell | None:
    """The strongest block, if there is any."""
    if own.fft_len < SSB_SHAPE[1] or len(samples) < SSB_SHAPE[0] * own.fft_len:
        return None
    samples = finite(samples)
    samples -= samples.mean()
    cells = (_confirmed(samples, own, *each) for each in _pss_candidates(samples, own.fft_len))
    return max(filter(None, cells), key=lambda cell: cell.power, default=None)


def _pss_candidates(samples: np.ndarray, fft_len: int) -> list[tuple[int, int, float]]:
    """Their sectors, bodies and frequencies, the last in steps of half a subcarrier.

    The products of neighbouring subcarriers are correlated. Those depend little on the channel,
    and their common phase tells how far the window lies off the symbol.
    """
    pss, hop, found = sequences.pss(), fft_len // _WINDOWS, []
    templates = np.zeros((3, 1, 2 * fft_len), np.complex64)
    templates[:, 0, : 2 * (SYNC_LEN - 1) : 2] = pss[:, 1:] * pss[:, :-1]
    filters, windows = fft.fft(templates).conj(), sliding_window_view(samples, fft_len)[::hop]
    for first in range(0, len(windows), _BATCH):
        spectra = fft.fft(windows[first : first + _BATCH], 2 * fft_len)
        spectra /= np.maximum(np.abs(spectra), np.finfo(np.float32).tiny)
        matches = fft.ifft(fft.fft(np.roll(spectra, -2, axis=1) * spectra.conj()) * filters)
        levels = np.abs(matches)
        for sector, window in np.ndindex(levels.shape[:2]):
            at = int(levels[sector, window].argmax())
            found.append((matches[sector, window, at], sector, (first + window) * hop, at / 2))
    found.sort(key=lambda each: -abs(each[0]))
    to_middle = SSB_SHAPE[1] // 2 - SYNC.start + fft_len / 2
    return [
        (
            sector,
            start - round(np.angle(match) / (2 * np.pi) * fft_len),
            (lowest + to_middle) % fft_len - fft_len / 2,
        )
        for match, sector, start, lowest in found[:_CANDIDATES]
    ]


def _confirmed(
    samples: np.ndarray, own: Numerology, sector: int, body: int, frequency: float
) -> Cell | None:
    bodies = own.cp_len + (own.fft_len + own.cp_len) * np.arange(SSB_SHAPE[0])

    def cut() -> np.ndarray:
        """With zeros where the recording has ended."""
        places = body - own.cp_len + np.arange(bodies[-1] + own.fft_len)
        return samples.take(places, mode="clip") * ((places >= 0) & (places < len(samples)))

    def block() -> np.ndarray:
        return own.spectra(mixed_down(cut(), frequency, own), bodies, SSB_SHAPE[1])

    pss = sequences.pss()[sector]
    late = int(np.abs(fft.ifft(block()[0, SYNC] * pss, own.fft_len)).argmax())
    body += (late + own.fft_len // 2) % own.fft_len - own.fft_len // 2
    prefixes = (bodies[:, None] - 1 - np.arange(own.cp_len)).ravel()
    turn = np.angle(np.vdot(cut()[prefixes], cut()[prefixes + own.fft_len])) / (2 * np.pi)
    frequency += (turn - frequency + 0.5) % 1 - 0.5

    cells = block()
    channel = uniform_filter1d(cells[0, SYNC] * pss, _SMOOTHING)
    weighted = cells[2, SYNC].astype(complex) * channel.conj()
    matches = np.abs(sequences.sss()[sector::3] @ weighted) ** 2
    if not matches.max() > _SIGNIFICANCE * np.sum(np.abs(weighted) ** 2):
        return None
    cell_id, pbch = 3 * int(matches.argmax()) + sector, cells * sequences.pbch_cells()
    fits = [np.sum(pbch * sequences.ssb_pilots(cell_id, k).conj(), axis=1) for k in range(8)]
    index = int(np.linalg.norm(fits, axis=1).argmax())
    return Cell(cell_id, index, body, float(frequency), float(np.sqrt(matches.max())))
