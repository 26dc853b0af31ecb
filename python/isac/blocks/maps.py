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
_VERSION = 1


@lru_cache(maxsize=16)
def describe(processing: Processing) -> Any:
    """The tag's value."""
    return pmt.intern(json.dumps({"version": _VERSION, **asdict(processing)}))


@lru_cache(maxsize=16)
def described(text: str) -> Processing:
    """The inverse of `describe`, from the value's text."""
    fields = json.loads(text)
    if (version := fields.pop("version")) != _VERSION:
        raise ValueError(f"the map's format is version {version}; only {_VERSION} can be read")
    return Processing(
        Waveform.from_dict(fields.pop("waveform")), **known_fields(Processing, fields)
    )
