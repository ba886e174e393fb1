"""Shares estimated from customers who were simulated one by one."""

import numpy as np
import pandas as pd
import pytest

from substock import InputError, Problem, estimate_shares

DAYS = pd.date_range("2024-01-01", periods=200)
PRODUCTS = {"product": ["rye", "spelt"], "cost": 1, "price": [2, 4]}
PROBLEM = Problem(PRODUCTS, {"wanted": ["rye"], "given": ["spelt"], "share": [0.1]})


def shop(share, seed, shelves=(5, 70), days=200):
    """Busy days are busy for both, which a plain regression would take for switching."""
    rng = np.random.default_rng(seed)
    demand = rng.poisson(40 * rng.gamma(25, 1 / 25, (days, 1)), (days, 2))
    shelf = rng.integers(*shelves, days)
    unserved = (demand[:, 0] - shelf).clip(0)
    sales = {"rye": demand[:, 0] - unserved, "spelt": demand[:, 1] + rng.binomial(unserved, share)}
    return pd.DataFrame(sales, DAYS[:days]), pd.DataFrame({"rye": shelf}, DAYS[:days])


def test_the_intervals_cover_the_true_share():
    true = np.linspace(0, 0.9, 8)
    found = pd.concat(estimate_shares(PROBLEM, *shop(s, seed)).table for seed, s in enumerate(true))
    assert ((found["low"] <= true) & (true <= found["high"])).sum() >= 7
    errors = found["share"] - true
    assert abs(errors.mean()) < 3 * errors.sem() and errors.abs().mean() < 0.15
    assert found["identified"].mean() >= 0.5


def test_a_short_history_with_steady_shelves_cannot_tell():
    shares = estimate_shares(PROBLEM, *shop(0.5, 0, (42, 43), days=50))
    assert not shares.table["identified"].any()
    assert shares.problem.substitutions["share"].tolist() == [0.1]
    assert "cannot tell 1 of the 1 share" in str(shares)


def test_without_a_sell_out_the_order_hangs_on_the_guess():
    shares = estimate_shares(PROBLEM, *shop(0.5, 0, (900, 901)))
    assert shares.table[["low", "high"]].iloc[0].tolist() == [0, 1]
    assert shares.table["share"].isna().all()
    assert shares.order_changes and shares.at_stake > 0


def test_there_must_be_pairs_and_availability():
    sales, shelf = shop(0.5, 0)
    with pytest.raises(InputError, match="no substitutions"):
        estimate_shares(Problem(PRODUCTS), sales, shelf)
    with pytest.raises(InputError, match="known to have sold out"):
        estimate_shares(PROBLEM, sales, None)
