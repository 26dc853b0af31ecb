"""Reading the channel state information of Wi-Fi cards."""

from os import PathLike
from pathlib import Path

from ..io.csi import read_log
from ..io.csi.log import Csi
from .terms import errors_with_keywords


def read_csi(path: str | PathLike, *, carrier: float | None = None) -> Csi:
    """Reads the log of an Intel 5300, a Nexmon capture, or an ESP32's lines. It needs csiread.

    Of packets that differ in transmitter, width or antennas, it takes the commonest kind.

    Args:
        path: The file, whose content tells the card.
        carrier: The middle of the Wi-Fi channel, in Hz. Only an Intel 5300's log lacks it.

    Returns:
        `channel[antenna, packet, subcarrier]`, `frequencies` and `times_s` for `sense_channel`
        with `coherent=False`, and `notes` on what was read and left out.
    """
    with errors_with_keywords():
        return read_log(Path(path), carrier)
