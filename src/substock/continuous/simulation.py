"""A discrete-event simulation. It shares no logic with the chains, so that it can check them.

It reads the problem's own tables, gives every order a delivery time, and counts the money as it
changes hands. Nothing is truncated.
"""

import heapq
import itertools
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from substock.checks import Floats, Integers
from substock.continuous.phase_type import PhaseType
from substock.continuous.setting import Setting
from substock.errors import InputError
from substock.estimate import Estimate

_BATCHES = 30
_DRAWS = 4096


@dataclass(slots=True, eq=False)
class _Shelf:
    cost: float
    price: float
    holding: float
    shortage: float
    level: int
    batch: int
    order_cost: float
    reserve: int
    lead_times: Iterator[float]
    on_hand: int
    waiting: int = 0
    orders: list[int] = field(default_factory=list)
    helpers: list[tuple["_Shelf", float]] = field(default_factory=list)
    helped: list[tuple["_Shelf", float]] = field(default_factory=list)
    # Totals of the current stretch of time.
    held: float = 0.0
    waited: float = 0.0
    asked: int = 0
    missed: int = 0
    substituted: int = 0


def simulate(
    setting: Setting, stock: Integers, customers: int, rng: np.random.Generator
) -> list[Estimate | list[Estimate]]:
    """Profit, and by product: stock on hand, backorders, fill rate and the part substituted."""
    length = customers / _BATCHES / sum(setting.arrivals.rate.values())
    shop = _Shop(setting, stock, rng)
    if length < 10 * shop.memory:
        needed = int(np.ceil(customers * 10 * shop.memory / length)) + 1
        raise InputError(f"customers: this system needs at least {needed:,} for honest intervals")
    shop.run(length)  # forget the full shelves of the start
    profits, totals = zip(*(shop.run(length) for _ in range(_BATCHES)), strict=True)
    held, waited, asked, missed, substituted = np.transpose(totals, (2, 1, 0))
    usual = asked.mean(axis=1, keepdims=True).clip(min=1e-300)

    def of_demand(units: Floats) -> Floats:
        # A ratio of totals, linearised: the mean of each stretch's own ratio would be biased.
        ratio = units.mean(axis=1, keepdims=True) / usual
        return ratio + (units - ratio * asked) / usual

    series = held / length, waited / length, 1 - of_demand(missed), of_demand(substituted)
    return [Estimate.of(profits), *([Estimate.of(row) for row in rows] for rows in series)]


def _stream(draw: Callable[[int], np.ndarray]) -> Iterator[float]:
    while True:
        yield from draw(_DRAWS).tolist()


def _lead_times(time: PhaseType | float, rng: np.random.Generator) -> Iterator[float]:
    if not isinstance(time, PhaseType):
        return itertools.repeat(time)
    ways_out = np.column_stack([time._onward, time._delivery]).cumsum(axis=1)

    def draw(size: int) -> Floats:
        total, active = np.zeros(size), np.arange(size)
        phase = rng.choice(len(ways_out), size, p=time._start)
        while active.size:
            pace = ways_out[phase, -1]
            total[active] += rng.exponential(1 / pace)
            phase = (ways_out[phase] <= rng.uniform(0, pace)[:, None]).sum(axis=1)
            active, phase = active[phase < len(ways_out)], phase[phase < len(ways_out)]
        return total

    return _stream(draw)


class _Shop:
    def __init__(self, setting: Setting, stock: Integers, rng: np.random.Generator) -> None:
        self.backlog, self.target = setting.backlog, setting.delivery_below
        self.uniform, self.exponential = _stream(rng.random), _stream(rng.standard_exponential)
        products = setting.problem.products.fillna(0.0).set_index("product")
        money = {name: products[name].tolist() for name in ("cost", "price", "holding", "shortage")}
        named = {
            name: _Shelf(
                **{name: column[i] for name, column in money.items()},
                level=int(stock[i]),
                batch=int(setting.batch[i]),
                order_cost=float(setting.order_cost[i]),
                reserve=int(setting.reserve[i]),
                lead_times=_lead_times(setting.lead_time[i], rng),
                on_hand=int(stock[i]),
            )
            for i, name in enumerate(products.index)
        }
        self.shelves = list(named.values())
        for wanted, given, fee in setting.problem.substitutions.to_numpy():
            named[wanted].helpers.append((named[given], fee))
            named[given].helped.append((named[wanted], fee))
        for shelf in self.shelves:
            shelf.helpers.sort(key=lambda way: (way[0].cost + way[1], -self.shelves.index(way[0])))
            shelf.helped.sort(key=lambda way: (-way[0].shortage, self.shelves.index(way[0])))
        # By regime: the running sum of its events' rates, and what each wants and leads to.
        self.market: list[tuple[list[float], list]] = []
        for regime in range(setting.arrivals._regimes):
            events = [event for event in setting.arrivals._events if event.before == regime]
            outcomes = [([named[name] for name in e.wants], e.after) for e in events]
            self.market.append((list(itertools.accumulate(e.rate for e in events)), outcomes))
        self.regime, self.now, self.cash = 0, 0.0, 0.0
        self.next_customer = next(self.exponential) / self.market[0][0][-1]
        self.due: list[tuple[float, int, _Shelf]] = []
        self.order_numbers = itertools.count()
        # Roughly how long the system remembers: a lead time in progress, a regime, an order cycle.
        fading = np.sort(-np.linalg.eigvals(setting.arrivals._generator).real)[1:]
        rates = [setting.arrivals.rate.get(name) or np.inf for name in named]
        times = setting.lead_time
        waits = [t.mean * (1 + t.cv**2) / 2 if isinstance(t, PhaseType) else t for t in times]
        self.memory = max(*waits, *(1 / fading), *((setting.batch - 1) / rates))

    def run(self, length: float) -> tuple[float, list[list[float]]]:
        """Go on for a stretch of time; return its rate of profit and each shelf's totals."""
        end, due, shelves = self.now + length, self.due, self.shelves
        while self.now < end:
            then = min(self.next_customer, due[0][0] if due else end, end)
            elapsed, self.now = then - self.now, then
            for shelf in shelves:
                shelf.held += shelf.on_hand * elapsed
                shelf.waited += shelf.waiting * elapsed
            if then == self.next_customer:
                rates, outcomes = self.market[self.regime]
                wants, self.regime = outcomes[bisect(rates, next(self.uniform) * rates[-1])]
                self.next_customer += next(self.exponential) / self.market[self.regime][0][-1]
                self.sell(wants)
            elif due and then == due[0][0]:
                _, number, shelf = heapq.heappop(due)
                if number in shelf.orders:
                    shelf.orders.remove(number)
                    self.receive(shelf)
        profit, self.cash, totals = self.cash, 0.0, []
        for shelf in shelves:
            profit -= shelf.holding * shelf.held
            profit -= shelf.shortage * (shelf.waited if self.backlog else shelf.missed)
            totals.append([shelf.held, shelf.waited, shelf.asked, shelf.missed, shelf.substituted])
            shelf.held = shelf.waited = shelf.asked = shelf.missed = shelf.substituted = 0
        return profit / length, totals

    def sell(self, wants: list[_Shelf]) -> None:
        unserved = []
        for shelf in wants:
            shelf.asked += 1
            if shelf.on_hand:
                self.hand_over(shelf, shelf, 0.0)
            else:
                unserved.append(shelf)
        for shelf in unserved:
            for helper, fee in shelf.helpers:
                if helper.on_hand > helper.reserve:
                    self.hand_over(helper, shelf, fee)
                    break
            else:
                shelf.missed += 1
                if self.backlog:
                    shelf.waiting += 1
                    self.review(shelf)

    def receive(self, shelf: _Shelf) -> None:
        fresh = shelf.batch
        shelf.on_hand += fresh
        while shelf.waiting and shelf.on_hand:
            shelf.waiting -= 1
            self.hand_over(shelf, shelf, 0.0)
        for other, fee in shelf.helped:
            while fresh and shelf.on_hand > shelf.reserve and 0 < other.waiting < self.target:
                fresh -= 1
                other.waiting -= 1
                self.hand_over(shelf, other, fee)
                self.review(other)

    def hand_over(self, given: _Shelf, wanted: _Shelf, fee: float) -> None:
        given.on_hand -= 1
        wanted.substituted += given is not wanted
        # Paying for a unit as it leaves, not as it comes, has the same mean and less noise.
        self.cash += wanted.price - fee - given.cost - given.order_cost / given.batch
        self.review(given)

    def review(self, shelf: _Shelf) -> None:
        position = shelf.on_hand - shelf.waiting + shelf.batch * len(shelf.orders)
        if position <= shelf.level - shelf.batch:
            shelf.orders.append(next(self.order_numbers))
            heapq.heappush(self.due, (self.now + next(shelf.lead_times), shelf.orders[-1], shelf))
        elif position > shelf.level:
            shelf.orders.pop(int(next(self.uniform) * len(shelf.orders)))
