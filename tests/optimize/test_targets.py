import numpy as np
import pandas as pd
import pytest
from random_problems import STRUCTURES, assert_agrees_with_the_lp, random_case, with_columns

from substock import InputError, Problem, evaluate, solve
from substock.scenario_lp import ScenarioLP

ROOMS = {"product": ["suite", "double"], "cost": [150, 100], "price": [200, 120]}
NIGHTS = pd.DataFrame({"suite": [2, 6, 3, 5], "double": [30, 24, 29, 36]})


@pytest.mark.parametrize("seed", range(30))
def test_targets_match_the_lp_with_their_rows(seed):
    case = random_case(STRUCTURES[seed % 6], seed, limits=seed % 12 > 5, most_scenarios=10)
    assert_agrees_with_the_lp(with_columns(case[0], seed, seed > 23, targets=True), *case[1:])


def test_each_target_has_its_cost_and_its_implied_shortage_cost():
    def best(**columns):
        return ScenarioLP(Problem.downward(ROOMS | columns), NIGHTS).solve()[1]

    plan = solve(Problem.downward(ROOMS | {"min_fill_rate": [0.9, 0.97]}), NIGHTS, tolerance=1e-9)
    freer = [best(min_fill_rate=[None, 0.97]), best(min_fill_rate=[0.9, None])]
    table = plan.targets
    assert table["cost"].tolist() == pytest.approx(
        np.subtract(freer, plan.expected_profit), abs=0.01
    )
    assert plan.target_cost == pytest.approx(best() - plan.expected_profit, abs=0.01)
    # Charged those shortage costs instead, no stock does better than the plan's own allocation.
    shortage = table["implied_shortage"].to_numpy()
    charged = plan.expected_profit - shortage @ plan.unserved
    assert best(shortage=shortage) == pytest.approx(charged, abs=1e-4)
    served = plan.allocation.groupby("wanted")["units"].sum() / NIGHTS.mean()
    assert served[table.index].tolist() == pytest.approx(table["fill_rate"].tolist())


def test_the_seller_favours_the_customers_with_a_promise():
    problem = Problem.downward(ROOMS | {"min_fill_rate": [None, 0.5]})
    plan = evaluate(problem, {"suite": [10], "double": [10]}, [10, 0])
    assert plan.fill_rate.tolist() == pytest.approx([0.5, 0.5])
    short = evaluate(problem, {"suite": [10], "double": [10]}, [4, 0])
    assert short.fill_rate.tolist() == pytest.approx([0, 0.4])
    assert "breaks the min_fill_rate of 'double'" in repr(short)


def test_a_target_that_a_limit_rules_out_names_both():
    limits = {"limit": ["floors", "roomy"], "max": [20, 999], "suite": 1, "double": 1}
    problem = Problem.downward(ROOMS | {"min_fill_rate": [None, 0.9]}, limits=limits)
    with pytest.raises(
        InputError, match=r"'double' \(0.9\) cannot be met within the limit 'floors'$"
    ):
        solve(problem, NIGHTS)


def test_targets_hold_when_customers_decide():
    switch = {"wanted": ["double"], "given": ["suite"], "share": [0.5]}
    plan = solve(Problem(ROOMS | {"min_fill_rate": [0.9, 0.95]}, switch), NIGHTS)
    assert plan.status == "local"
    assert (plan.fill_rate >= np.array([0.9, 0.95]) - 1e-8).all()
    assert plan.expected_profit >= plan.alone.expected_profit


@pytest.mark.parametrize("seed", [174, 179])
def test_an_order_that_meets_a_limit_only_up_to_rounding_is_scored(seed):
    case = random_case(STRUCTURES[seed % 6], seed, True, most_products=7, most_scenarios=8)
    assert_agrees_with_the_lp(with_columns(case[0], seed, terms=True, targets=True), *case[1:])


def test_a_product_that_is_not_worth_stocking_is_not_ordered_at_all():
    products = {"product": list("abcd"), "cost": [8, 8.5, 6, 6.5], "price": [16, 14, 12, 10]}
    demand = pd.DataFrame(np.random.default_rng(0).poisson(20, (120, 4)), columns=list("abcd"))
    plan = solve(Problem.downward(products | {"min_fill_rate": 0.99}, cost=0.3), demand)
    assert (plan.status, plan.order["b"], plan.order["d"]) == ("optimal", 0, 0)
