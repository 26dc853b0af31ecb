"""Running flowgraphs and commands in tests."""

import fcntl
import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, isac
from gnuradio.isac.blocks.wiring import our_blocks

ROOT = Path(__file__).parents[1]
BUILD = Path(isac.__file__).parents[3]
PATIENCE_S = 120


def complex_noise(rng, *shape):
    """Circular Gaussian samples of unit power."""
    parts = (rng.standard_normal((*shape, 2)) / np.sqrt(2)).astype(np.float32)
    return parts.view(np.complex64).reshape(shape)


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2))


def make_tag(offset, key, value):
    fields = {"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F}
    return gr.python_to_tag(fields)


def frame_tag(offset, index):
    return make_tag(offset, "isac_frame", pmt.from_long(index))


def correction_tag(offset, factors):
    return make_tag(offset, "isac_correction", pmt.to_pmt(factors))


def frame_tags(sink):
    """The (offset, index) of each frame tag that a vector sink has seen."""
    tags = [tag for tag in sink.tags() if str(tag.key) == "isac_frame"]
    return sorted((tag.offset, pmt.to_long(tag.value)) for tag in tags)


def stream(samples, tags=(), repeat=False):
    return blocks.vector_source_c(np.asarray(samples, np.complex64).ravel(), repeat, 1, list(tags))


class top_block(gr.top_block):
    """A flowgraph that can list the blocks that its streams join."""

    def __init__(self):
        super().__init__()
        self.stages = []

    def connect(self, *ends):
        self.stages += [end[0] if isinstance(end, tuple) else end for end in ends]
        super().connect(*ends)


def ours(graph, kind=isac.Block):
    """Our connected blocks in the latest flowgraph, those within hier blocks included."""
    later = (block for block in our_blocks() if block.unique_id() > graph.unique_id())
    return [block for block in later if isinstance(block, kind) and block._is_shared()]


def chain(*stages):
    """A flowgraph of the stages in a row."""
    graph = top_block()
    graph.connect(*stages)
    return graph


def run(graph, max_items=None):
    """Runs a finite flowgraph to its end, and fails if it hangs.

    With `max_items`, no block writes more in a call. The argument of `start` would not do that.
    """
    for block in graph.stages if max_items else ():
        block.set_max_noutput_items(max(max_items, block.output_multiple()))
    graph.start()
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(PATIENCE_S)
    if waiter.is_alive():
        graph.stop()
        raise AssertionError("the flowgraph did not end")


@contextmanager
def running(graph):
    graph.start()
    try:
        yield graph
    finally:
        graph.stop()
        graph.wait()


@contextmanager
def locked(name):
    """Keeps tests that run side by side from making the same thing in the build folder."""
    with (BUILD / f"tests/{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.002)


def free_port():
    """A UDP port on loopback that nothing listens to."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def collect(graph, block, port):
    """Stores what a message output publishes; read it with `messages`."""
    store = blocks.message_debug()
    graph.msg_connect(block, port, store, "store")
    return store


def messages(store):
    """All that `collect` received, as Python values, with any that came in as it ended."""
    received = [store.get_message(i) for i in range(store.num_messages())]
    port = pmt.intern("store")
    received += [store.delete_head_nowait(port) for _ in range(store.nmsgs(port))]
    return [pmt.to_python(message) for message in received]


def gr_isac(*arguments, cwd=None):
    """Runs the command as a user would."""
    command = [sys.executable, "-m", "gnuradio.isac.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=3 * PATIENCE_S)


def gr_isac_json(*arguments, cwd=None):
    done = gr_isac(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(done.stdout, parse_constant=refuse)


def refusal(*arguments, cwd=None):
    """The one line with which a command refuses bad input."""
    done = gr_isac(*arguments, cwd=cwd)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    (line,) = done.stderr.splitlines()
    return line
