"""Binary samples in any SigMF datatype, read piece by piece."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .region import PIECE_BYTES, Region

MAX_CHANNELS = 2**16

# What GNU Radio, UHD and SoapySDR call the same things.
_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
}
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")


@dataclass(frozen=True)
class Datatype:
    """How a sample is stored: as one `component`, or as two if it is complex."""

    component: np.dtype
    is_complex: bool

    @classmethod
    def named(cls, name: str) -> "Datatype | None":
        """The datatype of a name such as ci16_be, if it is one. Without an ending it is _le."""
        match = _DATATYPE.fullmatch(_ALIASES.get(name.lower(), name.lower()))
        if not match:
            return None
        order = ">" if match[3] == "b" else "<"
        return cls(np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"), match[1] == "c")

    def __str__(self) -> str:
        ending = "_be" if self.component.str[0] == ">" else ""
        bits = 8 * self.component.itemsize
        return f"{'c' if self.is_complex else 'r'}{self.component.kind}{bits}{ending}"

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return self.component.itemsize * (2 if self.is_complex else 1)

    def decode(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Turns components [sample, 1 or 2] into complex64. An integer's full scale becomes 1."""
        parts = out.view(np.float32).reshape(-1, 2)
        if not self.is_complex:
            parts[:, 1] = 0
            parts = parts[:, :1]
        if self.component.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                parts[:] = stored
            return
        full_scale = 2 ** (8 * self.component.itemsize - 1)
        # The midpoint goes before the rounding to float32, which would wipe out a weak u32 signal.
        parts[:] = stored.astype(np.int64) - full_scale if self.component.kind == "u" else stored
        parts *= 1 / full_scale


class BinarySamples:
    """Interleaved channels of samples in a region.

    Args:
        region: Where they lie.
        datatype: How they are stored.
        channels: How many channels take turns.
        headers: The (sample, byte count) of each header, which lies before that sample; ascending.
        trailing_bytes: Bytes at the end that are no samples.

    Attributes:
        length: Whole samples in each channel.
        datatype: How they are stored.
        spare_bytes: What is left over after them.
    """

    def __init__(
        self,
        region: Region,
        datatype: Datatype,
        channels: int = 1,
        headers: Sequence[tuple[int, int]] = (),
        trailing_bytes: int = 0,
    ) -> None:
        self.channels = channels
        self._region, self.datatype = region, datatype
        self._stride = datatype.size * channels
        self._starts, self._skipped = [0], [0]
        for start, size in headers:
            if start * self._stride + self._skipped[-1] >= region.size - trailing_bytes:
                break
            self._starts.append(start)
            self._skipped.append(self._skipped[-1] + size)
        size = max(region.size - self._skipped[-1] - trailing_bytes, 0)
        self.length, self.spare_bytes = divmod(size, self._stride)

    def retyped(self, datatype: Datatype) -> "BinarySamples":
        """All of the region, as if it held another datatype."""
        return BinarySamples(self._region, datatype, self.channels)

    def check_whole(self) -> None:
        """Raises a ValueError if the last sample is cut short."""
        if self.spare_bytes:
            raise ValueError(
                f"{self._region.name} is truncated, or in another format: it ends "
                f"{self.spare_bytes} bytes into a sample of {self._stride} bytes"
            )

    def read_into(self, start: int, channel: int, out: np.ndarray) -> None:
        while len(out):
            segment = bisect_right(self._starts, start)
            end = self._starts[segment] if segment < len(self._starts) else self.length
            count = min(len(out), end - start, max(PIECE_BYTES // self._stride, 1))
            self._read_piece(
                start * self._stride + self._skipped[segment - 1], channel, out[:count]
            )
            start, out = start + count, out[count:]

    def _read_piece(self, position: int, channel: int, out: np.ndarray) -> None:
        component = self.datatype.component
        if self.channels == 1 and self.datatype == Datatype(np.dtype(np.float32), True):
            self._region.read_into(position, out)
            return
        stored = self._region.read(position, np.uint8, len(out) * self._stride).view(component)
        self.datatype.decode(stored.reshape(len(out), self.channels, -1)[:, channel], out)
