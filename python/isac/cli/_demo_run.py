"""`gr_isac demo` with no display: a few frames, a report and a picture."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks

from ..blocks.autocorrelator import autocorrelator
from ..blocks.link_transmitter import link_transmitter
from ..dsp.radar import CleanUpReport
from ..dsp.units import to_db
from ..dsp.waveform import Waveform
from ..figures.canvas import save_figure
from ..figures.demo import demo_figure
from ._demo_flowgraph import PACKET_BYTES, TARGETS, DemoFlowgraph, link_snr
from ._report import advice_lines, table

FRAMES = 4


def run(
    waveform: Waveform,
    constellation: str,
    alpha: float,
    max_variance: float,
    seed: int,
    picture: Path,
) -> dict[str, Any]:
    graph = DemoFlowgraph(waveform, constellation, alpha, max_variance, seed, FRAMES)
    n = waveform.fft_len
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
    truth = [(target.range_at(found.time_s), target.velocity_mps) for target in TARGETS]
    levels = np.array(lags.data()) / lags.data()[0]
    figure = demo_figure(waveform, link_snr(waveform), allocation.power, levels, found, truth)
    save_figure(figure, picture)
    return {
        "truth": [{"range_m": r, "velocity_mps": float(v)} for r, v in truth],
        "targets": [target.to_dict() for target in found.targets],
        "clean_up": found.clean_up and asdict(found.clean_up),
        "isl": np.mean(isl.data()),
        "psl": np.mean(psl.data()),
        "allocation": allocation.figures_of_merit(),
        "link": _link_result(graph, waveform),
        "waveform": waveform.to_dict(),
        "picture": str(picture),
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


def summary(waveform: Waveform, result: dict[str, Any]) -> str:
    lines = [str(waveform), "", _side_by_side(waveform, result["truth"], result["targets"]), ""]
    lines += advice_lines(result["clean_up"] and CleanUpReport(**result["clean_up"]))
    lines.append(
        f"Sidelobes: ISL {result['isl']:.3f} ({to_db(result['isl']):.1f} dB), "
        f"PSL {to_db(result['psl']):.1f} dB, as means over the symbols"
    )
    if link := result["link"]:
        lines.append(
            f"Data: {link['throughput_bps'] / 1e6:.1f} Mbit/s at {link['snr_db']:.1f} dB of SNR, "
            f"{link['packet_errors']} of {link['packets_sent']} packets lost"
        )
    return "\n".join([*lines, f"Picture: {result['picture']}"])


def _side_by_side(waveform: Waveform, truth: list[dict], detected: list[dict]) -> str:
    """Each true target beside the detection within a resolution cell of it, then any others."""
    cell = {
        "range_m": waveform.range_resolution_m,
        "velocity_mps": waveform.velocity_resolution_mps,
    }
    others, pairs = list(detected), []
    for true in truth:
        near = [t for t in others if all(abs(t[key] - true[key]) < cell[key] for key in cell)]
        pairs.append((true, near[0] if near else {}))
        others = [target for target in others if target not in near[:1]]

    def text(target: dict, key: str, digits: int) -> str:
        return f"{target[key]:.{digits}f}" if target else "–"

    rows = [
        [text(side, key, 2) for key in cell for side in (true, seen)] + [text(seen, "snr_db", 1)]
        for true, seen in pairs + [({}, target) for target in others]
    ]
    return table(
        ["true range (m)", "detected", "true velocity (m/s)", "detected", "SNR (dB)"], rows
    )
