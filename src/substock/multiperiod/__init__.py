"""Stock carried from period to period: dynamic programs and simulation."""

from substock.multiperiod.lead_time_policy import OptimalPolicy, solve_policy
from substock.multiperiod.lead_times import BaseStockPlan, evaluate_base_stock, solve_base_stock
from substock.multiperiod.reorder import ReorderPolicy, reorder_policy
from substock.multiperiod.single import OrderUpTo, SingleProduct, newsvendor
from substock.multiperiod.stationary import one_period_equivalent

__all__ = [
    "BaseStockPlan",
    "OptimalPolicy",
    "OrderUpTo",
    "ReorderPolicy",
    "SingleProduct",
    "evaluate_base_stock",
    "newsvendor",
    "one_period_equivalent",
    "reorder_policy",
    "solve_base_stock",
    "solve_policy",
]
