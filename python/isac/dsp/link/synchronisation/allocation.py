"""The allocation that a frame was sent with, which no header tells.

The preamble has flat power, so the body's channel over the preamble's is the allocation. That is
exact enough to weight the subcarriers. But any difference between the frames of one map would
modulate the direct path, so within a map the estimate is held for as long as the allocation is.

Shaping changes a channel's magnitude alone. A mover changes magnitude and phase alike, and since it
arrives after the direct path, its part of the one is the Hilbert transform of the other.
"""

import numpy as np
from scipy import fft

from ...quantile import quantile
from ..channel.estimation import smoothed

# A change counts where one delay holds this many times its noise, and what a mover would give it.
_OVER_NOISE, _OVER_MOVERS = 20, 4
# A subcarrier with less of the mean power than this is too deep in a fade to tell a change.
_FADED = 0.01
# With this share, its phase counts half.
_WEAK = 0.05


class AllocationEstimate:
    """Measured on one frame, and followed from there.

    Args:
        head: The channel by the preamble, or None for a body whose allocation is divided out,
        head_noise: and the power of its noise.
        body: The channel by the body, with the allocation in it; 0 where nothing was sent.

    Attributes:
        amplitudes: The root of each subcarrier's power.
        is_flat: Whether the preamble has the same.
    """

    def __init__(self, head: np.ndarray | None, head_noise: float, body: np.ndarray) -> None:
        is_used = body != 0
        self.amplitudes, self.is_flat = is_used.astype(float), bool(is_used.all())
        if head is not None and self._has_changed(head, body):
            self._estimate(smoothed(head.astype(np.complex64), head_noise), body)
        self.amplitudes /= np.sqrt(np.mean(self.amplitudes**2))

    def follow(self, channel: np.ndarray, body: np.ndarray) -> bool:
        """Takes a later body, and the channel at flat power. Returns whether it has changed."""
        if has_changed := self._has_changed(channel, body):
            self._estimate(channel, body)
        return has_changed

    def _has_changed(self, channel: np.ndarray, body: np.ndarray) -> bool:
        expected = channel * self.amplitudes
        gain = np.vdot(expected, body) / np.vdot(expected, expected)
        changes = (body / gain - expected) * np.exp(-1j * np.angle(channel))
        in_magnitude, in_phase = np.abs(fft.rfft([changes.real, changes.imag])[:, 1:]) ** 2
        noise = quantile(in_phase) / np.log(2)
        is_broad = quantile(in_magnitude) > _OVER_MOVERS * noise
        in_phase = np.convolve(in_phase, np.ones(3), "same")
        return bool(
            is_broad or np.any(in_magnitude > _OVER_NOISE * noise + _OVER_MOVERS * in_phase)
        )

    def _estimate(self, channel: np.ndarray, body: np.ndarray) -> None:
        products, powers = body * channel.conj(), np.abs(channel) ** 2
        least = _FADED * powers.mean()
        heard = np.abs(body) ** 2
        trust = heard / (heard + _WEAK * heard.mean())
        phases = np.angle(products * products.sum().conjugate()) * trust
        movers = fft.irfft(-1j * fft.rfft(phases, 2 * len(phases)))[: len(phases)]  # Hilbert's
        ratios = np.abs(products) * np.exp(-movers) / np.maximum(powers, least)
        ratios = np.where(powers > least, ratios, self.amplitudes * (body != 0))
        self.amplitudes, self.is_flat = ratios, False
