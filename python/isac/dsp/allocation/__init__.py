"""Sharing power among subcarriers, between data rate and ranging accuracy."""

from .allocator import DEFAULT_ALPHA, METHODS, allocate
from .arguments import DEFAULT_VARIANCE, checked_snr, subcarrier_mask
from .result import DEFAULT_ECHO_SNR_DB, Allocation

__all__ = [
    "DEFAULT_ALPHA",
    "DEFAULT_ECHO_SNR_DB",
    "DEFAULT_VARIANCE",
    "METHODS",
    "Allocation",
    "allocate",
    "checked_snr",
    "subcarrier_mask",
]
