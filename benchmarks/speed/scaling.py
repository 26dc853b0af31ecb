"""How the cost of an autocorrelation grows with the frame, and how long the first one takes."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np
from gnuradio.isac import dsp

from .correlation import at_best_batch, scipy_autocorrelation
from .race import Race, figure, noise, require_agreement, seconds

HEADER = ["Frame", "Ours", "scipy.fft", "Ratio", "ns / (N log₂ N)", "Start-up"]
LENGTHS = [64, 256, 1024, 4096, 16_384, 65_536, 100_003, 262_144, 1_048_576]

_FIRST_FRAME = """
from gnuradio import blocks, gr, isac
graph = gr.top_block()
graph.connect(
    blocks.null_source(8), blocks.head(8, {n}), isac.autocorrelator({n}), blocks.null_sink(8 * {n})
)
graph.run()
"""


def rows(turns: int) -> Iterator[list[str]]:
    for n in LENGTHS:
        batches = [noise(count, n) for count in {max(size // n, 1) for size in (2**14, 2**18)}]
        require_agreement(dsp.autocorrelation(batches[0]), scipy_autocorrelation(batches[0]))
        ours, peer = (
            at_best_batch(f, batches) for f in (dsp.autocorrelation, scipy_autocorrelation)
        )
        speeds = Race("", "", "MS/s", ours, peer).run(turns)[2:-1]
        command = [sys.executable, "-c", _FIRST_FRAME.format(n=n)]
        start_up = seconds(lambda command=command: subprocess.run(command, check=True))
        yield [f"{n:,}", *speeds, figure(1e3 / ours() / np.log2(n)), f"{start_up:.2f} s"]
