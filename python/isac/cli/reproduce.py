"""gr_isac reproduce"""

from pathlib import Path

import click

from ..figures.paper import RESULTS
from ._report import json_option, report

_LISTING = "\n".join(
    f"{number:>2}  {name:<23} {result.title}"
    for number, (name, result) in enumerate(RESULTS.items(), 1)
)


@click.command(short_help="Draw the paper's results.", epilog=f"\b\nThe results:\n{_LISTING}")
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    help="The folder to write to. It is made if need be.",
)
@click.option("--quick", is_flag=True, help="Run a tenth of the random trials.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seeds the random trials.")
@click.option(
    "--path-loss-exponent",
    type=click.FloatRange(0.1, 10),
    default=3.5,
    help="For results 5 to 7. The paper's formula, as printed, has 0.35.",
)
@json_option
def reproduce(
    names: tuple[str, ...],
    output: Path,
    quick: bool,
    seed: int,
    path_loss_exponent: float,
    as_json: bool,
) -> None:
    """Draw the results of "Wideband Integrated Sensing and Communications: Spectral Efficiency and
    Signaling Design", each as NAME.png with its numbers in NAME.csv.

    Give names or numbers from the list below; with none, all are drawn.
    """
    from tqdm import tqdm

    from ..dsp import checks
    from ..figures.paper.study import Study, draw
    from ..io.output import check_output, is_stdout

    known = {str(number): name for number, name in enumerate(RESULTS, 1)}
    chosen = list(dict.fromkeys(known.get(name, name.lower()) for name in names)) or list(RESULTS)
    if unknown := [name for name in chosen if name not in RESULTS]:
        raise ValueError(
            f"there is no result {unknown[0]!r}: give 1 to {len(RESULTS)}, or {', '.join(RESULTS)}"
        )
    study = Study(quick, seed, checks.number("--path-loss-exponent", path_loss_exponent))
    if is_stdout(output):
        raise ValueError("--output must be a folder, and not standard output")
    output.mkdir(parents=True, exist_ok=True)
    files = {name: (output / f"{name}.png", output / f"{name}.csv") for name in chosen}
    for pair in files.values():
        for path in pair:
            check_output(path)

    results, lines = {}, []
    with tqdm(files.items(), unit="result", disable=as_json or None, leave=False) as progress:
        for name, (picture, numbers) in progress:
            progress.set_description(name)
            findings = draw(RESULTS[name], study, picture, numbers)
            results[name] = {
                "png": str(picture),
                "csv": str(numbers),
                "findings": findings,
                "title": RESULTS[name].title,
            }
            lines.append(f"{picture}: {RESULTS[name].title}")
            lines += [f"    {key} = {value:.4g}" for key, value in findings.items()]
    report({"results": results}, "\n".join(lines), as_json)
