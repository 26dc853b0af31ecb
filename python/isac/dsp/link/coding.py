"""The link's code, mapper and demapper on their own, for simulations at the level of symbols.

Bits are 0 or 1. A log-likelihood ratio (LLR) is ln(P(0) / P(1)). Both lie along the last axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.codes import Ldpc, demap
from .. import checks
from ..phy.constellations import BITS_PER_SYMBOL, map_bits
from .fec.soft_bits import LARGEST_STEP, to_bytes

_SHORTEST, _LONGEST, _LONGEST_AT_LOW_RATES = 24, 8448, 3840


class LdpcCode:
    """A block of the LDPC code of 5G NR (3GPP TS 38.212), with neither CRC nor interleaver.

    The base graph is that of clause 7.2.2, and rate matching starts at redundancy version 0.

    Args:
        message_len: From 24 to 8,448 bits, or to 3,840 at a rate of 1/4 or less.
        coded_len: Any greater number of bits. Below the base graph's lowest rate they repeat.
    """

    def __init__(self, message_len: int, coded_len: int) -> None:
        self.message_len = checks.integer("message_len", message_len, _SHORTEST, _LONGEST)
        self.coded_len = checks.integer("coded_len", coded_len, self.message_len + 1, 2**31)
        if _LONGEST_AT_LOW_RATES < self.message_len <= self.coded_len / 4:
            raise ValueError(
                f"message_len must be at most {_LONGEST_AT_LOW_RATES} at a rate of 1/4 or less, "
                f"not {message_len}"
            )
        self._kernel = Ldpc(self.message_len, self.coded_len)

    def __reduce__(self) -> tuple:
        return LdpcCode, (self.message_len, self.coded_len)

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """The codewords [..., coded_len] of messages [..., message_len]."""
        bits = _checked_bits(bits)
        coded = self._kernel.encode(_blocks("bits", bits, self.message_len))
        return coded.reshape(*bits.shape[:-1], self.coded_len)

    def decode(self, llrs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The messages of LLRs ln(P(0) / P(1)) [..., coded_len], and whether each is a codeword's.

        It is layered belief propagation in 8 bits, of up to 32 iterations. LLRs count up to ±16.
        """
        llrs = np.asarray(llrs)
        if llrs.dtype.kind not in "if" or np.isnan(llrs).any():
            raise ValueError("llrs must be real, signed numbers, and not NaN")
        soft = to_bytes(_blocks("llrs", llrs, self.coded_len) / -LARGEST_STEP)
        bits, is_decoded = self._kernel.decode(soft, LARGEST_STEP)
        return bits.reshape(*llrs.shape[:-1], self.message_len), is_decoded.reshape(llrs.shape[:-1])


def map_symbols(bits: ArrayLike, constellation: str) -> np.ndarray:
    """The symbols that successive bits label, as in `dsp.constellation_points`."""
    bits, width = _checked_bits(bits), _bits_in(constellation)
    if bits.shape[-1] % width:
        raise ValueError(f"bits must be whole symbols of {width}, not {bits.shape[-1]}")
    symbols = map_bits(np.packbits(bits), constellation, bits.size // width)
    return symbols.reshape(*bits.shape[:-1], bits.shape[-1] // width)


def demap_symbols(symbols: ArrayLike, constellation: str, snr: ArrayLike) -> np.ndarray:
    """The max-log LLRs ln(P(0) / P(1)) of the bits that `map_symbols` took.

    Args:
        symbols: As received, and divided by the channel's gain.
        constellation: "qpsk", "16qam", "64qam" or "256qam".
        snr: Linear: |gain|² over the noise power. One for all symbols, or any that broadcast.
    """
    symbols, width, snr = (
        checks.samples("symbols", symbols),
        _bits_in(constellation),
        np.asarray(snr),
    )
    if not np.isfinite(symbols).all():
        raise ValueError("symbols must be finite: give one that is unknown as 0, with an snr of 0")
    if snr.dtype.kind not in "iuf" or not ((snr >= 0) & (snr < 1e30)).all():
        raise ValueError("snr must be real, finite and not negative: it is linear, not in dB")
    try:
        snrs = np.broadcast_to(snr, symbols.shape).astype(np.float32, order="C")
    except ValueError:
        raise ValueError(
            f"snr must fit symbols of shape {symbols.shape}, not {snr.shape}"
        ) from None
    by_symbol = demap(symbols, snrs, width // 2).transpose(1, 2, 0)
    return by_symbol.reshape(*symbols.shape[:-1], symbols.shape[-1] * width)


def _bits_in(constellation: str) -> int:
    return BITS_PER_SYMBOL[checks.choice("constellation", constellation, BITS_PER_SYMBOL)]


def _checked_bits(bits: ArrayLike) -> np.ndarray:
    bits = np.asarray(bits)
    if not bits.ndim or bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
        raise ValueError("bits must be an array of 0 and 1; np.unpackbits makes one from bytes")
    return bits.astype(np.uint8, copy=False)


def _blocks(name: str, values: np.ndarray, length: int) -> np.ndarray:
    if values.shape[-1:] != (length,):
        raise ValueError(f"{name} must have a last axis of {length}, not the shape {values.shape}")
    return values.reshape(-1, length)
