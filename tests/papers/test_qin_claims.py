"""Seeded searches for a failure of any statement that the Qin ledger says is true.

They range over all that the wording allows: ties between parameters, corners, and demand that is
bounded, skewed, dependent or discrete.
"""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from substock import Forecast, Problem
from substock.papers.qin import TwoProducts

# What rises, and the way in which each best stock then moves; 0 where nothing is claimed.
DIRECTIONS = {
    "c1": (-1, 1),
    "c2": (1, -1),
    "p1": (1, -1),
    "p2": (0, 1),
    "s1": (1, 0),
    "s2": (-1, 1),
}
STOCKS = np.array(list(product(range(10), range(6))))


def allowed(c1, c2, p1, p2, s1, s2):
    return p1 >= c1 > s1 >= s2 > 0 and p1 >= p2 >= c2 > s2 and c1 >= c2 and p2 >= s1


def whole_costs(rng):
    """Small whole numbers, so that ties are common."""
    while True:
        drawn = dict(zip(DIRECTIONS, rng.integers(1, [9, 9, 15, 13, 7, 5]).tolist(), strict=True))
        if allowed(**drawn):
            return drawn


def profits(days, c1, c2, p1, p2, s1, s2, substitute=True):
    """Of each of STOCKS, summed over the days in whole numbers, by handing out the units."""
    (y1, y2), (d1, d2) = STOCKS.T[:, :, None], days.T
    own1, own2 = np.minimum(y1, d1), np.minimum(y2, d2)
    given = np.minimum(y1 - own1, d2 - own2) * substitute
    left = s1 * (y1 - own1 - given) + s2 * (y2 - own2)
    return (p1 * own1 + p2 * (own2 + given) + left - c1 * y1 - c2 * y2).sum(axis=1)


def most(days, costs, **options):
    """The most of product 1, of product 2 and of both, among the best stocks."""
    table = profits(days, **costs, **options)
    best = STOCKS[table == table.max()]
    return np.append(best.max(axis=0), best.sum(axis=1).max())


def test_directions_hold_exactly_under_any_joint_demand():
    rng, moved, corners, against_advice = np.random.default_rng(1), set(), 0, 0
    for _ in range(500):
        days, costs = rng.integers(0, 5, (rng.integers(1, 12), 2)), whole_costs(rng)
        before = most(days, costs)
        corners += before[1] == 0
        for name, signs in DIRECTIONS.items():
            if allowed(**(raised := costs | {name: costs[name] + rng.integers(1, 4)})):
                move = (most(days, raised) - before)[:2] * signs
                assert (move >= 0).all(), (name, costs, days)
                moved |= {(name, i) for i in np.flatnonzero(move)}
        rise1, rise2 = rng.integers(1, 7, 2)
        if allowed(**(raised := costs | {"p1": costs["p1"] + rise1, "p2": costs["p2"] + rise2})):
            move = most(days, raised) - before
            assert move[2] >= 0 and (move[0] >= 0 or rise1 < rise2)
            against_advice += move[1] > 0
        alone = most(days, costs, substitute=False)
        assert before[0] >= alone[0] and before[1] <= alone[1]
    # The search has teeth: it sees every stated move, the corner, and the advice that is false.
    assert len(moved) == 10 and corners and against_advice


def test_profit_is_concave_with_diminishing_returns_to_a_swap():
    rng = np.random.default_rng(2)
    for _ in range(300):
        table = profits(rng.integers(0, 5, (3, 2)), **whole_costs(rng)).reshape(10, 6)
        swap = table[1:, :-1] - table[:-1, 1:]
        assert np.diff(np.diff(table, axis=0), axis=1).max() <= 0
        assert np.diff(swap, axis=0).max() <= 0 <= np.diff(swap, axis=1).min()


def shop(rng, laws):
    costs = whole_costs(rng)
    columns = {"cost": "c", "price": "p", "salvage": "s"}
    table = {column: [costs[f"{x}1"], costs[f"{x}2"]] for column, x in columns.items()}
    table |= {"product": ["a", "b"], "shortage": np.sort(rng.uniform(0.1, 2, 2))[::-1]}
    forecast = Forecast(dict(zip("ab", laws, strict=True)), rng.uniform(-0.95, 0.95))
    return TwoProducts(Problem.downward(table), forecast), table


@pytest.mark.parametrize("seed", range(8))
def test_service_and_the_corner_under_skewed_and_bounded_demand(seed):
    rng = np.random.default_rng(seed)
    kinds = [stats.expon, stats.uniform, stats.halfnorm]
    laws = [kinds[rng.integers(3)](rng.uniform(0, 20), 10 ** rng.uniform(1, 2)) for _ in "ab"]
    model, table = shop(rng, laws)
    best, alone = model.solve(), model.newsvendor()
    F1, F2, F, G = best.chances.values()
    assert F - 1e-7 <= G <= F1 + 1e-7
    assert (best.service_level >= alone.service_level - 1e-7).all()
    assert alone.chances["F2"] + 1e-7 >= F2
    assert best.expected_profit >= alone.expected_profit - 1e-7
    if best.stock["b"] == 0:
        r1, r2 = np.add(table["price"], table["shortage"])
        assert table["cost"][0] - table["cost"][1] <= (r1 - r2) * (1 - F1) + 1e-7


def test_normal_demand_breaks_properties_4_and_5_only_in_the_corner():
    rng, inside, reversed_in_corner = np.random.default_rng(3), 0, 0
    for _ in range(32):
        means = 20 * 20 ** rng.random(2)
        model, _ = shop(rng, [stats.norm(mean, mean * rng.uniform(0.08, 0.24)) for mean in means])
        best = model.solve()
        if np.linalg.cond(best.hessian) > 1e6:  # too flat for a difference to show the rate
            continue
        rates = model.sensitivities("re-solve")
        assert rates.loc["mean 1"].tolist() == pytest.approx([1, 0], abs=1e-3)
        assert rates.loc["std 1", "b"] <= 1e-3 and rates.loc["mean 2", "b"] >= 0
        if best.stock["b"] > 0:
            inside += 1
            assert rates.loc["mean 2"].tolist() == pytest.approx([0, 1], abs=1e-3)
            assert rates.loc["std 2", "a"] >= -1e-3
        else:
            reversed_in_corner += rates.loc["std 2", "a"] < -0.01
    assert inside > 10 and reversed_in_corner
