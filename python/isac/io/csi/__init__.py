"""The channel state information (CSI) that Wi-Fi cards log.

csiread decodes each packet. It gets one whole record at a time, since on a damaged file its own
loops write past their buffers.
"""

from pathlib import Path

from ...dsp import checks
from ..pipes import as_file
from . import esp32, intel, nexmon
from .log import Csi, Log

# Wi-Fi's bands lie within these.
_CARRIERS_HZ = 2.3e9, 7.2e9


def read_log(path: Path, carrier: float | None) -> Csi:
    if carrier is not None:
        checks.number("carrier, in Hz,", carrier, *_CARRIERS_HZ)
    with as_file(path) as file:
        data = file.read_bytes()
    card = next((each for each in (nexmon, intel, esp32) if each.is_log(data)), None)
    if card is None:
        raise ValueError(
            f"{path} is no Wi-Fi card's log: neither an Intel 5300's, nor Nexmon's pcap, nor an "
            "ESP32's CSI_DATA lines. A recording of samples needs both REFERENCE and RECEIVED"
        )
    try:
        import csiread
    except ModuleNotFoundError:
        raise ValueError("reading a Wi-Fi card's log needs csiread: pip install csiread") from None
    return card.read(csiread, data, Log(path, carrier))
