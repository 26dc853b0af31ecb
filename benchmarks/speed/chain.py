"""The whole sensing chain to tracks, with the X410 preset in a room: speed, delay and memory."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.blocks.base import Block

from .detection import POINTS, REAL
from .flowgraphs import feeder
from .race import figure, seconds

HEADER = ["Source, radar, detector and tracker", "Measured"]
X410_RATES = (30.72, 61.44, 122.88, 245.76, 491.52)
DEFAULT, FRAMES = isac.Waveform(), 18
PAYLOAD = np.random.default_rng(0).bytes(DEFAULT.active_subcarriers * 256 // 4)
# The first seconds of a live run are not counted: its buffers are then touched for the first time.
LIVE_S, WARM_UP_S = 8, 3


class _stopwatch(Block):
    """Notes when each map's targets arrive, its first frame, and how many they are."""

    def __init__(self) -> None:
        super().__init__()
        self.arrivals: list[tuple[float, int, int]] = []
        self.listen("targets", self._note)

    def _note(self, message: Any) -> None:
        frame, found = (
            pmt.dict_ref(message, pmt.intern(k), pmt.PMT_NIL) for k in ("frame", "targets")
        )
        self.arrivals.append((time.perf_counter(), pmt.to_long(frame), pmt.length(found)))


class _Run(NamedTuple):
    """`delays_s` run from when each map's last frame was due at the radio to its targets."""

    seconds: float
    delays_s: np.ndarray
    health: dict[str, float]


@cache
def _frames() -> np.ndarray:
    """The source sends one frame over and over, so its echoes can be made beforehand."""
    graph, sent = gr.top_block(), blocks.vector_sink_c()
    graph.connect(isac.ofdm_source(DEFAULT, payload=PAYLOAD, frames=1), sent)
    graph.run()
    frames = np.tile(np.array(sent.data(), np.complex64), (FRAMES, 1))
    return np.array([frames, dsp.Scene(DEFAULT, REAL, impairments="x410").receive_frames(frames)])


def _run(frames: int, per_map: int, clean_up: bool = True, rate: float | None = None) -> _Run:
    """Neither the simulator nor a radio's driver counts.

    At a `rate`, what was sent is played back too, as a transceiver delivers it beside the echoes.
    """
    waveform = replace(DEFAULT, sample_rate=rate or DEFAULT.sample_rate)
    graph, stopwatch, tracker = gr.top_block(), _stopwatch(), isac.tracker()
    radar = isac.range_doppler(waveform, frames=per_map, clean_up=clean_up, live=bool(rate))
    detector, radio = isac.cfar_detector(), feeder(_frames()[1], frames, rate)
    source = isac.ofdm_source(waveform, payload=PAYLOAD, frames=frames)
    graph.connect(feeder(_frames()[0], frames, rate) if rate else source, radar, detector)
    graph.connect(radio, (radar, 1))
    for listener in stopwatch, tracker:
        graph.msg_connect(detector, "targets", listener, "targets")
    elapsed = seconds(graph.run)
    times, firsts, counts = np.transpose(stopwatch.arrivals)
    if not rate and (len(counts) != frames // per_map or np.median(counts) < len(POINTS)):
        raise RuntimeError("the chain missed maps or targets")
    due = radio.started + (firsts + per_map) / waveform.frame_rate
    return _Run(elapsed, (times - due)[times > radio.started + WARM_UP_S], radar.health())


def _speed(per_map: int, clean_up: bool = True) -> float:
    frames = FRAMES * (50 if per_map > 1 else 10)
    return frames * DEFAULT.frame_len / _run(frames, per_map, clean_up).seconds / 1e6


def _peak_memory_mb() -> float:
    _speed(FRAMES)
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def rows(turns: int) -> Iterator[list[str]]:
    for per_map, clean_up in (FRAMES, True), (1, True), (FRAMES, False):
        speeds = [_speed(per_map, clean_up) for _ in range(turns)]
        held = max((rate for rate in X410_RATES if rate <= min(speeds)), default="none")
        speed = f"{figure(np.median(speeds))} MS/s, at least {figure(min(speeds))}"
        yield [
            f"{per_map} frame{'s' * (per_map != 1)} a map{', no clean-up' * (not clean_up)}",
            f"{speed}; highest X410 rate held: {held}",
        ]
    for rate in X410_RATES[2:]:
        run = _run(round(LIVE_S * rate * 1e6 / DEFAULT.frame_len), FRAMES, rate=rate * 1e6)
        typical, worst = 1e3 * np.quantile(run.delays_s, [0.5, 1])
        maps = len(run.delays_s) / (run.seconds - WARM_UP_S)
        yield [
            f"Live at {rate} MS/s, {FRAMES} frames a map",
            f"{maps:.0f} maps a second, delayed by {typical:.0f} ms and at "
            f"most {worst:.0f}; {run.health['snr_loss_db']:.1f} dB skipped",
        ]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield ["Peak memory of the process", f"{pool.submit(_peak_memory_mb).result():.0f} MB"]
