"""The lines that an ESP32 prints under the ESP32 CSI Tool, or under Espressif's esp-csi."""

import re
from typing import Any

import numpy as np

from .log import Csi, Log, carrier_of

_MARK = b"CSI_DATA"
# The two tools share the fields up to rx_state. Every packet's values start with the 64 of its
# legacy training field.
_LINE = re.compile(
    rb"(CSI_DATA,\w*,[\w:]{17}(?:,-?\d{1,10}){19}),[-+.,\de]*\"?"
    rb"\[((?:-?\d{1,4}[ ,] ?){127}-?\d{1,4})(?:[ ,][-\d ,]*)?\]"
)
# A heading ends with the mark.
_BEGUN = re.compile(_MARK + rb"[^\r\n]*?\d")
# The first two values may be invalid, and on a channel of 20 MHz they are subcarriers 0 and 1.
_USED = np.setdiff1d(np.arange(-26, 27), [0, 1])


def is_log(data: bytes) -> bool:
    return _MARK in _plain(data)


def read(csiread: Any, data: bytes, log: Log) -> Csi:
    """The legacy training field's channel, which covers the primary 20 MHz."""
    card, text = csiread.ESP32(None, if_report=False), _plain(data)
    lines = _LINE.findall(text)
    log.damaged = len(_BEGUN.findall(text)) - len(lines)
    for fields, values in lines:
        numbers = b" ".join(values.replace(b",", b" ").split())
        card.pmsg((fields + b",0,0,128,[" + numbers + b" ]").decode())
        # Beside a secondary channel they ascend. Otherwise they are in the FFT's order.
        columns = _USED + 32 if card.secondary_channel[0] else _USED
        kind = card.mac[0].lower(), card.channel[0], card.sig_mode[0], card.stbc[0], card.ant[0]
        log.add(kind, int(card.local_timestamp[0]), card.csi[:, columns])
    if not lines:
        raise ValueError(
            f"{log.path} has no whole line as the ESP32 CSI Tool prints it, or as esp-csi does on "
            "an ESP32, S2, S3 or C3: with commas between its fields, and 128 raw values or more"
        )
    kind, channel = log.commonest()
    return log.csi(f"ESP32, 20 MHz from {kind[0]}", kind, channel, carrier_of(kind[1]), _USED)


def _plain(data: bytes) -> bytes:
    """PowerShell redirects to UTF-16, in which ASCII has a zero beside each byte."""
    return data.replace(b"\0", b"")
