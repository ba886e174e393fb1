"""Number the ways in which a product's open orders can be spread over the phases."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from substock.checks import Integers


class Pipelines(NamedTuple):
    """One row a pipeline, those with fewer orders first."""

    orders: Integers  # in all
    counts: Integers  # by phase
    added: Integers  # by phase: the row with one more order there; meaningless at the cap
    removed: Integers  # by phase: the row with one fewer; meaningless where there is none


@lru_cache(maxsize=32)
def pipelines(cap: int, phases: int) -> Pipelines:
    """All C(cap + phases, phases) pipelines of at most `cap` orders.

    With s_m orders in the first m phases, the row is Σ C(s_m + m - 1, m): the combinatorial
    number system, which saves searching for a neighbour.
    """
    sums = np.arange(cap + 1)[:, None]
    for _ in range(phases - 1):
        row, smaller = spread(sums[:, 0] + 1)
        sums = np.column_stack([smaller, sums[row]])
    # One more order among the first m phases raises the m-th term by C(s_m + m - 1, m - 1).
    steps = np.ones((phases, cap + 1), dtype=np.int64)
    for m in range(1, phases):
        steps[m] = steps[m - 1].cumsum()
    rows = np.arange(len(sums))[:, None]
    added = rows + steps[np.arange(phases), sums][:, ::-1].cumsum(axis=1)[:, ::-1]
    below = sums[:, -1] < cap
    removed = np.zeros_like(added)
    removed[added[below], np.arange(phases)] = rows[below]
    return Pipelines(sums[:, -1].copy(), np.diff(sums, prepend=0), added, removed)


def spread(lengths: Integers) -> tuple[Integers, Integers]:
    """Every pair (i, k) with 0 <= k < lengths[i], in order."""
    row = np.repeat(np.arange(lengths.size), lengths)
    return row, np.arange(row.size) - (lengths.cumsum() - lengths)[row]
