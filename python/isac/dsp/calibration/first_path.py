"""The earliest path of a signal that has no frames, by least-squares deconvolution."""

import numpy as np
from scipy import fft, linalg

from ..correlation import cross_correlation
from ..delay import subcarrier_phasors
from ..phy.waveform import Waveform
from .loop import FAINTEST_LEAKAGE, ChannelEstimate, strongest

# The response is fitted this far, since a prefix would show a later echo a symbol too early.
_MAX_TAPS = 2048
_LEAST_TAPS = 64
# The spectrum counts as empty where it has less than this share of its mean power.
_EMPTY = 1e-3


def first_path(sent: np.ndarray, heard: np.ndarray) -> float:
    """The earliest path's delay in samples, given arrays in which the strongest has a delay of 0.

    It is found up to 230 samples earlier, or fewer if the arrays are short.
    """
    taps = min(_MAX_TAPS, len(sent) // 4)
    if taps < _LEAST_TAPS:
        return 0.0
    early, own = taps // 8, cross_correlation(sent, sent)[:taps].astype(complex)
    lags = cross_correlation(sent, np.pad(heard, (early, 0)))[:taps]
    # The same fit to one path at 0 tells how much of each frequency it can recover.
    ideal = np.r_[own[early:0:-1].conj(), own[: taps - early]]
    own[0] *= 1 + _EMPTY
    responses = linalg.solve_toeplitz(own, np.stack([lags, ideal], axis=1), check_finite=False)
    gains, trust = fft.fftshift(fft.fft(np.roll(responses.T, -early, axis=1)), axes=1)
    if not (filled := np.flatnonzero(trust.real > 0.9)).size:
        return 0.0
    band = slice(filled[0], filled[-1] + 1)
    grid = Waveform(fft_len=taps, active_subcarriers=len(gains[band]), cp_len=0)
    middle = taps // 2 - early
    centred = gains[band] * subcarrier_phasors(grid, -middle)
    channel = ChannelEstimate(grid, middle, centred, trust[band].real)
    # The outermost taps also take up what lies beyond them.
    paths = [p for p in channel.paths(early_range=FAINTEST_LEAKAGE) if p.delay > -0.9 * early]
    if not paths:
        return 0.0
    main = strongest(paths)
    first = next(path for path in paths if not channel.is_ripple(path, main))
    return 0.0 if first is main else first.delay
