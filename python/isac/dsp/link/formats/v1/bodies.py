"""Picks the body that a header describes."""

from functools import lru_cache

import numpy as np

from ....phy.waveform import Waveform
from ...frame import MIN_USABLE
from .body import FrameBody
from .ofdm_body import OfdmBody
from .otfs_body import OtfsBody


@lru_cache(maxsize=4)
def body_for(waveform: Waveform, scheme: str, symbols: int, usable: bytes) -> FrameBody | None:
    """The body for a map of usable subcarriers, or None if they are too few to carry data."""
    bits = np.unpackbits(np.frombuffer(usable, np.uint8), count=waveform.active_subcarriers)
    indices = np.flatnonzero(bits)
    if len(indices) < MIN_USABLE:
        return None
    return (OfdmBody if scheme == "ofdm" else OtfsBody)(waveform, symbols, indices)
