"""`solve` beside the plain LP over structures and sizes at which the LP can compete."""

import time
from contextlib import suppress
from itertools import product

from instances import instance
from solver import timed

from substock import solve
from substock.scenario_lp import ScenarioLP

STRUCTURES = ("chain", "transshipment", "generic", "ring", "families")
PRODUCTS = (2, 10, 50, 200, 1000)
SCENARIOS = (2, 12, 52, 365, 4096)
MOST_VARIABLES = 2_100_000


def cell(structure: str, count: int, size: int) -> dict:
    problem, demand = instance(structure, count, size, tied=False)
    first = timed(lambda: solve(problem, demand), 1)
    repeats = 5 if first < 0.2 else 1
    seconds = first if first > 10 else min(first, timed(lambda: solve(problem, demand), repeats))
    plan = solve(problem, demand) if first < 0.2 else None
    # The LP is cut off once it has clearly lost, so its time is then a lower limit.
    start, note = time.perf_counter(), "cut off"
    with suppress(RuntimeError):
        limit = seconds + min(9 * seconds, 1) + 0.05
        profit = ScenarioLP(problem, demand).solve(time_limit=limit)[1]
        assert plan is None or abs(profit / plan.expected_profit - 1) < 1e-5
        note = ""
    peer_seconds = time.perf_counter() - start
    return {
        "case": f"{structure}, {count}",
        "scenarios": size,
        "seconds": seconds,
        "peer": "HiGHS",
        "peer_seconds": peer_seconds,
        "target_seconds": 1.25 * peer_seconds + 0.005,
        "note": note,
    }


def measure() -> list[dict]:
    ways = {"chain": lambda n: n * n / 2, "transshipment": lambda n: n * n}
    return [
        cell(structure, count, size)
        for structure, count, size in product(STRUCTURES, PRODUCTS, SCENARIOS)
        if size * ways.get(structure, lambda n: 2 * n)(count) <= MOST_VARIABLES
    ]
