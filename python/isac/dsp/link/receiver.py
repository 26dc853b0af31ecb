"""Samples in, packets out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..phy.waveform import Waveform
from ..units import to_db
from .acquisition import Acquisition
from .channel.estimation import Sounding
from .channel.report import Reporter
from .fec import convolutional
from .formats.v3.layout import bursts_in_superframe, layout_for
from .formats.v3.stream import Heard, SuperframeStream
from .frame import Equalised
from .frame_reader import PreambleFrameReader
from .header import Contents, checked_version
from .packets import Packet, Unpacker
from .preamble_search import Arrival
from .status import LinkStatus, RateMeter, ReceivedFrame, Reception

_SHOWN_SYMBOLS = 400
# While one kind of frame is being found, the other is not sought. That is settled for pieces of
# this length, and a preamble holds for this many periods.
_PIECE_LEN, _PATIENCE = 2**19, 4
# With this share of its codewords lost, a superframe counts as a whole failure.
_GRAVE_LOSS = 0.1


class LinkReceiver:
    """Finds and reads the frames in a stream, alike however it is cut into pieces.

    Args:
        waveform: The transmitter's waveform. Each frame's header tells its version and rate, and
            whether it is OFDM or OTFS.
        decoder: For frames of version 1, a Viterbi decoder in place of the built-in one.
        version: None reads all. 3 keeps up with a fast stream: it seeks no preambles, and rests
            from a search that finds nothing, so it may miss a signal's first superframe. 1 or 2
            seeks only preambles.
        reverse: In version 3, read the end that answers, and not the one that leads.

    Attributes:
        status: The link's status after the latest frame.
    """

    def __init__(
        self,
        waveform: Waveform,
        decoder: convolutional.Decoder | None = None,
        *,
        version: int | None = None,
        reverse: bool = False,
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self.status = LinkStatus()
        self._reader: PreambleFrameReader | None = None
        self._superframes: SuperframeStream | None = None
        version, refusals = checked_version(version, reverse), []
        try:
            if version in (None, 3):
                layout = layout_for(waveform, bool(reverse))
                self._superframes = SuperframeStream(layout, may_rest=version == 3)
        except ValueError as refusal:
            refusals.append(refusal)
        try:
            if version != 3:
                self._reader = PreambleFrameReader(waveform, decoder)
        except ValueError as refusal:
            refusals.append(refusal)
        if not (self._superframes or self._reader):  # no version that is wanted fits the waveform
            raise refusals[0]
        self._acquisition: Acquisition | None = None
        self._position = self._origin = self._preambles_until = 0
        self._unpacker, self._reporter, self._meter = Unpacker(), Reporter(), RateMeter()

    @property
    def refusal(self) -> str | None:
        """Why intact frames were passed over, if any were."""
        readers = self._reader, self._superframes and self._superframes.reader
        return next((reader.refusal for reader in readers if reader and reader.refusal), None)

    def receive(self, samples: ArrayLike) -> list[ReceivedFrame]:
        """The frames that the next piece of the stream completes.

        None needs a sample after it, except that version 3 takes two frames to lock.
        """
        if np.size(samples) == 0:
            return []
        samples = checks.samples("samples", samples)
        if samples.ndim != 1:
            raise ValueError(f"samples must be one stream, not of shape {samples.shape}")
        frames = []
        for at in range(0, len(samples), _PIECE_LEN):
            piece = samples[at : at + _PIECE_LEN]
            frames += self._read_frames(piece)
            self._position += len(piece)
            if self._superframes and self._position < self._preambles_until:
                self._superframes.skip(len(piece))
            elif self._superframes:
                frames += map(self._from_superframe, self._superframes.push(piece))
        return frames

    def flush(self) -> list[ReceivedFrame]:
        """Gets what it can from a frame that the end of the stream cut short."""
        frames = self._read_frames(np.zeros(self.waveform.frame_len, np.complex64))
        self._position += self.waveform.frame_len
        if self._superframes:
            frames += map(self._from_superframe, self._superframes.flush())
            self._superframes.skip(self.waveform.frame_len)
        return frames

    def _read_frames(self, samples: np.ndarray) -> list[ReceivedFrame]:
        if not (reader := self._reader) or (self._superframes and self._superframes.is_locked):
            self._acquisition = None
            return []
        if self._acquisition is None:
            self._acquisition, self._origin = Acquisition(self.waveform), self._position
        found = (
            self._from_frame(reader, arrival._replace(start=self._origin + arrival.start), x)
            for arrival, x in self._acquisition.push(samples)
        )
        if frames := [frame for frame in found if frame]:
            end = self._position + len(samples)
            self._preambles_until = end + _PATIENCE * self.waveform.period_len
        return frames

    def _from_frame(
        self, reader: PreambleFrameReader, arrival: Arrival, x: np.ndarray
    ) -> ReceivedFrame | None:
        reading = reader.best_reading(arrival, x, self._unpacker)
        arrival, frame, packets, unpacker, is_cleaned = reading
        header, body = frame.header, frame.body
        if not (header or arrival.is_certain):
            return None
        waveform, self._unpacker = self.waveform, unpacker
        offset, clock_offset = arrival.offset, math.nan
        if body and body.steady:
            per_radian = waveform.fft_len / waveform.symbol_len / (2 * math.pi)
            offset += body.steady.phase_step * per_radian
            clock_offset = body.steady.drift * per_radian
        offset *= -1 if arrival.is_mirrored else 1
        received = self._counted(
            arrival.start,
            header,
            packets,
            frame.sounding,
            body,
            failure=float(bool(frame.failures or not header)) if frame.data or not header else None,
            version=1 + reader.expects_version_2 if header else self.status.version,
            carrier_offset_hz=offset * waveform.subcarrier_spacing,
            clock_offset_ppm=1e6 * clock_offset,
            mirrored=arrival.is_mirrored,
            code_rate=frame.code_rate,
            bits_per_symbol=2.0 if header else math.nan,
        )
        return replace(received, _reception=Reception(arrival, is_cleaned, frame))

    def _from_superframe(self, heard: Heard) -> ReceivedFrame:
        header, sounding, share, body, parts, beam_report, bits, _ = heard.superframe
        failed = parts.count(None)
        failure = min(failed / len(parts) / _GRAVE_LOSS, 1) if parts else None if header else 1
        received = self._counted(
            heard.start,
            header,
            self._unpacker.read_parts(header, parts) if header else [],
            sounding,
            body,
            failure=failure if share > 1 - _GRAVE_LOSS else None,  # no margin would have helped
            version=3,
            carrier_offset_hz=heard.offset * self.waveform.subcarrier_spacing,
            clock_offset_ppm=1e6 * heard.clock_offset,
            mirrored=heard.reception.is_mirrored,
            code_rate=float(header.code_rate) if header else math.nan,
            bits_per_symbol=bits,
            codewords=self.status.codewords + len(parts),
            codeword_failures=self.status.codeword_failures + failed,
        )
        return replace(received, _reception=heard.reception, _beam_report=beam_report)

    def _counted(
        self,
        start: int,
        header: Contents | None,
        packets: list[Packet],
        sounding: Sounding,
        body: Equalised | None,
        failure: float | None,
        **measured: Any,
    ) -> ReceivedFrame:
        """Brings the status up to date, with the fields that the format has `measured`."""
        status, unpacker = self.status, self._unpacker
        number, size = header.frame if header else None, sum(len(p.payload) for p in packets)
        bursts = bursts_in_superframe(self.waveform) if measured["version"] == 3 else 1
        self.status = replace(
            status,
            snr_db=float(to_db(sounding.signal / sounding.noise)),
            evm_db=float(to_db(body.error if body else math.nan)),
            frames=status.frames + 1,
            header_failures=status.header_failures + (header is None),
            frames_missing=unpacker.frames_missing,
            packets=status.packets + len(packets),
            payload_bytes=status.payload_bytes + size,
            crc_failures=unpacker.crc_failures,
            packets_missing=unpacker.packets_missing,
            throughput_bps=self._meter.add(number, size, bursts / self.waveform.frame_rate),
            **measured,
        )
        return ReceivedFrame(
            start=start,
            number=number,
            packets=packets,
            channel=sounding.gains / sounding.noise**0.5,
            symbols=body.symbols[:_SHOWN_SYMBOLS] if body else np.zeros(0, np.complex64),
            soft_bits=body.soft if body else np.zeros(0, np.uint8),
            status=self.status,
            report=self._reporter.report(sounding, failure),
        )
