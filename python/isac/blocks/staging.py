"""Room of a block's own, for a frame that GNU Radio's buffers cannot hold in one piece."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Ports = Sequence[np.ndarray]


class Gathered:
    """Items that were taken from all inputs in step, with their tags.

    Attributes:
        count: How many there are.
        tags: The (port, tag) of their tags.
    """

    def __init__(self) -> None:
        self.count = 0
        self.tags: list[tuple[int, Any]] = []
        self._arrays: list[np.ndarray] = []

    def items(self) -> Ports:
        return [array[: self.count] for array in self._arrays]

    def fill(self, inputs: Ports, total: int) -> int:
        """Takes from the inputs until it has `total` items. Returns how many it took."""
        if not self._arrays or len(self._arrays[0]) < total:
            before = self.items()
            self._arrays = [np.empty((total, *x.shape[1:]), x.dtype) for x in inputs]
            for array, items in zip(self._arrays, before, strict=False):
                array[: self.count] = items
        taken = max(min(total - self.count, *map(len, inputs)), 0)
        for array, x in zip(self._arrays, inputs, strict=True):
            array[self.count : self.count + taken] = x[:taken]
        self.count += taken
        return taken

    def drop(self, count: int, position: int) -> None:
        """Forgets the first `count` items, after which the stream stands at `position`."""
        for array in self._arrays:
            array[: self.count - count] = array[count : self.count]
        self.count -= count
        self.tags = [(port, tag) for port, tag in self.tags if tag.offset >= position]


def send(unsent: Ports, outputs: Ports) -> tuple[int, Ports]:
    """Writes as many of each output's items as fit. Returns their number, and any that are left."""
    count = min(len(unsent[0]), len(outputs[0]))
    for y, items in zip(outputs, unsent, strict=True):
        y[:count] = items[:count]
    return count, [items[count:] for items in unsent if len(items) > count]
