"""Seeded attacks on the survey's statements, and on the book's corrected ones.

Demand is a small random table: skewed, bounded or with ties, and dependent in any direction.
"""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from substock import Forecast, Problem, evaluate, solve
from substock.continuous import ContinuousReview, PhaseType
from substock.multiperiod import one_period_equivalent
from substock.papers.deflem import adjust_in_turn, greedy_profits, simulate_greedy


@pytest.fixture(params=range(8))
def rng(request):
    return np.random.default_rng(request.param)


def table(rng, columns, rows=9):
    scores = rng.normal(size=(rows, columns)) @ rng.normal(size=(columns, columns))
    scores /= scores.std(axis=0)
    shapes = [np.exp(scores), 5 * special.ndtr(scores), np.round(1 + scores).clip(0)]
    return shapes[rng.integers(3)]


def best(problem, demand):
    return solve(problem, demand, tolerance=1e-10)


def profit(problem, demand):
    return best(problem, demand).expected_profit


def approx(value):
    return pytest.approx(value, abs=1e-6)


# One product

STOCKS = np.arange(-30, 31)


def periods(rng, count):
    """Costs with a positive overage and underage, and any distribution on 0 to 5."""
    cost = rng.uniform(4, 6, count + 1)
    holding, shortage = rng.uniform(2, 5, count), rng.uniform(6.1, 25, count)
    chances = rng.dirichlet(np.full(6, 0.4), count)
    return list(zip(cost, cost[1:], holding, shortage, chances, strict=False))


def cost_by_level(later, period, beta, backlog):
    cost, _, holding, shortage, chances = period
    net = STOCKS[:, None] - np.arange(6)
    carried = net.clip(STOCKS[0] if backlog else 0) - STOCKS[0]
    now = np.maximum(holding * net, -shortage * net)
    return cost * STOCKS + (now + beta * later[carried]) @ chances


def myopic_level(period, beta, backlog):
    cost, later, holding, shortage, chances = period
    overage, underage = cost + holding - beta * later, shortage - cost + backlog * beta * later
    return np.searchsorted(chances.cumsum(), underage / (overage + underage))


@pytest.mark.parametrize("backlog", [False, True])
def test_the_myopic_level_is_the_fractile_of_a_convex_cost(rng, backlog):
    for period in periods(rng, 20):
        beta = rng.uniform(0.3, 1)
        paid = cost_by_level(-period[1] * STOCKS, period, beta, backlog)[30:]
        assert paid.argmin() == myopic_level(period, beta, backlog)
        assert np.diff(paid, 2).min() > -1e-9
        assert myopic_level(period, beta, False) <= myopic_level(period, beta, True)


@pytest.mark.parametrize("backlog", [False, True])
def test_best_levels_are_base_stocks_at_most_myopic_and_equal_if_those_never_fall(rng, backlog):
    rising = 0
    for _ in range(40):
        season, beta = periods(rng, 3), rng.uniform(0.3, 1)
        myopic = [myopic_level(period, beta, backlog) for period in season]
        value = -season[-1][1] * STOCKS
        for t in (2, 1, 0):
            paid = cost_by_level(value, season[t], beta, backlog)
            level = paid[30:].argmin()
            assert np.diff(paid[30 + level :]).min() > -1e-9
            assert np.diff(paid[30 : 31 + level]).max(initial=0) < 1e-9
            assert level <= myopic[t]
            if myopic[t:] == sorted(myopic[t:]):
                assert level == myopic[t]
                rising += t == 0
            value = paid[STOCKS.clip(level) + 30] - season[t][0] * STOCKS
    assert rising


@pytest.mark.parametrize("backlog", [False, True])
def test_no_levels_beat_the_one_period_equivalent_on_all_paths(rng, backlog):
    costs = {"holding": rng.uniform(0.2, 3, 2), "shortage": rng.uniform(11, 30)}
    sites = {"product": ["a", "b"], "cost": 10, "price": 0} | costs
    problem, weeks = Problem.transshipment(sites, rng.uniform(0, 1)), table(rng, 2, 3)
    options = {"discount": rng.choice([0.6, 1]), "backlog": backlog}
    plan = best(one_period_equivalent(problem, **options), weeks)
    paths = np.concatenate(list(product(weeks, repeat=2)))
    played = [
        simulate_greedy(problem, paths, y, periods=2, **options).mean()
        for y in (plan.stock.to_numpy() + rng.normal(0, 0.5, (8, 2))).clip(0)
    ]
    assert max(played) <= plan.upper_bound * (1 + options["discount"]) + 1e-8


# Pooling and commonality


def regions(build, shortage, premium=0.0):
    names = [str(i) for i in range(len(shortage))]
    products = pd.DataFrame({"product": names, "cost": 2.0, "price": 0, "shortage": shortage})
    if build is None:
        return Problem(products)
    common = pd.DataFrame({"product": ["common"], "cost": 2 + premium})
    return build(pd.concat([products, common]), "common")


def test_pooling_never_costs_more_and_a_backup_beats_both_strategies(rng):
    demand, shortage, premium = table(rng, 3), rng.uniform(1, 20, 3), rng.exponential(0.5)
    apart = profit(regions(None, shortage), demand)
    assert profit(regions(Problem.common, shortage), demand) >= apart - 1e-7
    pure = profit(regions(Problem.common, shortage, premium), demand)
    assert profit(regions(Problem.backup, shortage, premium), demand) >= max(apart, pure) - 1e-7


def test_pooling_demands_in_step_saves_nothing_at_equal_costs(rng):
    demand, shortage = np.sort(table(rng, 3), axis=0), [rng.uniform(2, 20)] * 3
    pooled = profit(regions(Problem.common, shortage), demand)
    assert pooled == approx(profit(regions(None, shortage), demand))


def test_common_stock_goes_first_to_the_highest_shortage_cost(rng):
    demand, shortage, level = table(rng, 3), -np.sort(-rng.uniform(1, 20, 3)), rng.uniform(0, 6)
    served = np.diff(demand.cumsum(axis=1).clip(max=level), prepend=0)
    plan = evaluate(regions(Problem.common, shortage), demand, {"common": level})
    assert -plan.expected_profit == approx(2 * level + ((demand - served) @ shortage).mean())


def test_the_break_even_premium_follows_the_proved_trends(rng):
    def break_even(count, spread, holding, correlation):
        def month(cost, deviation):
            z = special.ndtri((shortage - (1 - beta) * cost) / (shortage + holding))
            return cost + deviation * (shortage + holding) * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5

        pooled = spread * (correlation + (1 - correlation) / count) ** 0.5
        return optimize.brentq(lambda c: month(c, pooled) - month(1, spread), 1, shortage * 0.9999)

    for _ in range(20):
        beta, shortage = rng.choice([0, 0.5, 0.99]), 2 + rng.exponential(10)
        point = rng.uniform([2, 0.02, 0.01, -0.1], [8, 0.2, 1, 0.9])
        changes = [break_even(*(point + 0.01 * step)) - break_even(*point) for step in np.eye(4)]
        assert np.sign(changes).tolist() == [1, 1, 1, -1]


def test_a_reserve_pays_exactly_below_the_threshold(rng):
    laws = {"0": stats.lognorm(rng.uniform(0.2, 1)), "1": stats.beta(*rng.uniform(0.5, 3, 2))}
    demand = Forecast(laws, rng.uniform(-0.9, 0.6)).sample(2048, seed=rng)
    shortage = [rng.uniform(3, 12)] * 2
    apart = best(regions(None, shortage), demand)
    premium = shortage[0] * (demand > apart.stock).any(axis=1).mean() - 2
    below, above = (regions(Problem.backup, shortage, premium * x) for x in (0.9, 1.1))
    assert profit(below, demand) > apart.upper_bound + 1e-6 > profit(above, demand)


def test_the_formula_for_lost_sales_with_uniform_demand(rng):
    N, a, r = rng.integers(2, 5), rng.uniform(0.2, 0.9), rng.uniform(0, 1)
    formula = sum(
        special.comb(N, n)
        * (1 - a) ** (N - n)
        / special.factorial(n + 1)
        * sum((-1) ** j * special.comb(n, j) * max((n - j) * a - r, 0) ** (n + 1) for j in range(n))
        for n in range(1, N + 1)
    )
    demand = stats.qmc.Sobol(N, rng=rng).random_base2(14)
    lost = ((demand - 1 + a).clip(0).sum(axis=1) - r).clip(0)
    assert formula == pytest.approx(lost.mean(), abs=2e-4)


def test_type_o_alone_is_best(rng):
    blood = {"product": ["O", "A", "B", "AB"], "price": 0, "shortage": rng.uniform(1, 9, 4)}
    compatible = {"wanted": ["A", "B", "AB", "AB", "AB"], "given": ["O", "O", "O", "A", "B"]}
    mixed, only_o = (Problem(blood | {"cost": c}, compatible) for c in (1, [1, None, None, None]))
    demand = table(rng, 4)
    assert profit(only_o, demand) == approx(profit(mixed, demand))


# Components


def assembled(prices, costs, salvage, recipes, limits=None, shortage=0):
    sold = pd.DataFrame({"product": list(prices), "price": prices.values(), "shortage": shortage})
    parts = pd.DataFrame({"product": list(costs), "cost": costs.values(), "salvage": salvage})
    rows = [{"wanted": wanted, first: 1, second: 1} for wanted, first, second in recipes]
    return Problem(pd.concat([sold, parts]), limits=limits, recipes=rows)


def test_a_shared_motor_goes_by_margin_and_keeps_within_its_bounds(rng):
    margins, demand = -np.sort(-rng.uniform(6, 30, 2)), table(rng, 2, 25)
    costs = dict(zip(["a", "b", "motor"], rng.uniform(0.3, 2.5, 3), strict=True))
    recipes = [("1", "a", "motor"), ("2", "b", "motor")]
    plan = best(assembled(dict(zip("12", margins, strict=True)), costs, 0, recipes), demand)
    frames, motors = plan.stock[["a", "b"]].to_numpy(), plan.stock["motor"]
    wanted = demand.clip(max=frames).cumsum(axis=1)
    built = np.diff(wanted.clip(max=motors), prepend=0)
    assert plan.unserved.to_numpy()[:2] == approx((demand - built).mean(axis=0))
    assert (wanted[:, 1] > motors + 1e-6).mean() <= costs["motor"] / margins.min()
    assert (wanted[:, 1] > motors - 1e-6).mean() >= costs["motor"] / margins.max()


def test_own_components_have_equal_levels_at_the_summed_fractile(rng):
    costs, demand = dict(zip("ab", rng.uniform(0.3, 3, 2), strict=True)), table(rng, 1)
    plan = best(assembled({"1": 7}, costs, 0, [("1", "a", "b")]), demand)
    level = np.quantile(demand, 1 - sum(costs.values()) / 7, method="inverted_cdf")
    assert plan.stock[["a", "b"]].to_numpy() == approx([level, level])


def test_hales_equal_levels_and_greedy_rule_hold_under_their_conditions(rng):
    salvage, loss = rng.uniform(0, 2, 4), rng.uniform(0.1, 3, 4)
    salvage[1], loss[1] = salvage[3] + rng.exponential(0.5), loss[3] + rng.choice([0, 0.5])
    costs = dict(zip(["1a", "1b", "2a", "2b"], salvage + loss, strict=True))
    prices, demand = {"1": rng.uniform(14, 30), "2": rng.uniform(8, 12)}, table(rng, 2)
    recipes = [("1", "1a", "1b"), ("2", "2a", "2b"), ("2", "2a", "1b")]
    equal = {"limit": ["equal"], "min": 0, "max": 0, "1a": 1, "1b": -1}
    free, forced = (assembled(prices, costs, salvage, recipes, each) for each in (None, equal))
    assert profit(forced, demand) == approx(profit(free, demand))

    y = rng.uniform(0, 4, 4)
    first, wanted = demand[:, 0].clip(max=y[:2].min()), demand[:, 1].clip(max=y[2])
    own = wanted.clip(max=y[3])
    built = np.array([first, own, np.minimum(wanted - own, y[1] - first)]).mean(axis=1)
    margins = [prices["1"], prices["2"], prices["2"]] - salvage[[0, 2, 2]] - salvage[[1, 3, 1]]
    assert evaluate(free, demand, [0, 0, *y]).expected_profit == approx(margins @ built - loss @ y)


# Flexible resources


def plant(rng, premium):
    dedicated, margins = rng.uniform(2, 4, 2), -np.sort(-rng.uniform(7, 15, 2))
    lines = {"product": ["car", "van", "either"], "price": [*margins, None]}
    return Problem.backup(lines | {"cost": [*dedicated, dedicated.max() + premium]}, "either")


def test_the_margin_formula_and_the_three_strategies(rng):
    problem, demand = plant(rng, rng.exponential(0.3)), table(rng, 2) + [0.1, 0]
    (y1, y2, y3), (d1, d2), products = rng.uniform(0, 3, 3), demand.T, problem.products
    p1, p2 = products["price"][:2]
    total = np.minimum.reduce([d1 + d2, d1 + y2 + y3, d2 + y1 + y3]).clip(max=y1 + y2 + y3)
    margin = (p1 - p2) * d1.clip(max=y1 + y3) + p2 * total
    by_formula = margin.mean() - products["cost"] @ [y1, y2, y3]
    assert evaluate(problem, demand, [y1, y2, y3]).expected_profit == approx(by_formula)
    assert best(problem, demand).stock["car"] > 0.099


def test_flexible_capacity_scales_with_the_spread_while_both_lines_are_built(rng):
    problem, demand = plant(rng, rng.uniform(0.5, 2)), table(rng, 2, 30) + 5
    y = best(problem, demand).stock.to_numpy()
    if y[1] < 1e-6:  # the theorem does not apply, but the car line is built
        assert y[0] > 1
        return
    theta, shift = rng.uniform(0.2, 3), rng.uniform(0, 9, 2)
    moved = evaluate(problem, theta * demand + shift, theta * y + [*shift, 0])
    assert moved.expected_profit == approx(profit(problem, theta * demand + shift))


def test_network_profit_is_concave_rises_with_the_mean_and_falls_with_noise(rng):
    items = ["line 1", "line 2", "line 0", "kit 1", "kit 2", "kit 0"]
    costs = dict(zip(items, rng.uniform(1, 3, 6), strict=True))
    recipes = [(j, f"line {a}", f"kit {b}") for j in "12" for a in j + "0" for b in j + "0"]
    prices = dict(zip("12", rng.uniform(6, 14, 2), strict=True))
    problem = assembled(prices, costs, 0, recipes, shortage=rng.uniform(0, 5, 2))
    demand = table(rng, 2, 6) + 3
    base, mean = profit(problem, demand), demand.mean(axis=0)
    assert profit(problem, demand + [0, 0.1]) > base
    assert profit(problem, np.vstack([demand + [0, 1], demand - [0, 1]])) <= base + 1e-7
    assert profit(problem, mean + 1.3 * (demand - mean)) <= base + 1e-7
    ends = rng.uniform(0, 6, (2, 6))
    line = [evaluate(problem, demand, [0, 0, *y]).expected_profit for y in np.linspace(*ends, 7)]
    assert np.diff(line, 2).max() < 1e-8


# Simulation


def test_supergradient_steps_meet_their_bound(rng):
    demand, steps = table(rng, 3), 400
    problem = Problem.transshipment({"product": list("abc"), "cost": 3, "price": 9}, cost=2)
    plan, longest, y, reached = best(problem, demand), 6 * 3**0.5, np.zeros(3), []
    distance, total = np.linalg.norm(plan.stock), demand.sum(axis=1)
    for _ in range(steps):
        reached.append(
            np.mean(7 * total.clip(max=y.sum()) + (2 * demand.clip(max=y) - 3 * y).sum(1))
        )
        slope = 7 * (total > y.sum()).mean() + 2 * (demand > y).mean(axis=0) - 3
        y = (y + distance / longest / steps**0.5 * slope).clip(0)
    assert -1e-8 <= plan.upper_bound - max(reached) <= longest * distance / steps**0.5


def postponed(rng):
    """Under the conditions of the corrected theorem, with the colours by falling net profit."""
    price, shortage, fee, salvage = rng.uniform([12, 0, 0, 0], [25, 6, 3, 5], (3, 4)).T
    generic = (salvage - fee).max() + rng.choice([0, 1])
    products = {"product": [*"abc", "generic"], "cost": [*rng.uniform(5.5, 7, 3), 7.2]}
    products |= {"price": [*price, None], "shortage": [*shortage, 0]}
    products["salvage"] = [*salvage, generic]
    order = [str(name) for name in np.array([*"abc"])[np.argsort(fee - price - shortage)]]
    return products, order, dict(zip("abc", fee, strict=True))


def test_the_greedy_rule_is_the_best_allocation_of_a_generic_product(rng):
    (products, order, fees), demand, stock = postponed(rng), table(rng, 3), rng.uniform(0, 3, 4)
    problem = Problem.flexible(products, {"generic": order}, fees)
    greedy = greedy_profits(problem, demand, stock)
    assert greedy == approx(evaluate(problem, demand, stock).profits.to_numpy())
    for other in permutations(order):
        problem = Problem.flexible(products, {"generic": other}, fees)
        assert (greedy_profits(problem, demand, stock) <= greedy + 1e-9).all()


def test_the_iteration_and_the_base_stock_rule_for_demand_with_a_density(rng):
    products, order, fees = postponed(rng)
    laws = dict(zip("abc", map(stats.gamma, rng.uniform(1, 9, 3)), strict=True))
    demand = Forecast(laws, rng.uniform(-0.4, 0.8)).sample(1024, seed=rng)
    problem = Problem.flexible(products, {"generic": order}, fees)
    plan = best(problem, demand)
    reached = adjust_in_turn(problem, demand, 1e-5)[-1].expected_profit
    assert reached == pytest.approx(plan.upper_bound, rel=3e-4)
    on_hand = plan.stock.to_numpy() * rng.random(4)
    started = Problem.flexible(products | {"on_hand": on_hand}, {"generic": order}, fees)
    assert profit(started, demand) == approx(plan.expected_profit + on_hand @ products["cost"])


def test_the_benefit_of_downward_substitution_falls_with_its_cost_and_scales_with_spread(rng):
    grades = {"product": list("abc"), "cost": [6, 5, 4], "price": -np.sort(-rng.uniform(9, 15, 3))}

    def benefit(fee, demand):
        return profit(Problem.downward(grades, fee), demand) - profit(Problem(grades), demand)

    noise, fee = table(rng, 3), rng.uniform(0, 2)
    assert benefit(fee + 1, 50 + noise) <= benefit(fee, 50 + noise) + 1e-7
    assert benefit(fee, 50 + 2 * noise) == approx(2 * benefit(fee, 50 + noise))


# Continuous review


def erlang(level, load):
    return stats.poisson.pmf(level, load) / stats.poisson.cdf(level, load)


def test_the_gain_from_substitution_is_the_theorems(rng):
    (l1, l2, L1, L2), (S1, S2) = np.exp(rng.uniform(-2, 1.5, 4)), rng.integers([1, 0], 6)
    (m1, m12, h1), keep = rng.uniform(0.1, 9, 3), rng.integers(2)
    pumps = {"product": ["1", "2"], "cost": [5, 4], "price": [5 + m1, 5 + m12], "holding": [h1, 1]}
    rate, times = {"1": l1, "2": l2}, [PhaseType.fit(L1), PhaseType.fit(L2)]
    pooled, apart = (
        ContinuousReview(p, rate, lead_time=times, reserve=int(keep)).evaluate([S1, S2])
        for p in (Problem.downward(pumps), Problem(pumps))
    )
    n1, n2 = pooled.states.to_numpy().T
    worth = (m1 + h1 * L1) * erlang(S1, l1 * L1) / erlang(S1 - n1, l1 * L1) - h1 * L1
    gain = l2 * pooled.probabilities @ ((n1 > keep) * (n2 == 0) * (m12 - worth))
    assert pooled.expected_profit - apart.expected_profit == approx(gain)


def test_one_products_best_profit_never_rises_with_the_lead_time(rng):
    (margin, rate), levels = np.exp(rng.uniform(-1, 3, 2)), np.arange(90)[:, None]
    times = np.linspace(0.01, 2, 200)
    profits = (margin + times) * rate * (1 - erlang(levels, rate * times)) - levels
    assert np.diff(profits.max(axis=0)).max() < 1e-9


def test_no_costs_make_slower_supply_of_the_substitute_pay(rng):
    """An open statement. Profit is linear in the costs, so one LP searches them all."""
    l1, l2, L1, L2 = np.exp(rng.uniform(-2, 1.2, 4))

    def weights(S1, S2, L1):
        n1, n2 = np.indices((S1 + 1, S2 + 1)).reshape(2, -1)
        up1, up2 = n1 - n1[:, None], n2 - n2[:, None]
        flows = (up2 == 0) * (
            (up1 == -1) * (l1 + l2 * (n2 == 0))[:, None] + (up1 == 1) * (S1 - n1[:, None]) / L1
        ) + (up1 == 0) * ((up2 == -1) * l2 + (up2 == 1) * (S2 - n2[:, None]) / L2)
        balance = (flows - np.diag(flows.sum(axis=1))).T
        balance[0] = 1
        sales = [l1 * (n1 > 0), l2 * (n2 > 0), l2 * (n1 > 0) * (n2 == 0)]
        return np.array([*sales, -n1, -n2]) @ np.linalg.solve(balance, np.eye(n1.size)[0])

    everywhere, slopes = np.array([weights(*S, L1) for S in product(range(9), range(6))]), []
    for S in product(range(1, 6), range(1, 4)):
        slope = (weights(*S, L1 * 1.001) - weights(*S, L1 * 0.999)) / 0.002
        rows = np.vstack([everywhere - weights(*S, L1), [-1, 0, 1, 0, 0], [0, -1, 1, 0, 0]])
        found = optimize.linprog(-slope, rows, 0 * rows[:, 0], [[0, 0, 0, 1, 0]], [1], (0, 1e4))
        slopes += [-found.fun] if found.success else []
    assert max(slopes) < 1e-4
