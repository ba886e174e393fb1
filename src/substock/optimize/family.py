"""The best stock of products that must be solved together, by the method that suits them."""

from dataclasses import replace

import numpy as np

from substock.model import Floats, Model, Scenarios
from substock.optimize.level import Objective, Optimum, maximize
from substock.optimize.newsvendor import newsvendor_stock
from substock.optimize.region import Region, region_of
from substock.optimize.solution import Allocation, Solution, highest_price
from substock.recourse import choose_kernel
from substock.recourse.chain import Chain
from substock.recourse.kernel import Kernel

# The LP wins from this many products on, with at most this many scenarios; or if it has fewer
# variables than this part of the products squared. These and the next were read off benchmarks.
_MANY, _FEW, _SPARSE = 12, 3, 1 / 8
# Who serves whom is nearly a tree if it has under this many cycles for each product. Then the
# interior-point method wins, up to this many scenarios for each product.
_CYCLES, _SCENARIOS = 0.1, 0.2
# On a chain it wins up to half as many; but its work grows with their cube, so at most these.
_CHAIN_SCENARIOS = 20
# A target's price stays below this many times the most that one customer can earn or cost. For a
# fixed stock far less will do, since a price then only has to outbid the other customers.
_HIGHEST, _HIGHEST_WHEN_FIXED = 1e8, 1e4
# A fixed stock's allocation is searched for to within rounding, in at most this many passes.
_CALLS = 5000


def solve_family(model: Model, scenarios: Scenarios, tolerance: float, calls: int) -> Solution:
    """Each method that only some problems need is imported when one of them comes."""
    if model.share is None and model.min_fill_rate.any():
        return _with_targets(model, scenarios, tolerance, calls)
    kernel = choose_kernel(model, scenarios)
    region = region_of(model, kernel.moments, alone := newsvendor_stock(model, scenarios))
    if model.share is not None:
        from substock.optimize.multistart import best_of_starts

        return best_of_starts(
            kernel, region._replace(guess=np.minimum(alone, region.upper)), tolerance, calls
        )
    if model.has_terms.any():
        return _with_terms(kernel, region, tolerance, calls)
    return Solution.of(model, *_without_terms(kernel, region, tolerance, calls, alone))


def allocate_for_targets(
    model: Model, scenarios: Scenarios, stock: Floats, valued_at: Model
) -> Allocation:
    """The most profitable allocation among those that miss the targets by the fewest units."""
    from substock.optimize.targets import Saddle

    fixed = replace(model.with_limits(np.zeros(len(model.limit_use), bool)), on_hand=stock)
    saddle = Saddle(fixed, scenarios, 0.0, _CALLS, highest_price(model, _HIGHEST_WHEN_FIXED))
    saddle.maximize(stock, stock, stock, 0 * stock)
    return saddle.allocation(valued_at)


def _lp_method(kernel: Kernel) -> str | None:
    """The faster way to solve the LP, or None if the level method beats both.

    The level method needs several cuts for each product, however few the scenarios are.
    """
    model, scenarios = kernel.model, kernel.weights.size
    n, links = model.cost.size, model.useful[model.entries[1]].sum()
    if n < _MANY:
        return None
    if isinstance(kernel, Chain):
        return "interior point" if scenarios <= min(_SCENARIOS * n / 2, _CHAIN_SCENARIOS) else None
    if links - n - model.classes.size < _CYCLES * n and _FEW < scenarios <= _SCENARIOS * n:
        return "interior point"
    return "simplex" if scenarios <= _FEW or scenarios * links <= _SPARSE * n**2 else None


def _without_terms(
    kernel: Kernel, region: Region, tolerance: float, calls: int, rival: Floats | None = None
) -> Optimum:
    if method := _lp_method(kernel):
        from substock.optimize.extensive import solve_extensive

        solved = solve_extensive(kernel, region, method)
        if solved is not None and region.meets_limits(solved[0]):
            stocks = [solved[0]] if rival is None or region.floors.size else [solved[0], rival]
            profit, stock = max(((kernel(y)[0], y) for y in stocks), key=lambda pair: pair[0])
            if solved[1] - profit <= region.allowance(profit, tolerance):
                return Optimum(stock, profit, solved[1])
            region = region._replace(guess=stock)
    return maximize(kernel, region, tolerance, calls, rival)


def _with_terms(kernel: Kernel, region: Region, tolerance: float, calls: int) -> Solution:
    """Round the best order without terms; if that is not provably good enough, branch."""
    from substock.optimize import terms

    model, orders = kernel.model, terms.Orders(kernel.model, region, kernel)
    relaxed = _without_terms(kernel, orders.region, tolerance / 2, calls)
    orders.rounded(relaxed.point - model.on_hand)
    bound, found = relaxed.bound, orders.best_profit
    if found == -np.inf or bound > found + region.allowance(found, tolerance):
        objective: Objective = kernel
        packs = np.unique(model.order_multiple[orders.most > 0])
        if model.fee.size == model.classes.size:
            objective = terms.interpolated_apart(kernel)
        elif isinstance(kernel, Chain) and packs.size == 1 and packs[0] > 0:
            # If demand comes in whole packs too, profit already is its own interpolation.
            between = (kernel.demand % packs[0]).any() or (model.on_hand % packs[0]).any()
            if between or not region.floors.size:
                objective = terms.interpolated_chain(kernel, model.on_hand, packs[0], kernel.ranked)
        if objective is kernel or region.floors.size:
            orders.climb()
        halves, bounds = terms.split_by_count(orders, relaxed.point), []
        for left, half in enumerate(halves):
            share = calls if left else calls * 2 // (len(halves) + 1)
            relaxation = terms.LevelRelaxation(objective, half, tolerance, share)
            bounds.append(
                terms.branch_and_bound(relaxation, orders, relaxed.point, bound, tolerance, share)
            )
            calls -= share - relaxation.calls_left()
        bound = max(bounds)
    return Solution.of(model, model.on_hand + orders.best, orders.best_profit, bound)


def _with_targets(model: Model, scenarios: Scenarios, tolerance: float, calls: int) -> Solution:
    from substock.optimize import terms
    from substock.optimize.targets import Saddle

    part = 1 / 8 if model.has_terms.any() else 1.0
    saddle = Saddle(model, scenarios, part * tolerance, calls, highest_price(model, _HIGHEST))
    region, no_tilt = saddle.region, 0 * model.cost

    def profit(stock: Floats) -> tuple[float, Floats]:
        beaten = orders.best_profit + model.order_costs(stock).sum()
        top = saddle.maximize(stock, stock, stock, no_tilt, beaten, exact=True)
        return top.value, saddle.gradient

    if model.has_terms.any():
        region = (orders := terms.Orders(model, region, profit)).region
    stock, _, bound = saddle.maximize(region.lower, region.upper, region.guess, no_tilt)
    prices, allocation = saddle.prices, saddle.allocation(model)
    if model.has_terms.any():
        orders.rounded(stock - model.on_hand)
        bound = terms.branch_and_bound(saddle, orders, stock, bound, tolerance, calls, climb=False)
        stock = model.on_hand + orders.best
        allocation = allocate_for_targets(model, scenarios, stock, model)
    solution = Solution.of(model, stock, allocation.profits(model, stock).sum(), bound)
    return solution._replace(target_prices=prices, allocation=allocation)
