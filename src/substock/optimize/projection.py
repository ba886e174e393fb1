"""The shortest vector that meets linear inequalities, or a proof that none does.

This is the dual active-set method of Goldfarb and Idnani (1983). The optimiser solves a long
series of such problems that differ by one inequality, so the factors are kept between calls;
SciPy's solvers start afresh each time.
"""

import numpy as np

from substock.compiled import compiled, inner, outer
from substock.model import Floats, Integers
from substock.recourse.kernel import VECTOR_SUMS

SOLVED, IMPOSSIBLE, STALLED = 0, 1, 2
# Three kinds of rounding: a violation beside the point's length, an entry too small to pivot on,
# and the part of a unit normal that lies outside the span of the active ones.
_FEASIBLE, _PIVOT, _INDEPENDENT = 1e-12, 1e-14, 1e-13
# A projection takes one or two steps a dimension. Far more means that rounding made it cycle.
_STEPS_A_DIMENSION = 20


@compiled(fastmath=VECTOR_SUMS)
def dot(left: Floats, right: Floats) -> float:
    """A call to BLAS costs more than this on short vectors, and its sum depends on threads."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@compiled(fastmath=VECTOR_SUMS)
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """`target += factor * source`, with no temporary array."""
    for i in range(source.size):
        target[i] += factor * source[i]


@outer
def project(
    normals: Floats,
    needs: Floats,
    active: Integers,
    count: int,
    basis: Floats,
    triangle: Floats,
    point: Floats,
    multipliers: Floats,
) -> tuple[int, int]:
    """Minimise |point| subject to `normals @ point >= needs`, for normals of length 1.

    The first `count` entries of `active` are the inequalities held as equations, and their
    normals are `triangle @ basis`: lower triangular times orthonormal. Returns a status and the
    new count. When the status is IMPOSSIBLE, `multipliers` combine the normals to zero and the
    needs to more than zero.
    """
    n = point.size
    dual, along, rest = np.empty(n + 1), np.empty(n + 1), np.empty(n)
    # The needs have changed since the last call: release inequalities that are gone, then those
    # whose multipliers have turned negative.
    for j in range(count - 1, -1, -1):
        if needs[active[j]] == -np.inf:
            count = _release(j, active, count, basis, triangle, dual)
    while True:
        for j in range(count):
            along[j] = (needs[active[j]] - dot(triangle[j, :j], along)) / triangle[j, j]
        _solve_transposed(triangle, along, count, dual)
        lowest = 0
        for j in range(count):
            if dual[j] < dual[lowest]:
                lowest = j
        if count == 0 or dual[lowest] >= 0:
            break
        count = _release(lowest, active, count, basis, triangle, dual)
    point[:] = 0.0
    for j in range(count):
        add_multiple(point, along[j], basis[j])

    multipliers[:] = 0.0
    shift, status = np.empty(n + 1), STALLED
    for _ in range(_STEPS_A_DIMENSION * (n + 5)):
        worst, violation = -1, _FEASIBLE * np.sqrt(dot(point, point))
        for j in range(count):
            multipliers[active[j]] = 1.0
        for k in range(needs.size):
            if multipliers[k] == 0 and needs[k] > -np.inf:
                shortfall = needs[k] - dot(normals[k], point)
                if shortfall > violation:
                    worst, violation = k, shortfall
        multipliers[:] = 0.0
        if worst < 0:
            status = SOLVED
            break
        multiplier = 0.0
        while True:
            # Split the new normal into its parts along the active ones and the rest; the second
            # round of Gram-Schmidt restores the orthogonality that the first loses.
            rest[:] = 0.0
            add_multiple(rest, 1.0, normals[worst])
            along[:] = 0.0
            for _round in range(2):
                for j in range(count):
                    part = dot(basis[j], rest)
                    along[j] += part
                    add_multiple(rest, -part, basis[j])
            _solve_transposed(triangle, along, count, shift)
            blocking, step = -1, np.inf
            for j in range(count):
                if shift[j] > _PIVOT and dual[j] / shift[j] < step:
                    blocking, step = j, dual[j] / shift[j]
            square = dot(rest, rest)
            independent = count < n and square > _INDEPENDENT**2
            if not independent and blocking < 0:
                multipliers[worst] = 1.0
                for j in range(count):
                    multipliers[active[j]] = max(-shift[j], 0.0)
                return IMPOSSIBLE, count
            if independent and violation / square <= step:
                blocking, step = -1, violation / square
            if independent:
                add_multiple(point, step, rest)
                violation -= step * square
            add_multiple(dual, -step, shift[:count])
            multiplier += step
            if blocking < 0:
                break
            count = _release(blocking, active, count, basis, triangle, dual)
        along[count] = np.sqrt(square)
        for i in range(n):
            basis[count, i] = rest[i] / along[count]
            triangle[count, i] = along[i]
        active[count], dual[count] = worst, multiplier
        count += 1
    for j in range(count):
        multipliers[active[j]] = max(dual[j], 0.0)
    return status, count


@inner
def _solve_transposed(triangle: Floats, right: Floats, count: int, solution: Floats) -> None:
    for j in range(count):
        solution[j] = right[j]
    for j in range(count - 1, -1, -1):
        solution[j] /= triangle[j, j]
        add_multiple(solution, -solution[j], triangle[j, :j])


@inner
def _release(
    position: int, active: Integers, count: int, basis: Floats, triangle: Floats, dual: Floats
) -> int:
    """Drop one active inequality, and restore the triangle by Givens rotations."""
    count -= 1
    cosine, sine = np.empty(count), np.empty(count)
    for j in range(position, count):
        active[j], dual[j] = active[j + 1], dual[j + 1]
        for i in range(j + 2):
            triangle[j, i] = triangle[j + 1, i]
        for i in range(position, j + 1):
            a, b = triangle[j, i], triangle[j, i + 1]
            if i == j:
                cosine[j], sine[j] = a / np.hypot(a, b), b / np.hypot(a, b)
            triangle[j, i] = cosine[i] * a + sine[i] * b
            triangle[j, i + 1] = cosine[i] * b - sine[i] * a
        for i in range(basis.shape[1]):
            a, b = basis[j, i], basis[j + 1, i]
            basis[j, i], basis[j + 1, i] = cosine[j] * a + sine[j] * b, cosine[j] * b - sine[j] * a
    return count
