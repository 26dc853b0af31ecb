"""The chest's motion of a track that keeps still."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from ..dsp.radar.results import Track
from .floor_plan import colour_of
from .items import Line
from .panel import Panel

_SHOWN_S, _LEAST_MM = 30.0, 4


class BreathingPanel(Panel):
    """It appears with the first rate."""

    def __init__(self) -> None:
        super().__init__("Breathing", "time (s)", "chest (mm)")
        self.trace = Line()
        self.addItem(self.trace, ignoreBounds=True)
        self._reach_mm = 0.0

    def draw(self, people: Sequence[Mapping[str, Any]], tracks: Sequence[Track]) -> None:
        """That of the first of the tracks which has any. Breathing in is upwards."""
        by_id = {person["id"]: person for person in people}
        track = next((each for each in tracks if each.id in by_id), None)
        if track is None:
            self.trace.join([])
            self.name_as("Breathing: nobody keeps still")
            return
        person, colour = by_id[track.id], colour_of(track)
        times_s, chest_mm = np.array(person["times_s"]), -1e3 * np.array(person["displacement_m"])
        if not np.isfinite([times_s, chest_mm]).all():
            raise ValueError(f"the breathing of track {track.id} must be finite")
        self.trace.setPen(pg.mkPen(colour, width=2))
        self.trace.join(times_s - times_s[-1] + 1j * chest_mm)
        reach_mm = _LEAST_MM * float(np.abs(chest_mm).max() // _LEAST_MM + 1)
        if reach_mm != self._reach_mm:
            self._reach_mm = reach_mm
            self.set_home((-_SHOWN_S, 0), (-reach_mm, reach_mm))
        name = f'<font color="{colour}">track {track.id}</font>'
        self.name_as(f"Breathing of {name}: {person['breaths_per_min']:.0f} a minute")
        self.show()

    def forget(self) -> None:
        self.draw((), ())
        self.hide()
