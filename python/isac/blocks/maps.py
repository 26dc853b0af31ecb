"""The stream between range_doppler and cfar_detector.

It is a run of floats, one Measurement after another. The first float of each has the tag
`isac_map`, which describes the processing. So the detector needs no settings that could disagree.
"""

import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import pmt

from ..dsp.checks import known_fields
from ..dsp.radar.processing import Processing
from ..dsp.waveform import Waveform

MAP_KEY = pmt.intern("isac_map")
_VERSION = 2


@lru_cache(maxsize=16)
def describe(processing: Processing) -> Any:
    """The tag's value."""
    return pmt.intern(json.dumps({"version": _VERSION, **asdict(processing)}))


@lru_cache(maxsize=16)
def described(text: str) -> tuple[Processing, int]:
    """The inverse of `describe`, from the value's text, and the version of the map's layout."""
    fields = json.loads(text)
    if (version := fields["version"]) not in range(1, _VERSION + 1):
        raise ValueError(f"the map's format is version {version}; up to {_VERSION} can be read")
    fields["waveform"] = Waveform.from_dict(fields["waveform"])
    fields.setdefault("clean_up", False)
    return Processing(**known_fields(Processing, fields)), version
