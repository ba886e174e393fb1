"""What the user is told of a history: what was read, and what they may not mean to count."""

import re
from collections.abc import Iterator
from math import lgamma

import numpy as np
import pandas as pd

from substock.dates import shown
from substock.names import heading, plain
from substock.tables.demand import History
from substock.tables.numbers import TRUTHS
from substock.wording import counted, quoted

STOCK = re.compile(
    "stock(?!_?(code|id|item|keep|n[or]))|on_?hand|inventory|availab|bestand|sold_?out|^oos$|shelf$"
).search
WEIGHTS = ("probability", "probabilities", "prob", "weight", "weights", "chance", "likelihood")

_NO_SALE = re.compile(r"cancel|\bvoid|_void|refund|return|reject|storn|ann?ul[ael]").search
_FEW_VALUES = 50  # in a column that gives a status
_BY_CHANCE = 0.02  # a launch is noted if zeros so placed are rarer than this


def remark(history: History) -> str:
    """Give each note once, however many groups drew it. Return the line on what was read."""
    sheet, timeline = history.sheet, history.timeline
    for notes in (_on_columns, _on_counts, _on_overlap, _on_launches):
        for note in notes(history):
            sheet.note(note)
    what = counted(len(history.slots), timeline.step or "period")
    if history.tally["repeats"]:
        rows = sum(len(group.demand) for group in history.groups.values())
        what = f"{counted(rows, 'period')} (a row each)"
    ends = timeline.index(np.array([min(history.slots), max(history.slots)]))
    first, last = ("row " * (ends.name == "row") + shown(end) for end in ends)
    if timeline.step and timeline.relabelled:
        last = str(ends[-1].to_period(timeline.frequency(timeline.step)).end_time.date())
    groups = f" for {counted(len(history.groups), 'group')}" * bool(history.options.by)
    files = f" of {len(sheet.files):,} files" * (len(sheet.files) > 1)
    return f"Read {what}{groups}, from {first} to {last}, in {sheet.account(files)}"


def _on_columns(history: History) -> Iterator[str]:
    """Unused columns, and those that mark cancelled lines, stock, or weights."""
    sheet, shape = history.sheet, history.lines.shape
    if sheet.headless:
        roles = zip(("date", "product", "quantity"), [*shape.keys[:2], *shape.values], strict=False)
        taken = ", ".join(f"the {role} from column {at + 1}" for role, at in roles)
        yield f"there is no header, so took {taken}"
    sheet.note_unused(", and summed lines by period" * (shape.product is not None))
    some = sheet.only(np.arange(sheet.rows.size) < 1000)
    for at in sheet.unused()[:100]:
        name, title = sheet.header[at], plain(heading(sheet.header[at]))
        few = len(some.column(at).values) < _FEW_VALUES
        values = list(sheet.column(at).values[:1000]) if few else []
        truths = {text: TRUTHS.get(text.lower(), {"0": 0, "1": 1}.get(text)) for text in values}
        marks = [text for text in values if _NO_SALE(plain(text)) and len(text) < 40]
        if title.removeprefix("is_") == "open":
            marks = [text for text in values if truths[text] == 0]
        elif _NO_SALE(title) or title.endswith("closed"):
            marks = [text for text in values if truths[text] == 1 or text.lower() == "x"] or marks
        if marks:
            cause = f"lines whose {name!r} is {quoted(marks, 3)} count as demand"
            yield f"{cause}; --where '{name}!={marks[0]}' leaves them out"
        elif STOCK(title):
            command = "" if history.ordering else "substock order with "
            cause = f"the column {name!r} looks like stock, and sales stop when it runs out"
            yield f"{cause}; {command}--available '{name}' allows for that"
        elif title in WEIGHTS and history.timeline.step is None:
            yield f"the rows count as equally likely; --weights '{name}' would weigh them"


def _on_counts(history: History) -> Iterator[str]:
    """What was met in making the tables."""
    tally, first, rows = history.tally, history.first, history.sheet.rows
    unit, groups = history.timeline.step or "period", pd.Index(list(history.lines.split.keys))
    if len(alike := groups[groups.str.casefold().duplicated(keep=False)]):
        yield f"the groups {quoted(alike)} differ only in case, and are kept apart"
    names = np.array([*history.catalogue.names, ""], object)
    sold = set(names[pd.unique(history.lines.product.ravel())])
    if unsold := [name for name in history.catalogue.priced if name not in sold]:
        yield f"there is no line for {quoted(unsold)}, whose demand is therefore zero"
    if tally["strays"]:
        yield f"left out {first['strays']} in groups that have no such product"
    if tally["gaps"]:
        yield f"left out {counted(tally['gaps'], 'period')} for an empty cell"
    if tally["returns"]:
        yield (
            f"returns exceed a product's sales in a period (row {rows[first['returns']]}; "
            f"{tally['returns']:,} in all); that demand counts as zero"
        )
    if tally["repeats"] and history.timeline.step:
        yield (
            f"row {rows[first['repeats']]} repeats a date, and each row counts as a period of its "
            f"own. --period {unit} sums them; for one plan a store, use --by"
        )
    if tally["idle"]:
        yield (
            f"left out {tally['idle']:,} of {tally['idle'] + tally['busy']:,} {unit}s, which have "
            "no line. If nothing sold then, use --idle-periods zero; if closed, --idle-periods skip"
        )


def _on_overlap(history: History) -> Iterator[str]:
    """Two files that both hold a period, or labels such as January that come round again."""
    sheet, lines, parts = history.sheet, history.lines, set(history.lines.shape.dates)
    cyclic = history.timeline.step is None and parts & {"month", "week"} and "year" not in parts
    if lines.shape.product is None or lines.shape.across or not (cyclic or len(sheet.files) > 1):
        return
    cells = pd.DataFrame({"when": lines.when[:, 0], "what": lines.product[:, 0]})
    by_cell = cells.assign(group=lines.split.codes, file=sheet.origins).groupby([*cells, "group"])
    for at in np.flatnonzero(by_cell["file"].transform("first") != sheet.origins)[:1]:
        cause = f"an earlier file has the period and product of {sheet.place(None, at)} too"
        yield f"{cause}. They are summed; for one plan a file, use --by file"
    again = (by_cell.cumcount() > 0) & (cells["when"].diff() < 0) & bool(cyclic)
    for at in np.flatnonzero(again)[:1]:
        cause = f"the periods start again in row {sheet.rows[at]}, and like labels are summed"
        yield f"{cause}. If those are of another year, add a column year"


def _on_launches(history: History) -> Iterator[str]:
    """The products whose first periods are all zero, too many for chance."""
    starts: dict[str, str] = {}
    for demand in (group.demand for group in history.groups.values()):
        sold = demand.to_numpy() > 0
        if demand.index.name == "row" or history.options.weights or not sold.size:
            continue
        periods, zeros, counts = len(sold), sold.argmax(axis=0), sold.sum(axis=0)
        tests = sold.shape[1] * len(history.groups)
        for at in np.flatnonzero(zeros > 2).tolist():
            # The chance that periods with a sale, placed at random, would all miss the first ones.
            rest, count = periods - zeros[at], counts[at]
            chance = lgamma(rest + 1) - lgamma(rest - count + 1)
            chance -= lgamma(periods + 1) - lgamma(periods - count + 1)
            if chance < np.log(_BY_CHANCE * min(1, 4 / tests)):
                starts.setdefault(demand.columns[at], shown(demand.index[zeros[at]]))
    for name, start in list(starts.items())[:1]:
        yield (
            f"{quoted(starts, 3)} sold nothing at first ({name!r} until {start}). "
            f"If it was not yet on offer, --since {start} leaves those zeros out"
        )
