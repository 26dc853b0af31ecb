"""Reading a frame that opens with a preamble, as those of versions 1 and 2 do."""

from typing import NamedTuple

import numpy as np

from ..phy.waveform import Waveform
from .channel.estimation import sound_preamble
from .demodulation import FrameDemodulator
from .fec import convolutional
from .formats.v1 import reader as v1
from .formats.v1.head import Head
from .formats.v2 import reader as v2
from .frame import Decoded
from .header import NewerFormatError
from .packets import Packet, Unpacker
from .preamble_search import Arrival

# A frame that fails above this SNR is read again, with any interference taken out.
_AMPLE_SNR = 4


class Reading(NamedTuple):
    """One attempt at a frame, and the state in which it leaves the packets."""

    arrival: Arrival
    frame: Decoded
    packets: list[Packet]
    unpacker: Unpacker
    is_cleaned: bool

    def merit(self) -> tuple[bool, int, int]:
        return self.frame.header is not None, len(self.packets), -self.unpacker.crc_failures

    def is_whole(self, before: Unpacker) -> bool:
        has_failures = self.unpacker.crc_failures > before.crc_failures
        return self.frame.header is not None and not has_failures


class PreambleFrameReader:
    """Tries both versions, and other ways to demodulate a frame that fails.

    Attributes:
        refusal: Why intact frames were passed over, if any were.
        expects_version_2: Whether the last frame had that.
    """

    def __init__(self, waveform: Waveform, decoder: convolutional.Decoder | None) -> None:
        self._head, self.waveform = Head(waveform), waveform
        self._decoder = decoder or convolutional.decode
        self._demodulator = FrameDemodulator(waveform)
        self.refusal: str | None = None
        self.expects_version_2 = False

    def _attempt(self, arrival: Arrival, x: np.ndarray, clean: bool, before: Unpacker) -> Reading:
        grid = self._demodulator.grid(x, arrival, clean)
        try:
            frame = self._decode(grid, arrival)
        except NewerFormatError as refusal:
            self.refusal, frame = str(refusal), Decoded(None, sound_preamble(grid, self._head.sync))
        unpacker = before.copy()
        packets = unpacker.read(frame.header, frame.data) if frame.header else []
        return Reading(arrival, frame, packets, unpacker, clean)

    def _decode(self, grid: np.ndarray, arrival: Arrival) -> Decoded:
        """Tries the version of the last frame first."""
        frame = v2.read_frame(self.waveform, grid, arrival) if self.expects_version_2 else None
        is_read = frame and frame.header
        if not is_read and (older := v1.read_frame(self._head, grid, self._decoder)):
            self.expects_version_2 = False
            return older
        frame = frame or v2.read_frame(self.waveform, grid, arrival)
        self.expects_version_2 = frame.header is not None
        return frame

    def best_reading(self, arrival: Arrival, x: np.ndarray, before: Unpacker) -> Reading:
        clean = arrival.is_likely and arrival.has_interference
        best = self._attempt(arrival, x, clean, before)
        if best.is_whole(before) or not arrival.is_likely:
            return best
        is_weak = best.frame.sounding.signal < _AMPLE_SNR * best.frame.sounding.noise
        offsets = self._demodulator.better_offsets(x, arrival)
        others = [(arrival._replace(offset=offset), clean) for offset in offsets]
        for other, clean_other in others + [(arrival, not clean)] * (not is_weak):
            best = max(best, self._attempt(other, x, clean_other, before), key=Reading.merit)
            if best.is_whole(before):
                break
        return best
