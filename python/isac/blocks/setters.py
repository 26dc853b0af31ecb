"""Keeps a value that a block refuses from ending a Companion window."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

from gnuradio import gr


class GuardedSetters:
    """A `set_` method of a subclass reports its exception where PyQt would abort on it.

    That is where a Qt control calls it by way of a flowgraph's `set_VARIABLE`, as in Companion's
    scripts. Every other caller gets the exception.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for name, member in list(vars(cls).items()):
            if name.startswith("set_") and inspect.isfunction(member):
                setattr(cls, name, _guarded(member, f"_accepted_by_{name}"))


def _guarded(setter: Callable[..., Any], accepted: str) -> Callable[..., Any]:
    @wraps(setter)
    def guarded(block: Any, *values: Any, **keywords: Any) -> Any:
        try:
            result = setter(block, *values, **keywords)
        except Exception:
            qt = sys.modules.get("PyQt5.QtCore")
            if not (qt and (qt.QThread.currentThread().loopLevel() or qt.QObject().sender())):
                raise
            caller = sys._getframe(1)
            verb, _, variable = caller.f_code.co_name.partition("_")
            graph = caller.f_locals.get("self") if verb == "set" else None
            if not isinstance(graph, gr.hier_block2):
                raise
            # The variable goes on to other blocks, and gr-uhd would apply a gain that we refused.
            for value, before in zip(values, vars(block).get(accepted, ()), strict=False):
                if before is not None and value is getattr(graph, variable, None):
                    setattr(graph, variable, before)
            return sys.excepthook(*sys.exc_info())
        vars(block)[accepted] = values
        return result

    return guarded
