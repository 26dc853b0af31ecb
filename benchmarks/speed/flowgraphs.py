"""Flowgraphs to time, with the same feeder and the same large buffers for us and for the peers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.isac.blocks.base import WORK_DONE, Block, Ports
from gnuradio.isac.blocks.frame_finder import FRAME_KEY
from gnuradio.isac.blocks.wiring import allocated_len

from .race import Runner, seconds

LENGTH_TAG = "packet_len"
_LENGTH_KEY = pmt.intern(LENGTH_TAG)
BUFFER_BYTES = 2**21
LIVE_CHUNK_S = 0.002  # a radio delivers several short frames at a time
LIVE_BUFFER_BYTES = 2**29  # the most that a live radar asks for

# Connects what is to be measured, for that many frames, and returns its last block.
Builder = Callable[[gr.top_block, int], Any]


class feeder(Block):
    """Sends `count` frames, from the rows of `frames` in turn, with a frame and a length tag.

    The frames are written only until they fill the buffer, so that feeding costs next to nothing.
    With a `sample_rate`, each frame waits until a radio that began at `started` would have it all.
    """

    def __init__(self, frames: np.ndarray, count: int, sample_rate: float | None = None) -> None:
        super().__init__(None, [(frames.dtype, frames.shape[2:])])
        self._frames, self._count, self._sent = frames, count, 0
        self._sample_rate, self.started = sample_rate, 0.0
        self.set_output_multiple(frames.shape[1])
        wanted = LIVE_BUFFER_BYTES if sample_rate else 10 * BUFFER_BYTES
        rounds = max(-(-4 // len(frames)), -(-wanted // frames.nbytes))
        self.reserve_output(rounds * len(frames) * frames.shape[1])

    def process(self, inputs: Ports, outputs: Ports) -> int:
        length = self._frames.shape[1]
        count = min(len(outputs[0]) // length, self._count - self._sent)
        self.started = self.started or time.perf_counter()
        if self._sample_rate:
            period = length / self._sample_rate
            due = self.started + (self._sent + 1) * period + LIVE_CHUNK_S
            time.sleep(max(due - time.perf_counter(), 0))
            count = min(
                count, max(int((time.perf_counter() - self.started) / period) - self._sent, 1)
            )
        first, size = self.nitems_written(0), allocated_len(self, 0)
        repeats, length_value = size % (len(self._frames) * length) == 0, pmt.from_long(length)
        for start in range(0, count * length, length):
            if first + start < size or not repeats:
                outputs[0][start : start + length] = self._frames[self._sent % len(self._frames)]
            self.gateway.add_item_tag(0, first + start, FRAME_KEY, pmt.from_long(self._sent))
            self.gateway.add_item_tag(0, first + start, _LENGTH_KEY, length_value)
            self._sent += 1
        return count * length or WORK_DONE


def roomy(block: Any) -> Any:
    """Gives a stock block a large output buffer."""
    block.set_min_output_buffer(0, BUFFER_BYTES // _item_bytes(block))
    return block


def output_of(build: Builder, frames: int, dtype: Any = np.complex64) -> np.ndarray:
    graph = gr.top_block()
    last = build(graph, frames)
    sink = blocks.vector_sink_b(_item_bytes(last), 1)
    graph.connect(last, sink)
    graph.run()
    return np.array(sink.data(), np.uint8).view(dtype)


def streamed(build: Builder, frames: int, frame_len: int, items_per_frame: int) -> Runner:
    """Megasamples a second, from the start of the flowgraph to its end."""

    def runner() -> float:
        graph = gr.top_block()
        last = build(graph, frames)
        sink = blocks.null_sink(_item_bytes(last))
        graph.connect(last, sink)
        elapsed = seconds(graph.run)
        if sink.nitems_read(0) != frames * items_per_frame:
            raise RuntimeError(f"{sink.nitems_read(0)} of {frames * items_per_frame} items arrived")
        return frames * frame_len / elapsed / 1e6

    return runner


def _item_bytes(block: Any) -> int:
    return block.output_signature().sizeof_stream_item(0)
