"""Numbers in the options of every command: what is mistyped is refused with its reason."""

import copy
import math
import re
from typing import Any

import click
from click.types import FloatParamType, IntParamType


def number(text: str) -> float:
    """Raises a ValueError for NaN, and for what a float would turn into infinity or zero."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        fix = ": write a decimal point, and no thousands marks" * has_comma(text)
        raise ValueError(f"{text[:40]!r} is not a number{fix}")
    if math.isinf(value) and "inf" not in text.lower():
        raise ValueError(f"{text[:40]!r} is too large")
    if value == 0 and re.match(r"[^eE]*[1-9]", text):
        raise ValueError(f"{text[:40]!r} is too small")
    return value


def has_comma(text: str) -> bool:
    """Whether it is a number but for a comma."""
    return bool(re.fullmatch(r"[+-]?[\d.]*,[\d.,]+([eE][+-]?\d+)?", text.strip()))


def ratio(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    above, slash, below = text.partition("/")
    try:
        return number(above) / (number(below) if slash else 1)
    except ZeroDivisionError:
        raise click.BadParameter(f"{text!r} divides by zero") from None
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def comma_numbers(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if not text:
        return text
    parts = text.strip("()[], ").split(",")
    try:
        if ";" in text or any(re.match(r"0\d", part) for part in parts[1:]):
            raise ValueError("write decimal points")
        return tuple(map(number, parts))
    except ValueError as error:
        raise click.BadParameter(
            f"{text[:80]!r} is not numbers with commas between them: {error}"
        ) from None


def check_numbers(command: click.Command) -> None:
    """Makes each of its options of floats or integers read them by `number`."""
    for parameter in command.params:
        parameter.type = _checked(parameter.type)


def _checked(kind: click.ParamType) -> click.ParamType:
    if isinstance(kind, click.Tuple):
        return click.Tuple([_checked(each) for each in kind.types])
    if not isinstance(kind, FloatParamType | IntParamType) or "convert" in vars(kind):
        return kind

    def convert(value: Any, option: click.Parameter | None, context: click.Context | None) -> Any:
        if isinstance(value, str):
            try:
                value = _whole(value) if isinstance(kind, IntParamType) else number(value)
            except ValueError as error:
                kind.fail(str(error), option, context)
        return kind.convert(value, option, context)

    checked = copy.copy(kind)  # click's own are shared with every other program in the process
    vars(checked)["convert"] = convert
    return checked


def _whole(text: str) -> int:
    """1e3 counts as one."""
    if not number(text).is_integer():
        raise ValueError(f"{text[:40]!r} is not a whole number")
    try:
        return int(text)
    except ValueError:
        return int(float(text))
