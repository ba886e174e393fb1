"""What a period is: its length, which ones the file covers only in part, and which are idle."""

import numpy as np
import pandas as pd

from substock.dates import STEPS, Periods, one_date, shown
from substock.errors import InputError
from substock.tables.lines import Lines
from substock.tables.options import Options

# A gap is taken for a quiet spell if one as long comes at least this often within the history.
_PLAUSIBLE = 0.05
# A weekday, or an hour of the day, is closed below this share of the busiest one's lines.
_OPEN = 0.2
_MOST_PERIODS = 36_500  # a longer span comes of a mistyped date


def step_of(periods: Periods) -> str | None:
    """The length of a file's periods, as its labels say or its dates show."""
    days = periods.days
    if days is None or periods.step:
        return periods.step
    gaps = np.diff(_day_numbers(days))
    if gaps.size and (days.is_month_end.all() or (days.day == days.day[0]).all()):
        months = np.gcd.reduce(np.diff(days.year * 12 + days.month))
        if gaps.size > 1 or days.day[0] == 1 or days.is_month_end.all():
            return {3: "quarter", 12: "year"}.get(months if gaps.size > 1 else 1, "month")
    return "week" if gaps.size and gaps.min() == 7 and not (gaps % 7).any() else "day"


def _day_numbers(days: pd.DatetimeIndex) -> np.ndarray:
    return days.to_numpy().astype("M8[D]").astype(int)


def _is_quiet_spell(ticks: np.ndarray, missing: np.ndarray, cycle: int, slight: int = 0) -> bool:
    """Whether the `missing` days are plausibly just without a sale, given the days that have one.

    With a `cycle` of 24 instead of 7, the same for hours. Up to `slight` open ones may be missing
    from any history that has a gap at all.
    """
    span = np.arange(ticks[0], ticks[-1] + 1)
    seen, traded = (np.bincount(each % cycle, minlength=cycle) for each in (span, ticks))
    is_open = traded >= _OPEN * seen * (traded / seen.clip(1)).max()
    idle = ~np.isin(span, ticks)[is_open[span % cycle]]
    length = int(is_open[missing % cycle].sum())
    if not length or not idle.any() or length > idle.size:
        return not length
    before = np.cumsum(np.append(0, idle))
    runs = before[length:] - before[:-length] == length
    return bool(length <= slight or max(runs.mean(), idle.mean() ** length) >= _PLAUSIBLE)


class Timeline:
    """Numbers the periods of the result consecutively; such a number is called a slot.

    `slots` has the slot of each of the file's periods, and `kept` marks those that count.
    Unless an option asks for more, the result keeps the file's own labels.
    """

    def __init__(self, lines: Lines, chosen: np.ndarray, options: Options, dated: bool) -> None:
        periods, every, note = lines.periods, lines.listed, lines.sheet.note
        self.periods, self.own_step, self.kept = periods, step_of(periods), chosen.copy()
        self.step, self.note = options.period or self.own_step, note
        self.numbered = periods.labels.dtype.kind == "i" and periods.labels.name != "row"
        if self.own_step is None and options.period:
            raise InputError("--period needs dates, and the history has none; see --date")
        if self.own_step is None and options.idle_periods == "zero" and not self.numbered:
            raise InputError("--idle-periods zero needs dates, or numbered periods; see --date")
        if self.own_step == "week" and self.step == "day" and not periods.step:
            self.own_step = "day"  # a weekly market
        if self.step and self.own_step and STEPS.index(self.step) < STEPS.index(self.own_step):
            raise InputError(f"--period {self.step}: the history is by {self.own_step} already")
        if (self.own_step, self.step) == ("week", "month"):
            note("a week counts in the month of its date, so a month has four weeks or five")
        self.relabelled = bool(options.period or options.idle_periods == "zero" or dated)
        self.ordinals = self.ordinals_of(periods, self.step)
        self.slots = self.ordinals if self.relabelled else np.arange(len(chosen))
        if options.period and periods.days is not None:
            self._leave_out_parts(periods.days)
        self._edges = self._find_edges(options)
        if self._edges[1] - self._edges[0] > _MOST_PERIODS:
            if options.idle_periods == "zero":
                span = " to ".join(map(shown, periods.labels[[0, -1]]))
                raise InputError(f"--idle-periods zero: too many periods from {span}; see --until")
            self._edges = (0, -1)
        # A day whose row --where leaves out is not a day without a line.
        self._listed = self.ordinals_of(every, self.step) if every and self.step else self.slots[:0]

    def frequency(self, step: str) -> str:
        """As pandas calls it. A week starts on Monday, or on the day of a file's weekly dates."""
        if step == self.own_step == "week" and self.periods.days is not None:
            return f"W-{(self.periods.days[0] - pd.Timedelta(days=1)).day_name()[:3].upper()}"
        return step[0].upper()

    def ordinals_of(self, periods: Periods, step: str | None) -> np.ndarray:
        """The number of the period of length `step` in which each of `periods` starts."""
        if step and periods.days is not None:
            return np.array(periods.days.to_period(self.frequency(step)).astype("int64"))
        if not step and self.numbered and periods.labels.dtype.kind == "i":
            return periods.labels.to_numpy()
        if periods is not self.periods:
            raise InputError("the files can be matched only if all have dates, or numbered periods")
        return np.arange(len(periods.labels))

    def index(self, slots: np.ndarray, step: str | None = None) -> pd.Index:
        """The labels of slots; or of the ordinals of periods of another length."""
        if self.relabelled and self.step:
            periods = pd.PeriodIndex.from_ordinals(slots, freq=self.frequency(step or self.step))
            return pd.DatetimeIndex(periods.start_time.to_numpy().astype("M8[s]"), name="date")
        if self.relabelled and self.numbered:
            return pd.Index(slots, name="period")
        return self.periods.labels[slots]

    def days(self, slots: np.ndarray) -> pd.DatetimeIndex | None:
        """The first day of slots, if they have one."""
        if self.periods.days is None:
            return None
        return pd.DatetimeIndex(self.index(slots) if self.relabelled else self.periods.days[slots])

    def _leave_out_parts(self, days: pd.DatetimeIndex) -> None:
        """The first and the last period go if the file, or --since or --until, cuts into them."""
        ticks, unit, cycle = _day_numbers(days), "D", 7
        if self.step == self.own_step != "day" or self.own_step == "month":
            return
        if self.step == "day":
            if self.periods.hours is None or len(days) < 2:
                return
            ticks, unit, cycle = self.periods.hours, "h", 24
        ends = self.slots[self.kept][[0, -1]]
        for slot, which in dict(zip(ends, ("first", "last"), strict=True)).items():
            edges = self.index(np.array([slot, slot + 1])).to_numpy().astype(f"M8[{unit}]")
            own = np.arange(*edges.astype(int))
            missing = own[(own < ticks[0]) | (own > ticks[-1])]
            cut = not self.kept[self.slots == slot].all()
            # A shop's first sale comes an hour or two later on some days, and a holiday is too
            # little to give up a month for.
            slight = {"day": 3, "month": 1}.get(str(self.step), 0)
            if cut or not _is_quiet_spell(ticks, missing, cycle, slight):
                self.kept &= self.slots != slot
                what = f"the {which} {self.step}, from {edges[0].astype('M8[D]')}"
                self.note(f"left out {what}: it is covered only in part")
        if not self.kept.any():
            raise InputError(f"--period: the history does not cover a whole {self.step}")

    def _find_edges(self, options: Options) -> tuple[int, int]:
        """The first and the last ordinal. --since and --until may fall on days without a sale."""
        kept, every = self.ordinals[self.kept], np.unique(self.ordinals)
        edges = [int(kept.min()), int(kept.max())]
        for at, value in enumerate((options.since, options.until)):
            if value is not None and self.step == "day" and not options.period:
                day = one_date(value, "", options.date_order, bool(at))
                asked = int(_day_numbers(pd.DatetimeIndex([day]))[0])
                beyond = np.r_[asked : every[0], every[-1] + 1 : asked + 1]
                quiet = _is_quiet_spell(every, beyond, 7)
                edges[at] = asked if quiet else int(np.clip(asked, every[0], every[-1]))
        return edges[0], edges[1]

    def idle(self, present: np.ndarray) -> np.ndarray:
        """The ordinals at which a group that has lines at those `present` has none.

        A group that starts late, by over twice what its quiet spells explain, opened then.
        """
        first, last = self._edges
        if not (self.step or self.numbered) or not present.size or last < first:
            return np.zeros(0, int)
        late = np.arange(self.ordinals[self.kept].min(), present[0])
        if len(late) > 13 and not _is_quiet_spell(present, late[::2], 1):
            first = present[0]
        span = np.arange(first, last + 1)
        return span[~np.isin(span, np.append(present, self._listed))]
