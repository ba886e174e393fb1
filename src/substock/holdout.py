"""Fit a plan on earlier periods and judge it on later ones."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from substock import checks
from substock.dates import ORDERS, as_dates, month_of, runs_backwards
from substock.demand import Demand, as_scenarios
from substock.errors import InputError, suggestion
from substock.estimate import Estimate
from substock.plan import Plan
from substock.problem import Problem
from substock.solver import solve
from substock.wording import counted

# A rule of thumb: each stock level is a quantile, and with fewer periods it follows their noise.
PERIODS_A_PRODUCT = 10
_FIRST_DAY_NUMBER = 30_000  # a spreadsheet's number for a day in 1982
_NAMES_TIME = re.compile("(?i)date|time|period|day|night|week|month|quarter|year").search


class ShortHistory(UserWarning):
    """There are few periods for the number of products."""


def short_history(problem: Problem, periods: int) -> str | None:
    """The warning for a plan fitted on so many periods, if it needs one."""
    # Families are fitted apart, so a catalogue needs no more history than its largest one.
    products = int(np.bincount(problem._model.family[problem._model.classes]).max())
    if periods >= PERIODS_A_PRODUCT * products:
        return None
    return (
        f"the history is short: {counted(periods, 'period')} to fit "
        f"{counted(products, 'product')}, where {PERIODS_A_PRODUCT * products} or more are "
        "advised. Profit on the fitted periods overstates what the plan will earn"
    )


def held_out(size: float, periods: int, name: str, to_fit: int = 1) -> int:
    """How many of the last periods a fraction, or a number, stands for."""
    size = checks.number(size, name, above=0)
    if size > 1 and size % 1:
        raise InputError(f"{name} must be a fraction below 1 or a whole number, not {size:g}")
    held = int(size) if size >= 1 else round(size * periods)
    if not 2 <= held <= periods - to_fit:
        raise InputError(
            f"{name}: cannot hold out {held} of {periods} periods; "
            f"at least 2 must be held out, and {to_fit} left to fit"
        )
    return held


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns.

    Attributes:
        plan: The best plan for the earlier periods.
        later: Its stock, scored on the later periods.
        alone: The stock of `plan.alone`, scored on the later periods.
        gain: Profit a period of `later` over `alone`, with a 95% interval.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> backtest(problem, {"paper": [10] * 12 + [5] * 4})
    <Backtest: earns 10 a period on 4 later periods, 0 ± 0 more than ordering alone>
    """

    plan: Plan
    later: Plan
    alone: Plan
    gain: Estimate

    @property
    def stock(self) -> pd.Series:
        """The stock fitted on the earlier periods."""
        return self.plan.stock

    @property
    def order(self) -> pd.Series:
        """What that plan buys."""
        return self.plan.order

    @property
    def expected_profit(self) -> float:
        """Its mean profit on the later periods."""
        return self.later.expected_profit

    def __repr__(self) -> str:
        return (
            f"<Backtest: earns {self.expected_profit:.6g} a period on "
            f"{len(self.later._scenarios.labels)} later periods, "
            f"{self.gain} more than ordering alone>"
        )


def backtest(problem: Problem, demand: Demand, holdout: float = 0.25, **options: Any) -> Backtest:
    """Solve on the earlier periods; on the later ones, compare with ordering each product alone.

    Both stocks meet the same later periods, so the gain is a mean of paired differences. Busy
    days come in runs, so its interval is Student's t on the means of about √n consecutive
    batches of the n periods. It does not cover a change of season or trend after them.

    Args:
        problem: The products, and who may serve whom.
        demand: One row a period, earliest first; an index of dates, in any form, is sorted.
            Other labels that run backwards, such as "Week 9", "Week 8", are refused.
        holdout: The later periods: a fraction below 1, or their number.
        options: For `solve`, such as `whole_units=True`.

    >>> rooms = {"product": ["suite", "double"], "cost": [60, 50], "price": [200, 120]}
    >>> nights = {"suite": [2, 6, 3, 5] * 10, "double": [30, 24, 29, 26] * 10}
    >>> round(backtest(Problem.downward(rooms), nights, holdout=16).gain.mean)
    140
    """
    checks.instance(problem, "problem", Problem)
    check_options(solve, options, "backtest")
    if options.get("weights") is not None:
        raise InputError("a backtest counts every period once, so it takes no weights")
    table, _, labels = as_scenarios(problem, demand)
    history = pd.DataFrame(table.T, labels, problem._class_names).iloc[_in_time(labels)]
    held = held_out(holdout, len(history), "holdout")
    earlier, recent = history.iloc[:-held], history.iloc[-held:]
    if warning := short_history(problem, len(earlier)):
        warnings.warn(warning, ShortHistory, stacklevel=2)
    plan = solve(problem, earlier, **options)
    later, alone = (fitted._on(as_scenarios(problem, recent)) for fitted in (plan, plan.alone))
    differences = later.profits.to_numpy() - alone.profits.to_numpy()
    return Backtest(plan, later, alone, Estimate.of_series(differences))


def check_options(function: Callable[..., Any], options: Iterable[str], title: str) -> None:
    """Refuse an option that would be passed on to a function which does not take it."""
    try:
        known = inspect.signature(function).parameters
    except (TypeError, ValueError):
        raise InputError(f"using must be a function, such as backtest, not {function!r}") from None
    if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
        for name in sorted(set(options) - set(known)):
            raise InputError(f"{title}: there is no option {name!r}{suggestion(name, known)}")


def _in_time(labels: pd.Index) -> np.ndarray:
    """The rows' positions, earliest first. Without dates or years, that is their own order."""
    levels = [labels.get_level_values(at) for at in range(labels.nlevels)]
    months = [level.map(lambda label: month_of(str(label))) for level in levels[1:]]
    levels[1:] = [a if b.hasnans else b for a, b in zip(levels[1:], months, strict=True)]
    numbers = [level for level in levels if level.dtype.kind in "iuf"]
    if (dates := _dates(labels)) is not None:
        return np.lexsort([*numbers[::-1], dates.tz_localize(None)])  # a level may count hours
    if len(numbers) == len(levels) and levels[0].isin(range(1900, 2100)).all():
        return np.lexsort(levels[::-1])
    # Small numbers without a telling name are row numbers, which sorting by date leaves reversed.
    counts_rows = labels.dtype.kind in "iu" and labels.min() < _FIRST_DAY_NUMBER
    if (_NAMES_TIME(str(labels.name)) or not counts_rows) and runs_backwards(labels):
        first, last = labels[[0, -1]].tolist()
        raise InputError(
            f"demand: the rows run backwards, from {first} to {last}, and their labels "
            "cannot be read as dates. Put the earliest first; if it is first, drop the labels"
        )
    return np.arange(len(labels))


def _dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The day need not be told from the month, if the rows are in order under some reading."""
    try:
        return as_dates(labels, "demand")
    except InputError:
        for order in ORDERS:
            with suppress(InputError):
                dates = as_dates(labels, "demand", order)
                if dates is not None and dates.is_monotonic_increasing:
                    return dates
        raise
