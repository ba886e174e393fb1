"""Activities that use several products at once: an LP for each scenario, on shared bases."""

import numpy as np

from substock.compiled import compiled
from substock.model import Floats, Integers, Model, Scenarios
from substock.recourse.bases import Bases, new_bases, optimal_basis
from substock.recourse.kernel import VECTOR_SUMS, Kernel, Report

_NO_REPORT = np.zeros(0), np.zeros(0), np.zeros((0, 0))


class Assembly(Kernel):
    """Exact for every problem that the seller allocates.

    A scenario is skipped while stock stays within the range in which its basis is optimal.
    """

    name = "assembly"

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        super().__init__(model, scenarios)
        size = self.weights.size
        self._bases, self._last_basis = new_bases(model, size), np.zeros(size, np.int64)
        # By scenario: the stock at its last look, its prices, then its intercept and its range.
        self._seen = np.zeros((size, 2 * self._bases.stocked.size + 2))
        self._seen[:, -1] = -1.0

    @staticmethod
    def fits(model: Model) -> bool:
        return model.share is None

    def margin(self, stock: Floats) -> tuple[float, Floats]:
        return self._solve(stock, *_NO_REPORT)

    def allocate(self, stock: Floats) -> Report:
        report = np.zeros(self.model.fee.size), 0 * self.weights, np.zeros_like(self.demand)
        self._solve(stock, *report)
        return report

    def _solve(self, stock: Floats, *report: Floats) -> tuple[float, Floats]:
        bases, gradient = self._bases, np.zeros(stock.size)
        held = (stocked := stock[bases.stocked]) > 0
        if held.tolist() != bases.held.tolist():
            # A product without stock leaves basic values at 0, and so no range at all, unless the
            # ranges take for granted that it stays so.
            known = slice(bases.size[0])
            bases.sensitivity[known] = bases.inverse[known, :, : held.size] ** 2 @ held
            bases.held[:], self._seen[:, -1] = held, -1.0
        memory = (bases, self._last_basis, self._seen, self.model.serves)
        sums = _solve_scenarios(stocked, self.demand, self.weights, *memory, *report)
        gradient[bases.stocked] = sums[:-1]
        return sums.item(-1) + float(gradient.dot(stock)), gradient


@compiled(fastmath=VECTOR_SUMS, error_model="numpy")
def _solve_scenarios(
    stock: Floats,
    demand: Floats,
    weights: Floats,
    bases: Bases,
    last_basis: Integers,
    seen: Floats,
    serves: Integers,
    levels: Floats,
    margins: Floats,
    served: Floats,
) -> Floats:
    """The mean prices of stock, then the mean intercept. Fills the last three unless empty."""
    n, rows = stock.size, bases.basic.shape[1]
    amounts, values, sums = np.empty(rows), np.empty(rows), np.zeros(n + 1)
    for i in range(n):
        amounts[i] = stock[i]
    for s in range(weights.size):
        moved = 0.0
        for i in range(n):
            moved += (stock[i] - seen[s, i]) ** 2
        if levels.size or moved > seen[s, -1]:
            for row in range(n, rows):
                amounts[row] = demand[row - n, s]
            basis = last_basis[s] = optimal_basis(bases, amounts, last_basis[s], values)
            intercept, reach = 0.0, np.inf
            for row in range(n, rows):
                intercept += bases.prices[basis, row] * amounts[row]
            for i in range(n):
                seen[s, i], seen[s, n + i] = stock[i], bases.prices[basis, i]
            # By Cauchy and Schwarz, no basic value turns negative within this squared distance.
            for row in range(rows):
                if bases.sensitivity[basis, row] > 0:
                    reach = min(reach, max(values[row], 0.0) ** 2 / bases.sensitivity[basis, row])
            seen[s, -2], seen[s, -1] = intercept, reach
            for row in range(rows if levels.size else 0):
                column, level = bases.basic[basis, row], max(values[row], 0.0)
                activity = bases.activity[column]
                if activity >= 0:
                    levels[activity] += weights[s] * level
                    margins[s] += bases.margin[column] * level
                    served[serves[activity], s] += level
        for i in range(n + 1):
            sums[i] += weights[s] * seen[s, n + i]
    return sums
