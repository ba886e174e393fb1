import numpy as np
import pandas as pd
import pytest
from scipy import stats

from substock import InputError, Problem, solve
from substock.multiperiod import one_period_equivalent
from substock.ordering.keeping import Shelf

DATES = pd.date_range("2024-01-01", periods=20)
GRADES = {"product": ["a", "b"], "cost": [5, 4], "price": [11, 8], "holding": [0.7, 0.5]}


def item(shortage, **columns):
    row = {"product": ["a"], "cost": 0, "price": 0, "holding": 1, "shortage": shortage}
    return Problem(row | columns)


def poisson_paths(shelf, classes=1, count=4000):
    return np.random.default_rng(0).poisson(5, (count, shelf.horizon, classes))


def carried(problem, lead_time, backlog=False, periods=30):
    """Totals of many copies of one product, each with its own Poisson demand, after a warm-up."""
    copies = problem.products.iloc[[0] * 250].assign(product=range(250))
    shelf = Shelf(Problem(copies), lead_time, backlog, whole_units=True)
    paths, rng = poisson_paths(shelf, count=400).repeat(250, axis=2), np.random.default_rng(1)
    rows = []
    for _ in range(periods):
        order, demand = shelf.plan(paths, DATES).order, rng.poisson(5, 250).astype(float)
        totals, profit = shelf.advance(order.to_numpy(), demand)
        columns = {"order": order, "demand": demand, "served": demand - totals.missed}
        rows.append(pd.DataFrame(columns).assign(cost=-profit / 250))
    return pd.concat(rows[10:])


def test_lost_sales_cost_is_near_zipkins_optimum():
    # The newsvendor's own fractile costs 5.06.
    assert carried(item(4), 4)["cost"].mean() == pytest.approx(4.73, rel=0.035)


def test_an_order_cost_is_near_the_best_reorder_point():
    periods = carried(item(4, order_cost=20), 1, backlog=True)
    assert periods["cost"].mean() == pytest.approx(13.93, rel=0.05)
    assert 0.2 < (periods["order"] > 0).mean() < 0.4


def test_a_fill_rate_is_met_in_packs():
    periods = carried(item(0, min_fill_rate=0.95, order_multiple=6), 2, periods=16)
    # Each period meets the target, and whole packs then carry the mean well above it.
    assert 0.95 < periods["served"].sum() / periods["demand"].sum() < 1
    assert set(periods["order"]) <= {0, 6, 12}


def test_with_backlog_it_orders_up_to_the_quantile_of_lead_time_demand():
    shelf = Shelf(item(4, cost=3, price=7, on_hand=2), 2, backlog=True)
    shelf.due = np.array([[1.0], [6.0]])
    plan = shelf.plan(poisson_paths(shelf), DATES)
    assert plan.stock["a"] == stats.poisson(15).ppf(0.8) == 9 + plan.order["a"]


def test_without_a_lead_time_it_is_the_period_that_repeats():
    problem = Problem.downward(GRADES | {"on_hand": [2, 1]}, 0.3)
    shelf = Shelf(problem, 0, whole_units=True)
    paths = poisson_paths(shelf, 2, 300)
    best = solve(one_period_equivalent(problem), paths[:, 0], whole_units=True)
    plan = shelf.plan(paths, DATES)
    assert plan.stock.tolist() == best.stock.tolist()
    assert plan.expected_profit == pytest.approx(best.expected_profit)
    assert shelf.plan(paths, DATES, alone=True).stock.tolist() == best.alone.stock.tolist()


def test_projection_by_hand():
    shelf = Shelf(item(9, on_hand=5), 2)
    shelf.due = np.array([[0.0], [2.0]])
    paths = np.ones((2, shelf.horizon, 1)) * [[[2]], [[4]]]
    plan = shelf.plan(paths, DATES)
    table = plan.projection.loc["a"]
    assert table[["arrivals", "mean", "runs_out"]].to_numpy().T.tolist() == [
        [0, 2, 4],
        [2, 1.5, 2.5],
        [0, 0.5, 0],
    ]
    assert plan.table().loc["a", ["demand", "runs_out", "fill_rate"]].tolist() == [9, 0.5, 1]


def test_a_fast_backup_covers_what_the_slow_product_will_lack():
    products = {"product": ["a", "g"], "cost": [4, 5], "price": [9, None], "holding": 0.2}
    shelf = Shelf(Problem.backup(products | {"on_hand": [0, 2]}, "g"), {"a": 3, "g": 1})
    shelf.due = np.array([[5.0, 0], [0, 0], [5, 0]])
    plan = shelf.plan(np.full((3, shelf.horizon, 1), 5), DATES)
    assert plan.order.tolist() == pytest.approx([5, 3], abs=1e-3)


def test_limits_count_what_is_on_order():
    limit = {"limit": ["shelf"], "max": 20, "a": 1, "b": 1}
    shelf = Shelf(Problem.downward(GRADES | {"on_hand": [3, 4]}, 0.3, limit), 1)
    shelf.due = np.array([[4.0, 2.0]])
    paths = poisson_paths(shelf, 2, 200)
    assert shelf.plan(paths, DATES).stock.sum() == pytest.approx(20)
    for order in shelf.simple_orders(pd.DataFrame(paths[:, 0])).values():
        assert order.sum() == pytest.approx(7)
    shelf.due = np.array([[40.0, 2.0]])
    with pytest.warns(UserWarning, match="already exceeds 'shelf'"):
        assert not shelf.plan(paths, DATES).order.any()


def test_a_period_by_hand():
    shelf = Shelf(Problem.downward(GRADES | {"on_hand": [5, 1], "order_cost": 2}, 0.3), 1)
    other = shelf.copy()
    totals, profit = shelf.advance(np.array([0.0, 3]), np.array([2.0, 3]))
    assert totals.leftover.tolist() == [1, 0]
    assert profit == pytest.approx(2 * 6 + 4 + 2 * 2.7 - 0.7 - 2)
    assert shelf.advance(np.zeros(2), np.array([4.0, 1]))[0].unserved.tolist() == [3, 0]
    assert (shelf.on_hand.tolist(), other.on_hand.tolist()) == ([0, 2], [5, 1])


def test_stock_that_would_cost_nothing_is_refused():
    with pytest.raises(InputError, match="no holding cost"):
        Shelf(item(4, holding=0), 1)
    with pytest.raises(InputError, match="wait at no cost"):
        Shelf(item(0), 1, backlog=True)


def test_a_backlog_is_filled_though_its_customers_might_switch():
    pair = {"wanted": ["b"], "given": ["a"], "share": 0.5}
    shelf = Shelf(Problem(GRADES | {"shortage": [6, 1]}, pair), 2, backlog=True)
    order = shelf.plan(np.full((3, shelf.horizon, 2), 10), DATES).order
    assert order["b"] == pytest.approx(30, abs=0.1)  # until then there is nothing to switch to
