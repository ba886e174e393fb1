import numpy as np
import pandas as pd
import pytest

from substock import Estimate, InputError, Problem, backtest
from substock.holdout import ShortHistory

PROBLEM = Problem.downward({"product": ["a", "b"], "cost": [5, 4], "price": [12, 7]})
DAYS = pd.date_range("2024-01-01", periods=100)
MONTHS = pd.date_range("2016-01-01", periods=100, freq="MS")
DEMAND = pd.DataFrame(np.random.default_rng(1).gamma(3, 10, (100, 2)), DAYS, ["a", "b"])


def profit(stock, demand):
    a, b = np.minimum(demand, stock.to_numpy()).to_numpy().T
    upgrades = np.minimum(stock["a"] - a, demand["b"] - b)
    return 12 * a + 7 * (b + upgrades) - stock @ [5, 4]


def test_the_gain_is_that_of_the_later_days_by_plain_arithmetic():
    result = backtest(PROBLEM, DEMAND.sample(frac=1, random_state=1), 30)
    earlier, later = DEMAND[:70], DEMAND[70:]
    fractiles = {"a": 7 / 12, "b": 3 / 7 - 1e-9}
    alone = pd.Series({k: np.sort(earlier[k])[int(70 * q)] for k, q in fractiles.items()})
    assert result.expected_profit == pytest.approx(profit(result.stock, later).mean())
    gains = profit(result.stock, later) - profit(alone, later)
    assert result.gain.mean == pytest.approx(gains.mean()) and abs(result.gain.mean) > 0.1
    # Five batches of six days; 2.776 is Student's t with four degrees of freedom.
    margin = 2.776 * gains.to_numpy().reshape(5, 6).mean(axis=1).std(ddof=1) / 5**0.5
    assert result.gain.high - result.gain.mean == pytest.approx(margin, rel=1e-3)


def test_the_later_days_cannot_reach_the_plan():
    changed = pd.concat([DEMAND[:75], 3 * DEMAND[75:]])
    assert backtest(PROBLEM, changed).stock.equals(backtest(PROBLEM, DEMAND).stock)


def test_the_interval_covers_the_mean_of_days_that_come_in_runs():
    days = np.random.default_rng(2).normal(size=(400, 180))
    for day in range(1, 180):
        days[:, day] += 0.6 * days[:, day - 1]
    # Treating the days as independent would cover about 67%.
    assert (
        0.9 < np.mean([each.low < 0 < each.high for each in map(Estimate.of_series, days)]) < 0.98
    )


def test_a_short_history_is_warned_of():
    with pytest.warns(ShortHistory, match="15 periods to fit 2 products"):
        backtest(PROBLEM, DEMAND[:20])


@pytest.mark.parametrize("size", [0, 1, 100, 2.5, 0.001, np.nan, "25%", True, None])
def test_an_impossible_holdout_is_refused(size):
    with pytest.raises(InputError, match="holdout"):
        backtest(PROBLEM, DEMAND, size)


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%b %d, %Y"),
        DAYS.strftime("%Y%m%d").astype(int),
        DAYS.to_period(),
        DAYS.tz_localize("Europe/Berlin"),
        DAYS.astype(object),
        pd.CategoricalIndex(DAYS),
        pd.MultiIndex.from_product([["north"], DAYS]),
        range(1925, 2025),
        *map(DAYS.strftime, ["%d-%b-%y", "%Y年%m月%d日", "%m/%d/%Y %I:%M %p"]),
        pd.date_range("2024-01-13", periods=100, freq="h").strftime("%m/%d/%Y %I:%M %p"),
        *map(MONTHS.strftime, ["%b-%y", "%YM%m", "%m-%Y"]),
        pd.period_range("1990Q1", periods=100, freq="Q").astype(str),
        pd.interval_range(DAYS[0], periods=100),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month_name()]),
        pd.MultiIndex.from_arrays([DAYS.to_period("M"), DAYS]),
        pd.MultiIndex.from_product([DAYS[:10], range(8, 18)]),
    ],
)
def test_rows_that_are_newest_first_are_never_fitted_on_the_future(labels):
    newest_first = DEMAND.set_axis(labels).iloc[::-1]
    assert backtest(PROBLEM, newest_first).stock.equals(backtest(PROBLEM, DEMAND).stock)


@pytest.mark.parametrize(
    "labels",
    [
        *map(DAYS.strftime, ["%d%m%Y", "%b %d", "%d/%m", "%Y-%j"]),
        DAYS.as_unit("s").asi8,
        DAYS - DAYS[0],
        range(45_000, 45_100),
        pd.RangeIndex(-99, 1, name="week"),
        [f"Week {number}" for number in range(100)],
        pd.MultiIndex.from_arrays([MONTHS.month, MONTHS.year]),
    ],
)
def test_labels_that_are_not_read_as_dates_must_not_run_backwards(labels):
    demand = DEMAND.set_axis(labels)
    assert backtest(PROBLEM, demand).stock.equals(backtest(PROBLEM, DEMAND).stock)
    with pytest.raises(InputError, match="the rows run backwards"):
        backtest(PROBLEM, demand.iloc[::-1])


def test_unclear_dates_are_taken_only_if_they_are_in_order():
    demand = DEMAND.set_axis(MONTHS.strftime("%m/%d/%Y"))
    assert backtest(PROBLEM, demand).stock.equals(backtest(PROBLEM, DEMAND).stock)
    with pytest.raises(InputError, match="cannot tell the day from the month"):
        backtest(PROBLEM, demand.sort_index())


def test_row_numbers_that_a_sort_has_reversed_are_not_times():
    demand = DEMAND.set_axis(range(5000, 4900, -1))
    assert backtest(PROBLEM, demand).stock.equals(backtest(PROBLEM, DEMAND).stock)


def test_slips_are_named():
    with pytest.raises(InputError, match="did you mean 'whole_units'"):
        backtest(PROBLEM, DEMAND, whole_unit=True)
    with pytest.raises(InputError, match="must be a Problem"):
        backtest(DEMAND, PROBLEM)
