import numpy as np
import pandas as pd
import pytest
from exhaustive_shares import random_shop
from random_problems import STRUCTURES, assert_agrees_with_the_lp, random_case, with_columns

from substock import InputError, Problem, evaluate, solve
from substock.demand import as_scenarios
from substock.optimize import interpolation
from substock.recourse import choose_kernel

PAPER = {"product": ["paper"], "cost": [1], "price": [4]}


@pytest.mark.parametrize("seed", range(24))
def test_terms_match_the_integer_program(seed):
    case = random_case(STRUCTURES[seed % 6], seed, limits=seed % 12 > 5, most_scenarios=8)
    assert_agrees_with_the_lp(with_columns(case[0], seed, terms=True), *case[1:], seed > 17)


@pytest.mark.parametrize(
    ("terms", "order", "profit"),
    [
        ({"order_multiple": 12}, 24, 48),
        ({"min_order": 50}, 50, 30),
        ({"min_order": 81}, 0, 0),
        ({"order_multiple": 12, "min_order": 37}, 48, 32),
        ({"order_cost": 49}, 30, 1),
        ({"order_cost": 51}, 0, 0),
    ],
)
def test_one_product_by_hand(terms, order, profit):
    plan = solve(Problem(PAPER | terms), {"paper": [10, 20, 30]})
    assert (plan.order["paper"], plan.expected_profit) == (order, pytest.approx(profit))
    assert plan.parts.sum() == pytest.approx(profit)
    assert plan.alone.order["paper"] == order


def test_whole_units_take_packs_of_two_and_a_half_in_pairs():
    plan = solve(Problem(PAPER | {"order_multiple": 2.5}), {"paper": [7.5]}, whole_units=True)
    assert plan.order["paper"] == 10


def test_a_minimum_order_drops_a_product_that_its_neighbour_can_replace():
    products = {"product": ["large", "small"], "cost": [5, 4], "price": [12, 10]}
    problem = Problem.downward(products | {"min_order": [None, 20]})
    plan = solve(problem, {"large": [10], "small": [10]})
    assert plan.order.tolist() == pytest.approx([20, 0])
    assert plan.alone.order.tolist() == [10, 20]


def test_evaluate_charges_the_order_cost_and_names_broken_terms():
    problem = Problem(PAPER | {"order_cost": 5, "order_multiple": 6})
    plan = evaluate(problem, {"paper": [10, 30]}, [20])
    assert (plan.expected_profit, plan.parts["ordering"], plan.profits.mean()) == (35, -5, 35)
    assert "breaks the terms of 'paper'" in repr(plan)


def test_limits_that_the_terms_rule_out_are_named():
    limits = {"limit": ["shelf"], "min": [7], "max": [11], "paper": [1]}
    with pytest.raises(InputError, match="'shelf' cannot be met under the suppliers' terms"):
        solve(Problem(PAPER | {"order_multiple": 6}, limits=limits), {"paper": [10]})


@pytest.mark.parametrize("seed", range(4))
def test_terms_and_limits_hold_when_customers_decide(seed):
    """Every allowed order is scored one by one; the search is too short to try them all."""
    problem, demand, weights = random_shop(seed, 3)
    products = problem.products.assign(order_multiple=[2, 3, 2], min_order=[6, 0, 0], order_cost=4)
    names, held = products["product"], products["on_hand"].to_numpy()
    limits = pd.DataFrame([[1, 2, 1]], columns=names).assign(
        limit="room", max=held @ [1, 2, 1] + 14
    )
    problem = Problem(products, problem.substitutions, limits)
    orders = np.array(np.meshgrid([0, 6, 8, 10, 12, 14], [0, 3, 6], range(0, 15, 2))).T.reshape(
        -1, 3
    )
    orders = np.unique(
        orders[orders @ [1, 2, 1] <= 14] * products["cost"].notna().to_numpy(), axis=0
    )
    best = max(evaluate(problem, demand, held + order, weights).expected_profit for order in orders)
    assert solve(problem, demand, weights).expected_profit == pytest.approx(best)

    loose = Problem(products.assign(order_multiple=[None, 3, 2]), problem.substitutions, limits)
    plan = solve(loose, demand, weights)
    assert plan.expected_profit >= best - 1e-4 * abs(best)
    assert plan.order @ [1, 2, 1] <= 14 + 1e-8
    assert not 0 < plan.order.iloc[0] < 6 and plan.order.iloc[1] % 3 == 0


def test_a_budget_that_nearly_counts_units_is_proven_in_few_passes():
    def case(count):
        rng, names = np.random.default_rng(3), [f"p{i}" for i in range(count)]
        cost = rng.uniform(5, 5.5, count)
        limits = pd.DataFrame([cost], columns=names).assign(limit="budget", max=12.5 * count)
        products = {"product": names, "cost": cost, "price": rng.uniform(12, 16, count)}
        demand = pd.DataFrame(rng.poisson(5, (12, count)), columns=names)
        return Problem(products, None, limits), demand

    assert solve(*case(25), whole_units=True, max_evaluations=500).status == "optimal"
    assert_agrees_with_the_lp(*case(10), whole_units=True)  # at 25, HiGHS takes 15 s


def optional_products(structure, seed, targets=False):
    """Five to eight products, all with an order cost, and some on hand or in packs."""
    cases = (random_case(structure, seed + 100 * k, seed % 2, 1.0, 8, 6) for k in range(99))
    problem, *demand = next(case for case in cases if case[0].products["cost"].count() > 4)
    problem = with_columns(problem, seed, terms=True, targets=targets)
    products = problem.products.assign(order_cost=lambda table: table["order_cost"].fillna(9))
    return Problem(products, problem.substitutions, problem.limits), *demand


@pytest.mark.parametrize("seed", range(12))
def test_an_order_cost_on_every_product_matches_the_integer_program(seed, monkeypatch):
    monkeypatch.setattr(interpolation, "_PLAIN_PASSES", 0)  # small searches end before the secants
    assert_agrees_with_the_lp(*optional_products(STRUCTURES[seed % 5], seed, targets=seed > 9))


@pytest.mark.parametrize("seed", range(6))
def test_secants_lie_above_profit_at_allowed_orders_and_below_it_between(seed, monkeypatch):
    monkeypatch.setattr(interpolation, "_PLAIN_PASSES", 0)
    rng, names = np.random.default_rng(seed), list("abcd")
    products = {
        "product": names,
        "cost": 5,
        "price": rng.uniform(9, 12, 4),
        "on_hand": [0, 1.5, 0, 0],
    }
    products |= {"order_multiple": [3, 2, 5, None], "min_order": [0, 4, 0, 6]}
    problem = Problem.transshipment(
        products, pd.DataFrame(rng.uniform(0.5, 6, (4, 4)) * (1 - np.eye(4)), names, names)
    )
    model = problem._model
    kernel = choose_kernel(
        model, as_scenarios(problem, pd.DataFrame(rng.uniform(0, 9, (30, 4)), columns=names), None)
    )
    stock = model.on_hand + rng.uniform(0, 7, 4)
    value, slope = interpolation.interpolated(kernel, model.order_multiple)(stock)
    assert value < kernel(stock)[0]
    for order in rng.uniform(0, 9, (200, 4)):
        allowed = model.on_hand + model.allowed_orders(order)[0]
        assert kernel(allowed)[0] <= value + slope @ (allowed - stock) + 1e-9


def test_order_costs_on_twelve_stores_are_proven_in_few_passes():
    rng, names = np.random.default_rng(0), [f"store{i}" for i in range(12)]
    place = rng.uniform(0, 1, (12, 2))
    fares = pd.DataFrame(0.5 + 3 * np.linalg.norm(place[:, None] - place, axis=2), names, names)
    products = {"product": names, "cost": 5, "price": 12, "order_cost": rng.uniform(40, 150, 12)}
    demand = pd.DataFrame(rng.gamma(5, 20, (100, 12)), columns=names)
    plan = solve(Problem.transshipment(products, fares), demand, max_evaluations=1000)
    assert plan.status == "optimal"
    assert 1 < (plan.order > 0).sum() < 12
