import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

from substock import InputError, Problem, next_order, predict, solve, solve_groups

PRODUCTS = pd.DataFrame({"product": ["a", "b"], "cost": [5, 4], "price": [12, 7]})
PROBLEM = Problem.downward(PRODUCTS)
KEEPING = Problem(PRODUCTS.assign(holding=0.1, on_hand=[30, 0]))
DAYS = pd.date_range("2024-01-01", periods=120)
WEEKEND = 1 + (DAYS.day_of_week.to_numpy()[:, None] >= 5)
SALES = pd.DataFrame(np.random.default_rng(1).poisson([20, 30] * WEEKEND), DAYS, ["a", "b"])


def test_the_order_is_solve_on_the_scenarios_of_predict():
    plan, scenarios = next_order(PROBLEM, SALES[["b", "a"]][::-1], seed=3), predict(SALES, seed=3)
    assert plan.order.equals(solve(PROBLEM, scenarios).order) and plan.status == "optimal"
    assert plan.date == pd.Timestamp("2024-04-30") and "Tuesday 2024-04-30" in repr(plan)
    assert plan.forecast["mean"].tolist() == pytest.approx(scenarios.mean().tolist())
    assert pickle.loads(pickle.dumps(plan)).table().equals(plan.table())


@pytest.mark.parametrize("options", [{}, {"lead_time": 2}])
def test_nothing_from_the_date_planned_on_touches_the_order(options):
    def order(sales, available):
        problem = KEEPING if options else PROBLEM
        return next_order(problem, sales, DAYS[90], available, **options).order

    shelves = SALES * 0.0 + 45
    sales = SALES.clip(upper=45).astype(float)
    expected = order(sales[:90], shelves[:90])
    sales.iloc[90:], shelves.iloc[90:] = [-1e9, np.nan], 0
    assert order(sales, shelves).equals(expected)


@pytest.mark.parametrize("lead_time", [None, 1])
def test_the_supplier_s_terms_are_kept(lead_time):
    problem = Problem(PRODUCTS.assign(holding=0.1, order_multiple=[12, 1], min_order=[0, 45]))
    order = next_order(problem, SALES, lead_time=lead_time).order
    assert order["a"] % 12 == 0 < order["a"] and order["b"] % 1 == 0 and order["b"] >= 45


@pytest.mark.parametrize(
    "due",
    [
        2,
        "2",
        "2024-05-02",
        datetime.date(2024, 5, 2),
        pd.Timestamp("2024-05-02 15:00"),
        pd.Timestamp("2024-05-02", tz="Asia/Tokyo"),
    ],
)
def test_an_open_order_arrives_on_its_date_in_any_form(due):
    coming = {"product": ["b", "a", "b"], "quantity": [10, 7, 15], "due": [due, 0, due]}
    plan = next_order(KEEPING, SALES, lead_time=3, open_orders=coming)
    assert plan.projection.loc["b", "arrivals"].tolist() == [0, 0, 25, plan.order["b"]]
    assert (plan.stock - plan.order).tolist() == pytest.approx([37, 25])


def test_lead_times_may_be_a_column_of_the_products():
    problem = Problem(KEEPING.products.assign(lead_time=[3, None]))
    expected = next_order(KEEPING, SALES, lead_time={"a": 3, "b": 1}).order
    assert next_order(problem, SALES, lead_time=1).order.equals(expected)
    with pytest.raises(InputError, match="'b' is missing"):
        next_order(problem, SALES)
    assert next_order(problem, SALES, lead_time={"a": 1, "b": 2}).table()["lead_time"]["a"] == 1
    with pytest.raises(InputError, match=r"whole number of periods.*1\.5 is not"):
        next_order(Problem(KEEPING.products.assign(lead_time=1.5)), SALES)


def test_an_order_under_a_lead_time_is_the_same_in_any_unit():
    problem = Problem(PRODUCTS.assign(holding=0.1))
    small, large = (next_order(problem, SALES * k, lead_time=1).order / k for k in (1e-12, 1e9))
    assert small.tolist() == pytest.approx(large.tolist()) and small.min() > 15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"due": "2024-04-29"}, "'a', due 2024-04-29, is overdue"),
        ({"due": -1}, "overdue"),
        ({"due": 1.5}, "whole number of periods"),
        ({"due": "soon"}, "due on a date"),
        ({"due": True}, "due on a date"),
        ({"due": None}, "due on a date"),
        ({"product": ["A"]}, "did you mean 'a'"),
        ({"quantity": -3}, "quantity of 0 or more"),
    ],
)
def test_a_bad_open_order_is_named(change, message):
    coming = {"product": ["a"], "quantity": 5, "due": 1} | change
    with pytest.raises(InputError, match=message):
        next_order(KEEPING, SALES, lead_time=2, open_orders=coming)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"backlog": True}, "give a lead time"),
        ({"open_orders": {"product": ["a"], "quantity": 1, "due": 0}}, "give a lead time"),
        ({"whole_units": "no"}, "True or False"),
        ({"seed": None}, "seed"),
        ({"problem": PRODUCTS}, "must be a Problem"),
    ],
)
def test_an_argument_that_cannot_be_used_is_not_ignored(slip, message):
    with pytest.raises(InputError, match=message):
        next_order(**{"problem": PROBLEM, "sales": SALES} | slip)


def test_each_group_is_ordered_for_with_its_own_shelves():
    sales = pd.concat({"open": SALES, "tight": SALES.clip(upper=22)}, names=["store"])
    shelves = pd.concat({"tight": SALES * 0 + 22}, names=["store"])
    orders = solve_groups(PROBLEM, sales, "store", using=next_order, available=shelves).order
    tight = next_order(PROBLEM, sales.loc["tight"], available=shelves.loc["tight"]).order
    assert orders.loc["tight"].tolist() == tight.tolist() and tight["b"] > 22
    assert orders.loc["open"].tolist() == next_order(PROBLEM, SALES).order.tolist()
