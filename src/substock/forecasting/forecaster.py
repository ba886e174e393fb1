"""Scenarios of coming demand: the filters' forecast, spread by the joint errors of past ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from substock import checks
from substock.checks import Floats, Integers
from substock.errors import InputError
from substock.forecasting import filtering, regressors, scenarios
from substock.forecasting.banks import BRIEF, ECHO, FIRST_FEATURE, LASTING, LEVEL, SLOPE, banks
from substock.forecasting.history import History
from substock.forecasting.learning import Learner
from substock.forecasting.shelves import EVERY_DAY, closures
from substock.problem import Problem

__all__ = ["Forecaster", "History", "Outlook"]

ERRORS_KEPT = 365  # the latest periods, whose errors make the scenarios
FARTHEST = 5_000  # periods past the last sales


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
    >>> sales = pd.DataFrame({"rolls": 40 + 30 * (days.day_of_week == 5)}, days)
    >>> predict(sales, start="2024-03-02").median().to_dict()  # a Saturday
    {'rolls': 70.0}
    """
    history = History.of(sales, available, before=start)
    return Forecaster(history, None, features, model, seed).at(start, horizon).table()


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """Equally likely `paths[scenario, period, product]` of demand on the `dates`.

    >>> sales = pd.DataFrame({"tea": 12}, pd.date_range("2024-01-01", periods=24, freq="MS"))
    >>> outlook = Forecaster(History.of(sales)).at(horizon=3)
    >>> outlook.paths.shape, outlook.mean["tea"].round().tolist(), outlook.drivers
    ((400, 3, 1), [12.0, 12.0, 12.0], 'A level of 12 a month.')
    """

    paths: Floats
    dates: pd.DatetimeIndex
    products: pd.Index
    _explain: Callable[[], str]

    @property
    def mean(self) -> pd.DataFrame:
        """Mean demand, by date and product."""
        return pd.DataFrame(self.paths.mean(axis=0), self.dates, self.products)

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

    >>> days = pd.date_range("2024-01-01", periods=300)
    >>> demand = pd.DataFrame({"tea": np.random.default_rng(1).poisson(20, 300)}, days)
    >>> history = History.of(demand.clip(upper=20), available=demand * 0 + 20)
    >>> [round(table["tea"].mean()) for table in (history.sales, Forecaster(history).demand)]
    [18, 20]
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
        # From here on, arrays have a row for every period, recorded or not.
        periods, count = history.rows[-1] + 1, history.sales.shape[1]
        sales, sold_out = np.full((periods, count), np.nan), np.zeros((periods, count), bool)
        sales[history.rows], sold_out[history.rows] = history.sales, history.sold_out
        self._sold_out, self._whole = sold_out, ~np.logical_or.accumulate(sales % 1 > 0)
        sales[self._find_closures(np.where(sold_out & (sales == 0), np.nan, sales))] = np.nan

        self._sales = sales
        self._banks = banks(regressors.periods_a_year(history), len(self._features.names))
        pairs = pairs_of(problem, history.sales.columns)
        self._tracks, (mean, demand, doubt, own) = self._filter(pairs)
        self.demand = history.sales.mask(~np.isnan(demand[history.rows]), demand[history.rows])

        self._dispersion, self._model = self._tracks[0].dispersion, None
        if model is not None:
            self._model = Learner(model, history, self._features, demand, self._seed)
            mean = self._model.past(mean, doubt, self._dispersion)
        self._mean, dispersion = mean, self._dispersion[:-1]
        self._scores = scenarios.scores_of(own, sold_out, self._whole, mean, dispersion, rng)
        self._scored = np.flatnonzero(((mean > 0) & ~np.isnan(own)).any(axis=1))

    def at(self, start: Any = None, horizon: int = 1, count: int = 400) -> Outlook:
        """`count` paths over `horizon` periods from `start`, from the rows before that date."""
        history, count = self.history, checks.count(count, "count", at_least=1)
        dates = history.following(start, checks.count(horizon, "horizon", at_most=FARTHEST))
        planned = history.position(dates)
        origin = history.rows[np.searchsorted(history.rows, planned[0]) - 1] + 1
        if (first := planned[0] - origin) > FARTHEST:
            raise InputError(
                f"start: {dates[0]:%Y-%m-%d} is {first:,} periods after the last sales"
            )
        positions = np.arange(origin, planned[-1] + 1)
        days_off = self._days_off[origin] | sum(1 << day for day in history.skipped(origin))
        is_open = days_off >> (positions % 7)[:, None] & 1 == 0
        self._features.require(planned[is_open[first:].any(axis=1)])
        terms = self._terms(positions)
        mean = np.exp(terms.sum(axis=2))
        if self._model is not None:
            mean = self._model.at(positions, mean)
        mean *= is_open & (self._dispersion[origin] > 0)
        rows = self._scored[: np.searchsorted(self._scored, origin)][-ERRORS_KEPT:]
        paths = scenarios.draw(
            self._scores[rows if rows.size else [0]],
            mean,
            self._dispersion[origin],
            self._whole[origin - 1],
            self._tracks[0].gain[origin],
            self._banks[1].fading,
            count,
            self._seed,
        )

        def explain() -> str:
            if mean[first].any():
                return self._drivers(origin, dates[0], terms[first], mean[first] > 0)
            closed = not is_open[first].any() and days_off.min() < EVERY_DAY
            return f"Closed on {dates[0].day_name()}s." if closed else "Nothing has sold lately."

        return Outlook(paths[:, first:], dates, history.sales.columns, explain)

    def _filter(self, pairs: tuple) -> tuple[list[filtering.Track], Floats]:
        """The tracks of the products and of their index, and what `filtering.run` returns."""
        (periods, count), shelves = self._sales.shape, (self._sales, self._sold_out, self._whole)
        filters = list(map(filtering.new_filters, self._banks, (periods, periods), (count, 1)))
        results = filtering.run(*filters, shelves, pairs, self._known(np.arange(periods)))
        return [each.track for each in filters], results

    def _find_closures(self, sales: Floats) -> np.ndarray:
        """Which periods were closed, for a product or for all; sets the days expected to be."""
        daily = self.history.period == "day"
        total = np.where(np.isnan(sales).all(axis=1), np.nan, np.nansum(sales, axis=1))
        # Whoever asks for an order after a holiday is open again, so the shop gets more patience.
        shut, days_off = closures(total, daily, 22 if daily else 4)
        each = [closures(np.where(shut, np.nan, column), daily, 3) for column in sales.T]
        self._days_off = np.column_stack([days for _, days in each]) | days_off[:, None]
        return np.column_stack([closed for closed, _ in each]) | shut[:, None]

    def _known(self, positions: Integers) -> tuple[Floats, Floats, Floats, Integers]:
        """The products' features and the index's, the calendar, and the anniversaries."""
        features = self._features.at(positions)
        calendar = regressors.calendar(self.history, positions, self._banks[1].harmonics)
        before = regressors.anniversaries(self.history, positions)
        return features, features.mean(axis=1, keepdims=True), calendar, before

    def _terms(self, positions: Integers) -> Floats:
        """The terms of the logarithm of the mean, as periods x products x entries of a state."""
        origin, (*features, calendar, before) = positions[0], self._known(positions)
        left = self._banks[1].fading ** np.arange(positions.size)[:, None]
        left[:, SLOPE] = left[:, SLOPE].cumsum() - left[:, SLOPE]
        remembered = ((before >= 0) & (before < origin))[:, None]
        terms = []
        for track, given in zip(self._tracks, features, strict=True):
            echo = track.surprise[before.clip(0, origin - 1)] * remembered
            parts = (left[:, None], echo[..., None], given, calendar[:, None])
            x = np.concatenate([np.broadcast_to(p, (*echo.shape, p.shape[2])) for p in parts], 2)
            state = np.zeros(x.shape[1:])
            state[:, : track.state.shape[2]] = track.state[origin]
            terms.append(x * state)
        return terms[0] + terms[1] * self._tracks[0].loading[origin, :, None]

    def _drivers(self, origin: int, date: pd.Timestamp, terms: Floats, selling: np.ndarray) -> str:
        names, period = self._features.names, self.history.period
        weekdays = FIRST_FEATURE + len(names)
        waves = weekdays + 7 * (period == "day")
        loading = self._tracks[0].loading[origin, :, None]
        # A feature's effect is told against its usual value, which counts toward the level.
        own, index = (track.state[origin, :, FIRST_FEATURE:weekdays] for track in self._tracks)
        usual = np.median(self._features.at(np.arange(origin)[-ERRORS_KEPT:]), axis=0)
        usual = own * usual + index * usual.mean(axis=0) * loading
        parts = {
            date.day_name(): terms[:, weekdays:waves].sum(axis=1),
            "time of year": terms[:, waves:].sum(axis=1),
            "this occasion last year": terms[:, ECHO],
            **dict(zip(names, (terms[:, FIRST_FEATURE:weekdays] - usual).T, strict=True)),
            "the latest sales": terms[:, BRIEF],
        }
        level = selling * np.exp(terms[:, [LEVEL, SLOPE, LASTING]].sum(axis=1) + usual.sum(axis=1))
        if origin < self._banks[1].year:  # too soon to tell a season from a trend
            level *= np.exp(parts.pop("time of year"))
        totals = (level * np.exp(np.cumsum([0 * level, *parts.values()], axis=0))).sum(axis=1)
        changes = zip(parts, totals[1:] / totals[:-1] - 1, strict=True)
        size = f"{totals[0]:,.0f}" if totals[0] >= 10 else f"{totals[0]:.2g}"
        own, index = (track.state[origin, :, SLOPE] for track in self._tracks)
        slope = np.average(own + index * loading[:, 0], weights=level) * self._banks[1].year / 12
        trend = f", {'rising' if slope > 0 else 'falling'} {abs(slope):.0%} a month"
        clauses = [
            f"A level of {size} {'per' if ' ' in period else 'a'} {period}"
            + trend * bool(abs(slope) >= 0.02),
            ", ".join(f"{name} {change:+.0%}" for name, change in changes if abs(change) >= 0.02),
        ]
        if self._model is not None:
            clauses = [f"{self._model.name} on {', '.join(['recent demand', 'calendar', *names])}"]
        if count := int(self._sold_out[:origin].sum()):
            clauses.append(f"demand estimated behind {count:,} sell-out{'s' * (count > 1)}")
        return "; ".join(filter(None, clauses)) + "."


def pairs_of(problem: Problem | None, products: pd.Index) -> tuple[Integers, Integers, Floats]:
    """Who switches to what, as positions among `products`, and the shares."""
    pairs = None if problem is None else checks.instance(problem, "problem", Problem).substitutions
    if pairs is None or "share" not in pairs:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    wanted, given = (products.get_indexer(pd.Index(pairs[side])) for side in ("wanted", "given"))
    kept = (wanted >= 0) & (given >= 0)
    return wanted[kept], given[kept], pairs["share"].to_numpy(float)[kept]
