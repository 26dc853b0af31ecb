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
# This much tells what a file is. A recording of samples may be larger than the memory.
_HEAD_LEN = 2**22


def read_log(path: Path, carrier: float | None) -> Csi:
    with as_file(path) as file, file.open("rb") as stream:
        data = stream.read(_HEAD_LEN)
        card = next((each for each in (nexmon, intel, esp32) if each.is_log(data)), None)
        data += stream.read() if card else b""
    if card is None:
        raise ValueError(
            f"{path} is no Wi-Fi card's log: neither an Intel 5300's, nor Nexmon's pcap, nor an "
            "ESP32's CSI_DATA lines. Of samples, sense needs REFERENCE and RECEIVED, or else "
            "--waveform nr"
        )
    if carrier is not None:
        checks.number("carrier, in Hz,", carrier, *_CARRIERS_HZ)
    try:
        import csiread
    except ModuleNotFoundError:
        raise ValueError("reading a Wi-Fi card's log needs csiread: pip install csiread") from None
    return card.read(csiread, data, Log(path, carrier))
