"""Demand as a distribution, from every form of one. Its checks as a table are in `scenarios`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks
from substock.checks import Floats
from substock.distributions import Distribution
from substock.errors import InputError
from substock.model import Scenarios as Scenarios
from substock.scenarios import Demand as Demand
from substock.scenarios import Stock as Stock
from substock.scenarios import as_scenarios as as_scenarios
from substock.scenarios import as_stock as as_stock
from substock.scenarios import is_distribution as is_distribution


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


def array_by_name(values: Any, names: pd.Index, title: str) -> Floats:
    """An array whose last axis follows `names`. A table, Series or dict is read by name."""
    if isinstance(values, pd.DataFrame) or hasattr(values, "schema"):
        values = dict(checks.as_table(values, title))
    if isinstance(values, Mapping | pd.Series):
        columns = [checks.array(c, title) for c in checks.entries_by_name(values, names, title)]
        if len({column.shape for column in columns if column.ndim}) > 1:
            raise InputError(f"{title}: the products' entries differ in length")
        values = np.stack(np.broadcast_arrays(*columns), axis=-1)
    if (table := checks.array(values, title)).shape[-1:] != (len(names),):
        raise InputError(
            f"{title}: expected an array with a last axis of {len(names)}, one entry for each "
            f"product, not one of shape {table.shape}"
        )
    return table


def _correlation_matrix(correlation: Any, names: list[str]) -> Floats:
    if hasattr(correlation, "schema"):  # Polars and Arrow name only the columns; the rows follow
        table = checks.as_table(correlation, "correlation")
        correlation = table.set_axis(table.columns) if len(table) == table.shape[1] else table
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
