"""The tag `isac_beam`, on the first sample of a frame.

Its value is a tuple of three integers: the transmit beam, the receive beam, and the burst's number
in the schedule. That counts bursts and not periods, so it stays right when a radio skips some.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import pmt

from .base import Block

BEAM_KEY = pmt.intern("isac_beam")


class BeamTag(NamedTuple):
    tx: int
    rx: int
    burst: int

    @classmethod
    def of(cls, value: Any) -> "BeamTag":
        try:
            return cls(*(pmt.to_long(pmt.tuple_ref(value, index)) for index in range(3)))
        except (ValueError, RuntimeError, IndexError):
            raise ValueError(
                f"an {BEAM_KEY} tag must be a tuple of tx, rx and the burst's number, not {value}"
            ) from None

    def to_value(self) -> Any:
        return pmt.make_tuple(*map(pmt.from_long, self))


def beams_at(block: Block, starts: Collection[int], length: int) -> dict[int, BeamTag]:
    """Those of the frames that start at these positions, among the next items of input 0."""
    tags = dict(block.input_tags(0, BEAM_KEY, length))
    if any(start not in tags for start in starts):
        raise ValueError(
            f"beams is set, but a frame has no {BEAM_KEY} tag: put a Beam Scheduler behind the "
            "transmitter"
        )
    return {start: BeamTag.of(tags[start]) for start in starts}
