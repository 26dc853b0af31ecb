"""What every block shares: whole frames through any buffer, and faults that cannot hang a run."""

import threading
import traceback
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp import blas
from .lifetime import keep, refuse_copy, sharing_of
from .setters import GuardedSetters
from .staging import Gathered, send
from .staging import Ports as Ports
from .wiring import OUR_BLOCKS, Wiring, allocated_len, meet_neighbours, our_blocks

WORK_DONE = -1
# A call into Python costs up to a quarter of a millisecond, so each should move this much.
CHUNK_LEN = 2**19
# What waits in a buffer delays an allocation or a detection, so a slow stream gets smaller ones.
MAX_QUEUED_S = 0.01
# Half of the smallest buffer, which is a page of complex samples.
_ALWAYS_FITS = 256
_SYSTEM = pmt.intern("system")


class Block(GuardedSetters, gr.basic_block):
    """A general block that implements `process`, and forwards no tags by itself.

    Attributes:
        needed: The items that each input must hold before `process` is called.
        output_len: The room that each output must have. Where a buffer holds less than these two,
            `process` works on a copy.
        position: The items consumed since the start, or since `unlock`, which empties all buffers.
        error: The exception that ended the block, if one did.
    """

    __reduce_ex__ = refuse_copy

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        gr.basic_block.__init__(self, type(self).__name__, in_sig, out_sig)
        self.logger = getattr(self, "logger", None) or gr.logger(self.name())  # none before 3.10.5
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.needed = self.output_len = 1
        self.position = 0
        self.error: Exception | None = None
        self._has_streams = bool(in_sig or out_sig)
        self._gathered = Gathered()
        self._unsent: Ports = []
        self._run: Any = None
        self._is_running = False
        self._dictionary_ports: set[str] = set()
        self._drained: dict[str, Callable[[Any], None]] = {}
        self._warnings: set[str] = set()
        self._changing = threading.Lock()  # between setters and the block's thread
        self._is_shared = sharing_of(self.gateway)
        self._wiring = Wiring(self)
        OUR_BLOCKS[self.unique_id()] = self

    def to_basic_block(self) -> Any:
        return keep(self, meet_neighbours(self))

    def process(self, inputs: Ports, outputs: Ports) -> int:
        """Consumes input, and returns the number of items written or WORK_DONE."""
        raise NotImplementedError

    def _process_part(self, inputs: Ports, outputs: Ports) -> int:
        """May write some results before all that is needed has come, but consumes nothing."""
        return 0

    def _rewind(self) -> None:
        """Forgets the last run, but no setting. It precedes every run but the first."""
        self.error = None

    def reserve_input(self, items: int) -> None:
        """Asks the blocks that will feed this one for buffers of `items`, which is faster."""
        self._wiring.input_len = items

    def reserve_output(self, items: int, port: int = 0) -> None:
        """Makes an output's buffer hold `items`, unless the user limits it."""
        self._wiring.enlarge(weakref.proxy(self), port, items)

    def input_tags(self, port: int, key: Any, length: int) -> list[tuple[int, Any]]:
        """The (position, value) of the tags with `key` on an input's first `length` items."""
        if self._gathered.count:
            tags = [t for p, t in self._gathered.tags if p == port and pmt.eq(t.key, key)]
        else:
            tags = self.get_tags_in_window(port, 0, length, key)
        found = ((tag.offset - self.position, tag.value) for tag in tags)
        return sorted((tag for tag in found if tag[0] < length), key=lambda tag: tag[0])

    def consume_each(self, count: int) -> None:
        self.position += count
        if self._gathered.count:
            self._gathered.drop(count, self.position)
        else:
            self.gateway.consume_each(count)

    def listen(self, port: str, handler: Callable[[Any], None], to_the_last: bool = False) -> None:
        """Adds a message input, whose messages go to `handler` by way of `handle`.

        Word of a run's end can overtake messages. With `to_the_last` those are still handled.
        """
        if to_the_last:
            self._drained[port] = handler
        name = f"_handle_{port}"  # GNU Radio looks the handler up by its name
        setattr(self, name, partial(self.handle, port, handler))
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler_pybind(pmt.intern(port), name)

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

    def announce(self, port: str, is_pdu: bool = True) -> None:
        """Adds a message output, of PDUs or else of dictionaries."""
        self.message_port_register_out(pmt.intern(port))
        if not is_pdu:
            self._dictionary_ports.add(port)

    def meet_listener(self, port: str, listener: Any) -> None:
        """Called as a message output is connected."""
        if port in self._dictionary_ports and "pdu" in listener.name():
            self.warn_once(
                f"'{port}' gives dictionaries, not PDUs, so {listener.name()} will drop them or "
                "stall. Read them with a Message Debug, a ZMQ message sink or a Python block; "
                "a Detection Sink writes targets to a file"
            )

    def is_heard(self, port: str) -> bool:
        """Whether anything is connected to a message output."""
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def publish(self, port: str, message: Any) -> None:
        self.message_port_pub(pmt.intern(port), message)

    def start(self) -> bool:
        """Called at the start of a run, and again at each `unlock`, which keeps the detail."""
        run, last_run = self.detail(), self._run
        self._run, self.position, self._is_running = run, 0, True
        blas.hold(self.unique_id())
        self._wiring.ask_unseen_feeders(self)
        self._gathered, self._unsent = Gathered(), []
        if last_run is not None and run is not last_run:
            for _ in range(self.nmsgs(_SYSTEM)):  # word of the last run's end would end this one
                self.delete_head_nowait(_SYSTEM)
            self._rewind()
        if run is not last_run:  # an `unlock` keeps the buffers, whatever was asked for since
            lengths = (allocated_len(self, port) for port in range(run.noutputs()))
            self._most_room = min(lengths, default=0) // 2
        if 1 < self.output_len <= min(self.max_noutput_items(), self._most_room):
            self.set_output_multiple(self.output_len)  # which saves the copy
        return True

    def drain(self) -> None:
        """Handles the messages that wait on the inputs which listen to the last."""
        for name, handler in self._drained.items():
            for _ in range(self.nmsgs(pmt.intern(name))):
                self.handle(name, handler, self.delete_head_nowait(pmt.intern(name)))

    def stop(self) -> bool:
        self.drain()
        if self.output_len > 1:
            self.set_output_multiple(1)
        self._is_running = False
        blas.release(self.unique_id())
        self._wiring.renew()
        self._wiring.ask_unseen_feeders(self)
        if self._has_streams and self.detail().done():
            self._end_idle_partners()
        return True

    def _end_idle_partners(self) -> None:
        """Ends each of our message blocks that this one talked with, if nothing else needs it.

        GNU Radio passes the end only downstream. An allocator that feeds a finite source would wait
        for channels for ever, and `run` would not return.
        """
        users = [b for b in running_blocks() if b._has_streams and not b.detail().done()]
        for block in running_blocks():
            if not block._has_streams and _talk(self, block):
                # GNU Radio ends the block when a sender that is not ours ends.
                is_asked = any(sends_to(sender, block) for sender in block._wiring.senders)
                if not (is_asked or any(_talk(user, block) for user in users)):
                    end_block(block)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        missing = 0 if self._unsent else max(self.needed - self._gathered.count, 0)
        return [missing if missing <= _ALWAYS_FITS else 1] * ninputs

    def general_work(self, inputs: Ports, outputs: Ports) -> int:
        try:
            written = 0 if self._unsent else self._work(inputs, outputs)
            if self._unsent:
                written, self._unsent = send(self._unsent, outputs)
            return written
        except Exception as error:  # left to GNU Radio, it would end the thread and hang the rest
            self._fail(error)
            return WORK_DONE

    def _fail(self, error: Exception, report: str = "") -> None:
        self.error = error
        self.logger.error(report or f"stopped: {traceback.format_exc()}")

    def _work(self, inputs: Ports, outputs: Ports) -> int:
        gathered = self._gathered
        if inputs and (gathered.count or min(map(len, inputs)) < self.needed):
            taken = gathered.fill(inputs, self.needed)
            for port in range(len(inputs)):
                gathered.tags += [(port, tag) for tag in self.get_tags_in_window(port, 0, taken)]
            self.gateway.consume_each(taken)
            if gathered.count < self.needed:
                return self._process_part(gathered.items(), outputs)
            inputs = gathered.items()
        if not outputs or len(outputs[0]) >= self.output_len:
            return self.process(inputs, outputs)
        room = [np.empty((self.output_len, *y.shape[1:]), y.dtype) for y in outputs]
        written = self.process(inputs, room)
        self._unsent = [items[:written] for items in room if written > 0]
        return written


def optional_ports(*types: Any) -> Any:
    """A signature whose ports may be left unconnected, from the last one back."""
    return gr.gateway.py_io_signature(0, len(types), types)


def running_blocks() -> list[Block]:
    """Only these have listeners for certain: a name goes to a new block once its own is gone."""
    return [block for block in our_blocks() if block._is_running]


def end_block(block: Any) -> None:
    """Ends a block without stream inputs, as soon as it has nothing to write."""
    block._post(_SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def sends_to(sender: Any, listener: Any) -> bool:
    ports = sender.message_ports_out()
    lists = (sender.message_subscribers(pmt.vector_ref(ports, k)) for k in range(pmt.length(ports)))
    names = (pmt.car(pmt.nth(k, each)) for each in lists for k in range(pmt.length(each)))
    return listener.alias() in map(str, names)


def _talk(one: Any, other: Any) -> bool:
    return sends_to(one, other) or sends_to(other, one)
