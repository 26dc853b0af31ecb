"""How commands print their results."""

import functools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..io.output import is_stdout

if TYPE_CHECKING:
    from ..dsp.radar import CleanUpReport

# The parameters, of any command, that name what it writes.
_OUTPUTS = ("output", "plot", "csv")


def json_option(command: Callable) -> Callable:
    """Adds --json, and sees to it that only one thing goes to standard output."""

    @functools.wraps(command)
    def checked(**options: Any) -> Any:
        claims = _on_stdout(options) + ["--json"] * options["as_json"]
        if len(claims) > 1:
            raise ValueError(f"{' and '.join(claims)} cannot share standard output: name a file")
        return command(**options)

    text = "Print JSON and nothing else."
    return click.option("--json", "as_json", is_flag=True, help=text)(checked)


def report(result: Mapping[str, Any], summary: str, as_json: bool) -> None:
    """Prints the summary, or the result as strict JSON: what is not finite becomes null.

    If the command's output is standard output, the summary goes to standard error.
    """
    text = json.dumps(_strict(result), allow_nan=False) if as_json else summary
    click.echo(text, err=bool(_on_stdout(click.get_current_context().params)))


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
