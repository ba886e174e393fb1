"""The chains against closed forms, a chain written out by hand, and the simulation."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

from substock import InputError, Problem
from substock.continuous import Arrivals, ContinuousReview, PhaseType

EXPONENTIAL = PhaseType.fit(1)
PRODUCTS = {
    "product": ["a", "b", "c"],
    "cost": [3, 2, 1],
    "price": [9, 6, 4],
    "holding": [1.2, 1, 0.7],
    "shortage": [2, 3, 5],
}
THREE = Problem.downward(PRODUCTS, cost=0.5)
TWO = Problem.downward({column: values[:2] for column, values in PRODUCTS.items()}, cost=0.5)
ONE = Problem({"product": ["a"], "cost": 0, "price": 0, "holding": 20, "shortage": 150})
RATES = {"a": 0.6, "b": 1.0}
BACKUP = Problem.backup(PRODUCTS | {"price": [None, 6, 4]}, "a", cost=1)


@pytest.mark.parametrize("cv", [0.4, 0.8, 1, 4])
@pytest.mark.parametrize("level", [0, 1, 4])
def test_lost_sales_follow_erlangs_formula_whatever_the_shape(cv, level):
    steady = ContinuousReview(ONE, {"a": 1.5}, lead_time=PhaseType.fit(2, cv)).evaluate([level])
    loss = stats.poisson(3).pmf(level) / stats.poisson(3).cdf(level)
    assert steady.fill_rate["a"] == pytest.approx(1 - loss, abs=1e-10)
    assert steady.on_hand["a"] == pytest.approx(level - 3 * (1 - loss), abs=1e-10)
    assert steady.left_out == 0


def test_a_start_too_rare_for_floating_point_does_no_harm():
    steady = ContinuousReview(ONE, {"a": 2000}, lead_time=EXPONENTIAL).evaluate([2000])
    loss = stats.poisson(2000).pmf(2000) / stats.poisson(2000).cdf(2000)
    assert steady.fill_rate["a"] == pytest.approx(1 - loss, abs=1e-10)


@pytest.mark.parametrize("cv", [0.6, 1, 3])
def test_backlog_follows_the_poisson_formulas_whatever_the_shape(cv):
    system = ContinuousReview(ONE, {"a": 1.5}, lead_time=PhaseType.fit(2, cv), backlog=True)
    steady, orders = system.evaluate([4]), stats.poisson(3)
    assert steady.fill_rate["a"] == pytest.approx(orders.cdf(3), abs=1e-8)
    assert steady.backorders["a"] == pytest.approx(orders.expect(lambda n: n - 4, lb=4), abs=1e-7)


@pytest.mark.parametrize("load", [0.1, 3, 200])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_the_mass_left_out_is_a_close_overestimate(load, tolerance):
    system = ContinuousReview(
        ONE, {"a": load}, lead_time=EXPONENTIAL, backlog=True, tolerance=tolerance
    )
    steady = system.evaluate([2])
    truth = stats.poisson(load).sf(2 - steady.states["a"].min())
    assert truth <= steady.left_out <= min(tolerance, 2 * truth)


def test_truncation_widens_for_demand_that_is_far_from_poisson():
    bursts = Arrivals([(30, "a", "on", "on"), (0.1, [], "on", "off"), (0.005, [], "off", "on")])
    steady = ContinuousReview(ONE, bursts, lead_time=EXPONENTIAL, backlog=True).evaluate([0])
    assert steady.backorders["a"] == pytest.approx(bursts.rate["a"], abs=1e-6)  # Little's law
    assert 0 < steady.left_out <= 1e-9


def test_two_products_match_a_generator_written_out_by_hand():
    states = list(itertools.product(range(4), range(3)))
    generator = np.zeros((12, 12))
    for at, (a, b) in enumerate(states):
        moves = {(a - 1, b): 0.6 + (b == 0 and a > 1), (a, b - 1): 1}
        for target, rate in (moves | {(a + 1, b): (3 - a) / 2, (a, b + 1): 2 - b}).items():
            if target in states:
                generator[at, states.index(target)] += rate
                generator[at, at] -= rate
    chance = linalg.null_space(generator.T)[:, 0]
    a, b = np.transpose(states)
    from_a = 0.6 * np.where(a > 0, 6, -2)
    from_b = np.where(b > 0, 4, np.where(a > 1, 2.5, -3))
    profit = chance @ (from_a + from_b - 1.2 * a - b) / chance.sum()
    times = [PhaseType.fit(2), EXPONENTIAL]
    system = ContinuousReview(TWO, RATES, lead_time=times, reserve={"a": 1})
    assert system.evaluate({"b": 2, "a": 3}).expected_profit == pytest.approx(profit, abs=1e-10)


def test_batches_approach_the_constant_lead_time_of_stockpyl():
    def system(lead_time):
        options = {"backlog": True, "batch": 5, "order_cost": 100, "tolerance": 1e-6}
        return ContinuousReview(ONE, {"a": 1.5}, lead_time=lead_time, **options)

    phases = np.array([8, 12, 16, 32])
    costs = [-system(PhaseType.fit(2, k**-0.5)).evaluate([8]).expected_profit for k in phases]
    assert costs == sorted(costs, reverse=True)
    # The excess falls like the lead time's variance, 1 / k; a cubic in that leaves about 0.03.
    assert (np.array(costs) - 107.923581) * phases == pytest.approx([80] * 4, rel=0.1)
    assert np.polyfit(1 / phases, costs, 3)[-1] == pytest.approx(107.923581, abs=0.05)
    assert system(PhaseType.fit(2, 8**-0.5)).solve(range(6, 11)).stock["a"] == 3 + 5
    constant = system(2).simulate([8], seed=1, customers=30_000).expected_profit
    assert abs(constant.mean + 107.923581) < 4 * constant.standard_error


WAITING = {"backlog": True, "tolerance": 1e-5}
SYSTEMS = {
    "lost, three": (THREE, RATES | {"c": 1.2}, [2, 1, 1], {}),
    "lost, batches, reserve": (
        TWO,
        RATES,
        [4, 2],
        {"batch": [3, 2], "reserve": 1, "order_cost": 2},
    ),
    "lost, pairs, regular": (TWO, Arrivals.poisson(RATES, 0.7), [2, 1], {"cv": 0.6}),
    "backlog, rivals, erratic": (TWO, Arrivals.poisson(RATES, -0.2), [2, 1], WAITING | {"cv": 2}),
    "delivery, three": (THREE, RATES | {"c": 1.2}, [1, 1, 0], WAITING | {"at_delivery": True}),
    "delivery, phases": (TWO, RATES, [1, 0], WAITING | {"at_delivery": True, "cv": 0.75}),
    "delivery, target, batches": (
        TWO,
        RATES,
        [2, 1],
        WAITING | {"at_delivery": True, "backlog_target": 2, "batch": 2, "order_cost": 1},
    ),
    "backup, bulk": (BACKUP, Arrivals([(0.4, ["b", "b", "c"]), (0.5, "c")]), [2, 1, 1], WAITING),
}


@pytest.mark.parametrize("case", SYSTEMS)
def test_the_simulation_agrees_on_every_figure(case):
    problem, rate, stock, options = SYSTEMS[case]
    options = dict(options)
    time = PhaseType.fit(1, options.pop("cv", 1))
    system = ContinuousReview(problem, rate, lead_time=time, **options)
    exact, run = system.evaluate(stock), system.simulate(stock, seed=3, customers=40_000)
    values = [exact.expected_profit, *exact.table().iloc[:, 1:].to_numpy().flat]
    estimates = [run.expected_profit, *run.table().iloc[:, 1:].to_numpy().flat]
    for value, estimate in zip(values, estimates, strict=True):
        assert abs(value - estimate.mean) <= 4.5 * estimate.standard_error + 1e-9


def test_a_seed_repeats_its_run():
    system = ContinuousReview(TWO, RATES, lead_time=1)
    runs = [system.simulate([1, 1], seed=s, customers=3000).expected_profit for s in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("options", [{}, {"batch": [2, 1], "order_cost": 1}, WAITING])
def test_the_search_finds_the_best_of_a_grid(options):
    system = ContinuousReview(TWO, RATES, lead_time=EXPONENTIAL, **options)
    grid = [system.evaluate(levels).expected_profit for levels in np.ndindex(6, 6)]
    assert system.solve().expected_profit == pytest.approx(max(grid), abs=1e-12)


def test_the_search_keeps_to_limits_and_to_what_can_be_bought():
    limits = {"limit": ["shelf"], "min": [2], "max": [2], "a": [1], "b": [1]}
    cramped = Problem(TWO.products.assign(holding=0), TWO.substitutions, limits)
    system = ContinuousReview(cramped, RATES, lead_time=EXPONENTIAL)
    best = max([0, 2], [1, 1], [2, 0], key=lambda levels: system.evaluate(levels).expected_profit)
    assert system.solve().stock.tolist() == best
    common = Problem.common(BACKUP.products, "a")
    pooled = ContinuousReview(common, {"b": 1, "c": 2}, lead_time={"a": EXPONENTIAL}).solve()
    level, load = pooled.stock["a"], stats.poisson(3)
    assert pooled.stock.sum() == level > 0
    assert pooled.fill_rate["b"] == pytest.approx(1 - load.pmf(level) / load.cdf(level))


@pytest.mark.parametrize("options", [{}, {"backlog": True}, {"backlog": True, "batch": 3}])
def test_the_approximation_is_exact_where_overflow_is_poisson(options):
    alone = ContinuousReview(Problem(TWO.products), RATES, lead_time=EXPONENTIAL, **options)
    cases = [(alone, [2, 3])]
    if not options:  # with no stock of its own, all of b's demand overflows
        cases.append((ContinuousReview(TWO, RATES, lead_time=EXPONENTIAL, reserve=1), [3, 0]))
    for system, stock in cases:
        exact, rough = system.evaluate(stock), system.approximate(stock)
        assert np.allclose(rough.table(), exact.table(), atol=1e-7)
        assert rough.expected_profit == pytest.approx(exact.expected_profit, abs=1e-6)


def test_the_approximation_is_near_when_products_serve_each_other():
    both = Problem.transshipment(PRODUCTS, cost=0.5)
    system = ContinuousReview(both, RATES | {"c": 1}, lead_time=EXPONENTIAL, **WAITING)
    rough, exact = system.approximate([2, 2, 2]), system.evaluate([2, 2, 2])
    assert 0 < rough.expected_profit / exact.expected_profit - 1 < 0.05


def build(problem=TWO, rate=RATES, **options):
    return ContinuousReview(problem, rate, **{"lead_time": EXPONENTIAL} | options)


SHARES = Problem(PRODUCTS, {"wanted": ["a"], "given": ["b"], "share": [0.5]})
FAULTS = {
    "neither shares": lambda: build(SHARES),
    "'b' is missing": lambda: build(rate={"a": 1}),
    "unknown product 'z'": lambda: build(rate=RATES | {"z": 1}),
    "no price": lambda: build(BACKUP, RATES | {"c": 1}),
    "finite number": lambda: build(rate={"a": 1, "b": np.nan}),
    "never clear": lambda: build(Problem.common(PRODUCTS, "a"), RATES | {"c": 1}, backlog=True),
    "True or False, not 'no'": lambda: build(backlog="no"),
    "must be a number, not 'many'": lambda: build().solve(max_evaluations="many"),
    "each product by name": lambda: Arrivals.poisson([1, 2]),
    "needs backlog": lambda: build(at_delivery=True),
    "needs at_delivery": lambda: build(backlog=True, backlog_target=2),
    "whole number, not 1.5": lambda: build().evaluate([1.5, 1]),
    "at least 0": lambda: build().evaluate([-1, 1]),
    "at least 1": lambda: build(batch=0),
    "one number for each": lambda: build().evaluate(3),
    "if no PhaseType, must be a number": lambda: build(lead_time=stats.expon()),
    "is constant": lambda: build(lead_time=2).evaluate([1, 1]),
    "1,000,002,000,001 states": lambda: build().evaluate([10**6, 10**6]),
    "about 1e18 states": lambda: build().evaluate([10**9, 10**9]),
    "max_states is 500,000": lambda: build(lead_time=PhaseType.fit(1, 0.1), **WAITING).solve(),
    "nothing to hold": lambda: build(Problem(TWO.products.assign(holding=0))).solve(),
    "rising range": lambda: build().solve({"a": [1, 2]}),
    "max_evaluations": lambda: build().solve(max_evaluations=2),
    "needs exponential": lambda: build(lead_time=PhaseType.fit(1, 2)).approximate([1, 1]),
    "needs independent": lambda: build(rate=Arrivals.poisson(RATES, 0.5)).approximate([1, 1]),
    "honest intervals": lambda: build(lead_time=1e4).simulate([1, 1], seed=1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_is_named(message):
    with pytest.raises(InputError, match=message):
        FAULTS[message]()
