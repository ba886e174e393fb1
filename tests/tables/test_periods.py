"""Summing into weeks and months, and which periods count."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from substock import InputError


def lines(days, quantity=1, shop="a"):
    table = pd.DataFrame({"date": days, "shop": shop, "item": "tea", "qty": quantity})
    return table.to_csv(index=False)


def daily(first, last, frequency="D"):
    return pd.date_range(first, last, freq=frequency)


@pytest.mark.parametrize(("period", "rule"), [("week", "W-SUN"), ("month", "M")])
def test_whole_periods_are_summed_as_pandas_sums_them(period, rule, demand):
    days = daily("2024-01-17", "2024-06-12")
    sales = pd.Series(np.random.default_rng(0).integers(1, 9, len(days)), days)
    table = demand(lines(days, sales.to_numpy()), period=period)
    expected = sales.groupby(days.to_period(rule).start_time).sum().iloc[1:-1]
    assert table["tea"].to_dict() == expected.to_dict()
    assert all(f"left out the {end} {period}" in table.attrs["notes"] for end in ("first", "last"))
    assert table.attrs["read"].endswith(
        f"; {len(days) - sum(days.to_period(rule).start_time.isin(expected.index))} left out."
    )


@pytest.mark.parametrize(
    ("days", "period", "count"),
    [
        (daily("2024-01-01", "2024-01-26", "B"), "week", 4),  # closed at weekends
        (daily("2024-01-01", "2024-01-25", "B"), "week", 3),
        (daily("2024-01-02", "2024-01-28"), "week", 3),
        (daily("2024-01-03", "2024-03-29", "5D"), "week", 13),  # a slow mover
        (daily("2024-01-09", "2024-06-20", "12D"), "month", 6),
        (daily("2024-01-01", "2024-06-10", "3D"), "month", 5),
        (daily("2024-01-04", "2024-06-27", "7D"), "month", 6),
        (daily("2024-01-02", "2024-06-30").drop("2024-05-01"), "month", 6),  # holidays
        (daily("2024-01-01", "2024-03-01", "MS"), "month", 3),
        (daily("2024-01-07", "2024-01-21", "7D"), "week", 3),
    ],
)
def test_an_end_is_kept_if_its_missing_days_may_be_days_without_a_sale(days, period, count, demand):
    assert len(demand(lines(days), period=period)) == count


def test_a_day_that_the_export_cuts_short_is_left_out(demand):
    hours = daily("2024-01-01", "2024-01-04 11:00", "h")
    table = demand(lines(hours[(hours.hour > 7) & (hours.hour < 18)]), period="day")
    assert table["tea"].tolist() == [10, 10, 10]


def test_since_and_until_are_inclusive_and_cut_no_week_in_two(demand):
    text = lines(daily("2024-01-01", "2024-03-31"))
    assert len(demand(text, since=date(2024, 1, 30), until="2024-02")) == 31
    table = demand(text, since="2024-01-03", until=pd.Timestamp("2024-01-21"), period="week")
    assert table["tea"].tolist() == [7, 7] and "only in part" in table.attrs["notes"]
    assert list(demand("item,W1,W2,W3\ntea,1,2,x", until="w2")["tea"]) == [1, 2]
    assert len(demand(text.replace("01-01,a,tea,1", "01-01,a,gum,x"), since="2024-03-01")) == 31


def test_idle_periods(demand):
    text = lines(pd.to_datetime(["2024-01-02", "2024-01-04", "2024-01-20"]))
    assert (
        len(demand(text)) == 3 and "--idle" not in demand(text, idle_periods="skip").attrs["notes"]
    )
    assert len(demand(text, idle_periods="zero")) == 19
    assert len(demand(text, idle_periods="zero", since="2024-01-01", until="2024-01-10")) == 10
    assert demand(text, idle_periods="zero", period="week")["tea"].tolist() == [2, 0, 1]
    assert demand("week,tea,pie\n3,1,1\n5,1,1", idle_periods="zero")["tea"].tolist() == [1, 0, 1]
    months = demand("month,item,qty\n2023-12,tea,1\n2024-02,tea,1", idle_periods="zero")
    assert months["tea"].tolist() == [1, 0, 1]


def test_rows_that_where_leaves_out_do_not_come_back_as_zeros(demand):
    text = "date,closed,tea,pie\n2024-01-01,0,1,1\n2024-01-02,1,0,0\n2024-01-04,0,1,1"
    table = demand(text, where="closed=0", idle_periods="zero")
    assert list(table.index.day) == [1, 3, 4]
    assert "--idle" not in demand(text.replace("-04", "-03"), where="closed=0").attrs["notes"]


def test_a_shop_gets_zeros_to_the_end_but_not_before_it_opened(demand):
    days = daily("2024-01-01", "2024-03-31")
    text = lines(days) + lines(days[60:], shop="new") + lines(days[3:-4:6], shop="slow")
    sizes = demand(text, by="shop", idle_periods="zero").groupby("shop").size()
    assert sizes.to_dict() == {"a": 91, "new": 31, "slow": 91}


def test_a_group_of_periods_is_not_idle_in_the_others(demand):
    text = "year,month,item,qty\n2023,11,tea,1\n2023,12,tea,2\n2024,1,tea,3"
    assert "--idle" not in demand(text, by="month").attrs["notes"]
    with pytest.raises(InputError, match="has no 'year'"):
        demand(text, by="year", idle_periods="zero")


def test_a_group_with_no_whole_period_is_reported(demand):
    text = lines(daily("2024-01-01", "2024-01-15")) + lines(["2024-01-15"], shop="new")
    assert "no period is left" in demand(text, by="shop", period="week").attrs["notes"]


def test_several_columns_make_the_groups(demand):
    days = daily("2024-01-01", "2024-01-14")
    table = demand(lines(days, 1) + lines(days, 2, "b"), by=["shop", "weekday"])
    assert table.index.names == ["shop", "weekday", "date"] and len(table) == 28
    assert table.sort_index().loc[("b", "Monday"), "tea"].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines(["2024-01-01", "9999-12-31"]), {"idle_periods": "zero"}, "to 9999-12-31"),
        ("tea,pie\n1,2", {"period": "week"}, "needs dates"),
        ("month,tea,pie\n2024-01,1,2", {"period": "week"}, "by month already"),
        (lines(daily("2024-01-02", "2024-01-04")), {"period": "month"}, "a whole month"),
        (lines(daily("2024-01-01", "2024-01-14")), {"period": "week", "by": "weekday"}, "--by"),
    ],
)
def test_a_period_that_cannot_be_made_is_refused(text, options, message, demand):
    with pytest.raises(InputError, match=message):
        demand(text, **options)
