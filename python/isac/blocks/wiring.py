"""Lets a flowgraph own the blocks that it connects, and tells them of their neighbours.

GNU Radio's flowgraph holds only the C++ half of a Python block or hier block, and crashes once the
other half is collected. It also tells a block nothing of its connections. So importing this module
wraps the two steps of every `connect`: `to_basic_block`, and the call into C++. Both go on to do
what they did, and of a stock block nothing changes but the buffer with which it feeds one of ours.
"""

import weakref
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr

# The Python half of each C++ half, by its id. This keeps nothing alive.
_python_halves: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


class Wiring:
    """A block's or a hier block's place in its flowgraph.

    Attributes:
        members: What a hier block has connected, by id.
        input_lens: The items that the buffer before each input should hold.
        feeders: The (block, port) whose buffers were enlarged for that.
        pads: The hier blocks from whose inputs it is fed.
    """

    def __init__(self) -> None:
        self.parent: weakref.ref | None = None
        self.members: dict[int, Any] = {}
        self.input_lens: dict[int, int] = {}
        self.feeders: list[tuple[Any, int]] = []
        self.pads: list[Wiring] = []

    def all_feeders(self) -> list[tuple[Any, int]]:
        return self.feeders + [feeder for pad in self.pads for feeder in pad.all_feeders()]


def wiring_of(block: Any) -> Wiring:
    return vars(block).setdefault("_isac_wiring", Wiring())


def family(block: Any) -> Iterator[Any]:
    """The blocks in the same flowgraph, those within Python hier blocks included."""
    while (parent := wiring_of(block).parent) and (graph := parent()):
        block = graph
    return _leaves(block)


def enlarge_output(block: Any, port: int, items: int) -> bool:
    """Asks for a larger buffer than the stock one. A user's maximum overrules it."""
    size = items * block.output_signature().sizeof_stream_item(port)
    if size <= 2 * gr.prefs().get_long("DEFAULT", "buffer_size", 2**15):
        return False
    for known in range(port + 1):
        try:
            wanted = block.min_output_buffer(known)
        except ValueError:  # a block with any number of outputs lists only those that were set
            wanted = -1
        block.set_min_output_buffer(known, max(wanted, items) if known == port else wanted)
    return True


def allocated_len(block: Any, port: int) -> int:
    """The items that a running block's output buffer holds at least, or -1 if that is not known.

    GNU Radio 3.10.5 notes every buffer's size as its limit, and 3.10.12 only a limited one's.
    """
    limit = block.max_output_buffer(port)
    return limit if limit > 0 else block.min_output_buffer(port)


def _has_wiring(block: Any) -> bool:
    return isinstance(block, gr.hier_block2 | gr.gateway.gateway_block)


def _leaves(block: Any) -> Iterator[Any]:
    if isinstance(block, gr.hier_block2):
        for member in list(wiring_of(block).members.values()):
            yield from _leaves(member)
    else:
        yield block


def _adopt(graph: Any, half: Any) -> Any:
    """Makes the graph hold a block that it connects, and returns the block."""
    block = _python_halves.get(half.unique_id(), half)
    if block is not graph:
        wiring_of(graph).members[half.unique_id()] = block
        if _has_wiring(block):
            wiring_of(block).parent = weakref.ref(graph)
    return block


def _feed(graph: Any, source: Any, port: int, sink: Wiring, sink_port: int) -> None:
    items = sink.input_lens[sink_port]
    if source is graph:
        own = wiring_of(graph)
        own.input_lens[port] = max(items, own.input_lens.get(port, 0))
        sink.pads.append(own)
    elif _can_be_enlarged(source) and enlarge_output(source, port, items):
        sink.feeders.append((source, port))


def _can_be_enlarged(block: Any) -> bool:
    """A Throttle, which a hier block may hide, sleeps for as long as a bufferful lasts."""
    return hasattr(block, "detail") and block.name() != "throttle"


def _connect(graph: Any, *ends: Any) -> None:
    """Takes one block, or a source, its port, a sink and its port."""
    graph._impl.primitive_connect(*ends)
    source, *sinks = (_adopt(graph, half) for half in ends[::2])
    for sink in sinks:
        if sink is not graph and _has_wiring(sink) and ends[3] in wiring_of(sink).input_lens:
            _feed(graph, source, ends[1], wiring_of(sink), ends[3])


def _connect_messages(graph: Any, source: Any, port: Any, sink: Any, sink_port: Any) -> None:
    graph._impl.primitive_msg_connect(source, port, sink, sink_port)
    sender, listener = _adopt(graph, source), _adopt(graph, sink)
    if hasattr(sender, "meet_listener"):
        sender.meet_listener(str(port), listener)


def _noting(to_basic_block: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def noted(block: Any) -> Any:
        half = to_basic_block(block)
        _python_halves[half.unique_id()] = block
        return half

    return noted


gr.hier_block2.primitive_connect = _connect
gr.hier_block2.primitive_msg_connect = _connect_messages
gr.hier_block2.to_basic_block = _noting(lambda graph: graph._impl.to_basic_block())
for _kind in gr.gr_python.basic_block, gr.gateway.gateway_block:
    _kind.to_basic_block = _noting(_kind.to_basic_block)
