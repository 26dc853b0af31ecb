"""The radio's flowgraphs on the tests' UHD plug-in: the figures of docs/x410.md."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

os.environ |= {"GR_CONF_LOG_LOG_LEVEL": "critical", "UHD_LOG_CONSOLE_LEVEL": "error"}
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import click
import numpy as np
from companion import compile_into, free_ports
from gnuradio import blocks, gr, isac
from gnuradio.isac import radio
from gnuradio.isac.blocks.base import Block
from gnuradio.isac.blocks.messages import fields_of
from harness import ROOT, collect, messages, running
from PyQt5 import QtWidgets
from radio_bench import through_uhd
from radio_flowgraphs import open_window, people_with_four_channels
from usrp_plugin import address, open_usrp, plugged_in, sensor, walked

WALKERS, WALK_M = [(5, 1.3, -55, 25), (17, -0.9, -60, -40)], 5
WALLS = [(7.7, 0, -45, -10), (11.2, 0, -50, 50)]
REFLECTOR = (20, 0, -45, 0)
WRONG_CELLS, TRACKED_M = 0.25, 1.0
MOST_LAG_S = 0.6
# Above this an X410 needs a converter.
MAX_TUNED = 7.2e9
# A lost packet costs all the frames in the radio's buffer, so there are few of those.
FAULTS = ["late", "underflow", "overflow"] * 10 + ["sequence_error"]


@click.group(chain=True)
@click.pass_context
def main(context: click.Context) -> None:
    """Run the parts that are named. For speeds, keep the machine otherwise idle."""
    context.with_resource(plugged_in())


@contextmanager
def compiled(*names: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as home:
        (folder := Path(home) / "scripts").mkdir()
        shipped = [ROOT / "apps" / f"{name}.grc" for name in names]
        compile_into(folder, [*shipped, people_with_four_channels(folder)])
        yield folder


def show_until(condition: Callable[[], object], pause_s: float = 0.02) -> None:
    while not condition():
        QtWidgets.QApplication.processEvents()
        time.sleep(pause_s)


def rates(source: object, rate: float, seconds: float, *meters: Callable[[], float]) -> list[float]:
    """For each second of a running source's stream but the first: the CPU-seconds, and the meters.

    The plug-in's own time is left out.
    """
    marks = []
    for end in rate, (1 + seconds) * rate:
        show_until(lambda end=end: source.nitems_written(0) > end)
        spent = time.process_time() - sensor(source, "cpu")
        marks.append([source.nitems_written(0) / rate, spent, *(meter() for meter in meters)])
    elapsed, *changes = np.diff(marks, axis=0)[0]
    return [change / elapsed for change in changes]


class Brake(Block):
    """Holds the plug-in's clock while the flowgraph lags, so that all frames are worked on."""

    def __init__(self, window: object) -> None:
        super().__init__([np.complex64])
        self._health = window.transceiver.health
        self._most = MOST_LAG_S * window.waveform.frame_rate

    def process(self, inputs: list, outputs: list) -> int:
        for _ in range(100):  # and no longer, so that the flowgraph can stop
            health = self._health()
            if health["frames_sent"] - health["frames"] - health["frames_dropped"] < self._most:
                break
            time.sleep(0.01)
        self.consume_each(len(inputs[0]))
        return 0


def tracking(reports: list[dict]) -> str:
    """How the tracks after the first second compare with the walkers. The nearest one counts."""
    errors, ids, false = [], set(), 0
    for report in (reports := [report for report in reports if report["time_s"] > 1]):
        tracks, followed = report["tracks"], 0
        for walker in WALKERS:
            range_m, velocity_mps = walked(walker, report["time_s"], WALK_M)
            track = min(tracks, key=lambda track: abs(track["range_m"] - range_m), default=None)
            if track and abs(track["range_m"] - range_m) < TRACKED_M:
                azimuth_deg = np.nan if track["azimuth_deg"] is None else track["azimuth_deg"]
                off = track["velocity_mps"] - velocity_mps, azimuth_deg - walker[3]
                errors.append([track["range_m"] - range_m, *off])
                ids.add(track["id"])
                followed += 1
        false += len(tracks) - followed
    if not errors:
        return f"no walker is tracked in {len(reports)} maps"
    in_range, in_velocity, in_azimuth = np.sqrt(np.mean(np.square(errors), axis=0))
    return (
        f"{len(WALKERS)} walkers are tracked {len(errors) / len(WALKERS) / len(reports):.0%} of "
        f"the time in {len(reports)} maps, under {len(ids)} ids, beside {false} false track "
        f"reports; RMS errors {100 * in_range:.1f} cm, {100 * in_velocity:.1f} cm/s"
    ) + (f", {in_azimuth:.2f}°" if np.isfinite(in_azimuth) else "")


@main.command()
def receiver() -> None:
    """What a second radio's front end costs."""
    graph, (_, source) = gr.top_block(), open_usrp(real_time=1)
    front_end = radio.receiver(isac.Waveform(carrier=3.5e9), source)
    graph.connect(source, front_end, blocks.null_sink(gr.sizeof_gr_complex))
    with running(graph):
        (spent,) = rates(source, 245.76e6, 4)
    click.echo(f"receiver at 245.76 MS/s: {spent:.2f} CPU-seconds a second")


@main.command()
@click.option("--carrier", "carriers", multiple=True, default=[6e9, 28e9], type=float)
@click.option("--channels", multiple=True, default=["1", "4"], type=click.Choice(["1", "4"]))
@click.option("--seconds", default=10.0, help="Of the device's time.")
def cpu(carriers: tuple[float, ...], channels: tuple[str, ...], seconds: float) -> None:
    """What x410_people costs, what its monitor receives, and how well it tracks meanwhile."""
    with compiled("x410_people") as folder:
        for carrier, count in product(carriers, map(int, channels)):
            others = {"carrier": carrier, "second_addr": "127.0.0.1"}
            window = open_window(
                folder,
                "x410_people_4" if count > 1 else "x410_people",
                address=address([*WALKERS, *WALLS, REFLECTOR], walk_m=WALK_M, **others),
                carrier=carrier,
                converter_if=3e9 * (carrier > MAX_TUNED),
            )
            if count > 1:  # uncalibrated, only one antenna would be searched
                window.processor.set_reflector(REFLECTOR[::3])
            window.connect(window.usrp_source, Brake(window))
            tracks, status = collect(window, window.tracker, "tracks"), window.monitor.status
            with running(window):
                spent, delivered = rates(
                    window.usrp_source,
                    window.samp_rate,
                    seconds,
                    lambda status=status: 8 * status()["payload_bytes"],
                )
            window.hide()
            click.echo(
                f"x410_people at {carrier / 1e9:g} GHz on {count} of 4 channels: {spent:.2f} "
                f"CPU-seconds a second, {delivered / 1e6:.3g} Mbit/s delivered, "
                f"{window.transceiver.health()['frames_dropped']} frames dropped\n"
                f"    {tracking(messages(tracks))}"
            )


@main.command("real-time")
def real_time() -> None:
    """Faults that the computer itself causes, with the device's clock on the wall's."""
    waveform = isac.Waveform(carrier=3.5e9, symbols_per_frame=16, frame_period_s=0.125)
    (outcome,) = through_uhd(*open_usrp(real_time=1), 40, waveform, timed_captures=True)
    click.echo(f"timed captures 0.125 s apart: {outcome.health}")
    with compiled("x410_sensing", "x410_people") as folder:
        for name, settings in ("x410_sensing", {"port": free_ports()}), ("x410_people", {}):
            device = address(WALKERS + WALLS, walk_m=WALK_M, real_time=1)
            window = open_window(folder, name, address=device, **settings)
            with running(window):
                health, frames = window.transceiver.health, 10 * window.waveform.frame_rate
                show_until(lambda health=health, frames=frames: health()["frames_sent"] >= frames)
            window.hide()
            click.echo(f"{name} for 10 s: {health()}")


class Judge(Block):
    """Holds each map's targets to the walkers' true ranges, in range cells."""

    def __init__(self, walkers: list, walk_m: float, cell_m: float) -> None:
        super().__init__()
        self._walkers, self._walk_m, self._cell_m = walkers, walk_m, cell_m
        self.maps = self.ranges = self.wrong = self.missed = 0
        self.time_s = self.worst = 0.0
        self.listen("targets", self._judge)

    def _judge(self, message: object) -> None:
        report = fields_of(message, "time_s", "targets")
        self.time_s, targets = report["time_s"], report["targets"]
        truths = [walked(walker, self.time_s, self._walk_m)[0] for walker in self._walkers]
        errors = [[abs(t["range_m"] - truth) / self._cell_m for truth in truths] for t in targets]
        self.maps, self.ranges = self.maps + 1, self.ranges + len(targets)
        self.missed += sum(all(row[k] > WRONG_CELLS for row in errors) for k in range(len(truths)))
        for target, row in zip(targets, errors, strict=True):
            if min(row) > WRONG_CELLS:
                self.wrong += 1
                click.echo(f"wrong: {target}, beside {truths}")
            else:
                self.worst = max(self.worst, min(row))


@main.command()
@click.option("--minutes", default=60.0, help="Of the device's time.")
@click.option("--carrier", default=6e9, help="The frame rate, and so the cost, goes with it.")
@click.option("--samp-rate", default=122.88e6)
@click.option("--maps-per-s", default=10)
@click.option("--faults", default=10_000, help="At least this many.")
def soak(minutes: float, faults: int, **settings: float) -> None:
    """x410_people under injected faults, as fast as the computer goes.

    At a lower sample rate the room grows with the range cells.
    """
    scale = 122.88e6 / settings["samp_rate"]
    scene = [(scale * range_m, *rest) for range_m, *rest in WALKERS + WALLS]
    with compiled("x410_people") as folder:
        every = int(0.9 * 60 * minutes * settings["carrier"] / 14.4e6 / faults)
        device = address(scene, FAULTS, walk_m=scale * WALK_M, fault_every=every)
        window = open_window(folder, "x410_people", address=device, **settings)
    judge = Judge(scene[: len(WALKERS)], scale * WALK_M, window.waveform.range_resolution_m)
    window.msg_connect(window.detector, "targets", judge, "targets")
    with running(window):
        for tenth in range(1, 11):
            show_until(lambda end_s=6 * minutes * tenth: judge.time_s >= end_s, 5.0)
            click.echo(
                f"{judge.time_s:.0f} s, {sensor(window.usrp_sink, 'faults'):.0f} faults, "
                f"{judge.maps} maps, {judge.ranges} ranges: {judge.wrong} wrong, the others "
                f"within {judge.worst:.3f} cells, {judge.missed} missed; peak memory "
                f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.1f} MiB"
            )
    click.echo(window.transceiver.health())


if __name__ == "__main__":
    main()
