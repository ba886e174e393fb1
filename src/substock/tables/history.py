"""Read past demand, in any layout, as one row a period."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product as combinations
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import Floats, instance
from substock.errors import InputError
from substock.files import File
from substock.problem import Problem
from substock.tables.catalogue import Catalogue
from substock.tables.hints import hint_at_columns, launches
from substock.tables.layout import Layout, find_shape
from substock.tables.lines import Lines, read_lines, tabulate
from substock.tables.names import heading, listed
from substock.tables.numbers import NO_VALUE, read_numbers, refuse_cells, strict_numbers
from substock.tables.periods import Timeline
from substock.tables.select import Key
from substock.tables.sheet import Sheet
from substock.wording import counted


@dataclass
class Part:
    """One group's history. If there is a `fault`, the demand is NaN there, or is missing."""

    key: Key
    problem: Problem | None
    demand: pd.DataFrame
    weights: pd.Series | None = None
    fault: str | None = None


def read_demand(
    file: File,
    problem: Problem,
    *,
    by: str | Sequence[str] | None = None,
    date: str | Sequence[str] | None = None,
    product: str | Sequence[str] | None = None,
    quantity: str | None = None,
    empty: str | None = None,
    skip_unknown: bool = False,
    date_order: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    period: str | None = None,
    since: Any = None,
    until: Any = None,
    where: str | Sequence[str] | None = None,
    idle_periods: str | None = None,
    count_lines: bool = False,
    weights: str | None = None,
) -> pd.DataFrame:
    """Read past demand: one column a product, one row a period, earliest first.

    The file has a column a product, a line a sale, or a column a period. Lines are summed by day,
    and a product with no line on a trading day had no demand. `attrs["read"]` says what was read.

    Args:
        file: CSV, a workbook or Parquet; or a folder, pattern or archive of them. What is
            skipped or assumed is a warning.
        problem: Gives the products.
        by: Columns, or `"weekday"` or `"month"`, that become the first levels of the index, for
            `solve_groups`. A bad cell is then a warning and NaN, so that only its group fails.
        date, product, quantity: The names of these columns, where they are not found. The first
            two may be several columns, such as `["year", "month"]`.
        empty: An empty cell is an error, or `"zero"`, or with `"skip"` removes its period.
        skip_unknown: Leave out the lines of products that are not in the problem, or of none.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates that do not show it.
        encoding, decimal: As in `read_problem`.
        period: Sum by `"day"`, `"week"` or `"month"`, without a first or last one that the file
            covers only in part.
        since, until: The first and the last date to read.
        where: Conditions that a line must meet, such as `"status!=Cancelled"`.
        idle_periods: A period without any line is `"zero"`, or is left out: `"skip"`.
        count_lines: Each line is one unit sold.
        weights: A column of weights for the periods. It becomes the last column of the result,
            so that `demand.pop(weights)` gives the weights for `solve`.

    >>> import substock
    >>> hotel = substock.write_example("hotel", "hotel")
    >>> problem = substock.read_problem(hotel / "products.csv")
    >>> substock.read_demand(hotel / "nights.csv", problem).loc["2016-08-01"].tolist()
    [3.0, 7.0, 8.0, 7.0, 31.0, 49.0, 74.0]
    >>> substock.read_demand(hotel / "nights.csv", problem, period="month").attrs["read"]
    'Read 13 months, from 2016-08-01 to 2017-08-31, in 396 lines; none left out.'
    """
    options = {name: value for name, value in locals().items() if name not in ("file", "problem")}
    layout, catalogue = Layout(**options), Catalogue.of(instance(problem, "problem", Problem))
    history = History(layout.open_history(file, catalogue.names), catalogue, layout)
    for fault in filter(None, (part.fault for part in history.parts.values())):
        warnings.warn(fault, stacklevel=2)
    table = history.table()
    table.attrs["read"] = history.summary()
    return table


class History:
    """A file of demand as `parts`: one for each group, or without --by one named "".

    With `ordering`, periods in the calendar are labelled by their first day, and periods after
    the last quantity are no demand: they are there for their features.
    """

    def __init__(
        self, sheet: Sheet, catalogue: Catalogue, layout: Layout, ordering: bool = False
    ) -> None:
        self.sheet, self.catalogue, self.layout = sheet, catalogue, layout
        shape = find_shape(sheet, layout, catalogue.names, catalogue.priced)
        self.lines = lines = read_lines(sheet, shape, layout, catalogue.names)
        self.numbers, self._blank = self._quantities(lines, ordering)
        self._weights = self._read_weights(lines)
        chosen = lines.chosen.copy()
        if ordering and not self._blank.all():
            chosen[np.broadcast_to(lines.when, self._blank.shape)[~self._blank].max() + 1 :] = False
        self.timeline = Timeline(lines.periods, chosen, layout, ordering, sheet.note)
        self._summed = shape.product is not None or bool(layout.period)
        self._seen: list[np.ndarray] = []
        self._events: dict[str, list[Any]] = {}
        self.parts = {
            ", ".join(part.key[name] for name in layout.by): part
            for name, key in lines.split.keys.items()
            for part in self._group(key, lines.split.parts[name])
        }
        if not self.parts:
            raise InputError(f"{sheet.source.name}: every period has an empty cell")
        if not layout.by and self.parts[""].fault:
            raise InputError(self.parts[""].fault)
        self.usable = {name: part for name, part in self.parts.items() if not part.fault}
        self._remark(ordering)

    def table(self) -> pd.DataFrame:
        """All parts in one, with a level of the index for each column of --by; weights last."""
        by, weights, tables = self.layout.by, self.layout.weights, {}
        for part in self.parts.values():
            table = (
                part.demand if weights is None else part.demand.assign(**{weights: part.weights})
            )
            tables[tuple(part.key[name] for name in by)] = table
        last = None if table.index.name in by else table.index.name
        return pd.concat(tables, names=[*by, last]) if by else table

    def _quantities(self, lines: Lines, ordering: bool) -> tuple[Floats, np.ndarray]:
        """The cells as numbers, NaN for a bad one; and which of them are empty."""
        sheet, shape = self.sheet, lines.shape
        numbers = read_numbers(sheet, shape.values) if shape.values else np.ones(lines.when.shape)
        blank = np.isnan(numbers)
        if blank.any():
            blank = sheet.cells(shape.values).map(lambda text: text.lower() in NO_VALUE, bool)
        unpriced = ~pd.Index([*self.catalogue.names, ""]).isin([*self.catalogue.priced, ""])
        cause = "has no price, so it cannot have demand"
        if shape.product is not None:
            sheet.refuse(unpriced[lines.product[:, 0]], shape.product, "{} " + cause)
        elif unpriced[lines.product].any():
            refuse_cells(sheet, unpriced[lines.product] & ~blank, shape.values, f"this {cause}")
            blank &= ~unpriced[lines.product]
        if self.layout.empty:
            numbers[blank] = 0.0
        if shape.product is None:
            numbers[numbers < 0] = np.nan
        return numbers, blank & (lines.product >= 0)

    def _read_weights(self, lines: Lines) -> Floats | None:
        layout = self.layout
        if layout.weights is None:
            return None
        if layout.period or layout.idle_periods == "zero" or lines.shape.across:
            raise InputError("--weights needs the file's own periods, each in rows of its own")
        column = self.sheet.require(layout.weights)
        lines.used.append(column)
        weights = strict_numbers(self.sheet, [column], percent=True)[:, 0]
        self.sheet.refuse(~(weights >= 0), column, "{} is not a weight of zero or more")
        if lines.shape.product is not None:
            for rows in lines.split.parts.values():
                first = pd.Series(weights[rows]).groupby(lines.when[rows, 0]).transform("first")
                for at in rows[weights[rows] != first.to_numpy()][:1]:
                    raise self.sheet.fault(
                        "an earlier line gives this period another weight", column, at
                    )
        return weights

    def _event(self, kind: str, *facts: Any) -> None:
        self._events.setdefault(kind, []).append(facts)

    def _group(self, key: Key, rows: np.ndarray) -> Iterator[Part]:
        """The demand in some rows; in several parts, if --by names a weekday or a month."""
        lines, timeline, layout = self.lines, self.timeline, self.layout
        when, product, numbers = lines.cells(rows, self.numbers)
        slots, kept = timeline.slots[when], timeline.kept[when]
        counts = kept & (product >= 0)
        present = np.unique(timeline.ordinals[pd.unique(when[kept])])
        if layout.empty == "skip" and (gaps := self._blank[rows] & kept).any():
            gaps = np.isin(slots, slots[gaps]) if self._summed else gaps.any(axis=1, keepdims=True)
            self._event("gaps", len(np.unique(slots[gaps & kept])) if self._summed else gaps.sum())
            kept, counts = kept & ~gaps, counts & ~gaps
        self.sheet.left_out += int((~counts.any(axis=1)).sum())
        if self._summed:
            columns = np.flatnonzero(np.bincount(product[counts], minlength=1))
            within = slice(None) if kept.all() else kept
            own, table = tabulate(slots[within], product[within], numbers[within], columns, np.add)
            # 0.3 sold and 0.1 and 0.2 returned leave a rounding error, which needs no note.
            for at, column in np.argwhere(table < -1e-9)[:1]:
                returns = (slots == own[at]) & (product == columns[column]) & (numbers < 0)
                self._event("returns", (table < -1e-9).sum(), rows[returns.any(axis=1).argmax()])
            table, sources = table.clip(0), rows
            if self._weights is not None:
                sources = rows[kept[:, 0]][np.unique(slots[kept], return_index=True)[1]]
        else:
            order = np.flatnonzero(kept[:, 0])
            order = order[np.argsort(slots[order, 0], kind="stable")]
            own, table, columns, sources = slots[order, 0], numbers[order], product[0], rows[order]
            for at in sources[1:][np.diff(own) == 0][:1]:
                self._event("repeats", at)
        if (idle := timeline.idle(present)).size and layout.idle_periods != "skip":
            if layout.idle_periods is None:
                self._event("idle", idle.size, idle.size + present.size)
            else:
                order = np.argsort(own := np.append(own, idle), kind="stable")
                own, table = own[order], np.pad(table, [(0, idle.size), (0, 0)])[order]
        self._seen.append(own)
        index = timeline.index(own)
        if "repeats" in self._events and timeline.periods.days is None:
            # Labels that come round again, such as week numbers, say nothing of the order.
            order = np.argsort(sources)
            own, table, sources = own[order], table[order], sources[order]
            index = pd.Index(self.sheet.rows[sources], name="row")
        for more, chosen in self._by_calendar(own):
            part = self._part({**key, **more}, table[chosen], columns, index[chosen])
            if self._weights is not None:
                part.weights = pd.Series(self._weights[sources[chosen]], index[chosen])
            if part.problem is not None and np.isnan(part.demand.to_numpy()).any():
                bad = np.isnan(numbers) & counts & np.isin(slots, own[chosen])
                bad &= np.isin(product, self.catalogue.places(part.problem))
                at, column = np.argwhere(bad)[0]
                part.fault = self._bad_cell(rows[at], lines.shape.values[column])
            yield part

    def _by_calendar(self, slots: np.ndarray) -> Iterator[tuple[dict[str, str], np.ndarray]]:
        """Each combination of the weekdays and months that --by names, with its periods."""
        options = []
        for name in (name for name in self.layout.by if name not in self.lines.shape.groups):
            days, weekly = self.timeline.days(slots), heading(name) == "weekday"
            if days is None or (weekly and self.layout.period not in (None, "day")):
                raise self.sheet.fault(f"--by {name} needs a column of that name, or dates of days")
            numbers = np.asarray(days.day_of_week if weekly else days.month)
            firsts = days[np.unique(numbers, return_index=True)[1]]
            words = firsts.day_name() if weekly else firsts.month_name()
            options.append(
                [(name, w, numbers == n) for w, n in zip(words, np.unique(numbers), strict=True)]
            )
        for picks in combinations(*options):
            chosen = np.logical_and.reduce([slots == slots, *(marks for _, _, marks in picks)])
            if chosen.any():
                yield {name: word for name, word, _ in picks}, chosen

    def _part(self, key: Key, table: Floats, columns: np.ndarray, index: pd.Index) -> Part:
        """The table with the columns of the group's own problem."""
        shape = self.lines.shape
        alone = [key[name] for name, at in shape.groups.items() if at == shape.product]
        try:
            problem = self.catalogue.problem(key, *alone)
        except InputError as error:
            return Part(key, None, pd.DataFrame(index=index), fault=str(error))
        places = pd.Index(columns).get_indexer(pd.Index(self.catalogue.places(problem)))
        demand = np.pad(table, [(0, 0), (0, 1)])[:, places]
        part = Part(key, problem, pd.DataFrame(demand, index, problem._class_names))
        strays = np.setdiff1d(np.flatnonzero((table > 0).any(axis=0)), places)
        if names := listed(self.catalogue.names[at] for at in columns[strays]):
            if self.layout.skip_unknown:
                self._event("strays", names)
            else:
                cause = f"there is demand for {names}, but no price in this group"
                part.fault = f"{self.sheet.source.name}: {cause} (--skip-unknown leaves it out)"
        return part

    def _bad_cell(self, at: int, column: int) -> str:
        text = self.sheet.cell(at, column)
        cause = f"{text!r} is not a quantity"
        if text.lower() in NO_VALUE:
            cause = cause if text else "the cell is empty"
            cause += "; --empty zero counts it as no demand, --empty skip leaves out the period"
        elif text.startswith("-"):
            cause += "; demand in a period cannot be negative"
        return str(self.sheet.fault(cause, column, at))

    def _remark(self, ordering: bool) -> None:
        """Each note once, however many groups drew it."""
        sheet, lines, events, timeline = self.sheet, self.lines, self._events, self.timeline
        long, unit = lines.shape.product is not None, timeline.step or "period"
        used = [*lines.used, *map(sheet.find, self.layout.beside)]
        sheet.note_unused(used, ", and summed lines by period" * long)
        hint_at_columns(sheet, sheet.unused(used), timeline.step is not None, ordering)
        if sheet.headless:
            roles = {
                "date": lines.shape.keys[:1],
                "product": lines.shape.keys[1:2],
                "quantity": lines.shape.values,
            }
            taken = [
                f"the {role} from column {at + 1}"
                for role in roles
                for at in roles[role]
                if at is not None
            ]
            sheet.note(f"there is no header, so took {', '.join(taken)}")
        groups = pd.Index(list(lines.split.keys))
        if len(alike := groups[groups.str.casefold().duplicated(keep=False)]):
            sheet.note(f"the groups {listed(alike)} differ only in case, and are kept apart")
        sold = set(np.array([*self.catalogue.names, ""], object)[pd.unique(lines.product.ravel())])
        if unsold := [name for name in self.catalogue.priced if name not in sold]:
            sheet.note(f"there is no line for {listed(unsold)}, whose demand is therefore zero")
        if "strays" in events:
            sheet.note(f"left out {events['strays'][0][0]} in groups that have no such product")
        if "gaps" in events:
            sheet.note(
                f"left out {counted(int(np.sum(events['gaps'])), 'period')} for an empty cell"
            )
        if "returns" in events:
            sheet.note(
                f"returns exceed a product's sales in a period (row "
                f"{sheet.rows[events['returns'][0][1]]}; {np.sum(events['returns'], axis=0)[0]:,} "
                "in all); that demand counts as zero"
            )
        if "repeats" in events and timeline.step:
            sheet.note(
                f"row {sheet.rows[events['repeats'][0][0]]} repeats a date, and each row counts as "
                f"a period of its own. --period {unit} sums them; for one plan a store, use --by"
            )
        if "idle" in events:
            idle, every = np.sum(events["idle"], axis=0)
            sheet.note(
                f"left out {idle:,} of {every:,} {unit}s, which have no line. If those were open "
                "and without a sale, use --idle-periods zero; if closed, --idle-periods skip"
            )
        if long and not lines.shape.across and (timeline.step is None or len(sheet.files) > 1):
            self._remark_on_overlap()
        late = [
            (name, start)
            for part in self.parts.values()
            for name, start in launches(part.demand).items()
        ]
        if late and lines.shape.dates.keys() - {"scenario"} or (late and lines.shape.across):
            start = str(late[0][1]).removesuffix(" 00:00:00")
            sheet.note(
                f"{listed(dict(late), 3)} sold nothing at first ({late[0][0]!r} until {start}). "
                f"If it was not yet on offer, --since {start} leaves those zeros out"
            )

    def _remark_on_overlap(self) -> None:
        """Two files that both hold a period, or labels such as January that come round again."""
        sheet, lines = self.sheet, self.lines
        when, several = lines.when[:, 0], len(sheet.files) > 1
        if several:
            shared = pd.DataFrame({"at": when, "file": sheet.origins})
            for rows in lines.split.parts.values():
                pairs = shared.iloc[rows].drop_duplicates()
                for at in pairs.index[pairs["at"].duplicated()][:1]:
                    return sheet.note(
                        f"{sheet.place(None, at)} is of a period that an earlier file has too. "
                        "They are summed; for one plan a file, use --by file"
                    )
        elif (
            set(lines.shape.dates) & {"month", "week", "quarter"}
            and "year" not in lines.shape.dates
        ):
            back = np.flatnonzero(np.diff(when) < 0) + 1
            cells = pd.DataFrame({"at": when, "product": lines.product[:, 0]})
            for at in back[cells.duplicated().to_numpy()[back]][:1] if not self.layout.by else ():
                sheet.note(
                    f"the periods start again in row {sheet.rows[at]}, and lines of the same label "
                    "are summed. If those are of another year, add a column year"
                )
        return None

    def summary(self) -> str:
        """One line: how many periods of what length, from when to when, and the lines left out."""
        timeline, slots = self.timeline, np.unique(np.concatenate(self._seen))
        what, ends = counted(len(slots), timeline.step or "period"), timeline.index(slots[[0, -1]])
        if "repeats" in self._events:
            what = f"{counted(sum(map(len, self._seen)), 'period')} (a row each)"
        first, last = (str(end).removesuffix(" 00:00:00") for end in ends)
        if timeline.step and ends.dtype.kind == "M":
            last = str(ends[-1].to_period(timeline.frequency(timeline.step)).end_time.date())
        if ends.name == "row":
            first, last = f"row {first}", f"row {last}"
        groups = f" for {counted(len(self.parts), 'group')}" * bool(self.layout.by)
        files = f" of {len(self.sheet.files):,} files" * (len(self.sheet.files) > 1)
        return (
            f"Read {what}{groups}, from {first} to {last}, in {counted(self.sheet.lines, 'line')}"
            f"{files}; {f'{self.sheet.left_out:,}' if self.sheet.left_out else 'none'} left out."
        )
