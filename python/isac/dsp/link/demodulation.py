"""A frame's samples in, its grid out."""

import numpy as np

from ...bindings.link import mean_and_power
from ..kernels import OffsetDemodulator
from ..phy.waveform import Waveform
from .channel.estimation import mean_power
from .interference import cleaned
from .preamble_search import Arrival

# A sample this many times the preamble's amplitude is a fault, and is blanked.
_SPIKE = 100
# Prefixes must correlate this well to be believed. An offset of this many subcarriers leaves
# inter-carrier interference 25 dB down.
_LEAST_REPEAT, _HARMLESS_OFFSET = 0.3, 0.03


class FrameDemodulator:
    """`amplitude` is what the last grid was divided by."""

    def __init__(self, waveform: Waveform) -> None:
        active = waveform.active_subcarriers
        self.waveform = waveform
        self._kernel = OffsetDemodulator(waveform.fft_len, active, waveform.cp_len)
        self._grid = np.empty((waveform.symbols_per_frame, active), np.complex64)
        self.amplitude = 1.0

    def better_offsets(self, x: np.ndarray, arrival: Arrival) -> list[float]:
        """Carrier offsets by the whole frame's prefixes, if those contradict the preamble.

        In fast fading the preamble has the Doppler shift of one instant, which in a fade can be far
        from the mean. The prefixes tell the offset only up to whole subcarriers.
        """
        waveform = self.waveform
        first = waveform.symbol_len + arrival.advance - waveform.cp_len
        symbols = x[first:][: waveform.frame_len - waveform.symbol_len]
        symbols = symbols.reshape(-1, waveform.symbol_len)
        prefixes, ends = symbols[:, : waveform.cp_len], symbols[:, waveform.fft_len :]
        with np.errstate(all="ignore"):
            repeat = np.sum(prefixes.conj() * ends) / np.sum(np.abs(ends) ** 2)
        turns = np.angle(repeat) / (-2 * np.pi if arrival.is_mirrored else 2 * np.pi)
        error = float(turns - arrival.offset + 0.5) % 1 - 0.5
        if not (abs(repeat) > _LEAST_REPEAT and abs(error) > _HARMLESS_OFFSET):
            return []
        return [arrival.offset + e for e in (error, error - np.sign(error)) if abs(e) < 0.75]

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
        gain, advance = 1 / (amplitude * size**0.5), (arrival.advance, 0, 1)
        self._kernel.demodulate(
            x[lead:], constant, arrival.offset / size, gain, advance, self._grid
        )
        return self._grid
