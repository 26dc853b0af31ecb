"""What the results share: their settings, their panels, and saving them."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...io.output import whole_file
from ...studies.result import StudyResult
from ...studies.runner import Trial, run_study
from ..canvas import new_figure, save_figure
from . import Result


@dataclass(frozen=True)
class Study:
    quick: bool
    seed: int
    path_loss_exponent: float

    def random(self) -> np.random.Generator:
        """A fresh generator, so that a result does not depend on which others are drawn."""
        return np.random.default_rng(self.seed)

    def trials(self, count: int) -> int:
        return count // 10 if self.quick else count

    def run(self, trial: Trial, count: int, **sweep: Iterable[Any]) -> StudyResult:
        return run_study(trial, sweep, self.trials(count), seed=self.seed)


class Outcome:
    """A figure, the rows of its CSV file, and the few numbers that sum it up."""

    def __init__(self, columns: int, rows: int = 1) -> None:
        self.figure = new_figure(4.6 * columns, 0.5 + 3.5 * rows)
        self.panels: list[Axes] = list(self.figure.subplots(rows, columns, squeeze=False).flat)
        self.rows: list[dict[str, Any]] = []
        self.findings: dict[str, float] = {}

    def record(self, **columns: Any) -> None:
        """Adds rows. The columns broadcast, so a single value labels them all."""
        cells = [column.ravel().tolist() for column in np.broadcast_arrays(*columns.values())]
        self.rows += [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def plot_distribution(axes: Axes, values: np.ndarray, label: str) -> None:
    shares = np.arange(len(values) + 1) / len(values)
    axes.step(np.r_[values.min(), np.sort(values)], shares, where="post", label=label)
    axes.set_ylabel("Cumulative probability")


def complex_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian values of unit power."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def draw(result: Result, study: Study, picture: Path, numbers: Path) -> dict[str, float]:
    """Works out a result, writes both of its files or neither, and returns its findings."""
    module = import_module(f".{result.module}", __package__)
    outcome: Outcome = getattr(module, result.function)(study)
    outcome.figure.suptitle(result.title)
    for axes in outcome.panels:
        if axes.lines:
            axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0] and not axes.get_legend():
            axes.legend(fontsize="small")
    with whole_file(numbers) as draft:
        with draft.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(outcome.rows[0])
            for row in outcome.rows:
                writer.writerow(f"{v:.8g}" if isinstance(v, float) else v for v in row.values())
        save_figure(outcome.figure, picture)
    return {name: float(value) for name, value in outcome.findings.items()}
