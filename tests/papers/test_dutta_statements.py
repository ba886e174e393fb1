"""Attacks on each statement of the Dutta chapter, over all that its wording allows."""

import numpy as np
import pytest

from substock import Problem, evaluate, solve
from substock.papers.dutta import FuzzyNumber, best_stock, expected_profit

LEVELS = (np.arange(2000) + 0.5) / 2000
METHODS = "mean shortage", "independent", "comonotone"


def shop(share, cost, price):
    products = {"product": ["brand", "plain"], "cost": cost, "price": price}
    return Problem(products, {"wanted": ["brand"], "given": ["plain"], "share": [share]})


def shops(seed, count):
    """Very lopsided triangles, some from zero, with extreme costs and either product dearer."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        corners = (100 * rng.random((2, 3)) ** 3 + 0.1).cumsum(axis=1)
        corners -= corners[:, :1] * rng.integers(0, 2)
        price = rng.uniform(2, 20, 2)
        cost = price * rng.choice([0.01, 0.3, 0.5, 0.7, 0.99], 2)
        yield rng, corners, rng.choice([0.01, 0.4, 1]), cost, price


def proposition_1(corners, cost, price):
    (low, mode, high), ratio = corners.T, cost / price
    rising, falling = low + 2 * (1 - ratio) * (mode - low), high - 2 * ratio * (high - mode)
    return np.where(2 * ratio >= 1, rising, falling)


def level_sets(corners):
    low, mode, high = corners
    return np.array([low + LEVELS * (mode - low), high - LEVELS * (high - mode)])


def revenue(d1, d2, stock, share, price):
    switched = np.maximum(0, np.minimum(share * (d1 - stock[0]), stock[1] - d2))
    return price[0] * np.minimum(d1, stock[0]) + price[1] * (np.minimum(d2, stock[1]) + switched)


def test_proposition_1_beats_every_order_on_a_grid():
    for _, corners, _, cost, price in shops(1, 40):
        best = proposition_1(corners, cost, price)
        for row, order, c, p in zip(corners, best, cost, price, strict=True):
            orders = np.append(np.linspace(0, 1.2 * row[2], 40), order)
            profits = p * np.minimum(level_sets(row).ravel(), orders[:, None]).mean(1) - c * orders
            assert profits[-1] >= profits.max() - 1e-4 and row[0] < order < row[2]


def test_the_three_rows_of_mean_sales_follow_from_the_level_sets():
    rows = set()
    for rng, (first, second), share, cost, price in shops(2, 40):
        (low, mode, high), stock = second, [rng.uniform(*row[::2]) for row in (first, second)]
        extra = share * np.maximum(level_sets(first) - stock[0], 0).mean()
        theta = stock[1] - extra
        row = int(theta > low) + int(theta > mode)
        sales = [
            stock[1],
            stock[1] - (theta - low) ** 2 / (mode - low) / 4,
            extra + (low + 2 * mode + high) / 4 - (high - theta) ** 2 / (high - mode) / 4,
        ][row]
        by_levels = np.minimum(level_sets(second) + extra, stock[1]).mean()
        assert sales == pytest.approx(by_levels, abs=1e-4)
        profit = price @ [np.minimum(level_sets(first), stock[0]).mean(), sales] - cost @ stock
        numbers = [FuzzyNumber(*first), FuzzyNumber(*second)]
        found = expected_profit(shop(share, cost, price), numbers, stock, "mean shortage")
        assert found == pytest.approx(profit, abs=1e-3)
        rows.add(row)
    assert rows == {0, 1, 2}


def test_the_readings_are_ordered_and_the_last_is_the_extension_principle():
    for rng, corners, share, cost, price in shops(3, 15):
        stock, numbers = rng.uniform(0, 1.1 * corners[:, 2]), [FuzzyNumber(*c) for c in corners]
        problem = shop(share, cost, price)
        profits = [expected_profit(problem, numbers, stock, method) for method in METHODS]
        assert (np.diff(profits) < 1e-8).all()
        first, second = (np.linspace(*level_sets(row), 4) for row in corners)
        box = revenue(first[:, None], second, stock, share, price)
        mean = (box.min(axis=(0, 1)) + box.max(axis=(0, 1))).mean() / 2
        assert profits[2] == pytest.approx(mean - cost @ stock, abs=1e-3)


def test_the_gain_is_strict_except_under_fuzzy_arithmetic():
    no_fuzzy_gain = 0
    for _, corners, _, cost, price in shops(4, 10):
        stock, numbers = proposition_1(corners, cost, price), [FuzzyNumber(*c) for c in corners]
        problems = [shop(share, cost, price) for share in (0, 0.05, 1)]
        profits = [[expected_profit(p, numbers, stock, m) for p in problems] for m in METHODS]
        steps = np.diff(profits)
        assert steps.min() > -1e-9 and (steps[:2, 0] > 0).all()
        no_fuzzy_gain += not steps[2].any()
    assert no_fuzzy_gain


@pytest.mark.parametrize("ratios", [(0.5, 1), (0, 0.5)])
def test_the_gain_vanishes_at_the_edges_of_the_condition_on_costs(ratios):
    for _, corners, share, _, price in shops(8, 3):
        cost, numbers = price * ratios, [FuzzyNumber(*row) for row in corners]
        stock = proposition_1(corners, cost, price)
        apart, mixed = (
            expected_profit(shop(a, cost, price), numbers, stock, "mean shortage")
            for a in (0, share)
        )
        assert mixed == pytest.approx(apart, abs=1e-9)


def test_joint_orders_move_towards_the_substitute():
    for _, corners, share, cost, price in shops(5, 8):
        joint = best_stock(shop(share, cost, price), [FuzzyNumber(*row) for row in corners]).stock
        change = joint.to_numpy() - proposition_1(corners, cost, price)
        assert change[0] < 1e-3 and change[1] > -1e-3


def test_revenue_is_concave_in_every_outcome_if_the_brand_earns_more_and_not_otherwise():
    convex = 0
    for rng, _, share, _, price in shops(6, 60):
        demand, one, two = rng.integers(0, 10, (3, 2, 500))
        ends = [revenue(*demand, stock, share, price) for stock in (one, (one + two) / 2, two)]
        bends_up = (np.diff(ends, 2, axis=0) > 1e-9).any()
        assert not (bends_up and price[0] >= share * price[1])
        convex += bends_up
    assert convex


def test_service_does_not_fall_and_shipping_is_the_case_of_share_one():
    for rng, _, share, cost, price in shops(7, 6):
        demand = rng.integers(0, 6, (20, 1)) ** 2 + rng.integers(0, 9, (20, 2))
        stock, (cost, price) = (
            rng.integers(0, 25, 2),
            np.array([cost, price])[:, np.argsort(-price)],
        )
        apart, mixed = (evaluate(shop(a, cost, price), demand, stock) for a in (0, share))
        assert (mixed.fill_rate >= apart.fill_rate - 1e-12).all()
        everyone = shop(1, cost, price)
        route = {"wanted": ["brand"], "given": ["plain"], "cost": [price[0] - price[1]]}
        shipping = solve(Problem(everyone.products, route), demand)
        assert np.allclose(shipping.profits, evaluate(everyone, demand, shipping.stock).profits)
