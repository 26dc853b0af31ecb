"""gr-isac leaves its process as it finds it, and gets what it needs by its own blocks."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest
from gnuradio import blocks, gr, isac, pdu
from gnuradio.isac import radio
from gnuradio.isac.blocks.base import CHUNK_LEN
from harness import PATIENCE_S, chain, ours, run, running, stream, wait_until

SMALL = isac.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=16)
SIZE = gr.sizeof_gr_complex
STOCK_LEN = 8192

SESSION = """
import gc, importlib, pkgutil, sys
from gnuradio import blocks, gr
from PyQt5 import QtWidgets

def state():
    modules = [gr, *(m for name, m in sys.modules.items() if name.startswith("gnuradio.gr."))]
    classes = [kind for m in modules for kind in vars(m).values() if isinstance(kind, type)]
    members = {(o, name): value for o in modules + classes for name, value in vars(o).items()}
    return {**members, "excepthook": sys.excepthook, "collection hooks": tuple(gc.callbacks)}

application, before = QtWidgets.QApplication(["guest", "-platform", "offscreen"]), state()
from gnuradio import isac
for package in pkgutil.iter_modules(isac.__path__, "gnuradio.isac."):
    module = importlib.import_module(package.name)
    for name in getattr(module, "__all__", ()):
        getattr(module, name)

waveform, graph = isac.Waveform(), gr.top_block()
source, detector = isac.ofdm_source(waveform, frames=2), isac.cfar_detector()
aligner, radar = isac.radio.leakage_aligner(waveform), isac.range_doppler(waveform)
graph.connect(source, aligner, radar, detector)
graph.connect(source, isac.scene_simulator(waveform, [], 0, -40), (aligner, 1))
graph.connect((aligner, 1), blocks.multiply_const_cc(1), (radar, 1))
graph.msg_connect(detector, "map", isac.gui.live_display(waveform), "map")
graph.run()
assert detector.latest()
after = state()
print([key for key in before | after if before.get(key) != after.get(key)])
"""


def test_gnuradios_classes_and_the_excepthook_stay_as_they_were():
    command = [sys.executable, "-c", SESSION]
    printed = subprocess.check_output(command, text=True, timeout=PATIENCE_S)
    assert printed.splitlines()[-1] == "[]"


class counter(isac.Block):
    """A user's block, which notes how many items each call brings."""

    def __init__(self, lengths):
        super().__init__([np.complex64])
        self.lengths = lengths
        self.reserve_input(2 * CHUNK_LEN)

    def process(self, inputs, outputs):
        self.lengths.append(len(inputs[0]))
        self.consume_each(len(inputs[0]))
        return 0


def wrapped(block, depth=1):
    """The block within that many hier blocks."""
    for _ in range(depth):
        outer = gr.hier_block2("outer", gr.io_signature(1, 1, SIZE), gr.io_signature(0, 0, 0))
        outer.connect(outer, block)
        block = outer
    return block


@pytest.mark.parametrize(("depth", "least"), [(0, CHUNK_LEN), (1, 2**16), (2, 2**16)])
def test_a_block_without_a_name_gets_large_pieces_from_a_stock_block_in_each_run(depth, least):
    source, lengths, graph = stream(np.ones(CHUNK_LEN + 1)), [], gr.top_block()
    graph.connect(source, wrapped(counter(lengths), depth))
    for _ in range(2):
        gc.collect()
        run(graph)
        assert lengths[0] >= least and sum(lengths) == CHUNK_LEN + 1
        lengths.clear()
        source.rewind()


def test_a_stock_blocks_limit_holds():
    source, lengths = stream(np.ones(STOCK_LEN)), []
    source.set_max_output_buffer(0, 512)
    graph = chain(source, counter(lengths))
    for _ in range(2):
        run(graph)
        source.rewind()
    assert max(lengths) < 512 and sum(lengths) == 2 * STOCK_LEN


def test_gnuradio_still_refuses_a_bad_connection():
    for source in blocks.null_sink(SIZE), counter([]), (stream([0]), 3), "no block":
        with pytest.raises(ValueError):
            gr.top_block().connect(source, counter([]))


def test_our_hier_block_enlarges_a_stock_feeder_but_no_throttle():
    gain, throttle = blocks.multiply_const_cc(1), blocks.throttle(SIZE, 1e6)
    graph, aligner = gr.top_block(), radio.leakage_aligner(SMALL)
    graph.connect(gain, aligner)
    graph.connect(throttle, (aligner, 1))
    assert gain.min_output_buffer(0) > CHUNK_LEN and throttle.min_output_buffer(0) == -1
    assert {block.relative_rate() for block in ours(graph)} == {1}


def test_a_block_outlives_a_collection_on_its_way_into_a_flowgraph():
    lengths, graph = [], gr.top_block()
    half = counter(lengths).to_basic_block()
    gc.collect()
    graph.connect(stream(np.ones(9)), half)
    del half
    gc.collect()
    run(graph)
    assert sum(lengths) == 9


def test_a_block_that_refers_to_its_flowgraph_is_freed_with_it():
    graph, block = gr.top_block(), counter([])
    graph.connect(stream(np.ones(9)), block)
    block.graph, reference = graph, weakref.ref(block)
    run(graph)
    del graph, block
    wait_until(lambda: gc.collect() is None or not reference())


def allocated():
    """The blocks and the buffers that exist in C++, once no more can be collected."""
    for _ in range(4):  # a hier block, and then each block within it, takes two collections
        gc.collect()
    return gr.basic_block_ncurrently_allocated(), gr.buffer_ncurrently_allocated()


@pytest.mark.parametrize("depth", [0, 1])
def test_hundreds_of_flowgraphs_leave_no_block_and_no_buffer(depth):
    before = allocated()
    for _ in range(200):
        graph = gr.top_block()
        graph.connect(isac.ofdm_source(SMALL, frames=1), wrapped(counter([]), depth))
        run(graph)
    del graph
    wait_until(lambda: np.less_equal(allocated(), before).all())


def test_our_hier_block_leaves_no_block_behind():
    before, graph, inner = allocated(), gr.top_block(), wrapped(blocks.null_sink(SIZE))
    for owner in graph, inner:
        owner.connect(stream([0]), radio.leakage_aligner(SMALL))
    del graph, inner, owner
    wait_until(lambda: np.less_equal(allocated(), before).all())


def test_an_allocator_ends_though_a_stopped_block_once_talked_to_its_namesake():
    receiver, allocator = isac.link_receiver(SMALL), isac.waterfilling_allocator(SMALL)
    graph, name = chain(stream([0], repeat=True), receiver), allocator.alias()
    graph.msg_connect(receiver, "channel", allocator, "channel")
    with running(graph):
        pass
    reference = weakref.ref(allocator)
    del graph, allocator
    wait_until(lambda: gc.collect() is None or not reference())

    namesakes = [isac.waterfilling_allocator(SMALL)]
    while namesakes[-1].alias() != name:
        namesakes.append(isac.waterfilling_allocator(SMALL))
    graph = chain(source := isac.ofdm_source(SMALL, frames=1), blocks.null_sink(SIZE))
    graph.msg_connect(namesakes[-1], "power", source, "power")
    run(graph)


def test_an_unlock_puts_recordings_in_step_within_their_own_flowgraph_only(tmp_path):
    path, length, firsts = tmp_path / "ramp.cf32", 2**16, []
    np.arange(length).astype(np.complex64).tofile(path)

    class watched(isac.recording_source):
        def process(self, inputs, outputs):
            written = super().process(inputs, outputs)
            if not self.nitems_written(0):
                firsts.append(outputs[0][0].real)
            return written

    def stalled(limit):
        """A source that plays nearly `limit` samples, and then waits for ever."""
        source, adder = watched(path), blocks.add_cc()
        source.set_max_output_buffer(0, limit)
        graph.connect(source, adder, blocks.null_sink(SIZE))
        graph.connect(pdu.pdu_to_tagged_stream(gr.types.complex_t, "length"), (adder, 1))
        return source

    graph = gr.top_block()
    stranger = stalled(512)
    with running(graph):
        wait_until(lambda: stranger.nitems_written(0) == 511)
    graph = gr.top_block()
    pair = stalled(1024), stalled(4096)
    with running(graph):
        wait_until(lambda: [source.nitems_written(0) for source in pair] == [1023, 4095])
        graph.lock()
        graph.unlock()
        wait_until(lambda: len(firsts) == 5)
    assert firsts == [0, 0, 0, 1023, 1023]
