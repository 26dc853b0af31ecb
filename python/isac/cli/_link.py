"""What transmit and receive share: the options that describe the waveform."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..dsp.phy.waveform import Waveform

_OPTIONS = (
    ("--sample-rate", "sample_rate", float, "HZ", "Samples a second", "245.76e6"),
    ("--fft-len", "fft_len", int, "N", "Samples in a symbol, without its prefix", "1024"),
    ("--subcarriers", "active_subcarriers", int, "N", "Active subcarriers", "816 in 1024"),
    ("--cp-len", "cp_len", int, "N", "Samples in the cyclic prefix", "128 in 1024"),
    ("--symbols", "symbols_per_frame", int, "N", "Symbols in a frame", "256"),
)
FLAGS = {name: flag for flag, name, *_ in _OPTIONS}


def waveform_options(lead: str = "") -> Callable[[Callable], Callable]:
    """Options named after the fields of Waveform. `lead` goes before each default in the help."""

    def decorate(command: Callable) -> Callable:
        for flag, name, kind, metavar, text, default in reversed(_OPTIONS):
            text = f"{text}.  [default: {lead}{default}]"
            command = click.option(flag, name, type=kind, metavar=metavar, help=text)(command)
        return command

    return decorate


def check_frequencies(options: Mapping[str, Any]) -> None:
    from ..dsp import checks
    from ..io.recording import PLAUSIBLE_HZ

    for name in "sample_rate", "carrier":
        if options.get(name) is not None:
            checks.number(name, checks.positive(name, options[name]), *PLAUSIBLE_HZ)


def changed(waveform: "Waveform", options: Mapping[str, Any]) -> "Waveform":
    """The waveform with the options that were given. Subcarriers and prefix follow the FFT."""
    check_frequencies(options)
    given = {name: value for name, value in options.items() if value is not None}
    size = given.get("fft_len", waveform.fft_len)
    for name in "active_subcarriers", "cp_len":
        given.setdefault(name, getattr(waveform, name) * size // waveform.fft_len)
    return replace(waveform, **given)
