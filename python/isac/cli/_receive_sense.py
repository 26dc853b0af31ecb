"""The options of `gr_isac receive --sense`, and what it adds to the report."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import click

from ._recordings import comma_numbers

if TYPE_CHECKING:
    from ..dsp.phy.waveform import Waveform
    from ..dsp.radar import Processing
    from ..io.recordings import Recording

_OPTIONS = (
    click.option("--sense", is_flag=True, help="Also find targets, objects and tracks."),
    click.option(
        "--carrier",
        type=float,
        metavar="HZ",
        help="With --sense: the frequency on the air.  [default: as recorded]",
    ),
    click.option(
        "--frames",
        type=click.IntRange(min=1),
        metavar="N",
        help="With --sense: frames in a map.  [default: enough for 0.25 m/s, unless a target is "
        "too fast]",
    ),
    click.option(
        "--remove",
        type=click.Choice(["static", "leakage"]),
        help="With --sense: leakage removes the direct path alone, and keeps fixed reflectors.  "
        "[default: static]",
    ),
    click.option(
        "--receiver",
        type=(float, float, float),
        metavar="X Y DEG",
        help="With --sense and several antennas: the receiver's place in metres from the "
        "transmitter, and its heading from y towards x. Echoes then get positions.",
    ),
    click.option(
        "--antennas",
        callback=comma_numbers,
        metavar="M,M,...",
        help="With --receiver: where FILE's channels stand along a line.  [default: as recorded]",
    ),
)


def sense_options(command: Callable) -> Callable:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass
class Sensing:
    """What was asked. None leaves the choice to the command."""

    carrier: float | None
    frames: int | None
    remove: str | None
    receiver: tuple[float, float, float] | None
    antennas: tuple[float, ...] | None
    _single: "Processing" = field(init=False)
    _notes: list[str] = field(init=False, default_factory=list)

    @classmethod
    def checked(cls, sense: bool, **options: Any) -> "Sensing | None":
        if not sense and (given := [name for name, value in options.items() if value is not None]):
            raise ValueError(f"--{given[0]} is for sensing: give --sense too")
        if options["antennas"] and not options["receiver"]:
            raise ValueError("--antennas needs --receiver: the direct path calibrates their phases")
        return cls(**options) if sense else None

    def prepare(self, waveform: "Waveform", recording: "Recording", is_rate_known: bool) -> None:
        """Refuses what it can before the recording is read."""
        from ..dsp.radar import Processing

        if not is_rate_known:
            raise ValueError(
                "--sense needs a sample rate, and none is recorded: give --sample-rate"
            )
        as_sent = recording.waveform.carrier if recording.waveform else recording.carrier
        carrier = as_sent if self.carrier is None else self.carrier
        if carrier is None:
            self._notes.append(f"velocities assume {waveform.carrier / 1e9:g} GHz: give --carrier")
        recorded = recording.antennas.antennas_m if recording.channel == 0 else ()
        antennas = (self.antennas or recorded) if self.receiver else ()
        if self.receiver and len(antennas) < 2:
            raise ValueError(
                "--receiver needs several antennas, and none are recorded: give --antennas"
            )
        if len(recorded) > 1 and not self.receiver:
            self._notes.append("only the first antenna is used: for positions, give --receiver")
        recording.read_channels(0, 0, len(antennas) or 1)
        self._single = Processing(
            waveform if carrier is None else replace(waveform, carrier=carrier),
            remove=self.remove or "static",
            antennas_m=antennas,
            bistatic=True,
            receiver=self.receiver or (),
        )

    def run(
        self, recording: "Recording", heard: list[tuple[int, int, int]], result: dict[str, Any]
    ) -> list[str]:
        """Adds its keys to the result, and returns its lines of the summary."""
        from ..sensing.bistatic import survey_link
        from ._sense_text import summary

        found, status = survey_link(self._single, recording, heard, self.frames)
        found.notes += self._notes
        result.update(found.to_dict() | asdict(status), notes=result["notes"] + found.notes)
        return ["", summary(found)]
