"""`gr_isac demo` with no display: a run, its result and its picture."""

import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..blocks.base import Block
from ..blocks.messages import fields_of
from ..dsp.radar import Track
from ..dsp.simulation.bodies import Traveller
from ._demo_flowgraph import DemoFlowgraph, Settings
from ._demo_text import headline, ready_line

# The picture, and the mean sidelobes, are of this many maps at the end.
_MAPS_KEPT = 100
_POLL_S = 0.05


class _Log(Block):
    """Keeps the latest messages of a block's output."""

    def __init__(self, graph: DemoFlowgraph, block: Any, port: str) -> None:
        super().__init__()
        self._messages: deque[Any] = deque(maxlen=_MAPS_KEPT)
        self.listen(port, self._messages.append, to_the_last=True)
        graph.msg_connect(block, port, self, port)

    def fields(self) -> list[dict[str, Any]]:
        return [*map(fields_of, self._messages)]


def run(settings: Settings, picture: Path | None) -> dict[str, Any]:
    """Until the end, Ctrl-C or SIGTERM."""
    graph = DemoFlowgraph(settings, is_paced=bool(settings.udp))
    tracks_log = _Log(graph, graph.tracker, "tracks")
    sidelobes_log = _Log(graph, graph.probe, "sidelobes")
    ranging_log = _Log(graph, graph.reflector, "reflector")
    speed = _run_to_the_end(graph)

    found, allocation = graph.detector.latest(), graph.allocator.allocation()
    if found is None or allocation is None:
        raise RuntimeError("the demo's flowgraph ended without a map: see the log above")
    scene = settings.scene
    spectrograms = graph.micro_doppler.spectrograms() if graph.micro_doppler else {}
    truth = [_truth(body, found.time_s) for body in scene.travellers]
    gaits = {id: spectrogram.gait_cycle_s() for id, spectrogram in spectrograms.items()}
    sidelobes = sidelobes_log.fields()
    result = {
        "duration_s": found.time_s + scene.frames / scene.waveform.frame_rate / 2,
        "speed": speed,
        "link": link_result(graph),
        "beams": _beams_result(graph, found.time_s),
        "reflector": {**graph.reflector.result(), "true_range_m": scene.reflector.range_m},
        "truth": sorted(truth, key=lambda true: true["range_m"]),
        "targets": [target.to_dict() for target in found.targets],
        "objects": [asdict(each) for each in found.objects],
        "tracks": [
            {**asdict(track), "gait_cycle_s": gaits.get(track.id)}
            for track in graph.tracker.latest()
        ],
        "clean_up": found.clean_up and asdict(found.clean_up),
        **{key: np.mean([each[key] for each in sidelobes]) for key in ("isl", "psl")},
        "allocation": allocation.figures_of_merit(),
        "waveform": scene.waveform.to_dict(),
        "picture": picture and str(picture),
    }
    if picture:
        from ..figures.canvas import save_figure
        from ..figures.demo import FloorPlan, Signal, demo_figure

        tracks = [Track(**track) for each in tracks_log.fields() for track in each["tracks"]]
        times_s = [each["time_s"] for each in tracks_log.fields()]
        paths = [body.position_at(times_s) for body in scene.travellers]
        bodies = (track["id"] for track in result["tracks"] if not track["copy_of"])
        shown = next((id for id in bodies if id in spectrograms), None)
        figure = demo_figure(
            headline(scene, result),
            FloorPlan(tracks, paths, scene.walls, scene.reflector),
            found,
            (shown, spectrograms[shown]) if shown else None,
            Signal(scene.waveform, graph.snr, allocation.power),
            ranging_log.fields(),
            next(iter(tracks_log.fields()[-1].get("breathing", ())), None),
        )
        save_figure(figure, picture)
    return result


def _run_to_the_end(graph: DemoFlowgraph) -> float:
    """Returns the seconds of signal for each second of the clock, from the first map on."""
    interrupted = threading.Event()
    handlers: dict[int, Callable | int | None] = {
        number: signal.signal(number, lambda *_: interrupted.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    graph.start()
    waiter = threading.Thread(target=graph.wait)
    waiter.start()
    first = last = (math.nan, math.nan)
    try:
        while waiter.is_alive() and not interrupted.is_set():
            waiter.join(_POLL_S)
            if (found := graph.detector.latest()) and found.time_s != last[0]:
                last = found.time_s, time.monotonic()
                if math.isnan(first[0]):
                    first = last
                    if graph.settings.udp:
                        click.echo(ready_line(graph.settings.udp), err=True)
    finally:
        graph.stop()
        waiter.join()
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if interrupted.is_set() and not graph.detector.latest():
        raise click.Abort
    return (last[0] - first[0]) / (last[1] - first[1] or math.nan)


def _truth(body: Traveller, time_s: float) -> dict[str, float]:
    x_m, y_m = body.position_at(time_s).tolist()
    return {
        "range_m": float(body.range_at(time_s)),
        "velocity_mps": float(body.range_rate_at(time_s)),
        "azimuth_deg": math.degrees(math.atan2(x_m, y_m)),
        "x_m": x_m,
        "y_m": y_m,
    }


def _beams_result(graph: DemoFlowgraph, time_s: float) -> dict[str, Any] | None:
    scene = graph.settings.scene
    if not (scene.beams and graph.scheduler):
        return None
    return {
        "scans_per_s": 1 / scene.beams.period_s(scene.waveform),
        **graph.scheduler.status(),
        "user_azimuth_deg": _truth(scene.user, time_s)["azimuth_deg"],
    }


def link_result(graph: DemoFlowgraph) -> dict[str, Any]:
    """A packet fills a codeword. The ARQ sends those again that are lost."""
    base, user, status = graph.base.totals(), graph.user.totals(), graph.user.status()
    return {
        "throughput_bps": 8 * user["bytes_delivered"] / (user["duration_s"] or math.inf),
        "snr_db": status["snr_db"],
        "bits_per_symbol": status["bits_per_symbol"],
        "packets_sent": status["codewords"],
        "packet_errors": status["codeword_failures"],
        "retransmissions": base["retransmissions"],
        "datagrams_sent": base["datagrams_sent"],
        "datagrams_dropped": base["datagrams_dropped"],
        "datagrams_delivered": user["datagrams_delivered"],
    }
