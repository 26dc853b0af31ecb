"""Samples in, packets out."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..phy.waveform import Waveform
from ..units import to_db
from .acquisition import Acquisition
from .channel.estimation import sound_preamble
from .channel.report import LinkReport, Reporter
from .demodulation import FrameDemodulator
from .fec import convolutional
from .formats.v1 import reader as v1
from .formats.v1.head import Head
from .formats.v2 import reader as v2
from .frame import Decoded
from .header import NewerFormatError
from .packets import Packet, Unpacker
from .preamble_search import Arrival

_SHOWN_SYMBOLS = 400
# A frame that fails above this SNR is read again, with any interference taken out.
_AMPLE_SNR = 4


@dataclass(frozen=True, kw_only=True)
class LinkStatus:
    """How a link is doing. The measurements are of the latest frame, and NaN if it gave none.

    Attributes:
        snr_db: The mean SNR of an active subcarrier at flat power.
        evm_db: The equalised symbols' distance from the nearest QPSK point, over the signal.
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


class Reception(NamedTuple):
    """How a frame was found and read, for the bistatic radar.

    Attributes:
        is_cleaned: Whether interference was taken out of its samples.
    """

    arrival: Arrival
    is_cleaned: bool
    decoded: Decoded


@dataclass(frozen=True, kw_only=True)
class ReceivedFrame:
    """What one frame gave.

    Attributes:
        start: Its first sample in the stream, by the strongest path.
        number: Its number modulo 65,536, or None if the header could not be read.
        packets: The (sequence, payload) of each packet that ends in it and passes the CRC.
        channel: Each active subcarrier's gain without the transmitter's shaping, scaled so that
            |gain|² is its SNR at flat power, and with the strongest path at delay 0.
        symbols: A few hundred equalised data symbols.
        soft_bits: The decoder's input; from 128 up is a 1. Version 1 gives [row, column, I or Q],
            flattened, and version 2 the cells with data alone.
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
    _reception: Reception | None = field(default=None, repr=False)


class _Reading(NamedTuple):
    """One attempt at a frame, and the state in which it leaves the packets."""

    arrival: Arrival
    frame: Decoded
    packets: list[Packet]
    unpacker: Unpacker
    is_cleaned: bool

    def merit(self) -> tuple[bool, int, int]:
        return self.frame.header is not None, len(self.packets), -self.unpacker.crc_failures


class LinkReceiver:
    """Finds and reads the frames in a stream, alike however it is cut into pieces.

    Args:
        waveform: The transmitter's waveform. Each frame's header tells its version and rate, and
            whether it is OFDM or OTFS.
        decoder: For frames of version 1, a Viterbi decoder in place of the built-in one.

    Attributes:
        status: The link's status after the latest frame.
        refusal: Why intact frames were passed over, if any were.
    """

    def __init__(self, waveform: Waveform, decoder: convolutional.Decoder | None = None) -> None:
        self._head = Head(waveform)
        self.waveform = waveform
        self.status = LinkStatus()
        self.refusal: str | None = None
        self._decoder = decoder or convolutional.decode
        self._acquisition = Acquisition(waveform)
        self._demodulator = FrameDemodulator(waveform)
        self._unpacker, self._reporter = Unpacker(), Reporter()
        self._expects_version_2 = False

    def receive(self, samples: ArrayLike) -> list[ReceivedFrame]:
        """The frames that the next piece of the stream completes. None needs a sample after it."""
        if np.size(samples) == 0:
            return []
        samples = checks.samples("samples", samples)
        if samples.ndim != 1:
            raise ValueError(f"samples must be one stream, not of shape {samples.shape}")
        return [frame for found in self._acquisition.push(samples) if (frame := self._read(*found))]

    def flush(self) -> list[ReceivedFrame]:
        """Gets what it can from a frame that the end of the stream cut short."""
        return self.receive(np.zeros(self.waveform.frame_len, np.complex64))

    def _attempt(self, arrival: Arrival, x: np.ndarray, clean: bool) -> _Reading:
        grid = self._demodulator.grid(x, arrival, clean)
        try:
            frame = self._decode(grid, arrival)
        except NewerFormatError as refusal:
            self.refusal, frame = str(refusal), Decoded(None, sound_preamble(grid, self._head.sync))
        unpacker = self._unpacker.copy()
        packets = unpacker.read(frame.header, frame.data) if frame.header else []
        return _Reading(arrival, frame, packets, unpacker, clean)

    def _decode(self, grid: np.ndarray, arrival: Arrival) -> Decoded:
        """Tries the version of the last frame first."""
        frame = v2.read_frame(self.waveform, grid, arrival) if self._expects_version_2 else None
        is_read = frame and frame.header
        if not is_read and (older := v1.read_frame(self._head, grid, self._decoder)):
            self._expects_version_2 = False
            return older
        frame = frame or v2.read_frame(self.waveform, grid, arrival)
        self._expects_version_2 = frame.header is not None
        return frame

    def _best_reading(self, arrival: Arrival, x: np.ndarray) -> _Reading:
        clean = arrival.is_likely and arrival.has_interference
        best = self._attempt(arrival, x, clean)
        if self._is_whole(best) or not arrival.is_likely:
            return best
        is_weak = best.frame.sounding.signal < _AMPLE_SNR * best.frame.sounding.noise
        offsets = self._demodulator.better_offsets(x, arrival)
        others = [(arrival._replace(offset=offset), clean) for offset in offsets]
        for other, clean_other in others + [(arrival, not clean)] * (not is_weak):
            best = max(best, self._attempt(other, x, clean_other), key=_Reading.merit)
            if self._is_whole(best):
                break
        return best

    def _is_whole(self, reading: _Reading) -> bool:
        has_failures = reading.unpacker.crc_failures > self._unpacker.crc_failures
        return reading.frame.header is not None and not has_failures

    def _read(self, arrival: Arrival, x: np.ndarray) -> ReceivedFrame | None:
        arrival, frame, packets, unpacker, is_cleaned = self._best_reading(arrival, x)
        header, sounding, body = frame.header, frame.sounding, frame.body
        if not (header or arrival.is_certain):
            return None
        waveform, self._unpacker = self.waveform, unpacker
        offset, clock_offset, error = arrival.offset, math.nan, math.nan
        symbols, soft = np.zeros(0, np.complex64), np.zeros(0, np.uint8)
        if body:
            symbols, soft, error = body.symbols[:_SHOWN_SYMBOLS], body.soft, body.error
        if body and body.steady:
            per_radian = waveform.fft_len / waveform.symbol_len / (2 * math.pi)
            offset += body.steady.phase_step * per_radian
            clock_offset = body.steady.drift * per_radian
        offset *= -1 if arrival.is_mirrored else 1

        self.status = replace(
            self.status,
            snr_db=float(to_db(sounding.signal / sounding.noise)),
            evm_db=float(to_db(error)),
            carrier_offset_hz=offset * waveform.subcarrier_spacing,
            clock_offset_ppm=1e6 * clock_offset,
            mirrored=arrival.is_mirrored,
            code_rate=frame.code_rate,
            frames=self.status.frames + 1,
            header_failures=self.status.header_failures + (header is None),
            frames_missing=unpacker.frames_missing,
            packets=self.status.packets + len(packets),
            payload_bytes=self.status.payload_bytes + sum(len(p.payload) for p in packets),
            crc_failures=unpacker.crc_failures,
            packets_missing=unpacker.packets_missing,
        )
        has_failed = bool(frame.failures or not header) if frame.data or not header else None
        return ReceivedFrame(
            start=arrival.start,
            number=header.frame if header else None,
            packets=packets,
            channel=sounding.gains / sounding.noise**0.5,
            symbols=symbols,
            soft_bits=soft,
            status=self.status,
            report=self._reporter.report(sounding, has_failed),
            _reception=Reception(arrival, is_cleaned, frame),
        )
