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

from substock.compiled import compiled
from substock.model import Floats, Model, Scenarios

# Scenarios are summed block by block and the blocks in order, so that the number of threads
# cannot change a result.
BLOCK = 512
# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
VECTOR_SUMS = {"reassoc", "contract", "nsz"}
# The least work that repays handing it to another thread.
_THREAD_NANOSECONDS = 2e5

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
        """The mean margin that the activities earn, and its (super)gradient in stock."""

    @abstractmethod
    def allocate(self, stock: Floats) -> Report:
        """The activities' mean levels; by scenario, the margin and each class's units served."""

    def __call__(self, stock: Floats) -> tuple[float, Floats]:
        """Mean profit and its (super)gradient."""
        margin, gradient = self.margin(stock)
        idle = self._idle_at_zero + self._idle_slope.dot(stock)
        return float(margin + idle), gradient + self._idle_slope

    def _sum_blocks(
        self, loop: Callable[..., None], nanoseconds: float, stock: Floats, *arguments: Any
    ) -> tuple[float, Floats]:
        """Run a loop that leaves a row of sums a block, by product and then one more; add up."""
        demand = (self.demand, self.weights)
        run_blocks(loop, self.blocks, nanoseconds, stock, *demand, *arguments, self._sums)
        total = np.add.reduce(self._sums)
        return total[-1], total[:-1]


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
        # Floats that are not negative sort as their bits do, and an integer maximum vectorises.
        bits, highest = demand[j].view(np.int64), 0
        for s in range(weights.size):
            highest = max(highest, bits[s])
        peak = np.int64(highest).view(np.float64)
        result[0, j], result[1, j], result[2, j] = mean, np.sqrt(variance), peak
    return result


def run_blocks(loop: Callable[..., None], blocks: int, nanoseconds: float, *arguments: Any) -> None:
    """Call a `nogil` loop as `loop(first, last, *arguments)`, on threads if the work repays them.

    Numba's own `parallel=True` compiles far longer, and aborts in a forked process.
    """
    if blocks == 1:
        return loop(0, 1, *arguments)
    threads = min(numba.config.NUMBA_NUM_THREADS, blocks, int(nanoseconds / _THREAD_NANOSECONDS))
    if threads < 2:
        return loop(0, blocks, *arguments)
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
