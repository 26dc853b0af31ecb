"""The whole sensing chain on the default waveform: speed, delay and memory."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.blocks.base import Block

from .flowgraphs import feeder
from .race import figure, seconds

HEADER = ["The sensing chain: source, radar, detector", "Measured"]
X410_RATES = (30.72, 61.44, 122.88, 245.76, 491.52)
TARGETS = [(8.4, -14, -42), (23.7, 21, -48), (41.2, -33, -52)]
# The targets, the frames in a map, and whether they are cleaned up.
CASES = (3, 1, True), (3, 16, True), (0, 1, False), (3, 1, False), (3, 16, False)
FRAME_RATE = 25


class _stopwatch(Block):
    """Notes when each map's targets arrive, and how many they are."""

    def __init__(self) -> None:
        super().__init__()
        self.arrivals: list[tuple[float, int]] = []
        self.listen("targets", self._note)

    def _note(self, message: Any) -> None:
        found = pmt.dict_ref(message, pmt.intern("targets"), pmt.PMT_NIL)
        self.arrivals.append((time.perf_counter(), pmt.length(found)))


def _run(
    frames: int, targets: list, per_map: int = 1, clean_up: bool = True, paced: bool = False
) -> tuple[float, np.ndarray]:
    """The seconds taken, and when each map's targets came, counted from the start.

    The source sends one frame over and over, so that its echoes can be made beforehand and played
    back, as a radio would deliver them: the simulator's own work does not count.
    """
    waveform = isac.Waveform()
    payload = np.random.default_rng(0).bytes(waveform.active_subcarriers * 256 // 4)
    graph, sent = gr.top_block(), blocks.vector_sink_c()
    graph.connect(isac.ofdm_source(waveform, payload=payload, frames=1), sent)
    graph.run()
    echoes = dsp.Scene(waveform, targets, -10, -40).receive(np.tile(sent.data(), per_map))

    graph, stopwatch = gr.top_block(), _stopwatch()
    radar = isac.range_doppler(waveform, frames=per_map, clean_up=clean_up)
    detector = isac.cfar_detector()
    graph.connect(isac.ofdm_source(waveform, payload=payload, frames=frames), radar, detector)
    rate = FRAME_RATE * waveform.frame_len if paced else None
    radio = feeder(echoes.reshape(per_map, -1), frames, rate)
    graph.connect(radio, (radar, 1))
    graph.msg_connect(detector, "targets", stopwatch, "targets")
    elapsed = seconds(graph.run)
    times, counts = np.transpose(stopwatch.arrivals)
    if len(counts) != frames // per_map or np.median(counts) != len(targets):
        raise RuntimeError("the chain missed maps or targets")
    return elapsed, times - radio.started


def _speed(targets: list, per_map: int = 1, clean_up: bool = True) -> float:
    frames = 160 if clean_up else 320
    return frames * isac.Waveform().frame_len / _run(frames, targets, per_map, clean_up)[0] / 1e6


def _delays_ms() -> np.ndarray:
    """From the arrival of each frame to its targets."""
    times = _run(200, TARGETS, paced=True)[1]
    return 1e3 * (times - np.arange(1, len(times) + 1) / FRAME_RATE)


def _peak_memory_mb() -> float:
    _speed(TARGETS)
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _in_new_process(measure: Callable[[], float]) -> float:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure).result()


def rows(turns: int) -> Iterator[list[str]]:
    for count, per_map, clean_up in CASES:
        speeds = [_speed(TARGETS[:count], per_map, clean_up) for _ in range(turns)]
        held = max((rate for rate in X410_RATES if rate <= min(speeds)), default="none")
        scene = f"{count} targets, {per_map} frame{'s' * (per_map != 1)} a map"
        speed = f"{figure(np.median(speeds))} MS/s, at least {figure(min(speeds))}"
        yield [
            f"Speed: {scene}{', no clean-up' * (not clean_up)}",
            f"{speed}; highest X410 rate held: {held}",
        ]
    delays = _delays_ms()
    delay = f"{np.median(delays):.0f} ms, at most {delays.max():.0f}"
    yield [f"Delay: 3 targets, {FRAME_RATE} frames a second", delay]
    yield ["Peak memory of the process", f"{_in_new_process(_peak_memory_mb):.0f} MB"]
