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

# These routines make no arrays, so Numba need not count references to them, which would take
# most of the time of a period.
_bare = compiled(fastmath=VECTOR_SUMS, error_model="numpy", forceinline=True, _nrt=False)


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

    The wish is `level`, less `weights` times (position, late, spread), less `projected_weights`
    times the projected stocks. A product's projected stock is its mean net stock when the order
    arrives, its spread the standard deviation of that, and `late` what is due afterwards.
    """

    level: Floats
    weights: Floats  # 3 x products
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


class _State(NamedTuple):
    """Of the path that happens."""

    on_hand: Floats  # products x 1
    waiting: Floats  # classes x 1
    due: Floats  # by period of the path, and product
    on_order: Floats
    order: Floats  # the last one placed


class _Work(NamedTuple):
    """Room to work in."""

    stock: Floats  # products x the paths of the projection
    waiting: Floats
    served: Floats
    projected: Floats  # periods ahead x products
    spread: Floats  # by product
    position: Floats
    reserve: Floats  # by need
    planned: Floats  # by way: what the allocation LP would serve


@_bare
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


@_bare
def _open(
    ways: Ways, demand: Floats, stock: Floats, waiting: Floats, reserve: Floats, served: Floats
) -> None:
    """Fill the backlog as far as stock allows, or forget those who left; then let demand in."""
    for rank in range(ways.priority.size):
        way = ways.usual[ways.priority[rank]]
        served[way] += _give(ways, way, np.inf, reserve, stock, waiting)
    stays = 1.0 if ways.priority.size else 0.0
    for j in range(len(waiting)):
        for path in range(waiting.shape[1]):
            waiting[j, path] = stays * waiting[j, path] + demand[j, path]


@_bare
def serve(
    ways: Ways, demand: Floats, stock: Floats, waiting: Floats, reserve: Floats, served: Floats
) -> None:
    """One period's demand on every path, served greedily: the ways that gain most go first."""
    _open(ways, demand, stock, waiting, reserve, served)
    for rank in range(ways.ranked.size):
        served[ways.ranked[rank]] += _give(ways, ways.ranked[rank], np.inf, reserve, stock, waiting)
    if ways.share.size:
        _switch(ways, demand, stock, waiting, served)


@compiled(fastmath=VECTOR_SUMS, error_model="numpy", _nrt=True)
def _switch(ways: Ways, demand: Floats, stock: Floats, waiting: Floats, served: Floats) -> None:
    """New customers who found nothing try another product, and share alike what is left of it."""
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


@_bare
def _project(ways: Ways, rule: Rule, state: _State, now: int, work: _Work) -> None:
    """Mean stock less what is owed, once each coming period's deliveries are in."""
    periods, classes, paths = rule.demand.shape
    stock, waiting, projected = work.stock, work.waiting, work.projected
    for i in range(len(stock)):
        for path in range(paths):
            stock[i, path] = state.on_hand[i, 0]
    for j in range(classes):
        for path in range(paths):
            waiting[j, path] = state.waiting[j, 0]
    for t in range(periods + 1):
        for i in range(len(stock)):
            total, square, arriving = 0.0, 0.0, state.due[now + t, i]
            for path in range(paths):
                stock[i, path] += arriving
                total, square = total + stock[i, path], square + stock[i, path] ** 2
            projected[t, i] = total / paths
            if t == rule.horizon[i]:
                work.spread[i] = np.sqrt(max(square / paths - projected[t, i] ** 2, 0.0))
            for path in range(paths if rule.horizon[i] <= t < periods else 0):
                stock[i, path] = max(stock[i, path], rule.refill[t, i, path])
        _less_owed(ways, waiting, projected[t])
        if t < periods:
            serve(ways, rule.demand[t], stock, waiting, rule.usual_reserve, work.served)


@_bare
def _less_owed(ways: Ways, waiting: Floats, stock: Floats) -> None:
    """Take from `stock` what the mean backlog needs, each class in its usual way."""
    for j in range(ways.priority.size):
        owed = 0.0
        for path in range(waiting.shape[1]):
            owed += waiting[j, path] / waiting.shape[1]
        for k in range(ways.first[ways.usual[j]], ways.first[ways.usual[j] + 1]):
            stock[ways.product[k]] -= owed * ways.units[k]


@compiled(error_model="numpy", forceinline=True, _nrt=False)
def _on_terms(wish: float, terms: Floats, i: int, most: float) -> float:
    """The order nearest to the wish that the supplier accepts, of at most `most`."""
    order, multiple = min(max(wish, terms[1, i]), most), terms[2, i]
    if multiple:
        order = multiple * np.floor(min(order / multiple + 0.5, most / multiple + 1e-9))
    return order if wish > terms[0, i] and order >= terms[1, i] else 0.0


@compiled(error_model="numpy", _nrt=True)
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


@_bare
def _order(ways: Ways, rule: Rule, state: _State, now: int, work: _Work) -> None:
    """Leave the period's order in `state.order`."""
    position, projected, order = work.position, work.projected, state.order
    for i in range(order.size):
        position[i] = state.on_hand[i, 0] + state.on_order[i]
    _less_owed(ways, state.waiting, position)
    if rule.projected_weights.size:
        _project(ways, rule, state, now, work)
    for turn in range(order.size):
        i = rule.sequence[turn]
        wish, horizon = rule.level[i] - rule.weights[0, i] * position[i], rule.horizon[i]
        if rule.projected_weights.size:
            late = state.on_order[i]
            for ahead in range(horizon + 1):
                late -= state.due[now + ahead, i]
            wish -= rule.weights[1, i] * late + rule.weights[2, i] * work.spread[i]
            for other in range(order.size):
                wish -= rule.projected_weights[i, other] * projected[horizon, other]
        order[i] = _on_terms(wish, rule.terms, i, np.inf)
        if rule.projected_weights.size:
            projected[horizon, i] += order[i]
    if rule.limit_max.size:
        _keep_limits(rule, position, order)


@_bare
def _hand_out(ways: Ways, rule: Rule, state: _State, now: int, work: _Work, served: Floats) -> None:
    """Serve as the LP has planned, but leave what better customers may need until stock comes."""
    reserve, planned = work.reserve, work.planned
    for k in range(len(rule.reserve)):
        reserve[k] = coming = 0.0
        for ahead in range(rule.reserve.shape[1]):
            coming += state.due[now + 1 + ahead, ways.product[k]]
            reserve[k] = max(reserve[k], rule.reserve[k, ahead] - coming)
    # Where a reserve cuts the plan short, a second turn looks for other ways.
    for turn in range(2 if len(rule.reserve) else 1):
        for rank in range(ways.ranked.size):
            way = ways.ranked[rank]
            most, planned[way] = np.inf if turn else planned[way], 0.0
            if most > 0 and state.waiting[ways.serves[way], 0] > 0:
                served[way] += _give(ways, way, most, reserve, state.on_hand, state.waiting)


@compiled(fastmath=VECTOR_SUMS, error_model="numpy", _nrt=True)
def _plan(bases: Bases, state: _State, amounts: Floats, values: Floats, planned: Floats) -> None:
    """Solve the allocation LP; always from the first basis, so that the state alone decides."""
    for row in range(bases.stocked.size):
        amounts[row] = state.on_hand[bases.stocked[row], 0]
    for j in range(len(state.waiting)):
        amounts[bases.stocked.size + j] = state.waiting[j, 0]
    basis = optimal_basis(bases, amounts, 0, values)
    for row in range(amounts.size):
        way = bases.activity[bases.basic[basis, row]]
        if way >= 0:
            planned[way] = values[row]


@compiled(error_model="numpy")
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
    (runs, periods, classes), products = demand.shape, on_hand.shape[1]
    ahead, _, paths = rule.demand.shape
    work = _Work(
        np.empty((products, paths)),
        np.empty((classes, paths)),
        np.zeros(ways.serves.size),
        np.empty((ahead + 1, products)),
        np.empty(products),
        np.empty(products),
        np.zeros(ways.units.size),
        np.zeros(ways.serves.size),
    )
    amounts, values = np.empty(bases.basic.shape[1]), np.empty(bases.basic.shape[1])
    orders, no_reserve = np.zeros((runs, products)), np.zeros(ways.units.size)
    new = np.empty((classes, 1))
    for at in range(runs):
        stock, queue = on_hand[at].reshape(-1, 1), waiting[at].reshape(-1, 1)
        arrivals = np.zeros((periods + max(slots, due.shape[1]), products))
        state, served = (
            _State(stock, queue, arrivals, np.zeros(products), orders[at]),
            totals[0][at],
        )
        for t in range(due.shape[1]):
            for i in range(products):
                arrivals[t, i] = due[at, t, i]
                state.on_order[i] += due[at, t, i]
        for t in range(periods):
            counted = 1.0 if t >= warm_up else 0.0
            for way in range(served.size if t == warm_up else 0):
                served[way] = 0.0
            _order(ways, rule, state, t, work)
            for i in range(products):
                arrivals[t + lead_time[at, t, i], i] += orders[at, i]
                stock[i, 0] += arrivals[t, i]
                state.on_order[i] += orders[at, i] - arrivals[t, i]
            for j in range(classes):
                new[j, 0] = demand[at, t, j]
            if exact:
                _open(ways, new, stock, queue, no_reserve, served)
                _plan(bases, state, amounts, values, work.planned)
                _hand_out(ways, rule, state, t, work, served)
            else:
                serve(ways, new, stock, queue, no_reserve, served)
            for i in range(products):
                totals.leftover[at, i] += counted * stock[i, 0]
                totals.orders[at, i] += counted * (orders[at, i] > 0)
            for j in range(classes):
                totals.unserved[at, j] += counted * queue[j, 0]
                totals.missed[at, j] += counted * min(queue[j, 0], new[j, 0])
    return orders
