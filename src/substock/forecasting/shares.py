"""Estimate how many customers switch, from what else sold while their product was sold out.

A busy day also empties one shelf and raises the sales of the next, with nobody switching. So the
likelihood gives each period a shock that all products share, and integrates it out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear
from scipy.special import logsumexp, ndtr

from substock import checks
from substock.checks import Floats
from substock.errors import InputError
from substock.forecasting.filtering import POWER
from substock.forecasting.forecaster import Forecaster, pairs_of
from substock.forecasting.history import History
from substock.problem import Problem
from substock.solver import evaluate, solve

WARM_UP = 10  # periods of a product's sales in which its forecast is too rough to judge by
WIDEST = 0.4  # an interval wider than this does not tell a share
SHOCKS, CHANCES = np.polynomial.hermite_e.hermegauss(11)


@dataclass(frozen=True, eq=False, repr=False)
class Shares:
    """What `estimate_shares` returns. Print it for the verdict in words.

    Attributes:
        table: A row a pair: `wanted`, `given`, the estimated `share`, its 95% interval from `low`
            to `high`, and `identified`, which is False where the data cannot tell.
        problem: The problem with the identified shares in place of its own.
        orders: By product, the next period's order under the problem's own shares (`assumed`) and
            under those of `problem` (`estimated`), and the `least` and the `most` that it was with
            shares at the ends of their intervals.
        at_stake: The most that the `estimated` order lost in a period, at any of those ends.

    >>> days = pd.date_range("2024-01-01", periods=30)
    >>> sales = pd.DataFrame({"rye": 5, "spelt": 7}, days)
    >>> loaves = {"product": ["rye", "spelt"], "cost": 1, "price": 3}
    >>> problem = Problem(loaves, {"wanted": ["rye"], "given": ["spelt"]})
    >>> estimate_shares(problem, sales, sales + 9).table["identified"].tolist()  # never sold out
    [False]
    """

    table: pd.DataFrame
    problem: Problem
    orders: pd.DataFrame
    at_stake: float

    @property
    def order_changes(self) -> bool:
        """Whether shares within the intervals move some order by over 5%, and over one unit."""
        spread = self.orders["most"] - self.orders["least"]
        return bool((spread > np.maximum(0.05 * self.orders["most"], 1)).any())

    def __repr__(self) -> str:
        unknown, pairs = (~self.table["identified"]).sum(), len(self.table)
        told = f"cannot tell {unknown} of the {pairs}" if unknown else f"tell all {pairs}"
        change = "would change" if self.order_changes else "would hardly change"
        return (
            f"{self.table.round(2).to_string(index=False)}\n\n"
            f"The data {told} share{'s' * (pairs > 1)}. Within the intervals the next order "
            f"{change}, with up to {self.at_stake:,.2f} a period at stake.\n\n"
            f"{self.orders.round(1).to_string()}"
        )


def estimate_shares(
    problem: Problem, sales: pd.DataFrame, available: pd.DataFrame, seed: int = 0
) -> Shares:
    """Estimate the share of each of the problem's pairs from sales and availability.

    `sales` and `available` are as for `predict`. The problem's own shares, if it has any, play no
    part in the estimate. Shelves that vary from period to period tell the most.

    >>> rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=200)
    >>> demand = pd.DataFrame(rng.poisson(40, (200, 2)), days, ["rye", "spelt"])
    >>> shelf = pd.DataFrame({"rye": rng.integers(0, 70, 200)}, days)
    >>> unserved = (demand["rye"] - shelf["rye"]).clip(lower=0)
    >>> sales = demand + np.outer(unserved, [-1, 0.5])
    >>> loaves = {"product": ["rye", "spelt"], "cost": 1, "price": 3}
    >>> problem = Problem(loaves, {"wanted": ["rye"], "given": ["spelt"]})
    >>> pair = estimate_shares(problem, sales, shelf).table.iloc[0]
    >>> print(pair["low"] < 0.5 < pair["high"], pair["identified"])
    True True
    """
    pairs, rng = checks.instance(problem, "problem", Problem).substitutions, checks.generator(seed)
    if pairs.empty:
        raise InputError("problem: there are no substitutions whose shares could be estimated")
    if available is None:
        raise InputError("available: shares show only in periods that are known to have sold out")

    def with_shares(shares: Floats) -> Problem:
        totals = pd.Series(shares).groupby(pairs["wanted"].to_numpy()).transform("sum")
        table = pairs.assign(share=shares / np.maximum(totals.to_numpy(), 1))
        return Problem(problem.products, table, problem.limits, problem.recipes)

    assumed = pairs["share"].to_numpy() if "share" in pairs else np.zeros(len(pairs))
    history = History.of(sales, available, problem._class_names)
    forecaster = Forecaster(history, stated := with_shares(assumed), seed=seed)
    share, error = _fit(forecaster, *pairs_of(stated, history.sales.columns)[:2])
    # The errors take the forecast as given, and its tail as the unserved demand. These allowances
    # for the two were set by simulation; docs/forecasting.md gives the coverage that results.
    share, margin = share.clip(0, 1), 1.96 * np.hypot(1.25 * error, 0.1 * share)
    low, high = (share - margin).clip(0, 1), (share + margin).clip(0, 1)
    identified = (high - low <= WIDEST) & (margin <= WIDEST)
    table = pairs[["wanted", "given"]].assign(
        share=np.where(error < 1, share, np.nan), low=low, high=high, identified=identified
    )

    best = np.where(identified | ("share" not in pairs) & (error < 1), share, assumed)
    ends = np.where(rng.random((6, share.size)) < 0.5, low, high)
    # With few pairs, some of the corners coincide.
    corners = np.unique([low, high, *ends], axis=0)
    problems = [with_shares(shares) for shares in (best, *corners)]
    demands = [Forecaster(history, each, seed=seed).at().table() for each in problems]
    plans = [solve(each, demand) for each, demand in zip(problems, demands, strict=True)]
    losses = [
        plan.expected_profit - evaluate(plan.problem, demand, plans[0].stock).expected_profit
        for plan, demand in zip(plans, demands, strict=True)
    ]
    tried = pd.concat([plan.order for plan in plans], axis=1)
    orders = {"assumed": solve(stated, forecaster.at().table()).order, "estimated": plans[0].order}
    orders |= {"least": tried.min(axis=1), "most": tried.max(axis=1)}
    return Shares(table, problems[0], pd.DataFrame(orders), max(0.0, *losses))


def _fit(forecaster: Forecaster, wanted: np.ndarray, given: np.ndarray) -> tuple[Floats, Floats]:
    """The shares of highest likelihood, and their standard errors: infinite if nothing is seen."""
    sales, out, half = forecaster._sales, forecaster._sold_out, forecaster._whole / 2
    used = ~np.isnan(sales) & (np.cumsum(forecaster._mean > 0, axis=0) > WARM_UP)
    # A share shows only when the one product has sold out and the other has not.
    shows = (used[:, wanted] & out[:, wanted] & used[:, given] & ~out[:, given]).sum(axis=0) >= 5
    share, error = np.zeros(wanted.size), np.full(wanted.size, np.inf)
    wanted, given, count = wanted[shows], given[shows], sales.shape[1]
    rows = used.any(axis=1)
    if not wanted.size or rows.sum() < wanted.size + 3 * count + 10:
        return share, error
    sales, half = sales[rows, None], half[rows, None]
    used, out = used[rows, None], (out & used)[rows, None]

    def log_likelihood(mean: Floats, variance: Floats, parameters: Floats) -> Floats:
        """By period. Within, arrays are periods x shocks x products."""
        bias, loading, spread = parameters[: 3 * count].reshape(3, -1)
        switching = np.zeros((count, count))
        switching[wanted, given] = parameters[3 * count :]
        shock = np.exp((bias + loading * SHOCKS[:, None]) * np.sqrt(variance / mean**2).clip(0, 1))
        short, variance = mean * shock - np.nan_to_num(sales), variance * shock * spread**2
        z = short / np.sqrt(variance)
        unserved = out * (short * ndtr(z) + np.sqrt(variance) * _density(z))
        square = short * unserved + out * variance * ndtr(z)
        chance = ndtr(z + half / np.sqrt(variance)) + 1e-9
        # Those who switch in make a sell-out likelier, and so the unserved of a sell-out fewer.
        for _ in range(3):
            extra = unserved / chance
            added = (square / chance - extra**2).clip(0) @ switching**2
            added += extra @ (switching * (1 - switching)).clip(0) * 2 * half  # each tosses a coin
            deviation = np.sqrt(variance + added)
            z = (short + extra @ switching + half * out) / deviation
            chance = ndtr(z) + 1e-9
        # One period in fifty is three times as noisy, so that a holiday does not decide the fit.
        density = (0.98 * _density(z) + 0.02 * _density(z / 3) / 3) / deviation + 1e-300
        each = np.where(out, 0.98 * chance + 0.02 * ndtr(z / 3), density)
        return logsumexp((np.log(each) * used).sum(axis=2), b=CHANCES, axis=1)

    sizes = [count, count, count, wanted.size]
    start, low, high = (
        np.repeat(v, sizes) for v in ([0, 0.4, 0.8, 0.2], [-2, -2, 0.3, -0.5], [2, 2, 3, 1.5])
    )
    start[count : 2 * count] += 0.1 * np.cos(np.arange(count))  # off the saddle of equal loadings
    # The forecast takes switchers out of past sales, so it depends on the shares: alternate.
    point = start
    for _ in range(6):
        share[shows] = point[3 * count :]
        tracks, results = forecaster._filter((wanted, given, share[shows].clip(0, 1)))
        mean = np.where(used, results[0, rows, None], 1.0)
        dispersion = (tracks[0].dispersion[:-1][rows, None] * used).sum(0) / used.sum(0).clip(1)
        terms = partial(log_likelihood, mean, np.where(used, dispersion * mean**POWER, 1.0))
        point, errors = _maximise(terms, point, start, (low, high))
        if np.abs(point[3 * count :] - share[shows]).max() < 0.02:
            break
    share[shows], error[shows] = point[3 * count :], errors[3 * count :]
    return share, error


def _maximise(
    terms: Callable[[Floats], Floats], point: Floats, prior: Floats, bounds: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The method of Berndt, Hall, Hall and Hausman (1974), within bounds, with standard errors.

    A prior with a deviation of 1 around `prior` holds the parameters that the data leave free.
    """
    unit, now = np.eye(point.size), terms(point)

    def height(values: Floats, at: Floats) -> float:
        return values.sum() - np.square(at - prior).sum() / 2

    for _ in range(25):
        scores = np.column_stack([(terms(point + 1e-5 * e) - now) / 1e-5 for e in unit])
        system, target = np.vstack([scores, unit]), np.append(np.ones(len(now)), prior - point)
        step = lsq_linear(system, target, tuple(bounds - point), method="bvls").x
        for length in 0.5 ** np.arange(6):
            then = terms(trial := point + length * step)
            if (gain := height(then, trial) - height(now, point)) > 0:
                point, now = trial, then
                break
        if gain < 0.02:
            break
    return point, np.sqrt(np.linalg.inv(system.T @ system).diagonal())


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
