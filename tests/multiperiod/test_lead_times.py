import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

from substock import Estimate, Forecast, InputError, Problem, evaluate, solve
from substock.multiperiod import one_period_equivalent
from substock.multiperiod.lead_time_paths import Paths, System
from substock.multiperiod.lead_time_search import best_levels
from substock.multiperiod.lead_times import evaluate_base_stock, solve_base_stock
from substock.multiperiod.source import Source

UNITS = np.arange(40)
POISSON = stats.poisson(5).pmf(UNITS)
GRADES = {
    "product": ["a", "b"],
    "cost": [5.3, 4.0],
    "price": [11.0, 8.0],
    "holding": [0.7, 0.5],
    "shortage": [3.0, 2.0],
}
KITS = Problem(
    {
        "product": ["kit", "frame", "motor"],
        "cost": [7.5, 2.0, 3.1],
        "price": [12.0, None, 6.0],
        "holding": [0.9, 0.2, 0.35],
        "shortage": [4.0, 0.0, 1.0],
    },
    recipes={"wanted": ["kit"], "cost": [0.4], "frame": [2], "motor": [1]},
)
SHIRTS = {"product": ["a", "b", "plain"], "cost": 4, "price": [9, 7, None], "holding": 0.4}
PROBLEMS = {
    "downward": Problem.downward(GRADES, 0.3),
    "both ways": Problem.transshipment(GRADES, 1.6),
    "common": Problem.common(SHIRTS | {"shortage": [2, 1, 0]}, "plain", 0.5),
    "recipe": KITS,
}


def item(shortage, **columns):
    row = {"product": ["a"], "cost": 0, "price": 0, "holding": 1, "shortage": shortage}
    return Problem(row | columns)


def history(problem, size=50):
    sold = problem.products.dropna(subset="price")["product"]
    return pd.DataFrame(np.random.default_rng(1).gamma(3, 1, (size, len(sold))), columns=list(sold))


def agrees(estimate, value):
    return abs(estimate.mean - value) <= 4 * estimate.standard_error + 1e-12


def lost_sales_cost(level, lead_time, shortage):
    """Exactly, from the Markov chain of the last L periods' sales, which are what is on order."""
    states = [s for s in itertools.product(range(16), repeat=lead_time) if sum(s) <= level]
    sales = np.array(states)
    stock, code = level - sales.sum(axis=1), 16 ** np.arange(lead_time)[::-1]
    sold = np.minimum(np.minimum(stock[:, None], UNITS[:16]), 15)
    following = np.searchsorted(sales @ code, (sales[:, 1:] @ code[:-1])[:, None] + sold)
    chances = np.tile(np.append(POISSON[:15], POISSON[15:].sum()), len(sales))
    step = sparse.csr_array((chances, (following.ravel(), np.repeat(range(len(sales)), 16))))
    share = np.full(len(sales), 1 / len(sales))
    for _ in range(150):
        share = step @ share
    surplus = np.arange(level + 1)[:, None] - UNITS
    return share @ (np.maximum(surplus, -shortage * surplus) @ POISSON)[stock]


@pytest.mark.parametrize(
    ("shortage", "lead_time", "printed"),
    [(4, L + 1, cost) for L, cost in enumerate([4.16, 4.64, 4.98, 5.20])]
    + [(9, L + 1, cost) for L, cost in enumerate([5.55, 6.32, 6.86, 7.27])],
)
def test_best_base_stock_costs_of_zipkin_2008(shortage, lead_time, printed):
    options = {"lead_time": lead_time, "seed": 1, "whole_units": True, "periods": 256_000}
    plan = solve_base_stock(item(shortage), {"a": UNITS}, POISSON, **options)
    exact = lost_sales_cost(int(plan.stock["a"]), lead_time, shortage)
    assert exact == pytest.approx(printed, abs=0.01)
    assert agrees(plan.expected_profit, -exact)


@pytest.mark.parametrize("lead_time", [stats.randint(3, 4), stats.binom(4, 0.5), stats.poisson(1)])
def test_backlog_equals_a_newsvendor_on_the_orders_outstanding(lead_time):
    count = np.ones(1)
    for chance in lead_time.sf(range(20)):
        count = np.convolve(count, [1 - chance, chance])
    units = np.arange(150)
    exposed = count @ stats.poisson.pmf(units, 5 * np.arange(1, count.size + 1)[:, None])
    surplus = units[:, None] - units
    costs = np.maximum(surplus, -9 * surplus) @ exposed
    options = {"lead_time": lead_time, "seed": 2, "backlog": True, "whole_units": True}
    plan = solve_base_stock(item(9, cost=2, price=3), {"a": UNITS}, POISSON, **options)
    level = int(plan.stock["a"])
    assert costs[level] < 1.005 * costs.min()
    assert agrees(plan.expected_profit, 5 - costs[level])
    assert agrees(plan.unserved["a"], np.maximum(units - level, 0) @ exposed)
    assert agrees(plan.leftover["a"], np.maximum(level - units, 0) @ exposed)
    before = count @ stats.poisson.pmf(units, 5 * np.arange(count.size)[:, None])
    at_once = before @ np.minimum(np.maximum(level - units, 0)[:, None], UNITS) @ POISSON
    assert agrees(plan.fill_rate["a"], at_once / 5)


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_zero_lead_time_is_the_one_period_problem(name, backlog):
    problem = PROBLEMS[name]
    demand, one_period = history(problem), one_period_equivalent(problem, backlog=backlog)
    plan = solve_base_stock(problem, demand, lead_time=0, seed=3, backlog=backlog, periods=16_000)
    same, best = evaluate(one_period, demand, plan.stock), solve(one_period, demand)
    revenue = backlog * problem.products["price"].dropna().to_numpy() @ demand.mean()
    assert agrees(plan.expected_profit, same.expected_profit + revenue)
    assert best.expected_profit - same.expected_profit < 0.01
    for sold, fill_rate in same.fill_rate.items():
        assert agrees(plan.fill_rate[sold], fill_rate)
    if name == "downward":
        assert agrees(plan.substituted["b"], same.flows.loc["a", "b"])


def cash_by_hand(problem, levels, demand, lead_times, backlog):
    """A list of open orders, an LP each period, and money counted when it changes hands."""
    products = problem.products
    cost, holding = products["cost"].fillna(0).to_numpy(), products["holding"].to_numpy()
    price, shortage = products.dropna(subset="price")[["price", "shortage"]].to_numpy().T
    uses, serves, fee = problem._model.uses, problem._model.serves, problem._model.fee
    outlay = np.where(products["cost"].isna() @ uses > 0, 1e6, cost @ uses + fee)
    usual = [min(np.flatnonzero(serves == j), key=outlay.__getitem__) for j in range(price.size)]
    worth = shortage + (outlay[usual] if backlog else price)
    gains = worth[serves] - fee - (cost - holding) @ uses
    rows = np.vstack([uses, serves == np.arange(price.size)[:, None]])
    stock, waiting, orders, cash = levels.copy(), np.zeros(price.size), [], 0.0
    for t, (wanted, delays) in enumerate(zip(demand, lead_times, strict=True)):
        for i, level in enumerate(levels):
            coming = sum(units for product, units, _ in orders if product == i)
            units = max(level - stock[i] - coming + uses[i, usual] @ waiting, 0)
            orders.append((i, units, t + delays[i]))
            cash -= cost[i] * units
        for product, units, due in orders:
            stock[product] += units * (due == t)
        orders = [order for order in orders if order[2] > t]
        for j in np.argsort(-shortage):
            need = uses[:, usual[j]]
            units = min(waiting[j], *(stock[need > 0] / need[need > 0]))
            stock, waiting[j] = stock - units * need, waiting[j] - units
            cash += units * (price[j] - fee[usual[j]])
        waiting += wanted
        served = optimize.linprog(-gains, rows, np.append(stock, waiting).clip(0)).x
        stock, waiting = stock - uses @ served, waiting - np.bincount(serves, served)
        cash += (price[serves] - fee) @ served - holding @ stock - shortage @ waiting
        waiting *= backlog
    return cash + cost @ (stock - levels) + sum(cost[i] * units for i, units, _ in orders)


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_path_equals_plain_bookkeeping(name, backlog):
    problem = PROBLEMS[name]
    levels = {"common": [0.0, 0, 16], "recipe": [3.0, 13, 13]}.get(name, [10.0, 6])
    system = System(problem, stats.randint(0, 4), backlog)
    demand, delays, _ = paths = system.draw(
        Source(problem, history(problem), None), 1, 1, np.random.SeedSequence(4)
    )
    paths = paths._replace(demand=demand[:, :40].copy(), lead_time=delays[:, :40].copy(), warm_up=0)
    means = system.simulate(system.base_stock(np.array(levels)), paths)
    by_hand = cash_by_hand(problem, np.array(levels), demand[0, :40], delays[0, :40], backlog)
    assert means.unserved.any()
    assert 40 * system.profits(means)[0] == pytest.approx(by_hand)


def test_the_ranking_replaces_the_linear_program_only_where_it_earns_as_much():
    rng, kinds = np.random.default_rng(2), []
    for _ in range(40):
        names = list("abcd")[: rng.integers(2, 5)]
        pairs = np.array(list(itertools.permutations(names, 2)))
        pairs = pairs[rng.permutation(len(pairs))[: rng.integers(2, 8)]]
        fees = rng.integers(0, 4, len(pairs))  # whole numbers make ties
        products = {"product": names, "cost": 2, "price": rng.integers(3, 9, len(names))}
        table = {"wanted": pairs[:, 0], "given": pairs[:, 1], "cost": fees}
        problem = Problem(products | {"holding": 1}, table)
        demand, levels = history(problem, 32), rng.uniform(0, 7, len(names))
        system = System(problem, 0, False)
        paths = Paths(demand.to_numpy()[None].copy(), np.zeros((1, *demand.shape), np.int64), 0)
        simulated = system.profits(system.simulate(system.base_stock(levels), paths))
        best = evaluate(one_period_equivalent(problem), demand, levels)
        assert simulated == pytest.approx(best.expected_profit)
        kinds.append(system.by_lp)
    assert 8 < sum(kinds) < 32


@pytest.mark.parametrize(
    "limit",
    [
        None,
        {"max": 14, "a": 1, "b": 1},
        {"max": 31, "a": 3, "b": 2},
        {"min": 31, "max": 31, "a": 3, "b": 2},
        {"min": 16, "b": 1},
    ],
)
def test_search_matches_a_grid_within_limits(limit):
    problem = Problem.downward(GRADES, 0.3, limit and {"limit": ["shelf"]} | limit)
    system = System(problem, {"a": 1, "b": 3}, False)
    paths = system.draw(Source(problem, history(problem), None), 1, 500, np.random.SeedSequence(5))

    def profit(levels):
        use = np.dot([(limit or {}).get(name, 0) for name in "ab"], levels)
        if limit and not limit.get("min", 0) - 1e-7 <= use <= limit.get("max", np.inf) + 1e-7:
            return -np.inf
        return system.profits(system.simulate(system.base_stock(levels), paths))[0]

    on_grid = max(profit(np.array(levels)) for levels in np.ndindex(17, 20))
    assert profit(best_levels(system, paths, True)[0]) == pytest.approx(on_grid)
    assert profit(best_levels(system, paths, False)[0]) >= on_grid - 1e-3


def test_search_follows_the_ridge_of_a_recipe_in_any_unit():
    parts = {"product": ["kit", "x", "y"], "cost": [None, 1, 2], "price": [9, None, None]}
    kit = Problem(parts | {"holding": 0.5}, recipes={"wanted": ["kit"], "x": 2, "y": 1})
    whole = Problem({"product": ["kit"], "cost": 4, "price": 9, "holding": 1.5})
    demand, options = history(whole), {"lead_time": 2, "seed": 8, "periods": 8000}
    plan = solve_base_stock(whole, demand, **options)
    assembled = solve_base_stock(kit, 1e6 * demand, whole_units=True, **options)
    assert assembled.stock.to_numpy() / 1e6 == pytest.approx(
        plan.stock["kit"] * np.array([0, 2, 1]), rel=0.02
    )
    assert assembled.profits / 1e6 == pytest.approx(plan.profits, rel=0.005)


def test_paths_are_correlated_across_products_and_not_over_time():
    forecast = Forecast({"b": stats.norm(50, 5), "a": stats.norm(20, 2)}, -0.6)
    system = System(PROBLEMS["downward"], {"b": stats.poisson(2), "a": 1}, False)
    paths = system.draw(
        Source(system.problem, forecast, None), 1, 10_000, np.random.SeedSequence(6)
    )
    (a, b), delays = paths.demand[0].T, paths.lead_time[0]
    assert [a.mean(), b.mean(), *delays.mean(axis=0)] == pytest.approx([20, 50, 1, 2], rel=0.03)
    correlations = np.corrcoef([a[1:], b[1:], a[:-1], delays[1:, 1]])[0, 1:]
    assert correlations == pytest.approx([-0.6, 0, 0], abs=0.04)


def test_one_seed_pairs_the_runs_whatever_the_lead_time():
    problem, options = item(0, price=1, holding=0), {"seed": 7, "periods": 640}
    near, far = (
        evaluate_base_stock(problem, {"a": [1, 5, 9]}, [99], lead_time=L, **options) for L in (0, 3)
    )
    assert near.profits == pytest.approx(far.profits)
    assert near.profits.std() > 0
    plan = solve_base_stock(item(4), {"a": [1, 5, 9]}, lead_time=2, **options)
    again = evaluate_base_stock(item(4), {"a": [1, 5, 9]}, plan.stock, lead_time=2, **options)
    assert plan.expected_profit == Estimate.of(again.profits)
    assert f"{plan.expected_profit:.3f}" in repr(plan)


def test_a_tie_goes_to_the_products_own_stock():
    twins = Problem.transshipment({"product": ["a", "b"], "cost": 1, "price": 3, "holding": 0.1})
    plan = evaluate_base_stock(
        twins, {"a": [1], "b": [2]}, [9, 9], lead_time=1, seed=1, periods=320
    )
    assert [each.mean for each in plan.substituted] == [0, 0]


def test_no_demand_needs_no_stock():
    plan = solve_base_stock(item(4), {"a": [0]}, lead_time=2, seed=1, periods=320)
    assert (plan.stock["a"], plan.expected_profit.mean, plan.fill_rate["a"].mean) == (0, 0, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lead_time": -1}, "whole number of periods"),
        ({"lead_time": 1.5}, "1.5 is not"),
        ({"lead_time": None}, "whole number of periods"),
        ({"lead_time": [1, 2]}, "this list is not"),
        ({"lead_time": stats.expon()}, "discrete distribution"),
        ({"lead_time": stats.poisson}, "discrete distribution"),
        ({"lead_time": stats.randint(-1, 3)}, "discrete distribution"),
        ({"lead_time": {"a": 1}}, "'b' is missing"),
        ({"lead_time": {"a": 1, "b": 1, "c": 1}}, "unknown product 'c'"),
        ({"seed": None}, "seed"),
        ({"periods": 10}, "periods"),
        ({"demand": Forecast({"a": stats.expon()})}, "'b' is missing"),
        ({"demand": Forecast({"a": stats.expon()}), "weights": [1]}, "not to a forecast"),
    ],
)
def test_bad_input(change, message):
    given = {"problem": PROBLEMS["downward"], "demand": {"a": [1], "b": [1]}, "lead_time": 1}
    with pytest.raises(InputError, match=message):
        solve_base_stock(**given | {"seed": 1} | change)
