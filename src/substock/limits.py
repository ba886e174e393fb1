"""The stock levels that a problem allows, and whether profit is bounded on them."""

from typing import TYPE_CHECKING

import numpy as np

from substock.errors import InputError
from substock.model import Floats, Model

if TYPE_CHECKING:
    from substock.highs import Outcome


def limit_rows(model: Model) -> tuple[Floats, Floats]:
    """The limits as `rows @ stock >= floors`."""
    if not len(model.limit_use):
        return model.limit_use, model.limit_min
    rows = np.concatenate([model.limit_use, -model.limit_use])
    floors = np.concatenate([model.limit_min, -model.limit_max])
    return rows[np.isfinite(floors)], floors[np.isfinite(floors)]


def most_allowed(model: Model) -> Floats:
    """A cap on each product's stock, from the limits that no other product can relieve."""
    rows, floors = limit_rows(model)
    caps = (rows <= 0).all(axis=1)
    room, use = np.maximum(rows @ model.on_hand - floors, 0.0)[caps, None], -rows[caps]
    orders = np.divide(room, use, out=np.full(use.shape, np.inf), where=use > 0)
    return np.minimum(model.on_hand + orders.min(axis=0, initial=np.inf), model.max_stock)


def check_limits(model: Model, limits: list[str], terms: str = "") -> None:
    """Refuse limits that no stock meets, and name those at fault.

    The supplier's terms count only if `terms` names them for the message.
    """

    def can_meet(which: np.ndarray) -> bool:
        some = model.with_limits(which)
        rows, floors = limit_rows(some)
        # A search that is cut short proves nothing, and counts as a yes.
        met = bool((rows @ model.on_hand >= floors).all())
        return met or nearest_allowed(some, 0 * model.cost, bool(terms)).bound > -np.inf

    blamed = np.ones(len(limits), bool)
    if limits and not can_meet(blamed):
        # Dropping every limit that the conflict survives leaves a smallest set to blame.
        for limit in range(len(limits)):
            blamed[limit] = False
            blamed[limit] = can_meet(blamed)
        names = " and ".join(repr(limits[limit]) for limit in np.flatnonzero(blamed))
        raise InputError(
            f"limits: {names} cannot be met{' together' * int(blamed.sum() > 1)}{terms}, "
            "given the stock on hand and what can be bought"
        )


def nearest_allowed(model: Model, order: Floats, terms: bool = True) -> "Outcome":
    """The order that meets the limits, and the `terms`, with the least total change from `order`.

    The variables are whether each product is ordered, its packs, its order, and the change.
    """
    from substock.highs import maximize_linear

    rows, floors = limit_rows(model)
    n, floors = order.size, floors - rows @ model.on_hand
    pack, least = model.order_multiple * terms, model.min_order * terms
    most = np.where(model.buyable, most_allowed(model) - model.on_hand, 0.0)
    # An order that is switched on and off needs a finite cap; this one is far beyond any need.
    reach = 2 * (np.abs(floors).sum() + np.abs(rows).sum(axis=0) @ (order + least + pack))
    cap = np.minimum(
        most, order + least + pack + reach / np.abs(rows[rows != 0]).min(initial=np.inf)
    )
    packed, switched, one = pack > 0, least > 0, np.ones(n)
    # Each line has a row a product: where it applies, its floor, and an entry for each variable.
    lines = [
        (switched, 0 * one, {0: -least, 2: one}),
        (switched, 0 * one, {0: cap, 2: -one}),
        (packed, 0 * one, {1: pack, 2: -one}),
        (packed, 0 * one, {1: -pack, 2: one}),
        (one > 0, order, {2: one, 3: one}),
        (one > 0, -order, {2: -one, 3: one}),
    ]
    limit, product = rows.nonzero()
    entries = [(limit, 2 * n + product, rows[limit, product])]
    for applies, floor, line in lines:
        at = np.flatnonzero(applies)
        entries += [(floors.size + np.arange(at.size), k * n + at, line[k][at]) for k in line]
        floors = np.append(floors, floor[at])
    row, column, value = map(np.concatenate, zip(*entries, strict=True))
    upper = np.concatenate([switched, np.where(packed, np.inf, 0.0), most, np.inf * one])
    gains, bounds = np.repeat([0.0, 0.0, 0.0, -1.0], n), (np.zeros(4 * n), upper)
    best = maximize_linear(
        gains, bounds, (row, column, value), floors, 2 * n * terms, mip_rel_gap=0.5
    )
    if best.point is None:
        return best
    ordered, packs, order, _ = best.point.reshape(4, n)
    order = np.where(switched & (ordered < 0.5), 0.0, np.maximum(order, least))
    return best._replace(point=np.where(packed, packs.round() * pack, order))


def check_bounded(model: Model, products: list[str]) -> None:
    """Refuse products that earn money by being left over, unless a limit caps them."""
    windfall = np.where(model.buyable, model.net_salvage - model.cost, 0.0)
    # Salvage less holding may differ from an equal cost by rounding alone.
    windfall[np.abs(windfall) <= 1e-14 * np.abs(model.cost)] = 0.0
    if len(model.limit_use) and (windfall > 0).any():
        windfall = windfall * _endless_direction(model, windfall)
    if (windfall > 0).any():
        worst = int(windfall.argmax())
        raise InputError(
            f"products: salvage of {products[worst]!r}, less holding "
            f"({model.net_salvage[worst]:g}), is above its cost ({model.cost[worst]:g}), "
            "so profit is unbounded"
        )


def _endless_direction(model: Model, windfall: Floats) -> Floats:
    """A mix that can be bought without end at a profit; zeros if the limits allow none."""
    from substock.highs import maximize_linear

    rows, floors = limit_rows(model)
    mixes = np.zeros(windfall.size), model.buyable.astype(float)
    best = maximize_linear(windfall / np.abs(windfall).max(), mixes, rows, np.zeros(floors.size))
    return best.point if best.point is not None and best.bound > 1e-12 else mixes[0]
