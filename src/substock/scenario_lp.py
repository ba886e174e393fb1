"""The plain scenario LP: the usual way to solve these problems, and the check on ours.

It reads the problem's tables directly. Beyond the checks on its arguments, it shares no code with
the kernels or the optimiser.
"""

from typing import Any

import highspy
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from substock import checks
from substock.demand import as_scenarios, as_stock
from substock.errors import InputError
from substock.problem import Problem

__all__ = ["ScenarioLP"]


class ScenarioLP:
    """One variable for each order, and for each way to serve in each scenario, given to HiGHS.

    Args:
        problem: Any problem that the seller allocates.
        demand: One column a product with a price, one row a scenario.
        weights: The scenarios' probabilities, in any scale.
        stock: Fixes the stock, by name or in order, so that only allocation is solved.
        whole_units: Order whole numbers only.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> stock, profit = ScenarioLP(problem, {"paper": [10, 20, 30]}).solve()
    >>> stock.to_dict(), round(profit, 6)
    ({'paper': 30.0}, 50.0)
    """

    def __init__(
        self,
        problem: Problem,
        demand: Any,
        weights: ArrayLike | None = None,
        stock: ArrayLike | None = None,
        whole_units: bool = False,
    ) -> None:
        if "share" in checks.instance(problem, "problem", Problem).substitutions:
            raise InputError("no LP describes customers who decide")
        products = problem.products.set_index("product")
        names, sold = products.index, products.dropna(subset="price")
        table, chance, _ = as_scenarios(problem, demand, weights)
        demand = table.T

        own = pd.DataFrame({"wanted": sold.index, "given": sold.index, "cost": 0.0})
        ways = pd.concat([own, problem.substitutions])
        uses = ways["given"].to_numpy() == names.to_numpy()[:, None]
        if (recipes := problem.recipes) is not None:
            ways = pd.concat([ways, recipes[["wanted", "cost"]]])
            uses = np.hstack([uses, recipes[names].to_numpy().T])
        serves = ways["wanted"].to_numpy() == sold.index.to_numpy()[:, None]
        salvage = (products["salvage"] - products["holding"]).to_numpy()
        earns = (sold["price"] + sold["shortage"]).to_numpy() @ serves
        earns = earns - ways["cost"].to_numpy() - salvage @ uses

        self._on_hand = products["on_hand"].rename("stock")
        on_hand, each = self._on_hand.to_numpy(), sparse.eye_array(len(demand))
        ordered = sparse.kron(np.ones((len(demand), 1)), sparse.eye_array(len(names)))
        blocks = [
            [-ordered, sparse.kron(each, sparse.csr_array(uses * 1.0))],
            [None, sparse.kron(each, sparse.csr_array(serves * 1.0))],
        ]
        sides = [np.tile(on_hand, len(demand)), demand.ravel()]
        if (limits := problem.limits) is not None and stock is None:
            for side, sign in (("max", 1), ("min", -1)):
                stated = limits.dropna(subset=side)
                blocks.append([sparse.csr_array(sign * stated[names].to_numpy()), None])
                sides.append(sign * (stated[side].to_numpy() - stated[names].to_numpy() @ on_hand))
        gains = np.append(salvage - products["cost"].fillna(0), np.kron(chance, earns))
        bounds = np.tile([0, np.inf], (gains.size, 1))
        bounds[: len(names), 1] = np.where(products["cost"].isna(), 0, np.inf)
        if stock is not None:
            bounds[: len(names)] = (as_stock(problem, stock) - on_hand)[:, None]
        self._constant = salvage @ on_hand - chance @ demand @ sold["shortage"].to_numpy()
        # HiGHS's tolerances are absolute, so money is put on a scale where they are harmless.
        self._unit = np.abs(gains[len(names) :]).max() or 1.0
        matrix, lp = sparse.block_array(blocks, format="csc"), highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = -gains / self._unit, *bounds.T
        lp.row_lower_, lp.row_upper_ = np.full(lp.num_row_, -np.inf), np.concatenate(sides)
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        if checks.flag(whole_units, "whole_units"):
            kinds = highspy.HighsVarType
            flows = gains.size - len(names)
            lp.integrality_ = [kinds.kInteger] * len(names) + [kinds.kContinuous] * flows
        self._lp = lp

    def solve(self, **options: Any) -> tuple[pd.Series, float]:
        """The best stock and its mean profit. `options` are HiGHS's, such as `solver="ipm"`."""
        highs = highspy.Highs()
        highs.silent()
        for name, value in ({"mip_rel_gap": 0.0} | options).items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS refuses the option {name}={value!r}")
        highs.passModel(self._lp)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS stopped: {highs.modelStatusToString(status)}")
        stock = self._on_hand + highs.getSolution().col_value[: self._on_hand.size]
        return stock, float(self._constant - highs.getObjectiveValue() * self._unit)
