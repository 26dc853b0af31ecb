"""What a block knows of its neighbours, and the buffers that it asks of them.

GNU Radio tells a block nothing of its connections, but `connect` asks each endpoint for its C++
half. Ours then read the arguments of that call, and change nothing in it.
"""

import sys
import traceback
import weakref
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from gnuradio import gr

# What is asked of a feeder outside a user's hier block: not much, since it may be a Throttle.
_UNSEEN_BYTES = 2**20
OUR_BLOCKS: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


class Wiring:
    """One block's place in its flowgraph.

    Attributes:
        input_len: The items that the buffer before each input should hold.
        senders: The blocks, other than ours, that were connected to its message inputs.
    """

    def __init__(self, block: Any) -> None:
        self.input_len, self.senders = 0, set[Any]()
        self._enlarged: list[tuple[Any, int]] = []
        # The (id, port) of its inputs and of the hier blocks' before them: is the feeder unseen?
        ports = range(block.input_signature().max_streams())
        self._inlets = {(block.unique_id(), port): False for port in ports}

    def enlarge(self, block: Any, port: int, items: int) -> None:
        """Asks a block for a larger buffer than the stock one. A user's maximum overrules it."""
        outputs = block.output_signature()  # in 3.10.12, asking an empty one for a size crashes
        size = outputs.max_streams() and items * outputs.sizeof_stream_item(port)
        if size > 2 * gr.prefs().get_long("DEFAULT", "buffer_size", 2**15):
            for known in range(port + 1):  # a block with any number of outputs lists only one
                block.expand_minmax_buffer(known)
            block.set_min_output_buffer(port, max(block.min_output_buffer(port), items))
            self._enlarged.append((block, port))

    def renew(self) -> None:
        """Makes the next run ask for the same buffers."""
        # GNU Radio 3.10.5 notes a buffer's size as its limit, and any limit voids the minimum at
        # the next start. A limit of the user's own shows in a smaller buffer.
        for block, port in self._enlarged:
            if block.max_output_buffer(port) >= block.min_output_buffer(port):
                block.set_max_output_buffer(port, -1)

    def ask_unseen_feeders(self, block: Any) -> None:
        """GNU Radio gives a decimator's feeders room, so between runs the block passes for one."""
        if self._inlets and self.input_len:
            rate = 2 * block.input_signature().sizeof_stream_item(0) / _UNSEEN_BYTES
            if block.relative_rate() in (1, rate):  # any other is a subclass's own
                is_asking = any(self._inlets.values()) and not block._is_running
                block.set_relative_rate(rate if is_asking else 1.0)

    def meet_feeder(self, graph: Any, source: Any, port: int, inlet: tuple[int, int]) -> None:
        """A Throttle, which a hier block may hide, sleeps for as long as a bufferful lasts."""
        self._inlets[inlet] = False
        if source is graph:
            self._inlets[graph.unique_id(), port] = True
        elif hasattr(source, "detail") and source.name() != "throttle":
            self.enlarge(source, port, self.input_len)


def our_blocks() -> list[Any]:
    """All in this process, while other threads may make and drop some."""
    return [block for reference in OUR_BLOCKS.valuerefs() if (block := reference())]


def meet_neighbours(endpoint: Any) -> Any:
    """Acts on the `connect` or `msg_connect` under way, and returns its graph; None if none is."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    calls = (f.f_locals for f in frames if f.f_globals.get("__name__") == gr.hier_block2.__module__)
    call = next((names for names in calls if "func" in names), {})
    kind, graph = call and call["func"].__name__, call.get("self")
    if kind == "connect":
        ends = (end if isinstance(end, Sequence) else (end, 0) for end in call["points"])
        for (source, port), (sink, sink_port) in pairwise(ends):
            for block in our_blocks() if sink is not graph else ():
                if (inlet := (sink.unique_id(), sink_port)) in block._wiring._inlets:
                    block._wiring.meet_feeder(graph, source, port, inlet)
                    block._wiring.ask_unseen_feeders(block)
    elif kind == "msg_connect" and endpoint.unique_id() in OUR_BLOCKS:
        sender = call["src"]
        if sender is endpoint:
            endpoint.meet_listener(str(call["srcport"]), call["dst"])
        elif hasattr(sender, "detail") and sender.unique_id() not in OUR_BLOCKS:
            endpoint._wiring.senders.add(sender)
    return graph


def allocated_len(block: Any, port: int) -> int:
    """The items that a running block's output buffer holds at least, or -1 if that is not known.

    GNU Radio 3.10.5 notes every buffer's size as its limit, and 3.10.12 only a limited one's.
    """
    limit = block.max_output_buffer(port)
    return limit if limit > 0 else block.min_output_buffer(port)
