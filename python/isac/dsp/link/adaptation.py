"""Rate adaptation: the code rate for a report. It follows a new allocation from its first frame."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..bounds import spectral_efficiency
from ..phy.waveform import Waveform
from ..units import from_db
from .channel.report import LinkReport
from .fec.bit_information import as_qpsk
from .fec.rates import MOTHER_RATE, threshold_db

# About this share of a frame's cells hold data.
_DATA_SHARE = 0.8
# An effective SNR is found from about so many cells, and up to so many copies of a bit.
_SAMPLED_CELLS, _MOST_COPIES = 2048, 4
# Beyond the last of these, every rate decodes.
_SNRS_DB = np.arange(-30, 10.1, 0.5)
_MARGINS_DB = np.arange(80, -31, -1.0)


def choose_rate(
    waveform: Waveform,
    bursts: int,
    rates: Sequence[Fraction],
    report: LinkReport,
    power: np.ndarray,
    loading: np.ndarray | None = None,
) -> Fraction:
    """The highest of `rates`, which descend, whose coded bits get enough mutual information.

    The codewords spread over `bursts` of the waveform's frames. Each subcarrier's symbols have the
    bits of `loading`, or else are QPSK.
    """
    snr = (report.snr * power)[power > 0] * from_db(-report.margin_db)
    snr = _of_symbols(waveform.scheme, snr)
    if loading is not None:
        snr = as_qpsk(snr, loading[power > 0])
    copies = np.arange(1, np.ceil(MOTHER_RATE / rates[-1]) + 1)
    information = _information(snr, len(copies))
    bits = 2 * _DATA_SHARE * len(snr) * waveform.symbols_per_frame * bursts

    def is_decodable(rate: Fraction) -> bool:
        repeats = max(MOTHER_RATE / rate, 1)
        needed = spectral_efficiency(repeats * from_db(threshold_db(rate, rate * bits)), "qpsk")
        return bool(np.interp(repeats, copies, information) >= needed)

    return rates[bisect_left(rates, True, hi=len(rates) - 1, key=is_decodable)]


def effective_snr(scheme: str, snr: np.ndarray) -> float:
    """The steady SNR that allows the same code rate as these [slot, subcarrier] do together."""
    slots, count = snr.shape
    stride = max(snr.size // _SAMPLED_CELLS, 1)
    columns = (np.arange(slots)[:, None] % stride + np.arange(0, count, stride)) % count
    sample = np.take_along_axis(snr, columns, axis=1).ravel()
    information = _information(_of_symbols(scheme, sample), _MOST_COPIES)
    least = from_db(threshold_db(Fraction(MOTHER_RATE)))
    needed = spectral_efficiency(least, "qpsk")
    if information[0] < needed:
        return float(least / np.interp(needed, information, np.arange(1, _MOST_COPIES + 1)))
    steady = spectral_efficiency(from_db(_SNRS_DB), "qpsk")
    return float(from_db(np.interp(information[0], steady, _SNRS_DB)))


def margin_for_db(scheme: str, snr: np.ndarray, effective: float) -> float:
    """How far the subcarriers' SNRs must fall to carry no more than one `effective` SNR does."""
    shifted = _of_symbols(scheme, np.outer(from_db(-_MARGINS_DB), snr))
    information = spectral_efficiency(shifted, "qpsk").mean(axis=1)
    return float(np.interp(spectral_efficiency(effective, "qpsk"), information, _MARGINS_DB))


def _of_symbols(scheme: str, snr: np.ndarray) -> np.ndarray:
    """From that of the cells along the last axis. In OTFS all have the MMSE equaliser's SINR."""
    if scheme != "otfs":
        return snr
    signal, error = (np.sum(x / (1 + snr), axis=-1, keepdims=True) for x in (snr, 1))
    return np.broadcast_to(signal / error, snr.shape)


def _information(snr: np.ndarray, copies: int) -> np.ndarray:
    """With each number of copies. A bit adds up the SNRs that its copies happen to meet."""
    drawn = np.random.default_rng(0).permuted(np.tile(snr, (copies, 1)), axis=1)
    return spectral_efficiency(drawn.cumsum(axis=0), "qpsk").mean(axis=1)
