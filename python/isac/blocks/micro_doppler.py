"""The micro-Doppler block."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.radar.cpi.measurement import Measurement
from ..dsp.radar.perception.micro_doppler import MicroDoppler, Profiles, Spectrogram
from ..dsp.radar.results import Track
from .base import MAX_QUEUED_S, running_blocks, sends_to
from .maps import MapReader
from .messages import fields_of, to_message
from .tracker import tracker

# The id of the range gate's spectrogram. Tracks count from 1.
GATE_ID = 0
# A map waits for its tracks, or they for it, until this many more have come.
_MOST_WAITING = 256
_KEPT_S = _LAST_TRACKS_S = 10.0


class micro_doppler(MapReader):
    """Spectrograms from the maps of a `range_doppler`, for each track or for one range gate.

    Without a gate, the message input `tracks` must get a `tracker`'s for the same maps.
    For every map the message output `spectrograms` gives a PDU of the power over noise, as
    [id, time, velocity]. Its dictionary has `ids`, `times_s`, `velocity_start_mps`,
    `velocity_step_mps` and the number of `velocities`. A gate has the id 0.

    Args:
        gate_m: The nearest and the farthest range of a gate; None follows the tracks.
    """

    def __init__(self, *, gate_m: Sequence[float] | None = None) -> None:
        super().__init__()
        self._rewind()
        self.set_gate_m(gate_m)
        self.listen("tracks", self._take_tracks, to_the_last=True)
        self.announce("spectrograms")

    def spectrograms(self) -> dict[int, Spectrogram]:
        """The last ten seconds of each, by id."""
        with self._changing:
            return {id: Spectrogram.joined(parts) for id, parts in self._parts.items()}

    def set_gate_m(self, gate_m: Sequence[float] | None) -> None:
        gate = checks.numbers("gate_m", gate_m)
        if gate and not (len(gate) == 2 and gate[0] <= gate[1]):
            raise ValueError(f"gate_m must be (nearest, farthest) in metres, not {gate_m}")
        self._gate = gate

    def _rewind(self) -> None:
        super()._rewind()
        with self._changing:
            self._analyser = MicroDoppler()
            self._maps: deque[Profiles] = deque(maxlen=_MOST_WAITING)
            self._tracks: deque[tuple[int, list[Track]]] = deque(maxlen=_MOST_WAITING)
            self._parts: dict[int, list[Spectrogram]] = {}

    def stop(self) -> bool:
        """A finite stream ends here before its last maps have passed the tracker."""
        deadline = time.monotonic() + _LAST_TRACKS_S * self.detail().done()
        while self._maps and time.monotonic() < deadline and self._has_tracker():
            time.sleep(MAX_QUEUED_S)
            self.drain()
        return super().stop()

    def _has_tracker(self) -> bool:
        trackers = (block for block in running_blocks() if isinstance(block, tracker))
        return any(sends_to(t, block) for t in trackers for block in (self, *self._wiring.senders))

    def read_map(self, measurement: Measurement) -> None:
        with self._changing:
            if gate := self._gate:
                self._analyser.add(measurement)
                try:
                    self._report({GATE_ID: self._analyser.in_gate(*gate)})
                except ValueError as error:
                    self.warn_once(str(error))
                return
            if len(self._maps) == _MOST_WAITING:
                self.warn_once("no tracks come for the maps: connect a Tracker, or set a gate")
            self._maps.append(Profiles.of(measurement))
            self._pair()

    def _take_tracks(self, message: Any) -> None:
        fields = fields_of(message, "frame", "tracks")
        tracks = [Track(**checks.known_fields(Track, track)) for track in fields["tracks"]]
        tracks = [track for track in tracks if not track.copy_of]
        with self._changing:
            self._tracks.append((fields["frame"], tracks))
            self._pair()

    def _pair(self) -> None:
        while self._maps and self._tracks:
            profiles, (frame, tracks) = self._maps[0], self._tracks[0]
            if profiles.frame <= frame:
                self._maps.popleft()
            if frame <= profiles.frame:
                self._tracks.popleft()
            if frame == profiles.frame:
                self._analyser.add(profiles)
                self._report({track.id: self._analyser.of_track(track) for track in tracks})

    def _report(self, new: dict[int, Spectrogram]) -> None:
        self._parts = {
            id: [*(p for p in self._parts.get(id, []) if _is_recent(p, part)), part]
            for id, part in new.items()
        }
        if not (new and self.is_heard("spectrograms")):
            return
        first = next(iter(new.values()))
        velocities = first.velocities_mps
        fields = {
            "ids": [*new],
            "times_s": first.times_s.tolist(),
            "velocities": len(velocities),
            "velocity_start_mps": float(velocities[0]),
            "velocity_step_mps": float(velocities[1] - velocities[0]),
        }
        power = np.array([part.power for part in new.values()], np.float32)
        self.publish("spectrograms", to_message(fields, power.ravel()))


def _is_recent(part: Spectrogram, newest: Spectrogram) -> bool:
    is_alike = len(part.velocities_mps) == len(newest.velocities_mps)
    return is_alike and 0 < newest.times_s[-1] - part.times_s[0] < _KEPT_S
