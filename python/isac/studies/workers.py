"""Where trials run: here, in a process for each core, or on the user's executor."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from multiprocessing import current_process, get_context
from typing import Any

from ..bindings import THREADS
from ..bindings.samples import set_threads

_inherited: list[Callable[[], Any]] = []  # in a worker


@contextmanager
def results_of(
    work: Callable[[Any], Any], tasks: Sequence[Any], executor: Executor | None
) -> Iterator[Iterator]:
    """Gives `work` of each task, as they finish. Leaving early drops those that have not."""
    if executor is not None:
        futures: list[Future] = []
        try:
            futures.extend(executor.submit(work, task) for task in tasks)
            yield (future.result() for future in as_completed(futures))
        finally:
            for future in futures:
                future.cancel()
    elif min(THREADS, len(tasks)) < 2 or _inherited or current_process().daemon:
        yield map(work, tasks)
    else:
        with _forked([partial(work, task) for task in tasks]) as pool:
            futures = [pool.submit(_run_inherited, index) for index in range(len(tasks))]
            yield (future.result() for future in as_completed(futures))


@contextmanager
def _forked(jobs: list[Callable[[], Any]]) -> Iterator[Executor]:
    """A fork pickles no job, so it takes a notebook's functions, and needs no guard in a script.

    The workers end when a pipe closes, which it also does if this process is killed.
    """
    lifeline, count = os.pipe(), min(THREADS, len(jobs))
    pool = ProcessPoolExecutor(count, get_context("fork"), _start_worker, (jobs, *lifeline))
    try:
        yield pool
        pool.shutdown()
    finally:
        for end in lifeline:
            os.close(end)
        pool.shutdown()


def _start_worker(jobs: list[Callable[[], Any]], watched: int, held: int) -> None:
    _inherited.extend(jobs)
    set_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.close(held)
    threading.Thread(target=_end_with, args=(watched,), daemon=True).start()


def _end_with(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def _run_inherited(index: int) -> Any:
    return _inherited[index]()
