"""Maximise a concave function with a proof: a level method after quasi-Newton ascent.

The next point is the nearest to the best one at which every cut reaches a target level above the
best value (Lemaréchal, Nemirovskii and Nesterov 1995). The search never calls the function: it
names a trial point and is told the result. So Python and compiled loops drive the same code.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from substock.compiled import compiled, inner, outer
from substock.model import Floats
from substock.optimize.ascent import bfgs_update, cholesky, newton_step
from substock.optimize.cuts import Cuts, add_cut, lowest_cut, new_cuts, project_on_level, set_box
from substock.optimize.projection import IMPOSSIBLE, SOLVED, add_multiple, dot
from substock.optimize.region import LIMIT_ROUNDING, ROUNDING, SMALL_PRODUCT, Region

Objective = Callable[[Floats], tuple[float, Floats]]

# The ascent ends after this many steps in a row that gain less than the tolerance.
_SETBACKS = 4
# With more products than this the level method's steps are dear, so the ascent goes further.
_MANY = 30
# The first step is this part of the guessed Newton step, since self-scaling can only lengthen it.
_FIRST_STEP = 0.5
# Self-scaling may grow the inverse Hessian by this much in a step, and by this much in all.
_SCALING, _ALL_SCALING = 10.0, 1e6
# A projection this many times as long as the Newton step means that the level is too high.
_LONG_STEP = 30.0
# Such a level is lowered by this factor. A long step that succeeds widens the limit by as much,
# and each later step narrows it again by the second factor.
_LOWER, _FORGET = 4.0, 1.2
# The part of the rise to the level that a step must gain to move the centre (a serious step), and
# to double the rise. The first rise is that first part of what one spread could gain.
_SERIOUS, _SUCCESSFUL = 0.1, 0.5

_ASCENDING, _PROVING, _ROUNDING_OFF = 0, 1, 2
_STATE = np.dtype(
    [(name, "i8") for name in ("phase", "steps_left", "setbacks", "calls_left")]
    + [(name, "f8") for name in ("tolerance", "own_scale", "rounding", "cutoff", "scaling_left")]
    + [(name, "f8") for name in ("best", "at_centre", "rise", "long_step")]
)


class Optimum(NamedTuple):
    """The best point found, its value, and the proven bound."""

    point: Floats
    value: float
    bound: float


class Search(NamedTuple):
    """The cuts of one objective, which serve any number of searches within its region."""

    state: np.ndarray  # one record
    cuts: Cuts
    trial: Floats
    best: Floats
    centre: Floats
    gradient: Floats  # at the centre, during the ascent
    tilt: Floats  # the search is on the objective plus `tilt @ y`
    spread: Floats


def maximize(
    objective: Objective,
    region: Region,
    tolerance: float,
    max_calls: int,
    rival: Floats | None = None,
) -> Optimum:
    """Stop when the bound is within `tolerance`, or after `max_calls` of the objective.

    The result is no worse than `rival`, if that is within the limits.
    """
    search = new_search(region, tolerance, max_calls, room_for(region.lower.size))
    top = run(search, objective, region.lower, region.upper, region.guess, search.tilt)
    if rival is not None and lowest_cut(search.cuts, rival) > top.value:
        value = objective(rival)[0] if region.meets_limits(rival) else -np.inf
        if value > top.value:
            return Optimum(rival, value, max(top.bound, value))
    return top


def room_for(dimensions: int) -> int:
    """The cuts to keep. A proof needs at most one more than the dimensions; the rest save calls."""
    return dimensions + min(dimensions, 200) + 200


def run(
    search: Search,
    objective: Objective,
    lower: Floats,
    upper: Floats,
    start: Floats,
    tilt: Floats,
    cutoff: float = -np.inf,
) -> Optimum:
    """Search a box. Values up to `cutoff` are of no interest to the caller."""
    begin(search, lower, upper, start, tilt, cutoff)
    value, gradient, trial = np.nan, search.gradient, search.trial
    while advance(search, value, gradient):
        value, gradient = objective(trial)
    best = search.state.item()[_BEST]
    return Optimum(search.best.copy(), best, max(search.cuts.state["bound"].item(), best))


_BEST = (_STATE.names or ()).index("best")


@outer
def new_search(region: Region, tolerance: float, max_calls: int, room: int) -> Search:
    """A search with `room` for cuts. The region's ceiling is the first."""
    curvature, floors = region.curvature, region.floors
    n, states = curvature.size, np.zeros(1, _STATE)
    state, cuts = states[0], new_cuts(region.rows, floors, room)
    state.tolerance, state.calls_left, state.scaling_left = tolerance, max_calls, _ALL_SCALING
    # BFGS needs a few steps a dimension, and must leave nearly all the calls for the proof.
    state.steps_left, state.own_scale = min(100 + 5 * n, max_calls // 20), np.inf
    # The ascent knows bounds, but no limits.
    state.phase, height = _PROVING if floors.size else _ASCENDING, 0.0
    for i in range(n):
        cuts.factor[i, i] = curvature[i] ** -0.5 if floors.size else _FIRST_STEP / curvature[i]
        state.own_scale = min(state.own_scale, n * region.at_stake[i] / SMALL_PRODUCT)
        state.rounding += ROUNDING * region.turnover[i]
        height += region.ceiling[i]
    add_cut(cuts, np.zeros(n), height, region.ceiling_slope)
    trial, best, centre, gradient = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    return Search(states, cuts, trial, best, centre, gradient, np.zeros(n), region.spread)


@inner
def _allowance(search: Search, value: float) -> float:
    """As `Region.allowance`."""
    state = search.state[0]
    return max(state.tolerance * min(abs(value), state.own_scale), state.rounding)


@outer
def begin(
    search: Search, lower: Floats, upper: Floats, start: Floats, tilt: Floats, cutoff: float
) -> None:
    """Start a search with the cuts so far."""
    state, change = search.state[0], np.empty(start.size)
    for i in range(start.size):
        change[i], search.tilt[i] = tilt[i] - search.tilt[i], tilt[i]
        search.trial[i] = search.best[i] = min(max(start[i], lower[i]), upper[i])
        search.centre[i] = start[i]
    set_box(search.cuts, lower, upper, change)
    state.best, state.at_centre, state.cutoff = -np.inf, -np.inf, cutoff
    state.rise, state.long_step = 0.0, _LONG_STEP
    state.phase = min(state.phase, _PROVING)


@outer
def advance(search: Search, value: float, gradient: Floats) -> bool:
    """Take the result at `search.trial`, or NaN at first. Returns whether there is a new trial."""
    if not np.isnan(value):
        _learn(search, value, gradient)
    phase = search.state[0].phase
    return phase == _ASCENDING or (phase == _PROVING and _next_level(search))


@inner
def _learn(search: Search, value: float, gradient: Floats) -> None:
    state, cuts, trial = search.state[0], search.cuts, search.trial
    value, gradient = value + dot(search.tilt, trial), gradient.copy()
    add_multiple(gradient, 1.0, search.tilt)
    add_cut(cuts, trial, value, gradient)
    state.calls_left -= 1
    first = state.best == -np.inf
    margin = state.rounding if state.phase == _ROUNDING_OFF else 0.0
    if value > state.best - margin and _meets_limits(search, trial):
        state.best = value
        _copy(trial, search.best)
    if state.phase == _ASCENDING:
        if _ascend(search, value, gradient):
            return
        # From here on, distance is measured by the curvature that the ascent learnt.
        cholesky(cuts.factor)
        state.phase = _PROVING
    elif state.best > -np.inf:
        gain = state.best - state.at_centre
        if gain > _SERIOUS * state.rise:
            state.at_centre = state.best
            _copy(search.best, search.centre)
        if first and state.cutoff == -np.inf:
            for i in range(trial.size):
                state.rise += _SERIOUS * search.spread[i] * abs(gradient[i])
        elif not first and gain > _SUCCESSFUL * state.rise:
            # The step gained what the cuts predicted: raise the level, and trust a longer step.
            state.rise *= 2
            state.long_step = max(state.long_step, _LOWER * cuts.state[0].multiplier)
        else:
            state.long_step = max(_LONG_STEP, state.long_step / _FORGET)


@inner
def _ascend(search: Search, value: float, gradient: Floats) -> bool:
    """One step of projected BFGS. Returns whether the ascent goes on.

    There is no line search: a step that overshoots still teaches the curvature, and the next
    starts again from the same point.
    """
    state, inverse, centre = search.state[0], search.cuts.factor, search.centre
    enough = _allowance(search, state.best) * min(1.0, _MANY / centre.size)
    if state.at_centre > -np.inf:
        # A step that lost was too long already.
        most = min(state.scaling_left, _SCALING) if value > state.at_centre else 1.0
        state.scaling_left /= bfgs_update(
            inverse, centre, search.trial, search.gradient, gradient, most
        )
        state.setbacks = state.setbacks + 1 if value - state.at_centre <= enough else 0
    if value > state.at_centre:
        state.at_centre = value
        _copy(search.trial, centre)
        _copy(gradient, search.gradient)
    state.steps_left -= 1
    predicted = newton_step(inverse, centre, search.gradient, search.cuts.heights, search.trial)
    # Should the ascent end here, the first level lies halfway to what it still hoped to gain.
    state.rise = predicted / 2
    return predicted > enough and state.setbacks < _SETBACKS and state.steps_left >= 0


@compiled(inline="always")
def _next_level(search: Search) -> bool:
    """Lower the level until its projection is a modest step, or the bound is near enough."""
    state, table = search.state[0], search.cuts.state[0]
    best, enough = state.best, 0.0
    if best > -np.inf:
        enough = _allowance(search, best)
        if state.cutoff > -np.inf:
            # A box that is clearly worth splitting needs no exact answer.
            enough = max(enough, (best - state.cutoff) / 2)
    while True:
        if best > -np.inf:
            # Just under `enough`, so that an empty level set ends the search.
            state.rise = max(min(state.rise, (table.bound - best) / 2), 0.95 * enough)
        level = max(best + state.rise, state.cutoff)
        status = project_on_level(search.cuts, search.centre, level, search.trial)
        if table.bound <= max(best + enough, state.cutoff):
            return state.cutoff == -np.inf and best > -np.inf and _round_off(search)
        if state.calls_left <= (0 if best > -np.inf else -_SETBACKS):
            return False
        if state.rise <= enough or (status == SOLVED and table.multiplier <= state.long_step):
            return status != IMPOSSIBLE  # an empty set without a proof is rounding's doing
        state.rise /= _LOWER


@inner
def _round_off(search: Search) -> bool:
    """With whole-number demand the top is often at whole numbers, and the search ends beside it."""
    state, heights, n = search.state[0], search.cuts.heights, search.best.size
    state.phase, moved = _ROUNDING_OFF, False
    for i in range(n):
        search.trial[i] = min(max(np.rint(search.best[i]), -heights[i]), heights[n + i])
        moved |= search.trial[i] != search.best[i]
    return moved and lowest_cut(search.cuts, search.trial) >= state.best - state.rounding


@inner
def _meets_limits(search: Search, point: Floats) -> bool:
    """As `Region.meets_limits`."""
    slopes, heights = search.cuts.slopes, search.cuts.heights
    for row in range(2 * point.size, search.cuts.state[0].first_cut):
        size = abs(heights[row])
        for i in range(point.size):
            size += abs(slopes[row, i]) * (point[i] + search.spread[i])
        if dot(slopes[row], point) + heights[row] < -LIMIT_ROUNDING * size:
            return False
    return True


@inner
def _copy(source: Floats, target: Floats) -> None:
    """Numba takes seconds to compile `target[:] = source`, for the sake of its error message."""
    for i in range(source.size):
        target[i] = source[i]
