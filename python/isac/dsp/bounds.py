"""What theory allows: ranging bounds, and the spectral efficiency of sensing and of data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bindings.allocation import rates
from . import checks
from .information import rate_table
from .phy.alphabet import Constellation, as_constellation
from .phy.constellations import BITS_PER_SYMBOL
from .phy.precoder import Precoder, spreading
from .units import SPEED_OF_LIGHT, range_from_delay

RATES = ("gaussian", "qpsk")


def rms_bandwidth(frequencies: ArrayLike, power: ArrayLike | None = None) -> float:
    """The spread of a spectrum about its centroid, in the unit of `frequencies`. None is flat."""
    frequencies = np.asarray(frequencies, np.float64)
    if frequencies.ndim != 1 or not frequencies.size or not np.isfinite(frequencies).all():
        raise ValueError("frequencies must be a vector of finite numbers")
    shares = checks.power(power, frequencies.size) / frequencies.size
    centre = np.sum(shares * frequencies)
    return float(np.sqrt(np.sum(shares * (frequencies - centre) ** 2)))


def ranging_bound(
    rms_bandwidth: ArrayLike,
    snr: ArrayLike,
    *,
    carrier: ArrayLike = 0.0,
    wave_speed: float = SPEED_OF_LIGHT,
) -> Any:
    """The Cramér-Rao bound on the standard deviation of a range, in metres. Arrays broadcast.

    The delay's variance is at least 1 / (8π²·(β² + carrier²)·snr).

    Args:
        rms_bandwidth: β in Hz, about the spectrum's centroid.
        snr: The echo's energy over the noise density, E/N₀, linear.
        carrier: Leave it at 0 for a radar, which does not know the phase of a reflection. The
            centroid's RF frequency gives the bound for a known phase, the paper's Theorem 1.
        wave_speed: In m/s.
    """
    beta = np.hypot(
        _not_negative("rms_bandwidth", rms_bandwidth), _not_negative("carrier", carrier)
    )
    with np.errstate(divide="ignore"):
        delay_s = 1 / (2 * np.pi * beta * np.sqrt(2 * _not_negative("snr", snr)))
    return range_from_delay(delay_s, checks.positive("wave_speed", wave_speed))


def sensing_efficiency(bandwidth: ArrayLike, snr: ArrayLike, *, carrier: ArrayLike = 0.0) -> Any:
    """The spectral efficiency of ranging, √I / W, in 1/(m·Hz), of a flat band of width W.

    I is the Fisher information on the range. `snr` and `carrier` are those of `ranging_bound`;
    the paper's figure presumes a known phase, and so needs the carrier.
    """
    bandwidth = _not_negative("bandwidth", bandwidth)
    return 1 / (ranging_bound(bandwidth / np.sqrt(12), snr, carrier=carrier) * bandwidth)


def spectral_efficiency(
    snr: ArrayLike, rate: str | Constellation = "gaussian", *, precoder: Precoder | None = None
) -> Any:
    """The mutual information in bit/s/Hz at each linear SNR, in Gaussian noise.

    Args:
        rate: "gaussian" signalling, a constellation's name such as "16qam", or a `Constellation`.
            Its first use takes a second for 64 points whose I and Q depend on each other, and that
            time grows with the square of their number.
        precoder: The last axis of `snr` then runs over its subcarriers. The result is that of each
            data symbol after a linear MMSE equaliser, with what is left of the others as noise.
    """
    snr = _not_negative("snr", snr)
    if precoder is not None:
        shares = np.abs(spreading(precoder, "snr", snr.shape[-1] if snr.ndim else 1)) ** 2
        snr = np.minimum(snr, 1e100)
        snr = (snr / (1 + snr)) @ shares / (1 / (1 + snr) @ shares)
    if not isinstance(rate, str):
        rate = as_constellation(rate)
    elif checks.choice("rate", rate, ["gaussian", *BITS_PER_SYMBOL]) == "gaussian":
        return np.log1p(snr) / np.log(2)
    bits = rates(snr.ravel(), rate_table(rate)).reshape(snr.shape) / np.log(2)
    return np.minimum(bits, np.log2(len(as_constellation(rate).points)))


def _not_negative(name: str, value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or (array < 0).any():
        raise ValueError(f"{name} must be real and not negative; a ratio is linear, not in dB")
    return array.astype(np.float64, copy=False)
