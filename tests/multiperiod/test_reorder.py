import numpy as np
import pandas as pd
import pytest
from catalogue import CATALOGUE
from scipy import stats

from substock import Estimate, Forecast, InputError, Problem, evaluate, solve
from substock.multiperiod import (
    SingleProduct,
    evaluate_base_stock,
    newsvendor,
    one_period_equivalent,
    reorder_policy,
    solve_base_stock,
    solve_policy,
)

QUICK = {"seed": 1, "periods": 16_000}
GRADES = {"product": ["a", "b"], "cost": 0, "price": 0, "holding": [1.1, 1], "shortage": [12, 8]}
WEEKLY = Forecast({"a": stats.norm(20, 6), "b": stats.norm(30, 9)}, 0.5)
SMALL = {"a": [0, 1, 0, 2, 1], "b": [0, 0, 2, 1, 3]}


def item(shortage, **columns):
    row = {"product": ["a"], "cost": 0, "price": 0, "holding": 1, "shortage": shortage}
    return Problem(row | columns)


def by_hand(policy, demand, lead_time, backlog=False):
    """Each period's order, position and closing net stock, without substitution, from nothing."""
    stock = np.zeros(demand.shape[1:])
    due, rows = np.zeros((len(stock), lead_time + 1, stock.shape[1])), []
    for wanted in demand:
        order = due[:, -1] = policy.order(stock, due[:, :-1])
        position = stock + due.sum(axis=1)
        stock, due = stock + due[:, 0] - wanted, np.roll(due, -1, axis=1)
        rows.append((order, position, stock))
        stock = stock if backlog else stock.clip(0)
    return np.array(rows[20:]).swapaxes(0, 1)


@pytest.mark.parametrize(
    ("law", "shortage", "lead_time", "best_known"),
    [(stats.poisson(5), 4, 4, 4.73), (stats.geom(1 / 6, loc=-1), 19, 6, 24.2)],
)
def test_lost_sales_near_the_best_known_cost(law, shortage, lead_time, best_known):
    options = {"lead_time": lead_time, "whole_units": True, "seed": 1, "periods": 100_000}
    policy = reorder_policy(item(shortage), law, **options)
    order, _, net = by_hand(policy, law.rvs((220, 1500, 1), random_state=2), lead_time)
    cost = np.maximum(net, -shortage * net).mean()
    assert cost == pytest.approx(best_known, rel=0.012)
    assert (
        policy.expected_profit.low - 0.01 * cost < -cost < policy.expected_profit.high + 0.01 * cost
    )
    assert not (order % 1).any()
    assert policy.order([0], None) >= 4  # it recovers from an empty shelf


def test_order_cost_with_backlog_is_exact():
    options = {"lead_time": 0, "backlog": True} | QUICK
    policy = reorder_policy(item(4, order_cost=5), stats.poisson(6), **options)
    assert policy.order([[5], [4], [-2]], None).ravel().tolist() == [0, 6, 12]
    assert float(policy.expected_profit) == pytest.approx(-8.0341, abs=5e-5)
    assert policy.upper_bound == pytest.approx(-8.0341, abs=5e-5)
    assert Estimate.of(policy.profits).mean == pytest.approx(-8.0341, rel=0.02)


@pytest.mark.parametrize(("shortage", "order_cost"), [(9, 40), (0.5, 30), (3, 0.2)])
def test_order_cost_against_the_markov_chain_of_every_rule(shortage, order_cost):
    chances = np.array([0.3, 0.1, 0.4, 0.2])
    exposed = np.convolve(np.convolve(chances, chances), chances)

    def cost(point, level):
        positions = np.arange(point + 1, level + 1)
        after, step = positions[:, None] - np.arange(4), np.zeros((level - point, level - point))
        for row, d in np.ndindex(after.shape):
            step[row, after[row, d] - point - 1 if after[row, d] > point else -1] += chances[d]
        share = np.linalg.solve(step.T - np.eye(len(step)) + 1, np.ones(len(step)))
        net = positions[:, None] - np.arange(exposed.size)
        paid = np.maximum(net, -shortage * net) @ exposed + order_cost * (after <= point) @ chances
        return share @ paid

    least = min(cost(s, level) for s in range(-12, 9) for level in range(max(s + 1, 4), 19))
    problem, options = item(shortage, order_cost=order_cost), {"lead_time": 2, "backlog": True}
    policy = reorder_policy(problem, {"a": range(4)}, chances, **options, **QUICK)
    assert -float(policy.expected_profit) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(8))
def test_bound_and_policy_enclose_the_optimum(seed):
    rng = np.random.default_rng(seed)
    products = {"product": ["a", "b"], "cost": rng.uniform(1, 3, 2), "price": rng.uniform(5, 12, 2)}
    products["holding"] = rng.uniform(0.5, 1.5, 2)
    problem = (Problem.downward, Problem.transshipment)[seed % 2](products, rng.uniform(0, 3))
    lead_time, weights = [0, 1, 1, {"a": 1, "b": 2}][seed // 2], rng.dirichlet(np.full(5, 3))
    best = solve_policy(problem, SMALL, weights, lead_time=lead_time, tolerance=1e-7)
    policy = reorder_policy(problem, SMALL, weights, lead_time=lead_time, whole_units=True, **QUICK)
    margin = (products["price"] - products["cost"]) @ (pd.DataFrame(SMALL).T @ weights)
    mismatch, error = margin - best.expected_profit, 4 * policy.expected_profit.standard_error
    assert -error <= best.expected_profit - float(policy.expected_profit) <= 0.03 * mismatch + error
    slack = policy.upper_bound - best.expected_profit
    assert -1e-9 <= slack <= (0.3 if seed > 1 else 1e-5) * mismatch
    assert policy.bound.standard_error < 1e-12


def test_sampled_bound_lies_above_the_optimum_and_near_it():
    policy = reorder_policy(item(4), stats.poisson(5), lead_time=4, seed=1, periods=640)
    assert -4.73 < policy.bound.low < policy.bound.mean < policy.upper_bound < -4.2


def test_bound_with_backlog_is_the_newsvendor_where_a_substitute_is_too_dear():
    problem = Problem.downward(GRADES, 99)
    policy = reorder_policy(problem, SMALL, lead_time=1, backlog=True, whole_units=True, **QUICK)
    apart = reorder_policy(Problem(GRADES), SMALL, lead_time=1, backlog=True, **QUICK)
    assert policy.upper_bound == pytest.approx(float(apart.expected_profit))


def test_holding_back_makes_a_dear_substitution_harmless():
    dear, options = Problem.downward(GRADES, 9), {"lead_time": 4, "seed": 1, "periods": 32_000}
    policy, apart = (reorder_policy(each, WEEKLY, **options) for each in (dear, Problem(GRADES)))
    assert Estimate.of(policy.profits - apart.profits).high > 0
    base = solve_base_stock(dear, WEEKLY, **options)
    assert Estimate.of(policy.profits - base.profits).low > 3
    scarce = policy.allocate([25, 0], np.zeros((5, 2)), [20, 30])
    ample = policy.allocate([25, 0], [[0, 0], *[[99, 0]] * 4], [20, 30])
    assert (scarce.tolist(), ample.tolist()) == ([[20, 0], [0, 0]], [[20, 5], [0, 0]])


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("lead_time", [0, stats.randint(0, 5), {"a": 1, "b": 3}])
def test_never_worse_than_base_stock(lead_time, backlog):
    problem, options = Problem.downward(GRADES, 1), {"lead_time": lead_time, "backlog": backlog}
    policy = reorder_policy(problem, WEEKLY, **options, **QUICK)
    base = solve_base_stock(problem, WEEKLY, **options, **QUICK)
    assert (policy.profits - base.profits).mean() > 0.005 * base.profits.mean()


def test_customers_who_decide_agree_with_the_one_period_kernel():
    pairs = {"wanted": ["a", "b"], "given": ["b", "a"], "share": [0.7, 0.4]}
    problem = Problem(GRADES | {"cost": [4, 3], "price": [9, 7]}, pairs)
    week = {"a": [3.0], "b": [11.0]}
    simulated = evaluate_base_stock(problem, week, [5, 4], lead_time=0, seed=1, periods=320)
    exact = evaluate(one_period_equivalent(problem), week, [5, 4])
    assert simulated.expected_profit.mean == pytest.approx(exact.expected_profit)
    policy = reorder_policy(problem, SMALL, lead_time=0, **QUICK)
    best = solve(one_period_equivalent(problem), SMALL).expected_profit
    assert float(policy.expected_profit) == pytest.approx(best, rel=0.02)
    assert policy.upper_bound is None


def test_terms_limits_and_targets_are_kept():
    terms = {"order_multiple": [4, 1], "min_order": [0, 25], "order_cost": [0, 10]}
    limit = {"limit": ["shelf"], "max": 170, "a": 1, "b": 1}
    problem = Problem(GRADES | terms | {"min_fill_rate": [0.99, None]}, limits=limit)
    policy = reorder_policy(problem, WEEKLY, lead_time=2, **QUICK)
    demand = WEEKLY._draw(120 * 200, np.random.default_rng(3)).to_numpy().reshape(120, 200, 2)
    order, position, net = by_hand(policy, demand, 2)
    assert not (order[..., 0] % 4).any()
    assert not (order[..., 1] % 1).any()
    assert order[..., 1][order[..., 1] > 0].min() >= 25
    assert 165 < position.sum(axis=2).max() <= 170 + 1e-9
    assert 1 + net[..., 0].clip(max=0).mean() / 20 == pytest.approx(0.993, abs=0.005)
    cost = np.maximum(net * [1.1, 1], -net * [12, 8]).sum(axis=2) + 10 * (order[..., 1] > 0)
    assert -float(policy.expected_profit) == pytest.approx(cost.mean(), rel=0.03)


def test_states_are_read_by_name_and_families_apart():
    problem = Problem(GRADES | {"lead_time": [0, 1]})
    policy = reorder_policy(problem, {"a": [2], "b": [5]}, backlog=True, **QUICK)
    assert policy.order({"b": -1, "a": 1}, {"b": [4], "a": [0]}).tolist() == [1, 7]
    for form in (dict, pd.DataFrame):
        orders = policy.order(form({"b": [0, 9], "a": [0, 3]}), None)
        assert orders.tolist() == [[2, 10], [0, 1]]
    for state, message in [
        (([1, 2, 3], None), "on_hand: expected an array"),
        (([1, 2], [[-1, 0]]), "nothing negative"),
        (([np.nan, 2], None), "finite"),
    ]:
        with pytest.raises(InputError, match=message):
            policy.order(*state)


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_distribution(name):
    law = CATALOGUE[name]
    one = newsvendor(law, overage=1, underage=3)
    plan = evaluate_base_stock(item(3), law, [max(one.stock, 0)], lead_time=0, seed=1, periods=640)
    many = SingleProduct(law, periods=1, cost=0, holding=1, shortage=3, step=0.25)
    exact = many.solve().expected_cost
    assert exact <= one.expected_cost + 0.2  # negative demand counts as none, which costs less
    assert -plan.expected_profit.mean == pytest.approx(exact, rel=0.3, abs=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": item(4, holding=0)}, "no holding cost"),
        ({"problem": "tea"}, "must be a Problem"),
        ({"lead_time": None}, "whole number of periods"),
        ({"lead_time": True}, "whole number of periods"),
        ({"backlog": "no"}, "True or False"),
        ({"whole_units": "no"}, "True or False"),
        (
            {
                "problem": Problem(
                    item(4, min_fill_rate=0.99).products,
                    limits={"limit": ["shelf"], "max": 3, "a": 1},
                )
            },
            "min_fill_rate.*shelf",
        ),
        (
            {
                "problem": Problem(
                    item(4, min_order=2).products, limits={"limit": ["show"], "min": 3, "a": 1}
                )
            },
            "cannot be combined",
        ),
    ],
)
def test_bad_input(change, message):
    given = {"problem": item(4), "demand": {"a": [1, 5]}, "lead_time": 1, "periods": 640}
    with pytest.raises(InputError, match=message):
        reorder_policy(**given | {"seed": 1} | change)


@pytest.mark.filterwarnings("ignore:.*too rare to be seen")
def test_a_ruinous_shortage_means_never_running_out():
    def problem(shortage):
        products = {"product": ["a", "b"], "cost": [3, 2], "price": [6, 5], "holding": 0.1}
        return Problem.downward(products | {"shortage": [shortage, 0]})

    ample = [
        evaluate_base_stock(problem(s), SMALL, [30, 0], lead_time=1, **QUICK) for s in (0, 1e13)
    ]
    assert ample[1].profits == pytest.approx(ample[0].profits)  # it still stands in for b
    best = solve_policy(problem(1e13), SMALL, lead_time=1)
    assert best.expected_profit == pytest.approx(
        solve_policy(problem(90), SMALL, lead_time=1).upper_bound, abs=0.01
    )
    policy = reorder_policy(problem(1e13), SMALL, lead_time=1, **QUICK)
    assert 0.95 * best.upper_bound < float(policy.expected_profit)
    assert best.expected_profit <= policy.upper_bound < 1.1 * best.upper_bound


def test_a_peak_too_rare_for_the_path_is_still_covered():
    with pytest.warns(UserWarning, match="too rare to be seen"):
        plan = solve_base_stock(item(1e13), {"a": range(10)}, lead_time=5, **QUICK)
    assert plan.stock["a"] == pytest.approx(6 * 9, abs=0.5)


def test_a_steady_demand_near_a_billion_is_not_rounded_to_a_grid():
    policy = reorder_policy(item(4), stats.norm(1e9, 10), lead_time=0, backlog=True, **QUICK)
    assert policy.stock["a"] - 1e9 == pytest.approx(8.4, abs=1.5)
    assert float(policy.expected_profit) == pytest.approx(-14, rel=0.05)


def test_rows_are_not_read_against_their_labels():
    policy = reorder_policy(item(4), stats.poisson(5), lead_time=2, backlog=True, **QUICK)
    table = pd.DataFrame({"a": [5, 1]})
    assert policy.order([3], table) == policy.order([3], [[5], [1]])
    for due in (table[::-1], table[1:], [[1], [1, 2]]):
        with pytest.raises(InputError, match="due"):
            policy.order([3], due)
    with pytest.raises(InputError, match="sort them alike"):
        policy.allocate(table, None, table[::-1])
