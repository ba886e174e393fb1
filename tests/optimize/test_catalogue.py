import tracemalloc

import numpy as np
import pandas as pd
import pytest
from random_problems import assert_agrees_with_the_lp, random_catalogue, with_columns

from substock import Problem, evaluate, solve
from substock.optimize import coupling, family
from substock.scenario_lp import ScenarioLP

ROOMS = {"product": ["suite", "double"], "cost": [60, 50], "price": [200, 120]}
NIGHTS = pd.DataFrame({"suite": [2, 6, 3, 5], "double": [30, 24, 29, 26]})


@pytest.mark.parametrize("seed", range(6))
def test_families_match_the_lp_with_or_without_shared_limits(seed):
    assert_agrees_with_the_lp(*random_catalogue(seed, limits=seed > 1))


def pairs(count, **columns):
    rng, names = np.random.default_rng(count), np.array([f"p{i}" for i in range(2 * count)])
    products = {"product": names, "cost": rng.uniform(3, 5, 2 * count), "price": 9.0} | columns
    budget = pd.DataFrame([products["cost"]], columns=names).assign(limit="cash", max=140.0 * count)
    problem = Problem(products, {"wanted": names[1::2], "given": names[::2], "cost": 0.5}, budget)
    return problem, pd.DataFrame(rng.gamma(9, 2.5, (5, 2 * count)), columns=names)


def test_targets_under_a_shared_budget_match_the_lp():
    assert_agrees_with_the_lp(*pairs(13, min_fill_rate=[0.8, None] + [None, 0.7] * 2 + [None] * 20))


@pytest.mark.filterwarnings("ignore:The search stopped early")
def test_terms_under_a_priced_budget_enclose_the_integer_program(monkeypatch):
    monkeypatch.setattr(coupling, "_JOINT_NOT_CONCAVE", 0)
    problem, demand = pairs(6, order_multiple=4)
    plan, (_, best) = solve(problem, demand), ScenarioLP(problem, demand).solve()
    assert 0.99 * best <= plan.expected_profit <= best + 1e-6 <= plan.upper_bound + 2e-6
    assert (plan.order % 4 == 0).all() and -plan.parts["purchase"] <= 140 * 6


def test_a_catalogue_needs_no_table_of_all_pairs():
    problem, demand = pairs(2000)
    repr(solve(*pairs(20)))  # compiles
    tracemalloc.start()
    plan = solve(problem, demand)
    assert "p0" in repr(plan) and len(plan.allocation) <= 6000 and plan.gain > 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.status == "optimal" and peak < 4000**2 * 8 / 4


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_sample_of_the_families_only_starts_the_search_for_prices(seed, monkeypatch):
    monkeypatch.setattr(coupling, "_SAMPLE", 2)
    monkeypatch.setattr(coupling, "_JOINT", 0)
    assert_agrees_with_the_lp(*random_catalogue(seed, limits=True))


@pytest.mark.parametrize("budget", [False, True])
@pytest.mark.parametrize(
    ("structure", "size"), [("downward", 5), ("transshipment", 2), ("backup", 2), ("backup", 12)]
)
def test_few_scenarios_need_no_level_method_even_where_costs_nearly_tie(
    structure, size, budget, monkeypatch
):
    monkeypatch.setattr(family, "maximize", None)
    rng, names = np.random.default_rng(1), [f"p{i}" for i in range(60)]
    cost = 6 + rng.uniform(0, 0.01, 60) + 0.5 * (np.arange(60) % 3 == 2)
    products = {"product": names, "cost": cost, "price": np.linspace(12.1, 12, 60)}
    products |= {"salvage": np.linspace(1.02, 1, 60), "on_hand": rng.integers(0, 30, 60)}
    limits = [{"limit": "budget", "max": 25_000, **dict(zip(names, cost, strict=True))}] * budget
    generic = ["p0"] * (structure == "backup")
    problem = getattr(Problem, structure)(products, *generic, 0.05, pd.DataFrame(limits))
    demand = pd.DataFrame(rng.poisson(100, (size, 60)), columns=names)
    plan = solve(problem, demand)
    assert plan.status == "optimal"
    assert plan.expected_profit == pytest.approx(ScenarioLP(problem, demand).solve()[1], rel=1e-8)
    assert not plan.order.between(0, 1e-3, "neither").any()


@pytest.mark.parametrize("method", ["simplex", "interior point"])
@pytest.mark.parametrize("seed", range(6))
def test_the_extensive_form_proves_its_answer(seed, method, monkeypatch):
    monkeypatch.setattr(family, "_lp_method", lambda *_: method)
    monkeypatch.setattr(family, "maximize", None)
    assert_agrees_with_the_lp(*random_catalogue(seed, limits=seed % 2, families=2))


@pytest.mark.parametrize("shortage", [1e6, 1e13, 1e25, [1e20, 1e9]])
@pytest.mark.parametrize("extra", [0, 0.37])
def test_a_huge_shortage_cost_means_never_run_out(shortage, extra):
    plan = solve(Problem.downward(ROOMS | {"shortage": shortage}), NIGHTS + extra)
    # Six suites for the fullest night, and 32 rooms in all; each extra guest gets a room too.
    profit = 200 * 4 + 120 * 27.25 - 60 * 6 - 50 * 26 + extra * (320 - 110)
    assert (plan.status, plan.expected_profit) == ("optimal", pytest.approx(profit, rel=1e-6))
    assert [plan.parts.sum(), plan.profits.mean()] == pytest.approx([profit] * 2, rel=1e-6)
    assert evaluate(plan.problem, NIGHTS, [6, 26]).expected_profit == pytest.approx(2410)


@pytest.mark.parametrize("linked", [False, True])
def test_a_small_product_is_right_beside_a_huge_one(linked):
    products = {"product": ["suite", "water"], "cost": [60, 1], "price": [200, 3]}
    pair = {"wanted": ["water"], "given": ["suite"]} if linked else None
    plan = solve(Problem(products, pair), NIGHTS[["suite"]].assign(water=NIGHTS["double"] * 4e7))
    assert plan.stock["suite"] == pytest.approx(5, abs=0.01)


def test_families_whose_profits_nearly_cancel_still_meet_the_tolerance():
    problem, demand = pairs(8)
    free = Problem(problem.products, problem.substitutions)
    loss = {"product": "debt", "price": 0.0, "shortage": solve(free, demand).expected_profit - 0.1}
    products = pd.concat([free.products, pd.DataFrame([loss])])
    plan = solve(Problem(products, free.substitutions), demand.assign(debt=1.0))
    assert plan.status == "optimal" and plan.gap <= 1e-6 * plan.expected_profit


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_plan_is_never_worse_than_ordering_alone(seed):
    problem, demand, weights = random_catalogue(seed, limits=seed % 2, families=3)
    assert solve(with_columns(problem, seed, seed > 1), demand, weights, tolerance=0.5).gain >= 0


@pytest.mark.parametrize("size", [1, 7, 3000])
def test_a_product_on_its_own_is_a_quantile(size):
    rng = np.random.default_rng(size)
    demand = np.hstack([rng.pareto(0.3, (size, 20)), rng.poisson(2, (size, 20))])
    weights, cost = rng.integers(0, 3, size) + np.eye(1, size)[0], rng.uniform(0, 1, 40)
    plan = solve(Problem({"product": range(40), "cost": cost, "price": 1}), demand, weights)
    quantiles = np.quantile(demand, 1 - cost, axis=0, weights=weights, method="inverted_cdf")
    assert (plan.stock.tolist(), plan.method) == (quantiles.diagonal().tolist(), "newsvendor")
