"""The states of an inventory system, and what a customer or a delivery does to them.

Let a product's deficit be its level less its net inventory. The ordering rule keeps
deficit // Q orders open, so the rules need only say what happens to net inventory; `_reorder`
then places or cancels whatever is implied. A state is the market's regime and, for each product,
its pipeline and deficit % Q.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from substock.checks import Floats, Integers
from substock.continuous.markov import Moves
from substock.continuous.pipeline import pipelines, spread
from substock.continuous.setting import Setting


class _Steps(NamedTuple):
    """Moves in the making; the last axis runs over them."""

    origin: Integers
    rate: Floats
    regime: Integers
    net: Integers  # by product
    pipeline: Integers  # by product

    def take(self, which: np.ndarray) -> "_Steps":
        return _Steps._make(part.take(which, axis=-1) for part in self)


def _joined(steps: list[_Steps]) -> _Steps:
    return _Steps(*(np.concatenate(parts, axis=-1) for parts in zip(*steps, strict=True)))


def count_states(setting: Setting, stock: Integers, caps: Integers) -> int:
    """How many states `Rules.states` would list, without listing them."""
    phases = [time._start.size for time in setting.phase_types]
    products = list(zip(caps[:-1].tolist(), phases, setting.batch.tolist(), strict=True))
    # With `cap` orders open, a product without backlog has only some of the remainders.
    last = np.where(setting.backlog & (setting.rate > 0), setting.batch, stock % setting.batch + 1)
    if caps[-1] >= caps[:-1].sum():
        return setting.arrivals._regimes * math.prod(
            q * math.comb(cap - 1 + k, k) + at_cap * math.comb(cap - 1 + k, k - 1)
            for (cap, k, q), at_cap in zip(products, last.tolist(), strict=True)
        )
    by_orders = np.array([setting.arrivals._regimes], dtype=object)
    for (cap, k, q), at_cap in zip(products, last.tolist(), strict=True):
        own = [
            math.comb(n + k - 1, k - 1) * (q if n < cap else at_cap)
            for n in range(min(cap, caps[-1]) + 1)
        ]
        by_orders = np.convolve(by_orders, np.array(own, dtype=object))[: caps[-1] + 1]
    return by_orders.sum()


class Rules:
    """The chain at given levels, with `caps` on the open orders of each product and of all.

    Its tallies are the rate of each substitution, and then for each product the rate of demand
    that finds nothing on arrival.
    """

    def __init__(self, setting: Setting, stock: Integers, caps: Integers) -> None:
        self.setting, self.stock, self.caps = setting, stock, caps
        self.tables = [
            pipelines(int(cap), time._start.size)
            for cap, time in zip(caps, setting.phase_types, strict=False)
        ]

    def states(self) -> Integers:
        """Coordinates x states, in lexicographic order."""
        setting = self.setting
        states = np.arange(setting.arrivals._regimes)[None]
        open_orders = np.zeros_like(states[0])
        for i, table in enumerate(self.tables):
            remainders = np.full(table.orders.size, setting.batch[i])
            if not (setting.backlog and setting.rate[i] > 0):
                remainders = remainders.clip(max=self.stock[i] + 1 - table.orders * remainders)
            own = np.array(spread(remainders))
            orders = table.orders[own[0]]
            row, column = spread(np.searchsorted(orders, self.caps[-1] - open_orders, "right"))
            states = np.vstack([states[:, row], own[:, column]])
            open_orders = open_orders[row] + orders[column]
        return states

    def open_orders(self, states: Integers) -> Integers:
        return np.array([t.orders[at] for t, at in zip(self.tables, states[1::2], strict=True)])

    def net_inventory(self, states: Integers) -> Integers:
        on_order = self.setting.batch[:, None] * self.open_orders(states)
        return self.stock[:, None] - states[2::2] - on_order

    def __call__(self, states: Integers) -> Moves:
        size, setting = states.shape[1], self.setting
        net = self.net_inventory(states)
        now = _Steps(np.arange(size), np.ones(size), states[0], net, states[1::2])
        tallies = np.zeros((len(setting.pairs) + self.stock.size, size))
        steps = _joined([*self._customers(now, tallies), *self._supply(now, tallies)])
        steps = self._reorder(steps)
        target = np.empty((len(states), steps.origin.size), dtype=np.int64)
        target[0], target[1::2] = steps.regime, steps.pipeline
        target[2::2] = (self.stock[:, None] - steps.net) % setting.batch[:, None]
        return Moves(steps.origin, target, steps.rate, tallies)

    def _customers(self, now: _Steps, tallies: Floats) -> Iterator[_Steps]:
        setting = self.setting
        for rate, names, before, after in setting.arrivals._events:
            step = now.take(np.flatnonzero(now.regime == before))
            step.rate[:], step.regime[:] = rate, after
            # Of units wanted together, all try their own stock before any tries a substitute.
            shortfalls = []
            for j in map(setting.names.index, names):
                shortfalls.append((j, step.net[j] <= 0))
                step.net[j] -= step.net[j] > 0
            for j, short in shortfalls:
                for pair, (i, wanted, _) in enumerate(setting.pairs):
                    if wanted == j:
                        gives = short & (step.net[i] > setting.reserve[i])
                        step.net[i] -= gives
                        short &= ~gives
                        tallies[pair, step.origin] += rate * gives
                tallies[len(setting.pairs) + j, step.origin] += rate * short
                if setting.backlog:
                    step.net[j] -= short
            yield step

    def _supply(self, now: _Steps, tallies: Floats) -> Iterator[_Steps]:
        for i, (table, time) in enumerate(zip(self.tables, self.setting.phase_types, strict=True)):
            counts = table.counts[now.pipeline[i]]
            for phase in range(time._start.size):
                leaving = now.take(np.flatnonzero(counts[:, phase]))
                leaving.rate[:] = counts[leaving.origin, phase]
                leaving.pipeline[i] = table.removed[leaving.pipeline[i], phase]
                for onward in np.flatnonzero(time._onward[phase]):
                    pipeline = leaving.pipeline.copy()
                    pipeline[i] = table.added[pipeline[i], onward]
                    rate = leaving.rate * time._onward[phase, onward]
                    yield leaving._replace(rate=rate, pipeline=pipeline)
                if time._delivery[phase]:
                    rate, net = leaving.rate * time._delivery[phase], leaving.net.copy()
                    yield self._deliver(leaving._replace(rate=rate, net=net), i, tallies)

    def _deliver(self, step: _Steps, i: int, tallies: Floats) -> _Steps:
        """A batch of product i fills its own backlog first, then the dearest of the others."""
        setting, net = self.setting, step.net
        net[i] += setting.batch[i]
        if not setting.delivery_below:
            return step
        spare = (net[i] - setting.reserve[i]).clip(0, setting.batch[i])
        served = [(j, pair) for pair, (given, j, _) in enumerate(setting.pairs) if given == i]
        for j, pair in sorted(served, key=lambda s: (-setting.money["shortage"][s[0]], s[0])):
            units = np.minimum(spare, -net[j]).clip(min=0) * (-net[j] < setting.delivery_below)
            net[i] -= units
            net[j] += units
            spare -= units
            tallies[pair, step.origin] += step.rate * units
        return step

    def _reorder(self, steps: _Steps) -> _Steps:
        """Place and cancel orders to match net inventory; drop the moves that pass a cap."""
        stock, batch = self.stock, self.setting.batch
        needed = (stock[:, None] - steps.net) // batch[:, None]
        inside = (needed <= self.caps[:-1, None]).all(axis=0) & (needed.sum(0) <= self.caps[-1])
        steps = steps.take(np.flatnonzero(inside))
        for i, (table, time) in enumerate(zip(self.tables, self.setting.phase_types, strict=True)):
            if time._start.size == 1:
                steps.pipeline[i] = (stock[i] - steps.net[i]) // batch[i]
                continue
            done: list[_Steps] = []
            while steps.origin.size or not done:
                orders = table.orders[steps.pipeline[i]]
                lacking = (stock[i] - steps.net[i]) // batch[i] - orders
                done.append(steps.take(np.flatnonzero(lacking == 0)))
                rest = np.flatnonzero(lacking)
                placing, at = lacking[rest, None] > 0, steps.pipeline[i, rest]
                # A new order starts in a random phase; a cancelled one is any of those open.
                by_count = table.counts[at] / orders[rest, None].clip(min=1)
                chances = np.where(placing, time._start, by_count)
                row, phase = np.nonzero(chances)
                steps = steps.take(rest[row])
                steps.rate[:] *= chances[row, phase]
                neighbours = np.where(placing, table.added[at], table.removed[at])
                steps.pipeline[i] = neighbours[row, phase]
            steps = _joined(done)
        return steps
