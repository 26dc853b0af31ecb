"""What the link knows of each frame on the air, whatever its version."""

from collections.abc import Iterator
from typing import NamedTuple

from ...phy.modem import prefix_len
from ...phy.waveform import Waveform
from ..channel.estimation import Sounding
from ..frame import Rebuilt
from ..header import FRAME_NUMBERS
from ..preamble_search import Arrival
from ..status import BurstReception, ReceivedFrame

# A frame of which less was decoded is left out.
_LEAST_KNOWN = 0.5


class Known(NamedTuple):
    """A frame, or a burst of a superframe. That has no head, and its power is in `sent`.

    Attributes:
        is_cleaned: Whether interference was taken out of its samples.
        sounding: By its head.
    """

    number: int
    arrival: Arrival
    sent: Rebuilt
    is_cleaned: bool = False
    sounding: Sounding | None = None


def known_frames(waveform: Waveform, received: ReceivedFrame) -> Iterator[Known | None]:
    """None stands for one that was not read well enough."""
    reception, number = received._reception, received.number or 0
    if not isinstance(reception, BurstReception):
        sent = reception and reception.decoded.rebuild and reception.decoded.rebuild()
        if reception and sent and sent.known >= _LEAST_KNOWN:
            arrival, is_cleaned, decoded = reception
            yield Known(number, arrival, sent, is_cleaned, decoded.sounding)
        else:
            yield None
        return
    if not reception.rebuild:
        yield from [None] * len(reception.starts)
        return
    bursts, advance = reception.rebuild(), prefix_len(waveform) // 2
    for start, place, power in zip(*(each.tolist() for each in reception[:3]), strict=True):
        arrival = Arrival(
            *(start, advance, reception.offset, power**0.5),
            match=1,
            has_interference=False,
            is_likely=True,
            is_mirrored=reception.is_mirrored,
        )
        sent = Rebuilt(bursts[place, :0], bursts[place], 1)
        yield Known((number * len(bursts) + place) % FRAME_NUMBERS, arrival, sent)
