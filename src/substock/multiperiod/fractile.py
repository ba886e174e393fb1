"""The newsvendor's level and leftover, quickly: at one point, and with few calls to SciPy."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, gammainc, gammaincinv, ndtri, pdtr, pdtrik

from substock.demand import as_distribution
from substock.distributions import MAX_GRID
from substock.errors import InputError

# The tanh-sinh rule on (0, 1). Its nodes crowd at the ends, where a quantile function is steep.
_STEPS = np.arange(-28, 29) / 8
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi / 8 * np.cosh(_STEPS) * _NODES * _NODES[::-1]
_PARAMETERS = {"norm": ("loc", "scale"), "gamma": ("a", "loc", "scale"), "poisson": ("mu", "loc")}


def level_and_leftover(demand: Any, fractile: float) -> tuple[float, float, float]:
    """The fractile's level y, the mean leftover E(y - D)+, and the mean E[D]."""
    if known := _closed_form(demand, fractile):
        return known
    law = as_distribution(demand)
    chances = fractile * (np.array([1e-13]) if law.discrete else _NODES)
    *below, level = law.quantile(np.append(chances, fractile)).tolist()
    if not math.isfinite(level):
        raise InputError("overage is too small beside underage: the best stock is endless")
    if not law.discrete:  # E(y - D)+ is the integral of y - F⁻¹(u) for u from 0 to F(y)
        terms = fractile * _WEIGHTS * (level - np.array(below))
        if abs(terms.sum() - 2 * terms[::2].sum()) <= 1e-10 * terms.sum() < math.inf:
            return level, float(terms.sum()), law.mean
        # A kink or a gap, as in a histogram, defeats a fixed rule.
        from scipy.integrate import cubature

        gap = cubature(lambda u: level - law.quantile(u[:, 0]), [0.0], [fractile], rtol=1e-10)
        return level, float(gap.estimate), law.mean
    if law._listed is None and level - below[0] <= MAX_GRID:
        return level, float(law.cdf(np.arange(below[0], level)).sum()), law.mean
    return level, float(law.leftover(level)), law.mean


def far_shortfall(demand: Any, fractile: float, level: float) -> float:
    """E(D - y)+ from the upper quantiles, for a level so high that E(y - D)+ cannot tell it."""
    chances = np.minimum(fractile + (1 - fractile) * _NODES, np.nextafter(1, 0))
    excess = as_distribution(demand).quantile(chances) - level
    return (1 - fractile) * float(_WEIGHTS @ np.nan_to_num(excess, posinf=0.0))


def _closed_form(demand: Any, fractile: float) -> tuple[float, float, float] | None:
    """`level_and_leftover` for the usual distributions, without their methods' overhead.

    Odd parameters are left to the general route, which names the fault.
    """
    kind = getattr(getattr(demand, "dist", None), "name", None)
    if kind not in _PARAMETERS:
        return None
    given = dict(zip(_PARAMETERS[kind], demand.args, strict=False)) | demand.kwds
    if not all(
        isinstance(value, (int, float, Real)) and math.isfinite(value) for value in given.values()
    ):
        return None
    shift, scale, rate = given.get("loc", 0), given.get("scale", 1), given.get("mu", 0)
    if kind == "norm" and scale > 0:
        z = float(ndtri(fractile))
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return float(shift + z * scale), scale * (z * fractile + density), shift
    if kind == "gamma" and scale > 0 and 0 < (shape := given["a"]) < 1e6:
        z = float(gammaincinv(shape, fractile))
        leftover = z * fractile - shape * gammainc(shape + 1, z)
        return float(shift + z * scale), scale * leftover, shift + shape * scale
    if kind == "poisson" and 0 < rate < 1e6:
        count = max(math.ceil(pdtrik(fractile, rate)) - 1, 0)  # the inverse may round either way
        count += int(pdtr(count, rate) < fractile)
        leftover = count * pdtr(count, rate) - rate * pdtr(count - 1, rate) if count else 0.0
        return float(shift + count), leftover, shift + rate
    return None
