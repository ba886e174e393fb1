"""One product: the newsvendor and the dynamic program, beside stockpyl and to the same answer.

stockpyl pins a Sphinx that the book cannot use, so install it without its dependencies:

    .venv/bin/uv pip install --python .venv/bin/python --no-deps \
        stockpyl==1.0.2 jsonpickle networkx tabulate tqdm

Without it, only our own times are reported.
"""

import timeit
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import stats

from substock.multiperiod import SingleProduct, newsvendor
from substock.multiperiod.order_costs import best_cycle

NEWSVENDORS = {
    "normal": (partial(stats.norm, 50, 8), 0.18, 0.7),
    "Poisson": (partial(stats.poisson, 6), 1, 4),
    "gamma": (partial(stats.gamma, 4, scale=10), 1, 4),
}
HORIZONS = {
    "10 periods, mean 18": ([18] * 10, [3] * 10),
    "12 seasonal periods, mean 100": (100 + 40 * np.sin(np.arange(12) * np.pi / 6), [15] * 12),
}


def timed(call: Callable) -> tuple[float, object]:
    """The best of several runs, or the one run of a slow call; and its answer."""
    answers = []
    first = timeit.timeit(lambda: answers.append(call()), number=1)
    again = timeit.repeat(call, number=1, repeat=min(200, int(0.5 / first)))
    return min([first, *again]), answers[0]


def stockpyl_newsvendor(name: str, demand, overage: float, underage: float) -> tuple:
    from stockpyl import newsvendor as peer

    if name == "normal":
        return peer.newsvendor_normal(overage, underage, *demand.args)
    if name == "Poisson":
        return peer.newsvendor_poisson(overage, underage, *demand.args)
    return peer.newsvendor_continuous(overage, underage, demand)


def our_program(means, deviations):
    pairs = list(zip(means, deviations, strict=True))
    normal = {pair: stats.norm(*pair) for pair in set(pairs)}
    costs = {"cost": 1, "holding": 1, "shortage": 25, "salvage": -1, "final_cost": 25}
    demand = [normal[pair] for pair in pairs]
    return SingleProduct(demand, discount=0.98, backlog=True, **costs).solve()


def stockpyl_program(means, deviations) -> tuple:
    from stockpyl.finite_horizon import finite_horizon_dp

    _, levels, cost, *_ = finite_horizon_dp(
        len(means), 1, 25, 1, 25, 1, 0, list(means), list(deviations), discount_factor=0.98
    )
    return levels[1:], cost


def compare(case: str, ours: Callable, theirs: Callable, target: float, slack: float) -> dict:
    seconds, best = timed(ours)
    row = {"case": case, "seconds": seconds, "target_seconds": target}
    if find_spec("stockpyl"):
        import stockpyl.finite_horizon  # noqa: F401  (so that importing is not timed)

        peer_seconds, (stock, cost) = timed(theirs)
        np.testing.assert_allclose(best.stock, stock, rtol=1e-9)
        np.testing.assert_allclose(best.expected_cost, cost, rtol=slack)
        row |= {"peer": "stockpyl", "peer_seconds": peer_seconds}
    return row


def order_costs() -> dict:
    """The best (s, S) in the long run, for Poisson demand."""
    chances = stats.poisson(20).pmf(np.arange(120))
    seconds, best = timed(partial(best_cycle, chances, 0, 1.0, 9.0, 64.0))
    row = {"case": "best (s, S), Poisson 20", "seconds": seconds, "target_seconds": 0.1}
    if find_spec("stockpyl"):
        from stockpyl.ss import s_s_discrete_exact

        peer_seconds, answer = timed(partial(s_s_discrete_exact, 1, 9, 64, True, 20))
        np.testing.assert_allclose(best.cost, answer[2], rtol=1e-6)
        row |= {"peer": "stockpyl", "peer_seconds": peer_seconds}
    return row | {"note": f"({best.reorder_point}, {best.level}) at a cost of {best.cost:.4f}"}


def measure() -> list[dict]:
    rows = []
    for name, (make, overage, underage) in NEWSVENDORS.items():
        making, demand = timed(make)
        ours = partial(newsvendor, demand, overage=overage, underage=underage)
        theirs = partial(stockpyl_newsvendor, name, demand, overage, underage)
        row = compare(f"newsvendor, {name}", ours, theirs, target=1e-3, slack=1e-6)
        note = f"same level and cost; SciPy takes {making * 1e3:.2f} ms to make the distribution"
        rows.append(row | {"note": note})
    for name, demand in HORIZONS.items():
        ours, theirs = partial(our_program, *demand), partial(stockpyl_program, *demand)
        # stockpyl rounds demand in the transitions only, and cuts it off at four deviations.
        row = compare(f"dynamic program, {name}", ours, theirs, target=0.1, slack=2e-3)
        rows.append(row | {"note": "same levels, cost within 0.2%; distributions made in the time"})
    rows.append(order_costs())
    return rows
