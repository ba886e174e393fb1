"""Where labels meet positions, the labels decide, or the input is refused."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from substock import Estimate, Forecast, InputError, Problem, evaluate, solve
from substock.checks import as_table
from substock.dates import as_dates
from substock.scenario_lp import ScenarioLP

ONE = Problem({"product": ["x"], "cost": [1], "price": [4]})
ROOMS = {"product": ["suite", "double"], "cost": [60, 50], "price": [200, 120]}
NIGHTS = {"suite": [2, 6, 3, 5], "double": [30, 24, 29, 26]}
SALES = pd.Series([2] * 10 + [3] * 4 + [1] * 3 + [0] * 2)
COUNTS = SALES.value_counts()


@pytest.mark.parametrize(
    ("demand", "weights"),
    [
        ({"x": COUNTS.index}, COUNTS),
        ({"x": list(COUNTS.index)}, COUNTS.to_dict()),
        ({"x": [0, 1, 2, 3]}, COUNTS),
        (pd.DataFrame({"x": [0, 1, 2, 3]}), COUNTS),
        (COUNTS.index.to_numpy()[:, None], COUNTS),
        ({"x": COUNTS.index}, COUNTS.set_axis(list("abcd"))),
        ({"x": COUNTS.index}, pl.Series(COUNTS.to_numpy())),
    ],
)
def test_counts_weigh_the_values_that_they_count(demand, weights):
    profit = (4 * SALES.clip(upper=2) - 2).mean()
    plan = solve(ONE, demand, weights)
    assert (plan.stock["x"], plan.expected_profit) == pytest.approx((2, profit))
    assert ScenarioLP(ONE, demand, weights).solve()[1] == pytest.approx(profit)


@pytest.mark.parametrize("demand", [pd.DataFrame({"x": COUNTS.index}), {"x": [5, 6, 7, 8]}])
def test_weights_that_can_be_read_two_ways_are_refused(demand):
    with pytest.raises(InputError, match="not indexed like the rows"):
        solve(ONE, demand, COUNTS)


def test_a_cut_off_pmf_draws_a_warning():
    with pytest.warns(UserWarning, match="sum to 0.9, like probabilities whose tail was cut off"):
        solve(ONE, {"x": [0, 1, 2]}, [0.2, 0.4, 0.3])


def test_the_lp_reads_labels_as_the_solver_does():
    problem, nights = Problem.downward(ROOMS), pd.DataFrame(NIGHTS, list("abcd"))
    weights, stock = pd.Series([9, 1, 1, 1], list("dcba")), pd.Series({"double": 26, "suite": 5})
    profit = ScenarioLP(problem, nights[["double", "suite"]], weights, stock).solve()[1]
    assert profit == pytest.approx(evaluate(problem, NIGHTS, [5, 26], [1, 1, 1, 9]).expected_profit)


@pytest.mark.parametrize("form", [pd.Series, dict])
def test_a_labelled_column_follows_the_products(form):
    mixed = Problem(ROOMS | {"cost": form({"double": 50, "suite": 60})})
    assert mixed.products.equals(Problem(ROOMS).products)
    with pytest.raises(InputError, match="did you mean 'suite'"):
        Problem(ROOMS | {"cost": form({"double": 50, "suit": 60})})


def test_a_list_beside_columns_in_two_orders_is_refused():
    columns = {"cost": pd.Series([50, 60], [7, 5]), "price": pd.Series([200, 120], [5, 7])}
    with pytest.raises(InputError, match="different orders"):
        Problem(ROOMS | columns)


@pytest.mark.parametrize("form", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_polars_and_arrow_keep_their_column_names(form):
    nights = form(dict(reversed(NIGHTS.items())))
    assert solve(Problem.downward(form(ROOMS)), nights).expected_profit == pytest.approx(2410)


@pytest.mark.parametrize("form", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_keep_the_day_of_their_time_zone(form):
    days = pd.date_range("2025-03-29", periods=3, tz="Europe/Berlin")
    table = as_table(form(pd.DataFrame({"date": days})), "sales")
    assert table["date"].dt.day.tolist() == [29, 30, 31]


def test_numeric_codes_name_products():
    table = {"product": [101, 102], "cost": [4, 3], "price": [None, 9]}
    for build in (Problem.backup, Problem.common):
        pairs = build(table, 101, cost={102: 1}).substitutions
        assert pairs.to_numpy().tolist() == [["102", "101", 1]]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"limits": {"limit": ["budget"], "max": [9]}}, "'budget' names no product"),
        ({"recipes": {"wanted": ["suite"], "cost": [2]}}, "for 'suite', names no product"),
    ],
)
def test_rows_that_say_nothing_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Problem(ROOMS, **tables)


def test_a_limit_without_bounds_draws_a_warning():
    with pytest.warns(UserWarning, match="'budget' limits nothing"):
        Problem(ROOMS, limits={"limit": ["budget"], "suite": [1]})


DAYS = pd.date_range("2024-01-01", periods=40)[::-1]


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.date,
        DAYS.to_period("D"),
        DAYS.astype(object),
        pd.CategoricalIndex(DAYS),
        pd.Index(DAYS.date, dtype="date32[pyarrow]"),
        pd.MultiIndex.from_arrays([["east"] * 40, DAYS.date]),
        DAYS.strftime("%Y%m%d").astype(int),
        *map(DAYS.strftime, ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y"]),
        DAYS.strftime("%Y-%m-%dT00:00+01:00"),
        [day.tz_localize("Europe/Berlin" if day.day % 2 else "Asia/Tokyo") for day in DAYS],
    ],
)
def test_dates_are_recognised_in_any_form(labels):
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    assert list(as_dates(index, "demand")) == list(DAYS)


def test_months_and_weeks_are_dates_and_other_labels_are_not():
    for label in ("2024-01", 202401, "Jan 2024", "2024-W01", "01/2024"):
        assert as_dates(pd.Index([label]), "demand")[0] == datetime.datetime(2024, 1, 1)
    for labels in ([3, 1, 2], ["a", "b"], np.arange(3) / 7, ["store 1001", "store 1002"]):
        assert as_dates(pd.Index(labels), "demand") is None


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2024", "02/01/2024"], "cannot tell the day from the month"),
        (["2024-01-02", "2024-01-01", "total"], "row 3 is not a date"),
    ],
)
def test_unclear_dates_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        as_dates(pd.Index(labels), "demand")


@pytest.mark.parametrize("form", [pl.DataFrame, pa.table])
def test_a_polars_or_arrow_correlation_is_read_by_its_column_names(form):
    matrix = form({"c": [1.0, 0.9, 0.0], "b": [0.9, 1.0, 0.0], "a": [0.0, 0.0, 1.0]})
    forecast = Forecast(dict.fromkeys("abc", stats.norm(50, 5)), matrix)
    found = forecast.sample(1024, seed=1).corr().loc["b"]
    assert found.tolist() == pytest.approx([0, 1, 0.9], abs=0.02)


def test_rows_in_a_list_follow_the_products_even_if_those_are_numbered():
    problem = Problem({"product": [1, 0], "cost": 1, "price": 4})
    assert solve(problem, [[3, 50]]).stock.to_dict() == {"1": 3, "0": 50}


def test_a_row_from_itertuples_is_read_by_name():
    [row] = pd.DataFrame({"double": [26], "suite": [6]}).itertuples(index=False)
    assert evaluate(Problem.downward(ROOMS), NIGHTS, row).expected_profit == pytest.approx(2410)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: solve(p, NIGHTS, np.ma.array([1, 1, 1, 9], mask=[0, 0, 0, 1])), "missing"),
        (lambda p: evaluate(p, NIGHTS, np.ma.array([6, 26], mask=[0, 1])), "'double' is missing"),
        (lambda p: Estimate.of(np.ma.array([1, 2, 999], mask=[0, 0, 1])), "finite numbers"),
        (lambda p: solve(p, NIGHTS, [1, [1, 2], 1, 1]), "entry 1"),
        (lambda p: solve(p, pd.concat({"sold": pd.DataFrame(NIGHTS)}, axis=1)), "one level"),
        (lambda p: evaluate(p, NIGHTS, pl.DataFrame(NIGHTS).head(1)), "dict or Series"),
    ],
)
def test_masked_ragged_and_nested_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Problem.downward(ROOMS))
