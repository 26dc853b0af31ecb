"""The Intel 5300's logs, as the Linux 802.11n CSI Tool writes them."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from .log import Csi, Log

_CSI_CODE, _HEADER_LEN, _ANTENNAS = 0xBB, 21, 3
_IS_40_MHZ = 0x800
# A log may begin with this many records of other kinds.
_LEAD = 64
# Below this carrier, each antenna's phase jumps by quarter turns.
_JUMPS_BELOW_HZ = 3e9


def is_log(data: bytes) -> bool:
    return any(map(_is_sound, islice(_records(data), _LEAD)))


def read(csiread: Any, data: bytes, log: Log) -> Csi:
    """The first stream's channel."""
    if log.carrier is None:
        raise ValueError(
            f"{log.path} is an Intel 5300's log, which does not state its channel: give --carrier "
            "in Hz, such as 5.32e9 for channel 64"
        )
    card = csiread.Intel(None, _ANTENNAS, _ANTENNAS, if_report=False)
    for record in _records(data):
        if _is_sound(record):
            card.pmsg(record)
            antennas = sorted(card.perm[0, : card.Nrx[0]])
            kind = 40 if card.rate[0] & _IS_40_MHZ else 20, card.Ntx[0], *antennas
            log.add(kind, int(card.timestamp_low[0]), card.csi[0, :, antennas, 0])
        elif not record or record[0] == _CSI_CODE:
            log.damaged += 1
    kind, channel = log.commonest()
    if log.carrier < _JUMPS_BELOW_HZ:
        channel *= 1j ** -_quarter_turns(channel)[..., None]
    subcarriers = csiread.scidx(kind[0], kind[0] // 10)
    return log.csi("Intel 5300", kind, channel, log.carrier, subcarriers)


def _records(data: bytes) -> Iterator[bytes]:
    """Each follows its length. After a wrong one, the next packet's is looked for."""
    at = 0
    while at < len(data):
        record = _record_at(data, at)
        yield record
        at += 2 + len(record)
        if not record or (record[0] == _CSI_CODE and not _is_sound(record)):
            at -= len(record) + 1
            while (at := data.find(_CSI_CODE, at + 2) - 2) >= 0:
                if _is_sound(_record_at(data, at)):
                    break
                at += 1
            else:
                return


def _record_at(data: bytes, at: int) -> bytes:
    """Empty if the file ends within it."""
    end = at + 2 + int.from_bytes(data[at : at + 2], "big")
    return data[at + 2 : end] if end <= len(data) else b""


def _is_sound(record: bytes) -> bool:
    """Whether it has a channel, and its antennas, streams and lengths fit together."""
    if len(record) < _HEADER_LEN or record[0] != _CSI_CODE:
        return False
    chains, streams, length = record[9], record[10], int.from_bytes(record[17:19], "little")
    antennas = {record[16] >> 2 * chain & 3 for chain in range(chains)} - {_ANTENNAS}
    is_whole = 60 * chains * streams + 12 == length == len(record) - _HEADER_LEN
    return is_whole and 0 < chains == len(antennas) and 0 < streams <= _ANTENNAS


def _quarter_turns(channel: np.ndarray) -> np.ndarray:
    """As [antenna, packet], against the first antenna and the first packet."""
    products = channel * channel[0].conj()
    steps = np.sum(products[:, 1:] * products[:, :-1].conj(), axis=2)
    return np.pad(np.rint(np.angle(steps) / (np.pi / 2)), ((0, 0), (1, 0))).cumsum(axis=1) % 4
