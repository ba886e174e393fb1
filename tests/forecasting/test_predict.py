"""Forecasts against demand whose law is known, and against the future that they must not see."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression

from substock import InputError, Problem, predict
from substock.forecasting.forecaster import Forecaster
from substock.forecasting.history import History, plain_pattern
from substock.forecasting.shelves import upper_tail

WEEK = np.array([1, 0.9, 0.9, 1, 1.3, 1.8, 0.6])
T = np.arange(400)


def poisson(mean, freq="D", columns="ab", seed=0):
    """Sales with this mean by period, from Monday 1 January 2024."""
    mean = np.asarray(mean, float).reshape(len(mean), -1)
    sold = np.random.default_rng(seed).poisson(mean, (len(mean), len(columns)))
    return pd.DataFrame(sold, pd.date_range("2024-01-01", periods=len(mean), freq=freq), [*columns])


@pytest.mark.parametrize(
    ("mean", "freq"),
    [
        (100 * WEEK[T[:27] % 7], "D"),
        (60 + T[:150], "D"),
        (np.where(T[:200] < 190, 100, 30), "D"),
        (200 + 120 * np.sin(2 * np.pi * T[:145] / 52.18), "7D"),
        ((300 + 2 * T[:48]) * np.where(T[:48] % 12 == 11, 2, 1), "MS"),
        (np.full(30, 200), "ME"),
        (np.full(12, 200), "QS"),
    ],
)
def test_the_mean_follows_level_trend_and_season(mean, freq):
    sales = poisson(mean, freq)
    outlook = Forecaster(History.of(sales[:-1])).at()
    assert outlook.dates[0] == sales.index[-1]
    assert outlook.paths.mean() == pytest.approx(mean[-1], rel=0.12)


@pytest.mark.parametrize("mean", [0.3, 3, 50])
def test_scenarios_have_the_poisson_law(mean):
    draws = predict(poisson(np.full(300, mean), columns="abcdefgh")).to_numpy().ravel()
    units = np.arange(100)
    below = (draws[:, None] <= units).mean(axis=0)
    assert (draws % 1 == 0).all()
    assert np.abs(below - stats.poisson.cdf(units, mean)).max() < 0.07


def test_a_slow_mover_borrows_the_weekday_from_the_rest():
    sales = poisson(np.outer(WEEK[T[:68] % 7], [0.5] + [30] * 5), columns="abcdef")
    saturday, sunday = Forecaster(History.of(sales)).at(horizon=2).mean["a"]
    assert saturday / sunday > 1.8


def test_correlation_survives():
    normal = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 300)
    assert predict(poisson(np.zeros(300)) + 100 + 10 * normal).corr().iat[0, 1] < -0.7


def test_errors_persist_along_a_path_only_where_they_did():
    steps = np.random.default_rng(0).normal(0, 5, (300, 2))
    for noise, growth in ((steps, 1), (steps.cumsum(axis=0), 3)):
        paths = predict(poisson(np.zeros(300)) + 500 + noise, horizon=9)
        spread = paths.groupby("date").std().mean(axis=1)
        assert spread.iloc[-1] / spread.iloc[0] == pytest.approx(growth, rel=0.25)


def test_closed_days_gaps_and_launches_are_not_demand():
    sales = poisson(np.full(125, 50)).astype(float)  # ends on a Saturday
    sales[sales.index.day_of_week == 6] = 0
    sales.iloc[-10:-2], sales.iloc[40:50], sales.iloc[:100, 1] = 0, np.nan, 0
    outlook = Forecaster(History.of(sales)).at(horizon=2)
    assert outlook.drivers == "Closed on Sundays."
    assert outlook.mean.to_numpy() == pytest.approx(np.array([[0, 0], [50, 50]]), rel=0.15)
    assert History.of(sales[sales.index.day_of_week < 6]).following()[0].day_name() == "Monday"


def test_a_product_that_stopped_or_never_sold_gets_nothing():
    sales = poisson(np.column_stack([50 + 0 * T, 50 * (T < 390), 0 * T]), columns="abc")
    assert (predict(sales).max() > 0).tolist() == [True, False, False]


@pytest.mark.parametrize("model", [None, LinearRegression()])
def test_features_move_their_own_product(model):
    promoted = np.random.default_rng(1).random((200, 2)) < 0.2
    promoted[-1] = True, False
    sales = poisson(50 + 50 * promoted)
    features = pd.concat({"promotion": pd.DataFrame(promoted, sales.index, ["a", "b"])}, axis=1)
    outlook = Forecaster(History.of(sales[:-1]), None, features.iloc[:, ::-1], model).at()
    assert outlook.mean.iloc[0].tolist() == pytest.approx([100, 50], rel=0.12)
    assert "promotion" in outlook.drivers


def test_a_feature_may_be_text():
    sales = poisson(np.where(T[:100] % 9 == 0, 90, 30))
    events = pd.DataFrame({"event": np.where(T[:100] % 9 == 0, "fair", None)}, sales.index)
    assert predict(sales[:-1], features=events).mean().mean() == pytest.approx(90, rel=0.12)


def test_the_model_replaces_the_mean_and_is_left_unfitted():
    sales, model = poisson(50 * WEEK[T[:138] % 7]), DummyRegressor()
    assert predict(sales, model=model).mean().mean() == pytest.approx(53.6, rel=0.08)
    assert not hasattr(model, "constant_")


@pytest.mark.parametrize("model", [None, LinearRegression()])
def test_the_future_cannot_touch_a_forecast(model):
    demand = poisson(40 * WEEK[T % 7])
    shelf, weather = poisson(45 * WEEK[T % 7], seed=1), poisson(20 + 0 * T, columns="w", seed=2)
    sales, start = demand.clip(upper=shelf), demand.index[380]
    expected = predict(sales[:380], None, 3, shelf[:380], weather[:383], model)
    sales.iloc[380:], shelf.iloc[380:], weather.iloc[383:] = 9999, 9999, -500
    replayed = Forecaster(History.of(sales, shelf), None, weather, model).at(start, 3).table()
    pd.testing.assert_frame_equal(replayed, expected)
    sales.iloc[380:] = -1
    pd.testing.assert_frame_equal(predict(sales, start, 3, shelf, weather, model), expected)


def test_any_form_of_dates_and_order_of_rows_gives_the_same():
    sales = poisson(np.full(40, 20))
    shelf = sales.clip(lower=22)
    expected = predict(sales, available=shelf)
    dates = sales.index
    for index in (
        dates.strftime("%Y-%m-%d"),
        dates.date,
        dates.to_period(),
        dates.tz_localize("CET"),
    ):
        other = predict(sales.set_axis(index)[::-1], available=shelf[["b", "a"]])
        pd.testing.assert_frame_equal(other, expected)
    pd.testing.assert_frame_equal(predict(sales, available=sales < shelf), expected)


@pytest.mark.parametrize(("mean", "variance", "least"), [(0.3, 0.4, 0.5), (50, 90, 41), (9, 4, 13)])
def test_the_upper_tail_is_scipys(mean, variance, least):
    gamma = stats.gamma(mean**2 / variance, scale=variance / mean)
    first, second = (gamma.expect(lambda x, k=k: x**k, lb=least, conditional=True) for k in (1, 2))
    expected = gamma.cdf(least), first, second - first**2
    assert upper_tail(float(mean), float(variance), float(least)) == pytest.approx(expected, 1e-5)


def test_sell_outs_and_switchers_are_seen_through():
    demand = poisson(np.full(400, 40))
    shelf = demand[["a"]] * 0 + np.random.default_rng(1).integers(10, 70, (400, 1))
    sales = demand + np.outer((demand["a"] - shelf["a"]).clip(lower=0), [-1, 0.8])
    pair = {"wanted": ["a"], "given": ["b"], "share": [0.8]}
    problem = Problem({"product": ["a", "b"], "cost": 1, "price": 2}, pair)
    forecaster = Forecaster(History.of(sales, shelf), problem)
    assert (sales.mean() - 40).abs().min() > 5
    assert forecaster.demand.mean().tolist() == pytest.approx([40, 40], abs=1)
    assert forecaster.at().mean.iloc[0].tolist() == pytest.approx([40, 40], abs=3)


@pytest.mark.parametrize("seed", range(10))
def test_erratic_sales_through_sell_outs_never_run_away(seed):
    rng = np.random.default_rng(seed)
    demand = poisson(rng.gamma(1, 20, (400, 2)), seed=seed)
    shelf = demand * 0 + rng.integers(0, 25, (400, 2))
    paths = predict(demand.clip(upper=shelf), horizon=8, available=shelf)
    assert paths.mean().between(8, 60).all()


def test_a_product_that_always_sells_out_does_not_run_away():
    sales = poisson(np.full(700, 3), columns="abcd")
    forecaster = Forecaster(History.of(sales, sales))
    assert (forecaster.demand <= 2 * sales.cummax()).all(axis=None)
    assert forecaster.at().mean.iloc[0].between(3, 3 * sales.max()).all()


def test_a_wandering_level_does_not_climb_through_a_long_run_of_sell_outs():
    """Demand is a stationary autoregression, whose mean above the shelf is known."""
    above, ends = stats.truncnorm(0, np.inf, 100, 20).mean(), []
    for rng in map(np.random.default_rng, range(8)):
        swing = signal.lfilter([20 * np.sqrt(1 - 0.8**2)], [1, -0.8], rng.standard_normal(340))
        sales = pd.DataFrame({"a": 100 + swing}, pd.date_range("2024-01-01", periods=340))
        sales = sales.round().clip(1, 100)
        sales.iloc[300:] = 100
        ends.append(Forecaster(History.of(sales, sales * 0 + 100)).demand["a"].tail(28).mean())
    assert np.mean(ends) == pytest.approx(above, abs=5)


def test_deep_dips_do_not_make_the_demand_above_a_shelf_look_large():
    """A hotel that is nearly full, but for a few slack weeks. A plain Tobit filter triples it."""
    rng = np.random.default_rng(0)
    swing = signal.lfilter([np.sqrt(1 - 0.85**2)], [1, -0.85], rng.standard_normal((4, 400))).T
    demand = (poisson(0 * T, columns="abcd") + 160 - 15 * np.exp(swing)).clip(lower=20).round()
    shelf = demand * 0 + 145
    guessed = Forecaster(History.of(demand.clip(upper=145), shelf)).demand
    excess = [(each - 145)[demand >= 145][200:].mean().mean() for each in (guessed, demand)]
    assert excess[0] == pytest.approx(excess[1], rel=0.35)


def test_a_known_promotion_keeps_its_effect_through_sell_outs():
    promoted = (T % 50 >= 40) * 1.0
    demand = poisson(100 * (1 + promoted) * (1 + 0.2 * np.sin(T / 30)))
    shelf = (demand * 0 + 130)[300:]
    history = History.of(demand.clip(upper=shelf.reindex(demand.index)), shelf)
    guessed = Forecaster(history, None, pd.DataFrame({"offer": promoted}, demand.index)).demand
    assert guessed[-10:].mean().mean() == pytest.approx(demand[-10:].mean().mean(), rel=0.1)


def test_orders_recover_from_short_shelves_only_if_those_are_known():
    demand, ends = poisson(np.full(70, 100), columns="a"), []
    for known in (False, True):
        shelf = demand * 0.0 + 50
        for day in demand.index[14:]:
            outlook = predict(demand.clip(upper=shelf), day, available=shelf if known else None)
            shelf.loc[day] = outlook.quantile(0.6)
        ends.append(shelf["a"].tail(7).mean())
    assert ends[0] < 55 and 90 < ends[1] < 120


SALES = poisson(np.full(30, 20))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sales": SALES.reset_index(drop=True)}, "indexed by date"),
        ({"sales": SALES[:1]}, "at least two periods"),
        ({"sales": -SALES}, "'a' on 2024-01-01 is negative"),
        ({"sales": SALES.assign(b="many")}, "'b' on 2024-01-01 is not a finite number"),
        ({"sales": pd.concat([SALES, SALES[-1:]])}, "2024-01-30 has several rows"),
        ({"sales": SALES[::7], "start": "2024-02-07"}, "the one before it is 2024-02-05"),
        ({"available": SALES - 1}, "available: 'a' on 2024-01-01 is below the units sold"),
        ({"available": SALES.rename(columns={"a": "A"})}, "did you mean 'a'"),
        ({"available": SALES.shift(99, "D")}, "none of its dates"),
        ({"features": SALES}, "features: 'a' has no value on 2024-01-31"),
        ({"start": "soon"}, "start must be a date"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"model": "ridge"}, "scikit-learn regressor"),
        ({"seed": None}, "give a seed"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        predict(**{"sales": SALES} | arguments)


def test_only_a_plain_pattern_is_reported():
    assert not any(plain_pattern(poisson(np.full(60, 20), seed=seed)) for seed in range(10))
    assert plain_pattern(poisson(20 + T / 10)) == "a trend or a shifting level"
    assert plain_pattern(poisson(50 + 50 * (T[:36] % 12 > 9), "MS")) == "a yearly season"
    assert plain_pattern(SALES.to_numpy()) is None


def test_tables_in_other_time_zones_meet_on_the_days_of_the_sales():
    sales = poisson(40 * WEEK[T[:40] % 7])
    stocked, rain = sales < 60, poisson(T[:50] * 0 + 2, columns="r", seed=1)
    expected = predict(sales, "2024-02-03", available=stocked, features=rain)
    local, stocked = sales.tz_localize("Asia/Tokyo"), stocked.tz_localize("Asia/Tokyo")
    start = pd.Timestamp("2024-02-03", tz="Asia/Tokyo").tz_convert("UTC")
    rain = rain.tz_localize("America/Lima")  # midnights, which name their own days
    found = predict(local, start, available=stocked.tz_convert("UTC"), features=rain)
    assert found.equals(expected)


def test_what_would_be_misread_is_refused():
    daily = poisson(T[:70] * 0 + 9)
    prices = pd.concat({"price": daily.rename(columns={"b": "bb"})}, axis=1)
    halves = daily.set_axis(pd.date_range("2020", periods=70, freq="SMS"))
    slips = {
        "2024-01-02 is no date of the sales": {"sales": daily[::7], "available": daily > 0},
        "did you mean 'b'": {"sales": daily[:60], "features": prices},
        "14 to 17 days apart": {"sales": halves},
        "every cell is empty": {"sales": daily * np.nan},
        "scikit-learn regressor": {"sales": daily, "model": DummyClassifier()},
    }
    for message, arguments in slips.items():
        with pytest.raises(InputError, match=message):
            predict(**arguments)
