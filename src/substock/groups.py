"""One plan a group, on any executor."""

from collections.abc import Callable, Hashable
from concurrent.futures import (
    Executor,
)
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from substock.errors import InputError, suggestion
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
        stocks = [plan.stock for plan in self.plans.values()]
        return pd.DataFrame(stocks).set_axis(pd.Index(list(self.plans), name=self.by))

    @property
    def expected_profit(self) -> pd.Series:
        """By finished group."""
        profits = [plan.expected_profit for plan in self.plans.values()]
        return pd.Series(profits, pd.Index(list(self.plans), name=self.by), float, "profit")

    def __repr__(self) -> str:
        return f"<Groups by {self.by}: {len(self.plans)} finished, {len(self.failures)} failed>"


def solve_groups(
    problem: Problem,
    demand: pd.DataFrame,
    by: str,
    *,
    using: Callable[..., Any] = solve,
    executor: Executor | None = None,
    **options: Any,
) -> Groups:
    """Solve the problem once for each group of rows. A group that fails does not stop the rest.

    Args:
        problem: The same for every group.
        demand: As for `solve`, with a column or index level `by`.
        by: Names the group of each row, such as a store or a weekday.
        using: Called as `using(problem, rows, **options)`: `solve`, or `backtest`.
        executor: Any `concurrent.futures` executor, such as a Dask client's `get_executor()`.
            By default, threads. The results do not depend on it.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> sales = pd.DataFrame({"store": ["east", "east", "west"], "paper": [10, 20, 5]})
    >>> solve_groups(problem, sales, "store").stock["paper"].to_dict()
    {'east': 20.0, 'west': 5.0}
    """
    jobs = {name: (rows,) for name, rows in split(demand, by).items()}
    return Groups(by, *run_jobs(partial(using, problem, **options), jobs, executor))


def split(demand: pd.DataFrame, by: str) -> dict[Hashable, pd.DataFrame]:
    """Each group's rows, without the column or level `by`."""
    demand = pd.DataFrame(demand)
    if by in demand.columns:
        keys, rest = pd.Index(demand[by]), demand.drop(columns=by)
    elif by in demand.index.names:
        keys = demand.index.get_level_values(by)
        rest = demand.droplevel(by) if demand.index.nlevels > 1 else demand.reset_index(drop=True)
    else:
        known = [str(name) for name in (*demand.columns, *demand.index.names) if name is not None]
        raise InputError(f"demand: no column {by!r} to group by{suggestion(by, known)}")
    if not len(demand):
        raise InputError("demand: the table has no rows")
    if keys.hasnans:
        raise InputError(f"demand: {by!r} is missing in row {demand.index[keys.isna()][0]}")
    codes, names = keys.factorize()
    return dict(zip(names.tolist(), (rows for _, rows in rest.groupby(codes)), strict=True))
