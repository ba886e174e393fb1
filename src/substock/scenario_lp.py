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
from substock.errors import InputError
from substock.problem import Problem
from substock.scenarios import as_scenarios, as_stock

__all__ = ["ScenarioLP"]

_TERMS = ["order_multiple", "min_order", "order_cost", "min_fill_rate"]


class ScenarioLP:
    """One variable for each order, and for each way to serve in each scenario, given to HiGHS.

    Each `min_fill_rate` adds a row, and a supplier's terms make it an integer program.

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
        uses = _picks(names, ways["given"])
        if (recipes := problem.recipes) is not None:
            ways = pd.concat([ways, recipes[["wanted", "cost"]]])
            uses = sparse.hstack([uses, sparse.csr_array(recipes[names].to_numpy().T)])
        serves = _picks(sold.index, ways["wanted"])
        salvage = (products["salvage"] - products["holding"]).to_numpy()
        earns = (sold["price"] + sold["shortage"]).to_numpy() @ serves
        earns = earns - ways["cost"].to_numpy() - salvage @ uses

        self._on_hand = products["on_hand"].rename("stock")
        on_hand, each = self._on_hand.to_numpy(), sparse.eye_array(len(demand))
        ordered = sparse.kron(np.ones((len(demand), 1)), sparse.eye_array(len(names)))
        blocks = [[-ordered, sparse.kron(each, uses)], [None, sparse.kron(each, serves)]]
        sides = [np.tile(on_hand, len(demand)), demand.ravel()]
        terms = products.reindex(columns=_TERMS).fillna(0.0)
        if (promised := terms["min_fill_rate"][sold.index].to_numpy()).any():
            # Scaled so that equally likely scenarios have entries of 1.
            rows = sparse.kron(-chance[None] * len(demand), serves.tocsr()[promised > 0])
            blocks.append([None, rows])
            sides.append((-promised * (chance @ demand) * len(demand))[promised > 0])
        if (limits := problem.limits) is not None and stock is None:
            for side, sign in (("max", 1), ("min", -1)):
                stated = limits.dropna(subset=side)
                blocks.append([sparse.csr_array(sign * stated[names].to_numpy()), None])
                sides.append(sign * (stated[side].to_numpy() - stated[names].to_numpy() @ on_hand))
        gains = np.append(salvage - products["cost"].fillna(0), np.kron(chance, earns))
        bounds = np.tile([0, np.inf], (gains.size, 1))
        bounds[: len(names), 1] = np.where(products["cost"].isna(), 0, np.inf)
        self._constant = salvage @ on_hand - chance @ demand @ sold["shortage"].to_numpy()
        # HiGHS's tolerances are absolute, so money is put on a scale where they are harmless.
        self._unit = np.abs(gains[len(names) :]).max() or 1.0
        matrix = sparse.block_array(blocks, format="csc")
        whole = np.arange(gains.size) < len(names) * checks.flag(whole_units, "whole_units")
        if stock is not None:
            bounds[: len(names)] = (order := as_stock(problem, stock) - on_hand)[:, None]
            self._constant -= terms["order_cost"] @ (order > 0)
        elif terms[_TERMS[:3]].to_numpy().any():
            # Two more variables a product: its count of packs, and whether it is ordered at all.
            pack, least, charge = terms[_TERMS[:3]].to_numpy().T
            most = uses @ (demand.max(axis=0) @ serves) + least + 2 * pack + _forced(limits, names)
            order, packed = sparse.eye_array(len(names), gains.size).tocsr(), pack > 0
            packs = sparse.diags_array(pack).tocsr()[packed]
            blocks = [
                [matrix, None, None],
                [order[packed], -packs, None],
                [-order[packed], packs, None],
            ]
            switched = least + charge > 0
            for sign, amount in ((1, most), (-1, least)):
                blocks.append(
                    [
                        sign * order[switched],
                        None,
                        sparse.diags_array(-sign * amount).tocsr()[switched],
                    ]
                )
            matrix = sparse.block_array(blocks, format="csc")
            sides.append(np.zeros(2 * (packed.sum() + switched.sum())))
            gains = np.concatenate([gains, 0 * pack, -charge])
            bounds = np.vstack([bounds, np.repeat([[0, np.inf], [0, 1]], len(names), axis=0)])
            whole = np.append(whole, np.ones(2 * len(names), bool))
        lp = self._lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = -gains / self._unit, *bounds.T
        lp.row_lower_, lp.row_upper_ = np.full(lp.num_row_, -np.inf), np.concatenate(sides)
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        if whole.any():
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[each] for each in whole.tolist()]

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


def _picks(names: pd.Index, chosen: pd.Series) -> Any:
    """A sparse matrix with a column for each of `chosen`, and a 1 in the row of its name."""
    return sparse.eye_array(len(names), format="csc")[:, names.get_indexer(pd.Index(chosen))]


def _forced(limits: pd.DataFrame | None, names: pd.Index) -> float:
    """Far more than the limits could make anyone order, for the rows that switch an order on."""
    if limits is None:
        return 0.0
    use = np.abs(limits[names].to_numpy())
    return (
        10 * np.nansum(np.abs(limits[["min", "max"]].to_numpy())) / use[use > 0].min(initial=np.inf)
    )
