"""The best stock of products that must be solved together, by the method that suits them."""

import numpy as np

from substock.model import Floats, Model, Scenarios
from substock.optimize.level import Optimum, maximize
from substock.optimize.newsvendor import newsvendor_stock
from substock.optimize.region import Region, region_of
from substock.optimize.solution import Solution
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


def solve_family(model: Model, scenarios: Scenarios, tolerance: float, calls: int) -> Solution:
    """Each method that only some problems need is imported when one of them comes."""
    if model.share is None and model.min_fill_rate.any():
        from substock.optimize.targets import solve_with_targets

        return solve_with_targets(model, scenarios, tolerance, calls)
    kernel = choose_kernel(model, scenarios)
    region = region_of(model, kernel.moments, alone := newsvendor_stock(model, scenarios))
    if model.share is not None:
        from substock.optimize.multistart import best_of_starts

        return best_of_starts(
            kernel, region._replace(guess=np.minimum(alone, region.upper)), tolerance, calls
        )
    if model.has_terms.any():
        from substock.optimize.terms import solve_with_terms

        by_lp = _without_terms if _lp_method(kernel) else None
        return solve_with_terms(kernel, region, tolerance, calls, by_lp)
    return Solution.of(model, *_without_terms(kernel, region, tolerance, calls, alone))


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
    if links - n - model.classes.size < _CYCLES * n and scenarios <= _SCENARIOS * n:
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
