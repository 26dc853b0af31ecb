"""Errors and notes name the commands' options. In Python they name the keywords instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_KEYWORDS = {
    "--align": "align=True",
    "--antennas": "antennas_m",
    "--background": "background",
    "--breathing": "breathing",
    "--carrier": "carrier",
    "--clean-up": "clean_up",
    "--cross-ambiguity": "cross_ambiguity=True",
    "--filter": "filter",
    "--format": "format",
    "--frames": "frames",
    "--gate": "gate_m",
    "--leakage-phases": "leakage_phases_deg",
    "--max-range": "max_range_m",
    "--max-velocity": "max_velocity_mps",
    "--max-targets": "max_targets",
    "--reflector": "reflector",
    "--remove leakage": "remove='leakage'",
    "--remove": "remove",
    "--resource-blocks": "resource_blocks",
    "--sample-rate": "sample_rate",
    "--slow-time": "slow_time",
    "--spectrogram": "spectrogram",
    "--subcarrier-spacing": "subcarrier_spacing",
    "--target-model": "target_model",
    "--track": "track",
    "--wave-speed": "wave_speed",
    "--waveform nr": "waveform='nr'",
    "--waveform": "waveform",
    "--window": "window",
    "RECEIVED": "received",
    "REFERENCE": "reference",
}
_OPTION = re.compile(rf"(?<!\S)({'|'.join(_KEYWORDS)})(?![^\s,:])")


def with_keywords(text: str) -> str:
    return _OPTION.sub(lambda found: _KEYWORDS[found[0]], text)


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError:
            error.args = (with_keywords(str(error)),)
        raise
