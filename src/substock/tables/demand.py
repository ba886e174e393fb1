"""From lines to a table of demand for each group."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import Floats
from substock.errors import InputError
from substock.names import heading
from substock.tables.catalogue import Catalogue, Group
from substock.tables.lines import Lines, tabulate
from substock.tables.numbers import NO_VALUE, has_no_value, read_numbers, strict_numbers
from substock.tables.options import Options
from substock.tables.periods import Timeline
from substock.tables.select import Key
from substock.tables.sheet import Sheet
from substock.wording import quoted


class History:
    """A file of demand as `groups`; without --by, one named "". Those with `faults` hold NaN.

    With `ordering`, periods in the calendar are labelled by their first day, and periods after
    the last quantity are no demand: they are there for their features. For the notes, `tally`
    counts what happened on the way, and `first` has the first place where it did.
    """

    def __init__(
        self, sheet: Sheet, catalogue: Catalogue, options: Options, ordering: bool = False
    ) -> None:
        self.sheet, self.catalogue = sheet, catalogue
        self.options, self.ordering = options, ordering
        self.lines = lines = Lines(sheet, options, catalogue.names, catalogue.priced)
        self.numbers, self._blank = self._quantities()
        self._weights = self._read_weights(options.weights) if options.weights else None
        chosen = lines.chosen.copy()
        if ordering and not self._blank.all():
            chosen[np.broadcast_to(lines.when, self._blank.shape)[~self._blank].max() + 1 :] = False
        self.timeline = Timeline(lines, chosen, options, ordering)
        self._in_turn = self._groups_take_turns()
        self.tally: Counter[str] = Counter()
        self.first: dict[str, Any] = {}
        self.slots: set[int] = set()
        self.groups: dict[str, Group] = {}
        self.faults: dict[str, str] = {}
        for name, key in lines.split.keys.items():
            self._add(key, lines.split.parts[name])
        self.usable = {name: each for name, each in self.groups.items() if name not in self.faults}
        if not self.slots:
            raise InputError(f"{sheet.source.name}: every period has an empty cell")
        if self.faults and not (options.by and self.groups):
            raise InputError(next(iter(self.faults.values())))

    def table(self) -> pd.DataFrame:
        """All groups in one, with a level of the index for each column of --by; weights last."""
        by, weights, tables = self.options.by, self.options.weights, {}
        for group in self.groups.values():
            table = group.demand.assign(**{weights: group.weights}) if weights else group.demand
            tables[tuple(group.key[name] for name in by)] = table
        last = None if table.index.name in by else table.index.name
        return pd.concat(tables, names=[*by, last]) if by else table

    def _quantities(self) -> tuple[Floats, np.ndarray]:
        """The cells as numbers, NaN for a bad one; and which of them are empty."""
        sheet, lines, shape = self.sheet, self.lines, self.lines.shape
        numbers = read_numbers(sheet, shape.values) if shape.values else np.ones(lines.when.shape)
        blank = has_no_value(sheet, shape.values) if np.isnan(numbers).any() else np.isnan(numbers)
        priced = np.append(pd.Index(self.catalogue.names).isin(self.catalogue.priced), True)
        unpriced, cause = ~priced[lines.product], "has no price, so it cannot have demand"
        if shape.product is None:
            sheet.refuse(unpriced & ~blank, shape.values, f"this product {cause}")
            numbers[numbers < 0] = np.nan
        else:
            sheet.refuse(unpriced[:, 0], shape.product, "{} " + cause)
        if self.options.empty:
            numbers[blank] = 0.0
        return numbers, blank & ~unpriced & (lines.product >= 0)

    def _read_weights(self, name: str) -> Floats:
        sheet, lines, column = self.sheet, self.lines, self.sheet.require(name)
        if self.options.period or self.options.idle_periods == "zero" or lines.shape.across:
            raise InputError("--weights needs the file's own periods, each in rows of its own")
        weights = strict_numbers(sheet, [column], percent=True)[:, 0]
        sheet.refuse(~(weights >= 0), column, "{} is not a weight of zero or more")
        if lines.shape.product is not None:
            keys = [lines.when[:, 0], lines.split.codes]
            other = weights != pd.Series(weights).groupby(keys).transform("first").to_numpy()
            sheet.refuse(other, column, "an earlier line gives this period another weight")
        return weights

    def _groups_take_turns(self) -> bool:
        """Whether a column of --by, such as a season, tells periods apart rather than shops."""
        when = self.lines.when[:, 0]
        for name, at in self.lines.shape.groups.items() if not self.lines.shape.across else ():
            codes, values = self.sheet.column(at)
            last = np.zeros(len(self.lines.chosen), int)
            last[when] = codes
            # A few lines of slow shops may fall on different days by chance.
            sure = len(last) >= 30 or re.search("day|week|month|quarter|season|year", heading(name))
            if sure and len(values) > 1 and (last[when] == codes).all():
                if self.options.idle_periods == "zero":
                    raise InputError(f"--idle-periods zero: a period with no line has no {name!r}")
                return True
        return False

    def _count(self, event: str, times: int, place: Any = None) -> None:
        self.tally[event] += int(times)
        self.first.setdefault(event, place)

    def _add(self, key: Key, rows: np.ndarray) -> None:
        """The demand in some rows as a group; as several, if --by names a weekday or a month."""
        lines, timeline, options = self.lines, self.timeline, self.options
        summed = lines.shape.product is not None or bool(options.period)
        when, product, numbers = lines.cells(rows, self.numbers)
        slots, kept = timeline.slots[when], timeline.kept[when]
        present = np.unique(timeline.ordinals[pd.unique(when[kept])])
        if options.empty == "skip" and (gaps := self._blank[rows] & kept).any():
            self._count("gaps", len(set(slots[gaps])) if summed else gaps.any(axis=1).sum())
            kept = kept & ~(np.isin(slots, slots[gaps]) if summed else gaps.any(axis=1)[:, None])
        counts = kept & (product >= 0)
        self.sheet.left_out += int((~counts.any(axis=1)).sum())
        if summed:
            columns = np.flatnonzero(np.bincount(product[counts], minlength=1))
            within = slice(None) if kept.all() else kept
            own, table = tabulate(slots[within], product[within], numbers[within], columns, np.add)
            # 0.3 sold and 0.1 and 0.2 returned leave a rounding error, which needs no note.
            for at, column in np.argwhere(excess := table < -1e-9)[:1]:
                returns = (slots == own[at]) & (product == columns[column]) & (numbers < 0)
                self._count("returns", excess.sum(), rows[returns.any(axis=1).argmax()])
            table, sources = table.clip(0), rows
            if self._weights is not None:
                sources = rows[kept[:, 0]][np.unique(slots[kept], return_index=True)[1]]
        else:
            order = np.flatnonzero(kept[:, 0])[np.argsort(slots[kept[:, 0], 0], kind="stable")]
            for at in rows[order[1:]][np.diff(slots[order, 0]) == 0][:1]:
                self._count("repeats", 1, at)
                # Labels that come round again, such as week numbers, say nothing of the order.
                order = np.sort(order) if timeline.periods.days is None else order
            own, table, columns, sources = slots[order, 0], numbers[order], product[0], rows[order]
        idle = timeline.idle(present[:0] if self._in_turn else present)
        if options.idle_periods == "zero" and idle.size:
            order = np.argsort(own := np.append(own, idle), kind="stable")
            own, table = own[order], np.pad(table, [(0, idle.size), (0, 0)])[order]
        elif options.idle_periods is None:
            self.tally.update(idle=idle.size, busy=present.size)
        self.slots.update(own.tolist())
        index = timeline.index(own)
        if timeline.periods.days is None and index.has_duplicates and len(own) == len(sources):
            index = pd.Index(self.sheet.rows[sources], name="row")
        if not own.size:
            self.faults[", ".join(key.values())] = f"{self.sheet.source.name}: no period is left"
        for more, chosen in self._by_calendar(own):
            name = ", ".join({**key, **more}[column] for column in options.by)
            labels = index[chosen] if more else index
            try:
                group = self._group({**key, **more}, table[chosen], columns, labels)
            except InputError as error:
                self.faults[name] = str(error)
                continue
            self.groups[name] = group
            if self._weights is not None:
                group.weights = pd.Series(self._weights[sources[chosen]], labels)
            if np.isnan(group.demand.to_numpy()).any():
                bad = np.isnan(numbers) & counts & np.isin(slots, own[chosen])
                bad &= np.isin(product, self.catalogue.places(group.problem))
                at, column = np.argwhere(bad)[0]
                self.faults[name] = self._bad_cell(rows[at], lines.shape.values[column])

    def _by_calendar(self, slots: np.ndarray) -> list[tuple[dict[str, str], np.ndarray]]:
        """Each combination of the weekdays and months that --by names, with its periods."""
        parts: list[tuple[dict[str, str], np.ndarray]] = [({}, np.ones(slots.size, bool))]
        for name in (name for name in self.options.by if name not in self.lines.shape.groups):
            days, weekly = self.timeline.days(slots), heading(name) == "weekday"
            if days is None or (weekly and self.options.period not in (None, "day")):
                raise self.sheet.fault(f"--by {name} needs a column of that name, or dates of days")
            words = np.array(days.day_name() if weekly else days.month_name())
            ordered = pd.unique(words[np.argsort(days.day_of_week if weekly else days.month)])
            parts = [(k | {name: w}, marks & (words == w)) for k, marks in parts for w in ordered]
        return [(key, marks) for key, marks in parts if marks.any()]

    def _group(self, key: Key, table: Floats, columns: np.ndarray, index: pd.Index) -> Group:
        """The table with the columns of the group's own problem."""
        shape = self.lines.shape
        alone = [key[name] for name, at in shape.groups.items() if at == shape.product]
        problem = self.catalogue.problem(key, *alone)
        places = np.full(len(self.catalogue.names), -1)
        places[columns] = np.arange(len(columns))
        places = places[self.catalogue.places(problem)]
        strays = np.append((table > 0).any(axis=0), False)
        strays[places] = False
        if names := quoted(self.catalogue.names[at] for at in columns[strays[:-1]]):
            self._count("strays", self.options.skip_unknown, names)
            if not self.options.skip_unknown:
                cause = f"demand for {names} has no price in this group; see --skip-unknown"
                raise InputError(f"{self.sheet.source.name}: {cause}")
        demand = np.column_stack([table, np.zeros(len(table))])[:, places]  # -1 finds the zeros
        return Group(key, problem, pd.DataFrame(demand, index, problem._class_names.copy()))

    def _bad_cell(self, at: int, column: int) -> str:
        text = self.sheet.cell(at, column)
        cause = f"{text!r} is not a quantity"
        if text.lower() in NO_VALUE:
            cause = cause if text else "the cell is empty"
            cause += "; --empty zero counts it as no demand, --empty skip leaves out the period"
        elif text.startswith("-"):
            cause += "; demand in a period cannot be negative"
        return str(self.sheet.fault(cause, column, at))
