"""Stores a small file of each format, and the public names, for qa_releases.py to hold us to.

At each release:  ./run python tests/store_release.py tests/releases/COMMIT
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from array_echoes import heard, line
from gnuradio import blocks, gr, isac
from harness import correction_tag, frame_tag, run, stream
from public_names import json_of, public_names
from radar_echoes import SMALL, C, Target, grids, scene

WAVEFORM = replace(SMALL, fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=40)
FRAMES = (3, 5)
# The received recordings hold the target this much farther away, and a correction that undoes it.
CABLE_M = 1.5
TARGET = Target(4.2, 120.0, 45)
ANTENNAS_M, AZIMUTH_DEG = line(WAVEFORM, 3), 25
PAYLOAD = bytes(range(256))
GAINS_DB = np.linspace(-10, 10, 48)
LINK = "--fft-len", 64, "--subcarriers", 48, "--cp-len", 16, "--symbols", 40


def store_radar(folder, waveform):
    """A pair of recordings with a gap and a correction, and the stream of maps that they give."""
    rng, late = np.random.default_rng(1), TARGET._replace(range_m=TARGET.range_m + CABLE_M)
    grid = grids(rng, waveform, len(FRAMES), waveform.scheme)
    signals = scene(rng, waveform, grid, [late], numbers=FRAMES)
    marks = [frame_tag(k * waveform.frame_len, n) for k, n in enumerate(FRAMES)]
    factors = np.exp(4j * np.pi * waveform.frequencies * CABLE_M / C).astype(np.complex64)
    tags = marks, [*marks, correction_tag(0, factors)]
    graph, radar, maps = gr.top_block(), isac.range_doppler(waveform), blocks.vector_sink_f()
    for port, name in enumerate(["sent", "received"]):
        source = stream(signals[port], tags[port])
        graph.connect(source, isac.recording_sink(folder / f"{waveform.scheme}-{name}", waveform))
        graph.connect(source, (radar, port))
    graph.connect(radar, maps)
    run(graph)
    store_first_map(folder, waveform.scheme, maps)


def store_array(folder):
    """The same for one frame at a line of antennas."""
    rng, antennas = np.random.default_rng(2), {"antennas_m": ANTENNAS_M}
    sent, received = heard(rng, WAVEFORM, ANTENNAS_M, [(TARGET, AZIMUTH_DEG, 0)])
    graph, radar = gr.top_block(), isac.range_doppler(WAVEFORM, **antennas)
    source, maps = stream(sent, [frame_tag(0, 0)]), blocks.vector_sink_f()
    sink = isac.recording_sink(folder / "array-received", WAVEFORM, **antennas)
    graph.connect(source, isac.recording_sink(folder / "array-sent", WAVEFORM))
    graph.connect(source, radar, maps)
    for port, samples in enumerate(received):
        source = stream(samples, [frame_tag(0, 0)])
        graph.connect(source, (sink, port))
        graph.connect(source, (radar, port + 1))
    run(graph)
    store_first_map(folder, "array", maps)


def store_first_map(folder, name, maps):
    first, *later = maps.tags()
    floats = maps.data()[: later[0].offset if later else None]
    np.array(floats, "<f4").tofile(folder / f"{name}-map.f32")
    (folder / f"{name}-map.json").write_text(f"{first.value}\n")


def store(folder, scratch):
    folder.mkdir()
    (scratch / "payload").write_bytes(PAYLOAD)
    for scheme in "ofdm", "otfs":
        store_radar(folder, replace(WAVEFORM, scheme=scheme))
        for name, version in ("link", ()), ("ldpc-link", ("--code-rate", 0.5)):
            output = "-o", folder / f"{scheme}-{name}.sigmf-meta"
            json_of("transmit", scratch / "payload", "--waveform", scheme, *LINK, *version, *output)
    qam = "--constellation", "64qam", "--sample-rate", 1e5  # so slow that a superframe is 2 frames
    json_of("transmit", scratch / "payload", *LINK, *qam, "-o", folder / "qam-link.sigmf-meta")
    store_array(folder)
    table = np.c_[WAVEFORM.frequencies, GAINS_DB]
    np.savetxt(folder / "channel.csv", table, "%.12g", ",", header="frequency_hz,gain_db")
    allocation = "--snr-db", 0, "--alpha", 1, "--max-variance", "inf"
    json_of("allocate", folder / "channel.csv", *allocation, "-o", folder / "power.csv")
    loop = "--simulate", "--path", "leakage", "--tuned-frequency", 3e9, "--subcarriers", 100
    json_of("calibrate", *loop, "-o", folder / "calibration.json")
    (folder / "names.txt").write_text("\n".join(sorted(public_names(folder, scratch))) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        store(Path(sys.argv[1]), Path(temporary))
