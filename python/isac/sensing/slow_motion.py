"""What `sense` takes from the maps beyond one at a time: presence, breathing and slow time."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..dsp.radar import Breathing, Measurement, Presence, SlowTime, Track, Tracker
from ..dsp.radar.perception.breathing import LEAST_S, LONGEST_STEP_S
from ..dsp.radar.perception.presence import breathing_in
from ..dsp.radar.perception.profiles import ProfileHistory

if TYPE_CHECKING:
    from .survey import Request


class SlowMotion:
    """`tracker` is held by the presence of those who keep still, if it is ours.

    Attributes:
        parts: If they were asked for, those of each track's slow time by its id, or the gate's.
    """

    def __init__(
        self, request: "Request", tracker: object, background: Callable[[], np.ndarray | None]
    ) -> None:
        self._request, self._presence = request, Presence(background)
        is_held = request.watched.can_stand_still
        self._tracker = tracker if isinstance(tracker, Tracker) and is_held else None
        self._history = ProfileHistory(math.inf, background)
        self.parts: dict[int | None, list[SlowTime]] = {}

    def add(self, measurement: Measurement, tracks: Sequence[Track]) -> None:
        """Takes a map, and the tracks after it."""
        request = self._request
        if self._tracker:
            self._tracker.hold(self._presence.update(measurement))
        if request.breathing:
            self._history.add(measurement)
        if request.slow_time and request.gate_m:
            part = SlowTime.of(measurement, sum(request.gate_m) / 2)
            self.parts.setdefault(None, []).append(part)
        elif request.slow_time:
            for track in (each for each in tracks if request.track in (None, each.id)):
                part = SlowTime.of(measurement, track.range_m, track.azimuth_deg)
                self.parts.setdefault(track.id, []).append(part)

    def breathing(self, note: Callable[[str], None]) -> tuple[Breathing, ...] | None:
        """None unless it was asked for. `note` is told why there can be none."""
        if not self._request.breathing:
            return None
        whole = self._history.latest()
        if whole is None or np.ptp(whole.times_s) < LEAST_S - 1:
            note(f"--breathing needs {LEAST_S:g} s of signal")
        elif np.median(np.diff(whole.times_s)) > LONGEST_STEP_S:
            note(f"--breathing needs {1 / LONGEST_STEP_S:g} snapshots or frames a second")
        else:
            return breathing_in(whole)
        return ()
