"""The one adapter, against SciPy's own quantiles and against closed forms."""

import numpy as np
import pytest
from catalogue import CATALOGUE, DISCRETE
from scipy import stats

from substock import Forecast, InputError, Problem, solve
from substock.demand import as_distribution, as_forecast, as_marginals
from substock.distributions import Distribution

LEVELS = (np.arange(2000) + 0.5) / 2000


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_kind_is_read_alike(name):
    law, demand = CATALOGUE[name], Distribution(CATALOGUE[name])
    draws = demand.quantile(LEVELS)
    assert draws[7::200] == pytest.approx((getattr(law, "ppf", None) or law.icdf)(LEVELS[7::200]))
    assert demand.discrete == (name in DISCRETE)
    stock = draws[1400] + 0.25
    assert demand.cdf(stock) == pytest.approx((draws <= stock).mean(), abs=1e-3)
    assert demand.sales(stock) == pytest.approx(draws.clip(0, stock).mean(), rel=2e-3)
    step = 1 if demand.discrete else 0.1
    grid = demand.on_grid(step)
    assert grid.min() >= 0
    assert grid @ np.arange(grid.size) * step == pytest.approx(demand.positive_mean, rel=1e-3)


def test_a_truncated_normal_is_the_half_normal():
    half = as_distribution(Forecast({"a": stats.norm()}, negative="truncate"))
    for method in ("cdf", "pdf", "ppf"):
        assert getattr(half, method)(0.4) == pytest.approx(getattr(stats.halfnorm, method)(0.4))
    assert half.mean == pytest.approx(np.sqrt(2 / np.pi))


def test_leftover_is_the_normal_loss_function():
    z = np.array([-2.0, 0.0, 1.3])
    exact = z * stats.norm.cdf(z) + stats.norm.pdf(z)
    assert Distribution(stats.norm()).leftover(z) == pytest.approx(exact, abs=1e-10)


def test_each_form_of_a_joint_distribution_gives_the_same_forecast():
    laws = {"a": stats.norm(50, 2), "b": stats.norm(90, 5)}
    normal = stats.multivariate_normal([50, 90], [4, 25])
    for form in (laws, dict(reversed(laws.items())), list(laws.values()), normal):
        sample = as_forecast(form, ["a", "b"]).sample(8, seed=1)
        assert np.allclose(sample, Forecast(laws).sample(8, seed=1))
    with pytest.raises(InputError, match="needs independent demands"):
        as_marginals(Forecast(laws, 0.5), ["a", "b"])


def test_solve_says_what_to_do_with_distributions():
    with pytest.raises(InputError, match=r"Forecast\(.*\).sample"):
        solve(Problem({"product": ["a"], "cost": 1, "price": 2}), {"a": stats.poisson(3)})


@pytest.mark.parametrize("law", [stats.poisson, stats.norm([1, 2]), stats.gamma(-1), "normal", 5])
def test_what_is_no_distribution_is_refused(law):
    with pytest.raises(InputError, match="needs a distribution"):
        Distribution(law)
