"""The compiled steps of a period: order, receive, serve. Every policy runs on these.

Stock and waiting customers have one column a path, so that one routine serves both the period
that happens (one column) and the projection that an order rests on (many, vectorised).
"""

from typing import NamedTuple

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import compiled
from substock.recourse.bases import Bases, optimal_basis
from substock.recourse.kernel import VECTOR_SUMS


class Ways(NamedTuple):
    """The ways to serve a customer. Way w takes `units[k]` of `product[k]` for each of its
    *needs* k, which are `first[w] : first[w + 1]`."""

    first: Integers
    product: Integers
    units: Floats
    serves: Integers  # by way
    share: Floats  # by way; empty where the seller allocates
    ranked: Integers  # the ways that gain anything, best first
    usual: Integers  # by class: its cheapest way
    priority: Integers  # the classes in the order in which a backlog is filled; empty without one


class Rule(NamedTuple):
    """A policy. With nothing but levels it is base stock, with a myopic allocation.

    The wish is `level - weights[0] position - weights[1] late - projected_weights @ projected`,
    where `projected` is mean net stock when the order arrives and `late` is due after that.
    """

    level: Floats
    weights: Floats  # 2 x products
    projected_weights: Floats  # products x products, or empty
    horizon: Integers  # by product: the periods until its order arrives
    sequence: Integers  # the products, in the order in which they decide
    demand: Floats  # periods x classes x paths, for the projection; empty without one
    refill: Floats  # periods x products x paths: stands in for orders that are yet to be placed
    terms: Floats  # 3 x products: the least wish that is ordered, the least order, the multiple
    limit_use: Floats  # limits x products, on the position after ordering
    limit_max: Floats
    reserve: Floats  # needs x periods: what better customers may take in 1, 2, ... periods
    usual_reserve: Floats  # by need: what is held back when deliveries are average


class Means(NamedTuple):
    """Units a period, one row a run."""

    served: Floats  # by way
    leftover: Floats  # by product
    orders: Floats  # by product: the part of the periods in which it is ordered
    unserved: Floats  # by class: lost, or waiting at the end of the period
    missed: Floats  # by class: not served in the period in which it arose


@compiled(fastmath=VECTOR_SUMS, inline="always")
def _give(
    ways: Ways, way: int, most: float, reserve: Floats, stock: Floats, waiting: Floats
) -> float:
    """Serve up to `most` customers on each path in one way; return the sum over the paths."""
    j, first, last, total = ways.serves[way], ways.first[way], ways.first[way + 1], 0.0
    if last == first + 1 and ways.units[first] == 1:
        i, kept = ways.product[first], reserve[first]
        for path in range(stock.shape[1]):
            given = max(min(min(waiting[j, path], most), stock[i, path] - kept), 0.0)
            stock[i, path] -= given
            waiting[j, path] -= given
            total += given
        return total
    for path in range(stock.shape[1]):
        given = min(waiting[j, path], most)
        for k in range(first, last):
            given = max(min(given, (stock[ways.product[k], path] - reserve[k]) / ways.units[k]), 0)
        for k in range(first, last):
            i = ways.product[k]
            stock[i, path] = max(stock[i, path] - given * ways.units[k], 0.0)
        waiting[j, path] -= given
        total += given
    return total


@compiled(fastmath=VECTOR_SUMS, inline="always")
def _open(ways: Ways, demand: Floats, stock: Floats, waiting: Floats, no: Floats, served: Floats):  # type: ignore[no-untyped-def]
    """Fill the backlog as far as stock allows, or forget those who left; then let demand in."""
    for rank in range(ways.priority.size):
        way = ways.usual[ways.priority[rank]]
        served[way] += _give(ways, way, np.inf, no, stock, waiting)
    stays = 1.0 if ways.priority.size else 0.0
    for j in range(len(waiting)):
        for path in range(waiting.shape[1]):
            waiting[j, path] = stays * waiting[j, path] + demand[j, path]


@compiled(fastmath=VECTOR_SUMS)
def serve(
    ways: Ways, demand: Floats, stock: Floats, waiting: Floats, reserve: Floats, served: Floats
) -> None:
    """One period's demand on every path, served greedily: the ways that gain most go first."""
    _open(ways, demand, stock, waiting, reserve, served)
    for rank in range(ways.ranked.size):
        served[ways.ranked[rank]] += _give(ways, ways.ranked[rank], np.inf, reserve, stock, waiting)
    if not ways.share.size:
        return
    # New customers who found nothing try another product, and share alike what is left of it.
    short, asking, offered = np.empty_like(waiting), np.zeros_like(stock), stock.copy()
    for j in range(len(waiting)):
        for path in range(stock.shape[1]):
            short[j, path] = min(waiting[j, path], demand[j, path])
    for way in range(len(waiting), ways.share.size):
        i, j = ways.product[way], ways.serves[way]
        for path in range(stock.shape[1]):
            asking[i, path] += ways.share[way] * short[j, path]
    for way in range(len(waiting), ways.share.size):
        i, j, total = ways.product[way], ways.serves[way], 0.0
        for path in range(stock.shape[1]):
            lucky = min(offered[i, path] / max(asking[i, path], 1e-300), 1.0)
            given = ways.share[way] * short[j, path] * lucky
            stock[i, path] = max(stock[i, path] - given, 0.0)
            waiting[j, path] = max(waiting[j, path] - given, 0.0)
            total += given
        served[way] += total


@compiled(fastmath=VECTOR_SUMS)
def _project(
    ways: Ways, rule: Rule, on_hand: Floats, owing: Floats, due: Floats, projected: Floats
) -> None:
    """Mean stock less what is owed, once each coming period's deliveries are in."""
    periods, classes, paths = rule.demand.shape
    stock, waiting = np.empty((len(on_hand), paths)), np.empty((classes, paths))
    served = np.zeros(ways.serves.size)
    for t in range(periods + 1):
        for j in range(classes if t == 0 else 0):
            waiting[j] = owing[j, 0]
        for i in range(len(stock)):
            total, arriving = 0.0, due[t, i] + (on_hand[i, 0] if t == 0 else 0.0)
            for path in range(paths):
                stock[i, path] = arriving + (stock[i, path] if t else 0.0)
                total += stock[i, path]
            projected[t, i] = total / paths
            for path in range(paths if rule.horizon[i] <= t < periods else 0):
                stock[i, path] = max(stock[i, path], rule.refill[t, i, path])
        for j in range(ways.priority.size):
            owed = waiting[j].mean()
            for k in range(ways.first[ways.usual[j]], ways.first[ways.usual[j] + 1]):
                projected[t, ways.product[k]] -= owed * ways.units[k]
        if t < periods:
            serve(ways, rule.demand[t], stock, waiting, rule.usual_reserve, served)


@compiled(inline="always")
def _on_terms(wish: float, terms: Floats, i: int, most: float) -> float:
    """The order nearest to the wish that the supplier accepts, of at most `most`."""
    order, multiple = min(max(wish, terms[1, i]), most), terms[2, i]
    if multiple:
        order = multiple * np.floor(min(order / multiple + 0.5, most / multiple + 1e-9))
    return order if wish > terms[0, i] and order >= terms[1, i] else 0.0


@compiled()
def _keep_limits(rule: Rule, position: Floats, order: Floats) -> None:
    """Cut all orders under a limit in proportion; then hand out the room that rounding leaves."""
    use, wish, parts = rule.limit_use, order.copy(), np.ones(order.size)
    room = rule.limit_max.copy()
    for row in range(room.size):
        wanted = 0.0
        for i in range(order.size):
            room[row] -= use[row, i] * position[i]
            wanted += use[row, i] * wish[i]
        for i in range(order.size):
            if use[row, i] * wish[i] > 0:
                parts[i] = min(parts[i], max(room[row], 0.0) / wanted)
    order[:] = 0.0
    for turn in range(2 * order.size):
        i = rule.sequence[turn % order.size]
        most = wish[i] * (parts[i] if turn < order.size else 1.0)
        for row in range(room.size):
            if use[row, i] > 0:
                most = min(most, order[i] + max(room[row], 0.0) / use[row, i])
        more = max(_on_terms(wish[i], rule.terms, i, most) - order[i], 0.0)
        order[i] += more
        for row in range(room.size):
            room[row] -= use[row, i] * more


@compiled(fastmath=VECTOR_SUMS)
def _run(
    ways: Ways,
    rule: Rule,
    bases: Bases,
    exact: bool,
    demand: Floats,
    lead_time: Integers,
    warm_up: int,
    on_hand: Floats,
    waiting: Floats,
    due: Floats,
    order: Floats,
    totals: Means,
) -> None:
    """One path of `follow`. `due` has a row for each period, and `order` keeps the last order."""
    products, classes, stocked = order.size, len(waiting), bases.stocked.size
    on_order, position = due.sum(axis=0), np.empty(products)
    projected = np.zeros((len(rule.demand) + 1, products))
    amounts, values = np.empty(stocked + classes), np.empty(stocked + classes)
    no, reserve, new = np.zeros(ways.units.size), np.zeros(ways.units.size), np.empty((classes, 1))
    served, planned, first_inverse = totals.served, np.zeros(ways.serves.size), bases.inverse[0]
    for t in range(len(demand)):
        if t == warm_up:
            for total in totals:
                total[:] = 0.0
        for i in range(products):
            position[i] = on_hand[i, 0] + on_order[i]
        for j in range(ways.priority.size):
            for k in range(ways.first[ways.usual[j]], ways.first[ways.usual[j] + 1]):
                position[ways.product[k]] -= waiting[j, 0] * ways.units[k]
        if rule.projected_weights.size:
            _project(ways, rule, on_hand, waiting, due[t:], projected)
        for turn in range(products):
            i = rule.sequence[turn]
            wish, horizon = rule.level[i] - rule.weights[0, i] * position[i], rule.horizon[i]
            if rule.projected_weights.size:
                late = on_order[i]
                for ahead in range(horizon + 1):
                    late -= due[t + ahead, i]
                wish -= rule.weights[1, i] * late
                for other in range(products):
                    wish -= rule.projected_weights[i, other] * projected[horizon, other]
            order[i] = _on_terms(wish, rule.terms, i, np.inf)
            if rule.projected_weights.size:
                projected[horizon, i] += order[i]
        if rule.limit_max.size:
            _keep_limits(rule, position, order)
        for i in range(products):
            due[t + lead_time[t, i], i] += order[i]
            on_hand[i, 0] += due[t, i]
            on_order[i] += order[i] - due[t, i]
            totals.orders[i] += order[i] > 0

        for j in range(classes):
            new[j, 0] = demand[t, j]
        if not exact:
            serve(ways, new, on_hand, waiting, no, served)
        else:
            _open(ways, new, on_hand, waiting, no, served)
            for row in range(amounts.size):
                amounts[row] = (
                    on_hand[bases.stocked[row], 0] if row < stocked else waiting[row - stocked, 0]
                )
            # Most periods have stock enough, and seeing so costs far less than the simplex.
            enough = True
            for row in range(amounts.size):
                value = 0.0
                for k in range(amounts.size):
                    value += first_inverse[row, k] * amounts[k]
                values[row], enough = value, enough and value >= 0
            # Always from the first basis, so that the allocation depends on the state alone.
            basis = 0
            if not enough:
                basis = optimal_basis(bases, amounts, 0, values)
            for row in range(amounts.size):
                way = bases.activity[bases.basic[basis, row]]
                if way >= 0:
                    planned[way] = values[row]
            for k in range(len(rule.reserve)):
                reserve[k] = coming = 0.0
                for ahead in range(rule.reserve.shape[1]):
                    coming += due[t + 1 + ahead, ways.product[k]]
                    reserve[k] = max(reserve[k], rule.reserve[k, ahead] - coming)
            # Where a reserve cuts the LP's plan short, a second turn looks for other ways.
            for turn in range((2 if len(rule.reserve) else 1) * ways.ranked.size):
                way = ways.ranked[turn if turn < ways.ranked.size else turn - ways.ranked.size]
                most, planned[way] = planned[way] if turn < ways.ranked.size else np.inf, 0.0
                if most > 0 and waiting[ways.serves[way], 0] > 0:
                    served[way] += _give(ways, way, most, reserve, on_hand, waiting)

        for i in range(products):
            totals.leftover[i] += on_hand[i, 0]
        for j in range(classes):
            totals.unserved[j] += waiting[j, 0]
            totals.missed[j] += min(waiting[j, 0], demand[t, j])


@compiled()
def follow(
    ways: Ways,
    rule: Rule,
    bases: Bases,
    exact: bool,
    slots: int,
    demand: Floats,
    lead_time: Integers,
    warm_up: int,
    on_hand: Floats,
    waiting: Floats,
    due: Floats,
    totals: Means,
) -> Floats:
    """Follow each path from its state, add up the periods after the warm-up, and return the last
    orders. If `exact`, the allocation LP in `bases` says who is served; otherwise `serve` does."""
    orders = np.zeros_like(on_hand)
    for at in range(len(demand)):
        arrivals = np.zeros((demand.shape[1] + max(slots, due.shape[1]), due.shape[2]))
        for t, i in np.ndindex(due.shape[1:]):
            arrivals[t, i] = due[at, t, i]
        state = (on_hand[at].reshape(-1, 1), waiting[at].reshape(-1, 1), arrivals, orders[at])
        sums = Means(totals[0][at], totals[1][at], totals[2][at], totals[3][at], totals[4][at])
        _run(ways, rule, bases, exact, demand[at], lead_time[at], warm_up, *state, sums)
    return orders
