"""Customers who decide: a fixed share of each unserved demand tries another product, once.

After own sales, demand j is short by u_j = (d_j - y_j)⁺ and product i has l_i = (y_i - d_i)⁺ to
spare. A_i = Σ_j a_ij u_j customers then ask for i, and each is served with the same chance
min(1, l_i / A_i). The seller cannot refuse one, so a margin counts even where it is negative.
"""

import numpy as np

from substock.compiled import compiled
from substock.model import Floats, Integers, Model, Scenarios
from substock.recourse.kernel import BLOCK, VECTOR_SUMS, Kernel, run_blocks


class Shares(Kernel):
    """O(pairs) a scenario, vectorised over scenarios.

    Profit need not be concave, so the gradient is no supergradient: at a kink, each entry is the
    slope for more of that product.
    """

    name = "shares"

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        super().__init__(model, scenarios)
        assert model.share is not None
        # Every product that can be given has a price, so the loop counts in classes alone.
        given = np.searchsorted(model.classes, model.given)
        self._activities = (model.serves, given, model.share, model.margin)

    @staticmethod
    def fits(model: Model) -> bool:
        return model.share is not None

    def margin(self, stock: Floats) -> tuple[float, Floats]:
        slopes, _, _ = self._run(stock, self.model.classes.size + 1, np.zeros((0, 0)))
        gradient = np.zeros(stock.size)
        gradient[self.model.classes] = slopes[:-1]
        return slopes.item(-1), gradient

    def allocate(self, stock: Floats) -> tuple[Floats, Floats, Floats]:
        return self._run(stock, self.model.serves.size, np.empty_like(self.demand))

    def _run(self, stock: Floats, width: int, served: Floats) -> tuple[Floats, Floats, Floats]:
        sums, margins = np.zeros((self.blocks, width)), np.zeros(self.weights.size)
        table = (stock[self.model.classes], self.demand, self.weights)
        work = self.weights.size * self.model.serves.size
        run_blocks(_serve, self.blocks, work, *table, *self._activities, served, sums, margins)
        return sums.sum(axis=0), margins, served


@compiled(fastmath=VECTOR_SUMS, error_model="numpy")
def _serve(
    first: int,
    last: int,
    stock: Floats,
    demand: Floats,
    weights: Floats,
    wanted: Integers,
    given: Integers,
    share: Floats,
    margin: Floats,
    served: Floats,
    sums: Floats,
    margins: Floats,
) -> None:
    """Add up `margins` by scenario, and fill a row of `sums` for each block.

    The row holds the gradient and the margin; or, if there is a table `served` to fill, the
    activities' levels.
    """
    n, width, report = stock.size, min(BLOCK, weights.size), served.size > 0
    short, asking, offered = np.empty((n, width)), np.empty((n, width)), np.empty((n, width))
    for block in range(first, last):
        start = block * BLOCK
        w, earned, row = weights[start : start + BLOCK], margins[start : start + BLOCK], sums[block]
        for j in range(n):
            y, d = stock[j], demand[j, start : start + BLOCK]
            for s in range(w.size):
                short[j, s] = d[s] - y if d[s] > y else 0.0
                asking[j, s] = offered[j, s] = 0.0
        for k in range(n, share.size):
            i, j, a, am = given[k], wanted[k], share[k], share[k] * margin[k]
            for s in range(w.size):
                unserved = short[j, s]
                asking[i, s] += a * unserved
                offered[i, s] += am * unserved
        # The same memory now takes the chance of being served, weighted for a gradient, and, where
        # the product runs out, the mean margin of those who ask for it.
        chance, rate = asking, offered
        for i in range(n):
            y, d, m = stock[i], demand[i, start : start + BLOCK], margin[i]
            crowd, worth, total = asking[i], offered[i], 0.0
            for s in range(w.size):
                sold = d[s] if d[s] < y else y
                runs_out = y - sold < crowd[s]
                part = (y - sold) / crowd[s] if runs_out else 1.0
                mean = worth[s] / crowd[s] if runs_out else 0.0
                earned[s] += m * sold + part * worth[s]
                total += w[s] * (sold if report else m if d[s] > y else mean)
                crowd[s], worth[s] = part if report else w[s] * part, mean
            row[i] = total
            for s in range(w.size if report else 0):
                served[i, start + s] = d[s] - short[i, s]
        if report:
            for k in range(n, share.size):
                u, p, total = short[wanted[k]], chance[given[k]], 0.0
                switched = served[wanted[k], start : start + BLOCK]
                for s in range(w.size):
                    total += w[s] * p[s] * u[s]
                    switched[s] += share[k] * p[s] * u[s]
                row[k] = share[k] * total
            continue
        # One more unit of the wanted product takes a customer out of this queue, and where the
        # product runs out, the others in the queue move up.
        for k in range(n, share.size):
            i, j, m, total = given[k], wanted[k], margin[k], 0.0
            for s in range(w.size):
                gain = chance[i, s] * (rate[i, s] - m)
                total += gain if short[j, s] > 0 else 0.0
            row[j] += share[k] * total
        total = 0.0
        for s in range(w.size):
            total += w[s] * earned[s]
        row[n] = total
