"""Reporting on the radio."""

from collections.abc import Mapping

import numpy as np

from ..blocks.base import Block
from ..blocks.messages import to_message

# The largest I or Q of the sc16 wire format is 1, and narrower converters stop just short of it.
FULL_SCALE = 0.999


class Health:
    """A block's message output `health`."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._published = ""
        block.announce("health", is_pdu=False)

    def publish(self, health: Mapping[str, float]) -> None:
        """Publishes the counters and levels if any has changed."""
        if not self._block.is_heard("health"):
            return
        if (text := repr(health)) != self._published:  # as text, NaN equals NaN
            self._published = text
            self._block.publish("health", to_message(health))


def link_advice(sample_rate: float, channels: int = 1) -> str:
    """What to check when most frames are lost to overflows."""
    return (
        f"receiving takes {32 * channels * sample_rate / 1e9:.3g} Gbit/s, even for a short "
        "capture. An X410's RJ45 port carries 0.3, and each 10 GbE lane (addr, second_addr) 9.8. "
        "Check the link, its MTU and net.core.rmem_max, or lower the sample rate"
    )


def peak(samples: np.ndarray) -> float:
    """The largest magnitude of any I or Q."""
    parts = samples.view(np.float32)
    return float(max(parts.max(), -parts.min()))
