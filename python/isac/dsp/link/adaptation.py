"""Rate adaptation: the code rate for a report. It follows a new allocation from its first frame."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..bounds import spectral_efficiency
from ..phy.waveform import Waveform
from ..units import from_db
from .channel.report import LinkReport
from .fec.rates import MOTHER_RATE, threshold_db

# About this share of a frame's cells hold data.
_DATA_SHARE = 0.8


def choose_rate(
    waveform: Waveform,
    bursts: int,
    rates: Sequence[Fraction],
    report: LinkReport,
    power: np.ndarray,
) -> Fraction:
    """The highest of `rates`, which descend, whose coded bits get enough mutual information.

    The codewords spread over `bursts` of the waveform's frames.
    """
    snr = (report.snr * power)[power > 0] * from_db(-report.margin_db)
    if waveform.scheme == "otfs":  # every symbol then has the SINR of the MMSE equaliser
        snr = np.full_like(snr, np.sum(snr / (1 + snr)) / np.sum(1 / (1 + snr)))
    # A repeated bit adds up the SNRs of the subcarriers that its copies happen to meet.
    copies = np.arange(1, np.ceil(MOTHER_RATE / rates[-1]) + 1)
    drawn = np.random.default_rng(0).permuted(np.tile(snr, (len(copies), 1)), axis=1)
    information = spectral_efficiency(drawn.cumsum(axis=0), "qpsk").mean(axis=1)
    bits = 2 * _DATA_SHARE * len(snr) * waveform.symbols_per_frame * bursts

    def is_decodable(rate: Fraction) -> bool:
        repeats = max(MOTHER_RATE / rate, 1)
        needed = spectral_efficiency(repeats * from_db(threshold_db(rate, rate * bits)), "qpsk")
        return bool(np.interp(repeats, copies, information) >= needed)

    return rates[bisect_left(rates, True, hi=len(rates) - 1, key=is_decodable)]
