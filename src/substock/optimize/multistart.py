"""Search a profit with several peaks: climb from many starts, jump from the best, then polish.

When customers decide, it can pay to starve one product so that its customers buy another, and
each such choice has a peak of its own. Effort is counted in kernel calls, never in time, so the
answer is the same on every machine.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product as grid

import numpy as np
import pandas as pd

from substock.limits import limit_rows
from substock.model import Floats, Scenarios
from substock.optimize.level import maximize
from substock.optimize.orders import Orders
from substock.optimize.region import Region, stock_caps
from substock.optimize.solution import Solution, allocation_by, highest_price
from substock.optimize.steps import step_uphill, unit_steps
from substock.optimize.terms import LevelRelaxation, Tree
from substock.recourse.kernel import BLOCK, Kernel

# Each stage may pass over about this many pairs of an activity and a scenario: a second or two.
_WORK = 3e9
# A climb that only has to tell one peak from another may stop this near its top.
_ROUGH = 1e-4
# The scattered starts, and the best peaks that are then refined.
_STARTS, _POLISHED = 12, 3
# Counts of allowed orders: to try them all, and to try those round a peak.
_LARGEST_LATTICE, _LARGEST_BOX = 4096, 750
# A unit short of a target costs this many times the most that one customer can earn or cost.
_PENALTY = 1e6


class _Search:
    """A kernel, the peaks found on it so far, and the calls that are left."""

    def __init__(self, kernel: Kernel, region: Region, max_calls: int) -> None:
        self.kernel, self.region, self.calls = kernel, region, 0
        # Setting up an activity's loops costs about as much as a hundred scenarios.
        self.affordable = int(_WORK / ((kernel.weights.size + 100) * kernel.model.serves.size))
        self.max_calls = max_calls
        self.peaks: list[tuple[float, Floats]] = []

    def __call__(self, stock: Floats) -> tuple[float, Floats]:
        """Profit and its gradient, less an exact penalty on the targets that the stock misses."""
        self.calls += 1
        kernel, model = self.kernel, self.kernel.model
        if model.min_fill_rate.any():
            may_miss = (1 - model.min_fill_rate) * kernel.mean_demand
            missed = allocation_by(kernel, stock, model).unserved > may_miss
            if (
                penalty := highest_price(model, _PENALTY) * missed * (model.min_fill_rate > 0)
            ).any():
                priced = replace(model, shortage=model.shortage + penalty)
                value, gradient = type(kernel)(priced, kernel.scenarios)(stock)
                return value + penalty @ may_miss, gradient
        return kernel(stock)

    def stage(self, part: float) -> int:
        """The count of calls at which a stage ends that may use this part of those left."""
        return self.calls + int(min(self.affordable, part * (self.max_calls - self.calls)))

    def climb(self, start: Floats, tolerance: float, reach: float = np.inf) -> tuple[float, Floats]:
        """Go up as if profit were concave within `reach` spreads; the bound means nothing."""
        region = self.region
        start = np.clip(start, region.lower, region.upper)
        lower = np.maximum(region.lower, start - reach * region.spread)
        upper = np.minimum(region.upper, start + reach * region.spread)
        near = region._replace(lower=lower, upper=upper, guess=start)
        top = maximize(self, near, tolerance, max(min(self.max_calls - self.calls, 1000), 1))
        return top.value, top.point

    def add(self, profit: float, stock: Floats) -> bool:
        """Keep a peak, best first and each only once; say whether it is clearly the new best."""
        record = not self.peaks or profit - self.peaks[0][0] > self.region.allowance(profit, _ROUGH)
        peaks, self.peaks = sorted([*self.peaks, (profit, stock)], key=lambda peak: -peak[0]), []
        for peak in peaks[: 2 * _POLISHED]:
            gaps = (np.abs(peak[1] - other) / self.region.spread for _, other in self.peaks)
            if all(gap.max() > 0.1 for gap in gaps):
                self.peaks.append(peak)
        return record


def best_of_starts(kernel: Kernel, region: Region, tolerance: float, max_calls: int) -> Solution:
    """The best stock found. There is a bound only where every allowed order could be tried."""
    model, region = kernel.model, _widened(kernel, region)
    search = _Search(kernel, region, max_calls)
    orders, packs = Orders(model, region, search), model.order_multiple
    if model.has_terms.any() and packs[orders.most > 0].all():
        counts = np.round(orders.most / np.where(packs > 0, packs, 1.0))
        if np.log1p(counts).sum() < np.log1p(min(_LARGEST_LATTICE, search.stage(1))):
            for count in grid(*(range(int(most) + 1) for most in counts)):
                orders.profit(orders.nearest(packs * count))
            return Solution.of(model, region.lower + orders.best, *[orders.best_profit] * 2)

    search.add(*search.climb(region.guess, _ROUGH))
    if kernel.weights.size > 2 * BLOCK:
        # The peaks of a sample lie near those of the whole table, and cost far less to find.
        scout = _Search(_sample(kernel), region, (max_calls - search.calls) // 2)
        scout.add(*scout.climb(search.peaks[0][1], _ROUGH))
        _explore(scout)
        search.calls += scout.calls
        for _, stock in scout.peaks[:_POLISHED]:
            search.add(*search.climb(stock, _ROUGH))
    else:
        _explore(search)

    peaks = [stock for _, stock in search.peaks]
    if model.has_terms.any():
        _meet_terms(search, orders, [*peaks, region.guess], tolerance)
        profit, stock = orders.best_profit, region.lower + orders.best
    else:
        end, spare = search.stage(1), search.stage(0.5)
        results: list[tuple[float, Floats]] = []
        for stock in peaks[:_POLISHED]:
            if not results or search.calls < spare:
                results.append(_polish(search, stock, tolerance, end))
        profit, stock = max(results, key=lambda result: result[0])
    return Solution.of(model, stock, profit, np.inf)._replace(finished=search.calls < max_calls)


def _widened(kernel: Kernel, region: Region) -> Region:
    """Bounds that also hold for forced margins.

    Stock that loses money on every sale can still pay here, by keeping customers from a switch
    that loses more. So the only ceiling is the most that could ever be asked of a product.
    """
    model, peak = kernel.model, kernel.moments[2]
    assert model.share is not None
    unserved = np.maximum(peak - model.on_hand[model.classes], 0)
    asked = np.append(peak, (model.share * unserved[model.serves])[peak.size :])
    most = np.maximum(np.bincount(model.given, asked, model.cost.size), model.on_hand)
    # A start must be drawn from a finite box, even where the limits prove none.
    rows, floors = limit_rows(model)
    far = most.sum() + (np.abs(floors) + np.abs(rows) @ most).sum() / np.abs(rows[rows != 0]).min(
        initial=np.inf
    )
    return region._replace(upper=np.minimum(stock_caps(model, most), far))


def _sample(kernel: Kernel) -> Kernel:
    """One block of scenarios, one from each equal slice of probability."""
    levels = (np.arange(BLOCK) + np.random.default_rng(0).random(BLOCK)) / BLOCK
    rows = np.searchsorted(kernel.weights.cumsum()[:-1], levels)
    demand = np.ascontiguousarray(kernel.demand[:, rows])
    return type(kernel)(kernel.model, Scenarios(demand, np.full(BLOCK, 1 / BLOCK), pd.Index(rows)))


def _explore(search: _Search) -> None:
    """Climb from scattered starts, then from jumps off the best peak until none gains."""
    region, rng = search.region, np.random.default_rng(0)
    end = search.stage(0.7)
    scattered = search.calls + (end - search.calls) // 3
    for _ in range(_STARTS):
        if search.calls < scattered:
            # A third of the products start with no order.
            height = np.maximum(rng.uniform(-0.5, 1, region.lower.size), 0)
            search.add(*search.climb(region.lower + height * (region.upper - region.lower), _ROUGH))
    gained = True
    while gained:
        gained = False
        for product, level in _jumps(search):
            if search.calls >= end:
                return
            gained |= search.add(*search.climb(_after_jump(search, product, level), _ROUGH))


def _jumps(search: _Search) -> Iterator[tuple[int, float]]:
    """Levels far from the best peak's, one product at a time: first to drop it or bring it in."""
    region = search.region
    for height in (0.0, 0.5, 1.0, 0.25, 0.75):
        for product in np.flatnonzero(region.upper > region.lower):
            room = region.upper[product] - region.lower[product]
            level = region.lower[product] + height * room
            if abs(level - search.peaks[0][1][product]) > 0.05 * room:
                yield int(product), level


def _after_jump(search: _Search, product: int, level: float) -> Floats:
    """The best peak with one level changed, and the others fitted to it while it is held."""
    region, stock = search.region, search.peaks[0][1].copy()
    lower, upper = region.lower.copy(), region.upper.copy()
    stock[product] = lower[product] = upper[product] = level
    held = region._replace(lower=lower, upper=upper, guess=stock)
    return maximize(search, held, 10 * _ROUGH, 200).point


def _polish(search: _Search, stock: Floats, tolerance: float, end: int) -> tuple[float, Floats]:
    """Climb in ever smaller boxes: planes from afar can hide a gain, and near ones rarely do."""
    profit, stock = search.climb(stock, tolerance)
    reach = 0.5
    while reach > 1e-3 and search.calls < end:
        before = profit
        profit, stock = search.climb(stock, tolerance, reach)
        # After a gain the box grows again, or it would crawl along a long ridge.
        gained = profit - before > search.region.allowance(profit, tolerance)
        reach = min(4 * reach, 0.5) if gained else reach / 8
    return profit, stock


def _meet_terms(search: _Search, orders: Orders, peaks: list[Floats], tolerance: float) -> None:
    """Round each peak, and take whole steps from it. Branch where steps of one pack will not do."""
    model, lower = orders.model, search.region.lower
    packs = model.order_multiple * (orders.most > 0)
    by_steps = packs[orders.most > 0].all() and not (model.min_order + model.order_cost).any()
    # Only the first peak may use up the calls: to cut the others short is not to stop early.
    end, spare = search.stage(1), search.stage(0.8)

    def profit(order: Floats) -> float:
        return orders.profit(order) if search.calls < end else -np.inf

    for rank, stock in enumerate(peaks):
        if rank and search.calls >= end:
            break
        starts = [orders.rounded(stock - lower)]
        if rank < _POLISHED and (not by_steps or search.region.floors.size):
            # As in a climb, profit is taken to be concave near the peak, and nothing is proven.
            tree = Tree(orders, tolerance)
            relaxation = LevelRelaxation(search, tree.region, (spare - search.calls) // 2)
            tree.search(relaxation, stock, np.inf, search.kernel.scenarios)
            starts.append(orders.best)
        for start in starts:
            step_uphill(profit, start, lambda _: _steps(packs, orders.gradient), orders.nearest)
        end = spare


def _steps(packs: Floats, gradient: Floats) -> Iterator[Floats]:
    """Single packs, the most promising first; then wider steps, as far as the products allow."""
    free = np.flatnonzero(packs)
    # A share such as 0.7 makes a ridge that passes near a whole order only every few units.
    width = int((_LARGEST_BOX ** (1 / max(free.size, 2)) - 1) / 2)
    yield from unit_steps(packs, gradient, 0 if width else max(100, 4 * free.size))
    if width:
        box = np.array(list(grid(range(-width, width + 1), repeat=free.size)))
        yield from box[np.argsort(np.abs(box).sum(axis=1), kind="stable")] @ np.diag(packs)[free]
