"""What a receiver tells of each frame, and of the link so far."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .channel.report import BeamReport, LinkReport
from .frame import Decoded
from .header import FRAME_NUMBERS
from .packets import Packet
from .preamble_search import Arrival

_WINDOW_S = 1.0


@dataclass(frozen=True, kw_only=True)
class LinkStatus:
    """How a link is doing. The measurements are of the latest frame, and NaN if it gave none.

    In version 3, a frame is a whole superframe here.

    Attributes:
        snr_db: The mean SNR of an active subcarrier at flat power.
        evm_db: The equalised symbols' distance from the nearest point, over the signal.
        carrier_offset_hz: How far the signal lies above the receiver's centre frequency.
        clock_offset_ppm: How much faster the transmitter's sample clock runs. NaN in fast fading.
        mirrored: Whether the spectrum arrives inverted, as when I and Q are swapped.
        code_rate: The data bits for each coded bit.
        frames: Frames found.
        header_failures: Those among them whose header could not be read.
        frames_missing: Frames that were sent, by their numbers, but not found or not read.
        packets: Packets delivered.
        payload_bytes: The bytes in them.
        crc_failures: Packets that arrived damaged.
        packets_missing: Packets that were sent, by their numbers, but not delivered for any reason.
        version: That of the frame format; 0 before the first header.
        throughput_bps: The payload delivered in the last second of signal, by the frames' numbers.
        codewords: In version 3, those that held packets.
        codeword_failures: Those among them that could not be decoded.
        bits_per_symbol: The coded bits in a data symbol, as a mean over the subcarriers.
    """

    snr_db: float = math.nan
    evm_db: float = math.nan
    carrier_offset_hz: float = math.nan
    clock_offset_ppm: float = math.nan
    mirrored: bool = False
    code_rate: float = math.nan
    frames: int = 0
    header_failures: int = 0
    frames_missing: int = 0
    packets: int = 0
    payload_bytes: int = 0
    crc_failures: int = 0
    packets_missing: int = 0
    version: int = 0
    throughput_bps: float = 0.0
    codewords: int = 0
    codeword_failures: int = 0
    bits_per_symbol: float = math.nan


class Reception(NamedTuple):
    """How a frame was found and read, for the bistatic radar.

    Attributes:
        is_cleaned: Whether interference was taken out of its samples.
    """

    arrival: Arrival
    is_cleaned: bool
    decoded: Decoded


class BurstReception(NamedTuple):
    """The same for a superframe. The arrays have an entry for each burst that was heard.

    Attributes:
        starts, places, powers: In the stream, in the superframe, and of their samples.
        offset: As an Arrival's.
        rebuild: Gives all bursts as they were sent, [burst, symbol, subcarrier].
    """

    starts: np.ndarray
    places: np.ndarray
    powers: np.ndarray
    offset: float
    is_mirrored: bool
    rebuild: Callable[[], np.ndarray] | None


@dataclass(frozen=True, kw_only=True)
class ReceivedFrame:
    """What one frame gave, or in version 3 one superframe.

    Attributes:
        start: Its first sample in the stream, by the strongest path, or in version 3 by the paths'
            mean delay.
        number: Its number modulo 65,536, or None if the header could not be read.
        packets: The (sequence, payload) of each packet that ends in it and passes the CRC.
        channel: Each active subcarrier's gain without the transmitter's shaping, scaled so that
            |gain|² is its SNR at flat power, and with that path, or that mean, at delay 0.
        symbols: A few hundred equalised data symbols.
        soft_bits: The decoder's input; from 128 up is a 1. Version 1 gives [row, column, I or Q],
            flattened, and later ones the cells with data alone.
        report: For `LinkTransmitter.adapt` and the allocator.
        status: The link's status after this frame.
    """

    start: int
    number: int | None
    packets: list[Packet]
    channel: np.ndarray
    symbols: np.ndarray
    soft_bits: np.ndarray
    status: LinkStatus
    report: LinkReport | None = None
    _reception: Reception | BurstReception | None = field(default=None, repr=False)
    _beam_report: BeamReport | None = field(default=None, repr=False)


class RateMeter:
    """The throughput of the last second. Frames' numbers tell the time, as gaps may be left out."""

    def __init__(self) -> None:
        self._number, self._time_s = -1, 0.0
        self._marks = deque([(0.0, 0)])  # times, and the bytes delivered by then

    def add(self, number: int | None, size: int, period_s: float) -> float:
        """Takes a frame, whose number may be unknown, and returns bits a second."""
        steps = 1 if number is None or self._number < 0 else (number - self._number) % FRAME_NUMBERS
        self._number = (self._number + 1 if self._number >= 0 else -1) if number is None else number
        self._time_s += period_s * (steps if 0 < steps < FRAME_NUMBERS // 2 else 1)
        marks = self._marks
        marks.append((self._time_s, marks[-1][1] + size))
        while marks[1][0] <= self._time_s - _WINDOW_S:
            marks.popleft()
        return 8 * (marks[-1][1] - marks[0][1]) / (self._time_s - marks[0][0])
