"""Integrals of two demands over the regions that a stock (y1, y2) cuts the plane into.

Three lines do the cutting: the vertical d1 = y1, the horizontal d2 = y2, and the diagonal
d1 + d2 = y1 + y2 to the left of the vertical. Slopes of profit need the chances of the regions,
curvature needs the density on the lines, and profit itself needs three means.
"""

from collections.abc import Callable
from copy import copy
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from substock import checks
from substock.checks import Floats
from substock.errors import InputError


class Chances(NamedTuple):
    F1: float  # D1 <= y1
    F2: float  # D2 <= y2
    F: float  # both
    G: float  # D1 <= y1 and D1 + D2 <= y1 + y2


class Lines(NamedTuple):
    """The density, integrated along each line."""

    vertical: float
    vertical_below: float  # the part with d2 <= y2
    horizontal: float
    horizontal_right: float  # the part with d1 > y1
    diagonal: float
    diagonal_spare: float  # weighted by y1 - d1


class Movable:
    """Two demands that can be shifted and stretched: D becomes offset + stretch · D."""

    mean: Floats
    std: Floats
    _top: Floats  # the highest demands
    _offset, _stretch = np.zeros(2), np.ones(2)

    def _moved(self, shift: Floats, stretch: Floats) -> Self:
        """Demand stretched about its mean, then shifted."""
        moved = copy(self)
        moved._offset, moved._stretch = self.mean * (1 - stretch) + shift, stretch
        moved.mean, moved.std = self.mean + shift, self.std * stretch
        return moved

    def _unmoved(self, product: int, demand: ArrayLike) -> Floats:
        return (demand - self._offset[product]) / self._stretch[product]


class Density(Movable):
    """Any joint density of two demands, integrated by Gauss-Legendre rules.

    The rules break at the edges of the regions, and are refined until the density integrates to
    1 within 1e-7 and two rules agree on every region within 1e-6. A density that jumps inside its
    box may never get there, and is then refused.

    Args:
        pdf: The density f(d1, d2), for arrays of demands.
        box: `[(low1, high1), (low2, high2)]`, which must hold all but 1e-7 of the probability.

    >>> Density(lambda d1, d2: d1 + d2, [(0, 1), (0, 1)]).mean.round(4)
    array([0.5833, 0.5833])
    """

    def __init__(self, pdf: Callable[[Floats, Floats], ArrayLike], box: ArrayLike) -> None:
        if not callable(pdf):
            raise InputError("demand: a Density needs a function f(d1, d2)")
        box = checks.array(box, "demand: the box, which may end far out in a tail,")
        self._pdf, self._given_box, self._order = pdf, box, 24
        if box.shape != (2, 2) or not ((box[:, 0] >= 0) & (box[:, 0] < box[:, 1])).all():
            raise InputError("demand: the box needs two pairs (low, high) with 0 <= low < high")
        (y1, y2), self._top = box.mean(axis=1), box[:, 1]
        self._chances(y1, y2)
        *demand, weight = self._nodes(y1, y2, self._order)
        self.mean = np.array(demand) @ weight
        self.std = np.sqrt((np.array(demand) - self.mean[:, None]) ** 2 @ weight)

    @property
    def _box(self) -> Floats:
        return self._offset[:, None] + self._stretch[:, None] * self._given_box

    def _at(self, d1: ArrayLike, d2: ArrayLike) -> Floats:
        d1, d2 = np.broadcast_arrays(self._unmoved(0, d1), self._unmoved(1, d2))
        (low1, high1), (low2, high2) = self._given_box
        inside = (low1 < d1) & (d1 < high1) & (low2 < d2) & (d2 < high2)
        values = np.zeros(d1.shape)
        if inside.any():
            values[inside] = self._pdf(d1[inside], d2[inside])
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("demand: the density is negative or not finite inside its box")
        return values / self._stretch.prod()

    def _across(self, y1: float, y2: float, order: int) -> tuple[Floats, Floats]:
        """A rule in d1 that breaks at the vertical, and where the diagonal leaves the box."""
        exits = np.minimum(y1 + y2 - self._box[1], y1)
        return rule(np.unique(np.clip([*self._box[0], y1, *exits], *self._box[0])), order)

    def _nodes(self, y1: float, y2: float, order: int) -> tuple[Floats, Floats, Floats]:
        """Demands d1 and d2, and their probabilities."""
        low, high = self._box[1]
        d1, across = self._across(y1, y2, order)
        cuts = np.broadcast_arrays(low, y2, y2 + np.maximum(y1 - d1, 0), high)
        d2, up = rule(np.stack(cuts, axis=-1).clip(low, high), order)
        used = up > 0
        d1, d2 = np.broadcast_to(d1[:, None], used.shape)[used], d2[used]
        return d1, d2, (across[:, None] * up)[used] * self._at(d1, d2)

    def _region_sums(self, y1: float, y2: float, order: int) -> Floats:
        """The whole probability, then F1, F2, F and G."""
        d1, d2, weight = self._nodes(y1, y2, order)
        first, second, total = d1 <= y1, d2 <= y2, d1 + d2 <= y1 + y2
        regions = first, second, first & second, first & total
        return np.array([weight.sum(), *(weight[region].sum() for region in regions)])

    def _chances(self, y1: float, y2: float) -> Chances:
        """F1, F2, F and G. This also refines the rule, for the other integrals to use."""
        while True:
            fine = self._region_sums(y1, y2, self._order)
            rough = self._region_sums(y1, y2, 2 * self._order // 3)
            if abs(fine[0] - 1) <= 1e-7 and abs(fine - rough).max() <= 1e-6:
                return Chances(*fine[1:])
            if self._order > 300:
                raise InputError(
                    f"demand: the density integrates to {fine[0]:.8g} on its box, or does not "
                    "settle; if it jumps inside the box, sample it and use substock.solve"
                )
            self._order = 3 * self._order // 2

    def _lines(self, y1: float, y2: float) -> Lines:
        """The density along the edges of the regions."""
        low, high = self._box[1]
        d1, across = self._across(y1, y2, self._order)
        d2, up = rule(np.clip([low, y2, high], low, high), self._order)
        vertical, horizontal = up * self._at(y1, d2), across * self._at(d1, y2)
        diagonal = across * self._at(d1, y1 + y2 - d1) * (d1 < y1)
        below, right = vertical[d2 <= y2], horizontal[d1 > y1]
        parts = vertical, below, horizontal, right, diagonal, diagonal * (y1 - d1)
        return Lines(*(part.sum() for part in parts))

    def _sales(self, y1: float, y2: float) -> tuple[float, float, float]:
        """Mean own sales of each product, and mean units substituted."""
        d1, d2, weight = self._nodes(y1, y2, self._order)
        own1, own2 = np.minimum(d1, y1), np.minimum(d2, y2)
        given = np.minimum(y1 - own1, d2 - own2)
        return float(weight @ own1), float(weight @ own2), float(weight @ given)


@cache
def _unit_rule(order: int) -> tuple[Floats, Floats]:
    """On [0, 1], with nodes drawn towards the ends, where a density like √d is not smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (1 + np.sin(np.pi * nodes / 2)) / 2, weights * np.pi / 4 * np.cos(np.pi * nodes / 2)


def rule(cuts: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights for the pieces between the cuts on the last axis."""
    nodes, weights = _unit_rule(order)
    width, shape = np.diff(cuts)[..., None], (*cuts.shape[:-1], -1)
    return (cuts[..., :-1, None] + width * nodes).reshape(shape), (width * weights).reshape(shape)
