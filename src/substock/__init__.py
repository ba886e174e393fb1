"""How much to stock when one product can stand in for another."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers
    from substock.demand import Forecast
    from substock.errors import InputError
    from substock.estimate import Estimate
    from substock.forecasting.forecaster import predict
    from substock.forecasting.shares import estimate_shares
    from substock.groups import Groups, solve_groups
    from substock.holdout import Backtest, backtest
    from substock.ordering.planner import next_order
    from substock.ordering.replaying import replay
    from substock.ordering.results import Order, Replay
    from substock.plan import Plan
    from substock.problem import Problem
    from substock.report.write import write_plan
    from substock.solver import evaluate, optimality_gap, solve
    from substock.tables.examples import write_example
    from substock.tables.forecast import read_forecast
    from substock.tables.history import read_demand
    from substock.tables.problem import read_problem, read_stock

# Each name's module, in the order of the API reference. Names load on first use, so that
# `substock --help` does not wait for pandas and Numba.
_MODULES = {
    "Problem": "problem",
    "next_order": "ordering.planner",
    "Order": "ordering.results",
    "replay": "ordering.replaying",
    "Replay": "ordering.results",
    "predict": "forecasting.forecaster",
    "estimate_shares": "forecasting.shares",
    "solve": "solver",
    "evaluate": "solver",
    "Plan": "plan",
    "Forecast": "demand",
    "optimality_gap": "solver",
    "Estimate": "estimate",
    "InputError": "errors",
    "backtest": "holdout",
    "Backtest": "holdout",
    "solve_groups": "groups",
    "Groups": "groups",
    "read_problem": "tables.problem",
    "read_demand": "tables.history",
    "read_forecast": "tables.forecast",
    "read_stock": "tables.problem",
    "write_plan": "report.write",
    "write_example": "tables.examples",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'substock' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"substock.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
