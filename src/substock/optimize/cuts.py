"""A table of cuts: planes that lie above a concave function, with the bound that they prove.

Projecting a point on the set where every cut reaches a level either gives the next point to try,
or shows that the set is empty. In both cases its multipliers mix the cuts into one plane, whose
highest point is an upper bound. That holds for any multipliers, so the bound does not rest on the
accuracy of the projection.
"""

from typing import NamedTuple

import numpy as np

from substock.compiled import inner, outer
from substock.model import Floats, Integers
from substock.optimize.projection import add_multiple, dot, project

_COUNTERS = ("first_cut", "count", "active", "calls", "newest", "soft_upper")
_STATE = np.dtype([*((name, "i8") for name in _COUNTERS), ("bound", "f8"), ("multiplier", "f8")])
# The rounding of one sum of products, and of a mixed slope that should have cancelled to zero.
_ROUNDING, _CANCELLED = 1e-15, 1e-12


class Cuts(NamedTuple):
    """Every row reads `slopes @ y + heights >= 0` for a bound or a limit, and `>= level` for a cut.

    The lower bounds come first, then the upper bounds, the limits and the cuts.
    """

    state: np.ndarray  # one record: the counters, the least bound, and the last total multiplier
    slopes: Floats
    heights: Floats
    last_used: Floats  # when the table is full, a new cut replaces the one unused for longest
    made_at: Integers  # the count of cuts made before this one
    # The mix that proves the bound: each row's weight, and its `made_at` at the time.
    weights: Floats
    weighted: Integers
    # Distance is measured in the coordinates u of y = factor @ u; a normal is a slope in them.
    factor: Floats
    normals: Floats
    lengths: Floats
    # What the projection keeps between calls.
    active: Integers
    basis: Floats
    triangle: Floats


@outer
def new_cuts(rows: Floats, floors: Floats, room: int) -> Cuts:
    """A table with the limits `rows @ y >= floors` and `room` for cuts, and no metric yet."""
    n = rows.shape[1]
    first_cut = 2 * n + floors.size
    size = first_cut + room
    state, slopes, heights = np.zeros(1, _STATE), np.zeros((size, n)), np.zeros(size)
    state[0].first_cut, state[0].count, state[0].bound = first_cut, first_cut, np.inf
    for i in range(n):
        slopes[i, i], slopes[n + i, i] = 1.0, -1.0
    for k in range(floors.size):
        add_multiple(slopes[2 * n + k], 1.0, rows[k])
        heights[2 * n + k] = -floors[k]
    usage = np.zeros(size), np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.int64)
    metric = np.zeros((n, n)), np.zeros((size, n)), np.zeros(size)
    projection = np.zeros(n + 1, np.int64), np.zeros((n, n)), np.zeros((n, n))
    return Cuts(state, slopes, heights, *usage, *metric, *projection)


@outer
def add_cut(cuts: Cuts, point: Floats, value: float, gradient: Floats) -> None:
    """Store the plane through `value` at `point`. Its normal is worked out when it is needed."""
    state, row = cuts.state[0], cuts.state[0].count
    if row < cuts.heights.size:
        state.count += 1
    else:
        row = state.first_cut
        for other in range(state.first_cut, state.count):
            row = other if cuts.last_used[other] < cuts.last_used[row] else row
    for i in range(point.size):
        cuts.slopes[row, i] = gradient[i]
    cuts.heights[row], cuts.lengths[row] = value - dot(gradient, point), 0.0
    cuts.made_at[row], cuts.last_used[row], state.newest = state.calls, state.calls + 1, row
    state.calls += 1


@outer
def set_box(cuts: Cuts, lower: Floats, upper: Floats, change: Floats) -> None:
    """Begin a new bound, within a new box, on the function plus `change @ y`."""
    n, state = lower.size, cuts.state[0]
    state.bound = np.inf
    for i in range(n):
        cuts.heights[i], cuts.heights[n + i] = -lower[i], upper[i]
    if dot(change, change) > 0:
        state.active = 0
        for row in range(state.first_cut, state.count):
            add_multiple(cuts.slopes[row], 1.0, change)
            cuts.lengths[row] = 0.0


@outer
def lowest_cut(cuts: Cuts, point: Floats) -> float:
    """The function is no higher than this at the point."""
    lowest = np.inf
    for row in range(cuts.state[0].first_cut, cuts.state[0].count):
        lowest = min(lowest, dot(cuts.slopes[row], point) + cuts.heights[row])
    return lowest


@outer
def project_on_level(cuts: Cuts, centre: Floats, level: float, trial: Floats) -> int:
    """Put the nearest point at which all cuts reach `level` in `trial`, and lower the bound.

    Returns the projection's status.
    """
    n, state = centre.size, cuts.state[0]
    slopes, heights, normals, lengths = cuts.slopes, cuts.heights, cuts.normals, cuts.lengths
    needs, multipliers, step = np.empty(state.count), np.empty(state.count), np.empty(n)
    for row in range(state.count):
        if lengths[row] == 0:
            normals[row] = 0.0
            for i in range(n):
                if slopes[row, i] != 0:
                    add_multiple(normals[row], slopes[row, i], cuts.factor[i, : i + 1])
            lengths[row] = max(np.sqrt(dot(normals[row], normals[row])), 1e-100)
            for i in range(n):
                normals[row, i] /= lengths[row]
        rise = slopes[row, row % n] * centre[row % n] if row < 2 * n else dot(slopes[row], centre)
        floor = level if row >= state.first_cut else 0.0
        needs[row] = (floor - heights[row] - rise) / lengths[row]
    kept = (cuts.active, state.active, cuts.basis, cuts.triangle)
    status, state.active = project(normals, needs, *kept, step, multipliers)
    for i in range(n):
        moved = centre[i] + dot(cuts.factor[i, : i + 1], step)
        trial[i] = min(max(moved, -heights[i]), heights[n + i])
    for row in cuts.active[: state.active]:
        cuts.last_used[row] = state.calls + 1.5  # newer than the next cut, which must spare it
        if row < 2 * n:
            trial[row % n] = abs(heights[row])
    for row in range(state.count):
        multipliers[row] /= lengths[row]
    bound, state.multiplier = _bound(
        multipliers, slopes, heights, state.first_cut, state.soft_upper
    )
    if bound < state.bound:
        state.bound = bound
        for row in range(2 * n, state.count if state.multiplier > 0 else 0):
            cuts.weights[row] = multipliers[row] / state.multiplier
            cuts.weighted[row] = cuts.made_at[row]
    return status


@inner
def _bound(
    multipliers: Floats, slopes: Floats, heights: Floats, first_cut: int, soft_upper: int
) -> tuple[float, float]:
    """The highest point, within the bounds, of the mixed plane; and the cuts' total multiplier."""
    n = slopes.shape[1]
    slope, slope_size, height, height_size, total = np.zeros(n), np.zeros(n), 0.0, 0.0, 0.0
    noise = 0.0
    for row in range(2 * n, multipliers.size):
        if multipliers[row] > 0:
            height += multipliers[row] * heights[row]
            height_size += multipliers[row] * abs(heights[row])
            total += multipliers[row] if row >= first_cut else 0.0
            for i in range(n):
                slope[i] += multipliers[row] * slopes[row, i]
                slope_size[i] += multipliers[row] * abs(slopes[row, i])
                noise += _CANCELLED * multipliers[row] * abs(slopes[row, i])
    for i in range(n):
        # Where no upper bound is known, or `soft_upper` says that it only stands in for infinity,
        # a slope that is zero but for rounding counts as zero.
        zero = noise if heights[n + i] == np.inf else soft_upper * _CANCELLED * slope_size[i]
        rises = slope[i] > zero
        corner = heights[n + i] if rises else -heights[i]
        height += slope[i] * corner
        height_size += slope_size[i] * corner
    height += _ROUNDING * height_size
    if total == 0:
        # Without a cut the mix can only prove that no point meets the limits.
        return (-np.inf if height < -_CANCELLED * height_size else np.inf), total
    return height / total, total
