from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from catalogue import CATALOGUE, DISCRETE
from scipy import stats

from substock import Forecast, InputError, Problem, solve
from substock.papers.roychowdhury import dynamic_program, infinite_horizon, one_period, simulate

PAINTS = {"product": ["best", "plain"], "cost": [5, 2], "price": [8, 3], "shortage": 1}
UNIFORM = stats.uniform(100, 200)


def paints(share=0.5, fee=0.0, **changes):
    pair = {"wanted": ["best"], "given": ["plain"], "share": share, "cost": fee}
    return Problem(PAINTS | changes, pair)


@pytest.mark.parametrize("seed", range(12))
def test_one_period_matches_the_share_kernel_for_any_costs(seed):
    rng = np.random.default_rng(seed)
    cost = rng.uniform(1, 6, 2)
    problem = paints(
        rng.uniform(0.2, 1),
        rng.uniform(0, 1),
        cost=cost,
        price=cost * rng.uniform(0.8, 3, 2),
        salvage=cost * rng.uniform(0, 0.8, 2),
        holding=rng.uniform(0, 1, 2),
        on_hand=rng.uniform(0, 40, 2) * rng.integers(0, 2, 2),
    )
    law = [stats.gamma(2, scale=20), stats.norm(30, 25), stats.poisson(30)][seed % 3]
    wanted = law.ppf((np.arange(4000) + 0.5) / 4000).clip(0)
    plan = solve(problem, {"best": wanted, "plain": 0.0}, tolerance=1e-9)
    assert one_period(problem, law).expected_profit == pytest.approx(plan.expected_profit, abs=0.03)
    lattice = dynamic_program(problem, law, 1, step=1)
    assert lattice.expected_profit == pytest.approx(plan.expected_profit, abs=0.15)


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (stats.rv_discrete(values=([1.5, 7.25, 20.0], [0.3, 0.2, 0.5])), [1.5, 7.25, 20.0]),
        (stats.hypergeom(30, 12, 9), range(10)),
        (stats.randint(0, 9, loc=0.5), np.arange(9) + 0.5),
    ],
)
def test_discrete_demand_is_exact(law, values):
    values = np.array(values)
    plan = solve(paints(), {"best": values, "plain": 0.0}, law.pmf(values), tolerance=1e-12)
    assert one_period(paints(), law).expected_profit == pytest.approx(plan.expected_profit)


def test_both_kinds_of_scipy_distribution_agree():
    old, new = (one_period(paints(), law) for law in (UNIFORM, stats.Uniform(a=100, b=300)))
    assert new.expected_profit == pytest.approx(old.expected_profit)


@pytest.mark.parametrize("price", [(8, 3), (6, 16)], ids=["concave", "not concave"])
@pytest.mark.parametrize("on_hand", [(0, 0), (5, 0), (1, 2)])
def test_dynamic_program_matches_enumeration(price, on_hand):
    laws = [stats.binom(6, 0.6), stats.randint(0, 3), stats.binom(5, 0.5)]
    chances = [law.pmf(range(7)) for law in laws]

    @cache
    def after_ordering(t, y1, y2):
        total = 0.0
        for d, chance in enumerate(chances[t]):
            own = min(d, y1)
            other = min((d - own) / 2, y2)
            left1, left2 = y1 - own, y2 - other
            later = 0.9 * value(t + 1, left1, left2) if t < 2 else 2 * left1 + left2
            sales = price[0] * own + (price[1] - 0.2) * other - (d - own - other)
            total += chance * (sales - 0.4 * left1 - 0.1 * left2 + later)
        return total

    @cache
    def value(t, x1, x2):
        stocks = product(range(x1, 9), np.arange(x2, 4.5, 0.5))
        return max(after_ordering(t, a, b) - 5 * (a - x1) - 2 * (b - x2) for a, b in stocks)

    problem = paints(fee=0.2, price=price, salvage=[2, 1], holding=[0.4, 0.1], on_hand=on_hand)
    policy = dynamic_program(problem, laws, discount=0.9, step=1)
    assert policy.expected_profit == pytest.approx(value(0, *on_hand))


def test_policy_earns_its_value_when_demand_differs_by_period():
    problem = paints(0.7, 0.1, holding=[0.6, 0.1], salvage=[1, 0.5], on_hand=[12.3, 31.7])
    laws = [stats.gamma(4, scale=mean / 4) for mean in (60, 140, 30, 80)]
    policy = dynamic_program(problem, laws, discount=0.95, step=2)
    run = simulate(problem, laws, policy.stock_after_ordering, 4, 0.95, seed=1, paths=40_000)
    assert abs(run.mean - policy.expected_profit) < 4 * run.standard_error


def test_the_reported_error_covers_the_true_one():
    law = stats.lognorm(0.5, scale=100)
    exact = one_period(paints(), law).expected_profit
    policies = [dynamic_program(paints(), law, 1, step=step) for step in (16, 4, 1)]
    misses = [exact - policy.expected_profit for policy in policies]
    assert misses[0] > misses[1] > misses[2] > 0
    assert all(miss < policy.error for miss, policy in zip(misses, policies, strict=True))
    assert policies[2].error < 0.03


def test_the_lattice_grows_until_it_holds_the_best_order():
    problem, law = paints(price=[400, 3]), stats.expon(scale=10)
    best = one_period(problem, law).stock["best"]
    assert best > law.ppf(0.98)
    assert dynamic_program(problem, law, 1).stock["best"] == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize(
    "problem", [paints(), paints(cost=[5, 2.5]), paints(holding=[1, 0.1], on_hand=[20, 2])]
)
def test_value_iteration_matches_the_closed_form(problem):
    law = stats.expon(scale=100)
    levels = infinite_horizon(problem, law, 0.8)
    policy = dynamic_program(problem, law, discount=0.8, step=2)
    assert policy.expected_profit == pytest.approx(levels.expected_profit, abs=0.05)
    assert policy.stock.to_numpy() == pytest.approx(levels.stock.to_numpy(), abs=1.5)


def test_a_policy_reads_stock_by_name():
    policy = dynamic_program(paints(), UNIFORM, 1, step=4)
    named = pd.Series({"plain": 40, "best": 0})
    assert policy.stock_after_ordering(named).tolist() == [172, 40]
    assert policy.stock_after_ordering(named.to_dict()).tolist() == [172, 40]
    assert policy.stock_after_ordering(named.to_frame().T).tolist() == [[172, 40]]


def test_a_rule_that_names_its_stocks_is_read_by_name():
    named, listed = (
        simulate(paints(), UNIFORM, lambda x, t, stock=stock: stock, 1, seed=1, paths=50)
        for stock in (pd.Series({"plain": 7, "best": 186}), [186, 7])
    )
    assert named.mean == listed.mean


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_catalogue_of_distributions_matches_a_table_of_chances(name):
    law = Forecast({"best": CATALOGUE[name]})
    days = np.arange(0, 200, 1.0 if name in DISCRETE else 0.05)
    chances = np.diff(CATALOGUE[name].cdf(days + 0.025 * (name not in DISCRETE)), prepend=0).clip(0)
    plan = solve(paints(), {"best": days, "plain": 0.0}, chances, tolerance=1e-9)
    expected = plan.expected_profit
    assert one_period(paints(), law).expected_profit == pytest.approx(expected, abs=0.02)
    lattice = dynamic_program(paints(), law, 1, step=0.5)
    assert lattice.expected_profit == pytest.approx(expected, abs=0.02 + lattice.error)
    run = simulate(paints(), law, lattice.stock_after_ordering, 1, seed=1, paths=100)
    assert abs(run.mean - expected) < 4 * run.standard_error


def test_every_form_of_one_distribution_gives_one_answer():
    none = stats.randint(0, 1)
    expected = one_period(paints(), UNIFORM).expected_profit
    for form in ({"best": UNIFORM}, Forecast({"plain": none, "best": UNIFORM})):
        assert one_period(paints(), form).expected_profit == expected
        assert infinite_horizon(paints(), form, 0).expected_profit == expected
        lattice = dynamic_program(paints(), [form], step=4)
        assert lattice.expected_profit == pytest.approx(expected, abs=lattice.error)


def test_a_huge_penalty_reaches_far_into_a_discrete_tail():
    problem, law = paints(share=0.01, cost=[5, 4.999], shortage=1e9), stats.poisson(5)
    assert one_period(problem, law).stock["best"] == law.isf(5e-9)


def test_a_histogram_with_an_empty_bin():
    law = stats.rv_histogram(([1, 0, 3], [0, 10, 20, 30]), density=False)
    table = {"best": law.ppf((np.arange(4000) + 0.5) / 4000), "plain": np.zeros(4000)}
    expected = solve(paints(), table, tolerance=1e-9).expected_profit
    assert one_period(paints(), law).expected_profit == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: one_period(Problem.downward(PAINTS), UNIFORM), "with a share"),
        (lambda: one_period("paints", UNIFORM), "must be a Problem"),
        (lambda: one_period(paints(order_cost=[3, 0]), UNIFORM), "no order_cost"),
        (lambda: one_period(paints(), Forecast({"plain": UNIFORM})), "'best' is missing"),
        (lambda: one_period(paints(), {"best": UNIFORM, "plain": UNIFORM}), "none of its own"),
        (lambda: simulate(paints(), UNIFORM, [186, 7], 1, seed=1), "must be a function"),
        (lambda: dynamic_program(paints(), UNIFORM, 1).profit_of(["a", "b"]), "numbers"),
        (lambda: one_period(paints(0.0), UNIFORM), "share is 0"),
        (lambda: one_period(paints(), [1, 2]), "needs a distribution"),
        (lambda: one_period(paints(), stats.gamma), "a parameter"),
        (lambda: one_period(paints(), stats.pareto(0.5)), "finite mean"),
        (lambda: one_period(paints(salvage=[5, 0]), stats.expon()), "loses nothing"),
        (lambda: infinite_horizon(paints(), UNIFORM, 1.0), "below 1"),
        (lambda: infinite_horizon(paints(on_hand=[0, 90]), UNIFORM, 0.5), "dynamic_program"),
        (lambda: dynamic_program(paints(), UNIFORM), "endless"),
        (lambda: dynamic_program(paints(), UNIFORM, 0), "periods"),
        (lambda: dynamic_program(paints(), [UNIFORM], 2), "one distribution a period"),
        (lambda: dynamic_program(paints(), UNIFORM, 2, 1.5), "at most 1"),
        (lambda: dynamic_program(paints(), UNIFORM, 2, None), "must be a number"),
        (lambda: simulate(paints(), UNIFORM, lambda x, t: x, 1, seed=-1), "seed"),
        (lambda: simulate(paints(), UNIFORM, lambda x, t: x, None, seed=1), "endless"),
        (lambda: dynamic_program(paints(), UNIFORM, 2, step=0), "above 0"),
        (lambda: dynamic_program(paints(), UNIFORM, 2, step=0.01), "nodes"),
        (lambda: dynamic_program(paints(), UNIFORM, 1).stock_after_ordering([0, 0], 2), "period"),
        (lambda: dynamic_program(paints(), UNIFORM, 1).profit_of([900, 0]), "covers"),
        (lambda: simulate(paints(on_hand=5), UNIFORM, lambda x, t: [0, 0], 1, seed=1), "below"),
        (lambda: simulate(paints(), UNIFORM, lambda x, t: 5, 1, seed=1), "shape"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
