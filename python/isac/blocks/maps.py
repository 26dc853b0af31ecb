"""The stream from range_doppler to the blocks that read its maps.

It is a run of floats, one Measurement after another. The first float of each has the tag
`isac_map`, which describes the processing. So the detector needs no settings that could disagree.
"""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

from ..dsp.checks import known_fields
from ..dsp.phy.waveform import Waveform
from ..dsp.radar.cpi.measurement import Measurement, measurement_len
from ..dsp.radar.cpi.processing import GridCpi, Processing
from ..dsp.radar.cpi.settings import Cpi
from ..dsp.radar.cpi.turns import Turns
from .base import WORK_DONE, Block, Ports
from .setters import GuardedSetters

MAP_KEY = pmt.intern("isac_map")
# Version 3 has the layout of version 2, for the symbols of a user's modem in place of a waveform.
# Version 4 is either of those with `turns`, for a scan or for transmitters that take turns.
_VERSION = 4


@lru_cache(maxsize=16)
def describe(processing: Cpi) -> Any:
    """The tag's value."""
    version = 2 if isinstance(processing, Processing) else 3
    fields = {"version": version, **known_fields(processing, vars(processing))}
    if fields.pop("turns"):
        fields |= {"version": 4, "turns": processing.turns}
    return pmt.intern(json.dumps(fields, default=lambda value: value.to_dict()))


@lru_cache(maxsize=16)
def described(text: str) -> tuple[Cpi, int]:
    """The inverse of `describe`, from the value's text, and the version of the map's layout."""
    fields = json.loads(text)
    if (version := fields["version"]) not in range(1, _VERSION + 1):
        raise ValueError(f"the map's format is version {version}; up to {_VERSION} can be read")
    if "turns" in fields:
        fields["turns"] = Turns.from_dict(fields["turns"])
    if "waveform" not in fields:
        return GridCpi(**known_fields(GridCpi, fields)), version
    fields["waveform"] = Waveform.from_dict(fields["waveform"])
    fields.setdefault("clean_up", False)
    return Processing(**known_fields(Processing, fields)), version


class MapSettings(GuardedSetters):
    """The setters that the blocks which make maps have in common."""

    _change: Callable[..., None]

    def set_filter(self, filter: str) -> None:
        self._change(filter=filter)

    def set_regularisation(self, regularisation: float) -> None:
        self._change(regularisation=regularisation)

    def set_window(self, window: str) -> None:
        self._change(window=window)

    def set_remove(self, remove: str) -> None:
        self._change(remove=remove)

    def set_clean_up(self, clean_up: bool) -> None:
        self._change(clean_up=clean_up)


class MapReader(Block):
    """A block whose input is that stream.

    In GNU Radio 3.10 a block that has written nothing waits until its readers are out of their
    work, and a radar writes nothing for most frames. So `process` only finds a map, and leaves it
    in the buffer. It is read in answer to a message to the block itself, which the scheduler
    delivers before the next call to work, while the radar goes on.
    """

    def __init__(self) -> None:
        super().__init__([np.float32])
        self.listen("_found", self._read_found)

    def read_map(self, measurement: Measurement) -> None:
        """Takes a map. Its arrays are part of the stream's buffer, and hold only for this call."""
        raise NotImplementedError

    def start(self) -> bool:
        self.needed, self._end, self._has_failed = 1, 0, False
        self._found: Measurement | None = None
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if self._has_failed:
            return WORK_DONE
        self._end = self._end or self._find(inputs[0])
        if self._found:
            self._post(pmt.intern("_found"), pmt.PMT_NIL)
        else:
            self.consume_each(self._end)
            self._end = 0
        return 0

    def _read_found(self, _: Any) -> None:
        measurement, self._found = self._found, None
        try:
            if measurement:  # a stop may have left the message behind
                self.read_map(measurement)
        except Exception as error:
            self._has_failed = True
            self._fail(error)

    def _find(self, floats: np.ndarray) -> int:
        """Notes the first map, if it has come whole. Returns how many floats that settles."""
        tags, self.needed = self.input_tags(0, MAP_KEY, len(floats)), 1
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
                self.needed = length
                return start
            read = Measurement if version > 1 else Measurement.from_version_1
            self._found = read(processing, floats[start:])
            return start + length
        return len(floats)
