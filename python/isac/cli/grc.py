"""gr_isac grc."""

import os
import shutil
import sys
from importlib import import_module
from pathlib import Path

import click

from ..io.output import whole_file
from ._installation import examples, find_companion, own_environment
from ._report import json_option, report


@click.command()
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--list", "listing", is_flag=True, help="List the examples, and open nothing.")
@click.option("--copy-only", is_flag=True, help="Copy the example FILE here, and open nothing.")
@json_option
def grc(file: Path | None, listing: bool, copy_only: bool, as_json: bool) -> None:
    """Open GNU Radio Companion with the ISAC blocks.

    FILE is a flowgraph, or the name of an example. An example is copied into the current folder for
    editing, unless a flowgraph of its name is there already.
    """
    if listing:
        _list_examples(as_json)
    elif copy_only:
        if file is None:
            raise ValueError("--copy-only needs the name of an example: --list shows them")
        copy = _copy(_example(file))
        report({"file": str(copy)}, f"copied the example to {copy}", as_json)
    elif as_json:
        raise ValueError("--json goes with --list or --copy-only")
    else:
        _open(file)


def _list_examples(as_json: bool) -> None:
    import yaml  # Companion's own dependency

    found = [
        {
            "name": name,
            "title": yaml.safe_load(path.read_bytes())["options"]["parameters"].get("title", ""),
            "file": str(path),
        }
        for name, path in examples().items()
    ]
    width = max((len(example["name"]) for example in found), default=0)
    lines = [f"{example['name']:{width}}  {example['title']}" for example in found]
    report({"examples": found}, "\n".join(lines) or "no examples: run gr_isac doctor", as_json)


def _example(file: Path) -> Path:
    name, known = str(file).removesuffix(".grc"), examples()
    if name not in known:
        raise ValueError(
            f"{file} is no flowgraph here, nor one of the examples: {', '.join(known)}"
        )
    return known[name]


def _copy(example: Path) -> Path:
    copy = Path(example.name)
    if copy.exists():
        raise ValueError(
            f"will not overwrite {copy}: rename it, or open it with gr_isac grc {copy}"
        )
    with whole_file(copy) as draft:
        shutil.copyfile(example, draft)
    return copy


def _open(file: Path | None) -> None:
    example = _example(file) if file and not file.is_file() else None
    import_module("gnuradio.gr")  # Companion would tell of a failure only in a window
    companion = find_companion()
    if companion is None:
        raise ValueError("there is no gnuradio-companion on PATH. For the fix, run: gr_isac doctor")
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise ValueError("Companion needs a display, and DISPLAY is not set. Over ssh, use ssh -X")
    if example:
        file = Path(example.name)
        if not file.exists():
            click.echo(f"copied the example to {_copy(example)}", err=True)

    # Companion runs flowgraphs on the interpreter that runs it. A wrapper has chosen its own.
    with companion.open("rb") as script:
        interpreter = [sys.executable] if b"python" in script.readline(200) else []
    command = [*interpreter, str(companion), *([str(file.absolute())] if file else [])]
    os.execve(command[0], command, own_environment())
