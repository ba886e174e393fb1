"""From dated sales to scenarios of coming demand. docs/forecasting.md describes the method."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from substock.forecasting.forecaster import Forecaster, Outlook, predict
    from substock.forecasting.history import History
    from substock.forecasting.shares import Shares, estimate_shares

__all__ = ["predict", "History", "Forecaster", "Outlook", "estimate_shares", "Shares"]

# Names load on first use, so that a look at a history does not wait for the compiled filter.
_MODULES = {"History": "history", "estimate_shares": "shares", "Shares": "shares"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'forecaster')}"), name)


def __dir__() -> list[str]:
    return __all__
