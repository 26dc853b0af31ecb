"""Where trials run: here, in a process for each core, or on the user's executor."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import current_process, get_context
from typing import Any

from ..bindings import THREADS
from ..bindings.samples import set_threads

Work = Callable[[Any], Any]
_inherited: Work | None = None  # in a worker


@contextmanager
def results_of(work: Work, tasks: Sequence[Any], executor: Executor | None) -> Iterator[Iterator]:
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
        with _forked(work, min(THREADS, len(tasks))) as pool:
            futures = [pool.submit(_run_inherited, task) for task in tasks]
            yield (future.result() for future in as_completed(futures))


@contextmanager
def _forked(work: Work, count: int) -> Iterator[Executor]:
    """A fork pickles no function, so it takes a notebook's, and needs no guard in a script.

    The workers end when a pipe closes, which it also does if this process is killed.
    """
    lifeline = os.pipe()
    pool = ProcessPoolExecutor(count, get_context("fork"), _start_worker, (work, *lifeline))
    try:
        yield pool
        pool.shutdown()
    finally:
        for end in lifeline:
            os.close(end)
        pool.shutdown()


def _start_worker(work: Work, watched: int, held: int) -> None:
    global _inherited
    _inherited = work
    set_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.close(held)
    threading.Thread(target=_end_with, args=(watched,), daemon=True).start()


def _end_with(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def _run_inherited(task: Any) -> Any:
    assert _inherited
    return _inherited(task)
