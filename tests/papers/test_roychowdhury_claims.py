"""Seeded searches for a failure of any statement that the Roychowdhury ledger says is true.

Demand takes a few whole values with arbitrary chances, so it has gaps, several modes and any skew.
The recursion is then solved by enumeration, with no code from the package.
"""

import numpy as np
import pytest
from scipy import stats

from substock import Problem
from substock.papers.roychowdhury import infinite_horizon, one_period

TOP = 9  # the highest demand
Y, U = np.indices((2 * TOP, 2 * TOP))  # stock of product 1, and of product 2 over the share
TIE = 1e-9


def draw(rng):
    """Costs and prices that meet the paper's assumptions, and the chances of demand."""
    c2, margin = rng.uniform(0.2, 5), rng.uniform(0.05, 6)
    cost = np.array([c2 + 5 * rng.random() ** 2, c2])
    price = cost + np.array([margin + 3 * rng.random() ** 2, margin])
    chances = rng.dirichlet(np.full(TOP + 1, rng.choice([0.3, 2])))
    return cost, price, rng.uniform(0, 2), rng.uniform(0.05, 0.99), (chances + 1e-3) / 1.01


def tables(cost, price, shortage, share, chances, periods, discount=1.0):
    """The profit of each stock, bought from empty shelves, with 1, 2, ... periods left."""
    purchase, value = cost[0] * Y + share * cost[1] * U, np.zeros(Y.shape)
    d = np.arange(TOP + 1)[:, None, None]
    own = np.minimum(Y, d)
    other = np.minimum(U, d - own)
    sales = price[0] * own + share * price[1] * other - shortage * (d - own - share * other)
    for _ in range(periods):
        table = np.tensordot(chances, sales + discount * value[Y - own, U - other], 1) - purchase
        best = np.maximum.accumulate(np.maximum.accumulate(table[::-1, ::-1], 0), 1)[::-1, ::-1]
        value = best + purchase
        yield table, best


def levels(table):
    """Every best stock, as rows of y1 and the reach."""
    top = table >= table.max() - TIE
    return np.column_stack([Y[top], (Y + U)[top]])


def test_the_level_of_product_1_and_the_reach_never_fall_but_the_stand_in_can():
    rng, stand_in_falls = np.random.default_rng(1), 0
    for _ in range(300):
        found = [levels(table) for table, _ in tables(*draw(rng), periods=5)]
        for fewer, more in zip(found, found[1:], strict=False):
            assert (more.min(axis=0) >= fewer[fewer[:, 1] <= TOP].max(axis=0)).all()
            stand_in_falls += np.diff(more).max() < np.diff(fewer).min()
    assert stand_in_falls


def test_the_products_are_substitutes_and_an_overstocked_one_is_not_bought():
    rng = np.random.default_rng(2)
    for _ in range(100):
        for table, best in tables(*draw(rng), periods=4):
            swap = table[1:, :-1] - table[:-1, 1:]
            assert np.diff(np.diff(table, axis=0), axis=1).max() <= TIE
            assert np.diff(swap, axis=0).max() <= TIE and np.diff(swap, axis=1).min() >= -TIE
            y, u = np.unravel_index(table.argmax(), table.shape)
            only_first = np.maximum.accumulate(table[::-1], 0)[::-1]
            only_second = np.maximum.accumulate(table[:, ::-1], 1)[:, ::-1]
            assert abs(only_first - best)[:, u:].max() <= TIE
            assert abs(only_second - best)[y:].max() <= TIE


def test_over_an_endless_horizon_the_stand_in_restores_the_reach():
    rng, bought = np.random.default_rng(4), 0
    for _ in range(20):
        *_, (table, best) = tables(*draw(rng), periods=30, discount=0.4)
        [[level, reach]] = levels(table)
        only_first = np.maximum.accumulate(table[::-1], 0)[::-1]
        assert abs(only_first - best)[:, reach - level :].max() <= TIE
        assert np.diff(table.argmax(axis=0)).max() <= 0
        assert abs(table[Y, np.maximum(U, reach - Y)] - best)[level:].max() <= TIE
        bought += reach > level + 1
    assert bought


@pytest.mark.parametrize("discount", [0.0, 0.6])
def test_the_fractiles_are_best_unless_the_stand_in_returns_too_little(discount):
    rng, corners = np.random.default_rng(3), 0
    for _ in range(12):
        cost, price, shortage, share, chances = case = draw(rng)
        *_, (table, _) = tables(*case, periods=45 if discount else 1, discount=discount)
        (c1, c2), (r1, r2) = (1 - discount) * cost, price + shortage - discount * cost
        corner = cost[1] / (price[1] + shortage) > cost[0] / (price[0] + shortage)
        tails = [c1 / r1] * 2 if corner else [(c1 - share * c2) / (r1 - share * r2), c2 / r2]
        law = stats.rv_discrete(values=(range(TOP + 1), chances))
        assert levels(table).tolist() == [law.ppf(1 - np.array(tails)).tolist()]
        corners += corner

        paints = {"product": ["a", "b"], "cost": cost, "price": price, "shortage": shortage}
        problem = Problem(paints, {"wanted": ["a"], "given": ["b"], "share": share})
        found = infinite_horizon(problem, law, discount) if discount else one_period(problem, law)
        assert found.expected_profit == pytest.approx(table.max(), abs=1e-6)
    assert 0 < corners < 12
