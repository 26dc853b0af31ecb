"""./run bench: prints the tables of docs/performance.md."""

import os
from collections.abc import Iterable, Sequence
from importlib import import_module

import click

RACES = ["correlation", "sources", "radar", "allocation", "ldpc", "receiver"]
TABLES = ["detection", "chain", "threads", "floors", "scaling", "tracking", "simulator"]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    click.echo(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        click.echo(f"| {' | '.join(row)} |")
    click.echo()


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(RACES + TABLES))
@click.option("--turns", type=click.IntRange(min=1), default=5, help="Runs of each side.")
def bench(parts: Sequence[str], turns: int) -> None:
    """Measure speed against peers: all parts, or those named. Keep the machine otherwise idle."""
    os.environ |= {"GR_CONF_LOG_LOG_LEVEL": "error", "OPENBLAS_NUM_THREADS": "1"}
    click.echo(f"Kernels for {import_module('gnuradio.isac.bindings').INSTRUCTION_SET}\n")
    modules = {part: import_module(f"speed.{part}") for part in parts or RACES + TABLES}
    if racing := [modules[part] for part in modules if part in RACES]:
        rows = (race.run(turns) for module in racing for race in module.races())
        print_table(["Work", "Peer", "Ours", "Peer's", "Ratio (span)", "Of the limit"], rows)
    for module in (modules[part] for part in modules if part in TABLES):
        print_table(module.HEADER, module.rows(turns))


if __name__ == "__main__":
    bench(prog_name="./run bench")
