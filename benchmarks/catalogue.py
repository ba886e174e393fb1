"""Many small families: beside the LP, as their number grows, and from files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from command import seconds
from instances import families, instance, lognormal_demand
from solver import fastest_lp, timed

from substock import solve
from substock.scenario_lp import ScenarioLP


def pairs(count: int, with_peer: bool) -> dict:
    problem, demand = instance("families", count, 52, tied=False)
    plan = solve(problem, demand)
    assert plan.status == "optimal"
    row = {
        "case": f"{count // 2:,} pairs x 52",
        "seconds": timed(lambda: solve(problem, demand), 5),
    }
    if with_peer:
        row |= fastest_lp(ScenarioLP(problem, demand), plan.expected_profit)
        row["target_seconds"] = row["peer_seconds"] / 10
    return row


def from_files() -> list[dict]:
    rng = np.random.default_rng(1)
    problem = families(20_000, False, rng, largest=10)
    products = problem.products.set_index("product")
    sales = lognormal_demand(list(products.index), 104, rng).round().astype(int)
    sales.index = pd.date_range("2024-01-01", periods=104, freq="7D", name="week")
    budget = {"limit": "budget", "max": 0.7 * products["cost"] @ sales.mean(), **products["cost"]}
    with tempfile.TemporaryDirectory() as folder:
        products.to_csv(Path(folder, "products.csv"))
        problem.substitutions.to_csv(Path(folder, "pairs.csv"), index=False)
        sales.to_csv(Path(folder, "sales.csv"))
        pd.DataFrame([budget]).to_csv(Path(folder, "budget.csv"), index=False)
        command = "solve products.csv sales.csv --substitutions pairs.csv"
        return [
            {
                "case": f"20,000 products in families of 2 to 10 x 104, from files{title}",
                "seconds": seconds(command + options, folder, repeats=2),
                "target_seconds": 10,
            }
            for title, options in (("", ""), (", one budget", " --limits budget.csv"))
        ]


def measure() -> list[dict]:
    return [pairs(1000, True), pairs(10_000, False), *from_files()]
