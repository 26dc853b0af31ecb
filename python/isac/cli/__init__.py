"""The gr_isac command. Each module here that has no leading underscore is one of its commands."""

import dis
import io
import os
import pkgutil
import re
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

import click

from ..io.output import STDOUT_NAME
from ..io.printable import printable
from ._numbers import check_numbers

VERSION = "0.2.0"  # as in pyproject.toml, which a CMake install does not bring along

BROKEN_INSTALL = 1
BAD_INPUT = 2
INTERNAL_ERROR = 70  # EX_SOFTWARE
INTERRUPTED = 130


class _Commands(click.Group):
    """Imports only the command that runs, so that each starts quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command = getattr(import_module(f".{cmd_name}", __name__), cmd_name)
        check_numbers(command)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        """Click passes over a broken pipe in silence, which is right only for `| head`."""
        try:
            return super().invoke(ctx)
        except BrokenPipeError as error:
            if error.filename in (None, STDOUT_NAME):
                raise
            raise ValueError(f"{error.filename}: its reader left before the end") from None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Lists even a command that cannot be imported, since doctor is among the others."""
        rows = []
        for name in self.list_commands(ctx):
            try:
                if command := self.get_command(ctx, name):
                    rows.append((name, command.get_short_help_str(200)))
            except ImportError as error:
                rows.append((name, f"Unavailable. {_import_failure(error)}"))
        with formatter.section("Commands"):
            formatter.write_dl(rows)


@click.command(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(VERSION, message="gr-isac %(version)s")
@click.pass_context
def _gr_isac(context: click.Context) -> None:
    """Wideband integrated sensing and communications. Start with: gr_isac demo

    If something does not import, or Companion lacks the blocks, run: gr_isac doctor
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main() -> NoReturn:
    """Runs a command. An OSError or our own ValueError is bad input: one line, and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        if isinstance(sys.stdout.buffer, io.RawIOBase):  # python -u drops what a write leaves over
            whole = io.BufferedWriter(sys.stdout.buffer)
            sys.stdout = io.TextIOWrapper(whole, sys.stdout.encoding, line_buffering=True)
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may be in any encoding
    os.environ["GR_CONF_LOG_LOG_FILE"] = "stderr"  # GNU Radio must not log into our JSON
    try:
        sys.exit(_gr_isac.main(prog_name="gr_isac", standalone_mode=False))
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", INTERRUPTED)
    except ImportError as error:
        _fail(_import_failure(error), BROKEN_INSTALL)
    except MemoryError as error:
        _fail(f"there is not enough memory for this input. {error}", BAD_INPUT)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
    except Exception as error:
        if _is_refusal(error):
            _fail(str(error), BAD_INPUT)
        click.echo("\n".join(map(printable, traceback.format_exc().splitlines())), err=True)
        _fail("internal error of gr-isac: please report the above", INTERNAL_ERROR)


def _is_refusal(error: Exception) -> bool:
    """Whether it is a ValueError from a raise statement of ours. NumPy's and Python's are bugs."""
    origin = error.__traceback__
    while origin and origin.tb_next:
        origin = origin.tb_next
    if origin is None or not isinstance(error, ValueError):
        return False
    frame, package = origin.tb_frame, __name__.rpartition(".")[0]
    is_raised = dis.opname[frame.f_code.co_code[origin.tb_lasti]] == "RAISE_VARARGS"
    return is_raised and frame.f_globals.get("__name__", "").startswith(package + ".")


def _import_failure(error: ImportError) -> str:
    cause = str(error).strip().splitlines() or [repr(error)]  # NumPy's fills a page
    return f"An import failed: {cause[-1].rstrip('.')}. For the fix, run: gr_isac doctor"


def _fail(message: str, status: int) -> NoReturn:
    with suppress(OSError):  # after a hang-up there is nobody to tell
        click.echo("gr_isac: " + printable(re.sub(r"\s*\n\s*", " ", message.strip())), err=True)
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:  # Python would fail at it again as it ends, with a status of its own
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
