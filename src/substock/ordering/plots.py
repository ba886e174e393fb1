"""Pictures of an order and of a replay."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from substock.drawing import COLORS, LITERAL_NAMES
from substock.errors import InputError

if TYPE_CHECKING:
    from substock.ordering.results import Order, Replay

_MOST_PRODUCTS = 8
_RECENT_PERIODS = 56


def _date_axis(ax: Any) -> None:
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))


@contextmanager
def _panels(order: "Order", units: str) -> Iterator[tuple[Figure, dict[str, Any]]]:
    """A panel by date for each of the best sellers, under one legend."""
    means = order.forecast["mean"]
    names = means.index[means.index.isin(means.nlargest(_MOST_PRODUCTS).index)]
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    with plt.rc_context(LITERAL_NAMES):
        figure = plt.figure(figsize=(7, 1.0 + 1.6 * rows))
        panels = {name: figure.add_subplot(rows, columns, at + 1) for at, name in enumerate(names)}
        yield figure, panels
        entries: dict[str, Any] = {}
        for name, ax in panels.items():
            ax.set_title(name[:40], loc="left")
            ax.set_ylim(bottom=min(ax.dataLim.ymin, 0))
            ax.tick_params(labelsize="small")
            entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
        figure.legend(handles=entries.values(), loc="outside upper center", ncols=len(entries))
        some = f", the {len(names)} best sellers of {len(means):,}" * (len(names) < len(means))
        figure.supylabel(units + some, fontsize="medium")


def draw_forecast(order: "Order") -> Figure:
    """Recent sales with their sold-out periods, and the forecast's fan."""
    forecaster = order._refit()
    sales, sold_out = forecaster.history.sales.tail(_RECENT_PERIODS), forecaster.history.sold_out
    try:
        outlook = forecaster.at(order.date, max(len(sales) // 5, 2))
    except InputError:  # the features reach no further than the order needs
        outlook = forecaster.at(order.date, len(order._dates))
    across: Any = outlook.dates
    if len(across) == 1:  # a bar, wide enough to be seen
        across = across.append(across + (order.date - sales.index[0]) / 20)
    with _panels(order, "units a period") as (figure, panels):
        for name, ax in panels.items():
            ax.plot(sales[name], color=COLORS[-1], linewidth=1, label="sales")
            if len(cut := sales[name][sold_out[name]]):
                ax.plot(cut, "^", color=COLORS[1], ms=4, label="sold out")
            paths = outlook.paths[:, :, sales.columns.get_loc(name)]
            for tail, alpha, label in ((0.1, 0.25, "forecast, 80%"), (0.25, 0.5, "50%")):
                low, high = np.quantile(paths, [tail, 1 - tail], axis=0)
                ax.fill_between(across, low, high, color=COLORS[0], alpha=alpha, lw=0, label=label)
            ax.plot(across, np.resize(paths.mean(axis=0), len(across)), color=COLORS[0], lw=1)
            _date_axis(ax)
            if len(order._dates) == 1:
                ax.plot(order.date, order.stock[name], "D", color=COLORS[3], ms=5, label="stock")
    return figure


def draw_projection(order: "Order") -> Figure:
    """Stock at the end of each coming period, with what arrives."""
    with _panels(order, "units") as (figure, panels):
        for name, ax in panels.items():
            ahead = order.projection.loc[name]
            at, every = np.arange(len(ahead)), 1 + len(ahead) // 6
            ax.bar(at, ahead["arrivals"], 0.4, color=COLORS[3], label="arrivals")
            ax.vlines(at, ahead["low"], ahead["high"], COLORS[0], label="80% range")
            ax.plot(at, ahead["mean"], "o-", color=COLORS[0], ms=4, label="closing stock")
            ax.set_xticks(at[::every], ahead.index[::every].strftime("%d %b"))
            ax.set_xlim(-0.6, len(ahead) - 0.4)
    return figure


def draw_gains(profits: pd.DataFrame, figure: Figure, ax: Any) -> None:
    """The first rule's gain over each of the others, as it adds up."""
    for rule, dashes in zip(profits.columns[1:], ["-", "--", "-.", ":"], strict=False):
        ax.plot((profits.iloc[:, 0] - profits[rule]).cumsum(), dashes, label=f"over {rule}")
    ax.axhline(0, color=COLORS[-1], linewidth=0.8)
    ax.set_ylabel("gain so far (money)")
    _date_axis(ax)
    figure.legend(loc="outside upper center", ncols=2)


def draw_replay(replay: "Replay") -> Figure:
    """The gain over each rival, and the forecast's calibration."""
    shares = replay.calibration
    with plt.rc_context(LITERAL_NAMES):
        figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.4), width_ratios=[2, 1])
        draw_gains(replay.profits, figure, left)
        right.plot([0, 1], [0, 1], color=COLORS[-1], linewidth=0.8)
        right.vlines(shares.index, shares["low"], shares["high"], COLORS[0])
        right.plot(shares["observed"], "o", color=COLORS[0], ms=4)
        right.set(xlabel="quantile of the forecast", ylabel="demand fell below it")
        for axis in (right.xaxis, right.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    return figure
