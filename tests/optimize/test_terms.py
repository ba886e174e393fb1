import numpy as np
import pandas as pd
import pytest
from exhaustive_shares import random_shop
from random_problems import STRUCTURES, assert_agrees_with_the_lp, random_case, with_columns

from substock import InputError, Problem, evaluate, solve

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
    rng, names = np.random.default_rng(3), [f"p{i}" for i in range(25)]
    cost = rng.uniform(5, 5.5, 25)
    limits = pd.DataFrame([cost], columns=names).assign(limit="budget", max=312.3)
    problem = Problem(
        {"product": names, "cost": cost, "price": rng.uniform(12, 16, 25)}, None, limits
    )
    demand = pd.DataFrame(rng.poisson(5, (12, 25)), columns=names)
    assert_agrees_with_the_lp(problem, demand, whole_units=True)
