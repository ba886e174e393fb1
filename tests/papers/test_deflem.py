import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from substock import Forecast, InputError, Problem, evaluate, solve
from substock.multiperiod import one_period_equivalent
from substock.papers.deflem import (
    adjust_in_turn,
    bounded_search,
    greedy_profits,
    shadow_prices,
    simulate_greedy,
)
from substock.scenario_lp import ScenarioLP

SHIRTS = {
    "product": ["red", "blue", "undyed"],
    "cost": [10, 9, 11],
    "price": [24, 20, None],
    "salvage": [4, 3, 5],
    "holding": 0.5,
    "shortage": [2, 1, 0],
}
PAIR = {"product": ["a", "b"], "cost": 4, "price": 9}
ONE_DAY = {"a": [1], "b": [2]}
BUDGET = {"limit": ["budget"], "max": 5, "a": 1}


def shirts(**changes):
    return Problem.backup(SHIRTS | changes, "undyed", cost=2)


def season(size):
    marginals = {"red": stats.gamma(9, scale=10), "blue": stats.gamma(4, scale=15)}
    return Forecast(marginals).sample(size, seed=1)


@pytest.mark.parametrize(
    ("demand", "prices"),
    [
        ((5, 5), (0, 0, 0)),
        ((5, 25), (0, 6, 6)),
        ((15, 18), (6, 6, 6)),
        ((25, 15), (12, 6, 12)),
        ((25, 5), (12, 0, 12)),
    ],
)
def test_shadow_prices_in_van_mieghems_five_regions(demand, prices):
    lines = {"product": ["car", "van", "both"], "cost": [4, 4, 5], "price": [12, 6, None]}
    plan = evaluate(Problem.backup(lines, "both"), np.array([demand]), [10, 10, 10])
    assert shadow_prices(plan).tolist() == pytest.approx(prices, abs=1e-6)
    assert shadow_prices(plan, -0.5).tolist() == pytest.approx(prices, abs=1e-6)


def test_shadow_prices_credit_the_penalty_and_holding_saved_and_keep_weights():
    paper = {"product": ["paper"], "cost": 1, "price": 4, "holding": 0.5, "shortage": 2}
    plan = evaluate(Problem(paper), {"paper": [10, 30]}, [20], weights=[3, 1])
    assert shadow_prices(plan).item() == pytest.approx(6.5 / 4)


def test_there_is_no_last_unit_of_an_empty_stock():
    prices = shadow_prices(evaluate(Problem(PAIR), ONE_DAY, [0, 1]), -0.1)
    assert prices.tolist() == pytest.approx([np.nan, 9], nan_ok=True)


@pytest.mark.parametrize("seed", range(5))
def test_greedy_matches_the_lp_in_the_right_order(seed):
    stock = np.random.default_rng(seed).uniform(20, 100, 3)
    problem, demand = shirts(on_hand=[5, 0, 3]), season(32)
    expected = ScenarioLP(problem, demand, stock=stock).solve()[1]
    assert greedy_profits(problem, demand, stock).mean() == pytest.approx(expected)


def test_greedy_follows_the_table_even_when_that_loses():
    blue_first = Problem.flexible(SHIRTS, {"undyed": ["blue", "red"]}, cost=2)
    demand, stock = {"red": [1], "blue": [1]}, [0, 0, 1]
    assert greedy_profits(blue_first, demand, stock).item() == 20 - 2 - 2 - 11
    assert greedy_profits(shirts(), demand, stock).item() == 24 - 2 - 1 - 11


@pytest.mark.parametrize(
    ("backlog", "cash"),
    [(False, [-14 + 50 - 6, -20 + 20 - 6, 12]), (True, [-14 + 50 - 6, -24 + 10 + 20 - 6, 12])],
)
def test_simulation_books_each_payment_in_its_period(backlog, cash):
    milk = {"product": ["milk"], "cost": 2, "price": 5, "holding": 1, "shortage": 3, "on_hand": 3}
    runs = simulate_greedy(
        Problem(milk), {"milk": [12, 4, 10, 10]}, [10], periods=2, discount=0.5, backlog=backlog
    )
    assert runs.tolist() == pytest.approx([np.dot(cash, [1, 0.5, 0.25]), 36 + 0.5 * 30])


@pytest.mark.parametrize("backlog", [False, True])
def test_simulation_over_every_path_equals_the_one_period_equivalent(backlog):
    problem, stock = shirts(shortage=[6, 5, 0]), [70, 50, 20]
    outcomes = np.array([[60.0, 90.0], [120.0, 30.0], [85.0, 75.0]])
    paths = np.concatenate(list(itertools.product(outcomes, repeat=3)))
    runs = simulate_greedy(problem, paths, stock, periods=3, discount=0.9, backlog=backlog)
    period = one_period_equivalent(problem, discount=0.9, backlog=backlog)
    certain_revenue = backlog * 0.9 * outcomes.mean(axis=0) @ [24, 20]
    each = evaluate(period, outcomes, stock).expected_profit + certain_revenue
    assert runs.mean() == pytest.approx(each * (1 + 0.9 + 0.81))


@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_keep_the_best_stock_concave_or_not(seed):
    rng = np.random.default_rng(seed)
    cost, price, salvage = rng.integers(3, 8, 2), rng.integers(8, 30, 2), rng.integers(0, 3, 2)
    on_hand, fee = rng.integers(0, 3, 2), rng.integers(0, 6)
    demand = rng.integers(0, 9, (12, 2))
    products = PAIR | {"cost": cost, "price": price, "salvage": salvage, "on_hand": on_hand}

    def profit(stock):
        own = np.minimum(demand, stock)
        borrowed = np.minimum(demand - own, (stock - own)[:, ::-1])
        left = stock - own - borrowed[:, ::-1]
        takings = own @ price + borrowed @ (price - fee) + left @ salvage
        return takings.mean() - cost @ (stock - on_hand)

    best = max(profit(on_hand + order) for order in itertools.product(range(18), repeat=2))
    found = bounded_search(Problem.transshipment(products, fee), demand)
    assert found.expected_profit == pytest.approx(best)
    assert profit(found.stock.to_numpy()) == pytest.approx(best)


@pytest.mark.parametrize(
    "changes", [{}, {"on_hand": [150, 0, 0]}, {"cost": [10, 9, 30]}, {"cost": [10, None, 11]}]
)
def test_the_iteration_climbs_from_the_newsvendor_to_the_optimum(changes):
    problem, demand = shirts(**changes), season(2048)
    plans, best = adjust_in_turn(problem, demand), solve(problem, demand, tolerance=1e-9)
    assert plans[0].stock.equals(best.alone.stock)
    assert (np.diff([plan.expected_profit for plan in plans]) > -1e-4).all()
    assert plans[-1].expected_profit == pytest.approx(best.upper_bound, rel=1e-5)


def test_the_iteration_finds_a_small_product_beside_a_huge_one():
    problem = Problem(PAIR | {"cost": [4, 2]})
    plans = adjust_in_turn(problem, {"a": [1e9, 2e9, 3e9], "b": [2, 4, 6]})
    assert plans[-1].stock.tolist() == pytest.approx([2e9, 6], rel=1e-7)


@pytest.mark.parametrize("as_label", [pd.Timestamp, str, lambda day: pd.Period(day, "D")])
def test_simulation_follows_dates_that_come_newest_first(as_label):
    milk = Problem({"product": ["milk"], "cost": 2, "price": 5})
    sales = pd.DataFrame({"milk": [10, 0]}, [as_label("2024-03-02"), as_label("2024-03-01")])
    run = simulate_greedy(milk, sales, [10], periods=2, discount=0.5)
    assert run.tolist() == [-20 + 0.5 * 50]


def test_labels_decide_and_positions_do_not():
    demand, stock = pd.DataFrame({"b": [6], "a": [14]}), pd.Series({"b": 10, "a": 8})
    assert greedy_profits(Problem(PAIR), demand, stock).item() == 9 * (8 + 6) - 4 * 18


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: shadow_prices(evaluate(Problem(PAIR), ONE_DAY, [1, 1]), 0), "step"),
        (
            lambda: greedy_profits(
                Problem(PAIR, {"wanted": ["a"], "given": "b", "share": 0.5}), ONE_DAY, [1, 1]
            ),
            "without shares or recipes",
        ),
        (
            lambda: adjust_in_turn(Problem(PAIR, recipes={"wanted": ["a"], "b": 2}), ONE_DAY),
            "without shares or recipes",
        ),
        (lambda: simulate_greedy(Problem(PAIR), ONE_DAY, [1, 1], periods=2), "runs of 2"),
        (lambda: simulate_greedy(Problem(PAIR), ONE_DAY, [1, 1], periods=0), "runs of 0"),
        (lambda: simulate_greedy(Problem(PAIR), ONE_DAY, [1, 1], periods=1, discount=2), "disc"),
        (
            lambda: simulate_greedy(Problem.common(PAIR, "a"), ONE_DAY, [1, 0], periods=1),
            "'b' cannot be reordered",
        ),
        (lambda: simulate_greedy(Problem(PAIR), ONE_DAY, [1, 1], periods=1.5), "whole number"),
        (lambda: shadow_prices(Problem(PAIR)), "must be a Plan"),
        (lambda: shadow_prices(evaluate(Problem(PAIR), ONE_DAY, [1, 1]), "1"), "a number"),
        (lambda: shadow_prices(evaluate(Problem(PAIR), ONE_DAY, [1e13, 1])), "lost in rounding"),
        (lambda: greedy_profits(PAIR, ONE_DAY, [1, 1]), "must be a Problem"),
        (lambda: greedy_profits(Problem(PAIR | {"order_cost": 3}), ONE_DAY, [1, 1]), "order_cost"),
        (lambda: adjust_in_turn(Problem(PAIR | {"order_multiple": 6}), ONE_DAY), "order_multiple"),
        (lambda: adjust_in_turn(Problem(PAIR), ONE_DAY, tolerance="fine"), "a number"),
        (lambda: bounded_search(Problem(PAIR), {"a": [1e9], "b": [1]}), "larger units"),
        (lambda: bounded_search(Problem(PAIR), dict.fromkeys("ab", stats.poisson(3))), "sample"),
        (lambda: simulate_greedy(Problem(PAIR), ONE_DAY, [1, 1], periods=1, backlog="no"), "True"),
        (lambda: bounded_search(shirts(), season(2)), "two products"),
        (lambda: bounded_search(Problem(PAIR, limits=BUDGET), ONE_DAY), "no limits"),
        (lambda: bounded_search(Problem.transshipment(PAIR, 10), ONE_DAY), "loses money"),
        (lambda: adjust_in_turn(Problem(PAIR, limits=BUDGET), ONE_DAY), "limits"),
        (lambda: adjust_in_turn(Problem(PAIR), ONE_DAY, tolerance=0), "tolerance"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
