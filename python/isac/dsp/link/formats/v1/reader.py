"""A frame's grid in, its header and data out."""

from functools import partial

import numpy as np

from ...channel.estimation import sound_preamble
from ...fec.convolutional import RATE, Decoder
from ...frame import Decoded, Rebuilt
from .bodies import body_for
from .body import FrameBody
from .head import Head, Header


def read_frame(head: Head, grid: np.ndarray, decoder: Decoder) -> Decoded | None:
    """None if it has no intact header of this version."""
    if not (header := head.read(grid[: head.symbols], decoder)):
        return None
    sounding = sound_preamble(grid, head.sync)
    if not (body := body_for(head.waveform, header.scheme, head.body_symbols, header.usable)):
        return Decoded(header, sounding)
    result = body.equalise(grid[head.symbols :], sounding)
    data = body.decode(result.soft, header.size, header.frame, decoder)
    rebuild = partial(_rebuilt, head, header, body, data, result.soft)
    return Decoded(header, sounding, result, data, code_rate=RATE, rebuild=rebuild)


def _rebuilt(head: Head, header: Header, body: FrameBody, data: bytes, soft: np.ndarray) -> Rebuilt:
    return body.rebuilt(head.grid(header), data, header.frame, soft)
