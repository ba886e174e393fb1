"""Split a problem into its independent families, and solve or score each at its own scale."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from substock.model import Floats, Model, Part, Scenarios
from substock.optimize.family import solve_family
from substock.optimize.newsvendor import allocate_own, solve_newsvendors
from substock.optimize.solution import Allocation, Solution, allocation_by
from substock.recourse import choose_kernel, kernel_for
from substock.recourse.kernel import once_a_problem

_LONE, _BATCH = -2, -1
# The compiled loop takes families of at most this many products and cells of demand, above which
# a faster kernel repays Python's overhead; and only so many families repay compiling it.
_BATCH_PRODUCTS, _BATCH_CELLS, _BATCH_FAMILIES = 24, 4096, 5


def solve_catalogue(model: Model, scenarios: Scenarios, tolerance: float, calls: int) -> Solution:
    """The best stock of any problem. Each family may use `calls` passes over the scenarios."""
    return _Catalogue(model, scenarios).solve(None, tolerance, calls)


def _solver_of(model: Model, scenarios: Scenarios) -> Callable[..., Solution]:
    return _Catalogue(model, scenarios).solve


def allocate(
    model: Model,
    scenarios: Scenarios,
    stock: Floats,
    shortage: Floats | None = None,
    for_targets: bool = False,
) -> Allocation:
    """The best use of a stock if `shortage` were the shortage costs, valued at the true ones.

    If `for_targets`, the best use among those that miss the targets by the fewest units.
    """
    for_targets = for_targets and model.share is None and bool(model.min_fill_rate.any())
    shortage = model.shortage if shortage is None else shortage
    parts, allocations = _split(model, scenarios, for_targets, False), []
    for kind, part, table in parts:
        own, held = part.model, stock[part.products]
        assumed = (
            own if shortage is model.shortage else replace(own, shortage=shortage[part.classes])
        )
        if kind == _LONE:
            allocations.append(allocate_own(own, table, held, assumed, for_targets))
        elif kind == _BATCH:
            from substock.optimize.batch import allocate_batch

            allocations.append(allocate_batch(assumed, table, held, own))
        elif for_targets and own.min_fill_rate.any():
            from substock.optimize.targets import allocate_for_targets

            allocations.append(allocate_for_targets(assumed, table, held, own))
        else:
            allocations.append(allocation_by(choose_kernel(assumed, table), held, own))
    return _joined(model, [part for _, part, _ in parts], allocations)


def kernel_names(model: Model, scenarios: Scenarios) -> str:
    """The kernels that allocate the families' stock."""
    names = {_LONE: "newsvendor", _BATCH: "network"}
    parts = _split(model, scenarios, False, False)
    return ", ".join(
        sorted({names.get(kind) or kernel_for(part.model).name for kind, part, _ in parts})
    )


class _Catalogue:
    """The blocks of a problem, which can be solved again with a surcharge on orders."""

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        self._model = model
        self._parts = _split(model, scenarios, with_targets=True, choosing=True)
        self._batch: Any = None

    def solve(self, surcharge: Floats | None, tolerance: float, calls: int) -> Solution:
        model, solutions = self._model, list(self._solve_parts(surcharge, tolerance, calls))
        parts = [part for _, part, _ in self._parts]
        if parts[0].model is model:
            return solutions[0]
        by_product, prices = np.zeros((4, model.cost.size)), np.zeros(model.classes.size)
        for part, each in zip(parts, solutions, strict=True):
            for row, values in zip(by_product, (*each[:3], each.surcharge), strict=True):
                row[part.products] = values
            prices[part.classes] = each.target_prices
        allocation = None
        if model.min_fill_rate.any():
            allocations = [
                each.allocation or allocate(part.model, table, each.stock, for_targets=True)
                for (_, part, table), each in zip(self._parts, solutions, strict=True)
            ]
            allocation = _joined(model, parts, allocations)
        finished = all(each.finished for each in solutions)
        stock, profits, bounds, surcharges = by_product
        return Solution(stock, profits, bounds, prices, allocation, finished, surcharges)

    def _solve_parts(
        self, surcharge: Floats | None, tolerance: float, calls: int
    ) -> Iterator[Solution]:
        for kind, (model, products, *_), table in self._parts:
            extra = 0 * model.cost if surcharge is None else surcharge[products]
            if kind == _BATCH:
                from substock.optimize.batch import Batch

                self._batch = self._batch or Batch(model, table)
                yield self._batch.solve(tolerance, calls, extra)
                continue
            model = replace(model, cost=model.cost + extra) if extra.any() else model
            if kind == _LONE:
                yield solve_newsvendors(model, table)
            elif model.family.any():
                from substock.optimize.coupling import solve_coupled

                yield solve_coupled(model, table, tolerance, calls, _solver_of, allocate)
            else:
                yield solve_family(model, table, tolerance, calls)


def _split(
    model: Model, scenarios: Scenarios, with_targets: bool, choosing: bool
) -> list[tuple[int, Part, Scenarios]]:
    """Lone products, small families, and each other block; limits and terms count if `choosing`."""
    known, key = _splits(model), (scenarios.weights.size, with_targets, choosing)
    if key not in known:
        label = model.block if choosing else model.family
        size = np.bincount(label)
        limited = (np.count_nonzero(model.limit_use, axis=0) > 0) & choosing
        limited[model.classes[model.serves[model.given.size :]]] = True  # or assembled
        special = limited | (model.has_terms & choosing) | (model.share is not None)
        special[model.classes] |= (model.min_fill_rate > 0) & with_targets
        small = (size > 1) & (size <= min(_BATCH_PRODUCTS, _BATCH_CELLS / key[0]))
        small &= np.bincount(label, special) == 0
        kind = np.where(small & (small.sum() >= _BATCH_FAMILIES), _BATCH, np.arange(size.size))
        kind[(size == 1) & (np.bincount(label, limited) == 0)] = _LONE
        kinds = np.unique(kind)
        whole = kinds.size == 1 and kinds[0] != _BATCH
        known[key] = kinds.tolist(), None if whole else model.parts(kind[label])
    kinds, parts = known[key]
    if parts is None:
        everything: Any = slice(None)
        return [(kinds[0], Part(model, everything, everything, everything), scenarios)]
    tables = [scenarios._replace(demand=scenarios.demand[part.classes]) for part in parts]
    return list(zip(kinds, parts, tables, strict=True))


@once_a_problem
def _splits(model: Model) -> dict:
    return {}


def _joined(model: Model, parts: list[Part], allocations: list[Allocation]) -> Allocation:
    levels, unserved = np.zeros(model.serves.size), np.zeros(model.classes.size)
    for part, each in zip(parts, allocations, strict=True):
        levels[part.activities], unserved[part.classes] = each.levels, each.unserved
    return Allocation(levels, unserved, np.sum([each.earned for each in allocations], axis=0))
