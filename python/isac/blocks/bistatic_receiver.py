"""The link's receiver as a bistatic radar."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..dsp.link import LinkReceiver, ReceivedFrame
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import BistaticReceiver, CompensationStage, Limits, Processing
from ..dsp.radar.cpi.measurement import Measurement, measurement_len
from .base import Ports
from .link_receiver import LinkBlock
from .maps import MAP_KEY, MapSettings, describe

_WARNINGS = {
    "weaker": "the direct path is not the strongest: ranges still count from it",
    "faded": "the direct path has faded: the fixed echoes hold the ranges",
}


class bistatic_receiver(LinkBlock, MapSettings):
    """A `link_receiver` that also makes range-Doppler maps for a `cfar_detector`.

    There is an input for each of `antennas_m`, and the packets come from the first. A range is half
    of an echo's excess path over the direct one, and a velocity the rate of that. The status gains
    the fields of `dsp.radar.BistaticStatus`.

    `report_every` is as for a `link_receiver`, and the others are as for a `range_doppler`.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        frames: int = 1,
        filter: str = "matched",
        regularisation: float = 0.1,
        window: str = "auto",
        remove: str = "static",
        clean_up: bool = True,
        max_range_m: float | None = None,
        max_velocity_mps: float | None = None,
        antennas_m: Sequence[float] = (),
        receiver: Sequence[float] = (),
        report_every: int = 1,
        compensator: CompensationStage | None = None,
    ) -> None:
        self._compensator = compensator
        self._processing = processing = Processing(
            waveform,
            frames=frames,
            filter=filter,
            regularisation=regularisation,
            window=window,
            remove=remove,
            clean_up=clean_up,
            max_range_m=max_range_m,
            max_velocity_mps=max_velocity_mps,
            antennas_m=antennas_m,
            bistatic=True,
            receiver=receiver,
        )
        super().__init__(waveform, report_every, processing.antennas, [np.float32])
        self.output_len = measurement_len(processing)
        self.reserve_output(4 * self.output_len)

    def limits(self) -> Limits:
        """The resolution and the extent of the maps."""
        return self._processing.limits

    def _change(self, **setting: Any) -> None:
        with self._changing:
            self._radar.processing = self._processing = replace(self._processing, **setting)

    def _new_link(self) -> LinkReceiver:
        self._radar = BistaticReceiver(self._processing, compensator=self._compensator)
        self._maps, self.needed = deque[Measurement](), 1
        return self._radar.link

    def _receive(self, streams: list[np.ndarray]) -> list[ReceivedFrame]:
        with self._changing:
            frames, maps = self._radar.receive(streams)
        self._maps += maps
        for warning in filter(
            None, [_WARNINGS.get(self._radar.status.direct_path), *self._radar.notes]
        ):
            self.warn_once(warning)
        return frames

    def _sensing_status(self) -> dict[str, Any]:
        return vars(self._radar.status)

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if not self._maps:
            super().process(inputs, outputs)
        out, length, written = outputs[0], self.output_len, 0
        while self._maps and written + length <= len(out):
            measurement = self._maps.popleft()
            out[written : written + length] = measurement.floats
            offset = self.nitems_written(0) + written
            self.add_item_tag(0, offset, MAP_KEY, describe(measurement.processing))
            written += length
        self.needed = 0 if self._maps else 1
        return written
