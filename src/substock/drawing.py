"""Pictures of a problem and of a plan."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from substock import checks

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#555555")

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "figure.facecolor": "white",
    "figure.figsize": (7.0, 3.6),
    "font.size": 10.5,
    "image.cmap": "cividis",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.8,
}
# A product called "$5 to $10" is a name, not a formula.
LITERAL_NAMES: dict[Any, Any] = STYLE | {"text.parse_math": False}


def draw_problem(
    stocked: list[str], wanted: list[str], arrows: list[tuple[str, str, int]], ax: Axes | None
) -> Axes:
    """Stock above, demand below, and an arrow for each way to serve.

    An arrow is the product given, the one wanted, and 0 for own stock, 1 for a substitution or 2
    for a recipe.
    """
    top, bottom = (
        {name: (at + 0.5) / len(names) for at, name in enumerate(names)}
        for names in (stocked, wanted)
    )
    with plt.rc_context(LITERAL_NAMES):
        if ax is None:
            _, ax = plt.subplots(figsize=(max(5.0, 0.9 * max(len(top), len(bottom))), 2.4))
        checks.instance(ax, "ax", Axes)
        for product, served, kind in arrows:
            if product not in top:
                continue
            arrow = {
                "arrowstyle": "-|>",
                "color": COLORS[kind],
                "linestyle": "--" if kind == 1 else "-",
                "shrinkA": 0,
            }
            ax.annotate("", (bottom[served], 0.1), (top[product], 0.9), arrowprops=arrow)
        nodes = [(x, 1, name, "square") for name, x in top.items()]
        nodes += [(x, 0, name, "round") for name, x in bottom.items()]
        for x, y, name, shape in nodes:
            box = {"boxstyle": shape, "facecolor": "white", "edgecolor": COLORS[-1]}
            ax.text(x, y, name, ha="center", va="center", bbox=box, fontsize="small")
        ax.set(xlim=(0, 1), ylim=(-0.2, 1.2), xticks=[])
        ax.set_yticks([0, 1], ["demand", "stock"])
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
    return ax


def draw_plan(stock: pd.Series, alone: pd.Series, outcomes: pd.DataFrame, most: int = 30) -> Figure:
    """Stock beside ordering alone, and how demand is met, for the `most` largest products."""
    shown = stock.index.isin((stock + outcomes.sum(axis=1)).nlargest(most).index)
    outcomes = outcomes[shown]
    rows = np.arange(len(outcomes))
    with plt.rc_context(LITERAL_NAMES):
        figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(7, 1.9 + 0.3 * rows.size))
        left.barh(rows - 0.2, stock[shown], 0.4, label="this plan", color=COLORS[-1])
        left.barh(rows + 0.2, alone[shown], 0.4, label="ordered alone", color=COLORS[5])
        left.set_yticks(rows, outcomes.index)
        left.invert_yaxis()
        left.set_xlabel("stock (units)")
        start = np.zeros(rows.size)
        for color, outcome in zip((COLORS[0], COLORS[3], COLORS[1]), outcomes, strict=True):
            right.barh(rows, outcomes[outcome], 0.8, left=start, color=color, label=outcome)
            start += outcomes[outcome].to_numpy()
        right.set_xlabel("mean demand (units)")
        for ax in (left, right):
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1))
        if not shown.all():
            figure.suptitle(f"The {most} largest of {shown.size} products")
    return figure
