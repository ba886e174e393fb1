"""One HTML page that needs nothing else: no script, no link, and pictures inside it."""

import base64
import io
import warnings
from collections.abc import Mapping
from html import escape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from substock.drawing import COLORS, STYLE
from substock.holdout import Backtest
from substock.ordering.plots import draw_gains, draw_projection
from substock.ordering.results import Order, Replay
from substock.plan import Plan
from substock.report.display import Shown, headlines, shown_tables
from substock.report.record import Record, Result

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Stock plan</title>
<style>
:root { color-scheme: light dark }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
p, li { margin: .4rem 0; overflow-wrap: anywhere }
div { overflow: auto }
@media screen { div { max-height: 36rem } th { position: sticky; top: 0; background: Canvas } }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #8884 }
.text { text-align: left }
td:not(:last-child) { white-space: nowrap }
figure { margin: 1.5rem 0 }
img { max-width: 100% }
figcaption, .legend { font-size: .875rem; opacity: .8 }
</style>
<h1>Stock plan</h1>"""
_MOST_BARS = 30  # more groups make a histogram
_STOCK = "The stock beside ordering each product alone, and how each demand is met."


def report(record: Record, results: Mapping[str, list[Result]], notes: list[str]) -> str:
    """The page. `results` are drawn, by group; without groups they are under ""."""
    tables = [_table(table) for table in shown_tables(record)]
    # A glyph that the font lacks shows as a box in a plot; the tables have the name.
    with (
        plt.rc_context(STYLE | {"text.parse_math": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        overview = [_figure(*drawn) for drawn in _overview(record)]
        figures = {
            name: "\n".join(_figure(*drawn) for each in group for drawn in _plots(each))
            for name, group in results.items()
        }
    parts = [_HEAD, *(f"<p>{escape(line)}</p>" for line in headlines(record))]
    if "groups" not in record:
        parts += [tables[0], *figures.values(), *tables[1:]]
    else:
        parts += [*overview, *tables]
        for name, drawn in figures.items():
            lines = (f"<p>{escape(line)}</p>" for line in headlines(record["groups"][name]))
            parts += [f"<h2>{escape(record['by'])} {escape(name)}</h2>", *lines, drawn]
        if 0 < len(figures) < len(record["groups"]):
            notes = [*notes, f"Only the first {len(figures)} groups are drawn."]
    if notes:
        parts += ["<h2>Notes</h2><ul>", *(f"<li>{escape(note)}</li>" for note in notes), "</ul>"]
    return "\n".join([*parts, "</html>\n"])


def _table(table: Shown) -> str:
    def row(cells: list[str], tag: str) -> str:
        starts = [f'<{tag} class="text">' if left else f"<{tag}>" for left in table.left]
        joined = "".join(f"{a}{escape(b)}</{tag}>" for a, b in zip(starts, cells, strict=True))
        return f"<tr>{joined}</tr>"

    rows = "\n".join([row(table.header, "th"), *(row(cells, "td") for cells in table.rows)])
    legend = f'<p class="legend">{escape(table.legend)}</p>'
    return f"<h2>{escape(table.title)}</h2>\n<div><table>\n{rows}\n</table></div>\n{legend}"


def _figure(figure: Figure, caption: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    image = f'<img src="{source}" alt="{caption}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _bins(values: ArrayLike) -> list[float]:
    """Edges that stay apart even if all the values are equal."""
    low, high = np.min(values), np.max(values)
    margin = 1e-6 * (1 + abs(high)) if high - low > 1e-6 * (1 + abs(high)) else 1 + abs(high) / 10
    return np.linspace(low - margin, high + margin, 32).tolist()


def _plots(result: Result) -> list[tuple[Figure, str]]:
    if isinstance(result, Replay):
        caption = "The replay: the forecast’s gain over each rule so far, and its calibration."
        return [(result.plot(), caption)]
    if isinstance(result, Order):
        fan = (result.plot(), "Recent sales, the periods that sold out, and the forecast’s range.")
        if isinstance(result.plan, Plan):
            return [fan, (result.plan.plot(), _STOCK)]
        return [fan, (draw_projection(result), "Stock ahead, until today’s order has arrived.")]
    plan = result.plan if isinstance(result, Backtest) else result
    figure, ax = plt.subplots(figsize=(7, 2.6))
    profits = plan.profits.to_numpy()
    ax.hist(profits, _bins(profits), weights=100 * plan._scenarios.weights, color=COLORS[5])
    ax.axvline(plan.expected_profit, color="black", linestyle="--")
    ax.set(xlabel="profit in one period (money)", ylabel="share of periods (%)")
    plots = [
        (plan.plot(), _STOCK),
        (figure, "How profit varies from period to period. The dashed line is its mean."),
    ]
    if isinstance(result, Backtest):
        figure, ax = plt.subplots(figsize=(7, 2.6))
        gains = result.later.profits.to_numpy() - result.alone.profits.to_numpy()
        ax.plot(np.cumsum([0, *gains]))
        ax.axhline(0, color=COLORS[-1], linewidth=0.8)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="held-out periods so far", ylabel="gain so far (money)")
        plots.append((figure, "The gain over ordering alone, on periods that the plan never saw."))
    return plots


def _overview(record: Record) -> list[tuple[Figure, str]]:
    """All groups in one picture, if they have something to compare."""
    parts = record.get("groups", {})
    if parts and (replay := record.get("replay")):
        figure, ax = plt.subplots(figsize=(7, 3.4))
        draw_gains(pd.DataFrame(replay["profits"], pd.to_datetime(replay["dates"])), figure, ax)
        return [(figure, "The forecast’s gain over each rule in the replay, all groups together.")]
    if not parts or any("date" in part for part in parts.values()):
        return []
    later = [part["holdout"]["gain"] for part in parts.values() if "holdout" in part]
    gains = [gain["mean"] for gain in later] or [part["gain"] for part in parts.values()]
    caption = "Each group’s gain over ordering each product alone"
    caption += ", on held-out periods" * bool(later)
    as_bars = len(parts) <= _MOST_BARS
    figure, ax = plt.subplots(figsize=(7, 1.2 + 0.25 * len(parts) if as_bars else 3))
    if as_bars:
        margins = [gain["high"] - gain["mean"] for gain in later] or None
        ax.barh(range(len(parts)), gains, xerr=margins, color=COLORS[5])
        ax.set_yticks(range(len(parts)), [name[:40] for name in parts])
        ax.invert_yaxis()
        caption += ", with 95% intervals" * bool(later)
    else:
        ax.hist(gains, _bins(gains), color=COLORS[5])
        ax.set_ylabel("groups")
    ax.axvline(0, color=COLORS[-1], linewidth=0.8)
    ax.set_xlabel("gain a period (money)")
    return [(figure, caption + ".")]
