"""How commands print their results."""

import functools
import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..io.output import STANDARD, is_stdout, naming
from ..io.printable import printable

if TYPE_CHECKING:
    from ..dsp.radar import CleanUpReport

# The parameters, of any command, that name what it writes.
_OUTPUTS = ("output", "plot", "csv")
_WARNINGS = "gr_isac.warnings"  # in the context's `meta`


def json_option(command: Callable) -> Callable:
    """Adds --json, and sees to it that only one thing goes to standard output."""

    @functools.wraps(command)
    def checked(**options: Any) -> Any:
        claims = _on_stdout(options) + ["--json"] * options["as_json"]
        if len(claims) > 1:
            raise ValueError(f"{' and '.join(claims)} cannot share standard output: name a file")
        warned = click.get_current_context().meta.setdefault(_WARNINGS, [])
        with warnings.catch_warnings():
            warnings.showwarning = functools.partial(_keep, warned, warnings.showwarning)
            return command(**options)

    text = "Print JSON and nothing else."
    return click.option("--json", "as_json", is_flag=True, help=text)(checked)


def report(result: Mapping[str, Any], summary: str, as_json: bool) -> None:
    """Prints the summary, or the result as strict JSON: what is not finite becomes null.

    What the summary says in words belongs in the result's "notes", which every result gets. Our own
    warnings join both. If the command's output is standard output, this goes to standard error.
    """
    context = click.get_current_context()
    warned = context.meta.get(_WARNINGS, [])
    notes = [*result.get("notes", ()), *warned]
    if as_json:
        document = {**result, "notes": [*map(printable, notes)]}
        if "clean_up" in result:
            document["advice"] = _advice(result["clean_up"])
        text = json.dumps(_strict(document), allow_nan=False)
    else:
        text = "\n".join([summary, *warned])
        for name in *notes, *(str(v) for v in context.params.values() if isinstance(v, Path)):
            if "\n" in name.strip():  # which must not pass for one of the summary's
                text = text.replace(name, printable(name))
        text = "\n".join(map(printable, text.split("\n")))
    with naming(STANDARD):
        click.echo(text, err=bool(_on_stdout(context.params)))


def _keep(
    warned: list[str], show: Callable, message: Any, category: type, filename: str, *more: Any
) -> None:
    if category is UserWarning and Path(__file__).parents[1] in Path(filename).parents:
        warned.append(str(message))
    else:
        show(message, category, filename, *more)


def _advice(clean_up: Mapping[str, Any] | None) -> list[str]:
    from ..dsp.radar import CleanUpReport

    return [*CleanUpReport(**clean_up).advice().values()] if clean_up else []


def _on_stdout(options: Mapping[str, Any]) -> list[str]:
    return [
        f"--{name}" for name in _OUTPUTS if options.get(name) and is_stdout(Path(options[name]))
    ]


def advice_lines(report: "CleanUpReport | None") -> list[str]:
    """What the clean-up found, if anything."""
    found = report.advice().values() if report else ()
    return ["The clean-up corrected:", *(f"  {line}" for line in found)] if found else []


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned columns."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
