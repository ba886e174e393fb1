"""What every recourse kernel offers, and how kernels use the cores."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, wraps
from itertools import pairwise
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numba
import numpy as np

from substock.compiled import compiled, inner
from substock.model import Floats, Model, Scenarios, aligned

# Scenarios are summed block by block and the blocks in order, so that the number of threads
# cannot change a result.
BLOCK = 512
# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
VECTOR_SUMS = {"reassoc", "contract", "nsz"}
# The least work that repays handing it to another thread.
_THREAD_NANOSECONDS = 2e5
_MAGNITUDE = 2**63 - 1  # a float's bits without its sign, which -0.0 has

scratch = inner(aligned)

T = TypeVar("T")
Report = tuple[Floats, Floats, Floats]


class Kernel(ABC):
    """Mean profit as a function of stock, for one problem on one set of scenarios."""

    name: ClassVar[str]

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        self.model, self.scenarios = model, scenarios
        self.demand, self.weights = scenarios.demand, scenarios.weights
        self.blocks = -(-self.weights.size // BLOCK)
        self.moments = moments(self.demand, self.weights)
        self.mean_demand = self.moments[0]
        self._sums = np.zeros((self.blocks, model.cost.size + 1))
        self._idle_slope = model.net_salvage - model.cost
        self._idle_at_zero = float(model.idle_profit(np.zeros(model.cost.size), self.mean_demand))

    @staticmethod
    @abstractmethod
    def fits(model: Model) -> bool:
        """Whether this kernel is exact for the problem."""

    @abstractmethod
    def margin(self, stock: Floats) -> tuple[float, Floats]:
        """The mean margin that the activities earn, and its (super)gradient in a new array."""

    @abstractmethod
    def allocate(self, stock: Floats) -> Report:
        """The activities' mean levels; by scenario, the margin and each class's units served."""

    def __call__(self, stock: Floats) -> tuple[float, Floats]:
        """Mean profit and its (super)gradient."""
        margin, gradient = self.margin(stock)
        return margin + self._idle_at_zero + _add_plane(gradient, self._idle_slope, stock), gradient

    def _sum_blocks(
        self, loop: Callable[..., None], nanoseconds: float, stock: Floats, *arguments: Any
    ) -> tuple[float, Floats]:
        """Run a loop that leaves a row of sums a block, by product and then one more; add up."""
        arguments = stock, self.demand, self.weights, *arguments, self._sums
        run_blocks(loop, self.blocks, nanoseconds, *arguments)
        return _add_rows(self._sums, total := np.zeros(stock.size)), total


# On short vectors, NumPy would take as long over these two as a kernel takes over its scenarios.
@compiled()
def _add_rows(sums: Floats, total: Floats) -> float:
    """Add each row but its last entry to `total`, and return the sum of those last entries."""
    last = 0.0
    for row in sums:
        last += row[-1]
        for i in range(total.size):
            total[i] += row[i]
    return last


@compiled()
def _add_plane(gradient: Floats, slope: Floats, stock: Floats) -> float:
    """Add a plane's slope to the gradient, and return the plane's height at the stock."""
    height = 0.0
    for i in range(stock.size):
        gradient[i] += slope[i]
        height += slope[i] * stock[i]
    return height


@compiled(fastmath=VECTOR_SUMS)
def moments(demand: Floats, weights: Floats) -> Floats:
    """Mean, standard deviation and maximum of each class."""
    result = np.empty((3, len(demand)))
    for j in range(len(demand)):
        mean, variance = 0.0, 0.0
        for s in range(weights.size):
            mean += weights[s] * demand[j, s]
        for s in range(weights.size):
            variance += weights[s] * (demand[j, s] - mean) ** 2
        result[0, j], result[1, j], result[2, j] = mean, np.sqrt(variance), extremes(demand[j])[1]
    return result


@inner
def extremes(amounts: Floats) -> tuple[float, float]:
    """The least and the most. Amounts sort as their bits do, and integer loops vectorise."""
    bits, lowest, highest = amounts.view(np.int64), _MAGNITUDE, 0
    for s in range(bits.size):
        lowest, highest = min(lowest, bits[s] & _MAGNITUDE), max(highest, bits[s])
    return np.int64(lowest).view(np.float64), np.int64(highest).view(np.float64)


def run_blocks(loop: Callable[..., None], blocks: int, nanoseconds: float, *arguments: Any) -> None:
    """Call a `nogil` loop as `loop(first, last, *arguments)`, on threads if the work repays them.

    Numba's own `parallel=True` compiles far longer, and aborts in a forked process.
    """
    if nanoseconds < 2 * _THREAD_NANOSECONDS:
        return loop(0, blocks, *arguments)
    threads = min(numba.config.NUMBA_NUM_THREADS, blocks, int(nanoseconds / _THREAD_NANOSECONDS))
    edges = [blocks * part // threads for part in range(threads + 1)]
    others = []
    for first, last in pairwise(edges[1:]):
        try:
            others.append(_pool(os.getpid()).submit(loop, first, last, *arguments))
        except RuntimeError:  # once the main thread has ended, Python's pools take no more work
            loop(first, last, *arguments)
    loop(0, edges[1], *arguments)
    for other in others:
        other.result()
    return None


def once_a_problem(build: Callable[[Model], T]) -> Callable[[Model], T]:
    """Remember what `build` derives from a problem for as long as the problem lives."""
    built: WeakKeyDictionary[Model, T] = WeakKeyDictionary()

    @wraps(build)
    def remembered(model: Model) -> T:
        if model not in built:
            built[model] = build(model)
        return built[model]

    return remembered


@cache
def _pool(process: int) -> Any:
    """One pool a process: a forked child does not inherit its parent's threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "substock")
