"""`solve` beside the scenario LP in HiGHS and Clarabel, on the same scenarios."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import clarabel
import numpy as np
from instances import instance
from scipy import sparse

from substock import solve
from substock.scenario_lp import ScenarioLP

# Interior point stops at our relative gap, and skips crossover: it need not find a vertex.
INTERIOR = {"run_crossover": "off", "ipm_optimality_tolerance": 1e-6}
METHODS = {
    "HiPO": {"solver": "hipo", **INTERIOR},
    "dual simplex": {"solver": "simplex"},
    "IPX": {"solver": "ipx", **INTERIOR},
}
# Structure, products, scenarios, and the speed-up to reach.
RACES = [
    ("chain", 10, 4096, 10_000),
    ("chain", 30, 1024, 10_000),
    ("transshipment", 10, 4096, 1000),
    ("generic", 10, 4096, 300),
    ("assembly", 10, 4096, 300),
]


def timed(call: Callable, repeats: int) -> float:
    """The median of several runs, in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return median(seconds)


def title(structure: str, count: int, size: int, tied: bool) -> str:
    return f"{structure}, {count:,} x {size:,}{', tied' * tied}"


def with_clarabel(lp: ScenarioLP, limit: float) -> tuple[float, float]:
    """The seconds that Clarabel takes on the same matrix, and the profit that it finds."""
    model, settings = lp._lp, clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.tol_gap_rel = False, limit, 1e-6
    size, stored = model.num_col_, model.a_matrix_
    rows = sparse.csc_array((stored.value_, stored.index_, stored.start_), (model.num_row_, size))
    each, upper = sparse.eye_array(size, format="csr"), np.array(model.col_upper_)
    matrix = sparse.vstack([rows, -each, each[np.isfinite(upper)]], format="csc")
    sides = np.r_[model.row_upper_, -np.array(model.col_lower_), upper[np.isfinite(upper)]]
    cones = [clarabel.NonnegativeConeT(sides.size)]
    start = time.perf_counter()
    found = clarabel.DefaultSolver(
        sparse.csc_array((size, size)), np.array(model.col_cost_), matrix, sides, cones, settings
    ).solve()
    if found.status != clarabel.SolverStatus.Solved:
        raise RuntimeError(f"Clarabel stopped: {found.status}")
    return time.perf_counter() - start, lp._constant - found.obj_val * lp._unit


def with_highs(lp: ScenarioLP, limit: float, **options) -> tuple[float, float]:
    start = time.perf_counter()
    profit = lp.solve(**options, time_limit=limit)[1]
    return time.perf_counter() - start, profit


def fastest_lp(lp: ScenarioLP, profit: float) -> dict:
    """Try each peer for no longer than the best so far, and name the winner with its time."""
    peers = {"Clarabel": with_clarabel}
    peers |= {f"HiGHS, {name}": partial(with_highs, **how) for name, how in METHODS.items()}
    best, limit = "", 120.0
    for name, peer in peers.items():
        try:
            seconds, answer = peer(lp, limit)
        except RuntimeError:
            continue
        assert abs(answer / profit - 1) < 1e-5, (name, answer, profit)
        if seconds < limit:
            best, limit = name, seconds
    return {"peer": best, "peer_seconds": limit}


def race(structure: str, count: int, size: int, speed_up: int, tied: bool) -> dict:
    problem, demand = instance(structure, count, size, tied)
    plan = solve(problem, demand)
    assert plan.status == "optimal"
    seconds = timed(lambda: solve(problem, demand), 51)
    peer = fastest_lp(ScenarioLP(problem, demand), plan.expected_profit)
    return {
        "case": title(structure, count, size, tied),
        "seconds": seconds,
        **peer,
        "target_seconds": peer["peer_seconds"] / speed_up,
        "note": f"{(plan.stock > 0).sum()} of {problem.products['cost'].count()} products stocked",
    }


def measure() -> list[dict]:
    return [race(*case, tied) for case in RACES for tied in (False, True)]
