import numpy as np
import pandas as pd
import pytest
from scipy import stats

from substock import Forecast, InputError, Problem, solve

PROBLEM = Problem.backup({"product": ["a", "b", "any"], "cost": 1, "price": [3, 2, None]}, "any")
GOOD = {"a": [1, 2, 5], "b": [3, 4, 0]}


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (GOOD | {"b": [3, np.nan, 0]}, r"'b' is missing \(NaN\) in row 1"),
        (GOOD | {"b": pd.array([3, None, 0], "Int64")}, r"'b' is missing \(NaN\) in row 1"),
        (GOOD | {"a": [-1, 2, 5]}, "'a' is negative in row 0"),
        (GOOD | {"a": [np.inf, 2, 5]}, "'a' is too large in row 0"),
        (GOOD | {"a": [1e300, 2, 5]}, "'a' is too large in row 0"),
        (GOOD | {"a": [1, "two", 5]}, "'a' in row 1 is not a finite number"),
        (GOOD | {"c": 1}, "unknown product 'c'"),
        (GOOD | {"any": 1}, "'any' has no price"),
        ({"a": [1]}, "the column for 'b' is missing"),
        ({"a": [], "b": []}, "no rows"),
        (pd.DataFrame([[1, 2, 3]], columns=list("aba")), "'a' is repeated"),
        (np.ones((4, 3)), "one column for each"),
    ],
)
def test_bad_demand_is_named(demand, message):
    with pytest.raises(InputError, match=message):
        solve(PROBLEM, demand)


@pytest.mark.parametrize("weights", [[1, 1], [1, -1, 1], [1, np.nan, 1], [0, 0, 0]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="weights"):
        solve(PROBLEM, GOOD, weights)


def test_weights_act_as_repeated_rows_and_follow_their_labels():
    repeated = solve(PROBLEM, pd.DataFrame(GOOD).iloc[[0, 0, 0, 1, 2]][["b", "a"]])
    weighted = solve(PROBLEM, pd.DataFrame(GOOD), pd.Series([1, 1, 3], [2, 1, 0]))
    assert weighted.expected_profit == pytest.approx(repeated.expected_profit)


def test_a_sample_has_the_marginals_and_the_copula():
    marginals = {"a": stats.lognorm(0.5), "b": stats.gamma(3), "c": stats.poisson(4)}
    sample = Forecast(marginals, 0.6).sample(2**13, seed=3)
    assert sample.mean().tolist() == pytest.approx([np.exp(0.125), 3, 4], rel=2e-3)
    assert (sample["c"] % 1 == 0).all()
    spearman = stats.spearmanr(sample["a"], sample["b"]).statistic
    assert spearman == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=3e-3)


def test_the_seed_decides_the_sample():
    forecast = Forecast({"a": stats.Normal(mu=9, sigma=1)})
    assert forecast.sample(10, seed=1).equals(forecast.sample(10, seed=1))
    assert not forecast.sample(10, seed=1).equals(forecast.sample(10, seed=2))


def test_perfect_correlation_and_labelled_matrices():
    order = ["c", "b", "a"]
    matrix = pd.DataFrame([[1, 0, 0], [0, 1, -1], [0, -1, 1]], order, order)
    sample = Forecast(dict.fromkeys("abc", stats.uniform()), matrix).sample(64, seed=1)
    assert (sample["a"] + sample["b"]).to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(("negative", "mean"), [("zero", 0.39894), ("truncate", 0.79788)])
def test_negative_draws(negative, mean):
    sample = Forecast({"a": stats.norm()}, negative=negative).sample(2**12, seed=1)
    assert sample["a"].mean() == pytest.approx(mean, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": stats.norm()}, 0, "error"), "'a' is negative with chance 0.5"),
        (({"a": stats.norm(1, -1)},), "'a' needs a distribution"),
        (({"a": 5},), "'a' needs a distribution"),
        ((dict.fromkeys("abc", stats.expon()), -0.9), "no demand has these correlations"),
        ((dict.fromkeys("ab", stats.expon()), 2), "between -1 and 1"),
    ],
)
def test_bad_forecasts_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Forecast(*arguments)
