"""A supplier's terms and fill-rate targets, beside the plain integer program and LP."""

from contextlib import suppress

import numpy as np
from instances import instance
from solver import fastest_lp, timed, with_highs

from substock import Problem, solve
from substock.scenario_lp import ScenarioLP


def integer(case: str, problem: Problem, demand, target: float, **options) -> dict:
    solve(problem, demand[:20], **options)  # compiles
    plans = []
    seconds = timed(lambda: plans.append(solve(problem, demand, **options)), 1)
    [plan] = plans
    note = f"{plan.status}, gap {plan.gap / plan.expected_profit:.1e}"
    row = {"case": case, "seconds": seconds, "target_seconds": target}
    lp = ScenarioLP(problem, demand, whole_units=options.get("whole_units", False))
    with suppress(RuntimeError):
        peer_seconds, profit = with_highs(lp, target, mip_rel_gap=options.get("tolerance", 1e-6))
        assert profit <= plan.upper_bound * (1 + 1e-7)
        return row | {"peer": "HiGHS", "peer_seconds": peer_seconds, "note": note}
    return row | {"note": f"{note}; HiGHS is not done in {target:g} s"}


def with_terms(structure: str) -> dict:
    problem, demand = instance(structure, 15, 1000, tied=False)
    rng, count = np.random.default_rng(2), len(problem.products)
    products = problem.products.assign(
        order_multiple=rng.choice([1, 6, 12, 24], count),
        min_order=rng.choice([0, 60, 120], count),
        order_cost=rng.choice([0, 20, 60], count),
    )
    case = f"{structure}, 15 x 1,000, packs, minimum orders and order costs"
    return integer(case, Problem(products, problem.substitutions, None, problem.recipes), demand, 2)


def only_order_costs(structure: str) -> dict:
    problem, demand = instance(structure, 15, 1000, tied=False)
    products = problem.products
    products["order_cost"] = np.random.default_rng(2).uniform(20, 150, len(products))
    case = f"{structure}, 15 x 1,000, an order cost on every product"
    return integer(case, Problem(products, problem.substitutions), demand, 2)


def tight_budget(structure: str, whole_demand: bool = True) -> dict:
    problem, demand = instance(structure, 30, 1000, tied=False)
    demand = (demand / 20).round() if whole_demand else demand / 20
    cost = problem.products.set_index("product")["cost"]
    budget = {"limit": ["budget"], "max": 0.5 * (cost * demand.mean()).sum(), **cost}
    limited = Problem(problem.products, problem.substitutions, budget)
    case = f"{structure}, 30 x 1,000, whole units under a tight budget, to 0.01%"
    case += "" if whole_demand else ", fractional demand"
    return integer(case, limited, demand, 10, whole_units=True, tolerance=1e-4)


def with_targets(structure: str) -> dict:
    problem, demand = instance(structure, 10, 4096, tied=False)
    products = problem.products
    products["min_fill_rate"] = np.where(products["price"].notna(), 0.98, np.nan)
    problem = Problem(products, problem.substitutions, None, problem.recipes)
    plan = solve(problem, demand)
    peer = fastest_lp(ScenarioLP(problem, demand), plan.expected_profit)
    return peer | {
        "case": f"{structure}, 10 x 4,096, fill rates of 98%",
        "seconds": timed(lambda: solve(problem, demand), 3),
        "target_seconds": peer["peer_seconds"] / 50,
        "note": plan.status,
    }


def measure() -> list[dict]:
    networks = ("chain", "generic", "transshipment")
    rows = [with_terms(structure) for structure in (*networks, "assembly")]
    rows += [only_order_costs(structure) for structure in networks]
    rows += [tight_budget(s, whole) for s in networks for whole in (True, False)]
    return rows + [with_targets(structure) for structure in (*networks, "assembly")]
