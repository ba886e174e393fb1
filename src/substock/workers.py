"""Run many jobs on any executor, so that a worker that dies costs no other job its result."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from substock.errors import InputError

Jobs = Mapping[Hashable, tuple[Any, ...]]
Outcome = tuple[Any, str | None]  # a result, or why there is none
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

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        return super().submit(self._in_process, partial(call, *arguments, **options))

    def _in_process(self, call: Callable[[], Any]) -> Any:
        from loky import ProcessPoolExecutor

        if (thread := threading.get_ident()) not in self._pools:
            self._pools[thread] = ProcessPoolExecutor(1, initializer=self._prepare)
        try:
            return self._pools[thread].submit(call).result()
        except BrokenExecutor:
            self._pools.pop(thread).shutdown()
            raise RuntimeError("its worker process died") from None

    def __exit__(self, error: Any, *_: Any) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=error is not None)


def run_jobs(
    task: Callable[..., Any],
    jobs: Jobs,
    executor: Executor | None,
    advance: Callable[[int], object] = lambda count: None,
) -> tuple[dict[Hashable, Any], dict[Hashable, str]]:
    """`task(*arguments)` for each job: the results, and the failures. `advance` counts them.

    A job takes milliseconds, and so does sending it, so jobs travel in batches. Those of a lost
    batch run again one by one, so that a job that kills its worker fails alone. If the executor
    breaks, the jobs that are left run in fresh processes on this machine.
    """
    outcomes: dict[Hashable, Outcome] = {}
    lost: dict[Hashable, Exception] = {}
    sizes = [min(1 + len(jobs) // 64, 16), 1]
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(cores()))
        while sizes and (names := [name for name in jobs if name not in outcomes]):
            batches = (names[at : at + sizes[0]] for at in range(0, len(names), sizes[0]))
            running = {_submit(pool, task, [jobs[n] for n in batch]): batch for batch in batches}
            finished = _as_completed(pool, running, time.monotonic() if lost else None)
            lost = dict.fromkeys(names, BrokenExecutor())  # unless they come back
            for future in finished:
                try:
                    outcomes.update(zip(running[future], future.result(), strict=True))
                    advance(len(running[future]))
                except Exception as error:
                    lost |= dict.fromkeys(running[future], error)
            lost = {name: error for name, error in lost.items() if name not in outcomes}
            if any(isinstance(error, BrokenExecutor) for error in lost.values()):
                workers = min(getattr(pool, "_max_workers", cores()), cores())
                pool = stack.enter_context(Processes(workers))
            else:
                del sizes[0]
    advance(len(lost))
    outcomes |= {name: (None, _describe(error)) for name, error in lost.items()}
    failures = {name: cause for name in jobs if (cause := outcomes[name][1]) is not None}
    return {name: outcomes[name][0] for name in jobs if name not in failures}, failures


def _as_completed(
    pool: Executor, running: Collection[Future], last_seen: float | None
) -> Iterator[Future]:
    """Dask waits for a worker without end and without a word. This speaks, and gives up some time
    after a worker was `last_seen`."""
    done: Collection[Future] = ()
    said = False
    try:
        while running:
            if done or _has_workers(pool):
                last_seen, said = time.monotonic(), False
            elif not said:
                said = True
                lost = f"has lost every worker; waiting {CLUSTER_PATIENCE_SECONDS:.0f} s for one"
                state = lost if last_seen else "has no workers yet; waiting for one"
                warnings.warn(f"the cluster {state}", stacklevel=2)
            elif last_seen and time.monotonic() - last_seen > CLUSTER_PATIENCE_SECONDS:
                warnings.warn("no worker came back, so the other groups run here", stacklevel=2)
                return
            done, running = futures.wait(running, 1.0, futures.FIRST_COMPLETED)
            yield from done
    finally:
        for future in running:
            future.cancel()


def _has_workers(pool: Any) -> bool:
    with suppress(Exception):  # a scheduler that does not answer has no workers for us
        return not hasattr(pool, "_client") or bool(pool._client.nthreads())
    return False


def _submit(pool: Executor, task: Callable[..., Any], batch: list[tuple[Any, ...]]) -> Future:
    try:
        # In a partial, the tables are not searched by Dask for tasks of its own.
        return pool.submit(partial(_run_batch, task, batch))
    except Exception as error:  # the executor is broken or shut; keep what has finished
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _run_batch(task: Callable[..., Any], batch: list[tuple[Any, ...]]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for arguments in batch:
        try:
            outcomes.append((task(*arguments), None))
        except Exception as error:
            outcomes.append((None, _describe(error)))
    return outcomes


def _describe(error: Exception) -> str:
    if isinstance(error, futures.CancelledError):
        return "the executor stopped, or was lost, before this group was solved"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
