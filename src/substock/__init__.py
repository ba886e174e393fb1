"""How much to stock when one product can stand in for another."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from substock.demand import Forecast
    from substock.errors import InputError
    from substock.estimate import Estimate
    from substock.groups import Groups, solve_groups
    from substock.holdout import Backtest, backtest
    from substock.plan import Plan
    from substock.problem import Problem
    from substock.report.write import write_plan
    from substock.solver import evaluate, optimality_gap, solve
    from substock.tables.examples import write_example
    from substock.tables.forecast import read_forecast
    from substock.tables.history import read_demand
    from substock.tables.problem import read_problem, read_stock

# In the order of the API reference.
__all__ = [
    "Problem",
    "solve",
    "evaluate",
    "Plan",
    "Forecast",
    "optimality_gap",
    "Estimate",
    "InputError",
    "backtest",
    "Backtest",
    "solve_groups",
    "Groups",
    "read_problem",
    "read_demand",
    "read_forecast",
    "read_stock",
    "write_plan",
    "write_example",
]

# Names load on first use, so that `substock --help` does not wait for pandas and Numba.
_MODULES = {
    "Backtest": "holdout",
    "Estimate": "estimate",
    "Forecast": "demand",
    "Groups": "groups",
    "InputError": "errors",
    "Plan": "plan",
    "Problem": "problem",
    "backtest": "holdout",
    "evaluate": "solver",
    "optimality_gap": "solver",
    "read_demand": "tables.history",
    "read_forecast": "tables.forecast",
    "read_problem": "tables.problem",
    "read_stock": "tables.problem",
    "solve": "solver",
    "solve_groups": "groups",
    "write_example": "tables.examples",
    "write_plan": "report.write",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'substock' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"substock.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
