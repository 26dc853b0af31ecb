"""The stream from range_doppler to the blocks that read its maps.

It is a run of floats, one Measurement after another. The first float of each has the tag
`isac_map`, which describes the processing. So the detector needs no settings that could disagree.
"""

import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

from ..dsp.checks import known_fields
from ..dsp.radar.measurement import Measurement, measurement_len
from ..dsp.radar.processing import Processing
from ..dsp.waveform import Waveform
from .base import Block, Ports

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


class MapReader(Block):
    """A block whose input is that stream."""

    def __init__(self) -> None:
        super().__init__([np.float32])

    def read_map(self, measurement: Measurement) -> None:
        """Takes a map. Its arrays are part of the stream's buffer, and hold only for this call."""
        raise NotImplementedError

    def start(self) -> bool:
        self.needed = 1
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        floats = inputs[0]
        tags = self.input_tags(0, MAP_KEY, len(floats))
        self.needed, done = 1, len(floats)
        if not tags:
            self.warn_once("ignored input that is no map: connect a Range-Doppler Processor")
        for start, value in tags:
            try:
                processing, version = described(str(value))
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                self.warn_once(f"ignored a map whose tag cannot be read: {error}")
                continue
            length = measurement_len(processing, version)
            if start + length > len(floats):
                self.needed, done = length, start
                break
            read = Measurement if version > 1 else Measurement.from_version_1
            self.read_map(read(processing, floats[start:]))
        self.consume_each(done)
        return 0
