"""The two kinds of demand, a table of scenarios and a distribution, from every form of each."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks, validate
from substock.checks import Floats
from substock.distributions import Distribution
from substock.errors import InputError, suggestion
from substock.problem import Problem

Demand = pd.DataFrame | Mapping[str, Any] | np.ndarray
Stock = pd.Series | Mapping[str, float] | ArrayLike


class Scenarios(NamedTuple):
    """Checked demand, as the kernels read it."""

    demand: Floats  # classes x scenarios, C-contiguous
    weights: Floats  # sum to 1
    labels: pd.Index


def as_scenarios(problem: Problem, demand: Demand, weights: ArrayLike | None = None) -> Scenarios:
    """Check demand against the problem, and copy it so that later edits cannot reach a plan."""
    frame = _by_class(checks.instance(problem, "problem", Problem), demand)
    if not len(frame):
        raise InputError("demand: the table has no rows")
    values = frame.to_numpy()
    if values.dtype.kind not in "fiu":
        values = np.column_stack([_column(frame, name) for name in frame.columns])
    table = np.array(values.T, dtype=float, order="C")
    # Two reductions find every NaN, infinity and negative entry without a mask of the table.
    if not (table.min() >= 0 and table.max() < checks.LARGEST):
        column, row = np.argwhere(~((table >= 0) & (table < checks.LARGEST)))[0]
        value = table[column, row]
        cause = "missing (NaN)" if np.isnan(value) else "negative" if value < 0 else "too large"
        raise InputError(f"demand: {frame.columns[column]!r} is {cause} in row {frame.index[row]}")
    if weights is None:
        return Scenarios(table, np.full(len(frame), 1 / len(frame)), frame.index)
    columns = demand.values() if isinstance(demand, Mapping) else [demand]
    labelled = any(isinstance(each, pd.DataFrame | pd.Series | Mapping) for each in columns)
    return Scenarios(table, _probabilities(weights, table, frame.index, labelled), frame.index)


def as_stock(problem: Problem, stock: Stock) -> Floats:
    """Check a user's stock levels, and put them in the order of the products."""
    names, model = problem._names, problem._model
    if not pd.api.types.is_list_like(stock):
        raise InputError("stock: expected one number for each product, by name or in their order")
    column = pd.Series(checks.entries_by_name(stock, names, "stock", np.nan))
    levels = checks.numbers(column, "stock", lambda at: repr(names[at]))
    levels = np.where(np.isnan(levels) & ~model.buyable, model.on_hand, levels)
    faults = {
        "is missing": np.isnan(levels),
        "is negative": levels < 0,
        "is below the stock on hand": levels < model.on_hand,
        "is above the stock on hand, but it cannot be bought": ~model.buyable
        & (levels > model.on_hand),
    }
    validate.refuse(faults, lambda at: f"stock: {names[at]!r}")
    return levels


def _column(frame: pd.DataFrame, name: str) -> Floats:
    return checks.numbers(frame[name], "demand", lambda at: f"{name!r} in row {frame.index[at]}")


def _by_class(problem: Problem, demand: Demand) -> pd.DataFrame:
    names = problem._class_names
    if isinstance(demand, pd.DataFrame) and demand.columns.equals(names):
        return demand
    if is_distribution(demand):
        forecast = "forecast" if isinstance(demand, Forecast) else "Forecast({product: law, ...})"
        raise InputError(
            f"demand: expected a table of scenarios, so sample the forecast first, with "
            f"{forecast}.sample(4096, seed=0)"
        )
    if isinstance(demand, np.ma.MaskedArray):
        demand = np.ma.filled(demand.astype(float), np.nan)
    if isinstance(demand, np.ndarray) and demand.dtype.names is None:
        if demand.ndim != 2 or demand.shape[1] != len(names):
            raise InputError(f"demand: an array needs one column for each of {list(names)}")
        return pd.DataFrame(demand, columns=names, copy=False)
    frame = checks.as_table(demand, "demand")
    for column in frame.columns[~frame.columns.isin(names)][:1]:
        if column not in problem._names:
            raise InputError(f"demand: unknown product {column!r}{suggestion(column, names)}")
        raise InputError(f"demand: {column!r} has no price, so it cannot have demand")
    for name in names[~names.isin(frame.columns)][:1]:
        raise InputError(f"demand: the column for {name!r} is missing")
    return frame[list(names)]


def _probabilities(weights: Any, table: Floats, rows: pd.Index, labelled: bool) -> Floats:
    weights = pd.Series(weights) if isinstance(weights, Mapping) else weights
    if not pd.api.types.is_list_like(weights) or np.shape(weights) != (len(rows),):
        raise InputError(f"weights: expected one for each of the {len(rows)} rows of demand")
    if isinstance(weights, pd.Series) and not weights.index.equals(rows):
        weights = _in_row_order(weights, table, rows, labelled)
    values = checks.numbers(pd.Series(np.asarray(weights)), "weights", lambda at: f"entry {at}")
    if not (values >= 0).all():
        row = int(np.argmin(values >= 0))
        raise InputError(f"weights: row {rows[row]} is negative or missing ({values[row]:g})")
    if not (total := values.sum()):
        raise InputError("weights: all are zero")
    counts_up = len(table) == 1 and (np.diff(table[0]) == 1).all()
    if total < 0.999 and np.ptp(values) and (total > 0.5 or counts_up):
        warnings.warn(
            f"weights: they sum to {total:.4g}, like probabilities whose tail was cut off. They "
            "are scaled to sum to 1; if demand can be higher than the table shows, extend it",
            stacklevel=4,
        )
    return values / total


def _in_row_order(weights: pd.Series, table: Floats, rows: pd.Index, labelled: bool) -> pd.Series:
    """A Series may be labelled by the rows, or by demand itself, as `value_counts` leaves it."""
    labels = weights.index
    by_row = labels.is_unique and set(labels) == set(rows)
    in_step = any(labels.tolist() == column.tolist() for column in table)
    if labelled and by_row and not (in_step and isinstance(rows, pd.RangeIndex)):
        return weights.reindex(rows)
    if not (labelled and by_row):
        if in_step:
            return weights
        if len(table) == 1 and labels.is_unique and set(labels) == set(table[0]):
            return weights.reindex(table[0])
        if not labelled and not by_row:
            return weights
    raise InputError(
        "weights: the Series is not indexed like the rows of demand. Give demand as a DataFrame "
        "with the same index, or the weights as a list in the order of the rows"
    )


class Forecast:
    """A distribution of demand: any marginals, joined by a Gaussian copula.

    Args:
        marginals: For each product a SciPy distribution, continuous or discrete, or anything
            else with a quantile function `ppf` or `icdf`.
        correlation: Of the copula's normal scores: one number for every pair, or a matrix. It is
            the correlation of demand itself only where the marginals are normal.
        negative: What to do with a negative draw. `"zero"` counts it as no demand, which raises
            the mean; `"truncate"` conditions each marginal on being at least zero; `"error"`
            refuses a marginal that can be negative.

    >>> from scipy import stats
    >>> forecast = Forecast({"suite": stats.poisson(8), "double": stats.norm(40, 9)}, 0.5)
    >>> forecast.sample(4096, seed=1).mean().round(1).to_dict()
    {'suite': 8.0, 'double': 40.0}
    """

    def __init__(
        self,
        marginals: Mapping[str, Any],
        correlation: float | ArrayLike | pd.DataFrame = 0.0,
        negative: Literal["zero", "truncate", "error"] = "zero",
    ) -> None:
        checks.choice(negative, "negative", ("zero", "truncate", "error"))
        if not isinstance(marginals, Mapping | pd.Series) or not len(marginals):
            raise InputError("forecast: expected a dict from each product to its distribution")
        self._marginals: dict[str, Distribution] = {}
        for name, marginal in marginals.items():
            title = f"forecast: {str(name)!r}"
            if str(name) in self._marginals:
                raise InputError(f"{title} is repeated")
            law = self._marginals[str(name)] = Distribution(marginal, title, negative == "truncate")
            if negative != "zero" and law.negative > (0 if negative == "error" else 1 - 1e-9):
                raise InputError(f"{title} is negative with chance {law.negative:.3g}")
        self._correlation = _correlation_matrix(correlation, list(self._marginals))
        self._factor = _square_root(self._correlation)

    def sample(self, size: int, *, seed: int | np.random.Generator) -> pd.DataFrame:
        """Draw `size` scenarios by scrambled Sobol; a power of two is the most even.

        The rows are spread on purpose and are not independent: take errors from several seeds.
        """
        from scipy.stats import qmc

        size = checks.count(size, "the sample size", at_least=1)
        sobol = qmc.Sobol(len(self._marginals), rng=checks.generator(seed))
        return self._from_uniform(sobol.random_base2((size - 1).bit_length())[:size])

    def _draw(self, size: int, generator: np.random.Generator) -> pd.DataFrame:
        """Independent draws."""
        return self._from_uniform(generator.random((size, len(self._marginals))))

    def _from_uniform(self, uniform: Floats) -> pd.DataFrame:
        """Demand for rows of independent uniform numbers."""
        from scipy.special import ndtr, ndtri

        edge = 2.0**-40  # keeps every quantile finite
        levels = ndtr(ndtri(uniform.clip(edge, 1 - edge)) @ self._factor.T).clip(edge, 1 - edge)
        draws = {
            name: np.maximum(marginal.quantile(levels[:, column]), 0.0)
            for column, (name, marginal) in enumerate(self._marginals.items())
        }
        return pd.DataFrame(draws)


def is_distribution(demand: Any) -> bool:
    """Whether `demand` is meant as a distribution, in any form, and not as a table."""
    if isinstance(demand, Mapping):
        demand = list(demand.values())
    if isinstance(demand, list | tuple | pd.Series):
        return any(is_distribution(each) for each in list(demand)[:1])
    return isinstance(demand, Forecast) or any(hasattr(demand, m) for m in ("ppf", "icdf", "rvs"))


def as_forecast(demand: Any, names: Sequence[str] | pd.Index) -> Forecast:
    """A `Forecast` of exactly these products, from one, or from SciPy's multivariate normal, or
    from independent distributions by name or in order."""
    if not is_distribution(demand):
        raise InputError(
            "demand: expected a Forecast, or a dict from each product to a SciPy distribution"
        )
    if isinstance(demand, Forecast):
        checks.entries_by_name(demand._marginals, names, "demand")
        return demand
    correlation = 0.0
    if type(demand).__name__ == "multivariate_normal_frozen":
        from scipy.stats import norm

        deviation = np.sqrt(np.diag(demand.cov))
        correlation = demand.cov / np.outer(deviation, deviation)
        demand = list(map(norm, demand.mean, deviation))
    elif not pd.api.types.is_list_like(demand) and len(names) > 1:
        raise InputError(f"demand: expected a distribution for each of {list(names)}, in a dict")
    laws = checks.entries_by_name(demand, names, "demand")
    return Forecast(dict(zip(names, laws, strict=True)), correlation)


def as_marginals(demand: Any, names: Sequence[str] | pd.Index) -> list[Distribution]:
    """Each product's distribution, for a model in which demands are independent."""
    forecast = as_forecast(demand, names)
    if not np.allclose(forecast._correlation, np.eye(len(names))):
        raise InputError("demand: this model needs independent demands, so give no correlation")
    return [forecast._marginals[name] for name in names]


def as_distribution(demand: Any, title: str = "demand") -> Distribution:
    """One product's demand: a SciPy distribution, or a `Forecast` or dict that has just one."""
    laws = demand._marginals if isinstance(demand, Forecast) else demand
    if isinstance(laws, Mapping) and is_distribution(laws):
        if len(laws) != 1:
            raise InputError(f"{title}: expected the distribution of one product, not {len(laws)}")
        [demand] = laws.values()
    return demand if isinstance(demand, Distribution) else Distribution(demand, title)


def _correlation_matrix(correlation: Any, names: list[str]) -> Floats:
    if isinstance(correlation, pd.DataFrame):
        labelled = correlation.rename(index=str, columns=str)
        for labels in (labelled.index, labelled.columns):
            if sorted(labels) != sorted(names):
                raise InputError(f"correlation: rows and columns must be labelled {names}")
        correlation = labelled.loc[names, names]
    matrix = checks.array(correlation, "correlation")
    if not (np.abs(matrix) <= 1 + 1e-12).all():
        raise InputError("correlation: every entry must lie between -1 and 1")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(len(names)), 1.0, matrix)
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"correlation: expected {len(names)} rows and columns")
    if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
        raise InputError("correlation: the matrix must be symmetric, with ones on its diagonal")
    return matrix


def _square_root(matrix: Floats) -> Floats:
    """Unlike Cholesky's factor, this one also exists for perfect correlation."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-9:
        raise InputError(
            "correlation: no demand has these correlations all at once "
            f"(the matrix has the negative eigenvalue {values[0]:.3g})"
        )
    # The symmetric root is unique, so a seed gives the same sample with any LAPACK.
    return vectors * np.sqrt(np.where(values > 1e-12, values, 0.0)) @ vectors.T
