"""Lead times and arrivals have the moments that they promise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from substock import InputError, Problem
from substock.continuous import Arrivals, ContinuousReview, PhaseType

PAIR = Problem({"product": ["a", "b"], "cost": 1, "price": 2})


def open_orders(arrivals, cv=1):
    system = ContinuousReview(PAIR, arrivals, lead_time=PhaseType.fit(1, cv), backlog=True)
    steady = system.evaluate([0, 0])
    return -steady.states, steady.probabilities


@pytest.mark.parametrize("cv", [0.1, 0.33, 0.5, 0.9, 1, 1.01, 10])
def test_a_fit_has_its_mean_and_variation(cv):
    time = PhaseType.fit(3, cv)
    assert (time.mean, time.cv) == pytest.approx((3, cv))


@pytest.mark.parametrize("rho", [-(0.18**0.5) / (0.9 + 2 * 0.18**0.5), -0.05, 0.4, 0.5**0.5])
def test_correlated_demands_stay_poisson(rho):
    arrivals = Arrivals.poisson({"a": 0.3, "b": 0.6}, rho)
    assert arrivals.correlation("a", "b", window=1e6) == pytest.approx(rho, abs=1e-5)
    orders, chances = open_orders(arrivals)
    for name, load in arrivals.rate.items():
        found = np.bincount(orders[name], chances)[:6]
        assert found == pytest.approx(stats.poisson(load).pmf(range(6)), abs=1e-8)
    assert np.sign(chances @ (orders["a"] * orders["b"]) - 0.18) == np.sign(rho)


def test_pairs_stay_together_for_the_shorter_of_two_lead_times():
    orders, chances = open_orders(Arrivals([(0.1, ["a", "b"])]), cv=0.5**0.5)
    shorter = 5 / 8  # E[min] of two Erlang-2 times with mean 1
    assert chances @ (orders["a"] * orders["b"]) - 0.01 == pytest.approx(0.1 * shorter)


def test_the_correlation_of_a_seesaw_matches_its_closed_form():
    events = [(4, "a", 0, 0), (4, "b", 1, 1), (0.5, [], 0, 1), (0.5, [], 1, 0)]
    swing = 8 * (2 - 1 + np.exp(-2))  # variance of the integrated rate over a window of 2
    assert Arrivals(events).correlation("a", "b", window=2) == pytest.approx(-swing / (4 + swing))


def test_phases_and_units_are_read_by_name():
    generator = pd.DataFrame([[-1, 1], [0, -0.5]], ["make", "ship"], ["make", "ship"])
    assert PhaseType(pd.Series({"ship": 0, "make": 1}), generator[::-1]).mean == pytest.approx(3)
    assert Arrivals([(1, np.array(["a", "a"])), (2, {"b"})]).rate == {"a": 2, "b": 2}


@pytest.mark.parametrize("lead_time", [2, PhaseType.fit(2)])
def test_a_ruinous_shortage_is_not_cut_off_with_the_tail(lead_time):
    part = Problem({"product": ["a"], "cost": 0, "price": 0, "holding": 1, "shortage": 1e13})
    best = ContinuousReview(part, {"a": 1}, lead_time=lead_time, backlog=True).solve()
    n = np.arange(80)
    costs = [np.maximum(s - n, 1e13 * (n - s)) @ stats.poisson(2).pmf(n) for s in range(30)]
    assert best.stock["a"] == np.argmin(costs)
    assert best.expected_profit == pytest.approx(-min(costs), rel=1e-4)


FAULTS = {
    "sum to 1": lambda: PhaseType([0.5], [[-1]]),
    "row and column": lambda: PhaseType([1], [[-1, 1]]),
    "only on its diagonal": lambda: PhaseType([1], [[1]]),
    "never be delivered": lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]),
    "cv must lie": lambda: PhaseType.fit(1, 0),
    "must be above 0": lambda: PhaseType.fit(0),
    "between -0.25 and 1": lambda: Arrivals.poisson({"a": 1, "b": 1}, -0.5),
    "two products": lambda: Arrivals.poisson({"a": 1, "b": 1, "c": 1}, 0.5),
    "reachable": lambda: Arrivals([(1, "a", "boom", "bust")]),
    "no demand": lambda: Arrivals([(0, "a")]),
    "a name for each unit": lambda: Arrivals([(1, {"a": 2})]),
    "max_states must be": lambda: ContinuousReview(PAIR, {}, lead_time=1, max_states=np.ones(2)),
    "at most 1e": lambda: ContinuousReview(PAIR, {"a": 1, "b": 1}, lead_time=1, reserve=1e20),
    "expected": lambda: Arrivals({"a": 1}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_is_named(message):
    with pytest.raises(InputError, match=message):
        FAULTS[message]()
