import numpy as np
import pandas as pd
import pytest
from catalogue import CATALOGUE
from scipy import stats

from substock import Forecast, InputError, Problem, evaluate, solve
from substock.distributions import Distribution
from substock.papers.dutta import FuzzyNumber, best_stock, expected_profit

# Every column in use, and the substitute listed first.
PRODUCTS = {
    "product": ["plain", "brand"],
    "cost": [5, 9],
    "price": [10, 15],
    "salvage": [2, 3],
    "holding": [0.5, 1],
    "shortage": [1, 4],
    "on_hand": [3, 0],
}
PAIR = {"wanted": ["brand"], "given": ["plain"], "share": [0.7], "cost": [1.5]}
PROBLEM = Problem(PRODUCTS, PAIR)
DEMANDS = {
    "fuzzy": {"brand": FuzzyNumber(5, 20, 30, 70), "plain": FuzzyNumber(10, 15, 50)},
    "upright sides": {"brand": FuzzyNumber(10, 10, 60), "plain": FuzzyNumber(5, 20, 30, 30)},
    "continuous": {"brand": stats.gamma(4, scale=7), "plain": stats.norm(20, 15)},
    "discrete": {"brand": stats.poisson(28), "plain": stats.binom(60, 0.4)},
}


@pytest.mark.parametrize("corners", [(1, 4, 12), (1, 4, 6, 12), (1, 1, 12), (2, 5, 5), (3, 3, 3)])
def test_the_mean_over_levels_is_an_ordinary_expectation(corners):
    number, levels = FuzzyNumber(*corners), (np.arange(4000) + 0.5) / 4000
    ends = np.array(number.level_set(levels))
    assert number.mean_interval() == pytest.approx(ends.mean(axis=1))
    assert number.mean() == pytest.approx(ends.mean())
    assert np.sqrt(number.ppf(levels)).mean() == pytest.approx(np.sqrt(ends).mean())
    for x in np.arange(0, 13, 0.5):
        assert number.cdf(x) == pytest.approx((ends <= x).mean(), abs=1e-3)
        inside = (ends[0] <= x) & (x <= ends[1])
        assert number.membership(x) == pytest.approx(inside.mean(), abs=1e-3)


@pytest.mark.parametrize("kind", DEMANDS)
def test_each_method_matches_the_kernel(kind):
    demand, stock = DEMANDS[kind], {"brand": 22.5, "plain": 31.0}
    apart, together = (Forecast(demand, rho).sample(2**15, seed=1) for rho in (0, 1))
    for method, table in (("independent", apart), ("comonotone", together)):
        sampled = evaluate(PROBLEM, table, stock).expected_profit
        assert expected_profit(PROBLEM, demand, stock, method) == pytest.approx(sampled, abs=0.05)
    # The paper's approximation, as a table: the brand is always short by its mean shortage.
    shortage = (apart["brand"] - 22.5).clip(lower=0).mean()
    steady = evaluate(PROBLEM, apart.assign(brand=22.5 + shortage), stock).expected_profit
    own_leftover = (22.5 - apart["brand"]).clip(lower=0).mean()
    approximate = expected_profit(PROBLEM, demand, stock, "mean shortage")
    assert approximate == pytest.approx(steady - (15 - 2) * own_leftover, abs=0.05)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        *((kind, {}) for kind in DEMANDS),
        ("fuzzy", {"cost": [5, None], "on_hand": [0, 12]}),
        ("fuzzy", {"on_hand": [90, 0]}),
        ("fuzzy", {"price": [30, 11]}),
        ("fuzzy", {"cost": [20, 9]}),
    ],
)
def test_best_stock_matches_solve(kind, change):
    problem, demand = Problem(PRODUCTS | change, PAIR), DEMANDS[kind]
    best, plan = best_stock(problem, demand), solve(problem, Forecast(demand).sample(2**14, seed=1))
    assert best.expected_profit >= expected_profit(problem, demand, plan.stock) - 1e-5
    assert best.expected_profit == pytest.approx(plan.expected_profit, abs=0.1)
    pd.testing.assert_series_equal(best.stock, plan.stock, atol=0.3)


def test_both_kinds_of_scipy_distribution_give_the_same_profit():
    older = {"brand": stats.norm(28, 6), "plain": stats.binom(60, 0.4)}
    newer = {"brand": stats.Normal(mu=28, sigma=6), "plain": stats.Binomial(n=60, p=0.4)}
    profits = [expected_profit(PROBLEM, demand, [27.5, 26.5]) for demand in (older, newer)]
    assert profits[0] == pytest.approx(profits[1], rel=1e-9)


def test_a_forecast_is_taken_if_its_correlation_fits_the_method():
    demand = DEMANDS["fuzzy"]
    for method, correlation in (("independent", 0), ("comonotone", 0), ("comonotone", 1)):
        forms = demand, Forecast(demand, correlation)
        one, other = (expected_profit(PROBLEM, form, [31, 22], method) for form in forms)
        assert one == other


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FuzzyNumber(1, 2), "3 or 4 corners"),
        (lambda: FuzzyNumber(1, 3, 2), "lowest first"),
        (lambda: FuzzyNumber(1, "many", 4), "finite numbers"),
        (lambda: FuzzyNumber(1, 2, np.inf), "finite numbers"),
        (lambda: FuzzyNumber(1, 2, 3).level_set(1.5), "level must lie"),
        (lambda: FuzzyNumber(1, 2, 3).ppf(np.nan), "chance must hold finite"),
        (lambda: FuzzyNumber(1, 2, 3).membership("two"), "numbers only"),
        (lambda: best_stock(PRODUCTS, DEMANDS["fuzzy"]), "must be a Problem"),
        (
            lambda: best_stock(Problem(PRODUCTS | {"order_cost": 5}, PAIR), DEMANDS["fuzzy"]),
            "no order",
        ),
        (lambda: best_stock(PROBLEM, Forecast(DEMANDS["fuzzy"], 0.5)), "independent demands"),
        (lambda: best_stock(Problem.downward(PRODUCTS), DEMANDS["fuzzy"]), "with a share"),
        (lambda: best_stock(PROBLEM, DEMANDS["fuzzy"], "exact"), "method must be"),
        (lambda: best_stock(PROBLEM, {"brand": stats.norm()}), "'plain' is missing"),
        (lambda: best_stock(PROBLEM, {"plain": stats.norm(), "brand": 5}), "'brand' needs"),
        (lambda: best_stock(PROBLEM, {"brand": stats.gamma, "plain": stats.norm()}), "parameter"),
        (lambda: best_stock(PROBLEM, {"brand": stats.cauchy(), "plain": stats.norm()}), "finite"),
        (lambda: expected_profit(PROBLEM, DEMANDS["fuzzy"], [0, 5]), "below the stock on hand"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("name", CATALOGUE)
def test_quadrature_takes_every_distribution(name):
    demand = dict.fromkeys(PRODUCTS["product"], CATALOGUE[name])
    values = Distribution(CATALOGUE[name]).quantile((np.arange(200) + 0.5) / 200).clip(0)
    pairs = np.dstack(np.meshgrid(values, values)).reshape(-1, 2)
    sampled = evaluate(PROBLEM, pairs, [11.5, 6]).expected_profit
    assert expected_profit(PROBLEM, demand, [11.5, 6]) == pytest.approx(sampled, abs=0.3)
