"""A user's scikit-learn regressor as the forecast of the mean, fitted to the past only."""

from copy import deepcopy

import numpy as np
import pandas as pd

from substock.checks import Floats, Integers
from substock.errors import InputError
from substock.forecasting import regressors
from substock.forecasting.filtering import MEMORY, POWER
from substock.forecasting.history import History

FEWEST_ROWS = 8  # to fit a product's model; until then the built-in forecast stands in


class Learner:
    """A copy of `model` for each product, on recent demand, the calendar and the features.

    Fits are made on a fixed schedule of history lengths, so that a replay shares them among its
    periods and still equals a forecast from each cut history.
    """

    def __init__(
        self,
        model: object,
        history: History,
        features: regressors.Features,
        demand: Floats,
        seed: int,
    ) -> None:
        methods = ("fit", "predict", "get_params")
        fits = not isinstance(model, type) and all(hasattr(model, method) for method in methods)
        # A classifier or a clustering has these methods too, but predicts labels.
        tags = getattr(model, "__sklearn_tags__", None)
        if not fits or tags and tags().estimator_type not in (None, "regressor"):
            raise InputError(f"model must be a scikit-learn regressor, like Ridge(), not {model!r}")
        from sklearn.base import clone

        self._model, self._history, self._features = clone(model), history, features
        for key, value in self._model.get_params().items():
            if key.endswith("random_state") and value is None:
                self._model.set_params(**{key: seed % 2**32})
        self.name = type(model).__name__
        launched = np.logical_or.accumulate(demand > 0)
        self._demand = np.where(launched, demand, np.nan)
        self._filled = pd.DataFrame(self._demand).ffill().to_numpy()
        self._season = 7 if history.period == "day" else 1
        self._inputs = self._inputs_at(np.arange(len(demand)), self._filled)
        self._fits: dict[int, list] = {}

    def past(self, built_in: Floats, doubt: Floats, dispersion: Floats) -> Floats:
        """Forecasts of the history, each by a fit to at least two thirds of the rows before it.

        Their errors, with the variance `doubt` of a sold-out period's demand, replace `dispersion`.
        """
        lengths = np.array([_rounded(t, 2) for t in range(len(built_in))])
        mean = built_in.copy()
        for length in np.unique(lengths):
            rows = lengths == length
            mean[rows] = self._predict(length, self._inputs[rows], built_in[rows])
        squares = (self._demand - mean) ** 2 + doubt + 1e-8 * mean**2
        squares[built_in == 0] = np.nan
        square, size = (
            pd.DataFrame(values).ewm(com=MEMORY, ignore_na=True).mean().to_numpy()
            for values in (squares, mean**POWER + 0 * squares)
        )
        np.divide(square, size, out=dispersion[1:], where=size > 0)
        return mean

    def at(self, positions: Integers, built_in: Floats) -> Floats:
        """Forecasts from the first of `positions` on; each stands in for demand in the next."""
        origin = positions[0]
        demand = np.vstack([self._filled[:origin], built_in])
        for t in positions:
            inputs = self._inputs_at(np.array([t]), demand[: t + 1])
            demand[t] = self._predict(_rounded(origin, 5), inputs, demand[[t]])[0]
        return demand[origin:]

    def _inputs_at(self, positions: Integers, demand: Floats) -> Floats:
        """Periods x products x inputs. Recent demand is relative to the product's first sale."""
        before = pd.DataFrame(demand).shift()
        recent = [before, before.shift(max(self._season - 1, 1)).fillna(before)]
        recent += [before.rolling(n * max(self._season, 3), 1).mean() for n in (1, 4)]
        first = before.where(before > 0).bfill().to_numpy()[0]
        lags = np.stack([lag.to_numpy()[positions] for lag in recent], axis=2) / first[:, None]
        calendar = regressors.calendar(self._history, positions, 2)[:, None]
        calendar = np.broadcast_to(calendar, (*lags.shape[:2], calendar.shape[2]))
        return np.concatenate([lags, calendar, self._features.at(positions)], axis=2)

    def _predict(self, length: int, inputs: Floats, otherwise: Floats) -> Floats:
        if length not in self._fits:
            self._fits[length] = [self._fit(length, i) for i in range(inputs.shape[1])]
        mean = otherwise.copy()
        for i, fit in enumerate(self._fits[length]):
            if fit:
                model, columns, floor = fit
                mean[:, i] = np.maximum(np.ravel(model.predict(inputs[:, i][:, columns])), floor)
        if not np.isfinite(mean).all():
            raise InputError(f"model: {self.name} predicted a value that is no finite number")
        return mean

    def _fit(self, length: int, product: int) -> tuple | None:
        inputs, demand = self._inputs[:length, product], self._demand[:length, product]
        rows = np.isfinite(inputs).all(axis=1) & np.isfinite(demand)
        if rows.sum() < FEWEST_ROWS:
            return None
        # Within the first year, the waves of the year would be fitted to the trend.
        columns = np.ones(inputs.shape[1], bool)
        waves = inputs.shape[1] - len(self._features.names)
        columns[waves - 4 : waves] = rows.sum() >= regressors.periods_a_year(self._history)
        try:
            model = deepcopy(self._model).fit(inputs[rows][:, columns], demand[rows])
            model.predict(inputs[rows][:1, columns])
        except ValueError as error:
            if rows.sum() < 8 * FEWEST_ROWS and length < _rounded(len(self._demand), 5):
                return None  # some regressors need more rows than the early fits have
            name = self._history.sales.columns[product]
            raise InputError(f"model: {self.name} cannot fit {name!r}: {error}") from error
        return model, columns, max(0.02 * demand[rows].mean(), 1e-9)


def _rounded(length: int, digits: int) -> int:
    """`length` rounded down to so many binary digits."""
    dropped = max(int(length).bit_length() - digits, 0)
    return int(length) >> dropped << dropped
