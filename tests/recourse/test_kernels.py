import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_problems import STRUCTURES, random_case

from substock import Problem, evaluate
from substock.demand import as_scenarios
from substock.recourse import Backup, Chain, bases
from substock.recourse.assembly import Assembly
from substock.recourse.network import Network
from substock.scenario_lp import ScenarioLP


def random_stocks(model, seed, count):
    rng = np.random.default_rng(seed)
    orders = rng.uniform(0, 25, (count, model.cost.size))
    orders[::2] = orders[::2].round() * (rng.random(orders[::2].shape) < 0.7)
    return model.on_hand + orders * model.buyable


@pytest.mark.parametrize("structure", STRUCTURES)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32 - 1))
def test_every_kernel_that_fits_gives_the_lp_profit_and_a_valid_cut(structure, seed):
    problem, demand, weights = random_case(structure, seed)
    model, scenarios = problem._model, as_scenarios(problem, demand, weights)
    stocks = random_stocks(model, seed, 4)
    exact = np.array([ScenarioLP(problem, demand, weights, stock).solve()[1] for stock in stocks])
    for kernel in [
        kind(model, scenarios) for kind in (Chain, Backup, Network, Assembly) if kind.fits(model)
    ]:
        for stock, profit in zip(stocks, exact, strict=True):
            value, gradient = kernel(stock)
            assert value == pytest.approx(profit, abs=1e-8)
            assert (value + (stocks - stock) @ gradient >= exact - 1e-8).all()
            levels, margins, served = kernel.allocate(stock)
            assert served @ scenarios.weights == pytest.approx(np.bincount(model.serves, levels))
            assert (model.uses @ levels <= stock + 1e-9).all()
            assert model.margin @ levels == pytest.approx(kernel.margin(stock)[0], abs=1e-8)
            assert scenarios.weights @ margins == pytest.approx(model.margin @ levels, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "method"),
    [
        ({}, "chain"),
        ({"price": [9, 12, 7]}, "network"),
        ({"salvage": [0, 3, 0]}, "network"),
        ({"cost": 9, "salvage": [8, 1, 0]}, "network"),
    ],
)
def test_greedy_is_used_only_where_its_assumptions_hold(change, method):
    products = {"product": list("abc"), "cost": 4, "price": [9, 8, 7]} | change
    assert evaluate(Problem.downward(products, 1), np.ones((1, 3)), [1, 1, 1]).method == method


def test_the_network_forgets_nothing_over_many_short_steps():
    """More calls than it remembers stocks, most of them too short to need a look."""
    problem, demand, weights = random_case("network", 5, most_scenarios=900)
    model, scenarios = problem._model, as_scenarios(problem, demand, weights)
    network, lp = Network(model, scenarios), Assembly(model, scenarios)
    steps = np.random.default_rng(1).normal(0, 0.05, (600, model.cost.size))
    for stock in model.on_hand + np.abs(10 + steps.cumsum(axis=0)) * model.buyable:
        assert network(stock)[0] == pytest.approx(lp(stock)[0], abs=1e-9)
        assert network._checked_at.max() <= (network._calls - 1) % 256  # Numba checks no index


def test_assembly_skips_no_scenario_that_changes_as_products_run_out_and_return():
    problem, demand, weights = random_case("network", 5, most_scenarios=900)
    model, scenarios = problem._model, as_scenarios(problem, demand, weights)
    assembly = Assembly(model, scenarios)
    steps = np.random.default_rng(1).normal(0, 0.05, (200, model.cost.size))
    walk = np.maximum(steps.cumsum(axis=0) + 9 * (np.arange(model.cost.size) % 2), 0.0)
    for stock in model.on_hand + walk * model.buyable:
        assert assembly(stock)[0] == pytest.approx(Network(model, scenarios)(stock)[0], abs=1e-9)


@pytest.mark.parametrize("count", [127, 128, 140])
def test_the_network_is_exact_where_its_trees_outgrow_one_byte(count):
    rng = np.random.default_rng(count)
    products = {"product": range(count), "cost": 1, "price": rng.uniform(5, 9, count)}
    problem = Problem.transshipment(products, pd.DataFrame(rng.uniform(0, 6, (count, count))))
    demand = pd.DataFrame(rng.gamma(2, 5, (2, count))).rename(columns=str)
    exact = ScenarioLP(problem, demand, stock=[9] * count).solve()[1]
    assert evaluate(problem, demand, [9] * count).expected_profit == pytest.approx(exact, rel=1e-10)


def test_assembly_stays_exact_when_its_pool_of_bases_overflows(monkeypatch):
    rng, parts, goods = np.random.default_rng(2), list("abcdefghijkl"), list("stuvwxyz")
    products = {"product": parts + goods, "cost": [1] * 12 + [None] * 8}
    products["price"] = [None] * 12 + list(rng.uniform(10, 30, 8))
    recipes = pd.DataFrame(
        rng.uniform(0, 2, (40, 12)) * (rng.random((40, 12)) < 0.4), columns=parts
    )
    problem = Problem(
        products, recipes=recipes.assign(wanted=goods * 5, cost=rng.uniform(0, 9, 40))
    )
    demand, stock = pd.DataFrame(rng.gamma(2, 5, (60, 8)), columns=goods), [9.0] * 12 + [0.0] * 8
    exact = ScenarioLP(problem, demand, stock=stock).solve()[1]
    monkeypatch.setattr(bases, "_POOL_BYTES", 1)
    assert evaluate(problem, demand, stock).expected_profit == pytest.approx(exact, rel=1e-10)
