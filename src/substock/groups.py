"""One plan a group, on any executor."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from substock import checks
from substock.errors import InputError, suggestion
from substock.holdout import check_options
from substock.problem import Problem
from substock.solver import solve
from substock.workers import run_jobs


@dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """What `solve_groups` returns, in the order in which the groups first appear.

    Attributes:
        by: The column that made the groups.
        plans: The result of each group that finished.
        failures: Why each of the others did not.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> sales = pd.DataFrame({"store": ["east", "west"], "paper": [10, -1]})
    >>> solve_groups(problem, sales, "store").failures
    {'west': "demand: 'paper' is negative in row 1"}
    """

    by: str
    plans: dict[Hashable, Any]
    failures: dict[Hashable, str]

    @property
    def stock(self) -> pd.DataFrame:
        """One row a finished group, one column a product."""
        return pd.DataFrame([plan.stock for plan in self.plans.values()]).set_axis(self._names)

    @property
    def order(self) -> pd.DataFrame:
        """What to buy, in the same shape."""
        return pd.DataFrame([plan.order for plan in self.plans.values()]).set_axis(self._names)

    @property
    def expected_profit(self) -> pd.Series:
        """By finished group."""
        profits = [plan.expected_profit for plan in self.plans.values()]
        return pd.Series(profits, self._names, float, "profit")

    @property
    def _names(self) -> pd.Index:
        names = pd.Index(list(self.plans))
        levels = str(self.by).split(", ", names.nlevels - 1)
        return names.set_names(levels if len(levels) == names.nlevels else None)

    def __repr__(self) -> str:
        return f"<Groups by {self.by}: {len(self.plans)} finished, {len(self.failures)} failed>"


def solve_groups(
    problem: Problem | Mapping[Any, Problem],
    demand: pd.DataFrame,
    by: str | Sequence[str],
    *,
    using: Callable[..., Any] = solve,
    executor: Executor | None = None,
    **options: Any,
) -> Groups:
    """Solve the problem once for each group of rows. A group that fails does not stop the rest.

    Args:
        problem: The same for every group, or a dict with one for each.
        demand: As for `solve`, with a column or index level `by`.
        by: Names the group of each row, such as a store or a weekday. With a list of columns,
            a group's name is a tuple.
        using: Called as `using(problem, rows, **options)`: `solve`, `backtest`, `next_order` or
            `replay`.
        executor: Any `concurrent.futures` executor, such as a Dask client's `get_executor()`.
            By default, threads. The results do not depend on it, nor on a worker's death.
        options: Each group gets its own rows of `weights`, and of any table that has `by`.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> sales = pd.DataFrame({"store": ["east", "east", "west"], "paper": [10, 20, 5]})
    >>> solve_groups(problem, sales, "store").stock["paper"].to_dict()
    {'east': 20.0, 'west': 5.0}
    """
    for each in problem.values() if isinstance(problem, Mapping) else [problem]:
        checks.instance(each, "problem", Problem)
    if not callable(using):
        raise InputError(f"using must be a function, such as substock.backtest, not {using!r}")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    if executor and hasattr(executor, "get_executor"):  # a Dask client has futures of its own
        executor = executor.get_executor()
    check_options(using, options, "solve_groups")
    keys = list(by) if isinstance(by, list | tuple) else [by]
    if not keys or not all(isinstance(key, str | int) for key in keys):
        raise InputError("by must be the name of a column, or a list of such names")
    if not isinstance(demand, pd.DataFrame) or demand.columns.has_duplicates:
        demand = checks.as_table(demand, "demand")
    rest, rows = _split(demand, keys, "demand")
    if not rows:
        raise InputError("demand: the table has no rows")
    own = {name: dict(options) for name in rows}
    for option, value in options.items():
        if option == "weights" and (isinstance(value, pd.Series) or np.size(value) == len(demand)):
            whole, parts = _aligned(value, demand.index), rows
        elif isinstance(value, pd.DataFrame) and {*keys} <= {*value, *value.index.names}:
            whole, parts = _split(value, keys, option)
        else:
            continue
        for name in rows:
            own[name][option] = whole.take(parts[name]) if name in parts else None
    # Files name groups in text, and a table may hold them as numbers.
    given = problem if isinstance(problem, Mapping) else dict.fromkeys(rows, problem)
    problems = {group_name(name): each for name, each in given.items()}
    jobs = {
        name: (problems.get(group_name(name)), rest.take(places), own[name])
        for name, places in rows.items()
    }
    return Groups(group_name(tuple(keys)), *run_jobs(partial(_solve_group, using), jobs, executor))


def _solve_group(using: Any, problem: Any, rows: pd.DataFrame, options: Any) -> Any:
    if problem is None:
        raise InputError("no problem was given for this group")
    return using(problem, rows, **options)


def _aligned(weights: Any, rows: pd.Index) -> Any:
    if isinstance(weights, pd.Series) and not weights.index.equals(rows):
        if weights.index.has_duplicates or not rows.isin(weights.index).all():
            raise InputError("weights: the Series is not indexed like the rows of demand")
        weights = weights.reindex(rows)
    return np.ravel(weights)


def group_name(name: Hashable) -> str:
    """A group's name as text, also if several columns make it."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _split(rest: pd.DataFrame, keys: list[Any], title: str) -> tuple[Any, dict[Any, Any]]:
    """A table without the columns or levels `keys`, and the positions of each group's rows."""
    columns = []
    for key in keys:
        if key in rest.columns:
            values, rest = pd.Index(rest[key]), rest.drop(columns=key)
        elif key in rest.index.names:
            values = rest.index.get_level_values(key)
            rest = rest.droplevel(key) if rest.index.nlevels > 1 else rest.reset_index(drop=True)
        else:
            known = [str(name) for name in (*rest.columns, *rest.index.names) if name is not None]
            raise InputError(f"{title}: no column {key!r} to group by{suggestion(key, known)}")
        if values.hasnans:
            raise InputError(f"{title}: {key!r} is missing in row {rest.index[values.isna()][0]}")
        columns.append(values)
    if not len(rest):
        return rest, {}
    codes, names = (pd.MultiIndex.from_arrays(columns) if columns[1:] else columns[0]).factorize()
    places = pd.Series(codes).groupby(codes).indices
    return rest, {name: places[code] for code, name in enumerate(names.tolist())}
