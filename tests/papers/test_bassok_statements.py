"""Attacks on each statement of the Bassok chapter, over all that its wording allows.

Costs, demands and the weights of scenarios are small whole numbers. So sums are exact, ties and
corners are common, and every best stock can be listed. Demand is skewed and dependent.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from substock import Forecast, Problem, evaluate, solve
from substock.papers import bassok
from substock.scenario_lp import ScenarioLP


class Case(NamedTuple):
    cost: np.ndarray
    worth: np.ndarray  # T
    salvage: np.ndarray
    fee: int
    demand: np.ndarray  # one row a scenario; rows repeat

    def problem(self):
        price = self.worth + self.fee
        products = {"cost": self.cost, "price": price - 1, "shortage": 1, "salvage": self.salvage}
        return Problem.downward({"product": self.table().columns, **products}, self.fee)

    def table(self):
        return pd.DataFrame(self.demand, columns=list("abcde"[: self.cost.size]))

    def profit(self, stock):
        """P(y) times the number of scenarios, less a constant; the last axis is the product."""
        stock = np.asarray(stock)
        left = stock[..., None, :] + 0 * self.demand
        total = -len(self.demand) * (stock @ self.cost)
        for j in range(self.cost.size):
            wanted = self.demand[:, j]
            for i in range(j, -1, -1):
                given = np.minimum(wanted, left[..., i])
                wanted, left[..., i] = wanted - given, left[..., i] - given
                total = total + (self.worth[j] + self.fee * (i == j)) * given.sum(axis=-1)
        return total + (left @ self.salvage).sum(axis=-1)

    def slopes(self, stock):
        """From the right. No kink lies within 1/64 of a stock on a coarser grid."""
        nudged = stock + np.eye(self.cost.size) / 64
        return 64 * (self.profit(nudged) - self.profit(stock)) / len(self.demand)

    def from_product(self, start, stop=None):
        part = slice(start, stop)
        costs = (column[part] for column in self[:3])
        return Case(*costs, self.fee, self.demand[:, part])


def random_case(rng, n, most=2, independent=False):
    ladder, fee = np.sort(rng.integers(1, 25, 2 * n))[::-1], int(rng.choice([0, 0, 1, 4]))
    worth, salvage = ladder[:n], ladder[n:] - 1
    cost = salvage + 1 + (rng.uniform(0, 1.1, n) ** 2 * (worth - salvage)).astype(int)
    if independent:
        demand = np.array(list(itertools.product(*rng.integers(0, most + 1, (n, 3)))))
    else:
        demand = rng.integers(0, most + 1, (4, n)).repeat(rng.integers(1, 4, 4), axis=0)
    return Case(cost, worth, salvage, fee, demand)


def cases(seed, count, sizes=(2, 3, 3, 4), **options):
    rng = np.random.default_rng(seed)
    for n in itertools.islice(itertools.cycle(sizes), count):
        yield rng, random_case(rng, n, **options)


def lister(case):
    """A function that lists all the best whole stocks from x."""
    tops = np.maximum(case.demand[:, ::-1].cumsum(axis=1).max(axis=0)[::-1], 4)
    stocks = np.array(list(np.ndindex(*(tops + 1))))
    profits = case.profit(stocks)

    def best(x=0):
        allowed = np.where((stocks >= x).all(axis=1), profits, -np.inf)
        return stocks[allowed == allowed.max()]

    return best


# The chapter's counterexample, with demand (0, 0, 1) or (0, 1, 1).
SMALLEST = Case(*np.array([[9, 6, 5], [20, 16, 8], [6, 0, 0]]), 0, np.array([[0, 0, 1], [0, 1, 1]]))


def test_greedy_is_optimal_and_the_formula_gives_its_profit():
    for rng, case in cases(1, 16, sizes=(1, 2, 3, 5), most=6):
        stock, problem = rng.integers(0, 7, case.cost.size), case.problem()
        best = ScenarioLP(problem, case.table(), stock=stock).solve()[1]
        assert bassok.greedy_profits(problem, case.table(), stock).mean() == pytest.approx(best)
        deficit = np.pad((case.demand - stock).cumsum(axis=1), [(0, 0), (1, 0)])
        unserved = np.maximum.accumulate(deficit, axis=1)[:, 1:]
        left = np.maximum.accumulate(deficit[:, ::-1], axis=1)[:, :0:-1] - deficit[:, -1:]
        flows = bassok.allocate(stock, case.demand)
        assert (unserved == (case.demand - flows.sum(axis=0).T).cumsum(axis=1)).all()
        assert (left == (stock - flows.sum(axis=1).T)[:, ::-1].cumsum(axis=1)[:, ::-1]).all()


def test_profit_is_concave_submodular_and_supermodular_in_running_totals():
    for rng, case in cases(2, 60, sizes=(2, 3, 4, 5), most=6):
        one, two = 2 * rng.integers(0, 5, (2, 100, case.cost.size))
        both = case.profit(one) + case.profit(two)
        assert (2 * case.profit((one + two) // 2) >= both).all()
        assert (case.profit(np.minimum(one, two)) + case.profit(np.maximum(one, two)) <= both).all()
        totals = [np.pad(y.cumsum(axis=1), [(0, 0), (1, 0)]) for y in (one, two)]
        totals[1] += rng.integers(-6, 7, (100, 1))
        meet, join = np.diff(np.sort(totals, axis=0))
        assert (case.profit(meet) + case.profit(join) >= both).all()


def test_equation_4_is_the_slope_from_the_right_even_on_a_kink():
    for rng, case in cases(3, 20, sizes=(1, 2, 3, 5), most=4):
        slopes = bassok.gradient(case.problem(), case.table())
        for stock in rng.integers(0, 5, (5, case.cost.size)):
            assert slopes(stock) == pytest.approx(case.slopes(stock))


def test_an_extra_unit_moves_one_leftover_above_or_one_shortage_below():
    """Lemma B.1, parts (a) to (d)."""
    for rng, case in cases(4, 40, sizes=(2, 3, 5), most=4):
        stock = rng.integers(0, 5, case.cost.size)
        for j, unit in enumerate(np.eye(stock.size)):
            moved = bassok.allocate(stock + unit, case.demand) - bassok.allocate(stock, case.demand)
            left, served = unit[:, None] - moved.sum(axis=1), moved.sum(axis=0)
            assert np.isin([left, served], [0, 1]).all()
            assert (left[: j + 1].sum(axis=0) + served[j:].sum(axis=0) == 1).all()
            assert not left[j + 1 :].any() and not served[:j].any()
            assert np.isin(moved.diagonal() / np.where(unit, 1, 2), [0, 1]).all()


def events(stock, demand, i):
    """The chapter's E_k, C, B and B_j, in the paper's terms; i counts from 0."""
    short = bassok.shortages(stock, demand) > 0
    needs = [short[k + 1, i] & ~short[k, k : i + 1].any(axis=0) for k in range(i)]
    failed = np.logical_or.accumulate(short[i + 1, i + 1 :])
    first = np.diff(failed, axis=0, prepend=False)
    return short, np.array([*needs, ~short[i, i]]), short[0, i], ~failed[-1], first


@pytest.mark.parametrize("independent", [False, True])
def test_lemmas_1_to_6_as_corrected(independent):
    products_fail = 0
    for rng, case in cases(5, 80, most=4, independent=independent):
        (c, worth, s, b, demand), n = case, case.cost.size
        stock, i = rng.integers(0, 5, n), rng.integers(n - 1)
        short, needs, lacks, cope, first = events(stock, demand, i)
        covered = (~short[: i + 1, i]).mean(axis=1)
        assert needs[::-1].cumsum(axis=0)[::-1].mean(axis=1) == pytest.approx(covered)
        later = events(stock + (np.arange(n) == i), demand, i)[1].mean(axis=1) - needs.mean(axis=1)
        assert later[::-1].cumsum().min() > -1e-12
        assert s[: i + 1] @ later <= s[0] * later.sum() + 1e-12
        for k in range(i):
            frees = [short[k + 1, j:].any(axis=0) & ~short[k, j:].any(axis=0) for j in (i, i + 1)]
            assert (1 * frees[0] - frees[1] == needs[k] & cope).all()
        q, r = 1 - short[i + 1, i + 1].mean(), lacks.mean()
        swapped = [(short[j, j] & ~short[0, j]).mean() for j in (i, i + 1)]
        assert swapped[0] - swapped[1] - short[0, i + 1].mean() == pytest.approx(q - r - covered[i])
        difference = c[i + 1] - c[i] + b * (q - covered[i])
        difference += (worth[i] - worth[i + 1 :]) @ (lacks & first).mean(axis=1)
        difference += (worth[i] - s[i + 1]) * (lacks & cope).mean()
        difference += (s[: i + 1] - s[i + 1]) @ (needs & cope).mean(axis=1)
        assert difference == pytest.approx(-np.diff(case.slopes(stock))[i])
        gap = (needs & cope).mean(axis=1) - needs.mean(axis=1) * cope.mean()
        products_fail += abs(gap).max() > 1e-12
    assert (products_fail == 0) == independent


def test_the_corrected_bound_after_10_holds_and_the_printed_one_fails():
    printed_fails = 0
    for rng, case in cases(6, 150, most=4, independent=True):
        worth, s, n = case.worth, case.salvage, case.cost.size
        stock, i = rng.integers(0, 4, n), rng.integers(n - 1)
        more = stock + (np.arange(n) == i)
        _, _, lacks, cope, first = events(stock, case.demand, i)
        fall = events(more, case.demand, i)[2].mean() - lacks.mean()
        change = np.diff(case.slopes(stock) - case.slopes(more))[i]
        common, cope = worth[i] - s[0] * cope.mean(), cope.mean()
        assert change <= fall * (common - worth[i + 1] * (1 - cope)) + 1e-9
        printed = fall * (common - worth[-1] * (1 - cope) + case.fee * first[0].mean())
        printed_fails += change > printed + 1e-9
    assert printed_fails


def test_more_of_a_product_lowers_its_own_slope_most():
    for rng, case in cases(7, 100, sizes=(2, 3, 4, 5), most=4):
        stock = rng.integers(0, 5, case.cost.size)
        for i, unit in enumerate(np.eye(stock.size)):
            fall = case.slopes(stock) - case.slopes(stock + unit)
            assert fall.min() > -1e-9 and fall[i] > fall.max() - 1e-9


def test_theorem_1_and_theorem_2_for_neighbours_in_surplus():
    for rng, case in cases(8, 120):
        best = lister(case)
        for star, x in itertools.product(best()[:3], rng.integers(0, 4, (12, case.cost.size))):
            assert (best(np.minimum(x, star)) == star).all(axis=1).any()
            for i, k in itertools.combinations(range(x.size + 1), 2):
                inside = (i <= np.arange(x.size)) & (np.arange(x.size) < k)
                if np.where(inside, x >= star, x <= star).all():
                    assert (best(x)[:, inside] == x[inside]).all(axis=1).any()


def test_running_totals_move_as_the_theorem_says_and_single_products_do_not():
    far_product_rises = 0
    for rng, case in itertools.chain(cases(9, 150), [(np.random.default_rng(0), SMALLEST)]):
        best, n = lister(case), case.cost.size
        starts = np.vstack([np.zeros(n, int), rng.integers(0, 3, (3, n))])
        for x, i, extra in itertools.product(starts, range(n), (1, 2)):
            after = best(x + extra * (np.arange(n) == i))
            for before in best(x)[:3]:
                change = after - before
                totals = np.pad(change.cumsum(axis=1), [(0, 0), (1, 0)])
                between = (totals[:, [i]] <= totals) & (totals <= totals[:, [i + 1]])
                assert (between.all(axis=1) & (change[:, i] <= extra)).any()
                far_product_rises += (np.delete(change, i, axis=1) > 0).any(axis=1).all()
    assert far_product_rises


def test_proposition_3_for_product_1_and_for_totals_and_equation_11():
    for _, case in cases(10, 150):
        best, first = lister(case)(), lister(case.from_product(0, 1))().min()
        assert (best[:, 0] >= first).all()
        for rest in lister(case.from_product(1))():
            assert ((best[:, 1:] - rest).cumsum(axis=1) <= 0).all(axis=1).any()
        worth = case.worth[0] + case.fee
        short_of_fractile = (worth - case.salvage[0]) * (case.demand[:, :1] <= np.arange(3)).sum(0)
        assert first == (short_of_fractile < len(case.demand) * (worth - case.cost[0])).sum()


def test_the_smallest_counterexample():
    best = lister(SMALLEST)
    assert best().tolist() == [[0, 1, 0]] and best([1, 0, 0]).tolist() == [[1, 0, 1]]
    assert lister(SMALLEST.from_product(1))().tolist() == [[1, 0]]
    assert lister(SMALLEST._replace(cost=np.array([7, 6, 5])))().tolist() == [[1, 0, 1]]
    # A sure customer more in each class makes every product worth stocking.
    best = lister(SMALLEST._replace(demand=SMALLEST.demand + 1))
    assert best().tolist() == [[1, 2, 1]] and best([2, 0, 1]).tolist() == [[2, 1, 2]]


def test_inequality_6_fails_whichever_neighbour_is_in_surplus():
    assert SMALLEST.slopes(np.array([1, 0.25, 0.25]))[1:].tolist() == [1, 2]
    cheaper = SMALLEST._replace(cost=np.array([8.5, 6, 5]))
    assert lister(cheaper)().tolist() == [[0, 1, 0]]
    assert cheaper.slopes(np.array([0.25, 0.25, 2]))[:2].tolist() == [2.5, 2]


@pytest.mark.parametrize("correlation", [-0.45, 0.0, 0.9])
def test_the_search_reaches_the_optimum_if_demand_has_a_joint_density(correlation):
    laws = stats.uniform(20, 100), stats.lognorm(0.8, scale=50), stats.beta(0.5, 2, scale=200)
    demand = Forecast(dict(zip("abc", laws, strict=True)), correlation).sample(1024, seed=1)
    for _, case in cases(11, 2, sizes=[3]):
        problem = case.problem()
        slopes = bassok.gradient(problem, demand)
        stock = bassok.coordinate_search(slopes, [50, 50, 50], step_tolerance=0.05)[-1]
        reached = evaluate(problem, demand, stock).expected_profit
        assert reached == pytest.approx(solve(problem, demand).expected_profit, rel=1e-3, abs=0.02)


def test_greedy_is_optimal_for_additive_fees_that_keep_the_ranks():
    for rng, case in cases(12, 12, sizes=(3, 4, 5), most=6):
        names, n = case.table().columns, case.cost.size
        (alpha, beta), (i, j) = rng.integers(0, 5, (2, n)), np.triu_indices(n, 1)
        products = {"cost": case.cost, "price": case.worth + beta, "salvage": case.salvage - alpha}
        pairs = {"given": names[i], "wanted": names[j], "cost": alpha[i] + beta[j]}
        problem, stock = Problem({"product": names, **products}, pairs), rng.integers(0, 7, n)
        best = ScenarioLP(problem, case.table(), stock=stock).solve()[1]
        assert bassok.greedy_profits(problem, case.table(), stock).mean() == pytest.approx(best)


def test_the_trends_of_the_gain_are_the_same_across_the_papers_ranges():
    def gain(salvage, variation, fee, markup, second_cost):
        cost, normal = np.array([4, second_cost]), stats.norm(100, 100 * variation)
        products = {"cost": cost, "price": markup * cost, "salvage": salvage * cost, "holding": 0.2}
        problem = Problem.downward({"product": ["a", "b"], "shortage": 10, **products}, fee)
        plan = solve(problem, Forecast({"a": normal, "b": normal}).sample(4096, seed=1))
        return plan.gain / plan.expected_profit

    # The first sign is the opposite of the paper's.
    ends, signs = np.array([[0, 0.125, 0, 2, 2], [1, 0.5, 3, 4, 4]]), [-1, 1, -1, -1, 1]
    for point in np.random.default_rng(13).uniform(*ends, (4, 5)):
        for varied, sign in zip(np.eye(5, dtype=bool), signs, strict=True):
            low, high = (gain(*np.where(varied, end, point)) for end in ends)
            assert np.sign(high - low) == sign
