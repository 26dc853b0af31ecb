"""The Scene Simulator on the demo's bursts, as a multiple of real time on one core."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import blocks, gr, isac
from gnuradio.isac.cli._demo_flowgraph import link_paths
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.dsp.simulation import Adc

from .flowgraphs import feeder
from .race import figure, noise

HEADER = ["Scene Simulator", "Times real time", "CPU-seconds a second"]
SIGNAL_S = 2


def _cpu_share(waveform: isac.Waveform, **scene: Any) -> float:
    """That of the whole flowgraph, whose source only adds tags."""
    graph, world = gr.top_block(), isac.scene_simulator(waveform, **scene)
    count = round(SIGNAL_S * waveform.frame_rate)
    graph.connect(feeder(0.125 * noise(8, waveform.frame_len), count), world)
    sinks = [blocks.null_sink(gr.sizeof_gr_complex) for _ in scene.get("antennas_m") or [0]]
    for antenna, sink in enumerate(sinks):
        graph.connect((world, antenna), sink)
    started = time.process_time()
    graph.run()
    spent = time.process_time() - started
    if any(sink.nitems_read(0) != count * waveform.frame_len for sink in sinks):
        raise RuntimeError("the simulator lost samples")
    return spent * waveform.frame_rate / count


def rows(turns: int) -> Iterator[list[str]]:
    def row(name: str, waveform: isac.Waveform, **scene: Any) -> list[str]:
        share = np.median([_cpu_share(waveform, **scene) for _ in range(turns)])
        return [name, figure(1 / share), figure(share)]

    for name, antennas in ("room", 1), ("room", 4), ("street", 4):
        scene = replace(SCENES[name], antennas=antennas)
        yield row(
            f"The demo's {name}, {antennas} antenna{'s' * (antennas > 1)}",
            scene.waveform,
            targets=scene.targets,
            impairments=scene.radio,
            antennas_m=scene.antennas_m,
        )
    link = {"targets": link_paths(SCENES["room"]), "noise_db": -30, "impairments": Adc(16)}
    yield row("The way to its data user", SCENES["room"].waveform, **link)
