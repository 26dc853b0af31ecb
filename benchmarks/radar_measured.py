"""Our radar and the textbook's on other people's recordings: the table of docs/measured.md."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import click
import numpy as np
import textbook
from gnuradio import isac
from measured_readers import Body, Truth
from measured_sets import SETS, TUNING, find, load, where_to_get
from scipy.optimize import linear_sum_assignment

MOST_STILL_OBJECTS = 0.25
HEADER = (
    "Set", "Radar", "Maps", "Found", "False objects", "Tracked", "False tracks", "Changes of id",
    "Still: objects", "Still: tracks", "Fixed", "Copies", "Verdict",
)  # fmt: skip
OF_TRACKS = ("Tracked", "False tracks", "Changes of id", "Still: tracks", "Copies")


@dataclass
class Tally:
    """Of objects or of tracks, summed over the maps."""

    bodies: int = 0
    found: int = 0
    false: int = 0
    in_still_space: int = 0
    changes_of_id: int = 0
    marked: int = 0


@dataclass
class Score:
    """Objects marked as fixed and tracks marked as copies count only as `marked`."""

    maps: int
    still_maps: int
    objects: Tally
    tracks: Tally

    def figures(self) -> dict[str, float]:
        """By the table's columns. Counts are a map's mean, and NaN is what does not apply."""
        objects, tracks, still_maps = self.objects, self.tracks, self.still_maps or math.nan
        values = (
            objects.found / (objects.bodies or math.nan),
            objects.false / self.maps,
            tracks.found / (tracks.bodies or math.nan),
            tracks.false / self.maps,
            tracks.changes_of_id,
            objects.in_still_space / still_maps,
            tracks.in_still_space / still_maps,
            objects.marked / self.maps,
            tracks.marked / self.maps,
        )
        return dict(zip(HEADER[3:-1], values, strict=True))


def _within(value: float | None, ends: tuple[float, float]) -> bool:
    return value is None or ends[0] <= value <= ends[1]


def match(reports: Sequence, bodies: Sequence[Body], time_s: float, ids: dict) -> dict[int, int]:
    """Each body's report, by their indices. As in CLEAR MOT, it keeps an id that fits."""
    gains = np.zeros((len(bodies), len(reports)))
    for b, r in np.ndindex(gains.shape):
        body, report = bodies[b], reports[r]
        error = abs(report.range_m - body.range_at(time_s)) / body.reach_m
        if (
            error <= 1
            and _within(report.velocity_mps, body.velocities_mps)
            and _within(report.azimuth_deg, body.azimuths_deg)
        ):
            is_same = b in ids and ids[b] == report.id
            gains[b, r] = 100 + 100 * body.is_certain + 10 * is_same - error
    pairs = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
    return {b: r for b, r in pairs if gains[b, r]}


def tally(maps: Sequence[tuple[float, Sequence]], truth: Truth) -> Tally:
    """`maps` has the time and the objects, or the tracks, of each."""
    total, ids = Tally(), {}
    for time_s, everything in maps:
        reports = [
            each
            for each in everything
            if not getattr(each, "is_static", False) and getattr(each, "copy_of", None) is None
        ]
        pairs = match(reports, truth.bodies, time_s, ids)
        false = [each for r, each in enumerate(reports) if r not in pairs.values()]
        still = [each.ranges_m for each in truth.still if _within(time_s, each.times_s)]
        total.marked += len(everything) - len(reports)
        total.false += len(false)
        total.in_still_space += sum(any(_within(f.range_m, ends) for ends in still) for f in false)
        for b, body in enumerate(truth.bodies):
            if body.is_certain and not math.isnan(body.range_at(time_s)):
                total.bodies += 1
                total.found += b in pairs
                if b in pairs and (id := getattr(reports[pairs[b]], "id", None)):
                    total.changes_of_id += ids.get(b, id) != id
                    ids[b] = id
    return total


def score(maps: Sequence, tracks: Sequence, truth: Truth) -> Score:
    """Of a result: `score(result, result.tracks, truth)`."""
    by_time = defaultdict(list)
    for track in tracks:
        by_time[track.time_s].append(track)
    return Score(
        len(maps),
        sum(any(_within(each.time_s, still.times_s) for still in truth.still) for each in maps),
        tally([(each.time_s, each.objects) for each in maps], truth),
        tally([(each.time_s, by_time[each.time_s]) for each in maps], truth),
    )


def shortfalls(ours: Score, theirs: Score, truth: Truth) -> list[str]:
    """What keeps ours from being as good as the textbook, and good enough."""
    mine, other = ours.figures(), theirs.figures()
    missed = [name for name in ("Found", "Tracked") if mine[name] < other[name]]
    missed += [n for n in ("False objects", "False tracks", "Changes of id") if mine[n] > other[n]]
    missed += ["Still: objects"] * (mine["Still: objects"] > MOST_STILL_OBJECTS)
    missed += ["Still: tracks"] * (mine["Still: tracks"] > 0)
    if truth.most_objects:
        objects = (ours.objects.found + ours.objects.false) / ours.maps
        if mine["Found"] < 1 or objects > truth.most_objects:
            missed += [f"all bodies among {truth.most_objects} objects"]
    return [name.lower() for name in missed]


def _row(name: str, radar: str, result: Score, verdict: str = "") -> str:
    forms = {"Found": ".1%", "Tracked": ".1%", "Changes of id": ".0f"}
    blank = OF_TRACKS if result.maps == 1 else ()
    cells = (
        "" if math.isnan(value) or column in blank else format(value, forms.get(column, ".2f"))
        for column, value in result.figures().items()
    )
    return f"| {' | '.join([name, radar, str(result.maps), *cells, verdict])} |"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SETS]), metavar="[SET]...")
@click.option(
    "--data",
    "folders",
    multiple=True,
    type=click.Path(exists=True, file_okay=False),
    help="A folder of sets, besides $ISAC_TEST_DATA and ../shared/data.",
)
@click.option("--half", type=click.Choice(["tuning", "held-out"]), help="Only the sets of that.")
@click.option("--textbook-only", is_flag=True, help="Leave our radar out.")
def main(names: Sequence[str], folders: Sequence[str], half: str, textbook_only: bool) -> None:
    """Score both radars on the sets named, or else on all that are present."""
    halves = {name: "tuning" if name in TUNING else "held-out" for name in names or SETS}
    chosen = [name for name in halves if half in (None, halves[name])]
    present = [name for name in chosen if find(name, *folders)]
    click.echo(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for name in present:
        try:
            channel, frequencies, times_s, options, truth = load(name, *folders)
        except Exception as error:  # each library has errors of its own for a damaged file
            click.echo(f"cannot read {find(name, *folders)}: {error}", err=True)
            raise SystemExit(2) from error
        sense = partial(isac.sense_channel, channel, frequencies, times_s=times_s)
        result = sense(**textbook.stages(**options))
        theirs = score(result, result.tracks, truth)
        click.echo(_row(f"{name} ({halves[name]})", "textbook", theirs))
        if not textbook_only:
            result = sense(**options)
            ours = score(result, result.tracks, truth)
            missed = shortfalls(ours, theirs, truth)
            click.echo(_row("", "ours", ours, f"misses {', '.join(missed)}" if missed else "met"))
    for name in chosen:
        if name not in present:
            click.echo(f"{name} is absent: {where_to_get(name)}", err=True)


if __name__ == "__main__":
    main()
