import numpy as np
import pandas as pd
import pytest

from substock import InputError, Problem, next_order, replay

PRODUCTS = pd.DataFrame({"product": ["a", "b"], "cost": [5, 4], "price": [12, 7]})
PROBLEM = Problem.downward(PRODUCTS)
DAYS = pd.date_range("2024-01-01", periods=120)
WEEKEND = 1 + (DAYS.day_of_week.to_numpy()[:, None] >= 5)
SALES = pd.DataFrame(np.random.default_rng(1).poisson([20, 30] * WEEKEND), DAYS, ["a", "b"])


def test_each_rule_orders_what_it_says_and_is_scored_by_plain_arithmetic():
    result, later = replay(PROBLEM, SALES, 10, seed=2), SALES[-10:]
    for day in later.index[::4]:
        plan = next_order(PROBLEM, SALES, day, seed=2)
        assert result.orders.loc[day, "forecast"].tolist() == plan.order.tolist()
        alone = result.orders.loc[day, "forecast, each product alone"]
        assert alone.tolist() == plan.alone.order.tolist()
    assert np.array_equal(result.orders["last week's sales"], SALES[-17:-7])
    # The critical ratio of a is 7/12, which the fifth of eight values is the first to reach.
    like = np.sort([SALES["a"].shift(7 * week)[-10:] for week in range(1, 9)], axis=0)
    assert np.array_equal(result.orders["recent quantile", "a"], like[4])
    for rule, row in result.table().iterrows():
        stock = result.orders[rule]
        own = np.minimum(stock, later)
        upgrades = np.minimum(stock["a"] - own["a"], later["b"] - own["b"])
        profit, sold = own @ [12, 7] + 7 * upgrades - stock @ [5, 4], own.sum(axis=1) + upgrades
        assert result.profits[rule].tolist() == pytest.approx(profit.tolist())
        assert row["mismatch"] == pytest.approx((later @ [7, 3] - profit).mean(), abs=1e-2)
        assert row["waste"] == pytest.approx((stock.sum(axis=1) - sold).mean())
        assert row["fill_rate"] == pytest.approx(sold.sum() / later.sum().sum())


@pytest.mark.parametrize("lead_time", [None, 2])
def test_corrupting_the_future_changes_no_earlier_order_of_any_rule(lead_time):
    problem = Problem.downward(PRODUCTS.assign(holding=0.2))
    shelves = SALES * 0 + 50
    weather = pd.DataFrame({"sun": np.sin(np.arange(200))}, pd.date_range(DAYS[0], periods=200))

    def orders(sales, available):
        options = {"available": available, "features": weather, "lead_time": lead_time}
        return replay(problem, sales, 6, **options).orders

    honest = orders(SALES.clip(upper=50), shelves)
    corrupt = pd.concat([SALES[:-3].clip(upper=50), SALES[-3:] * 9 + 0.5])
    changed = orders(corrupt, pd.concat([shelves[:-3], corrupt[-3:]]))
    assert changed[:4].equals(honest[:4]) and not changed[4:].equals(honest[4:])


@pytest.mark.parametrize("backlog", [False, True])
def test_stock_that_keeps_is_carried_forward(backlog):
    problem = Problem(PRODUCTS[:1].assign(holding=0.5, shortage=2))
    sales = SALES[["a"]].copy()
    sales.iloc[-6] = 300  # empties the shelf, after which the orders alone say what is on it
    result = replay(problem, sales, 9, lead_time=0, backlog=backlog, whole_units=True)
    if backlog:  # every customer is served in the end
        assert result.orders["forecast", "a"].iloc[-5] > 200
        return
    for rule in result.profits:
        left = 0
        for day in DAYS[-5:]:
            left, demand = left + result.orders.loc[day, (rule, "a")], sales.loc[day, "a"]
            sold = min(left, demand)
            left -= sold
            profit = 7 * sold - 0.5 * left - 2 * (demand - sold)
            assert result.profits.loc[day, rule] == pytest.approx(profit)


def test_calibration_tells_a_sound_forecast_from_one_that_is_surprised():
    problem = Problem(PRODUCTS)
    sound = replay(problem, SALES, 40).calibration
    assert sound["observed"].tolist() == pytest.approx(sound.index.tolist(), abs=0.15)
    surprised = replay(problem, SALES.mul(2.0 ** np.maximum(np.arange(120) - 111, 0), axis=0), 8)
    assert surprised.calibration.loc[0.5, "observed"] < 0.15
    assert "off by more than chance" in repr(surprised)


def test_a_replay_says_whether_the_targets_were_met():
    problem = Problem(PRODUCTS.assign(min_fill_rate=[0.5, 0.995]))
    sales = SALES.copy()
    sales.iloc[-2, 1] = 200
    result = replay(problem, sales, 8)
    reached = np.minimum(result.orders["forecast"], sales[-8:]).sum() / sales[-8:].sum()
    assert result.targets["fill_rate"].tolist() == pytest.approx(reached.tolist())
    assert result.targets["met"].tolist() == [True, False] and "met: 1 of 2" in repr(result)


def test_sold_out_and_unrecorded_periods_are_reported():
    sales = SALES.clip(upper=40).astype(float)
    sales.iloc[-1, 0] = np.nan
    result = replay(PROBLEM, sales, 7, available=SALES * 0 + 40)
    cut = (sales[-7:] == 40).to_numpy().sum()
    assert result.notes[0].startswith(f"{cut} of 14 replayed sales were cut off")
    assert "no record" in result.notes[-1] and np.isfinite(result.profits.to_numpy()).all()
    assert not replay(PROBLEM, SALES, 2).notes


@pytest.mark.parametrize(
    ("slip", "message"),
    [({"periods": 119}, "periods"), ({"periods": "all"}, "number"), ({"leadtime": 1}, "lead_time")],
)
def test_slips_are_named(slip, message):
    with pytest.raises(InputError, match=message):
        replay(PROBLEM, SALES, **slip)


@pytest.mark.parametrize("freq", ["BMS", "BME", "WOM-1MON", "BQS"])
def test_months_are_replayed_alike_whichever_day_labels_them(freq):
    problem = Problem(PRODUCTS.assign(holding=0.1))
    plain, odd = (
        replay(
            problem, SALES[:20].set_axis(pd.date_range("2001", periods=20, freq=f)), 4, lead_time=1
        )
        for f in ("QS" if freq == "BQS" else "MS", freq)
    )
    assert np.array_equal(odd.profits, plain.profits) and not odd.notes


def test_hindsight_makes_no_sale_at_a_loss():
    problem = Problem(PRODUCTS.assign(holding=0.1, price=[12, 1], shortage=1))
    result = replay(problem, SALES, 3, lead_time=1)
    assert result.hindsight.tolist() == (SALES[-3:] @ [7, -1]).tolist()
