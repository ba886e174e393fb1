"""The one simulator: a rule's orders, and the loop over periods, compiled."""

from typing import NamedTuple

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import INNER, compiled
from substock.multiperiod.allocation import STEP, Ways, admit, give, plan, serve
from substock.recourse.bases import Bases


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


class State(NamedTuple):
    """Where each run stands, one row a run."""

    on_hand: Floats  # products x 1
    waiting: Floats  # classes x 1
    due: Floats  # periods x products: what arrives in each period of the path, and beyond it
    order: Floats  # by product: the last one placed


class _Work(NamedTuple):
    """Room for the projection."""

    stock: Floats  # products x paths
    waiting: Floats  # classes x paths
    served: Floats  # by way
    projected: Floats  # periods ahead x products: the mean stock, less what is owed
    spread: Floats  # by product


@compiled(**STEP)
def _project(
    ways: Ways, rule: Rule, on_hand: Floats, owed: Floats, due: Floats, work: _Work
) -> None:
    """Run the stock along the rule's paths; note it once each period's deliveries are in."""
    periods, classes, paths = rule.demand.shape
    stock, waiting, projected = work.stock, work.waiting, work.projected
    for i in range(len(stock)):
        for path in range(paths):
            stock[i, path] = on_hand[i, 0]
    for j in range(classes):
        for path in range(paths):
            waiting[j, path] = owed[j, 0]
    for t in range(periods + 1):
        for i in range(len(stock)):
            total, square, arriving = 0.0, 0.0, due[t, i]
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
            admit(ways, rule.demand[t], stock, waiting, rule.usual_reserve, work.served)
            serve(ways, rule.demand[t], stock, waiting, rule.usual_reserve, work.served)


@compiled(**STEP)
def _less_owed(ways: Ways, waiting: Floats, stock: Floats) -> None:
    """Take from `stock` what the mean backlog needs, each class in its usual way."""
    for turn in range(ways.fills.size):
        way, owed = ways.fills[turn], 0.0
        for path in range(waiting.shape[1]):
            owed += waiting[ways.serves[way], path]
        for k in range(ways.first[way], ways.first[way + 1]):
            stock[ways.product[k]] -= owed / waiting.shape[1] * ways.units[k]


@compiled(**STEP | {"fastmath": False})
def _on_terms(wish: float, terms: Floats, i: int, most: float) -> float:
    """The order nearest to the wish that the supplier accepts, of at most `most`."""
    order, multiple = min(max(wish, terms[1, i]), most), terms[2, i]
    if multiple:
        order = multiple * np.floor(min(order / multiple + 0.5, most / multiple + 1e-9))
    return order if wish > terms[0, i] and order >= terms[1, i] else 0.0


@compiled(**STEP)
def _order(rule: Rule, position: Floats, late: Floats, work: _Work, order: Floats) -> None:
    """Leave in `order` each product's wish, on its supplier's terms."""
    for turn in range(order.size):
        i = rule.sequence[turn]
        wish, horizon = rule.level[i] - rule.weights[0, i] * position[i], rule.horizon[i]
        if rule.projected_weights.size:
            wish -= rule.weights[1, i] * late[i] + rule.weights[2, i] * work.spread[i]
            for other in range(order.size):
                wish -= rule.projected_weights[i, other] * work.projected[horizon, other]
        order[i] = _on_terms(wish, rule.terms, i, np.inf)
        if rule.projected_weights.size:
            work.projected[horizon, i] += order[i]


@compiled(**INNER)
def _keep_limits(rule: Rule, position: Floats, order: Floats) -> None:
    """Cut all orders under a limit in proportion; then hand out the room that rounding leaves."""
    use, wish = rule.limit_use, np.zeros(order.size)
    room, wanted = np.zeros(len(use)), np.zeros(len(use))
    for i in range(order.size):
        wish[i], order[i] = order[i], 0.0
    for row in range(len(use)):
        room[row] = rule.limit_max[row]
        for i in range(order.size):
            room[row] -= use[row, i] * position[i]
            wanted[row] += use[row, i] * wish[i]
        wanted[row] = max(wanted[row] / max(room[row], 1e-300), 1.0)  # as a multiple of the room
    for turn in range(2 * order.size):
        i = rule.sequence[turn % order.size]
        most = wish[i]
        for row in range(len(use)):
            if use[row, i] > 0:
                most = min(most, order[i] + max(room[row], 0.0) / use[row, i])
                most = min(most, wish[i] / wanted[row]) if turn < order.size else most
        more = max(_on_terms(wish[i], rule.terms, i, most) - order[i], 0.0)
        order[i] += more
        for row in range(len(use)):
            room[row] -= use[row, i] * more


@compiled(error_model="numpy")
def follow(
    ways: Ways,
    rule: Rule,
    bases: Bases,
    by_lp: bool,
    demand: Floats,
    lead_time: Integers,
    warm_up: int,
    state: State,
    totals: Means,
) -> None:
    """Move each run's `state` along its path, and add up the periods after the warm-up.

    If `by_lp`, the allocation LP in `bases` says who is served; otherwise the ranking does.
    """
    (runs, periods, classes), products = demand.shape, rule.level.size
    ahead, _, paths = rule.demand.shape
    position, late, on_order = np.zeros(products), np.zeros(products), np.zeros(products)
    planned, scratch = np.zeros(ways.serves.size), np.zeros((2, bases.basic.shape[1]))
    reserve, no_reserve = np.zeros(ways.units.size), np.zeros(ways.units.size)
    new, projected = np.zeros((classes, 1)), np.zeros((ahead + 1, products))
    room = np.zeros((products, paths)), np.zeros((classes, paths)), np.zeros(ways.serves.size)
    work = _Work(*room, projected, np.zeros(products))
    for run in range(runs):
        stock, waiting, due = state.on_hand[run], state.waiting[run], state.due[run]
        order, served = state.order[run], totals.served[run]
        for i in range(products):
            on_order[i] = 0.0
            for t in range(len(due)):
                on_order[i] += due[t, i]
        for t in range(periods):
            # Order.
            for i in range(products):
                position[i], late[i] = stock[i, 0] + on_order[i], on_order[i]
                for later in range(rule.horizon[i] + 1 if rule.projected_weights.size else 0):
                    late[i] -= due[t + later, i]
            _less_owed(ways, waiting, position)
            if rule.projected_weights.size:
                _project(ways, rule, stock, waiting, due[t:], work)
            _order(rule, position, late, work, order)
            if rule.limit_max.size:
                _keep_limits(rule, position, order)
            # Receive.
            for i in range(products):
                due[t + lead_time[run, t, i], i] += order[i]
                stock[i, 0] += due[t, i]
                on_order[i] += order[i] - due[t, i]
            # Keep what better customers may need until each coming delivery.
            for k in range(len(rule.reserve)):
                reserve[k] = coming = 0.0
                for later in range(rule.reserve.shape[1]):
                    coming += due[t + 1 + later, ways.product[k]]
                    reserve[k] = max(reserve[k], rule.reserve[k, later] - coming)
            # Serve. Where a reserve cuts the LP's plan short, the ranking finds other ways.
            for way in range(served.size if t == warm_up else 0):
                served[way] = 0.0
            for j in range(classes):
                new[j, 0] = demand[run, t, j]
            admit(ways, new, stock, waiting, no_reserve, served)
            if by_lp:
                plan(bases, stock, waiting, scratch, planned)
                for turn in range(ways.ranked.size):
                    way = ways.ranked[turn]
                    served[way] += give(ways, way, planned[way], reserve, stock, waiting)
                    planned[way] = 0.0
            serve(ways, new, stock, waiting, reserve, served)
            if t >= warm_up:
                for i in range(products):
                    totals.leftover[run, i] += stock[i, 0]
                    totals.orders[run, i] += order[i] > 0
                for j in range(classes):
                    totals.unserved[run, j] += waiting[j, 0]
                    totals.missed[run, j] += min(waiting[j, 0], new[j, 0])
