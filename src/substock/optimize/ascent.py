"""The steps of a quasi-Newton ascent within bounds. It nears the top quickly, but proves nothing.

SciPy's L-BFGS-B spends longer between two calls than a kernel spends in one, and does not hand
back the curvature that it learnt, which the proof then reuses.
"""

import numpy as np

from substock.compiled import inner
from substock.model import Floats
from substock.optimize.projection import add_multiple, dot

# A coordinate is held if this part of its own Newton step already reaches a bound.
_NEAR_BOUND = 0.1
# A step along which the slope fell by less than this part shows no curvature.
_STRAIGHT = 1e-3
# After such a step, the next may be this many times as long.
_GROWTH = 4.0


@inner
def newton_step(
    inverse: Floats, point: Floats, gradient: Floats, heights: Floats, trial: Floats
) -> float:
    """A projected Newton step (Bertsekas 1982) into `trial`; returns the gain that it predicts.

    `heights` starts with minus the lower bounds, and then the upper ones.
    """
    n = point.size
    free, held, predicted = np.empty(n), np.empty(n, np.bool_), 0.0
    for i in range(n):
        trial[i] = point[i] + _NEAR_BOUND * inverse[i, i] * gradient[i]
        held[i] = trial[i] <= -heights[i] or trial[i] >= heights[n + i]
        free[i] = 0.0 if held[i] else gradient[i]
    for i in range(n):
        target = trial[i] if held[i] else point[i] + dot(inverse[i], free)
        trial[i] = min(max(target, -heights[i]), heights[n + i])
        predicted += ((trial[i] if held[i] else target) - point[i]) * gradient[i] / 2
    return predicted


@inner
def bfgs_update(
    inverse: Floats, point: Floats, trial: Floats, gradient: Floats, new: Floats, most: float
) -> float:
    """Update minus the inverse Hessian on the coordinates that moved, after scaling it up.

    The first guess has far too much curvature where products stand in for each other cheaply.
    Self-scaling (Oren and Luenberger 1974), by at most `most`, saves a third of the calls there.
    Returns the scale.
    """
    n = point.size
    step, change, image = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        step[i] = trial[i] - point[i]
        change[i] = gradient[i] - new[i] if step[i] != 0 else 0.0
    for i in range(n):
        image[i] = dot(inverse[i], change)
    curvature, expected = dot(step, change), dot(change, image)
    straight = curvature <= _STRAIGHT * abs(dot(step, gradient)) or expected <= 0
    scale = min(_GROWTH if straight else max(curvature / expected, 1.0) ** 2, most)
    for i in range(n):
        image[i] *= scale
        for j in range(n):
            inverse[i, j] *= scale
    if not straight:
        weight = (1 + scale * expected / curvature) / curvature
        for i in range(n):
            add_multiple(inverse[i], weight * step[i] - image[i] / curvature, step)
            add_multiple(inverse[i], -step[i] / curvature, image)
    return scale


@inner
def cholesky(matrix: Floats) -> None:
    """Overwrite the lower triangle with a Cholesky factor, which is kept well clear of singular.

    Any metric gives a valid proof, so a pivot that rounding has spoilt is simply raised.
    """
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i, :j], matrix[j])) / matrix[j, j]
        least = 1e-6 * abs(matrix[i, i])
        matrix[i, i] = np.sqrt(max(matrix[i, i] - dot(matrix[i, :i], matrix[i]), 0.0) + least)
