"""What the commands that read recordings share."""

from pathlib import Path
from typing import Any

import click

# It need not exist: a SigMF recording can be named by its stem.
recording_path = click.Path(path_type=Path)

format_option = click.option(
    "--format",
    metavar="DATATYPE",
    help="Datatype of raw samples whose suffix does not give it: cf32, ci16, ci8, cu8, or any "
    "other of SigMF's.",
)
channel_option = click.option(
    "--channel",
    type=click.IntRange(min=0),
    metavar="N",
    help="Which of a recording's channels to read, from 0.  [default: the first]",
)


def comma_numbers(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        return text and tuple(float(part) for part in text.strip("()[], ").split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not numbers with commas between them") from None
