"""One generic product that backs up dedicated ones, where greedy allocation is optimal.

If no class earns more from the generic product than from its own, each takes its own stock first.
The generic stock then goes to what is left, highest margin first (Tibben-Lembke and Bassok's
rule, as Deflem and Van Nieuwenhuyse describe it).
"""

from typing import NamedTuple

import numpy as np

from substock.compiled import compiled
from substock.model import Floats, Integers, Model, Scenarios
from substock.recourse.kernel import BLOCK, VECTOR_SUMS, Kernel, once_a_problem, scratch
from substock.recourse.network import Network


class Queue(NamedTuple):
    """The classes in the order in which the generic product serves them."""

    generic: int
    classes: Integers
    product: Integers
    own_margin: Floats  # 0 for the generic product's own class, which queues with the rest
    backup_margin: Floats


@once_a_problem
def _margins(model: Model) -> tuple[int, Floats, Floats] | None:
    """The generic product, and each class's two margins; None if greedy allocation is wrong."""
    # Where no product stands in, any can play the generic one.
    givers = np.unique(
        model.given[model.classes.size :] if model.fee.size > model.classes.size else 0
    )
    if model.share is not None or len(model.recipes) or givers.size != 1:
        return None
    from_generic, gain = model.given == givers[0], np.where(model.useful, model.margin, -np.inf)
    own, backup = margins = np.full((2, model.classes.size), -np.inf)
    margins[from_generic.astype(int), model.serves] = gain
    dedicated = model.classes != givers[0]
    if (backup > own)[(model.buyable | (model.on_hand > 0))[model.classes] & dedicated].any():
        return None
    return int(givers[0]), np.where(dedicated, np.maximum(own, backup), -np.inf), backup


def queue_of(model: Model, prices: Floats | float = 0.0) -> Queue:
    """The queue when serving each class earns its price on top of its margin."""
    margins = _margins(model)
    assert margins is not None
    own, backup = np.maximum(margins[1] + prices, 0.0), np.maximum(margins[2] + prices, 0.0)
    order = (-backup).argsort(kind="stable")
    return Queue(margins[0], order, model.classes[order], own[order], backup[order])


class Backup(Kernel):
    """O(N) a scenario, vectorised over scenarios."""

    name = "backup"

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        super().__init__(model, scenarios)
        self._queue = queue_of(model)

    @staticmethod
    def fits(model: Model) -> bool:
        return _margins(model) is not None

    def margin(self, stock: Floats) -> tuple[float, Floats]:
        return self._sum_blocks(_sweep, self.demand.size / 2, stock, self._queue)

    def allocate(self, stock: Floats) -> tuple[Floats, Floats, Floats]:
        # Asked for once a plan, so the general kernel is quick enough.
        return Network(self.model, self.scenarios).allocate(stock)


@compiled(fastmath=VECTOR_SUMS)
def _sweep(
    first: int,
    last: int,
    stock: Floats,
    demand: Floats,
    weights: Floats,
    queue: Queue,
    sums: Floats,
) -> None:
    """Fill a row of `sums` for each block: the gradient, then the margin by LP duality."""
    generic, classes, product, own_margin, backup_margin = queue
    spare, price = scratch(BLOCK), scratch(BLOCK)
    for block in range(first, last):
        start = block * BLOCK
        w = weights[start : start + BLOCK]
        spare[:] = stock[generic]
        price[:] = 0.0  # of the generic product: the margin of the first class that ends short
        for k in range(classes.size):
            y = 0.0 if product[k] == generic else stock[product[k]]
            d, backup = demand[classes[k], start : start + BLOCK], backup_margin[k]
            for s in range(w.size):
                wanted, paid = d[s], price[s]
                spare[s] = left = spare[s] - (wanted - y if wanted > y else 0.0)
                price[s] = backup if (left < 0) & (backup > paid) else paid
        margin = 0.0
        for k in range(classes.size):
            y = 0.0 if product[k] == generic else stock[product[k]]
            d = demand[classes[k], start : start + BLOCK]
            own, backup, slope = own_margin[k], backup_margin[k], 0.0
            for s in range(w.size):
                # A unit more of its own serves a customer, who may have had a generic unit.
                lost = backup - price[s] if backup > price[s] else 0.0
                worth = own - lost if d[s] > y else 0.0
                slope += w[s] * worth
                margin += w[s] * d[s] * (own - worth)
            sums[block, product[k]], margin = slope, margin + slope * y
        slope = 0.0
        for s in range(w.size):
            slope += w[s] * price[s]
        sums[block, generic], sums[block, -1] = slope, margin + slope * stock[generic]
