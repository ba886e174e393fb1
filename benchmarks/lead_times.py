"""Lead times: how long a policy and an order take, and how near the best they come."""

import time

import numpy as np
import pandas as pd
from scipy import stats

from substock import Forecast, Problem, next_order
from substock.multiperiod import reorder_policy, solve_base_stock, solve_policy

NAMES = [f"grade{number}" for number in range(1, 6)]
LAWS = {"Poisson": stats.poisson(5), "geometric": stats.geom(1 / 6, loc=-1)}
# By demand, shortage cost and lead time: Zipkin's (2008) optimum up to 4, and from 6 on the cost
# of Deep Controlled Learning (Temizöz et al. 2025). We have both at second hand.
PUBLISHED = {
    ("Poisson", 4): {1: 4.04, 2: 4.40, 3: 4.60, 4: 4.73},
    ("Poisson", 9): {6: 7.229, 8: 7.491, 10: 7.676},
    ("geometric", 19): {6: 24.200, 8: 25.074, 10: 25.713},
}


def grades(limits: dict | None = None, count: int = 5) -> Problem:
    """Grades, each of which serves all below it."""
    products = {
        "product": [f"grade{number + 1}" for number in range(count)],
        "cost": np.linspace(12, 10, count),
        "price": np.linspace(20, 16, count),
        "holding": np.linspace(0.6, 0.5, count),
        "shortage": 4.0,
    }
    return Problem.downward(products, cost=0.2, limits=limits)


def row(case: str, start: float, note: str, target: float | None = None) -> dict:
    timed = {"case": case, "seconds": time.perf_counter() - start, "note": note}
    return timed | ({"target_seconds": target} if target else {})


def excess(ratios: list[float]) -> str:
    return f"{np.mean(ratios) - 1:+.2%} on average, {max(ratios) - 1:+.2%} at worst"


def published() -> dict:
    start, ratios = time.perf_counter(), []
    for (law, shortage), costs in PUBLISHED.items():
        item = Problem(
            {"product": ["a"], "cost": 0, "price": 0, "holding": 1, "shortage": shortage}
        )
        for lead_time, cost in costs.items():
            policy = reorder_policy(
                item, LAWS[law], lead_time=lead_time, whole_units=True, seed=lead_time
            )
            ratios.append(-float(policy.expected_profit) / cost)
    note = f"cost against the best known: {excess(ratios)}; each has a standard error near 0.3%"
    return row("policy, 10 published cases of lost sales, lead times 1 to 10", start, note)


def small_cases() -> dict:
    """Random costs and correlations; downward, both ways, and with a generic backup."""
    start, ratios, bounds = time.perf_counter(), [], []
    for seed in range(100, 112):
        rng = np.random.default_rng(seed)
        shortage = np.sort(rng.uniform(3, 20, 2))[::-1]
        products = {"product": ["a", "b", "g"], "cost": 0, "price": [0, 0, None]}
        table = pd.DataFrame(
            products | {"holding": rng.uniform(0.5, 1.5, 3), "shortage": [*shortage, 0]}
        )
        fee, lead_time = rng.uniform(0, 0.8) * shortage[1], 1 + (seed % 3 < 2) * (seed % 2)
        problem = [
            Problem.downward(table[:2], fee),
            Problem.transshipment(table[:2], fee),
            Problem.backup(table, "g", fee / 3),
        ][seed % 3]
        laws = {name: stats.binom(3, rng.uniform(0.15, 0.6)) for name in "ab"}
        counts = Forecast(laws, rng.uniform(-0.6, 0.6)).sample(4096, seed=1).value_counts()
        given = {"demand": counts.index.to_frame(), "weights": counts, "lead_time": lead_time}
        best = solve_policy(problem, **given, tolerance=1e-4).expected_profit
        policy = reorder_policy(problem, **given, whole_units=True, seed=seed)
        ratios.append(float(policy.expected_profit) / best)
        bounds.append(policy.upper_bound / best)
    note = f"cost against solve_policy: {excess(ratios)}; the bound is "
    note += f"{1 - max(bounds):.0%} to {1 - min(bounds):.0%} below it"
    return row("policy, bound and optimum, 12 small cases with substitution", start, note)


def ten_products() -> dict:
    problem = grades(count=10)
    demand = Forecast({name: stats.gamma(4, scale=5) for name in problem.products["product"]}, 0.4)
    start = time.perf_counter()
    policy = reorder_policy(problem, demand, lead_time=4, seed=1)
    note = f"profit {policy.expected_profit:.1f} a period; the bound is {policy.upper_bound:.1f}"
    return row("policy and bound, 10 products with substitution, lead time 4", start, note, 20.0)


def one_order() -> dict:
    """As many series and weeks as the VN2 challenge has, most of them slow sellers."""
    rng, weeks = np.random.default_rng(1), pd.date_range("2021-04-12", periods=157, freq="7D")
    rates = rng.lognormal(0.5, 1.1, 599) * rng.gamma(3, 1 / 3, (157, 599))
    sales = pd.DataFrame(rng.poisson(rates), weeks).rename(columns=str)
    problem = Problem(
        {"product": sales.columns, "cost": 0, "price": 0, "holding": 0.2, "shortage": 1}
    )
    next_order(Problem(problem.products[:2]), sales.iloc[:, :2], lead_time=2)  # compiles
    start = time.perf_counter()
    order = next_order(problem, sales, lead_time=2, whole_units=True).order
    note = f"forecast included; {order.sum():,.0f} units"
    return row("one order, 599 series of 157 weeks, lead time 2", start, note, 10.0)


def measure() -> list[dict]:
    demand = Forecast({name: stats.gamma(4, scale=5) for name in NAMES}, 0.4)
    counts = Forecast({name: stats.poisson(20) for name in NAMES}, 0.4)
    fixed = dict(zip(NAMES, [1, 2, 3, 4, 4], strict=True))
    random = stats.randint(0, 5)
    shelf = {"limit": ["shelf"], "max": 300} | dict(zip(NAMES, [1.5, 1, 1, 1, 0.5], strict=True))
    cases = {
        "fixed, lost sales": (grades(), demand, {"lead_time": fixed}),
        "random, backlog": (grades(), demand, {"lead_time": random, "backlog": True}),
        "fixed, a limit, whole": (grades(shelf), counts, {"lead_time": fixed, "whole_units": True}),
    }
    solve_base_stock(grades(), demand, lead_time=1, seed=1, periods=640)  # compiles
    rows = []
    for case, (problem, forecast, options) in cases.items():
        start = time.perf_counter()
        plan = solve_base_stock(problem, forecast, seed=1, **options)
        note = f"profit {plan.expected_profit:.1f} a period, on 100,000 fresh periods"
        rows.append(row(f"base stock, 5 products, lead times up to 4: {case}", start, note, 20.0))
    return [*rows, ten_products(), published(), small_cases(), one_order()]
