"""`solve` and `evaluate`, from the files to the record."""

import os
import signal
import warnings
from collections.abc import Hashable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from substock.cli.reading import Group, input_files, read
from substock.cli.terminal import Terminal
from substock.demand import Forecast
from substock.errors import InputError
from substock.estimate import Estimate
from substock.holdout import Backtest, ShortHistory, backtest, short_history
from substock.plan import Plan
from substock.problem import Problem
from substock.report.record import Record, record_of, record_of_groups
from substock.report.wording import breaks
from substock.report.write import check_output, write_record
from substock.solver import evaluate, solve
from substock.tables.names import listed
from substock.workers import Processes, cores, run_jobs

_FRESH_SAMPLES = 8
# Below this many groups, starting processes takes longer than they save.
_GROUPS_FOR_PROCESSES = 200


@dataclass(frozen=True)
class _Work:
    """What is done to each group's demand. It is sent to the workers."""

    options: dict[str, Any]
    holdout: float | None
    scenarios: int
    seed: int

    def __call__(self, group: Group) -> tuple[Record, Plan | Backtest]:
        problem, demand, stock = group.problem, group.demand, group.stock
        rows = (
            demand.sample(self.scenarios, seed=self.seed)
            if isinstance(demand, Forecast)
            else demand
        )
        result: Plan | Backtest
        if self.holdout is not None:
            result = backtest(problem, rows, self.holdout, **self.options)
        else:
            result = solve(problem, rows, **self.options)
        extras: Record = {}
        if stock is not None:
            extras["best_profit"] = float(result.expected_profit)
            scored = evaluate(problem, rows, stock)
            # So that ordering alone is in whole units too; a given order is never rounded.
            whole = self.options["whole_units"] and np.allclose(scored.order, scored.order.round())
            result = replace(scored, _whole_units=whole)
        if isinstance(demand, Forecast):
            generators = np.random.default_rng([self.seed, 1]).spawn(_FRESH_SAMPLES)
            samples = (demand.sample(self.scenarios, seed=each) for each in generators)
            profits = [evaluate(problem, each, result.stock).expected_profit for each in samples]
            extras["fresh_profit"] = asdict(Estimate.of(profits))
        return record_of(result) | extras, result


def _record_only(work: _Work, group: Group) -> Record:
    return work(group)[0]


def run(request: SimpleNamespace, terminal: Terminal) -> Record:
    """Read, work, and save. `request` has the command's arguments."""
    holdout = _check(request)
    warnings.simplefilter("ignore", ShortHistory)  # said below, once for all groups
    terminal.step("Reading")
    groups, failures = read(request)
    ways = (request.substitutions, request.downward, request.transshipment, request.recipes)
    if any(len(each.problem._names) > 1 for each in groups.values()) and all(
        way is None for way in ways
    ):
        terminal.note("no product may serve another; see --substitutions and --downward")
    options = {"tolerance": request.tolerance, "whole_units": request.whole_units}
    work = _Work(options, holdout, request.scenarios, request.seed)

    result = None
    if request.by is None:
        terminal.step("Solving")
        record, result = work(groups[""])
    else:
        problems = {id(each.problem): each.problem for each in groups.values()}
        if len(problems) == 1 and problems.popitem()[1]._model.on_hand.any():
            terminal.note("every group starts from the same on_hand")
        jobs = {name: (group,) for name, group in groups.items()}
        record = _run_groups(request, terminal, work, jobs, failures)
    _remark(terminal, next(iter(groups.values())).problem, record)
    for file in request.out:
        terminal.step("Writing")
        origin = f"Made from {', '.join(map(os.path.basename, input_files(request)))}."
        write_record(record, file, result, [origin, *terminal.notes])
        terminal.say(f"Wrote {file}")
    return record


def _check(request: SimpleNamespace) -> float | None:
    """Refuse bad options before any long work; return the size of the holdout."""
    for file in request.out:
        check_output(file, input_files(request))
    if request.by is None and (request.scheduler or request.workers):
        raise InputError("--scheduler and --workers share out groups, so they need --by")
    if not 0 <= request.tolerance < 1:
        raise InputError("--tolerance must be at least 0 and below 1")
    if request.holdout is None:
        return None
    with suppress(ValueError):
        percent = request.holdout.endswith("%")
        size = float(request.holdout.removesuffix("%")) / (100 if percent else 1)
        if 0 < size < 1 or (size > 1 and size % 1 == 0 and not percent):
            return size
    raise InputError(f"--holdout must be like 25%, 0.25 or 90 (periods), not {request.holdout!r}")


def _run_groups(
    request: SimpleNamespace,
    terminal: Terminal,
    work: _Work,
    jobs: dict[Any, Any],
    failures: dict[Any, str],
) -> Record:
    task = partial(_record_only, work)
    terminal.step("Solving groups", len(jobs))
    workers = request.workers or (cores() if len(jobs) >= _GROUPS_FOR_PROCESSES else 1)
    records: dict[Hashable, Record] = {}
    failed: dict[Hashable, str] = {}
    if request.scheduler is None and workers > 1:
        # The first group runs here, so that the solver is compiled once, and with a notice.
        first = {name: jobs.pop(name) for name in list(jobs)[:1]}
        records, failed = run_jobs(task, first, None, terminal.advance)
    with _executor(request, workers) as executor:
        finished, lost = run_jobs(task, jobs, executor, terminal.advance)
    records, failures = records | finished, failures | failed | lost
    for name, cause in list(failures.items())[:20]:
        terminal.say(f"{request.by} {name!r} failed: {cause}")
    if len(failures) > 20:
        terminal.say(f"... and {len(failures) - 20:,} more failed; --json lists them all")
    if not records:
        raise InputError("every group failed")
    return record_of_groups(request.by, records, failures)


@contextmanager
def _executor(request: SimpleNamespace, workers: int) -> Iterator[Executor]:
    if request.scheduler is not None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: install substock[dask]") from None
        try:
            client = Client(request.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {request.scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False)
    elif workers > 1:
        with Processes(workers, _quiet_worker) as processes:
            yield processes
    else:
        with ThreadPoolExecutor(request.workers or cores()) as threads:
            yield threads


def _quiet_worker() -> None:
    """The main process speaks for all, and answers Ctrl-C."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _remark(terminal: Terminal, problem: Problem, record: Record) -> None:
    """Note short histories, broken limits and early stops: each once, however many groups."""
    parts = record.get("groups", {"": record})

    def note(names: list[str], text: str | None) -> None:
        if names and text:
            terminal.note(text + f" (in {listed(names, 3)})" * ("groups" in record))

    fitted = {
        name: part["periods"]
        for name, part in parts.items()
        if part["status"] != "evaluated" and "fresh_profit" not in part
    }
    short = [
        name
        for name, periods in fitted.items()
        if short_history(len(problem._class_names), periods)
    ]
    note(short, short_history(len(problem._class_names), min(fitted.values(), default=0)))
    broken = [name for name, part in parts.items() if any(map(breaks, part["limits"]))]
    note(broken, "the stock breaks a limit")
    if "groups" in record:
        stopped = [name for name, part in parts.items() if part["status"] == "stopped"]
        note(stopped, "the search stopped early; the gap is between profit and upper bound")
