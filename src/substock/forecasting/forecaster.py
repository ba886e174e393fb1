"""Scenarios of coming demand: the filters' forecast, spread by the joint errors of past ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from substock import checks
from substock.checks import Floats, Integers
from substock.errors import InputError
from substock.forecasting import filtering, regressors
from substock.forecasting.banks import banks, settings
from substock.forecasting.filtering import ECHO, FIRST_REGRESSOR, LEVEL, SLOPE
from substock.forecasting.history import History
from substock.forecasting.shelves import EVERY_DAY, closures
from substock.problem import Problem

# Normal scores at which a forecast's quantiles are computed; those between are interpolated.
SCORES = np.linspace(-5, 5, 41)


def predict(
    sales: pd.DataFrame,
    start: Any = None,
    horizon: int = 1,
    available: pd.DataFrame | None = None,
    features: pd.DataFrame | None = None,
    model: Any = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Forecast demand from sales, as equally likely scenarios.

    Args:
        sales: A row a day, week or month, indexed by date, and a column a product.
        start: The date of the period to plan, by default the one after the last. Sales from that
            date on are not read.
        horizon: With 1, the result is a table that `solve` takes. With more, it holds whole
            paths, indexed by scenario and date.
        available: Shaped like `sales`. Numbers are units on the shelf, so sales that reach them
            sold out; False means out of stock for any of the period; missing means ample.
        features: Prices, promotions, holidays or weather by date, up to the periods planned.
            Two-level columns (feature, product) give each product its own.
        model: A scikit-learn regressor, in place of the built-in forecast of the mean.
        seed: Fixes the draws.

    >>> days = pd.date_range("2024-01-01", periods=61)
    >>> sales = pd.DataFrame({"rolls": 40 + 30 * (days.dayofweek == 5)}, days)
    >>> predict(sales, start="2024-03-02").median().to_dict()  # a Saturday
    {'rolls': 70.0}
    """
    history = History.of(sales, available, before=start)
    return Forecaster(history, None, features, model, seed).at(start, horizon).table()


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """Equally likely `paths[scenario, period, product]` of demand on the `dates`."""

    paths: Floats
    dates: pd.DatetimeIndex
    products: pd.Index
    _explain: Callable[[], str] = field(default=str)

    @property
    def mean(self) -> pd.DataFrame:
        """Mean demand, by date and product."""
        return pd.DataFrame(self.paths.mean(axis=0), self.dates, self.products)

    def quantile(self, level: float) -> pd.DataFrame:
        """The demand that is not exceeded with chance `level`, by date and product."""
        level = checks.number(level, "level", at_least=0, at_most=1)
        values = np.quantile(self.paths, level, axis=0, method="inverted_cdf")
        return pd.DataFrame(values, self.dates, self.products)

    @property
    def drivers(self) -> str:
        """What drove the forecast of the first period, for all products together."""
        return self._explain()

    def table(self) -> pd.DataFrame:
        """The paths as `predict` returns them."""
        index: pd.Index = pd.RangeIndex(len(self.paths), name="scenario")
        if len(self.dates) > 1:
            index = pd.MultiIndex.from_product([index, self.dates])
        return pd.DataFrame(self.paths.reshape(len(index), -1), index, self.products, copy=True)


class Forecaster:
    """One pass over a history, after which `at` forecasts from any date in it or after it.

    The shares of `problem`, if it has any, say how many of a product's buyers had come for
    another that was sold out. `demand` is the history with those taken out, and with expected
    demand in place of sales that sold out. The other arguments are those of `predict`.
    """

    def __init__(
        self,
        history: History,
        problem: Problem | None = None,
        features: Any = None,
        model: Any = None,
        seed: int = 0,
    ) -> None:
        self.history = checks.instance(history, "history", History)
        rng = checks.generator(seed)
        self._seed = int(rng.integers(2**63))
        self._features = regressors.Features(history, features)
        periods, count = history.rows[-1] + 1, history.sales.shape[1]
        sales, sold_out = np.full((periods, count), np.nan), np.zeros((periods, count), bool)
        sales[history.rows], sold_out[history.rows] = history.sales, history.sold_out
        self._sold_out = sold_out
        self._whole = ~np.logical_or.accumulate(sales % 1 > 0)
        sales[self._find_closures(np.where(sold_out & (sales == 0), np.nan, sales))] = np.nan

        self._p = settings(regressors.periods_a_year(history))
        daily, positions = history.period == "day", np.arange(periods)
        self._banks = banks(regressors.periods_a_year(history), daily, len(self._features.names))
        self._tracks = tuple(map(filtering.new_track, (periods,) * 2, (count, 1), self._banks))
        waves = self._banks[1].prior.shape[1] - FIRST_REGRESSOR - len(self._features.names)
        self._harmonics = (waves - 7 * daily) // 2
        mean, demand, doubt, least = filtering.run(
            sales,
            sold_out,
            self._whole,
            _pairs(problem, history.sales.columns),
            self._features.at(positions),
            regressors.calendar(history, positions, self._harmonics),
            regressors.anniversaries(history, positions),
            self._banks,
            self._tracks,
        )
        self._seen = mean, demand, doubt, least
        known = np.where(np.isnan(demand[history.rows]), history.sales, demand[history.rows])
        self.demand = pd.DataFrame(known.clip(0), history.sales.index, history.sales.columns)
        self._dispersion = self._tracks[0].dispersion
        self._model = None
        if model is not None:
            from substock.forecasting.learning import Learner

            self._model = Learner(model, history, self._features, demand, self._seed)
            mean = self._model.past(mean)
            errors = np.where(mean > 0, (demand - mean) ** 2 + doubt + 1e-8 * mean**2, np.nan)
            squared, size = (
                pd.DataFrame(values).ewm(com=self._p["memory"], ignore_na=True).mean().to_numpy()
                for values in (errors, mean ** self._p["power"] + 0 * errors)
            )
            self._dispersion[1:] = np.where(size > 0, squared / size, self._dispersion[1:])
        self._scores = self._past_scores(mean, least, rng)
        self._informative = np.flatnonzero(((mean > 0) & ~np.isnan(least)).any(axis=1))

    def at(self, start: Any = None, horizon: int = 1, count: int = 400) -> Outlook:
        """`count` paths over `horizon` periods from `start`, from the rows before that date."""
        history = self.history
        dates = history.following(start, horizon)
        planned = history.position(dates)
        origin = history.rows[np.searchsorted(history.rows, planned[0]) - 1] + 1
        positions = np.arange(origin, planned[-1] + 1)
        if positions.size > 20_000:
            raise InputError(f"start and horizon reach {positions.size} periods past the sales")
        skipped = sum(1 << day for day in history.skipped(origin))
        is_open = (self._days_off[origin] | skipped) >> (positions % 7)[:, None] & 1 == 0
        needed = planned[is_open[planned - origin].any(axis=1)]
        terms = self._terms(origin, positions, self._features.at(positions, needed))
        is_open &= self._dispersion[origin] > 0
        mean = np.exp(terms.sum(axis=2))
        mean = is_open * (mean if self._model is None else self._model.at(positions, mean))
        paths = self._paths(origin, mean, checks.count(count, "count", at_least=1))
        first = planned[0] - origin
        return Outlook(
            paths[:, first:],
            dates,
            history.sales.columns,
            lambda: self._drivers(origin, dates[0], terms[first], mean[first]),
        )

    def _find_closures(self, sales: Floats) -> np.ndarray:
        """Which periods were closed, for a product or for all; sets the days expected to be."""
        daily = self.history.period == "day"
        total = np.where(np.isnan(sales).all(axis=1), np.nan, np.nansum(sales, axis=1))
        # Whoever asks for an order after a holiday is open again, so the shop gets more patience.
        shut, days_off = closures(total, daily, 22 if daily else 4)
        each = [closures(np.where(shut, np.nan, column), daily, 3) for column in sales.T]
        self._days_off = np.column_stack([days for _, days in each]) | days_off[:, None]
        return np.column_stack([closed for closed, _ in each]) | shut[:, None]

    def _terms(self, origin: int, positions: Integers, features: Floats) -> Floats:
        """The logarithm of the mean, as periods x products x entries of the index's state."""
        calendar = regressors.calendar(self.history, positions, self._harmonics)
        before = regressors.anniversaries(self.history, positions)
        remaining = self._banks[0].fading ** np.arange(positions.size)[:, None]
        remaining[:, SLOPE] = remaining[:, SLOPE].cumsum() - remaining[:, SLOPE]
        terms = []
        for track, given in zip(
            self._tracks, (features, features.mean(axis=1, keepdims=True)), strict=True
        ):
            echo = (
                track.surprise[before.clip(0, origin - 1)]
                * ((before >= 0) & (before < origin))[:, None]
            )
            parts = (remaining[:, None], echo[..., None], given, calendar[:, None])
            x = np.concatenate([np.broadcast_to(p, (*echo.shape, p.shape[2])) for p in parts], 2)
            size = track.state.shape[2]
            x[..., :size] *= track.state[origin]
            x[..., size:] = 0.0
            terms.append(x)
        return terms[0] + terms[1] * self._tracks[0].loading[origin, :, None]

    def _gamma(self, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        """The shape and scale of demand with this mean."""
        scale = np.maximum(dispersion * mean ** (self._p["power"] - 1), 1e-100)
        shape = np.clip(mean / scale, 1e-3, 1e10)
        return shape, mean / shape

    def _past_scores(self, mean: Floats, least: Floats, rng: np.random.Generator) -> Floats:
        """Each past error as a normal score: randomised quantile residuals (Dunn and Smyth 1996).

        Sales fix the rank of demand in its forecast only within a range: a narrow one for a whole
        number, all above it after a sell-out, and any rank if the period was not seen.
        """
        shape, scale = self._gamma(mean, self._dispersion[:-1])
        half = np.where(self._whole, 0.5, 0.01 * mean * (least <= 0))
        with np.errstate(invalid="ignore", divide="ignore"):
            low = gammainc(shape, np.maximum(least - half, 0) / scale)
            high = np.where(self._sold_out, 1.0, gammainc(shape, (least.clip(0) + half) / scale))
        unseen = np.isnan(least) | ~(mean > 0)
        low[unseen], high[unseen] = 0.0, 1.0
        return ndtri(low + (high - low) * rng.random(low.shape)).clip(SCORES[0], SCORES[-1])

    def _paths(self, origin: int, mean: Floats, count: int) -> Floats:
        """Replay runs of past errors, all products together, on the forecast's gamma quantiles."""
        p, rng = self._p, np.random.default_rng(self._seed)
        rows = self._informative[: np.searchsorted(self._informative, origin)][-int(p["window"]) :]
        rows = rows if rows.size else np.zeros(1, int)
        recency = np.cumsum(1 / (p["half"] + np.arange(rows.size)[::-1]))
        starts = np.searchsorted(recency, (np.arange(count) + 0.5) / count * recency[-1])
        starts = rng.permutation(starts)
        # Few errors say little about the tails, so they are blurred toward the gamma itself.
        blur = p["jitter"] / (p["jitter"] + rows.size)
        shape, scale = self._gamma(mean, self._dispersion[origin])
        # The cube root of a gamma quantile is nearly linear in the score (Wilson and Hilferty).
        roots = np.cbrt(gammaincinv(shape[..., None], ndtr(SCORES)) / shape[..., None])
        products = np.arange(mean.shape[1])
        gain, fading = self._tracks[0].gain[origin].T[:, None], self._banks[0].fading
        paths, moved = np.empty((count, *mean.shape)), np.zeros((ECHO, count, products.size))
        for h in range(len(mean)):
            scores = np.sqrt(1 - blur) * self._scores[rows[(starts + h) % rows.size]]
            scores += np.sqrt(blur) * rng.standard_normal(scores.shape)
            place = np.interp(scores, SCORES, np.arange(SCORES.size) * (1 - 1e-12))
            below = place.astype(int)
            low, high = roots[h, products, below], roots[h, products, below + 1]
            ratio = (low + (place - below) * (high - low)) ** 3
            factor = np.maximum(1 + moved.sum(axis=0) - moved[SLOPE], 0.0)
            paths[:, h] = mean[h] * factor * ratio
            # Each error moves the path's later forecasts as it would move the filters.
            moved += gain * (factor * (ratio - ratio.mean(axis=0)) * (mean[h] > 0))
            moved[LEVEL] += moved[SLOPE]
            moved *= fading[:, None, None]
        return np.where(self._whole[origin - 1], paths.round(), paths)

    def _drivers(self, origin: int, date: pd.Timestamp, terms: Floats, mean: Floats) -> str:
        history, names = self.history, self._features.names
        if not mean.any():
            days_off = 0 < self._days_off[origin].max() < EVERY_DAY or history.skipped(origin)
            return f"Closed on {date.day_name()}s." if days_off else "Nothing has sold lately."
        terms, start = terms[mean > 0], FIRST_REGRESSOR + len(names)
        waves = start + 7 * (history.period == "day")
        parts = {date.day_name(): terms[:, start:waves], "time of year": terms[:, waves:]}
        parts["this occasion last year"] = terms[:, ECHO, None]
        parts |= {name: terms[:, FIRST_REGRESSOR + k, None] for k, name in enumerate(names)}
        parts["the last few periods"] = terms[:, [filtering.BRIEF]]
        level = np.exp(terms[:, [LEVEL, SLOPE, filtering.LASTING]].sum(axis=1))
        period = history.period if history.step in (1, 7) else "period"
        effects, total = [], level
        for name, part in parts.items():
            before, total = total, total * np.exp(part.sum(axis=1))
            if abs(change := total.sum() / before.sum() - 1) >= 0.02:
                effects.append(f"{name} {change:+.0%}")
        size = f"{level.sum():,.0f}" if level.sum() >= 10 else f"{level.sum():.2g}"
        clauses = [f"A level of {size} a {period}", ", ".join(effects)]
        if self._model is not None:
            clauses = [
                f"{self._model.name} on {', '.join(['recent demand', 'the calendar', *names])}"
            ]
        if sold_out := int(self._sold_out[:origin].sum()):
            clauses.append(
                f"demand read as at least the sales in {sold_out:,} sell-out{'s' * (sold_out > 1)}"
            )
        return "; ".join(filter(None, clauses)) + "."


def _pairs(problem: Problem | None, products: pd.Index) -> tuple[Integers, Integers, Floats]:
    """Who switches to what, as columns of the sales, and the shares."""
    pairs = None if problem is None else checks.instance(problem, "problem", Problem).substitutions
    if pairs is None or "share" not in pairs:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    wanted, given = (products.get_indexer(pd.Index(pairs[side])) for side in ("wanted", "given"))
    kept = (wanted >= 0) & (given >= 0)
    return wanted[kept], given[kept], pairs["share"].to_numpy(float)[kept]
