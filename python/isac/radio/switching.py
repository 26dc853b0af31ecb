"""When the beams are switched, and from when on they stand."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..dsp.phy.schedule import BeamSchedule, Timetable
from ..dsp.phy.waveform import Waveform
from .beamformers import Beams
from .clock import Clock

# The device's clock is read again after this long at most.
_POLL_S = 0.05


@dataclass(slots=True)
class Setting:
    """The beams of a run of bursts.

    Attributes:
        channel: The sink's channel that sends them.
        settled: The tick from which the beams stand. They stay until the run's last echo is in.
    """

    beams: Beams
    channel: int = 0
    settled: float = math.inf


class Switcher:
    """Gives each burst its setting. This one drives nothing: the tags or the channels do it all.

    Attributes:
        channels: The sink's channels, which take turns if there are several.
        patience: If more bursts than these in a row are unsettled, a whole dwell is lost.
    """

    def __init__(self, schedule: BeamSchedule, waveform: Waveform, channels: int = 1) -> None:
        self._table = table = Timetable.of(schedule, waveform)
        self.channels, self.patience = channels, table.step
        self._count = len(schedule.tx or schedule.rx or ())
        self._setting: Setting | None = None

    def start(self) -> None:
        self._setting = None

    def stop(self) -> None:
        """Called once no echo is awaited any more."""

    def check(self) -> None:
        """Raises what has gone wrong in another thread, once."""

    def admit(self, upcoming: Iterable[tuple[int, Beams]], now: int) -> tuple[float, int]:
        """How many bursts can be booked, and if none, from which tick on one can.

        Each is given by the `free_from` and the beams that `setting_for` will get.
        """
        return math.inf, now

    def setting_for(self, beams: Beams, free_from: int, now: int) -> Setting:
        """That of the next burst. The one before it needs its own beams until `free_from`."""
        if self._setting is None or self._setting.beams != beams:
            if not 0 <= min(beams) <= max(beams) < self._count:
                raise ValueError(
                    f"a frame is tagged with the beams {beams}, but beams has only {self._count}: "
                    "give the Beam Scheduler and the transceiver the same schedule"
                )
            setting = Setting(beams, beams[0] % self.channels)
            self._switch(setting, free_from, now)
            self._setting = setting
        return self._setting

    def _switch(self, setting: Setting, free_from: int, now: int) -> None:
        setting.settled = -math.inf


class CallingSwitcher(Switcher):
    """Calls an untimed driver between two runs of bursts, which go on meanwhile.

    A call begins only after the device's clock has shown the last run to be over. Its setting
    counts as settled by that clock's reading after the return. Runs that pass meanwhile never do.
    """

    def __init__(
        self,
        schedule: BeamSchedule,
        waveform: Waveform,
        steer: Callable[[int, int, Beams | None], Any],
        sink: Any,
        clock: Clock,
    ) -> None:
        super().__init__(schedule, waveform)
        self._steer, self._sink, self._clock = steer, sink, clock
        self._settling = clock.ticks(schedule.settling_s)
        self._changed = threading.Condition()
        self._due: deque[tuple[int, Setting]] = deque()
        self._is_running = False
        self._error: Exception | None = None

    def start(self) -> None:
        super().start()
        self._due.clear()
        self._is_running, self._error = True, None
        self._thread = threading.Thread(target=self._run, name="beamformer", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            self._is_running = False
            self._changed.notify()
        self._thread.join()

    def check(self) -> None:
        if error := self._error:
            self._error = None
            raise error

    def _switch(self, setting: Setting, free_from: int, now: int) -> None:
        with self._changed:
            self._due.append((free_from if self._setting else now, setting))
            self._changed.notify()

    def _run(self) -> None:
        previous, settled = None, 0
        try:
            while setting := self._next():
                if setting.beams != previous:
                    self._call(setting.beams, previous)
                    previous, settled = setting.beams, self._now() + self._settling
                setting.settled = settled
        except Exception as error:
            self._error = error

    def _call(self, beams: Beams, previous: Beams | None) -> None:
        try:
            self._steer(*beams, previous)
        except Exception as error:
            raise RuntimeError(
                f"the beamformer could not be set to the beams {beams}: {error!r}"
            ) from error

    def _next(self) -> Setting | None:
        """Waits until one is due, and returns the latest that is. None if the run has ended."""
        due = self._due
        with self._changed:
            while self._is_running:
                now, setting = self._now(), None
                while due and due[0][0] <= now:
                    setting = due.popleft()[1]
                if setting:
                    return setting
                self._changed.wait(
                    min(self._clock.seconds(due[0][0] - now), _POLL_S) if due else None
                )
        return None

    def _now(self) -> int:
        return self._clock.from_spec(self._sink.get_time_now())
