"""Small random problems of every structure, rich in ties and zeros."""

import numpy as np
import pandas as pd
import pytest

from substock import InputError, Problem, solve
from substock.scenario_lp import ScenarioLP

STRUCTURES = ["chain", "additive", "broken chain", "network", "backup", "assembly"]


def random_case(structure, seed, limits=False, money=1.0, most_products=6, most_scenarios=25):
    """A problem, its demand, and weights or None."""
    rng = np.random.default_rng(seed)
    n, size = rng.integers(1, most_products + 1), rng.integers(1, most_scenarios + 1)
    coarse = rng.random() < 0.5

    def draw(low, high, shape=n):
        values = rng.uniform(low, high, shape)
        return np.round(values) if coarse else values

    names = [f"p{i}" for i in range(n)]
    cost = draw(3, 12)
    products = pd.DataFrame(
        {
            "product": names,
            "cost": np.where(rng.random(n) < 0.15, np.nan, cost),
            "price": draw(0, 20),
            "salvage": draw(-1, 3),
            "holding": draw(0, 1),
            "shortage": draw(0, 3),
            "on_hand": draw(0, 15) * (rng.random(n) < 0.3),
        }
    )
    if structure in ("chain", "additive"):
        ranked = {"price": np.sort(draw(7, 20))[::-1], "salvage": np.sort(draw(-1, 3))[::-1]}
        products = products.assign(**ranked, holding=0.0, shortage=draw(0, 3, 1)[0])
    elif structure != "broken chain":
        products.loc[1:, "price"] = products["price"].mask(rng.random(n) < 0.3)
    sold = products["product"][products["price"].notna()].tolist()

    given, wanted = np.triu_indices(n, 1)
    pairs = pd.DataFrame({"wanted": np.take(names, wanted), "given": np.take(names, given)})
    pairs["cost"], recipes = draw(0, 3, 1)[0], None
    if structure == "additive":
        pairs["cost"] = np.sort(draw(0, 2))[::-1][given] + np.sort(draw(0, 2))[wanted]
    elif structure in ("network", "assembly", "backup"):
        givers = names[-1:] if structure == "backup" else names
        rows = [(w, g) for w in sold for g in givers if w != g and rng.random() < 0.7]
        pairs = pd.DataFrame(rows, columns=["wanted", "given"]).assign(cost=draw(-1, 6, len(rows)))
    if structure == "assembly":
        count = rng.integers(1, 6)
        uses = draw(0, 2, (count, n)) * (rng.random((count, n)) < 0.5)
        recipes = pd.DataFrame(uses, columns=names)
        recipes = recipes.assign(wanted=rng.choice(sold, count), cost=draw(0, 2, count) * money)
    products[["cost", "price", "salvage", "holding", "shortage"]] *= money
    pairs["cost"] *= money

    table = None
    if limits:
        # Built round a stock that meets them, so that they can always be met.
        allowed = products["on_hand"] + rng.integers(0, 25, n) * products["cost"].notna()
        count = rng.integers(1, 4)
        use = np.round(2 * draw(-2 * (rng.random() < 0.3), 4, (count, n))) / 2
        level = use @ allowed.to_numpy()
        room = draw(0, 10, (2, count)) * (rng.random((2, count)) < 0.7)
        room[rng.random((2, count)) < 0.4] = np.nan
        table = pd.DataFrame(use, columns=names)
        table = table.assign(limit=range(count), min=level - room[0], max=level + room[1])
        table = table[use.any(axis=1) & ~np.isnan(room).all(axis=0)]

    demand = draw(0, 20, (size, len(sold))) * (
        rng.random((size, len(sold))) < rng.choice([0, 0.7, 1, 1, 1, 1])
    )
    weights = rng.integers(0, 4, size) + np.eye(size)[0] if rng.random() < 0.5 else None
    problem = Problem(products.sample(frac=1, random_state=seed % 2**32), pairs, table, recipes)
    return problem, pd.DataFrame(demand, columns=sold), weights


def with_columns(problem, seed, terms=False, targets=False):
    """The problem with random suppliers' terms, or targets, on about half of its products."""
    rng, products = np.random.default_rng(seed), problem.products

    def some(values):
        return np.where(rng.random(len(products)) < 0.5, rng.choice(values, len(products)), np.nan)

    if terms:
        products["order_multiple"] = some([1, 2, 2.5, 6])
        products["min_order"], products["order_cost"] = some([3, 7.5, 20]), some([2, 15, 60])
    if targets:
        products["min_fill_rate"] = some([0.3, 0.8, 0.95, 1.0]) + 0 * products["price"]
    return Problem(products, problem.substitutions, problem.limits, problem.recipes)


def random_catalogue(seed, limits=False, families=12, size=6):
    """Families of any structure with their rows shuffled, and maybe limits that they share."""
    rng, products, pairs, recipes = np.random.default_rng(seed), [], [], []
    for family in range(families):
        structure = rng.choice(STRUCTURES, p=[0.2, 0.1, 0.2, 0.3, 0.15, 0.05])
        problem = random_case(structure, rng.integers(2**31), most_products=4)[0]
        new = {name: f"{name} of {family}" for name in problem.products["product"]}
        products.append(problem.products.replace(new))
        pairs.append(problem.substitutions.replace(new))
        if problem.recipes is not None:
            recipes.append(problem.recipes.replace(new).rename(columns=new))
    table = pd.concat(products).sample(frac=1, random_state=seed)
    names, rows = table["product"].tolist(), None
    if limits:
        count = rng.integers(1, 3)
        use = rng.integers(-(rng.random() < 0.2), 4, (count, len(names)))
        level = use @ (table["on_hand"] + rng.integers(0, 16, len(names)) * table["cost"].notna())
        least = np.where(rng.random(count) < 0.3, level - 20, np.nan)
        rows = pd.DataFrame(use, columns=names).assign(limit=range(count), min=least, max=level)
    problem = Problem(table, pd.concat(pairs), rows, pd.concat(recipes) if recipes else None)
    sold = table.dropna(subset="price")["product"]
    demand = pd.DataFrame(
        rng.uniform(0, 20, (size, len(sold))).round(rng.choice([0, 3])), columns=sold
    )
    return problem, demand, rng.integers(1, 4, size) if rng.random() < 0.5 else None


def assert_agrees_with_the_lp(problem, demand, weights=None, whole_units=False):
    """The plan is optimal and allowed, and its reports add up; or the LP finds no plan either."""
    try:
        _, best = ScenarioLP(problem, demand, weights, whole_units=whole_units).solve()
    except RuntimeError:
        with pytest.raises(InputError, match="cannot be met"):
            solve(problem, demand, weights, whole_units=whole_units)
        return
    plan = solve(problem, demand, weights, whole_units=whole_units)
    assert plan.status == "optimal"
    assert plan.expected_profit - 1e-5 <= best <= plan.upper_bound + 1e-5
    assert plan.gap <= 1e-6 * abs(plan.expected_profit) + 1e-8
    totals = [plan.parts.sum(), np.average(plan.profits, weights=weights)]
    assert totals == pytest.approx([plan.expected_profit] * 2, abs=1e-7)
    columns = ["order_multiple", "min_order", "min_fill_rate"]
    terms = problem.products.set_index("product").reindex(columns=columns)
    packs = plan.order / terms["order_multiple"]
    assert not ((packs - packs.round()).abs() > 1e-9).any()
    assert not ((plan.order > 0) & (plan.order < terms["min_order"] - 1e-9)).any()
    assert not (plan.fill_rate.reindex(terms.index) < terms["min_fill_rate"] - 1e-8).any()
    if problem.limits is not None:
        used = problem.limits[terms.index] @ plan.stock
        assert not (
            (used > problem.limits["max"] + 1e-7) | (used < problem.limits["min"] - 1e-7)
        ).any()
