"""`order`, `solve` and `evaluate`, from the files to the record."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import pandas as pd

from substock import checks
from substock.cli.process import set_up_worker
from substock.cli.reading import Group, amount, input_files, read
from substock.cli.terminal import Terminal
from substock.cli.work import work, work_apart
from substock.errors import InputError
from substock.holdout import ShortHistory, short_history
from substock.problem import Problem
from substock.report.record import Record, Result, record_of_groups
from substock.report.write import check_output, write_record
from substock.wording import listed, quoted
from substock.workers import Processes, cores, run_jobs

# Below this many solves, starting processes takes longer than they save. An order costs about as
# much as ten solves, and a replay as a hundred.
_SOLVES_FOR_PROCESSES = 200
_GROUPS_DRAWN = 6  # in the report of an order
_GROUPS_INSPECTED = 20  # for a season or a trend


def run(request: SimpleNamespace, terminal: Terminal) -> Record:
    """Read, work, and save. `request` has the command's arguments."""
    _check(request)
    warnings.simplefilter("ignore", ShortHistory)  # said below, once for all groups
    terminal.step("Reading")
    groups, failures = read(request, partial(terminal.note, label=""))
    ways = (request.substitutions, request.downward, request.transshipment, request.recipes)
    problems = {id(each.problem): each.problem for each in groups.values()}.values()
    if any(len(each._names) > 1 for each in problems) and all(way is None for way in ways):
        terminal.note("no product may serve another; see --substitutions and --downward")
    if request.by:
        if len(problems) == 1 and any(each._model.on_hand.any() for each in problems):
            terminal.note("every group starts from the same on_hand")
        record, results = _run_groups(request, terminal, groups, failures)
    else:
        terminal.step("Forecasting" if request.ordering else "Solving")
        record, drawn = work(request, groups[""], partial(terminal.track, "Replaying"))
        results = {"": drawn}
    _remark(request, terminal, groups, record)
    for file in request.out:
        terminal.step("Writing")
        origin = f"Made from {', '.join(map(os.path.basename, input_files(request)))}."
        write_record(record, file, results, [origin, *terminal.notes])
        terminal.say(f"Wrote {file}")
    return record


def _check(request: SimpleNamespace) -> None:
    """Refuse bad options before any long work, and turn sizes into numbers."""
    for file in request.out:
        check_output(file, input_files(request))
    if not request.by and (request.scheduler or request.workers):
        raise InputError("--scheduler and --workers share out groups, so they need --by")
    checks.number(request.tolerance, "--tolerance", at_least=0, below=1)
    request.holdout = _size(request.holdout, "--holdout")
    request.replay = _size(request.replay, "--replay")


def _size(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        if 0 < (size := amount(text)) < 1 or (size > 1 and size % 1 == 0 and "%" not in text):
            return size
    raise InputError(f"{option} must be like 25%, 0.25 or 90 (periods), not {text!r}")


def _run_groups(
    request: SimpleNamespace, terminal: Terminal, groups: dict[Any, Group], failures: dict[Any, str]
) -> tuple[Record, dict[str, list[Result]]]:
    by = ", ".join(request.by)
    drawn = request.ordering and any(file.lower().endswith(".html") for file in request.out)
    jobs = {n: (each, drawn and at < _GROUPS_DRAWN) for at, (n, each) in enumerate(groups.items())}
    task = partial(work_apart, request)
    terminal.step("Ordering for groups" if request.ordering else "Solving groups", len(jobs))
    solves = len(jobs) * (100 if request.replay else 10 if request.ordering else 1)
    workers = request.workers or (cores() if solves >= _SOLVES_FOR_PROCESSES else 1)
    # The first group runs here, so that the solver is compiled once, and with a notice.
    first = {name: jobs.pop(name) for name in list(jobs)[:1] if request.scheduler is None}
    done, failed = run_jobs(task, first, None, terminal.advance)
    with _executor(request, min(workers, len(jobs))) as executor:
        finished, lost = run_jobs(task, jobs, executor, terminal.advance)
    done, failures = done | finished, failures | failed | lost
    for name, cause in list(failures.items())[:20]:
        terminal.say(f"{by} {name!r} failed: {cause}")
    if len(failures) > 20:
        terminal.say(f"... and {len(failures) - 20:,} more failed; --json lists them all")
    if not done:
        raise InputError("every group failed")
    record = record_of_groups(by, {name: part for name, (part, _) in done.items()}, failures)
    return record, {str(name): results for name, (_, results) in done.items() if results}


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
        with Processes(workers, set_up_worker) as processes:
            yield processes
    else:
        with ThreadPoolExecutor(request.workers or cores()) as threads:
            yield threads


def _remark(
    request: SimpleNamespace, terminal: Terminal, groups: dict[Any, Group], record: Record
) -> None:
    """Note what a planner should know of the result: each thing once, however many groups."""
    parts = record.get("groups", {"": record})
    notes: dict[Any, list[str]] = defaultdict(list)
    may_keep = cache(_may_keep)  # most groups share their problem
    fitted = {
        name: (groups[name].problem, part["periods"])
        for name, part in parts.items()
        if isinstance(groups[name].demand, pd.DataFrame)
        and not (request.ordering or request.scoring)
    }
    if short := [name for name, size in fitted.items() if short_history(*size)]:
        notes[short_history(*min((fitted[name] for name in short), key=lambda s: s[1]))] = short
    for name in list(fitted)[:_GROUPS_INSPECTED]:
        from substock.forecasting.history import plain_pattern

        if pattern := plain_pattern(groups[name].demand):
            text = f"the history shows {pattern}, and 'solve' takes its periods as equally likely"
            notes[f"{text}. For the coming period, use 'substock order'"] = [name]
            break
    for name, part in parts.items():
        texts = list(part.get("notes", []))
        if broken := part.get("breaches"):
            texts.append(f"the stock breaks a limit or term: {listed(broken, 3)}")
        if "groups" in record and part.get("status") == "stopped":
            texts.append("the search stopped early; the gap is between profit and upper bound")
        if "arrives" not in part and may_keep(groups[name].problem):
            texts.append(
                "leftovers are thrown away after one period. If stock keeps, use "
                "'substock order' with --lead-time, which is 0 if orders arrive at once"
            )
        for text in texts:
            notes[text].append(name)
    for text, names in list(notes.items())[:20]:
        some = "groups" in record and len(names) < len(parts)
        terminal.note(text + f" (in {quoted(names, 3)})" * some)


def _may_keep(problem: Problem) -> bool:
    """Whether the products look like stock that is carried forward."""
    products = problem._products
    held = (products["holding"] > 0) & (products["salvage"] == 0) & products["cost"].notna()
    return "lead_time" in products or bool(held.any())
