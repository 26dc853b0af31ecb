"""The base's choice of the user's beam: from the user's reports, and from the radar's tracks.

Directions are the sines of azimuths, in which all of an array's beams are equally wide. Time counts
bursts.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import checks
from ..phy.codebook import antenna_places, gains_of
from ..phy.schedule import BeamSchedule, Timetable
from ..phy.waveform import Waveform
from ..radar.results import Track
from .channel.report import BeamReport
from .formats.v3.layout import bursts_in_superframe
from .header import FRAME_NUMBERS

_SINES = np.linspace(-1, 1, 1025)
# A beam's level holds over one lost report. Each further scan takes it down to a sidelobe's.
_VALID_SCANS, _SIDELOBE = 2, 0.22
# With no new report for this long the link is lost, and the user's bursts go back to the scan.
_LOST_S = 0.5
# The scan has passed the user once it has gone on for this many positions without a stronger one.
_PASSED = 2
# A track is followed once it has agreed with this many passes in a row. Of several, it is the one
# that lay nearest over the second number of them.
_AGREED, _COMPARED = 2, 5
# Two bearings tell a motion to about this share of the beamwidth.
_ACCURACY = 1 / 8
# A walker's echo sways from limb to limb, so a velocity is taken over about a stride.
_STRIDE_S = 0.9
# No track is extrapolated for longer than this and two scans. A walker may have turned by then.
_FORESEEN_S = 1.0


class Pointing(NamedTuple):
    """The user's beam, and the track that it follows."""

    user_beam: int | None = None
    track_id: int | None = None


class Bearing(NamedTuple):
    """Where one pass of the scan found the user.

    Attributes:
        width: The beam's, between its half-power points.
    """

    burst: float
    sine: float
    width: float


class Course:
    """A track, and a straight line through the places at which it was lately seen.

    Attributes:
        misses: How far it lay from each of the latest bearings, in beamwidths up to 1.
    """

    def __init__(self, track: Track) -> None:
        self.track, self.misses = track, deque([1.0] * _COMPARED, _COMPARED)
        self._seen: dict[float, complex] = {}

    def add(self, track: Track) -> None:
        self.track = track
        self._seen = {at: x for at, x in self._seen.items() if 0 < track.time_s - at < _STRIDE_S}
        if not track.is_coasting:
            self._seen[track.time_s] = complex(track.x_m or 0, track.y_m or 0)

    def sine_at(self, time_s: float) -> float:
        if len(self._seen) > 1:
            place = np.polyfit(np.array([*self._seen]) - time_s, [*self._seen.values()], 1)[1]
        else:
            track = self.track
            velocity = complex(track.vx_mps or 0, track.vy_mps or 0)
            place = complex(track.x_m or 0, track.y_m or 0) + velocity * (time_s - track.time_s)
        return float(place.real / (abs(place) or 1))


class BeamManager:
    """Points the user's bursts at the beam that was heard best, or on from there with a track.

    Only the scan's own bursts count, whose beams follow from their numbers. A track adds how far it
    has moved since the scan passed the user. So it matters little if the radar's azimuths or its
    clock are off, or if the radio is held at arm's length.
    """

    def __init__(self, waveform: Waveform, schedule: BeamSchedule) -> None:
        self._table, self._codebook = Timetable.of(schedule, waveform), schedule.tx
        self._rate, self._superframe = waveform.frame_rate, bursts_in_superframe(waveform)
        self._now = 0
        self._courses: dict[int, Course] = {}
        self._lag_s = 0.0  # of the bursts' numbers behind the radar's clock
        self._forget()

    def _forget(self) -> None:
        positions = len(self._table.pairs)
        self._amplitudes, self._times = np.zeros(positions), np.full(positions, -math.inf)
        self._newest, self._told_at = -1, self._now
        self._reported: int | None = None
        self._bearings: deque[Bearing] = deque(maxlen=2)
        self._followed: int | None = None

    def point(self, first: int, count: int) -> Pointing:
        """For the next bursts. Messages are taken to come between two calls."""
        if first < self._now:  # the transmitter counts anew
            self._courses = {}
            self._forget()
        self._now = first + count
        if self._newest >= 0 and first - self._told_at > _LOST_S * self._rate:
            self._forget()
        if self._followed in self._courses:
            course, bearing = self._courses[self._followed], self._bearings[-1]
            then, now = (self._sine_of(course, at) for at in (bearing.burst, first + count / 2))
            if math.isfinite(sine := bearing.sine + now - then):
                column = np.abs(_SINES - sine).argmin()
                return Pointing(int(self._patterns[:, column].argmax()), self._followed)
        return Pointing(self._reported)

    def take_report(self, report: BeamReport) -> None:
        powers, size, table = np.asarray(report.powers), self._superframe, self._table
        frame = checks.integer("frame", report.frame, 0, FRAME_NUMBERS - 1)
        is_real = powers.shape == (size,) and powers.dtype.kind != "c"
        if not (is_real and np.all(np.isfinite(powers) & (powers >= 0))):
            raise ValueError(
                f"a beam report must hold a finite power of 0 or more for each of {size} bursts"
            )
        latest = (self._now - 1) // size
        bursts = (latest - (latest - frame) % FRAME_NUMBERS) * size + np.arange(size)
        if not self._codebook or bursts[0] < max(self._now - self._foreseen, 0):
            return
        if bursts[-1] > self._newest:
            self._newest, self._told_at = int(bursts[-1]), self._now
        turns = np.where(table.turns(bursts) >= 0, bursts // table.step, -1)
        for turn in np.unique(turns[turns >= 0]).tolist():
            self._note(turn, powers[turns == turn])
        ages = np.minimum((self._newest - self._times) / table.length, 64)
        scores = self._amplitudes * _SIDELOBE ** np.maximum(ages - _VALID_SCANS, 0)
        if scores[best := int(scores.argmax())]:
            self._reported = int(table.pairs[best, 0])
            self._take_bearing(best)

    def take_tracks(self, tracks: Sequence[Track], time_s: float) -> None:
        """All of one map, whose middle is at `time_s` by the radar's clock."""
        for track in tracks:
            for name in "time_s", "x_m", "y_m", "vx_mps", "vy_mps":
                checks.number(f"a track's {name}", getattr(track, name) or 0)
        # A map cannot end in the future. If it seems to, the radio has skipped periods.
        sent_s = (self._now - self._table.length / 2) / self._rate
        self._lag_s = max(checks.number("time_s", time_s) - sent_s, 0)
        placed = [track for track in tracks if track.x_m is not None and track.copy_of is None]
        self._courses = {track.id: self._courses.get(track.id) or Course(track) for track in placed}
        for track in placed:
            self._courses[track.id].add(track)
        self._associate()

    @property
    def _foreseen(self) -> float:
        return _FORESEEN_S * self._rate + 2 * self._table.length

    @cached_property
    def _patterns(self) -> np.ndarray:
        """The transmit beams' amplitudes [beam, sine]."""
        assert self._codebook
        return np.abs([gains_of(self._codebook, k, _SINES) for k in range(len(self._codebook))])

    def _note(self, turn: int, powers: np.ndarray) -> None:
        """A dwell may lie in two superframes, and a report may come twice."""
        table = self._table
        position, time = turn % len(table.pairs), turn * table.step + table.guard + table.dwell / 2
        amplitude = math.sqrt(powers.sum(dtype=float) / max(np.count_nonzero(powers), 1))
        if time == self._times[position]:
            amplitude = max(amplitude, self._amplitudes[position])
        if time >= self._times[position]:
            self._amplitudes[position], self._times[position] = amplitude, time

    def _take_bearing(self, best: int) -> None:
        """Once for each pass: the direction in which the patterns best explain the levels."""
        table, time = self._table, self._times[best]
        is_new = not self._bearings or time > self._bearings[-1].burst + table.length / 2
        if not is_new or self._newest < time + _PASSED * table.step:
            return
        if antenna_places(self._codebook):
            return
        near = (np.abs(self._times - time) <= table.length / 2) & (self._amplitudes > 0)
        patterns, own = self._patterns[table.pairs[near, 0]], self._patterns[table.pairs[best, 0]]
        fits = self._amplitudes[near] @ patterns / (np.linalg.norm(patterns, axis=0) + 1e-9)
        # It lies in the best beam's main lobe, and at its peak if no other beam was heard.
        fits *= (own > own.max() / 2) * (1 + 1e-3 * own)
        width = np.count_nonzero(own**2 > own.max() ** 2 / 2) * (_SINES[1] - _SINES[0])
        self._bearings.append(Bearing(time, sine := _SINES[fits.argmax()], width))
        for course in self._courses.values():
            miss = abs(self._sine_of(course, time) - sine) / width
            course.misses.append(miss if miss < 1 else 1.0)
        self._associate()

    def _associate(self) -> None:
        """A track agrees if it lies within a beamwidth, and has moved as the user has."""
        if len(self._bearings) < 2:
            return
        (last, bearing), agreeing = self._bearings, []
        moved = bearing.sine - last.sine
        for key, course in self._courses.items():
            error = self._sine_of(course, bearing.burst) - self._sine_of(course, last.burst) - moved
            is_near = max([*course.misses][-_AGREED:]) < 1
            if is_near and abs(error) < max(abs(moved), _ACCURACY * bearing.width):
                agreeing.append((sum(course.misses), key))
        self._followed = min(agreeing)[1] if agreeing else None

    def _sine_of(self, course: Course, burst: float) -> float:
        """NaN if that is too far from when the track was last told of."""
        time_s = burst / self._rate + self._lag_s
        is_foreseen = abs(time_s - course.track.time_s) * self._rate <= self._foreseen
        return course.sine_at(time_s) if is_foreseen else math.nan
