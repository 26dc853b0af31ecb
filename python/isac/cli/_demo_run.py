"""`gr_isac demo` with no display: three seconds, a report and a picture."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks

from ..blocks.autocorrelator import autocorrelator
from ..blocks.base import Block
from ..blocks.link_transmitter import link_transmitter
from ..blocks.messages import fields_of
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import CleanUpReport, Track
from ..dsp.simulation.bodies import Traveller
from ..dsp.units import to_db
from ..figures.canvas import save_figure
from ..figures.demo import Signal, demo_figure
from ._demo_flowgraph import PACKET_BYTES, DemoFlowgraph, Shaping, link_snr
from ._demo_scenes import DemoScene
from ._report import advice_lines, table

FRAMES = 32
# A track this near to a body is set beside it.
_NEAR_M = 2.5


class _TrackLog(Block):
    """Keeps the tracks of every map."""

    def __init__(self) -> None:
        super().__init__()
        self.tracks: list[Track] = []
        self.listen("tracks", self._take, to_the_last=True)

    def _take(self, message: Any) -> None:
        self.tracks += [Track(**fields) for fields in fields_of(message)["tracks"]]


def run(
    scene: DemoScene,
    constellation: str,
    shaping: Shaping,
    seed: int,
    picture: Path,
) -> dict[str, Any]:
    graph = DemoFlowgraph(scene, constellation, shaping, seed, FRAMES)
    waveform, n, log = scene.waveform, scene.waveform.fft_len, _TrackLog()
    graph.msg_connect(graph.tracker, "tracks", log, "tracks")
    isl, psl, lags = blocks.vector_sink_f(), blocks.vector_sink_f(), blocks.vector_sink_f(n)
    graph.connect(graph.probe, isl)
    graph.connect((graph.probe, 1), psl)
    graph.connect(
        graph.source,
        autocorrelator(n, waveform=waveform),
        blocks.complex_to_mag_squared(n),
        blocks.integrate_ff(FRAMES * waveform.symbols_per_frame, n),
        lags,
    )
    if isinstance(graph.source, link_transmitter):
        rng = np.random.default_rng(seed)
        for _ in range(FRAMES * graph.source.capacity() // PACKET_BYTES):
            graph.source.send(rng.bytes(PACKET_BYTES))
    graph.run()

    found, allocation = graph.detector.latest(), graph.allocator.allocation()
    if found is None or allocation is None:
        raise RuntimeError("the demo's flowgraph ended without a map: see the log above")
    tracks, spectrograms = graph.tracker.latest(), graph.micro_doppler.spectrograms()
    shown = next((track.id for track in tracks if track.id in spectrograms), None)
    times = np.linspace(0, found.time_s, FRAMES)
    figure = demo_figure(
        log.tracks,
        [body.position_at(times) for body in scene.travellers],
        found,
        (shown, spectrograms[shown]) if shown else None,
        Signal(waveform, link_snr(waveform), allocation.power, np.array(lags.data())),
    )
    save_figure(figure, picture)
    truth = [_truth(body, found.time_s) for body in scene.travellers]
    return {
        "truth": sorted(truth, key=lambda true: true["range_m"]),
        "targets": [target.to_dict() for target in found.targets],
        "objects": [asdict(each) for each in found.objects],
        "tracks": [
            {**asdict(track), "gait_cycle_s": spectrograms[track.id].gait_cycle_s()}
            for track in tracks
        ],
        "clean_up": found.clean_up and asdict(found.clean_up),
        "isl": np.mean(isl.data()),
        "psl": np.mean(psl.data()),
        "allocation": allocation.figures_of_merit(),
        "link": _link_result(graph, waveform),
        "waveform": waveform.to_dict(),
        "picture": str(picture),
    }


def _truth(body: Traveller, time_s: float) -> dict[str, float]:
    x_m, y_m = body.position_at(time_s).tolist()
    return {
        "range_m": float(body.range_at(time_s)),
        "velocity_mps": float(body.range_rate_at(time_s)),
        "azimuth_deg": math.degrees(math.atan2(x_m, y_m)),
        "x_m": x_m,
        "y_m": y_m,
    }


def _link_result(graph: DemoFlowgraph, waveform: Waveform) -> dict[str, Any] | None:
    if graph.receiver is None:
        return None
    sent, status = graph.source.status()["packets"], graph.receiver.status()
    return {
        "packets_sent": sent,
        "packet_errors": sent - status["packets"],
        "throughput_bps": 8 * status["payload_bytes"] * waveform.frame_rate / FRAMES,
        "snr_db": status["snr_db"],
    }


def summary(scene: DemoScene, result: dict[str, Any]) -> str:
    signal, seconds = str(scene.waveform).splitlines()[0], FRAMES / scene.waveform.frame_rate
    lines = [f"{signal}, as pulses {scene.pulses.frame_period_s * 1e3:.3g} ms apart"]
    lines += ["", f"After {seconds:g} s:", _side_by_side(result["truth"], result["tracks"]), ""]
    lines += advice_lines(result["clean_up"] and CleanUpReport(**result["clean_up"]))
    lines.append(
        f"Sidelobes: ISL {result['isl']:.3f} ({to_db(result['isl']):.1f} dB), "
        f"PSL {to_db(result['psl']):.1f} dB, as means over the symbols"
    )
    merits = result["allocation"]
    lines.append(
        f"Range response: peak sidelobe {merits['psl_db']:.1f} dB, "
        f"main lobe {merits['main_lobe_width_cells']:.2f} cells wide"
    )
    if link := result["link"]:
        lines.append(
            f"Data: {link['throughput_bps'] / 1e3:.0f} kbit/s at {link['snr_db']:.1f} dB of SNR, "
            f"{link['packet_errors']} of {link['packets_sent']} packets lost"
        )
    return "\n".join([*lines, f"Picture: {result['picture']}"])


def _side_by_side(truth: list[dict], tracks: list[dict]) -> str:
    """Each body beside the nearest track, and then any other tracks."""

    def apart(true: dict, track: dict) -> float:
        if track["x_m"] is None:
            return abs(true["range_m"] - track["range_m"])
        return math.hypot(true["x_m"] - track["x_m"], true["y_m"] - track["y_m"])

    def text(side: dict, key: str, digits: int) -> str:
        return "–" if side.get(key) is None else f"{side[key]:.{digits}f}"

    others, pairs = list(tracks), []
    for true in truth:
        near = sorted((t for t in others if apart(true, t) < _NEAR_M), key=partial(apart, true))
        pairs.append((true, near[0] if near else {}))
        others = [track for track in others if track not in near[:1]]
    columns = {"range_m": 2, "velocity_mps": 2, "azimuth_deg": 1}
    rows = [
        [
            text(seen, "id", 0),
            *(text(side, key, digits) for key, digits in columns.items() for side in (true, seen)),
            text(seen, "gait_cycle_s", 2),
        ]
        for true, seen in pairs + [({}, track) for track in others]
    ]
    header = ["range (m)", "tracked", "velocity (m/s)", "tracked", "azimuth (°)", "tracked"]
    return table(["track", *header, "gait (s)"], rows)
