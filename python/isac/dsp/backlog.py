"""The recent past of a stream that comes in pieces."""

from collections import deque

import numpy as np


class Backlog:
    """The received samples [antenna, sample] still needed, by their place in the stream."""

    def __init__(self) -> None:
        self.start = self.end = 0
        self._pieces: deque[tuple[int, np.ndarray]] = deque()

    def add(self, samples: np.ndarray) -> None:
        self._pieces.append((self.end, samples))
        self.end += samples.shape[1]

    def read(self, first: int, count: int) -> np.ndarray:
        """With zeros for what has not come, or is forgotten."""
        out = np.zeros((len(self._pieces[-1][1]), count), np.complex64)
        for at, samples in self._pieces:
            if at >= first + count:
                break
            part = samples[:, max(first - at, 0) : first + count - at]
            out[:, max(at - first, 0) :][:, : part.shape[1]] = part
        return out

    def forget(self, before: int) -> None:
        self.start = max(self.start, before)
        while len(self._pieces) > 1 and self._pieces[1][0] <= before:
            self._pieces.popleft()
