"""The next order and its replay: time, growth with size, and many groups from the command."""

import os
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from command import seconds
from solver import timed

from substock import Problem, next_order, replay, solve


def instance(products: int, days: int, seed: int = 1) -> tuple[Problem, pd.DataFrame]:
    """Ranked products whose sales follow the weekday, the year, and a level that they share."""
    rng = np.random.default_rng(seed)
    names, price = [f"item {n}" for n in range(products)], np.linspace(20, 11, products)
    dates = pd.date_range("2000-01-01", periods=days, name="date")
    calendar = (1 + 0.4 * (dates.day_of_week > 4)) * (1 + 0.2 * np.sin(np.arange(days) / 58.1))
    level = 30 * calendar * np.exp(rng.normal(0, 0.01, days).cumsum())
    sales = rng.poisson(level[:, None] * rng.gamma(10, 0.1, (days, products)))
    problem = Problem.downward({"product": names, "cost": 0.6 * price, "price": price}, 0.5)
    return problem, pd.DataFrame(sales, dates, names)


def peak(call: Callable[[], object]) -> str:
    tracemalloc.start()
    call()
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return f"peak memory {megabytes:,.1f} MB"


def measure() -> list[dict]:
    rows = []
    for products, days, target in [(10, 730, 0.2), (100, 730, 2.0), (10, 7300, 2.0)]:
        order = partial(next_order, *instance(products, days))
        rows.append(
            {
                "case": f"next_order, {products} products x {days:,} days",
                "seconds": timed(order, 3),
                "target_seconds": target,
                "peer": "solve on the history, without a forecast",
                "peer_seconds": timed(partial(solve, *order.args), 5),
                "note": peak(order),
            }
        )
    problem, sales = instance(10, 730)
    for periods, history in [(180, sales), (1800, instance(10, 2350)[1])]:
        rows.append(
            {
                "case": f"replay of {periods:,} days, 10 products, five rules",
                "seconds": timed(partial(replay, problem, history, periods), 1),
                "target_seconds": periods / 18,
            }
        )
    with tempfile.TemporaryDirectory() as folder:
        problem.products.to_csv(Path(folder, "products.csv"), index=False)
        stores = {store: instance(10, 730, store)[1] for store in range(1000)}
        pd.concat(stores, names=["store"]).to_csv(Path(folder, "sales.csv"))
        command = "order products.csv sales.csv --downward 0.5 --by store --out orders.csv"
        case = f"substock order, 1,000 groups of 10 products x 730 days, {os.cpu_count()} cores"
        rows.append({"case": case, "seconds": seconds(command, folder), "target_seconds": 120.0})
    return rows
