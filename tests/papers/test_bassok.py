import numpy as np
import pandas as pd
import pytest
from catalogue import CONTINUOUS
from scipy import integrate, stats

from substock import Forecast, InputError, Problem, evaluate, solve
from substock.distributions import Distribution
from substock.papers import bassok, qin
from substock.scenario_lp import ScenarioLP

CHIPS = {"product": ["fast", "slow"], "cost": [4, 2], "price": [8, 5], "shortage": 3}
NORMALS = dict.fromkeys(CHIPS["product"], stats.norm(100, 50))


def random_case(seed, n):
    rng = np.random.default_rng(seed)
    ladder, b = np.sort(rng.uniform(0, 20, 2 * n))[::-1], rng.uniform(0, 3)
    worth, left = ladder[:n] + b, ladder[n:]
    products = {
        "product": list("abcde"[:n]),
        "cost": (worth + left) / 2,
        "price": 0.8 * worth,
        "shortage": 0.2 * worth,
        "salvage": left + 1,
        "holding": 1,
        "on_hand": rng.uniform(0, 1, n),
    }
    demand = pd.DataFrame(rng.integers(0, 9, (30, n)), columns=products["product"])
    return Problem.downward(products, b), demand, rng.uniform(1, 8, n)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_greedy_profit_and_gradient_match_the_lp(seed, n):
    problem, demand, stock = random_case(seed, n)
    profit = ScenarioLP(problem, demand, stock=stock).solve()[1]
    assert bassok.greedy_profits(problem, demand, stock).mean() == pytest.approx(profit)
    nudged = [ScenarioLP(problem, demand, stock=y).solve()[1] for y in stock + 1e-4 * np.eye(n)]
    slopes = (np.array(nudged) - profit) / 1e-4
    assert bassok.gradient(problem, demand)(stock) == pytest.approx(slopes, abs=1e-4)


def test_shortages_are_those_of_the_algorithm_on_each_shorter_chain():
    _, demand, stock = random_case(0, 5)
    demand, lacking = demand.to_numpy(), bassok.shortages(stock, demand)
    for k in range(5):
        served = bassok.allocate(stock[k:], demand[:, k:]).sum(axis=0)
        assert lacking[k, k:] == pytest.approx(demand.T[k:] - served)
        assert not lacking[k, :k].any()


def test_allocation_leaves_its_input_alone():
    demand = np.array([[1.0, 4.0]])
    bassok.allocate([3, 1], demand)
    assert demand.tolist() == [[1, 4]]


@pytest.mark.parametrize(
    "marginals",
    [
        (stats.norm(100, 50), stats.norm(60, 40)),
        (stats.norm(1000, 2), stats.norm(100, 50)),
        (stats.uniform(20, 100), stats.uniform(50, 30)),
        (stats.gamma(3, scale=30), stats.expon(scale=50)),
        (stats.lognorm(0.8, scale=50), stats.t(4, 100, 20)),
    ],
)
def test_quadrature_matches_sampling(marginals):
    problem = Problem.downward(CHIPS | {"salvage": [1, 0.5], "on_hand": [5, 10]}, 0.7)
    marginals = dict(zip(CHIPS["product"], marginals, strict=True))
    exact, sample = (
        bassok.TwoProducts(problem, marginals),
        Forecast(marginals).sample(2**15, seed=1),
    )
    plan = solve(problem, sample, tolerance=1e-9)
    assert exact.solve().stock.to_numpy() == pytest.approx(plan.stock.to_numpy(), abs=0.3)
    alone = exact.newsvendor()
    assert alone.stock.to_numpy() == pytest.approx(plan.alone.stock.to_numpy(), abs=0.05)
    assert exact.evaluate(plan.stock).expected_profit == pytest.approx(
        plan.expected_profit, abs=0.05
    )
    separate = evaluate(Problem(problem.products), sample, alone.stock).expected_profit
    assert alone.expected_profit == pytest.approx(separate, abs=0.05)
    stock = plan.stock + 7
    assert exact.gradient(stock) == pytest.approx(bassok.gradient(problem, sample)(stock), abs=0.01)


def test_equal_products_are_one_newsvendor_on_total_demand():
    problem = Problem.downward({"product": ["fast", "slow"], "cost": 4, "price": 10})
    exact = bassok.TwoProducts(problem, dict.fromkeys(NORMALS, stats.norm(100, 10)))
    total = stats.norm(200, 10 * np.sqrt(2))
    level = total.ppf(0.6)
    profit = 10 * integrate.quad(total.sf, 0, level)[0] - 4 * level
    assert exact.evaluate([level, 0]).expected_profit == pytest.approx(profit, rel=1e-9)
    assert exact.solve().expected_profit == pytest.approx(profit, rel=1e-9)


def test_both_papers_give_the_same_answers_by_the_same_names():
    problem = Problem.downward(CHIPS | {"salvage": [1, 0.5], "on_hand": [5, 10]}, 0.7)
    ours = bassok.TwoProducts(problem, {"fast": stats.norm(100, 12), "slow": stats.norm(80, 10)})
    theirs = qin.TwoProducts(problem, stats.multivariate_normal([100, 80], [144, 100]))
    stock = pd.Series({"slow": 70, "fast": 120})
    results = [(m.solve(), m.newsvendor(), m.evaluate(stock)) for m in (ours, theirs)]
    for one, other in zip(*results, strict=True):
        assert one.stock.to_dict() == pytest.approx(other.stock.to_dict(), abs=1e-4)
        assert one.expected_profit == pytest.approx(other.expected_profit)
    assert ours.gradient(stock) == pytest.approx(theirs.evaluate(stock).gradient)


@pytest.mark.parametrize("method", ["solve", "newsvendor"])
def test_salvage_that_repays_the_cost_is_refused(method):
    exact = bassok.TwoProducts(Problem.downward(CHIPS | {"salvage": [4, 1]}), NORMALS)
    with pytest.raises(InputError, match="loses nothing"):
        getattr(exact, method)()


@pytest.mark.parametrize("on_hand", [[0, 0], [250, 0], [0, 250], [250, 250]])
def test_coordinate_search_finds_the_optimum(on_hand):
    exact = bassok.TwoProducts(Problem.downward(CHIPS | {"on_hand": on_hand}), NORMALS)
    path = bassok.coordinate_search(exact.gradient, exact.newsvendor().stock, on_hand)
    assert path[-1] == pytest.approx(exact.solve().stock.to_numpy(), abs=1e-3)
    assert (np.count_nonzero(np.diff(path, axis=0), axis=1) <= 1).all()


def test_coordinate_search_says_when_it_fails():
    with pytest.raises(InputError, match="without end in product 2"):
        bassok.coordinate_search(np.ones_like, [0, 0])
    exact = bassok.TwoProducts(Problem.downward(CHIPS), NORMALS)
    with pytest.raises(RuntimeError, match="not settled"):
        bassok.coordinate_search(exact.gradient, [0, 0], max_rounds=1)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem.downward(CHIPS | {"price": [5, 8]}), "Assumption 1"),
        (Problem.downward(CHIPS | {"salvage": [0, 1]}), "Assumption 2"),
        (Problem.downward(CHIPS, cost=9), "Assumption 3"),
        (Problem.downward(CHIPS, cost=-1), "at least zero"),
        (Problem.downward(CHIPS | {"salvage": [0, 1], "shortage": 1e13}), "Assumption 2"),
        (Problem.downward(CHIPS | {"min_order": [5, None]}), "no min_order"),
        (CHIPS, "must be a Problem"),
        (Problem(CHIPS), "full downward"),
        (Problem(CHIPS, {"wanted": ["fast"], "given": ["slow"]}), "full downward"),
    ],
)
def test_formulas_refuse_problems_outside_the_paper(problem, cause):
    with pytest.raises(InputError, match=cause):
        bassok.gradient(problem, {"fast": [1], "slow": [1]})
    with pytest.raises(InputError, match=cause):
        bassok.TwoProducts(problem, NORMALS)


def test_bad_stock_and_demand_are_refused():
    with pytest.raises(InputError, match="one column for each"):
        bassok.allocate([1, 2], [[1, 2, 3]])
    with pytest.raises(InputError, match="finite numbers"):
        bassok.shortages([1, np.nan], [[1, 2]])
    with pytest.raises(InputError, match="at least zero"):
        bassok.shortages([1, 1], [[1, -2]])
    with pytest.raises(InputError, match="density"):
        bassok.TwoProducts(Problem.downward(CHIPS), dict.fromkeys(NORMALS, stats.poisson(5)))
    with pytest.raises(InputError, match="finite mean"):
        bassok.TwoProducts(Problem.downward(CHIPS), dict.fromkeys(NORMALS, stats.pareto(1)))
    with pytest.raises(InputError, match="'slow' is missing"):
        bassok.TwoProducts(Problem.downward(CHIPS), {"fast": NORMALS["fast"]})


def test_labels_are_honoured_or_refused():
    problem = Problem.downward(CHIPS | {"on_hand": [250, 0]})
    exact, history = bassok.TwoProducts(problem, NORMALS), {"fast": [5, 90], "slow": [300, 20]}
    backwards = pd.Series({"slow": 0, "fast": 250})
    for slopes in (exact.gradient, bassok.gradient(problem, history)):
        assert slopes(backwards) == pytest.approx(slopes([250, 0]))
        by_position = bassok.coordinate_search(slopes, [250, 0], problem.products["on_hand"])
        for start in (backwards, backwards.to_dict(), [250, -1]):
            assert bassok.coordinate_search(slopes, start, backwards) == pytest.approx(by_position)
    with pytest.raises(InputError, match="in one order"):
        bassok.allocate(backwards, pd.DataFrame(history))


def test_every_form_of_independent_demand_is_taken():
    problem = Problem.downward(CHIPS)
    laws = {"slow": stats.norm(60, 40), "fast": stats.norm(100, 50)}
    newer = [stats.Normal(mu=100, sigma=50), 40 * stats.Normal() + 60]
    forms = laws, Forecast(laws), newer, stats.multivariate_normal([100, 60], [2500, 1600])
    profits = [bassok.TwoProducts(problem, f).evaluate([90, 70]).expected_profit for f in forms]
    assert profits == pytest.approx([profits[0]] * 4)
    cut = {"fast": stats.truncnorm(-2, np.inf, 100, 50), "slow": stats.truncnorm(-1.5, 99, 60, 40)}
    pairs = [bassok.TwoProducts(problem, f) for f in (cut, Forecast(laws, negative="truncate"))]
    assert pairs[0].gradient([90, 70]) == pytest.approx(pairs[1].gradient([90, 70]))
    with pytest.raises(InputError, match="independent"):
        bassok.TwoProducts(problem, Forecast(laws, 0.5))


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_best_stock_scales_with_demand(scale):
    problem = Problem.downward(CHIPS)
    usual, scaled = (
        bassok.TwoProducts(problem, [stats.gamma(3, scale=k)] * 2).solve() for k in (1, scale)
    )
    assert scaled.stock.to_numpy() / scale == pytest.approx(usual.stock.to_numpy(), rel=1e-6)


def test_a_huge_penalty_means_never_run_out():
    problem = Problem.downward(CHIPS | {"shortage": [1e13, 0]})
    best = bassok.TwoProducts(problem, [stats.uniform(0, 100)] * 2).solve()
    # With y1 = 100, class 2 is short with chance (100 - y2)^2 / 20,000, which must be 2/5.
    assert best.stock.tolist() == pytest.approx([100, 100 - 8000**0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda pair: pair.evaluate([1, 1], substitute="no"), "True or False"),
        (lambda pair: pair.gradient("many"), "must be a number"),
        (lambda pair: bassok.allocate("many", [[1]]), "finite numbers"),
        (lambda pair: bassok.coordinate_search(pair, [0, 0]), "a function of stock"),
        (lambda _: bassok.coordinate_search(np.negative, [0, 0], {"a": 1}), "on_hand"),
        (lambda pair: bassok.coordinate_search(pair.gradient, [0, 0, 0]), "one entry for each"),
        (lambda pair: bassok.coordinate_search(pair.gradient, 0, step_tolerance=0), "above 0"),
        (lambda pair: bassok.coordinate_search(pair.gradient, 0, max_rounds="9"), "a number"),
    ],
)
def test_slips_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(bassok.TwoProducts(Problem.downward(CHIPS), NORMALS))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_quadrature_takes_every_density(name):
    problem, laws = Problem.downward(CHIPS), dict.fromkeys(NORMALS, CONTINUOUS[name])
    values = Distribution(CONTINUOUS[name]).quantile((np.arange(200) + 0.5) / 200).clip(0)
    exact, sample = bassok.TwoProducts(problem, laws), np.dstack(np.meshgrid(values, values))
    sample = sample.reshape(-1, 2)
    stock = exact.newsvendor().stock * [1.2, 0.5]
    sampled = bassok.greedy_profits(problem, sample, stock).mean()
    # The grid of quantiles cuts off the far tail, and with it some of the penalty.
    assert exact.evaluate(stock).expected_profit == pytest.approx(sampled, abs=0.2)
    assert exact.gradient(stock) == pytest.approx(bassok.gradient(problem, sample)(stock), abs=0.04)
