"""Who is served in a period, compiled: the backlog first, and then the ways that gain most.

Stock and waiting customers have one column a path, so that one routine serves both the period
that happens (one column) and the projection that an order rests on (many, vectorised).
"""

from typing import NamedTuple

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import INNER, compiled
from substock.recourse.bases import Bases, optimal_basis
from substock.recourse.kernel import VECTOR_SUMS

# A step makes no arrays. Counting references to them would take most of the time of a period.
STEP = INNER | {"cache": True, "fastmath": VECTOR_SUMS, "forceinline": True, "_nrt": False}


class Ways(NamedTuple):
    """The ways to serve a customer. Way w takes `units[k]` of `product[k]` for each of its
    *needs* k, which are `first[w] : first[w + 1]`."""

    first: Integers
    product: Integers
    units: Floats
    serves: Integers  # by way
    share: Floats  # by way; empty where the seller allocates
    ranked: Integers  # the ways that gain anything, best first
    fills: Integers  # the ways that fill a backlog, in turn; empty without one


@compiled(**STEP)
def give(
    ways: Ways, way: int, most: float, reserve: Floats, stock: Floats, waiting: Floats
) -> float:
    """Serve up to `most` customers on each path in one way; return the sum over the paths."""
    j, first, last, total = ways.serves[way], ways.first[way], ways.first[way + 1], 0.0
    if stock.shape[1] == 1 and min(most, waiting[j, 0]) <= 0:  # most ways, in most periods
        return 0.0
    if last == first + 1 and ways.units[first] == 1:  # the usual case, which vectorises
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
            given = min(given, max(stock[ways.product[k], path] - reserve[k], 0.0) / ways.units[k])
        for k in range(first, last):
            i = ways.product[k]
            stock[i, path] = max(stock[i, path] - given * ways.units[k], 0.0)
        waiting[j, path] -= given
        total += given
    return total


@compiled(**STEP | {"no_cpython_wrapper": False})
def admit(
    ways: Ways, demand: Floats, stock: Floats, waiting: Floats, reserve: Floats, served: Floats
) -> None:
    """Fill the backlog as far as stock allows, or forget those who left; then let demand in."""
    for turn in range(ways.fills.size):
        served[ways.fills[turn]] += give(ways, ways.fills[turn], np.inf, reserve, stock, waiting)
    stays = 1.0 if ways.fills.size else 0.0
    for j in range(len(waiting)):
        for path in range(waiting.shape[1]):
            waiting[j, path] = stays * waiting[j, path] + demand[j, path]


@compiled(**STEP | {"no_cpython_wrapper": False})
def serve(
    ways: Ways, demand: Floats, stock: Floats, waiting: Floats, reserve: Floats, served: Floats
) -> None:
    """Serve those who wait, by the ranking, from the stock above the `reserve` of each need."""
    for turn in range(ways.ranked.size):
        served[ways.ranked[turn]] += give(ways, ways.ranked[turn], np.inf, reserve, stock, waiting)
    if ways.share.size:
        _switch(ways, demand, stock, waiting, served)


@compiled(**INNER, fastmath=VECTOR_SUMS, _nrt=True)
def _switch(ways: Ways, demand: Floats, stock: Floats, waiting: Floats, served: Floats) -> None:
    """New customers who found nothing try another product, and share alike what is left of it."""
    short, asking, offered = np.zeros(waiting.shape), np.zeros(stock.shape), np.zeros(stock.shape)
    for way in range(len(waiting), ways.share.size):
        i, j = ways.product[way], ways.serves[way]
        for path in range(stock.shape[1]):
            short[j, path] = min(waiting[j, path], demand[j, path])
            offered[i, path] = stock[i, path]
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


@compiled(**STEP)
def plan(bases: Bases, stock: Floats, waiting: Floats, room: Floats, planned: Floats) -> None:
    """Solve one path's allocation LP, always from the first basis, so that the state decides."""
    amounts, values = room[0], room[1]
    for row in range(bases.stocked.size):
        amounts[row] = stock[bases.stocked[row], 0]
    for j in range(len(waiting)):
        amounts[bases.stocked.size + j] = waiting[j, 0]
    basis = optimal_basis(bases, amounts, 0, values)
    for row in range(amounts.size):
        way = bases.activity[bases.basic[basis, row]]
        if way >= 0:
            planned[way] = values[row]
