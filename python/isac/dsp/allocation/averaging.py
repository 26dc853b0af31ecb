"""The mean of a channel's noisy measurements."""

import numpy as np

# A channel has changed if its SNRs have moved by this share of their mean, which is 1 dB. A
# receiver's measurements of a steady channel differ by less.
_CHANGE = 0.26
_MOST_AVERAGED = 16


class ChannelAverage:
    """Starts afresh when the channel changes, so that it follows a change at once.

    A weak subcarrier is measured poorly. Allocating for each measurement would switch such
    subcarriers on and off at random, which makes the next measurement poorer still.
    """

    def __init__(self) -> None:
        self._snr, self._count = np.zeros(1), 0

    def add(self, snr: np.ndarray) -> np.ndarray:
        """The mean with this measurement."""
        if np.abs(snr - self._snr).sum() > _CHANGE * self._snr.sum():
            self._snr, self._count = snr, 1
        else:
            self._count = min(self._count + 1, _MOST_AVERAGED)
            self._snr = self._snr + (snr - self._snr) / self._count
        return self._snr
