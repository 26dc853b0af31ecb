"""A frame's samples in, its grid out."""

import numpy as np

from ...bindings.link import mean_and_power
from ..delay import rotation
from ..kernels import OffsetDemodulator
from ..phy.waveform import Waveform
from .channel.estimation import mean_power
from .interference import cleaned
from .preamble_search import Arrival

# A sample this many times the preamble's amplitude is a fault, and is blanked.
_SPIKE = 100


class FrameDemodulator:
    """`amplitude` is what the last grid was divided by."""

    def __init__(self, waveform: Waveform) -> None:
        active = waveform.active_subcarriers
        self.waveform, self._subcarriers = waveform, waveform.subcarriers
        self._kernel = OffsetDemodulator(waveform.fft_len, active, waveform.cp_len)
        self._grid = np.empty((waveform.symbols_per_frame, active), np.complex64)
        self.amplitude = 1.0

    def grid(self, x: np.ndarray, arrival: Arrival, clean: bool) -> np.ndarray:
        """[symbol, subcarrier], at about unit power and with the strongest path at delay 0.

        It is valid until the next. x begins a symbol before the first FFT window, and `clean` takes
        the interference out of it.
        """
        size, lead, amplitude = self.waveform.fft_len, self.waveform.symbol_len, arrival.amplitude
        if arrival.is_mirrored:
            x = x.conj()
        mean, power = mean_and_power(x[lead:])
        if not power - abs(mean) ** 2 < 4 * amplitude**2:
            x = np.where(np.abs(x) < _SPIKE * amplitude, x, np.complex64(0))
            mean, power = mean_and_power(x[lead:])
        # A receiver's DC offset is taken out, unless it is no more than the signal's own mean.
        constant = mean if abs(mean) ** 2 > 20 * power / (len(x) - lead) else 0
        if clean:
            x, constant = cleaned(self.waveform, x, constant, arrival.offset), 0
            amplitude = mean_power(x[lead:][: 2 * size]) ** 0.5 or amplitude
        self.amplitude = amplitude
        weights = rotation(self._subcarriers * (2 * np.pi * arrival.advance / size))
        weights /= amplitude * size**0.5
        self._kernel.demodulate(x[lead:], constant, arrival.offset / size, weights, self._grid)
        return self._grid
