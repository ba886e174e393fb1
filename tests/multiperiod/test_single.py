from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from substock import InputError
from substock.multiperiod import SingleProduct, newsvendor


def listed(values, chances):
    return stats.rv_discrete(values=(values, chances))


# The next three values are those of stockpyl's own tests.
def test_outside_value_normal():
    best = newsvendor(stats.norm(50, 8), overage=0.18, underage=0.7)
    assert (best.stock, best.expected_cost) == pytest.approx((56.603956, 1.997605), abs=5e-7)


def test_outside_value_poisson():
    best = newsvendor(stats.poisson(6), overage=1, underage=4)
    assert (best.stock, best.expected_cost) == pytest.approx((8, 3.570107), abs=5e-7)


def test_outside_value_ten_periods():
    costs = {"cost": 1, "holding": 1, "shortage": 25, "salvage": -1, "final_cost": 25}
    model = SingleProduct(stats.norm(18, 3), periods=10, discount=0.98, backlog=True, **costs)
    assert model.solve().stock.tolist() == [23] * 10


@pytest.mark.parametrize(
    "demand",
    [
        stats.norm(scale=8, loc=5),
        stats.gamma(0.4, scale=30),
        stats.lognorm(1.2, scale=10),
        stats.t(2.5, 40, 3),
        stats.triang(0.2, 10, 50),
        stats.rv_histogram(([3, 0, 5, 1], [0, 10, 20, 30, 40])),
    ],
)
@pytest.mark.parametrize("underage", [0.1, 3, 200])
def test_continuous_cost_is_the_integral_of_the_distribution_function(demand, underage):
    from scipy.integrate import tanhsinh

    best = newsvendor(demand, overage=1, underage=underage)
    edges = np.sort([-np.inf, 0, 10, 20, 30, 40, 60, np.inf, best.stock])
    low, high = edges[:-1], edges[1:]
    left = tanhsinh(demand.cdf, low, high).integral[high <= best.stock].sum()
    short = tanhsinh(demand.sf, low, high).integral[low >= best.stock].sum()
    assert demand.cdf(best.stock) == pytest.approx(underage / (1 + underage))
    assert best.expected_cost == pytest.approx(left + underage * short, rel=1e-7)


@pytest.mark.parametrize(
    ("demand", "values"),
    [
        (stats.poisson(0.1), np.arange(30)),
        (stats.poisson(1500, loc=-7), np.arange(1100, 1900)),
        (stats.binom(3000, 0.5), np.arange(1200, 1800)),
        (stats.nbinom(3, 0.2, loc=0.5), np.arange(250) + 0.5),
        (stats.skellam(9, 4), np.arange(-40, 60)),
        (listed([0.25, 1.5, 70], [0.3, 0.6, 0.1]), np.array([0.25, 1.5, 70])),
        (listed([0.25, 1.5, 70], [0.3, 0.6, 0.1])(loc=2), np.array([2.25, 3.5, 72])),
    ],
)
def test_discrete_newsvendor_against_trying_every_level(demand, values):
    excess = values[:, None] - values
    costs = np.maximum(2 * excess, -7 * excess) @ demand.pmf(values)
    best = newsvendor(demand, overage=2, underage=7)
    assert (best.stock, best.expected_cost) == pytest.approx((values[costs.argmin()], costs.min()))


def test_poisson_closed_form_finds_scipys_quantile():
    for rate in (1e-3, 0.7, 6, 81.5, 4e5):
        demand = stats.poisson(rate, loc=3)
        for underage in (1e-6, 0.01, 1, 19, 1e6):
            best = newsvendor(demand, overage=1, underage=underage)
            assert best.stock == demand.ppf(underage / (1 + underage))


def test_both_kinds_of_scipy_distribution_agree():
    pairs = [(stats.Normal(mu=50, sigma=8), stats.norm(50, 8))]
    if hasattr(stats, "Binomial"):
        pairs.append((stats.Binomial(n=30, p=0.4), stats.binom(30, 0.4)))
    for pair in pairs:
        one = [newsvendor(demand, overage=1, underage=4) for demand in pair]
        many = [SingleProduct(d, periods=3, cost=2, holding=1, shortage=9).solve() for d in pair]
        for new, old in (one, many):
            assert new.stock == pytest.approx(old.stock)
            assert new.expected_cost == pytest.approx(old.expected_cost)


def random_model(seed):
    rng = np.random.default_rng(seed)
    backlog, cost = bool(seed % 2), rng.uniform(1, 8, 4)
    return rng.dirichlet(np.ones(4), 4), {
        "cost": cost,
        "holding": rng.uniform(0, 1.5, 4),
        "shortage": rng.uniform(0, 5, 4) + (0 if backlog else np.roll(cost, -1) + 1),
        "discount": rng.uniform(0.7, 1),
        "backlog": backlog,
        "on_hand": int(rng.integers(-3 * backlog, 7)),
        "final_cost": rng.uniform(1, 9),
        "salvage": rng.uniform(-1, 1),
    }


def by_recursion(chances, model, levels=None, points=(np.inf,) * 4):
    """Try every order in every state, assuming nothing of the best rule's form."""

    @cache
    def value(t, x):
        if t == len(chances):
            return -x * (model["salvage"] if x > 0 else model["final_cost"])
        choices = range(x, 14) if levels is None else [int(max(x, levels[t]))]
        fixed = model.get("order_cost", [0] * 4)[t]
        return min(
            fixed * (y > x) + model["cost"][t] * (y - x) + after_ordering(t, y)
            for y in (choices if x <= points[t] else [x])
        )

    @cache
    def after_ordering(t, y):
        total = 0.0
        for d, chance in enumerate(chances[t]):
            now = model["holding"][t] * max(y - d, 0) + model["shortage"][t] * max(d - y, 0)
            later = value(t + 1, y - d if model["backlog"] else max(y - d, 0))
            total += chance * (now + model["discount"] * later)
        return total

    return value(0, model["on_hand"])


@pytest.mark.parametrize("seed", range(40))
def test_dynamic_program_against_plain_recursion(seed):
    chances, arguments = random_model(seed)
    model = SingleProduct([listed(range(4), row) for row in chances], **arguments)
    best = model.solve()
    assert best.expected_cost == pytest.approx(by_recursion(chances, arguments))
    assert best.expected_cost == pytest.approx(by_recursion(chances, arguments, best.stock))
    other = [5, -np.inf, 0, 2]
    cost = by_recursion(chances, arguments, other)
    assert model.evaluate(other).expected_cost == pytest.approx(cost)
    myopic = model.myopic()
    assert myopic.stock[-1] == best.stock[-1]
    assert (myopic.stock >= best.stock).all()


@pytest.mark.parametrize("seed", range(40))
def test_order_costs_against_plain_recursion(seed):
    chances, arguments = random_model(seed)
    arguments["order_cost"] = (1 + seed % 7 * 3) * np.array([1, 1, 0.8, 0.8 * (seed % 3 > 0)])
    model = SingleProduct([listed(range(4), row) for row in chances], **arguments)
    best = model.solve()
    assert best.expected_cost == pytest.approx(by_recursion(chances, arguments))
    for rule in ((best.stock, best.reorder_point), ([5, 3, 0, 2], [1, -np.inf, -2, 1])):
        cost = by_recursion(chances, arguments, *rule)
        assert model.evaluate(*rule).expected_cost == pytest.approx(cost)
    assert best.expected_cost == pytest.approx(
        model.evaluate(best.stock, best.reorder_point).expected_cost
    )


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("step", [1, 0.01])
def test_stationary_periods_are_each_a_newsvendor(backlog, step):
    demand, costs = stats.gamma(9, scale=5), {"cost": 10, "holding": 1, "shortage": 15}
    model = SingleProduct(demand, periods=6, discount=0.9, backlog=backlog, step=step, **costs)
    one = newsvendor(demand, overage=2, underage=14 if backlog else 5)
    total = (10 * 45 + one.expected_cost) * (1 - 0.9**6) / 0.1
    for rule in (model.solve(), model.myopic()):
        assert rule.stock == pytest.approx([one.stock] * 6, abs=step / 2)
        assert rule.expected_cost == pytest.approx(total, rel=1e-4 * step)


def test_buys_ahead_of_a_rise_in_cost_where_the_myopic_rule_buys_without_end():
    model = SingleProduct(listed([3], [1]), cost=[1] + [9] * 7, holding=0.1, shortage=20, salvage=0)
    assert model.solve().stock[0] == 24
    assert model.myopic().stock[0] == model.myopic().expected_cost == np.inf


def test_backlog_waits_for_a_fall_in_cost():
    model = SingleProduct(listed([3], [1]), cost=[9, 1], holding=1, shortage=2, backlog=True)
    for rule in (model.solve(), model.myopic()):
        assert (rule.stock.tolist(), rule.expected_cost) == ([-np.inf, 3], 2 * 3 + 6)


def test_demands_may_be_a_column_of_a_table():
    demands, costs = [stats.poisson(3), stats.norm(1, 9)], {"cost": 5, "holding": 1, "shortage": 9}
    column, plain = (SingleProduct(each, **costs).solve() for each in (pd.Series(demands), demands))
    assert column.expected_cost == plain.expected_cost


def test_ties_go_to_the_lowest_level():
    model = SingleProduct(stats.randint(0, 10), periods=5, cost=3, holding=0, shortage=7)
    assert model.solve().stock.tolist() == model.myopic().stock.tolist() == [9] * 5


def test_stock_on_hand_between_grid_points():
    arguments = {"periods": 3, "cost": 3, "holding": 1, "shortage": 7, "on_hand": 12.25}
    coarse, fine = (SingleProduct(stats.poisson(4), step=s, **arguments) for s in (1, 0.25))
    assert coarse.solve().expected_cost == pytest.approx(fine.solve().expected_cost)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand": [3, 4, 5]}, "needs a distribution"),
        ({"demand": stats.norm(5, -1)}, "valid number"),
        ({"demand": stats.poisson([1, 2, 3])}, "one valid number"),
        ({"demand": stats.norm(1e9, 1)}, "larger step"),
        ({"on_hand": 1e9}, "larger step"),
        ({"cost": [1, 2]}, "periods differ"),
        ({"cost": "dear"}, "cost must hold finite numbers"),
        ({"holding": np.nan}, "holding must hold finite numbers"),
        ({"shortage": -1}, "shortage must be at least 0"),
        ({"periods": None}, "give periods"),
        ({"periods": 2.5}, "whole number"),
        ({"discount": 0}, "discount"),
        ({"backlog": 2}, "True or False"),
        ({"step": 0}, "step"),
        ({"demand": stats.uniform(0, 0.4)}, "from 0.2 to 0: use a smaller step"),
        ({"demand": stats.norm(0.2, 0.1)}, "use a smaller step"),
        ({"order_cost": [1, 2, 3]}, "order_cost rises"),
        ({"cost": pd.Series([5, 5, 6], [2, 1, 0]), "holding": pd.Series([1, 1, 1])}, "same index"),
        ({"on_hand": -1}, "needs backlog"),
        ({"final_cost": -1}, "final_cost must be at least 0"),
        ({"salvage": 7}, "unbounded"),
        ({"salvage": 5.5, "backlog": True}, "above final_cost"),
        ({"shortage": 2}, "lost price"),
    ],
)
def test_bad_models_are_refused(change, message):
    sound = {"demand": stats.poisson(4), "periods": 3, "cost": 5, "holding": 1, "shortage": 9}
    with pytest.raises(InputError, match=message):
        SingleProduct(**sound | change).solve()


@pytest.mark.parametrize("stock", [2.5, -1, np.inf, np.nan, [1, 2], "no", None])
def test_bad_levels_are_refused(stock):
    with pytest.raises(InputError, match="stock"):
        SingleProduct(stats.poisson(4), periods=3, cost=5, holding=1, shortage=9).evaluate(stock)


@pytest.mark.parametrize(
    ("demand", "overage", "message"),
    [
        (stats.norm(5, 1), 0, "overage must be above 0"),
        (stats.norm(5, 1), np.nan, "finite"),
        (stats.norm(5, 1), 1e-30, "differ too much"),
        (stats.norm(5, 0), 1, "valid number"),
        (stats.pareto(0.9), 1, "no finite mean"),
        (stats.poisson, 1, "valid number"),
        ([1, 2, 3], 1, "needs a distribution"),
    ],
)
def test_bad_newsvendors_are_refused(demand, overage, message):
    with pytest.raises(InputError, match=message):
        newsvendor(demand, overage=overage, underage=1)


@pytest.mark.parametrize("underage", [1e9, 1e13])
def test_a_huge_underage_leaves_the_newsvendors_cost_right(underage):
    best = newsvendor(stats.norm(1e6, 10), overage=1, underage=underage)
    exact = 10 * (1 + underage) * stats.norm.pdf(stats.norm.isf(1 / (1 + underage)))
    assert best.expected_cost == pytest.approx(exact, rel=1e-4)


def test_a_huge_shortage_cost_does_not_pass_the_holding_cost_off_as_a_tie():
    best = SingleProduct(stats.poisson(3), periods=1, cost=0, holding=1, shortage=1e11).solve()
    assert best.stock.item() == stats.poisson(3).isf(1e-11) == 21


def test_levels_for_periods_in_another_order_are_refused():
    months = pd.Series({"jan": stats.poisson(3), "feb": stats.poisson(30)})
    season = SingleProduct(months, cost=1, holding=1, shortage=9)
    with pytest.raises(InputError, match="same index"):
        season.evaluate(pd.Series({"feb": 35, "jan": 5}))
    unlabelled = season.evaluate(pd.Series([5, 35]))
    assert unlabelled.expected_cost == season.evaluate([5, 35]).expected_cost
