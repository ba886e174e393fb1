"""Run many jobs on any executor, so that a worker that dies costs no other job its result."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from substock.errors import InputError

Jobs = Mapping[Hashable, tuple[Any, ...]]
Outcomes = dict[Hashable, tuple[Any, str | None]]
# How long a cluster that has lost every worker is given to replace one.
CLUSTER_PATIENCE_SECONDS = 30.0


def cores() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Processes(ThreadPoolExecutor):
    """Worker processes that die one at a time.

    A process pool breaks as a whole when one worker is killed. So each thread here keeps a loky
    pool of a single process, and replaces it if it dies.
    """

    def __init__(self, workers: int, initializer: Callable[[], None] | None = None) -> None:
        super().__init__(workers)
        self._prepare = initializer
        self._pools: dict[int, Any] = {}
        self._closed = False

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        return super().submit(self._in_process, partial(call, *arguments, **options))

    def _in_process(self, call: Callable[[], Any], tries: int = 2) -> Any:
        from loky import ProcessPoolExecutor

        thread = threading.get_ident()
        if self._closed:
            raise CancelledError
        if thread not in self._pools:
            self._pools[thread] = ProcessPoolExecutor(1, initializer=self._prepare)
        try:
            return self._pools[thread].submit(call).result()
        except BrokenExecutor:
            self._pools.pop(thread).shutdown()
            if tries == 1:
                raise RuntimeError("its worker process died, and so did the next") from None
            return self._in_process(call, tries - 1)

    def __exit__(self, error: Any, *_: Any) -> None:
        self._closed = True
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=error is not None)
        self.shutdown(cancel_futures=True)


def run_jobs(
    task: Callable[..., Any],
    jobs: Jobs,
    executor: Executor | None,
    advance: Callable[[int], object] = lambda count: None,
) -> tuple[dict[Hashable, Any], dict[Hashable, str]]:
    """`task(*arguments)` for each job: the results, and the failures. `advance` counts them.

    If the executor breaks, the jobs that are left run in fresh processes on this machine.
    """
    outcomes: Outcomes = {}
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(cores()))
        try:
            _run_on(pool, task, jobs, outcomes, advance)
        except BrokenExecutor:
            rest = {name: job for name, job in jobs.items() if name not in outcomes}
            workers = min(getattr(pool, "_max_workers", cores()), cores())
            _run_on(stack.enter_context(Processes(workers)), task, rest, outcomes, advance)
    failures = {name: cause for name in jobs if (cause := outcomes[name][1]) is not None}
    return {name: outcomes[name][0] for name in jobs if name not in failures}, failures


def _run_on(
    pool: Executor,
    task: Callable[..., Any],
    jobs: Jobs,
    outcomes: Outcomes,
    advance: Callable[[int], object],
) -> None:
    names = list(jobs)
    # A job takes milliseconds, and so does sending it to a worker.
    size = min(1 + len(names) // 64, 16)
    waiting = [names[start : start + size] for start in range(0, len(names), size)]
    running: dict[Future, list[Hashable]] = {}
    watch = _ClusterWatch(pool)
    try:
        while waiting or running:
            for batch in waiting:
                running[_submit(pool, task, [jobs[name] for name in batch])] = batch
            waiting = []
            done = wait(running, 1.0, FIRST_COMPLETED).done
            watch.look(progress=bool(done))
            for future in done:
                batch = running.pop(future)
                try:
                    outcomes.update(zip(batch, future.result(), strict=True))
                except BrokenExecutor:
                    raise
                except Exception as error:
                    if len(batch) > 1:  # a job that kills its worker must fail alone
                        waiting += [[name] for name in batch]
                        continue
                    outcomes[batch[0]] = None, _describe(error)
                advance(len(batch))
    except BrokenExecutor:
        # The executor fails these itself, and Python's own pool raises if one is cancelled first.
        if not watch.gave_up:
            running.clear()
        raise
    finally:
        for future in running:
            future.cancel()


class _ClusterWatch:
    """Dask waits for a worker without end and without a word; this speaks, and sets an end."""

    def __init__(self, pool: Executor) -> None:
        self._client = getattr(pool, "_client", None)
        self._last_seen: float | None = None
        self._said = self.gave_up = False
        self.look(progress=False)

    def look(self, progress: bool) -> None:
        if self._client is None:
            return
        alive = progress
        with suppress(Exception):  # a scheduler that does not answer has no workers for us
            alive = alive or bool(self._client.nthreads())
        if alive:
            self._last_seen, self._said = time.monotonic(), False
        elif not self._said:
            self._said = True
            lost = f"has lost every worker; waiting {CLUSTER_PATIENCE_SECONDS:.0f} s for another"
            state = "has no workers yet; waiting for one" if self._last_seen is None else lost
            warnings.warn(f"the cluster {state}", stacklevel=2)
        elif self._last_seen and time.monotonic() - self._last_seen > CLUSTER_PATIENCE_SECONDS:
            warnings.warn("no worker came back, so the other groups run here", stacklevel=2)
            self.gave_up = True
            raise BrokenExecutor


def _submit(pool: Executor, task: Callable[..., Any], batch: list[tuple[Any, ...]]) -> Future:
    try:
        # In a partial, the tables are not searched by Dask for tasks of its own.
        return pool.submit(partial(_run_batch, task, batch))
    except Exception as error:  # the executor is broken or shut; keep what has finished
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _run_batch(task: Callable[..., Any], batch: list[tuple[Any, ...]]) -> list[tuple[Any, Any]]:
    outcomes: list[tuple[Any, Any]] = []
    for arguments in batch:
        try:
            outcomes.append((task(*arguments), None))
        except Exception as error:
            outcomes.append((None, _describe(error)))
    return outcomes


def _describe(error: Exception) -> str:
    if isinstance(error, CancelledError):
        return "the executor stopped, or was lost, before this group was solved"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
