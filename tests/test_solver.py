import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_problems import STRUCTURES, random_case
from scipy import stats

from substock import Forecast, InputError, Problem, evaluate, optimality_gap, solve
from substock.scenario_lp import ScenarioLP

seeds = st.integers(0, 2**32 - 1)
PAPER = Problem({"product": ["paper"], "cost": [1.0], "price": [4.0]})


def assert_meets_limits(problem, stock):
    if problem.limits is not None:
        used = problem.limits[stock.index] @ stock
        assert not (used > problem.limits["max"] + 1e-8).any()
        assert not (used < problem.limits["min"] - 1e-8).any()


@pytest.mark.parametrize("structure", STRUCTURES)
@given(seed=seeds, limits=st.booleans(), money=st.sampled_from([1e-3, 1.0, 1e9]))
def test_profit_and_bound_enclose_the_scenario_lp(structure, seed, limits, money):
    problem, demand, weights = random_case(structure, seed, limits, money)
    plan = solve(problem, demand, weights)
    _, best = ScenarioLP(problem, demand, weights).solve()
    noise = 1e-8 * money
    assert plan.status == "optimal"
    assert plan.expected_profit - noise <= best <= plan.upper_bound + noise
    assert plan.gap <= 1e-6 * abs(plan.expected_profit) + noise
    assert (plan.order >= 0).all()
    assert_meets_limits(problem, plan.stock)
    rescored = evaluate(problem, demand, plan.stock, weights)
    assert rescored.expected_profit == pytest.approx(plan.expected_profit, abs=noise)


@pytest.mark.parametrize("structure", STRUCTURES)
@settings(max_examples=15)
@given(seed=seeds, limits=st.booleans())
def test_whole_units_match_the_integer_program(structure, seed, limits):
    problem, demand, weights = random_case(structure, seed, limits, most_scenarios=10)
    plan = solve(problem, demand, weights, whole_units=True)
    _, best = ScenarioLP(problem, demand, weights, whole_units=True).solve()
    assert plan.status == "optimal"
    assert plan.expected_profit == pytest.approx(best, rel=1e-6, abs=1e-5)
    assert plan.upper_bound >= best - 1e-5
    assert np.allclose(plan.stock - problem.products["on_hand"].to_numpy(), plan.order.round())
    assert_meets_limits(problem, plan.stock)


@pytest.mark.parametrize(
    ("demand", "stock", "profit"), [([7.0], 7, 21), ([0, 0], 0, 0), ([1, 2, 3, 4, 5], 4, 7.2)]
)
def test_small_newsvendors_by_hand(demand, stock, profit):
    plan = solve(PAPER, {"paper": demand})
    assert plan.stock["paper"] == stock
    assert plan.expected_profit == pytest.approx(profit)


def test_normal_newsvendor_matches_its_closed_form():
    plan = solve(PAPER, Forecast({"paper": stats.norm(100, 10)}).sample(2**14, seed=1))
    z = stats.norm.ppf(0.75)
    assert plan.stock["paper"] == pytest.approx(100 + 10 * z, abs=0.05)
    assert plan.expected_profit == pytest.approx(300 - 40 * stats.norm.pdf(z), abs=0.01)


def test_lands():
    """Louveaux and Smeers (1988). A price of 100 makes it pay to serve all demand."""
    plants, modes = ["a", "b", "c", "d"], ["base", "middle", "peak"]
    running = [(40, 24, 4), (45, 27, 4.5), (32, 19.2, 3.2), (55, 33, 5.5)]
    products = {
        "product": plants + modes,
        "cost": [10, 7, 16, 6, None, None, None],
        "price": [None] * 4 + [100] * 3,
    }
    pairs = pd.DataFrame(running, plants, modes).stack().rename_axis(["given", "wanted"])
    limits = pd.DataFrame(
        [["total", 12, None, 1, 1, 1, 1], ["budget", None, 120, 10, 7, 16, 6]],
        columns=["limit", "min", "max", *plants],
    )
    problem = Problem(products, pairs.rename("cost").reset_index(), limits)
    plan = solve(problem, {"base": [3, 5, 7], "middle": 3, "peak": 2}, [0.3, 0.4, 0.3], 1e-10)
    assert plan.parts["sales"] - plan.expected_profit == pytest.approx(381.853333, abs=1e-6)
    assert plan.fill_rate.to_numpy() == pytest.approx(1)


def test_limits_that_force_stock_far_from_demand_are_solved_in_few_passes():
    problem, demand, weights = random_case("assembly", 10715, limits=True, most_products=12)
    plan = solve(problem, demand, weights, max_evaluations=100)
    assert plan.expected_profit == pytest.approx(ScenarioLP(problem, demand, weights).solve()[1])


@pytest.mark.parametrize("structure", ["chain", "network"])
def test_a_search_cut_short_says_so_and_keeps_a_valid_bound(structure):
    problem, demand, weights = random_case(structure, 12)
    with pytest.warns(UserWarning, match="stopped early"):
        plan = solve(problem, demand, weights, max_evaluations=2)
    assert plan.status == "stopped"
    assert "stopped early" in repr(plan)
    assert plan.upper_bound >= ScenarioLP(problem, demand, weights).solve()[1]


def large_case(build):
    names = list("abcdefgh")
    products = {"product": names, "cost": np.linspace(6, 5, 8), "price": np.linspace(12, 9, 8)}
    return build(products, 0.5), np.random.default_rng(1).gamma(4, 10, (60_000, 8))


@pytest.mark.parametrize("build", [Problem.downward, Problem.transshipment])
def test_results_do_not_depend_on_threads(build, monkeypatch):
    plans = []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        plans.append(solve(*large_case(build)))
    assert plans[0].stock.equals(plans[1].stock)
    assert plans[0].upper_bound == plans[1].upper_bound


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_solves_after_its_parent_used_threads():
    case = large_case(Problem.downward)
    here = solve(*case)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(solve, *case).result(timeout=120).stock.equals(here.stock)


SCRIPT = """
import os, sys, threading, numba, numpy as np, substock
from substock.scenario_lp import ScenarioLP
products = {"product": ["a", "b"], "cost": [5, 4], "price": [9, 8]}
limits = {"limit": ["shelf"], "min": [7.2], "max": [8.1], "a": [1.3], "b": [2.1]}
small = substock.Problem.downward(products, limits=limits), {"a": [3, 9], "b": [4, 1]}
import highspy
highspy.Highs.resetGlobalScheduler(True)
ScenarioLP(*small, whole_units=True).solve(threads=4)
if not os.fork():
    __import__("signal").alarm(100)
    print(substock.solve(*small, whole_units=True).status, flush=True)
    os._exit(0)
os.wait()

def late():
    threading.main_thread().join()
    numba.config.NUMBA_NUM_THREADS = 2
    demand = np.random.default_rng(0).gamma(4, 9, (300_000, 2))
    print(substock.solve(substock.Problem.downward(products), demand).status)
threading.Thread(target=late).start()
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_solve_works_in_a_child_forked_after_highs_ran_and_in_a_thread_that_outlives_main():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, encoding="utf-8")
    assert run.stdout.split() == ["optimal", "optimal"], run.stderr


@pytest.mark.parametrize("seed", range(3))
def test_a_large_plan_ties_with_ordering_alone_where_substitution_is_useless(seed):
    budget = {"limit": ["budget"], "max": 500, "a": 5, "b": 4}
    problem = Problem.downward({"product": ["a", "b"], "cost": [5, 4], "price": 9}, 99, budget)
    plan = solve(problem, np.random.default_rng(seed).gamma(9, 9, (10_000, 2)))
    assert 0 <= plan.gain <= 1e-9 * plan.expected_profit
    rescored = evaluate(problem, plan._scenarios.demand.T, plan.alone.stock).expected_profit
    assert rescored == pytest.approx(plan.expected_profit, rel=1e-6)


def test_results_share_nothing_that_can_be_changed_with_the_problem():
    plan = solve(PAPER, {"paper": [1, 2]})
    plan.stock.index.name = plan.unserved.index.name = plan.profits.index.name = "changed"
    unserved = plan.unserved
    unserved.iloc[0] = 99.0
    assert solve(PAPER, {"paper": [1]}).stock.index.name == plan.fill_rate.index.name == "product"
    assert plan.unserved.iloc[0] == 0 and plan.profits.index.name is None


@pytest.mark.parametrize(
    "slip", [{"tolerance": "0.1"}, {"whole_units": "no"}, {"max_evaluations": 2.5}, {"problem": 1}]
)
def test_a_slip_in_an_argument_is_named(slip):
    with pytest.raises(InputError, match=next(iter(slip))):
        solve(**{"problem": PAPER, "demand": {"paper": [1]}} | slip)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stock": [80]}, "breaks the limit 'shelf'"),
        ({"size": "9"}, "size must be a number"),
        ({"seed": None}, "give a seed"),
        ({"forecast": pd.DataFrame({"paper": [1]})}, "expected a Forecast"),
    ],
)
def test_the_gap_refuses_what_it_cannot_judge(change, message):
    problem = Problem(PAPER.products, limits={"limit": ["shelf"], "max": [50], "paper": [1]})
    arguments = {"forecast": {"paper": stats.uniform(0, 100)}, "stock": [50], "seed": 1}
    with pytest.raises(InputError, match=message):
        optimality_gap(problem, **arguments | change)


def test_a_plan_survives_pickling_and_later_edits_of_its_demand():
    demand = pd.DataFrame({"paper": [1.0, 2.0, 3.0]})
    plan = solve(PAPER, demand)
    demand.iloc[:, 0] = 100.0
    assert pickle.loads(pickle.dumps(plan)).flows.loc["paper", "paper"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        ({"papr": 1}, "unknown product 'papr'; did you mean 'paper'"),
        ({"paper": np.nan}, "'paper' is missing"),
        ({"paper": -1}, "'paper' is negative"),
        ({"paper": 1}, "'paper' is below the stock on hand"),
        ({"paper": 5, "old": 9}, "'old' is above the stock on hand, but it cannot be bought"),
        ([1, 2, 3], "one entry for each"),
    ],
)
def test_bad_stock_is_named(stock, message):
    products = {"product": ["paper", "old"], "cost": [1, None], "price": [4, None], "on_hand": 2}
    with pytest.raises(InputError, match=message):
        evaluate(Problem(products), {"paper": [1]}, stock)


@pytest.mark.parametrize("plan_size", [8, 128])
def test_the_gap_interval_covers_the_true_gap(plan_size):
    """Demand is uniform on (0, 100), so the true profit of stock y is 3y - y²/50."""
    forecast, covered, excess = Forecast({"paper": stats.uniform(0, 100)}), [], []
    for seed in range(60):
        stock = solve(PAPER, forecast.sample(plan_size, seed=1000 + seed)).stock
        true_gap = (stock["paper"] - 75) ** 2 / 50
        gap = optimality_gap(PAPER, forecast, stock, seed=seed, size=64, replications=15)
        covered.append(gap.low <= true_gap <= gap.high)
        excess.append(gap.high - true_gap)
    assert stats.binomtest(int(sum(covered)), 60, 0.95, alternative="less").pvalue > 0.01
    assert np.mean(excess) < 2  # of a profit of 112.5: an interval that says something


@pytest.mark.parametrize("zero", [0.0, -0.0])
def test_the_quantile_is_exact_beside_a_zero_of_either_sign(zero):
    demand = np.append(np.random.default_rng(1).gamma(2, 9, 50_000), [zero] * 3)
    plan = solve(PAPER, {"paper": demand})
    fractile = 1 - PAPER.products["cost"].item() / PAPER.products["price"].item()
    assert plan.stock.item() == np.quantile(demand, fractile, method="inverted_cdf")


@pytest.mark.parametrize("whole_units", [False, True])
def test_stock_that_only_a_limit_asks_for_is_right_beside_a_huge_demand(whole_units):
    products = {"product": ["nails", "dear", "cheap"], "cost": [1, 9, 4], "price": [3, 20, 20]}
    limits = {"limit": ["display", "room"], "min": [12, None], "max": [None, 1e11]}
    limits |= {"nails": [0, 1], "dear": 1, "cheap": 1}
    demand = {"nails": [8e8, 1e9, 1.3e9], "dear": [0] * 3, "cheap": [0] * 3}
    plan = solve(Problem(products, None, limits), demand, whole_units=whole_units)
    assert plan.stock[["dear", "cheap"]].tolist() == pytest.approx([0, 12], abs=0.01)
