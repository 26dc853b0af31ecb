"""The ARQ's packets as bytes: a header, and records."""

import struct
from typing import NamedTuple

import numpy as np

from ...units import from_db, to_db
from ..channel.report import BeamReport, LinkReport

VERSION = 1
# Identities, connections, packet numbers and offsets wrap here.
NUMBERS = 2**32
MAX_DATAGRAM_LEN = 2**16 - 1
TEST, SEGMENT, ACKNOWLEDGEMENT, COUNTS, REPORT, BEAM_REPORT = range(6)

HEADER = struct.Struct(">BII")  # version, connection, number
RECORD = struct.Struct(">BH")  # kind, length
OFFSET = struct.Struct(">I")
DATAGRAM_LEN = struct.Struct(">H")
_ACKNOWLEDGEMENT = struct.Struct(">III")
_COUNTS = struct.Struct(">fII")
_REPORT = struct.Struct(">eee")  # the margin, the highest SNR and the step, in dB
_BEAM_REPORT = struct.Struct(">He")  # the superframe, and the highest power in dB
_LEAST_LEN = {
    SEGMENT: OFFSET.size,
    ACKNOWLEDGEMENT: _ACKNOWLEDGEMENT.size,
    COUNTS: _COUNTS.size,
    REPORT: _REPORT.size + 1,
    BEAM_REPORT: _BEAM_REPORT.size + 1,
}
_MOST_LEVELS, _STEPS, _DEPTH_DB = 256, 255, 60.0
_BEAM_STEP_DB, _UNHEARD, _HIGHEST_DB = 0.25, 255, 380


class Acknowledgement(NamedTuple):
    """What an end has received.

    Attributes:
        identity: That end's.
        offset: The first byte of the stream that it lacks.
        newest: The number of the last packet that it received.
        bitmap: Bit k is set if it received packet `newest` − k. 0 if it has received none.
    """

    identity: int
    offset: int = 0
    newest: int = 0
    bitmap: int = 0

    def pack(self, most: int) -> bytes:
        """The oldest packets are left out, as far as it takes to fit `most` bytes."""
        fixed = _ACKNOWLEDGEMENT.pack(self.identity, self.offset % NUMBERS, self.newest % NUMBERS)
        bitmap = self.bitmap.to_bytes((self.bitmap.bit_length() + 7) // 8, "little")
        return fixed + bitmap[: max(most - len(fixed), 1)]

    @classmethod
    def unpack(cls, body: bytes) -> "Acknowledgement":
        identity, offset, newest = _ACKNOWLEDGEMENT.unpack_from(body)
        bitmap = int.from_bytes(body[_ACKNOWLEDGEMENT.size :], "little")
        return cls(identity, offset, newest, bitmap)


class Counts(NamedTuple):
    """What an end tells for the far end's status."""

    throughput_bps: float = 0.0
    datagrams_dropped: int = 0
    retransmissions: int = 0

    def pack(self) -> bytes:
        return _COUNTS.pack(self.throughput_bps, *(count % NUMBERS for count in self[1:]))

    @classmethod
    def unpack(cls, body: bytes) -> "Counts":
        return cls(*_COUNTS.unpack_from(body))


def pack_report(report: LinkReport, most: int) -> bytes:
    """A byte for each subcarrier, or for as many across the band as fit `most` bytes."""
    count = min(len(report.snr), _MOST_LEVELS, most - _REPORT.size)
    snr = np.maximum(report.snr, from_db(-_DEPTH_DB) * report.snr.max())
    levels_db = _resampled(to_db(snr), count)
    top_db = float(np.float16(levels_db.max()))
    step_db = float(np.float16(max(top_db - levels_db.min(), 1) / _STEPS))
    steps = np.rint((top_db - levels_db) / step_db).clip(0, _STEPS).astype(np.uint8)
    return _REPORT.pack(report.margin_db, top_db, step_db) + steps.tobytes()


def unpack_report(body: bytes, subcarriers: int) -> LinkReport:
    margin_db, top_db, step_db = _REPORT.unpack_from(body)
    steps = np.frombuffer(body, np.uint8, offset=_REPORT.size)
    return LinkReport(from_db(top_db - step_db * _resampled(steps, subcarriers)), margin_db)


def pack_beam_report(report: BeamReport) -> bytes:
    levels_db = to_db(np.maximum(report.powers, 1e-300))
    top_db = float(np.float16(levels_db.max()))
    steps = np.rint((top_db - levels_db) / _BEAM_STEP_DB).clip(0, _UNHEARD).astype(np.uint8)
    return _BEAM_REPORT.pack(report.frame, top_db) + steps.tobytes()


def unpack_beam_report(body: bytes) -> BeamReport:
    frame, top_db = _BEAM_REPORT.unpack_from(body)
    if not top_db < _HIGHEST_DB:
        raise ValueError(f"a beam report claims a power of {top_db} dB")
    steps = np.frombuffer(body, np.uint8, offset=_BEAM_REPORT.size)
    return BeamReport(frame, from_db(top_db - _BEAM_STEP_DB * steps) * (steps < _UNHEARD))


def _resampled(values: np.ndarray, count: int) -> np.ndarray:
    return np.interp(np.linspace(0, len(values) - 1, count), np.arange(len(values)), values)


def record(kind: int, body: bytes) -> bytes:
    return RECORD.pack(kind, len(body)) + body


def parse(packet: bytes) -> tuple[int, int, list[tuple[int, bytes]]]:
    """Its connection, its number, and the (kind, body) of its records. Or else a ValueError."""
    records, at = [], HEADER.size
    while at + RECORD.size <= len(packet):
        kind, length = RECORD.unpack_from(packet, at)
        if length < _LEAST_LEN.get(kind, 0):
            break
        at += RECORD.size + length
        records.append((kind, packet[at - length : at]))
    if at > len(packet) or packet[0] != VERSION or any(packet[at:]):
        raise ValueError(
            f"packets come that are not of version {VERSION} of the ARQ. The far end must be a "
            "duplex link, and of a release that sends that version"
        )
    _, connection, number = HEADER.unpack_from(packet)
    return connection, number, records


def connection_of(sender: int, receiver: int) -> int:
    """It differs for each direction and after each restart, and is the stream's first offset."""
    return (sender - receiver) % NUMBERS


def unwrap(number: int, near: int) -> int:
    """The whole number nearest to `near` that a wrapped one stands for."""
    return near + (number - near + NUMBERS // 2) % NUMBERS - NUMBERS // 2
