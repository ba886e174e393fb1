"""What a command does to one group. It runs wherever the group is sent."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from substock.demand import Forecast
from substock.estimate import Estimate
from substock.holdout import backtest
from substock.report.record import Record, Result, record_of
from substock.solver import evaluate, solve
from substock.tables.catalogue import Group

Done = tuple[Record, list[Result]]
_FRESH_SAMPLES = 8
_CATCHING = threading.Lock()  # warnings can be caught by one thread at a time


def work(request: SimpleNamespace, group: Group, track: Callable[..., Any] = iter) -> Done:
    """The group's record, and the results behind it. `track` wraps the periods of a replay."""
    return _order(request, group, track) if request.ordering else _solve(request, group)


def work_apart(request: SimpleNamespace, group: Group, drawn: bool) -> Done:
    """`work` in a worker: notes travel in the record, and results only if they will be `drawn`."""
    if request.ordering:
        with _CATCHING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            record, results = work(request, group)
        record["notes"] = list(dict.fromkeys(str(each.message) for each in caught))
    else:
        record, results = work(request, group)
    return record, results if drawn else []


def _order(request: SimpleNamespace, group: Group, track: Callable[..., Any]) -> Done:
    from substock.ordering.planner import Planner
    from substock.ordering.replaying import replay_of

    options = {name: getattr(request, name) for name in ("lead_time", "backlog", "whole_units")}
    options |= {name: getattr(group, name) for name in ("available", "features", "open_orders")}
    assert not isinstance(group.demand, Forecast)
    planner = Planner(group.problem, group.demand, request.start, seed=request.seed, **options)
    planner.tolerance = request.tolerance
    results: list[Result] = [planner.order()]
    if request.replay is not None:
        results.append(replay_of(planner, request.replay, track))
    return {key: value for each in results for key, value in record_of(each).items()}, results


def _solve(request: SimpleNamespace, group: Group) -> Done:
    problem, demand, size = group.problem, group.demand, request.scenarios
    rows = demand.sample(size, seed=request.seed) if isinstance(demand, Forecast) else demand
    options = {"tolerance": request.tolerance, "whole_units": request.whole_units}
    result: Any
    if request.holdout is not None:
        result = backtest(problem, rows, request.holdout, **options)
    else:
        result = solve(problem, rows, group.weights, **options)
    extras: Record = {}
    if group.stock is not None:
        extras["best_profit"] = float(result.expected_profit)
        scored = evaluate(problem, rows, group.stock, group.weights)
        # So that ordering alone is in whole units too; a given order is never rounded.
        whole = request.whole_units and np.allclose(scored.order, scored.order.round())
        result = replace(scored, _whole_units=whole)
    if isinstance(demand, Forecast):
        generators = np.random.default_rng([request.seed, 1]).spawn(_FRESH_SAMPLES)
        samples = (demand.sample(size, seed=each) for each in generators)
        profits = [evaluate(problem, each, result.stock).expected_profit for each in samples]
        extras["fresh_profit"] = asdict(Estimate.of(profits))
    return record_of(result) | extras, [result]
