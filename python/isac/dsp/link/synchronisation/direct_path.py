"""Range 0 and phase 0: the direct path, held from frame to frame by the static channel.

Delays are in samples. The reference is the channel of a map's first frame.
"""

import math

import numpy as np

from ...calibration.loop import ChannelEstimate, Path, summit
from ...delay import subcarrier_phasors
from ...phy.waveform import Waveform
from ...windows import window_values
from .paths import FAINTEST, earliest_peak, resolve

# A channel is the reference's if they share this much of the weaker one. If its time of arrival
# does not vouch for it, they must share the second much of the stronger.
_EXPECTED, _UNEXPECTED = 0.5, 0.4
# In cells: a path this near to range 0 is still the direct one.
_SAME_PATH = 0.5
# Noise on the reference path's phase comes back on every other path, so none may be much stronger.
_LEAST_AMPLITUDE = 0.8
_OVERSAMPLING = 4


class DirectPath:
    """`steering` has its phasor at each antenna.

    Attributes:
        state: As in BistaticStatus.
        amplitude: At the first antenna, when the reference was last renewed.
        reference_path: It gives timing and phase: the direct one, unless another is stronger.
        phases: What each antenna's signal must have at the reference path, in radians.
    """

    def __init__(self, waveform: Waveform, steering: np.ndarray) -> None:
        self._waveform, self._steering = waveform, steering
        self._offsets = np.ones(len(steering), complex)
        self.phases = np.zeros(len(steering))
        self.reference_path = Path(0, 0)
        self.forget()

    def forget(self) -> None:
        self.reference: ChannelEstimate | None = None
        self.state, self.amplitude = "lost", math.nan

    def locate(self, gains: np.ndarray, expected: float | None) -> float | None:
        """The delay of range 0 in a channel at flat power; None if that is not the reference's."""
        if self.reference is None:
            peaks = earliest_peak(ChannelEstimate(self._waveform, 0, gains, (gains != 0) * 1.0))
            return peaks[0].delay if peaks else 0.0
        waveform, taper = self._waveform, np.sqrt(window_values("hann", len(gains)))
        gains, known = gains * self.reference.trust * taper, self.reference.gains * taper
        products = gains * known.conj()
        weaker, stronger = sorted(np.vdot(x, x).real for x in (gains, known * (gains != 0)))
        if expected is not None:
            peak = summit(waveform, products, expected)
            # A stream that has slipped by a sample or two still correlates, on the peak's flank.
            beside = (products @ subcarrier_phasors(waveform, d - peak.delay) for d in (-0.5, 0.5))
            if abs(peak.amplitude) > max(_EXPECTED * weaker, *map(abs, beside)):
                return peak.delay
        size = _OVERSAMPLING * waveform.fft_len
        highest = (np.abs(np.fft.ifft(products, size)).argmax() + size // 2) % size - size // 2
        peak = summit(waveform, products, int(highest) / _OVERSAMPLING)
        return peak.delay if abs(peak.amplitude) > _UNEXPECTED * stronger else None

    def renew(self, channels: list[ChannelEstimate], noise: float) -> float | None:
        """Takes each antenna's channel, with range 0 where it was located. Returns where that is.

        None if no path stands out. `noise` is the power that it has in each of the gains.
        """
        waveform, first = self._waveform, channels[0]
        if not (peaks := earliest_peak(first)):
            return None
        earliest, strongest = peaks
        reach = _SAME_PATH * waveform.fft_len / waveform.active_subcarriers
        least = math.sqrt(FAINTEST) * abs(strongest.amplitude)
        direct = resolve(channels, earliest.delay, least, noise)
        if direct is None or (self.reference is not None and direct.delay > reach):
            if self.reference is None:
                return None
            origin, self.state, self.amplitude = 0.0, "faded", math.nan
        else:
            origin, self.amplitude = direct.delay, float(abs(direct.amplitudes[0]))
            is_strongest = strongest is earliest and direct.is_strongest
            self.state = "strongest" if is_strongest else "weaker"
            self._offsets = direct.amplitudes * self._steering.conj()

        is_strong = abs(earliest.amplitude) > _LEAST_AMPLITUDE * abs(strongest.amplitude)
        window = window_values("hann", len(first.trust))
        weighted = np.array([each.gains for each in channels]) * (window / (window @ first.trust))
        path = summit(waveform, weighted[0], (earliest if is_strong else strongest).delay)
        heard = np.sum(weighted * subcarrier_phasors(waveform, -path.delay), axis=1)
        self.phases = np.angle(heard * self._offsets.conj())
        self.phases -= self.phases[0]
        self.reference_path = Path(path.delay - origin, abs(path.amplitude))
        gains = first.gains * subcarrier_phasors(waveform, -origin)
        self.reference = ChannelEstimate(waveform, 0, gains, first.trust)
        return origin
