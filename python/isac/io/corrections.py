"""The file beside a recording that holds its `isac_correction` tags.

They can change with every frame, and would swamp the metadata. Each record is the sample from which
it holds, as a little-endian int64, and then one cf32_le for each active subcarrier.
"""

from bisect import bisect_right

import numpy as np

from .region import Region

_SAMPLE, _FACTOR = np.dtype("<i8"), np.dtype("<c8")


def correction_record(sample: int, factors: np.ndarray) -> bytes:
    return np.array(sample, _SAMPLE).tobytes() + factors.astype(_FACTOR).tobytes()


class Corrections:
    """The whole records of such a file.

    Attributes:
        starts: The sample from which each holds, ascending.
    """

    def __init__(self, region: Region, subcarriers: int) -> None:
        self._region, self._subcarriers = region, subcarriers
        self._size = _SAMPLE.itemsize + subcarriers * _FACTOR.itemsize
        positions = range(0, region.size - self._size + 1, self._size)
        self.starts = [int(region.read(position, _SAMPLE, 1)[0]) for position in positions]
        if self.starts != sorted(self.starts) or min(self.starts, default=0) < 0:
            raise ValueError(f"{region.name} is damaged, or belongs to another recording")

    def at(self, sample: int) -> np.ndarray | None:
        """The factors that hold at a sample; None before the first."""
        record = bisect_right(self.starts, sample) - 1
        if record < 0:
            return None
        position = record * self._size + _SAMPLE.itemsize
        factors = self._region.read(position, _FACTOR, self._subcarriers).astype(np.complex64)
        if not np.isfinite(factors).all():
            raise ValueError(f"{self._region.name} is damaged: record {record} is not finite")
        return factors
