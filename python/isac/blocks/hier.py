"""The base of our hier blocks."""

from contextlib import suppress
from typing import Any

from gnuradio import gr

from .lifetime import keep, refuse_copy, sharing_of
from .setters import GuardedSetters
from .wiring import meet_neighbours


class HierBlock(GuardedSetters, gr.hier_block2):
    """Lets the blocks within it meet their feeders, and frees them once no flowgraph holds it.

    GNU Radio would not: the C++ half of a hier block with a message port holds itself.
    """

    __reduce_ex__ = refuse_copy

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        self._passages: list[tuple[Any, str, bool]] = []
        gr.hier_block2.__init__(self, name, inputs, outputs)

    def _pass_on(self, block: Any, port: str, is_input: bool = False) -> None:
        """Makes a message port of a block within one of its own."""
        if is_input:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, block, port)
        else:
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)
        self._passages.append((block, port, is_input))

    def to_basic_block(self) -> Any:
        if (graph := meet_neighbours(self)) is self:
            return self._impl
        if "gateway" not in vars(self):  # it is wired within by now, and nothing else holds it yet
            self.gateway, self._is_shared = self._impl, sharing_of(self._impl)
        return keep(self, graph)

    def __del__(self) -> None:
        if passages := vars(self).get("_passages"):
            for block, port, is_input in passages:  # which disconnect_all leaves connected
                sender, listener = (self._impl, block.gateway)[:: 1 if is_input else -1]
                with suppress(RuntimeError):  # an input's edge goes, but has no subscription to end
                    self._impl.primitive_msg_disconnect(sender, port, listener, port)
            self._impl.disconnect_all()
