"""What the commands that read recordings share."""

from pathlib import Path

import click

from ._numbers import comma_numbers as comma_numbers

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
num_channels_option = click.option(
    "--num-channels",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="How many channels are interleaved in a raw file.",
)
