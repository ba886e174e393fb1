"""The allocation LP of any problem, by a dual simplex that remembers its pivots.

    maximise margin @ levels   subject to   uses @ levels <= stock,  served <= demand

Which basis a dual pivot leads to depends on the row that leaves, but not on stock or demand. So
bases and pivots are stored as they are met, and most solves are a short walk among known bases.
"""

from typing import NamedTuple

import numpy as np

from substock.compiled import INNER, compiled
from substock.model import Floats, Integers, Model
from substock.recourse.kernel import VECTOR_SUMS

# A pool has room for this many bases a scenario, within a count and a size in all.
_BASES_A_SCENARIO, _MOST_BASES, _POOL_BYTES = 200, 2**14, 2**25
_PIVOTS_BETWEEN_INVERSIONS = 30
# These make arrays, so they count references even if their compiled caller does not.
_allocating = compiled(**INNER, fastmath=VECTOR_SUMS, _nrt=True)


class Bases(NamedTuple):
    """The LP in equality form, and the bases met so far. Basis 0 has no binding stock."""

    stocked: Integers  # the product of each stock row; the classes' rows follow
    columns: Floats  # activities, then one slack a row
    margin: Floats  # by column
    activity: Integers  # by column; -1 for a slack
    column_key: Integers  # random; a basis is known by the exclusive or of its columns' keys
    held: Floats  # by stock row: 1 if there is any stock, or else 0
    # By basis.
    basic: Integers
    inverse: Floats
    prices: Floats
    sensitivity: Floats  # by row: the squared length of its value's gradient in `held`
    successor: Integers  # the basis after each row leaves, or -1
    age: Integers  # pivots since the inverse was computed afresh
    key: Integers
    # The pool.
    by_key: Integers  # open-addressed hash table
    size: Integers  # one entry: the number of bases


def new_bases(model: Model, scenarios: float = np.inf) -> Bases:
    """A pool that holds the first basis. One pool serves one thread."""
    can_stock = model.buyable | (model.on_hand > 0)
    useful = np.flatnonzero((model.margin > 0) & ~model.uses[~can_stock].any(axis=0))
    stocked, serves = np.flatnonzero(can_stock), model.serves[useful]
    rows = stocked.size + model.classes.size
    served = serves[:, None] == np.arange(model.classes.size)
    columns = np.vstack([np.hstack([model.uses[np.ix_(stocked, useful)].T, served]), np.eye(rows)])
    margin = np.append(model.margin[useful], np.zeros(rows))
    fit = max(_POOL_BYTES // (8 * rows * (rows + 4)), 4)
    room = int(min(_BASES_A_SCENARIO * scenarios, _MOST_BASES, fit))
    bases = Bases(
        stocked=stocked,
        columns=np.ascontiguousarray(columns),
        margin=margin,
        activity=np.append(useful, np.full(rows, -1)),
        column_key=np.random.default_rng(0).integers(2**62, size=margin.size),
        held=np.ones(stocked.size),
        basic=np.empty((room, rows), np.int64),
        inverse=np.empty((room, rows, rows)),
        prices=np.empty((room, rows)),
        sensitivity=np.empty((room, rows)),
        successor=np.empty((room, rows), np.int64),
        age=np.zeros(room, np.int64),
        key=np.zeros(room, np.int64),
        by_key=np.full(2 * room, -1),
        size=np.ones(1, np.int64),
    )
    # Each class takes its best activity as if stock were free, which is dual feasible.
    bases.basic[0] = useful.size + np.arange(rows)
    for column in np.argsort(margin[: useful.size], kind="stable"):
        bases.basic[0, stocked.size + serves[column]] = column
    bases.inverse[0] = np.linalg.inv(columns[bases.basic[0]].T)
    bases.prices[0] = margin[bases.basic[0]] @ bases.inverse[0]
    bases.sensitivity[0] = (bases.inverse[0, :, : stocked.size] ** 2).sum(axis=1)
    bases.successor[0] = -1
    bases.key[0] = np.bitwise_xor.reduce(bases.column_key[bases.basic[0]])
    return bases


@compiled(fastmath=VECTOR_SUMS, inline="always")
def optimal_basis(bases: Bases, amounts: Floats, basis: int, values: Floats) -> int:
    """Walk from `basis` to an optimal one, and leave its basic values in `values`.

    `amounts` is the stock of `bases.stocked`, then demand by class. Any number that an earlier
    call returned is a valid start, and so is 0.
    """
    rows = amounts.size
    if basis >= bases.size[0]:
        basis = 0
    for pivots in range(1000 * rows):
        leaving, worst = -1, 0.0
        for row in range(rows):
            value, size = 0.0, 0.0
            for k in range(rows):
                value += bases.inverse[basis, row, k] * amounts[k]
            for k in range(rows if value < 0 else 0):
                size += abs(bases.inverse[basis, row, k] * amounts[k])
            values[row] = value
            if value < -1e-11 * size:
                # A long walk changes to Bland's rule, lowest column first, which cannot cycle.
                urgency = value if pivots < 5 * rows else -1 / (1 + bases.basic[basis, row])
                if urgency < worst:
                    leaving, worst = row, urgency
        if leaving < 0:
            return basis
        known = bases.successor[basis, leaving]
        basis = known if known >= 0 else _pivot(bases, basis, leaving)
    raise RuntimeError("the dual simplex did not finish")


@_allocating
def _pivot(bases: Bases, basis: int, leaving: int) -> int:
    """The basis that follows when a row leaves, added to the pool if it is new."""
    rows, columns = bases.basic.shape[1], bases.columns
    entering, least = -1, np.inf
    for column in range(len(columns)):
        entry, size, reduced = 0.0, 0.0, -bases.margin[column]
        for k in range(rows):
            term = bases.inverse[basis, leaving, k] * columns[column, k]
            entry, size = entry + term, size + abs(term)
            reduced += bases.prices[basis, k] * columns[column, k]
        if entry < -1e-9 * size and max(reduced, 0.0) / -entry < least * (1 - 1e-13):
            entering, least = column, max(reduced, 0.0) / -entry
    if entering < 0:
        raise RuntimeError("the dual simplex lost accuracy")
    key = bases.key[basis] ^ bases.column_key[bases.basic[basis, leaving]]
    key ^= bases.column_key[entering]
    slot = key % bases.by_key.size
    while bases.by_key[slot] >= 0 and bases.key[bases.by_key[slot]] != key:
        slot = (slot + 1) % bases.by_key.size
    new = bases.by_key[slot]
    if new >= 0:
        bases.successor[basis, leaving] = new
        return new
    if bases.size[0] < len(bases.basic):
        new = bases.successor[basis, leaving] = bases.size[0]
    else:
        # The pool is full: forget all but the first basis.
        bases.by_key[:] = -1
        bases.successor[0] = -1
        new, slot = 1, key % bases.by_key.size
    bases.size[0], bases.by_key[slot], bases.key[new] = new + 1, new, key
    bases.age[new] = bases.age[basis] + 1
    inverse = bases.inverse[new]
    for row in range(rows):
        bases.basic[new, row] = entering if row == leaving else bases.basic[basis, row]
        bases.successor[new, row] = -1
        for k in range(rows):
            inverse[row, k] = bases.inverse[basis, row, k]
    if bases.age[new] < _PIVOTS_BETWEEN_INVERSIONS:
        _exchange(inverse, columns[entering], leaving, leaving + 1)
    else:
        bases.age[new] = 0
        inverse[:] = 0.0
        for row in range(rows):
            inverse[row, row] = 1.0
        for row in range(rows):
            _exchange(inverse, columns[bases.basic[new, row]], row, rows)
    bases.prices[new], bases.sensitivity[new] = 0.0, 0.0
    for row in range(rows):
        for k in range(bases.stocked.size):
            bases.sensitivity[new, row] += inverse[row, k] ** 2 * bases.held[k]
        for k in range(rows):
            bases.prices[new, k] += bases.margin[bases.basic[new, row]] * inverse[row, k]
    return new


@_allocating
def _exchange(inverse: Floats, column: Floats, row: int, stop: int) -> None:
    """Bring a column into `row` of the basis, on the largest pivot from `row` up to `stop`."""
    rows = column.size
    entries, pivot = np.empty(rows), row
    for i in range(rows):
        entry, size = 0.0, 0.0
        for k in range(rows):
            entry, size = entry + inverse[i, k] * column[k], size + abs(inverse[i, k] * column[k])
        entries[i] = entry if abs(entry) > 1e-12 * size else 0.0
        if row < i < stop and abs(entries[i]) > abs(entries[pivot]):
            pivot = i
    for k in range(rows):
        inverse[pivot, k], inverse[row, k] = inverse[row, k], inverse[pivot, k]
        inverse[row, k] /= entries[pivot]
    entries[pivot] = entries[row]
    for i in range(rows):
        if i != row and entries[i] != 0:
            for k in range(rows):
                # What cancels is made exactly zero, so that no later pivot lands on rounding.
                entry = inverse[i, k] - entries[i] * inverse[row, k]
                inverse[i, k] = entry if abs(entry) > 1e-12 * abs(inverse[i, k]) else 0.0
