"""An open recording, whatever its file format."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..dsp import checks
from ..dsp.phy.codebook import antenna_places
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from .corrections import Corrections
from .printable import printable

# Of a sample rate or a carrier in a file, in Hz. Far beyond, their products overflow.
PLAUSIBLE_HZ = 1e-6, 1e16


class Samples(Protocol):
    """`channels` streams of `length` samples each."""

    length: int
    channels: int

    def read_into(self, start: int, channel: int, out: np.ndarray) -> None: ...


class Capture(NamedTuple):
    """Samples recorded without a break, from `start` to the next capture.

    If `frame` is not None, that frame starts at `start`, and another one after every period.
    `lost` counts the samples of the original stream that came before `start` and are not here.
    """

    start: int
    frame: int | None = None
    lost: int = 0


class Antennas(NamedTuple):
    """The receive antennas whose channels a recording has, as for `dsp.radar.Processing`."""

    antennas_m: tuple[float, ...] = ()
    leakage_phases_deg: tuple[float, ...] = ()

    @classmethod
    def checked(
        cls, antennas_m: Any, leakage_phases_deg: Any, beams: BeamSchedule | None = None
    ) -> "Antennas":
        """With transmit antennas that take turns, the phases are those of the virtual array."""
        count = len(positions := checks.antennas(antennas_m))
        if beams and antenna_places(beams.tx):
            count = (count or 1) * len(beams.scan or ())
        return cls(positions, checks.leakage_phases(leakage_phases_deg, count))


ONE_ANTENNA = Antennas()


class Stretch(NamedTuple):
    """Samples with no gap among them. `time` is the first one's place in the original stream."""

    start: int
    length: int
    time: int


def _unverifiable() -> None:
    """Most formats hold nothing to check their samples by."""


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of a recording. Its samples stay on disk until they are read.

    Attributes:
        samples: All of the file's channels.
        files: The paths that it is read from.
        channel: The channel that `read` gives.
        sample_rate: Samples a second, or None if unknown.
        carrier: In Hz, or None if it is unknown or differs between the captures.
        waveform: What was sent, if gr-isac made the recording.
        captures: Where its frames start, and where samples were lost.
        antennas: Those of its channels, if it names them.
        beams: The schedule of its beams, if it has one.
        captured_beams: By a capture's start, its first frame's (tx, rx, number in the schedule).
            Its later frames have the same beams, and the next numbers.
        extra: The further `isac:` keys that its writer stored, without that prefix.
        corrections: The calibration that goes with it, if any does.
        notes: What was assumed or passed over in reading it, and the user should be told.
        verify: Raises a ValueError if the samples are not what the metadata says they are.
    """

    samples: Samples
    files: Sequence[Path]
    channel: int = 0
    sample_rate: float | None = None
    carrier: float | None = None
    waveform: Waveform | None = None
    captures: Sequence[Capture] = (Capture(0),)
    extra: Mapping[str, Any] = field(default_factory=dict)
    corrections: Corrections | None = None
    notes: Sequence[str] = ()
    verify: Callable[[], None] = _unverifiable
    antennas: Antennas = ONE_ANTENNA
    beams: BeamSchedule | None = None
    captured_beams: Mapping[int, tuple[int, int, int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.samples.length

    def __repr__(self) -> str:
        return (
            f"<Recording {printable(self.files[0])}: {len(self):,} samples, "
            f"channels={self.samples.channels}, sample_rate={self.sample_rate}, "
            f"carrier={self.carrier}>"
        )

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """`count` complex64 samples, or as many as there are from `start` on."""
        return self.read_channels(start, count, 1)[0]

    def read_channels(
        self, start: int = 0, count: int | None = None, channels: int | None = None
    ) -> np.ndarray:
        """The same as [channel, sample], for that many channels from its own on, or for all."""
        start = checks.integer("start", start)
        left = max(len(self) - start, 0)
        count = left if count is None else min(checks.integer("count", count), left)
        channels = checks.integer("channels", channels or self.samples.channels - self.channel)
        if self.channel + channels > self.samples.channels:
            raise ValueError(
                f"{channels} antennas need the channels {self.channel} to "
                f"{self.channel + channels - 1}, but {self.files[0]} has {self.samples.channels}"
            )
        out = np.empty((channels, count), np.complex64)
        for channel, row in enumerate(out, self.channel):
            self.samples.read_into(start, channel, row)
        return out

    def frames(self) -> list[tuple[int, int]]:
        """The (first sample, frame number) of each whole frame that gr-isac has marked."""
        if self.waveform is None:
            return []
        frame_len, period_len = self.waveform.frame_len, self.waveform.period_len
        ends = [*(capture.start for capture in self.captures[1:]), len(self)]
        return [
            (first, number)
            for (start, frame, _), end in zip(self.captures, ends, strict=True)
            if frame is not None
            for number, first in enumerate(range(start, end - frame_len + 1, period_len), frame)
        ]

    def beams_of_frames(self) -> dict[int, tuple[int, int, int]]:
        """By their numbers: the transmit beam, the receive beam, and the number in the schedule."""
        if not (self.beams and self.waveform and (frames := self.frames())):
            return {}
        starts, found = [capture.start for capture in self.captures], {}
        usual = self.beams.beams(self.waveform, [number for _, number in frames]).tolist()
        for (start, number), pair in zip(frames, usual, strict=True):
            capture = self.captures[bisect_right(starts, start) - 1]
            first = capture.frame or 0
            tx, rx, burst = self.captured_beams.get(capture.start, (pair[0], pair[1], first))
            found[number] = tx, rx, burst + number - first
        return found

    def stretches(self) -> list[Stretch]:
        """The parts between its gaps."""
        firsts = [next(run) for _, run in groupby(self.captures, lambda capture: capture.lost)]
        ends = [*(capture.start for capture in firsts[1:]), len(self)]
        return [
            Stretch(start, end - start, start + lost)
            for (start, _, lost), end in zip(firsts, ends, strict=True)
        ]

    def correction(self, sample: int) -> np.ndarray | None:
        """The factors for the received subcarriers of the frame at `sample`, if there are any."""
        return None if self.corrections is None else self.corrections.at(sample)
