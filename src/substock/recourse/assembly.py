"""Activities that use several products at once: an LP for each scenario, on shared bases."""

import numpy as np

from substock.compiled import compiled
from substock.demand import Scenarios
from substock.model import Floats, Integers, Model
from substock.recourse.bases import Bases, new_bases, optimal_basis
from substock.recourse.kernel import VECTOR_SUMS, Kernel


class Assembly(Kernel):
    """Exact for every problem that the seller allocates."""

    name = "assembly"

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        super().__init__(model, scenarios)
        self._bases = new_bases(model)
        self._last_basis = np.zeros(self.weights.size, np.int64)
        self._margins = np.empty(self.weights.size)

    @staticmethod
    def fits(model: Model) -> bool:
        return model.share is None

    def margin(self, stock: Floats) -> tuple[float, Floats]:
        gradient = self._solve(stock, np.zeros(0), np.zeros((0, 0)))
        return float(np.sum(self.weights * self._margins)), gradient

    def allocate(self, stock: Floats) -> tuple[Floats, Floats, Floats]:
        levels, served = np.zeros(self.model.serves.size), np.zeros_like(self.demand)
        self._solve(stock, levels, served)
        return levels, self._margins.copy(), served

    def _solve(self, stock: Floats, *report: Floats) -> Floats:
        memory = (self._bases, self._last_basis, self._margins, self.model.serves)
        return _solve_scenarios(stock, self.demand, self.weights, *memory, *report)


@compiled(fastmath=VECTOR_SUMS)
def _solve_scenarios(
    stock: Floats,
    demand: Floats,
    weights: Floats,
    bases: Bases,
    last_basis: Integers,
    margins: Floats,
    serves: Integers,
    levels: Floats,
    served: Floats,
) -> Floats:
    """Return the mean prices of stock; fill `margins`, and the last two unless they are empty."""
    products, rows = bases.stocked.size, bases.basic.shape[1]
    amounts, values, gradient = np.empty(rows), np.empty(rows), np.zeros(stock.size)
    for row in range(products):
        amounts[row] = stock[bases.stocked[row]]
    for s in range(weights.size):
        for row in range(products, rows):
            amounts[row] = demand[row - products, s]
        basis = last_basis[s] = optimal_basis(bases, amounts, last_basis[s], values)
        margin = 0.0
        for row in range(rows):
            margin += bases.prices[basis, row] * amounts[row]
        margins[s] = margin
        for row in range(products):
            gradient[bases.stocked[row]] += weights[s] * bases.prices[basis, row]
        for row in range(rows if levels.size else 0):
            activity = bases.activity[bases.basic[basis, row]]
            if activity >= 0:
                levels[activity] += weights[s] * max(values[row], 0.0)
                served[serves[activity], s] += max(values[row], 0.0)
    return gradient
