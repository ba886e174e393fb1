from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import CONTINUOUS
from scipy import stats

from substock import Forecast, InputError, Problem, evaluate, solve
from substock.papers.qin import Density, TwoProducts

ROSES = {
    "product": ["long", "short"],
    "cost": [6, 4],
    "price": [12, 8],
    "shortage": [2, 1],
    "salvage": [2, 1],
}
SQUARE = Density(lambda d1, d2: 1e-4, [(0, 100), (100, 200)])


def roses(fee=0.0, **changes):
    return Problem.downward(ROSES | changes, fee)


def normal(rho=0.0):
    return stats.multivariate_normal([150, 200], [[400, 600 * rho], [600 * rho, 900]])


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.7])
@pytest.mark.parametrize("stock", [(150, 200), (170, 160), (120, 230), (340, 0)])
def test_closed_form_matches_quadrature(rho, stock):
    law = normal(rho)
    density = Density(lambda *d: law.pdf(np.stack(d, axis=-1)), [(10, 290), (0, 400)])
    exact, summed = (TwoProducts(roses(0.5), d).evaluate(stock) for d in (law, density))
    assert summed.expected_profit == pytest.approx(exact.expected_profit, abs=1e-3)
    assert summed.chances == pytest.approx(exact.chances, abs=1e-6)
    assert summed.hessian == pytest.approx(exact.hessian, abs=1e-6)


@pytest.mark.parametrize("demand", [normal(0.4), SQUARE])
def test_derivatives_match_differences(demand):
    model, stock = TwoProducts(roses(1.0), demand), np.array([90.0, 170.0])
    for i, step in enumerate(1e-3 * np.eye(2)):
        up, here, down = (model.evaluate(stock + k * step) for k in (1, 0, -1))
        slope = (up.expected_profit - down.expected_profit) / 2e-3
        assert slope == pytest.approx(here.gradient[i], abs=1e-6)
        assert (up.gradient - down.gradient) / 2e-3 == pytest.approx(here.hessian[i], abs=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        roses(),
        roses(1.5, holding=[0.5, 2]),
        roses(20.0),
        roses(cost=[4, 4.5]),
        roses(cost=[15, 4]),
        roses(on_hand=[140, 0]),
        roses(on_hand=[0, 120]),
        roses(on_hand=[900, 900]),
    ],
)
def test_skewed_demand_matches_the_scenario_solver(problem):
    laws = {"long": stats.gamma(1.5, scale=40), "short": stats.expon(scale=60)}
    density = Density(lambda a, b: laws["long"].pdf(a) * laws["short"].pdf(b), [(0, 1300)] * 2)
    exact = TwoProducts(problem, density).solve()
    plan = solve(problem, Forecast(laws).sample(2**14, seed=1), tolerance=1e-10)
    assert exact.stock.to_numpy() == pytest.approx(plan.stock.to_numpy(), abs=0.3)
    assert exact.expected_profit == pytest.approx(plan.expected_profit, abs=0.2)
    assert exact.fill_rate.to_numpy() == pytest.approx(plan.fill_rate.to_numpy(), abs=3e-3)


@pytest.mark.parametrize("demand", [normal(-0.5), SQUARE])
@pytest.mark.parametrize("problem", [roses(0.5), roses(on_hand=[0, 190]), roses(20.0)])
def test_implicit_slopes_match_solving_again(problem, demand):
    model = TwoProducts(problem, demand)
    again = model.sensitivities("re-solve").to_numpy()
    assert model.sensitivities().to_numpy() == pytest.approx(again, abs=1e-4)


def test_newsvendors_are_the_critical_fractiles():
    alone = TwoProducts(roses(), normal(0.5)).newsvendor()
    assert alone.stock.tolist() == pytest.approx(
        stats.norm([150, 200], [20, 30]).ppf([2 / 3, 5 / 8])
    )
    assert alone.service_level.tolist() == pytest.approx([2 / 3, 5 / 8])


def test_a_flat_top_is_found_but_has_no_slopes():
    problem = roses(cost=5, salvage=1)
    model = TwoProducts(problem, SQUARE)
    best = model.solve()
    assert best.stock.sum() == pytest.approx(200)
    middles = np.arange(100) + 0.5
    grid = np.stack(np.meshgrid(middles, middles + 100), axis=-1).reshape(-1, 2)
    sampled = evaluate(problem, grid, best.stock).expected_profit
    assert best.expected_profit == pytest.approx(sampled, abs=0.05)
    with pytest.raises(InputError, match="flat"):
        TwoProducts(roses(cost=5, salvage=1, on_hand=[110, 0]), SQUARE).sensitivities()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: TwoProducts(roses(), stats.norm(5, 1)), "a distribution for each"),
        (lambda: TwoProducts(roses(), stats.multivariate_normal([1, 9])), "negative"),
        (lambda: TwoProducts(Problem(ROSES), SQUARE), "two products"),
        (lambda: TwoProducts(roses(price=[6, 12]), SQUARE), "earns more"),
        (lambda: TwoProducts(roses(salvage=[1, 3]), SQUARE), "better served"),
        (lambda: TwoProducts(roses(salvage=[6, 1]), normal()).solve(), "loses nothing"),
        (lambda: TwoProducts(roses(), SQUARE).evaluate([-1, 5]), "negative"),
        (lambda: TwoProducts(roses(), SQUARE).sensitivities("guess"), "method"),
        (lambda: TwoProducts("roses", SQUARE), "must be a Problem"),
        (lambda: TwoProducts(roses(min_order=[5, 0]), SQUARE), "no min_order"),
        (lambda: TwoProducts(roses(), [stats.poisson(5)] * 2), "no joint density"),
        (lambda: TwoProducts(roses(), {"long": [1, 2], "short": [3, 4]}), "expected a Forecast"),
        (lambda: TwoProducts(roses(), {"long": stats.expon()}), "'short' is missing"),
        (lambda: TwoProducts(roses(), [stats.expon(), stats.uniform(-2, 1)]), "no joint density"),
        (lambda: Density("flat", [(0, 1), (0, 1)]), "needs a function"),
        (lambda: Density(lambda a, b: 2.0, [(0, 1), (0, 1)]), "integrates to 2"),
        (lambda: Density(lambda a, b: a - b, [(0, 1), (0, 1)]), "negative"),
        (lambda: Density(lambda a, b: 1.0, [(0, np.inf), (0, 1)]), "finite"),
        (lambda: Density(lambda a, b: 1.0, [(1, 0), (0, 1)]), "low < high"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


MARGINALS = {
    "skewed, with a pole": (stats.gamma(0.5, scale=80), stats.lognorm(0.8, scale=50)),
    "bounded": (stats.uniform(20, 60), stats.beta(0.7, 2, scale=150)),
    "often negative": (stats.norm(40, 40), stats.Normal(mu=30, sigma=25)),
    "heavy tail, and a gap": (
        stats.lomax(3, scale=100),
        stats.rv_histogram(([1, 0, 3], [0, 30, 60, 90]), density=False),
    ),
}


@pytest.mark.parametrize(
    ("kind", "rho", "negative"),
    [
        ("skewed, with a pole", -0.7, "zero"),
        ("bounded", 0.95, "zero"),
        ("often negative", 0.5, "zero"),
        ("often negative", -0.5, "truncate"),
        ("heavy tail, and a gap", 0.0, "zero"),
    ],
)
def test_a_forecast_means_what_it_means_to_the_scenario_solver(kind, rho, negative):
    long, short = MARGINALS[kind]
    forecast = Forecast({"short": short, "long": long}, rho, negative)
    model = TwoProducts(roses(), forecast)
    exact, plan = model.solve(), solve(roses(), forecast.sample(2**15, seed=1), tolerance=1e-10)
    assert exact.stock.to_numpy() == pytest.approx(plan.stock.to_numpy(), abs=0.3)
    assert exact.expected_profit == pytest.approx(plan.expected_profit, abs=0.2)
    assert exact.fill_rate.to_numpy() == pytest.approx(plan.fill_rate.to_numpy(), abs=3e-3)
    again = model.sensitivities("re-solve").to_numpy()
    assert model.sensitivities().to_numpy() == pytest.approx(again, abs=2e-3)


def from_table(name):
    """Quantiles read off a table of F, since SciPy searches for some of them one by one."""
    grid = np.linspace(0, 15, 2000) ** 2
    return SimpleNamespace(ppf=lambda level: np.interp(level, CONTINUOUS[name].cdf(grid), grid))


@pytest.mark.parametrize(
    ("long", "short"), list(zip(list(CONTINUOUS)[::2], list(CONTINUOUS)[1::2], strict=False))
)
def test_the_catalogue_of_densities_matches_sampled_days(long, short):
    forecast = Forecast({"long": CONTINUOUS[long], "short": CONTINUOUS[short]}, 0.4)
    best = TwoProducts(roses(), forecast).solve()
    tabled = Forecast({"long": from_table(long), "short": from_table(short)}, 0.4)
    plan = solve(roses(), tabled.sample(2**13, seed=1), tolerance=1e-9)
    assert best.expected_profit == pytest.approx(plan.expected_profit, abs=0.05)
    assert best.stock.tolist() == pytest.approx(plan.stock.tolist(), abs=0.15)


def test_every_form_of_two_normals_gives_one_answer():
    laws = [stats.norm(150, 20), stats.norm(200, 30)]
    named = {"short": stats.Normal(mu=200, sigma=30), "long": laws[0]}
    unrecognised = [stats.skewnorm(0, 150, 20), laws[1]]  # takes the general quadrature
    expected = TwoProducts(roses(), normal()).solve()
    for form in (laws, named, Forecast(named), unrecognised):
        found = TwoProducts(roses(), form).solve()
        assert found.stock.tolist() == pytest.approx(expected.stock.tolist())
        assert found.expected_profit == pytest.approx(expected.expected_profit)
        assert found.hessian == pytest.approx(expected.hessian)


def test_a_huge_penalty_leaves_both_stocks_accurate():
    best = TwoProducts(roses(shortage=[1e13, 0]), [stats.norm(100, 10)] * 2).solve().stock
    # Short stems then nearly always run out, so a swap and a unit of them have simple slopes.
    assert best["long"] == pytest.approx(stats.norm(100, 10).isf(2e-13), abs=0.02)
    assert best.sum() == pytest.approx(stats.norm(200, 200**0.5).ppf(2 / 3))


def test_a_result_shares_nothing_with_its_problem():
    problem = roses()
    TwoProducts(problem, normal()).solve().stock.index.name = "changed"
    assert TwoProducts(problem, normal()).solve().stock.index.name != "changed"
