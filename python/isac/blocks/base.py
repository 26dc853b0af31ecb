"""What every block shares: buffers sized for wideband work, and faults that cannot hang a run."""

import traceback
from collections.abc import Callable, Sequence
from inspect import currentframe
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

WORK_DONE = -1
# A call into Python costs up to a quarter of a millisecond, so each must be able to move this much.
CHUNK_LEN = 2**19
# What waits in a buffer delays an allocation or a detection, so a slow stream gets smaller ones.
MAX_QUEUED_S = 0.01

Ports = Sequence[np.ndarray]

# GNU Radio does not keep a Python block alive, and crashes on one that was collected. So a block is
# held here until it stops, and by the flowgraph that connected it in case that starts again.
_connected: set["Block"] = set()


class Block(gr.basic_block):
    """A general block that implements `process`, and forwards no tags by itself.

    Attributes:
        needed: The items that each input must hold before `process` is called.
        error: The exception that ended the block, if one did.
    """

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        gr.basic_block.__init__(self, type(self).__name__, in_sig, out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.needed = 1
        self.error: Exception | None = None
        self._claimed_decimation = 1
        self._has_streams = bool(in_sig or out_sig)
        self._announced: list[str] = []
        self._warnings: set[str] = set()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        """Consumes input, and returns the number of items written or WORK_DONE."""
        raise NotImplementedError

    def reserve_input(self, items: int) -> None:
        """Makes the buffers that feed this block hold `items`. Call after set_output_multiple.

        The scheduler sizes them by the decimation that a block claims before it starts. Unlike a
        large output multiple, that claim does not drop the end of a finite stream.
        """
        self._claimed_decimation = -(-items // (2 * self.output_multiple()))
        self.set_relative_rate(1, self._claimed_decimation)

    def reserve_output(self, items: int, port: int = 0) -> None:
        """Makes an output's buffer hold `items`."""
        self.set_min_output_buffer(port, items)  # the overload without a port logs every call

    def listen(self, port: str, handler: Callable[[Any], None]) -> None:
        """Adds a message input, whose messages go to `handler` by way of `handle`."""

        def guarded(message: Any) -> None:
            self.handle(port, handler, message)

        guarded.__name__ = f"_handle_{port}"  # GNU Radio looks the handler up by its name
        setattr(self, guarded.__name__, guarded)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def handle(self, port: str, handler: Callable[[Any], None], message: Any) -> None:
        """Calls the handler. A message that it raises on is logged and ignored."""
        try:
            handler(message)
        except Exception as error:
            self.logger.warn(f"ignored a message on '{port}': {error}")

    def warn_once(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self.logger.warn(warning)

    def announce(self, port: str) -> None:
        """Adds a message output."""
        self.message_port_register_out(pmt.intern(port))
        self._announced.append(port)

    def is_heard(self, port: str) -> bool:
        """Whether anything is connected to a message output."""
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def publish(self, port: str, message: Any) -> None:
        self.message_port_pub(pmt.intern(port), message)

    def to_basic_block(self) -> Any:
        """Called by a flowgraph as it connects this block."""
        _connected.add(self)
        callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(currentframe()))
        if graph := next(
            (c for c in callers if isinstance(c, gr.hier_block2 | gr.top_block)), None
        ):
            vars(graph).setdefault("_isac_blocks", set()).add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        _connected.add(self)
        self.set_relative_rate(1, 1)
        return True

    def stop(self) -> bool:
        self.set_relative_rate(1, self._claimed_decimation)
        for port in range(self.detail().noutputs()):
            self.set_max_output_buffer(port, -1)  # set by the start, it would void reserve_output
        _connected.discard(self)
        if self._has_streams and self.detail().done():
            self._end_idle_partners()
        return True

    def _end_idle_partners(self) -> None:
        """Ends each message block that has no stream block left to talk to.

        GNU Radio passes the end only downstream. An allocator that feeds a finite source would wait
        for channels for ever, and `run` would not return.
        """
        for block in self._partners():
            if not any(other._has_streams for other in [block, *block._partners()]):
                block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def _partners(self) -> list["Block"]:
        """Our blocks that have not stopped, and that this one sends messages to or hears from."""
        return [b for b in list(_connected) if self._sends_to(b) or b._sends_to(self)]

    def _sends_to(self, block: "Block") -> bool:
        lists = (self.message_subscribers(pmt.intern(port)) for port in self._announced)
        names = (pmt.car(pmt.nth(k, each)) for each in lists for k in range(pmt.length(each)))
        return block.alias() in map(str, names)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self.needed] * ninputs

    def general_work(self, inputs: Ports, outputs: Ports) -> int:
        try:
            return self.process(inputs, outputs)
        except Exception as error:  # left to GNU Radio, it would end the thread and hang the rest
            self.error = error
            self.logger.error(f"stopped: {traceback.format_exc()}")
            return WORK_DONE


def optional_outputs(*types: Any) -> Any:
    """An output signature whose ports may be left unconnected, from the last one back."""
    return gr.gateway.py_io_signature(0, len(types), types)
