"""One plan a group, on any executor."""

import re
import warnings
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
from substock.scenarios import has_row_labels, in_row_order
from substock.solver import solve
from substock.wording import quoted
from substock.workers import run_jobs

Rows = dict[Any, Any]  # the positions of each group's rows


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
        options: Each group gets its own rows of `weights`, and of any table or Series
            that has `by`, such as a `stock` from `read_stock`.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> sales = pd.DataFrame({"store": ["east", "east", "west"], "paper": [10, 20, 5]})
    >>> solve_groups(problem, sales, "store").stock["paper"].to_dict()
    {'east': 20.0, 'west': 5.0}
    """
    for each in problem.values() if isinstance(problem, Mapping) else [problem]:
        checks.instance(each, "problem", Problem)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    if executor and hasattr(executor, "get_executor"):  # a Dask client has futures of its own
        executor = executor.get_executor()
    check_options(using, options, "solve_groups")
    keys = list(by) if isinstance(by, list | tuple) else [by]
    if not keys or not all(isinstance(key, str | int) for key in keys):
        raise InputError("by must be the name of a column, or a list of such names")
    labelled = has_row_labels(demand)
    if not isinstance(demand, pd.DataFrame) or demand.columns.has_duplicates:
        demand = checks.as_table(demand, "demand")
    rest, rows = _split(demand, keys, "demand")
    if not rows:
        raise InputError("demand: the table has no rows")
    shares = {}
    for option, value in options.items():
        if option == "weights" and pd.api.types.is_list_like(value):
            shares[option] = _weights(value, rest.set_axis(demand.index), rows, labelled)
        else:
            shares[option] = _parts(value, keys, rows, option)
    own = {name: {option: parts[name] for option, parts in shares.items()} for name in rows}
    given = problem if isinstance(problem, Mapping) else dict.fromkeys(rows, problem)
    problems = {_key(name): each for name, each in given.items()}
    jobs = {
        name: (problems.get(_key(name)), rest.take(places), own[name])
        for name, places in rows.items()
    }
    return Groups(group_name(tuple(keys)), *run_jobs(partial(_solve_group, using), jobs, executor))


def _solve_group(using: Any, problem: Any, rows: pd.DataFrame, options: Any) -> Any:
    if problem is None:
        raise InputError("no problem was given for this group")
    return using(problem, rows, **options)


def _weights(weights: Any, demand: pd.DataFrame, rows: Rows, labelled: bool) -> dict[Any, Any]:
    """Each group's part of the weights of all rows; a list of another length serves every group."""
    weights = pd.Series(weights) if isinstance(weights, Mapping) else weights
    if isinstance(weights, pd.Series) and not weights.index.equals(demand.index):
        if labelled and weights.index.is_unique and set(weights.index) > set(demand.index):
            weights = weights.reindex(demand.index)  # the demand is some rows of a larger table
        else:
            weights = in_row_order(weights, demand.to_numpy().T, demand.index, labelled)
    values = np.asarray(weights, object).ravel()
    whole = values.size == len(demand)
    return {name: values[places] if whole else weights for name, places in rows.items()}


def _parts(value: Any, keys: list[Any], rows: Rows, title: str) -> dict[Any, Any]:
    """What each group gets of an option: of a table with any of the columns `keys`, its rows."""
    keyed = isinstance(value, Mapping) and any(key in value for key in keys)
    is_pandas = isinstance(value, pd.DataFrame | pd.Series)
    if not is_pandas and (keyed or hasattr(value, "schema")):
        value, is_pandas = checks.as_table(value, title), True
    known = [*getattr(value, "columns", ()), *value.index.names] if is_pandas else []
    if not (held := [at for at, key in enumerate(keys) if key in known]):
        return dict.fromkeys(rows, value)
    rest, parts = _split(value, [keys[at] for at in held], title)
    tables = {_key(name): rest.take(places) for name, places in parts.items()}
    sought = {name: _key(tuple(name[at] for at in held) if keys[1:] else name) for name in rows}
    if strays := quoted(sorted(tables.keys() - sought.values())):
        warnings.warn(f"{title}: left out the rows of {strays}, which have no demand", stacklevel=3)
    return {name: tables.get(key) for name, key in sought.items()}


def group_name(name: Hashable) -> str:
    """A group's name as text, also if several columns make it."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _key(name: Hashable) -> str:
    """A group's name as it is matched: files have "7" where a table has 7 or 7.0."""
    return re.sub(r"(?<=\d)\.0(?=, |$)", "", group_name(name))


def _split(rest: Any, keys: list[Any], title: str) -> tuple[Any, Rows]:
    """A table without the columns or levels `keys`, and the positions of each group's rows."""
    columns = []
    for key in keys:
        if key in getattr(rest, "columns", ()):
            values, rest = pd.Index(rest[key]), rest.drop(columns=key)
        elif key in rest.index.names:
            values = rest.index.get_level_values(key)
            rest = rest.droplevel(key) if rest.index.nlevels > 1 else rest.reset_index(drop=True)
        else:
            known = [str(name) for name in (*rest.columns, *rest.index.names) if name is not None]
            raise InputError(f"{title}: no column {key!r} to group by{suggestion(key, known)}")
        if values.dtype == object and not all(map(pd.api.types.is_hashable, values)):
            raise InputError(f"{title}: {key!r} must hold one name a row, not a list of them")
        if values.hasnans:
            raise InputError(f"{title}: {key!r} is missing in row {rest.index[values.isna()][0]}")
        columns.append(values)
    if not len(rest):
        return rest, {}
    codes, names = (pd.MultiIndex.from_arrays(columns) if columns[1:] else columns[0]).factorize()
    if len(set(map(_key, names))) < len(names):
        raise InputError(f"{title}: two groups have one name, as 7 and '7' do; give them one type")
    places = pd.Series(codes).groupby(codes).indices
    return rest, {name: places[code] for code, name in enumerate(names.tolist())}
