"""From transition rules to a steady state. Nothing here knows about inventory."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from substock.checks import Floats, Integers
from substock.errors import InputError

# The rules see this many states at a time, which bounds the memory that their moves take.
_BLOCK = 10_000
# The flow that may be out of balance: as a part of all flow, and as a part of the slowest rate.
# The second matters where a rare move is all that joins two groups of states.
_OF_FLOW, _OF_SLOWEST = 1e-12, 1e-6


class Moves(NamedTuple):
    """What can happen in a block of states."""

    origin: Integers  # by move: position in the block
    target: Integers  # coordinates x moves; each must be one of the states
    rate: Floats  # by move
    tallies: Floats  # figures x states: whatever is to be averaged


class Chain(NamedTuple):
    """A solved chain, less the states that it never reaches or leaves for good."""

    states: Integers  # coordinates x states
    generator: sparse.csr_array
    probabilities: Floats
    averages: Floats  # of the tallies
    residual: float  # flow out of balance, as a part of all flow


def steady_state(states: Integers, rules: Callable[[Integers], Moves]) -> Chain:
    """Solve the chain that starts in the first of `states`, which are in lexicographic order."""
    rates, tallies = _assemble(states, rules)
    kept = _recurrent(rates)
    if kept.size < rates.shape[0]:
        rates, states, tallies = rates[kept][:, kept], states[:, kept], tallies[:, kept]
    generator = sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))
    probabilities, residual = _balance(rates, generator)
    return Chain(states, generator, probabilities, tallies @ probabilities, residual)


def _assemble(
    states: Integers, rules: Callable[[Integers], Moves]
) -> tuple[sparse.csr_array, Floats]:
    size, shape = states.shape[1], (states.max(axis=1) + 1).tolist()
    if math.prod(shape) >= 2**63:
        raise InputError(f"the chain's {size:,} states have too many coordinates to be numbered")
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    keys = strides @ states
    blocks, tallies = [], []
    for first in range(0, size, _BLOCK):
        block = states[:, first : first + _BLOCK]
        moves = rules(block)
        wanted = strides @ moves.target
        column = np.searchsorted(keys, wanted).clip(max=size - 1)
        assert (keys[column] == wanted).all(), "a move leads outside the states"
        real = (column != moves.origin + first) & (moves.rate > 0)
        entries = moves.rate[real], (moves.origin[real], column[real])
        blocks.append(sparse.csr_array(entries, shape=(block.shape[1], size)))
        tallies.append(moves.tallies)
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks), np.hstack(tallies)


def _recurrent(rates: sparse.csr_array) -> Integers:
    """The one closed group of states in which the chain ends up."""
    groups, group = csgraph.connected_components(rates, connection="strong")
    if groups == 1:
        return np.arange(group.size)
    origin, target = (group[end] for end in rates.nonzero())
    reached = group[csgraph.breadth_first_order(rates, 0, return_predecessors=False)]
    closed = np.setdiff1d(reached, origin[origin != target])
    if closed.size > 1:
        raise InputError("there is no single steady state: chance decides where the system sticks")
    return np.flatnonzero(group == closed[0])


def _balance(rates: sparse.csr_array, generator: sparse.csr_array) -> tuple[Floats, float]:
    """Solve pG = 0, and accept only an answer whose flows are seen to balance."""
    if rates.shape[0] == 1:
        return np.ones(1), 0.0
    outflow, slowest = -generator.diagonal(), rates.data.min()
    # In terms of the flow x = p·outflow through each state, the equations are Ax = 0 with a
    # unit diagonal, whatever the unit of time.
    equations = sparse.csc_array(-generator.T)
    equations.data /= np.repeat(outflow, np.diff(equations.indptr))
    residual = np.inf
    for flow in (_by_factoring if _factors_well(rates) else _by_iterating)(equations):
        flow = flow.clip(min=0)
        probabilities = flow / outflow / (flow / outflow).sum()
        imbalance = np.abs(probabilities @ generator).sum()
        residual = float(imbalance / (probabilities @ outflow))
        if residual <= _OF_FLOW and imbalance <= _OF_SLOWEST * slowest:
            return probabilities, residual
    raise ArithmeticError(
        f"the steady state of {outflow.size:,} states did not converge (residual {residual:.1e}); "
        f"its rates run from {slowest:.1e} to {outflow.max():.1e}"
    )


def _factors_well(matrix: sparse.sparray) -> bool:
    """Whether each part of the graph is about as thin as a plane, so that LU stays sparse.

    The states at one distance from a corner cut a part in two, and elimination turns such a cut
    into a dense block. In a plane the widest has about √n states; in a cube, n^(2/3).
    """
    if matrix.shape[0] <= 400:
        return True
    graph = abs(matrix)
    _, part = csgraph.connected_components(graph, directed=False)
    _, corners, sizes = np.unique(part, return_index=True, return_counts=True)
    distance = csgraph.dijkstra(graph, False, corners, unweighted=True, min_only=True)
    cuts, widths = np.unique(distance.astype(int) * sizes.size + part, return_counts=True)
    return bool((widths**2 <= 3 * sizes[cuts % sizes.size] + 400).all())


def _quick_moves(equations: sparse.csc_array) -> sparse.csc_array | None:
    """The equations less their rare moves, if what is left can be factored."""
    for rare in (1e-4, 1e-3, 3e-3, 1e-2, 2e-2):
        quick = equations.copy()
        quick.data[np.abs(quick.data) < rare] = 0
        quick.eliminate_zeros()
        if quick.nnz < equations.nnz and _factors_well(quick):
            quick.setdiag(1 + 1e-9)
            return quick
    return None


def _factor(matrix: sparse.sparray, ordering: str) -> linalg.SuperLU:
    # Every matrix here has a dominant diagonal, so pivoting would only add fill.
    options = {"SymmetricMode": True}
    return linalg.splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, options=options)


def _by_factoring(equations: sparse.csc_array) -> Iterator[Floats]:
    """Inverse iteration. Fixing one probability instead fails if that state is very rare."""
    shifted = equations.copy()
    shifted.setdiag(1 + 1e-13)
    factors = _factor(shifted, "MMD_AT_PLUS_A")
    flow = factors.solve(np.ones(equations.shape[0]))
    for _ in range(20):
        flow = factors.solve(flow / flow.sum())
        yield flow


def _by_iterating(equations: sparse.csc_array) -> Iterator[Floats]:
    """Krylov steps on the remaining error, preconditioned by symmetric Gauss-Seidel."""
    size = equations.shape[0]
    lower = _factor(sparse.tril(equations), "NATURAL")
    upper = _factor(sparse.triu(equations), "NATURAL")
    exact_part = None

    def sweep(error: Floats) -> Floats:
        step = upper.solve(lower.solve(error))
        return step if exact_part is None else step + exact_part.solve(error - equations @ step)

    flow = np.full(size, 1 / size)
    for _ in range(5):
        flow = flow - sweep(equations @ flow)
    flow /= flow.sum()
    # Adding the condition that the flows sum to 1 makes the singular equations regular.
    spread = flow.copy()
    regular = linalg.LinearOperator(
        equations.shape, lambda x: equations @ x + spread * x.sum(), dtype=float
    )
    sweeps = linalg.LinearOperator(equations.shape, sweep, dtype=float)
    # BiCGSTAB is quicker but may break down; GCROT cannot make the residual grow.
    attempts = [(linalg.bicgstab, 100), *[(linalg.bicgstab, 300)] * 2, *[(linalg.gcrotmk, 10)] * 10]
    for attempt, (method, steps) in enumerate(attempts):
        error = spread - regular @ flow
        scale = np.abs(error).sum() or 1.0
        # Sweeps crawl where some moves are far quicker than others; solve those exactly.
        if attempt == 1 and scale > 1e-9 and (quick := _quick_moves(equations)) is not None:
            exact_part = _factor(quick, "MMD_AT_PLUS_A")
        goal = np.clip(0.03 * _OF_FLOW / scale, 1e-13, 1e-2)
        with np.errstate(all="ignore"):
            step, _ = method(regular, error / scale, rtol=goal, maxiter=steps, M=sweeps)
            if np.abs(error - scale * (regular @ step)).sum() < scale:
                flow = flow + scale * step
        yield flow
