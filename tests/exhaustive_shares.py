"""Customers who decide, straight from the tables, and exhaustive search on small problems.

The profit and the exhaustive search share no code with the package. To count the misses of `solve`:

    python tests/exhaustive_shares.py COUNT [FIRST_SEED]
"""

import sys

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter

from substock import Problem, solve
from substock.demand import as_scenarios
from substock.optimize import multistart
from substock.optimize.newsvendor import newsvendor_stock
from substock.optimize.region import region_of
from substock.recourse import choose_kernel


def random_shop(seed, products=3, most_scenarios=12, most_demand=20):
    """A problem, its demand and weights: with large shares, ties, and switches that lose money."""
    rng = np.random.default_rng(seed)
    n, size, coarse = products, rng.integers(1, most_scenarios + 1), rng.random() < 0.5

    def draw(low, high, shape=n):
        values = rng.uniform(low, high, shape)
        return np.round(values) if coarse else values

    names, cost = [f"p{i}" for i in range(n)], draw(3, 10)
    table = {
        "product": names,
        "cost": np.where(rng.random(n) < 0.08, np.nan, cost),
        "price": cost + draw(-1, 12),
        "salvage": draw(-1, 3),
        "holding": draw(0, 1),
        "shortage": draw(0, 6) * (rng.random(n) < 0.5),
        "on_hand": draw(0, most_demand) * (rng.random(n) < 0.25),
    }
    pull = rng.exponential(size=(n, n)) * (rng.random((n, n)) < 0.8) * ~np.eye(n, dtype=bool)
    pull[0, 1] += 0.1
    total = np.minimum(rng.uniform(0.3, 1.4, (n, 1)), 1)
    shares = total * pull / np.maximum(pull.sum(axis=1, keepdims=True), 1e-9)
    wanted, given = np.nonzero(shares)
    pairs = {
        "wanted": np.take(names, wanted),
        "given": np.take(names, given),
        "share": np.minimum(shares[wanted, given], 1),
        "cost": draw(-1, rng.choice([0, 3, 25]), wanted.size),
    }
    demand = draw(0, most_demand, (size, n)) * (rng.random((size, n)) < 0.85)
    weights = rng.integers(0, 4, size) + np.eye(size)[0]
    return Problem(table, pairs), pd.DataFrame(demand, columns=names), weights / weights.sum()


def profit_function(problem, demand):
    """A function from stocks (... x products) to each scenario's profit (... x scenarios)."""
    table = problem.products.set_index("product").fillna(0.0)
    column = {name: values.to_numpy() for name, values in table.items()}
    d = demand.reindex(columns=table.index, fill_value=0.0).to_numpy()
    share, fee = np.zeros((2, len(table), len(table)))
    for pair in problem.substitutions.itertuples():
        at = table.index.get_loc(pair.wanted), table.index.get_loc(pair.given)
        share[at], fee[at] = pair.share, pair.cost

    def profits(stocks):
        y = np.asarray(stocks, dtype=float)[..., None, :]
        own = np.minimum(y, d)
        asking = (d - own) @ share
        switched = np.minimum(asking, y - own)
        chance = switched / np.where(asking > 0, asking, 1)
        unserved = (d - own) * (1 - chance @ share.T)
        fees = ((d - own) * (chance @ (share * fee).T)).sum(axis=-1)
        return (
            (own + switched) @ column["price"]
            + (y - own - switched) @ (column["salvage"] - column["holding"])
            - unserved @ column["shortage"]
            - (y - column["on_hand"]) @ column["cost"]
            - fees
        )

    return profits


def exhaustive(problem, demand, weights, whole_units=False, points=20_000):
    """The best profit over every whole order, or on a grid that zooms in on its best peaks."""
    profits, products = profit_function(problem, demand), problem.products
    low = products["on_hand"].to_numpy()
    # No product can sell more than all the customers of one scenario.
    room = np.ceil(demand.sum(axis=1).max()) * products["cost"].notna().to_numpy()

    def on_grid(axes):
        stocks = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        slabs = np.array_split(stocks, -(-stocks.size // 20_000))
        return stocks, np.concatenate([profits(slab) @ weights for slab in slabs])

    if whole_units:
        return on_grid([x + np.arange(r + 1) for x, r in zip(low, room, strict=True)])[1].max()
    count = int(points ** (1 / low.size))
    stocks, values = on_grid(np.unique(a) for a in np.linspace(low, low + room, count).T)
    peaks = np.flatnonzero(values == maximum_filter(values, 3))
    best = -np.inf
    for peak in peaks[np.argsort(-values.flat[peaks])][:6]:
        centre, width = stocks.reshape(-1, low.size)[peak], 2 * room / count
        for _ in range(30):
            near, there = on_grid(np.maximum(np.linspace(centre - width, centre + width, 7), low).T)
            centre, width = near.reshape(-1, low.size)[there.argmax()], 0.6 * width
            best = max(best, there.max())
    return best


def one_climb(problem, demand, weights, whole_units):
    """The stock at the top of the peak on which the newsvendor quantities lie."""
    kernel = choose_kernel(problem._model, as_scenarios(problem, demand, weights))
    alone = newsvendor_stock(kernel.model, kernel.scenarios)
    region = multistart._widened(kernel, region_of(kernel.model, kernel.moments, alone))
    region = region._replace(guess=alone)
    _, stock = multistart._polish(
        multistart._Search(kernel, region, 9999), region.guess, 1e-7, 9999
    )
    return region.lower + np.round(stock - region.lower) if whole_units else stock


def shortfalls(seed, whole_units, **size):
    """What `solve` and one climb earn below exhaustive search, over its size (at least 1)."""
    problem, demand, weights = case = random_shop(seed, **size)
    stocks = [solve(*case, whole_units=whole_units).stock, one_climb(*case, whole_units)]
    best = exhaustive(*case, whole_units)
    return (best - profit_function(problem, demand)(stocks) @ weights) / max(abs(best), 1)


FAMILIES = {
    "2 products": {"whole_units": False, "products": 2},
    "3 products": {"whole_units": False, "products": 3},
    "4 products": {"whole_units": False, "products": 4},
    "2 products, whole": {"whole_units": True, "products": 2, "most_demand": 80},
    "3 products, whole": {"whole_units": True, "products": 3, "most_demand": 16},
    "5 products, whole": {"whole_units": True, "products": 5, "most_demand": 3},
}

if __name__ == "__main__":
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    seeds = range(first, first + int(sys.argv[1]))
    for name, family in FAMILIES.items():
        gaps, single = np.transpose([shortfalls(seed, **family) for seed in seeds])
        missed = np.compress(gaps > 1e-5, seeds).tolist()
        print(
            f"{name}: of {gaps.size}, one climb missed {(single > 1e-5).sum()} and solve "
            f"{len(missed)} {missed}; worst {single.max():.2g} and {gaps.max():.2g}",
            flush=True,
        )
