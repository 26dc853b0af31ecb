"""A frame of any format: the least that carries data, and what reading it gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..phy.waveform import Waveform
from .channel.estimation import Sounding
from .channel.tracking import SteadyChannel
from .header import Contents
from .preamble import MIN_SUBCARRIERS

# On fewer subcarriers than this, a frame carries no data.
MIN_USABLE = 16
# The most equalised symbols that a frame's error is measured on.
SAMPLED_CELLS = 2048
_MIN_PREFIX = 4


def require_room(waveform: Waveform, symbols: int, reason: str) -> None:
    """Refuses a waveform too small for a link, whose format needs that many symbols."""
    for name, least, why in (
        ("active_subcarriers", MIN_SUBCARRIERS, "to be told from noise"),
        ("cp_len", _MIN_PREFIX, "to absorb timing errors"),
        ("symbols_per_frame", symbols, reason),
    ):
        if (value := getattr(waveform, name)) < least:
            raise ValueError(f"a link needs {name} of at least {least}, {why}, not {value}")


@dataclass(frozen=True)
class Equalised:
    """A received body.

    Attributes:
        soft: The soft bits [row, column, I or Q], flattened.
        symbols: A sample of the equalised data symbols.
        error: The power of their distance from the nearest point, over that of the signal.
        steady: The channel, unless it faded within the frame.
    """

    soft: np.ndarray
    symbols: np.ndarray
    error: float
    steady: SteadyChannel | None


class Rebuilt(NamedTuple):
    """A frame as it was sent, but for the allocation, which no header tells.

    Attributes:
        head: The first symbols [symbol, subcarrier], which have flat power.
        body: The others. What did not decode is 0, and so are subcarriers known to be silent.
        known: The share of the data that did decode.
    """

    head: np.ndarray
    body: np.ndarray
    known: float


class Decoded(NamedTuple):
    """A frame of any version, as far as it could be read.

    Attributes:
        failures: The blocks that are known to be wrong.
        rebuild: Encodes it again.
    """

    header: Contents | None
    sounding: Sounding
    body: Equalised | None = None
    data: bytes = b""
    failures: int = 0
    code_rate: float = math.nan
    rebuild: Callable[[], Rebuilt] | None = None
