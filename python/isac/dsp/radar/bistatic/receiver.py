"""Samples in, packets and maps out."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...geometry import Receiver
from ...link import ReceivedFrame
from ...link.synchronisation.synchroniser import BistaticStatus, Synchroniser
from ...phy.aperture import in_wavelengths, steering
from ..cpi.integrator import Integrator
from ..cpi.measurement import Measurement
from ..cpi.processing import Processing
from ..stages import CompensationStage


class BistaticReceiver:
    """A link receiver that also measures the scene, relative to the direct path.

    It encodes each frame again, and so knows what was sent. It shares no clock with the
    transmitter. A range is half of an echo's excess path, and a velocity the rate of that.

    Args:
        processing: How frames become a map. With several antennas it needs `receiver`.
        compensator: Your own CompensationStage, in place of the clean-up.

    Attributes:
        link: The receiver of the packets, which uses the first antenna.
        status: After the latest frame.
    """

    def __init__(
        self, processing: Processing, *, compensator: CompensationStage | None = None
    ) -> None:
        processing = replace(checks.instance("processing", processing, Processing), bistatic=True)
        waveform, place = processing.waveform, Receiver(*processing.receiver)
        positions = in_wavelengths(processing.antennas_m, waveform.carrier, processing.wave_speed)
        direct = steering(place.direct_sine, positions)
        self._synchroniser = Synchroniser(waveform, processing.frames, direct)
        self.link, self.status = self._synchroniser.link, BistaticStatus()
        self._integrator = Integrator(processing, compensator=compensator)

    @property
    def processing(self) -> Processing:
        """It may be replaced by one that differs in filter, window, removal or clean-up."""
        return self._integrator.processing

    @processing.setter
    def processing(self, processing: Processing) -> None:
        self._integrator.processing = replace(processing, bistatic=True)

    @property
    def notes(self) -> list[str]:
        """As an Integrator's."""
        return self._integrator.notes

    def receive(self, samples: ArrayLike) -> tuple[list[ReceivedFrame], list[Measurement]]:
        """The frames and the maps that the next piece of the stream completes.

        With several antennas, `samples` has a first axis for them.
        """
        if np.size(samples) == 0:
            return [], []
        samples, antennas = checks.samples("samples", samples), self.processing.antennas
        if samples.shape[:-1] != (antennas,) and (antennas > 1 or samples.ndim > 1):
            wanted = f"[antenna, sample] for {antennas} antennas" if antennas > 1 else "one stream"
            raise ValueError(f"samples must be {wanted}, not of shape {samples.shape}")
        return self._synchroniser.receive(samples.reshape(antennas, -1).copy()), self._maps()

    def flush(self) -> tuple[list[ReceivedFrame], list[Measurement]]:
        """Ends the stream: what a frame that was cut short gives, and the map under way."""
        return self._synchroniser.receive(None), self._maps()

    def _maps(self) -> list[Measurement]:
        maps: list[Measurement] = []
        for frame in self._synchroniser.grids():
            if frame is None:
                maps += filter(None, [self._integrator.flush()])
            else:
                maps += self._integrator.add_grids(
                    frame.number, frame.sent[None], frame.received[:, None]
                )
        self.status = self._synchroniser.status
        return maps
