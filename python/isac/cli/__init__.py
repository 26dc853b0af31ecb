"""The gr_isac command. Each module here that has no leading underscore is one of its commands."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import NoReturn

import click

BAD_INPUT = 2
INTERRUPTED = 130


class _Commands(click.Group):
    """Imports only the command that runs, so that each starts quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return getattr(import_module(f".{cmd_name}", __name__), cmd_name)


@click.command(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.pass_context
def _gr_isac(context: click.Context) -> None:
    """Wideband integrated sensing and communications. Start with: gr_isac demo"""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main() -> NoReturn:
    """Runs a command. A ValueError or an OSError is bad input: it gives one line, and status 2."""
    os.environ["GR_CONF_LOG_LOG_FILE"] = "stderr"  # GNU Radio must not log into our JSON
    try:
        sys.exit(_gr_isac.main(prog_name="gr_isac", standalone_mode=False))
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", INTERRUPTED)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
    except ValueError as error:
        _fail(str(error), BAD_INPUT)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"gr_isac: {' '.join(message.split())}", err=True)
    sys.exit(status)
