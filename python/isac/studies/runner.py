"""A study: its points, its seeds, and which trials are still to run."""

import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import groupby, product
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ..dsp import blas, checks
from .journal import Journal, Outcomes, opened_journal
from .outcomes import checked_outcome, difference
from .result import StudyResult, check_names
from .workers import results_of

Trial = Callable[..., Mapping[str, Any]]
# So many stored trials of each point run again, to show that the code still gives them.
_REPLAYED = 3


class _Batch(NamedTuple):
    point: int
    labels: dict[str, Any]
    arguments: dict[str, Any]
    trials: list[int]


def run_study(
    trial: Trial,
    sweep: Mapping[str, Iterable[Any]],
    trials: int,
    *,
    rms: str | Collection[str] = (),
    seed: int = 0,
    path: str | PathLike | None = None,
    executor: Executor | None = None,
) -> StudyResult:
    """Runs seeded trials at each point of a sweep, and gives estimates with confidence intervals.

    The result does not depend on the executor, the number of cores or any interruption. Trial k
    gets the same random numbers at every point, so that points are compared on the same draws.

    Args:
        trial: Called as `trial(rng, **point)`, with a NumPy generator that must be its only source
            of chance. It returns a dictionary of what it measured. Booleans give a probability, and
            numbers a mean. A list holds several values, such as one for each block. None and NaN
            are left out, such as the error of a target that was missed.
        sweep: The values of each of its keywords. Every combination is a point. In place of a list,
            a dictionary gives each value a label for the table.
        trials: Their number at each point.
        rms: The quantities whose root mean square is wanted instead of their mean. Every trial must
            return those, if only as None.
        seed: Another one gives independent trials.
        path: A file that keeps each finished trial. The same call then runs only those that are
            missing, also with more `trials`. The file of another study is refused.
        executor: Any of `concurrent.futures`, such as a Dask client's `get_executor()`. None is a
            process for each core, or as many as the environment variable ISAC_THREADS allows.
    """
    if not callable(trial):
        raise ValueError(f"trial must be a function, not {trial!r:.60}")
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be one of concurrent.futures, not a {type(executor).__name__}: "
            "for a Dask client, give client.get_executor()"
        )
    axes = {name: _axis(name, each) for name, each in _checked_sweep(sweep).items()}
    trials, seed = checks.integer("trials", trials, 1), checks.integer("seed", seed)
    rms = [rms] if isinstance(rms, str) else list(rms)
    points = [dict(zip(axes, labels, strict=True)) for labels in product(*axes.values())]
    wanted = list(product(range(len(points)), range(trials)))

    with ExitStack() as stack:
        journal, done = None, {}
        if path is not None:
            labels = {name: list(axis) for name, axis in axes.items()}
            study = {"function": _label(trial), "seed": seed, "sweep": labels}
            journal = stack.enter_context(opened_journal(Path(path).expanduser(), study))
            done = {key: journal.stored[key] for key in wanted if key in journal.stored}
        run = partial(_run, partial(_run_batch, trial, seed, rms), axes, points, executor)
        if journal:
            run(_first_of_each(journal.stored, len(points)), partial(_compare, journal, points))

        def keep(outcomes: Outcomes) -> None:
            done.update(outcomes)
            if journal:
                journal.add(outcomes)

        run([key for key in wanted if key not in done], keep, len(done))

    return StudyResult(
        points, [[done[p, k] for k in range(trials)] for p in range(len(points))], rms
    )


def _run(
    work: Callable[[_Batch], Outcomes],
    axes: Mapping[str, Mapping[Any, Any]],
    points: list[dict[str, Any]],
    executor: Executor | None,
    keys: list[tuple[int, int]],
    take: Callable[[Outcomes], None],
    done: int = 0,
) -> None:
    # Batches grow with the study, which keeps both their number and an interruption's loss small.
    size, batches = math.ceil(math.sqrt(len(keys)) / 8), []
    for point, own in groupby(keys, lambda key: key[0]):
        labels, trials = points[point], [trial for _, trial in own]
        arguments = {name: axes[name][label] for name, label in labels.items()}
        for first in range(0, len(trials), size):
            batches.append(_Batch(point, labels, arguments, trials[first : first + size]))
    batches.sort(key=lambda batch: batch.trials[0])  # so a point that fails does so early
    # A notebook is no terminal, but shows a bar all the same.
    hidden = False if "ipykernel" in sys.modules else None
    bar = partial(tqdm, unit="trial", disable=hidden, delay=0.5, leave=False)
    with (
        results_of(work, batches, executor) as results,
        bar(total=done + len(keys), initial=done) as progress,
    ):
        for outcomes in results:
            take(outcomes)
            progress.update(len(outcomes))


@blas.held()
def _run_batch(trial: Trial, seed: int, rms: list[str], batch: _Batch) -> Outcomes:
    outcomes = {}
    for index in batch.trials:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))
        try:
            returned = trial(rng, **batch.arguments)
        except Exception as error:
            raise RuntimeError(f"trial {index} at {batch.labels} failed: {error!r}") from error
        outcomes[batch.point, index] = outcome = checked_outcome(returned)
        check_names(outcome, batch.labels, rms)
    return outcomes


def _first_of_each(stored: Outcomes, points: int) -> list[tuple[int, int]]:
    keys = sorted(key for key in stored if key[0] in range(points))
    return [key for _, own in groupby(keys, lambda key: key[0]) for key in list(own)[:_REPLAYED]]


def _compare(journal: Journal, points: list[dict[str, Any]], outcomes: Outcomes) -> None:
    for (point, index), outcome in outcomes.items():
        if name := difference(journal.stored[point, index], outcome):
            raise journal.refusal(
                f"trial {index} at {points[point]} now gives another {name}, so its code has "
                "changed, or it has a source of chance beside its rng"
            )


def _checked_sweep(sweep: Any) -> Mapping[str, Any]:
    if not isinstance(sweep, Mapping) or not all(isinstance(name, str) for name in sweep):
        raise ValueError(f"sweep must be like {{'snr_db': [0, 10]}}, not {sweep!r:.60}")
    return sweep


def _axis(name: str, values: Any) -> dict[Any, Any]:
    """The values by their labels."""
    if isinstance(values, str | bytes | set | frozenset) or not np.iterable(values):
        raise ValueError(f"the sweep's {name} must be a list or a dictionary, not {values!r:.60}")
    pairs = list(values.items()) if isinstance(values, Mapping) else [(v, v) for v in values]
    if not pairs:
        raise ValueError(f"the sweep's {name} has no values")
    labels = [_label(label) for label, _ in pairs]
    ((label, count),) = Counter(labels).most_common(1)
    if count > 1:
        raise ValueError(
            f"the sweep's {name} has {label!r:.60} twice: leave one out, or label its values in a "
            "dictionary"
        )
    return {label: value for label, (_, value) in zip(labels, pairs, strict=True)}


def _label(value: Any) -> Any:
    """What stands for it in the table and in the file, alike in every run."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, partial):
        return _label(value.func)
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", repr(value))
