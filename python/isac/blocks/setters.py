"""Takes back a Companion control's value that a block refuses, which would end the window."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from gnuradio import gr

# For parameters that a refusal mentions, and that seldom have a control.
_WORDS = {"main_lobe_cells": "a main-lobe width"}


def in_words(text: str, labels: Mapping[str, str]) -> str:
    """The text with each parameter's label, up to its brackets, in place of the parameter."""
    names = _WORDS | {name: label.split("(")[0].strip(" :'") for name, label in labels.items()}
    return re.sub(r"\w+", lambda word: names.get(word[0]) or word[0], text)


class GuardedSetters:
    """A `set_` method of a subclass reports its exception where PyQt would abort on it.

    That is where a Qt control calls it by way of a flowgraph's `set_VARIABLE`, as in Companion's
    scripts. The variable and its control then go back. Every other caller gets the exception.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for name, member in list(vars(cls).items()):
            if name.startswith("set_") and inspect.isfunction(member):
                setattr(cls, name, _guarded(member, f"_accepted_by_{name}"))

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        block = super().__new__(cls)
        vars(block)["_accepted_at_first"] = _variables(_calling_graph("__init__")[0])
        return block


def _guarded(setter: Callable[..., Any], accepted: str) -> Callable[..., Any]:
    @wraps(setter)
    def guarded(block: Any, *values: Any, **keywords: Any) -> Any:
        (graph, name), qt = _calling_graph("set_"), sys.modules.get("PyQt5.QtCore")
        try:
            result = setter(block, *values, **keywords)
        except Exception as error:
            is_slot = qt and (qt.QThread.currentThread().loopLevel() or qt.QObject().sender())
            if not (graph and is_slot):
                raise
            before = vars(block).get(accepted, block._accepted_at_first)
            if name in before and before[name] is not getattr(graph, name):
                _take_back(graph, name, before[name])
            return _report(error, graph, name, setter.__name__.removeprefix("set_"))
        if graph:
            vars(block)[accepted] = _variables(graph)
        return result

    return guarded


def _calling_graph(prefix: str) -> tuple[Any, str]:
    """The outermost flowgraph whose methods PREFIX* led straight to the caller, and that suffix."""
    frame: Any = sys._getframe(2)
    found: tuple[Any, str] = None, ""
    while frame and frame.f_code.co_name.startswith(prefix):
        graph = frame.f_locals.get("self")
        if isinstance(graph, gr.hier_block2) and not isinstance(graph, GuardedSetters):
            found = graph, frame.f_code.co_name.removeprefix(prefix)
        frame = frame.f_back
    return found


def _variables(graph: Any) -> dict[str, Any]:
    return (
        {k: v for k, v in vars(graph).items() if hasattr(type(graph), f"set_{k}")} if graph else {}
    )


def _report(error: Exception, graph: Any, name: str, parameter: str) -> None:
    """A refusal is one line in the controls' words, which also appears beside its control."""
    if isinstance(error, ValueError) and (label := _label(graph, name)):
        # A variable with a name such as `rate` must not replace that word.
        others = {each: _label(graph, each) for each in _variables(graph) if "_" in each}
        error = ValueError(in_words(str(error), others | {parameter: label}))
        qt, control = sys.modules["PyQt5.Qt"], _control(graph, name)
        qt.QToolTip.showText(control.mapToGlobal(control.rect().center()), str(error), control)
    sys.excepthook(type(error), error, error.__traceback__)


def _control(graph: Any, name: str) -> Any:
    """The widget of a Range, an Entry or a Chooser; None for any other variable."""
    found = (vars(graph).get(f"_{name}_{kind}") for kind in ("win", "tool_bar", "group_box"))
    return next((control for control in found if control is not None), None)


def _label(graph: Any, name: str) -> str:
    if (control := _control(graph, name)) is None:
        return ""
    label = control.findChild(sys.modules["PyQt5.Qt"].QLabel)
    return label.text() if label else control.property("title") or ""


def _take_back(graph: Any, name: str, value: Any) -> None:
    """In all blocks, or gr-uhd would apply a refused gain. All controls but a Range follow."""
    getattr(graph, f"set_{name}")(value)
    if hasattr(control := vars(graph).get(f"_{name}_win"), "range"):
        qt = sys.modules["PyQt5.Qt"]
        for kind, show, shown in [
            (qt.QLineEdit, "setText", str(value)),
            (qt.QDoubleSpinBox, "setValue", value),
            (qt.QAbstractSlider, "setValue", round(control.range.demap_range(value))),
        ]:
            for part in control.findChildren(kind):
                with qt.QSignalBlocker(part):
                    getattr(part, show)(shown)
