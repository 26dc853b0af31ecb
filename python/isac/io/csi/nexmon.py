"""Captures of the UDP datagrams in which Nexmon's firmware for Broadcom chips sends its CSI."""

import struct
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .log import SPACING_HZ, Csi, Log, carrier_of

# By pcap's first bytes: the byte order, and the clock's ticks in a microsecond.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1),
    b"\xa1\xb2\xc3\xd4": (">", 1),
    b"\x4d\x3c\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\x3c\x4d": (">", 1000),
}
_PCAPNG = b"\n\r\r\n"
_PAYLOAD_AT, _HEADER_LEN, _MAGIC = 42, 18, b"\x11" * 4
# Early firmware has other numbers for the same chips.
_CHIPS = {1: "4339", 3: "4358", 101: "43455c0", 106: "4366c0"}
_CHIPS |= {0xDEAD: "4358", 0xA6DC: "43455c0", 0xE834: "4366c0"}
_SCALED = "4358", "4366c0"
_WIDTHS_MHZ = {2: 20, 3: 40, 4: 80}
# In each 20 MHz, the subcarriers that carry data in every kind of packet. Pilots sound one stream.
_DATA = np.setdiff1d(np.arange(-26, 27), [-21, -7, 0, 7, 21])
# IEEE 802.11 turns each 20 MHz of a wider packet by these, and the chips leave that in.
_ROTATIONS = {1: [1], 2: [1, 1j], 4: [1, -1, -1, -1]}
# A packet does not fill those 20 MHz that have less than this share of the highest magnitude.
_EMPTY = 0.18


class _Sender(NamedTuple):
    chip: str
    address: str
    frame_type: int
    chanspec: int


def is_log(data: bytes) -> bool:
    return data[:4] in (*_PCAP, _PCAPNG)


def read(csiread: Any, data: bytes, log: Log) -> Csi:
    """The first stream's channel, with each core as an antenna."""
    if data[:4] == _PCAPNG:
        raise ValueError(f"{log.path} is pcapng: convert it with `editcap -F pcap`")
    for sender, time_us, cores in _packets(csiread, data, log):
        channel = np.array([cores[core] for core in sorted(cores)])
        first, count = _filled(channel)
        channel = channel[:, first : first + count] / np.array(_ROTATIONS[count])[:, None]
        kind = sender, _subcarriers(_width(sender.chanspec))[first, 0], count, *sorted(cores)
        log.add(kind, time_us, channel.reshape(len(cores), -1))
    kind, channel = log.commonest()
    sender, lowest, count = kind[:3]
    if sender.chip in _SCALED:
        channel /= 2 ** _doublings(channel)[..., None]
    subcarriers = _subcarriers(20 * count).ravel()
    centre = carrier_of(sender.chanspec & 0xFF) + SPACING_HZ * (lowest - subcarriers[0])
    card = f"Nexmon on a BCM{sender.chip}, {20 * count} MHz from {sender.address}"
    return log.csi(card, kind, channel, centre, subcarriers)


def _packets(csiread: Any, data: bytes, log: Log) -> Iterator[tuple[_Sender, int, dict]]:
    """Each one's sender and time, and each core's [20 MHz, subcarrier]."""
    decoder, last = cache(lambda *chip: csiread.Nexmon(None, *chip, if_report=False)), None
    packet: tuple[_Sender, int, dict] | None = None
    for time_us, payload in _datagrams(data, log):
        chanspec, number = struct.unpack_from("<2H", payload, _HEADER_LEN - 4)
        size = (width := _width(chanspec)) * 16 // 5
        if not (number in _CHIPS and 0 < 4 * size <= len(payload) - _HEADER_LEN):
            log.damaged += 1
            continue
        # Unused subcarriers hold status bits, by which csiread would scale the floats.
        used, words = _subcarriers(width), np.zeros(size, "<u4")
        words[used] = np.frombuffer(payload, "<u4", size, _HEADER_LEN)[used]
        card = decoder(_CHIPS[number], width)
        card.pmsg(_MAGIC + payload[4:_HEADER_LEN] + words.tobytes())
        if card.spatial[0]:
            continue
        sender = _Sender(_CHIPS[number], payload[4:10].hex(":"), payload[3], chanspec)
        if not packet or (sender, card.seq[0]) != last or card.core[0] in packet[2]:
            yield from filter(None, [packet])
            packet, last = (sender, time_us, {}), (sender, card.seq[0])
        packet[2][card.core[0]] = card.csi[0, used]
    yield from filter(None, [packet])


def _datagrams(data: bytes, log: Log) -> Iterator[tuple[int, bytes]]:
    """The times and payloads of those from the firmware."""
    (order, ticks), at = _PCAP[data[:4]], 24
    while at + 16 <= len(data):
        seconds, fraction, length = struct.unpack_from(f"{order}3I", data, at)
        frame, at = data[at + 16 : at + 16 + length], at + 16 + length
        if frame[6:12] == b"NEXMON" and len(frame) == length >= _PAYLOAD_AT + _HEADER_LEN:
            yield seconds * 10**6 + fraction // ticks, frame[_PAYLOAD_AT:]
    log.damaged += at != len(data)


def _width(chanspec: int) -> int:
    return _WIDTHS_MHZ.get(chanspec >> 11 & 7, 0)


@cache
def _subcarriers(width_mhz: int) -> np.ndarray:
    """As [20 MHz, subcarrier]."""
    count = width_mhz // 20
    return 64 * np.arange(count)[:, None] - 32 * (count - 1) + _DATA


def _filled(channel: np.ndarray) -> tuple[int, int]:
    """The first 20 MHz that a packet fills, and how many. The others hold noise."""
    levels = np.abs(channel).mean(axis=(0, 2))
    low, high = np.flatnonzero(levels >= _EMPTY * levels.max())[[0, -1]].tolist()
    count = next(count for count in _ROTATIONS if low // count == high // count)
    return low // count * count, count


def _doublings(channel: np.ndarray) -> np.ndarray:
    """As [antenna, packet]: the powers of two by which each core's floats were scaled."""
    levels = np.log2(np.linalg.norm(channel, axis=2))
    return np.pad(np.rint(np.diff(levels - levels[0])), ((0, 0), (1, 0))).cumsum(axis=1)
