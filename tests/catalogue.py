"""SciPy's distributions that could describe demand, in each of its interfaces."""

import numpy as np
from scipy import stats

COUNTS = np.histogram([3, 4, 4, 5, 9, 9, 10, 12], bins=6)
CONTINUOUS = {
    "beta": stats.beta(0.6, 3, scale=40),
    "betaprime": stats.betaprime(5, 9, scale=15),
    "burr12": stats.burr12(4, 3, scale=12),
    "chi2": stats.chi2(8),
    "expon": stats.expon(scale=8),
    "exponnorm": stats.exponnorm(1.5, 9, 2),
    "fatiguelife": stats.fatiguelife(0.5, scale=9),
    "foldnorm": stats.foldnorm(2, scale=4),
    "gamma": stats.gamma(0.7, scale=12),
    "gengamma": stats.gengamma(3, 1.5, scale=5),
    "gumbel_r": stats.gumbel_r(10, 2),
    "halfnorm": stats.halfnorm(scale=9),
    "invgauss": stats.invgauss(0.3, scale=30),
    "laplace": stats.laplace(15, 2),
    "logistic": stats.logistic(15, 1.5),
    "lognorm": stats.lognorm(0.4, scale=9),
    "norm": stats.norm(10, 3),
    "rayleigh": stats.rayleigh(scale=7),
    "skewnorm": stats.skewnorm(3, 6, 5),
    "trapezoid": stats.trapezoid(0.2, 0.7, 2, 16),
    "triang": stats.triang(0.3, 2, 18),
    "truncnorm": stats.truncnorm(-1, 3, 6, 6),
    "uniform": stats.uniform(2, 16),
    "weibull_min": stats.weibull_min(1.7, scale=10),
    "histogram": stats.rv_histogram(COUNTS, density=False),
    "Normal": stats.Normal(mu=10, sigma=3),
    "Uniform": stats.Uniform(a=2, b=18),
    "shifted and scaled": 3 * stats.Normal() + 10,
    "truncated": stats.truncate(stats.Normal(mu=8, sigma=6), lb=0),
    "exponentiated": stats.exp(stats.Normal(mu=2, sigma=0.4)),
    "converted": 3 * stats.make_distribution(stats.gamma)(a=3),
    "Mixture": stats.Mixture([stats.Normal(mu=6, sigma=1), stats.Normal(mu=15, sigma=2)]),
}
DISCRETE = {
    "bernoulli": stats.bernoulli(0.7),
    "betabinom": stats.betabinom(20, 2, 3),
    "betanbinom": stats.betanbinom(6, 30, 30),
    "binom": stats.binom(20, 0.4),
    "boltzmann": stats.boltzmann(0.1, 25),
    "dlaplace": stats.dlaplace(0.8, loc=12),
    "geom": stats.geom(0.2, loc=-1),
    "hypergeom": stats.hypergeom(50, 20, 15),
    "logser": stats.logser(0.8),
    "nbinom": stats.nbinom(4, 0.35),
    "nchypergeom_fisher": stats.nchypergeom_fisher(50, 20, 15, 1.5),
    "nhypergeom": stats.nhypergeom(40, 15, 8),
    "planck": stats.planck(0.2),
    "poisson": stats.poisson(6),
    "randint": stats.randint(3, 15),
    "skellam": stats.skellam(14, 3),
    "zipfian": stats.zipfian(1.2, 30),
    "listed": stats.rv_discrete(values=([2, 5, 11], [0.3, 0.5, 0.2])),
    "listed and shifted": stats.rv_discrete(values=([0, 3, 9], [0.3, 0.5, 0.2]))(loc=2),
}
if hasattr(stats, "Binomial"):
    DISCRETE["Binomial"] = stats.Binomial(n=20, p=0.4)
    DISCRETE["converted counts"] = stats.make_distribution(stats.poisson)(mu=6)
CATALOGUE = CONTINUOUS | DISCRETE
