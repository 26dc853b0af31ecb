"""Soft decisions on QPSK, scaled to the bytes that each decoder takes."""

from dataclasses import dataclass

import numpy as np

from ..mapping import half_amplitude

# VOLK's Viterbi kernels add metrics in 8 bits. They lose least when a bit at the code's threshold
# lies about this far from 128: much less drowns in their rounding, and much more saturates.
SOFT_LEVEL = 48
_THRESHOLD_SNR = 2.7
_SUREST_LEVEL = 80
# An LDPC soft bit counts in at most this many nats. Finer steps serve where no cell says much.
LARGEST_STEP = 1 / 8


def to_bytes(values: np.ndarray) -> np.ndarray:
    """Real soft bits around 0, as the decoders take them."""
    return np.clip(values + 128, 0, 255).astype(np.uint8)


def soft_weights(gains: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """What turns `gains`·symbol + noise into Viterbi's soft bits less 128: a capped LLR."""
    power = np.maximum(np.abs(gains) ** 2, np.float32(1e-20))
    level = np.minimum(power * (SOFT_LEVEL / _THRESHOLD_SNR / noise), _SUREST_LEVEL)
    return (np.conj(gains) * (level / power / -half_amplitude())).astype(np.complex64, copy=False)


@dataclass(frozen=True)
class SoftBits:
    """For LDPC: pairs of bytes, I and Q. The log-likelihood ratio of a 1 is (byte − 127.5)·step."""

    pairs: np.ndarray
    step: float

    @classmethod
    def of(cls, matched: np.ndarray, snr: float) -> "SoftBits":
        """From conj(gain)·cell / noise. No cell's SNR is above `snr`."""
        step = llr_step(snr)
        values = matched.ravel().view(np.float32) * np.float32(-(8**0.5) / step)
        return cls(to_bytes(values).view(np.uint16), step)


def llr_step(snr: float) -> float:
    """Four standard deviations of the surest bits then fit."""
    return min((2 * snr + 8 * snr**0.5) / 127 + 1e-9, LARGEST_STEP)
