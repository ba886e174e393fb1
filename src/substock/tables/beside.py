"""What `substock order` reads beside the sales: stock on the shelf, features and open orders."""

import glob
import os
import re
from collections.abc import Sequence
from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd

from substock.checks import Floats
from substock.dates import STEPS, is_month, shown, span_of
from substock.errors import InputError, suggestion
from substock.names import heading
from substock.problem import Problem
from substock.tables.catalogue import ALSO_CALLED, Group, arriving, product_key, product_rows
from substock.tables.container import SUFFIXES
from substock.tables.demand import History
from substock.tables.header import read_sheet
from substock.tables.lines import Lines, tabulate
from substock.tables.notes import STOCK
from substock.tables.numbers import TRUTHS, read_values, strict_numbers
from substock.tables.options import Options
from substock.tables.periods import step_of
from substock.tables.select import column_periods, keep_where
from substock.tables.shape import PRODUCT_COLUMNS, open_history
from substock.wording import quoted

_SOLD_OUT = re.compile("sold_?out|out_of_stock|stock_?out|^(is_)?oos$|unavailable").search
_COUNT = re.compile(r"-?\d{1,4}(\.0*)?").fullmatch  # of periods, rather than a day's number
_DUE_COLUMNS = ("due", "due_date", "arrival", "arrival_date", "eta", "delivery_date")
_MOST_KINDS = 50  # in a feature that is text


def is_file(name: str) -> bool:
    """Whether a value of --available or --features is meant as a file, rather than a column."""
    suffixed = re.fullmatch(rf".*{SUFFIXES}(#.+)?", name, re.IGNORECASE)
    return bool(suffixed or os.path.exists(name) or glob.glob(name))


class _Source:
    """A column of the sales, or a file in any layout, with its periods matched to the sales'."""

    def __init__(self, history: History, name: str, option: str) -> None:
        self.history, sheet, lines = history, history.sheet, history.lines
        if (column := sheet.find(name)) is not None:
            if lines.shape.across:
                raise sheet.fault(f"the periods run across, so {option} needs a file", column)
            named = [f"_{heading(head)}_" in f"_{heading(name)}_" for head in lines.shape.heads]
            if option == "--available" and sum(named) == 1 < len(named):
                raise sheet.fault("this would count for every product; give a file instead", column)
            lines = copy(lines)
            lines.product = lines.product[:, :1] * (not lines.shape.heads)
            lines.shape = lines.shape._replace(values=[column], heads=[])
        elif is_file(name):
            given, names = history.options, history.catalogue.names
            sheet = open_history(name, option.removeprefix("--"), names, given)
            options = Options(given.by, where=given.where, date_order=given.date_order)
            for role, titles in (("date", given.date), ("product", given.product)):
                if titles and sheet.find(",".join(titles), *titles) is not None:  # where they fit
                    setattr(options, role, titles)
            lines = Lines(sheet, options, names, None)
        else:
            near = suggestion(name, sheet.header)
            raise InputError(f"{option}: {name!r} is no file, and no column of the sales{near}")
        self.sheet, self.lines, self.shape = sheet, lines, lines.shape
        # A column a product, or a column a period, can hold only one thing: the file names it.
        self.title = Path(sheet.source.name).stem if self.shape.heads or self.shape.across else None
        step, planned = step_of(lines.periods), history.timeline.step
        coarse = step and planned and STEPS.index(step) > STEPS.index(planned)
        if coarse and (lines.periods.step or len(lines.periods.labels) > 3):
            raise InputError(f"{option}: the file is by {step}, but the sales by {planned}")
        self.step = planned if coarse or not planned else step

    def table(
        self, group: Group, values: Floats, how: np.ufunc, lines: Lines | None = None
    ) -> pd.DataFrame:
        """A group's values by the ordinal of their period, and by product or else under ""."""
        history, lines = self.history, lines or self.lines
        when, product, cells = lines.cells(lines.split.rows(group.key), values)
        given = ~np.isnan(cells) & (product >= 0)
        names, columns = pd.Index([""]), np.zeros(1, int)
        if lines.shape.product is not None or lines.shape.heads:
            names, columns = group.demand.columns, history.catalogue.places(group.problem)
        places = history.timeline.ordinals_of(lines.periods, self.step)[when[given]], product[given]
        own, table = tabulate(*places, cells[given], columns, how)
        table[np.isnan(tabulate(*places, cells[given], columns, np.fmax)[1])] = np.nan
        return pd.DataFrame(table, own, names)

    def by_period(self, table: pd.DataFrame, how: str) -> pd.DataFrame:
        """A `table` combined into the periods of the plan, under their labels."""
        timeline = self.history.timeline
        if self.step and timeline.step and self.step != timeline.step:
            own = pd.PeriodIndex.from_ordinals(table.index, freq=timeline.frequency(self.step))
            planned = own.asfreq(timeline.frequency(timeline.step), "S")
            table = table.groupby(planned.astype("int64")).agg(how)
        return table.set_axis(timeline.index(table.index.to_numpy()))


def add_available(history: History, names: Sequence[str]) -> None:
    """Give each group its units on the shelf, or whether each product was in stock throughout.

    Shelves cannot be summed: a week sold out if any of its days did. So where several days make
    a period, each is compared with its own sales, and the result is true or false.
    """
    if len(names) > 1:
        raise InputError(f"--available takes one file or column, not {quoted(names)}")
    if not names:
        return
    source, timeline = _Source(history, names[0], "--available"), history.timeline
    sheet, columns = source.sheet, source.shape.values
    if source.title is None and len(columns) != 1:
        filled = sheet.unused()
        columns = [at for at in filled if STOCK(heading(sheet.header[at]))] or filled
        if len(columns) != 1:
            raise sheet.fault("expected one column of stock; call it 'available'")
    if source.title:
        sheet.note_unused()
    numbers, text = read_values(sheet, columns, percent=True)
    sheet.refuse(text | (numbers < 0), columns, "{} is neither units nor true or false")
    words = sheet.cells(columns).map(lambda text: text.lower() in TRUTHS, bool)
    flags = bool(np.isin(numbers[~np.isnan(numbers)], (0, 1)).all())
    sheet.refuse(words & (not flags), columns, "{} stands among numbers of units")
    if flags and not words.any():
        sheet.note("availability is all 0 and 1, so it is read as false and true, not as units")
    if _SOLD_OUT(heading(title := source.title or sheet.header[columns[0]])):
        sheet.refuse(numbers > 1, columns, f"{{}} under {title!r} should be true or false")
        sheet.note(f"took true in {title!r} for sold out")
        numbers = 1 - numbers
    for group in history.usable.values():
        if flags:
            table = source.table(group, numbers, np.fmin)
        else:
            table, sales = _shelves(source, group, numbers)
            if source.step != timeline.step:
                table = (~(sales >= table)).astype(float)
        table = source.by_period(_by_product(table, group), "min")
        if table.empty:
            sheet.note("some groups have no row here, so their stock counts as ample")
        elif not table.index.isin(group.demand.index).any():
            raise InputError(f"--available: none of the periods of {sheet.source.name} has sales")
        later = table.index[table.index > group.demand.index[-1]]
        table = table.reindex(group.demand.index.unique().union(later))
        group.available = table != 0 if flags or source.step != timeline.step else table


def _shelves(source: _Source, group: Group, numbers: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The units on the shelf in each of the source's periods, and the sales in those."""
    history, own = source.history, source.history.timeline.own_step
    if source.step and own and STEPS.index(source.step) < STEPS.index(own):
        raise InputError(f"--available: units by {source.step} need sales by {source.step} too")
    table = source.table(group, numbers, np.add)
    if table.shape[1] < group.demand.shape[1]:
        raise source.sheet.fault("units on the shelf need a column a product, or one of products")
    table = _by_product(table, group)
    sales = source.table(group, history.numbers, np.add, history.lines).reindex(table.index)
    if source.sheet is history.sheet:
        # The lines of a till state one shelf again and again; those of stores state one each.
        most, least = (source.table(group, numbers, how) for how in (np.fmax, np.fmin))
        most, varies = _by_product(most, group), not most.equals(least)
        table = table if (sales > most).to_numpy().any() and varies else most
    for row, column in np.argwhere((sales > table * (1 + 1e-9)).to_numpy())[:1]:
        when = shown(history.timeline.index(table.index.to_numpy()[[row]], source.step)[0])
        what = " in ".join(map(repr, [table.columns[column], *group.key.values()]))
        raise InputError(
            f"{source.sheet.source.name}: {table.to_numpy()[row, column]:g} of {what} were "
            f"available on {when}, but {sales.to_numpy()[row, column]:g} were sold. "
            "Give the stock before the sales"
        )
    return table, sales.fillna(0)


def _by_product(table: pd.DataFrame, group: Group) -> pd.DataFrame:
    """With a value that is the same for all products repeated for each."""
    names = group.demand.columns
    return pd.DataFrame(table.to_numpy() + np.zeros(len(names)), table.index, names)


def add_features(history: History, names: Sequence[str]) -> None:
    """Give each group its features, as means over each period."""
    sources = [_Source(history, name, "--features") for name in names]
    read = [(source, *_features(source)) for source in sources]
    for group in history.usable.values() if names else ():
        tables: dict[str, pd.DataFrame] = {}
        for source, features, events in read:
            for feature, numbers in features.items():
                if feature in tables:
                    raise InputError(f"--features: {feature!r} is given twice")
                table = source.table(group, numbers, np.add)
                table /= source.table(group, numbers * 0 + 1, np.add)
                if source.sheet is history.sheet:
                    # The weather is the same on every line, and holds for products without one.
                    if not (table.max(axis=1) - table.min(axis=1) > 1e-9).any():
                        table = table.max(axis=1).to_frame("")
                elif events and len(table):  # a list of holidays leaves out the ordinary days
                    first = history.timeline.ordinals_of(history.lines.periods, source.step).min()
                    table = table.reindex(range(min(first, table.index[0]), table.index[-1] + 1))
                    table = table.fillna(0)
                table = source.by_period(table, "mean")
                # So that the forecast can say which feature has no value for this group.
                tables[feature] = table if len(table) else table.reindex(group.demand.index)
        if all(list(table) == [""] for table in tables.values()):
            group.features = pd.DataFrame({name: table[""] for name, table in tables.items()})
        else:
            tables = {name: _by_product(table, group) for name, table in tables.items()}
            group.features = pd.concat(tables, axis=1, names=["feature", "product"], sort=True)


def _features(source: _Source) -> tuple[dict[str, Floats], bool]:
    """Each feature's cells, with text as a feature for each kind; and whether all are text."""
    sheet, features, events = source.sheet, {}, True
    if source.title:
        numbers, text = read_values(sheet, source.shape.values, percent=True)
        sheet.refuse(text, source.shape.values, "{} is not a number")
        sheet.note_unused()
        return {source.title: numbers}, False
    for at in filter(sheet.header.__getitem__, source.shape.values):
        (numbers, text), (codes, values) = read_values(sheet, [at], percent=True), sheet.column(at)
        counted = np.nan_to_num(numbers) != 0
        kinds = np.unique(codes[(text | counted)[:, 0]])
        if not text.any():
            features[sheet.header[at]], events = numbers, False
            continue
        if 2 * text.sum() < counted.sum() or len(kinds) > _MOST_KINDS:
            sheet.refuse(text, at, f"{{}} is no number, nor one of {_MOST_KINDS} kinds or fewer")
        features |= {f"{sheet.header[at]}={values[k]}": 1.0 * (codes == k)[:, None] for k in kinds}
    if not features:
        raise sheet.fault("there is no column of features beside the dates")
    return features, events


def add_open_orders(history: History, file: str | None) -> None:
    """Give each group its open orders; and its stock on hand, if only this file has that.

    A row is an order, with `quantity` and `due`; or a product, with columns such as
    "In transit W+1", which is on the shelf in the coming period.
    """
    if file is None:
        return
    options, names = history.options, history.catalogue.names
    sheet = read_sheet(file, "open orders", [*PRODUCT_COLUMNS, "quantity", "due"], names, options)
    product, held = product_key(sheet, options), sheet.find("on_hand", *ALSO_CALLED["on_hand"])
    weeks = arriving(sheet)
    due = None if weeks else sheet.require(*_DUE_COLUMNS)
    columns = list(weeks) or [sheet.require("quantity", "qty", "units", "order", "ordered")]
    keep_where(sheet, options.where, options.date_order, [product, held, due, *columns])
    products, split = product_rows(sheet, product, names, options, options.by)
    if len(history.usable) > 1 and not split.by:
        raise sheet.fault(f"no column {quoted(options.by)} says which group each order is for")
    if strays := split.spare(history.groups.values()):
        sheet.note(f"left out the rows of {quoted(strays)}, which have no plan")
    quantities = strict_numbers(sheet, columns)
    sheet.refuse(quantities < 0, columns, "{} is negative")
    if due is None:
        dues = np.array([list(weeks.values())], object) - min(1, *weeks.values())
    else:
        sheet.refuse(~sheet.filled()[:, [*columns, due]], [*columns, due], "the cell is empty")
        dated = ~sheet.column(due).map(_COUNT, bool)
        dues = np.empty((dated.size, 1), object)
        dues[~dated, 0] = sheet.only(~dated).column(due).map(lambda text: int(float(text)))
        if dated.any():
            when, periods = column_periods(sheet.only(dated), due, options.date_order, None)
            sheet.refuse(dated & (periods.days is None), due, "{} is not a date")
            lengths = sheet.column(due).map(_length, int)
            vague = dated & (lengths > STEPS.index(history.timeline.step or "day"))
            sheet.refuse(vague, due, "{} spans several periods; give the day, with its year")
            dues[dated, 0] = list(np.array(periods.days, object)[when])
    stock = pd.Series(np.nan if held is None else strict_numbers(sheet, [held])[:, 0], products)
    if held is not None:
        first = stock.groupby([products, split.codes]).transform("first")
        sheet.refuse((stock - first).abs().to_numpy() > 0, held, "an earlier row has another stock")
    cells = np.stack(np.broadcast_arrays(products[:, None], quantities, dues), axis=2)
    sheet.note_unused()
    stated = "on_hand" in history.catalogue.tables["products"]
    if held is not None and file != history.catalogue.files["products"]:
        sheet.note(f"took the stock on hand from {'the products instead' if stated else 'here'}")
    for group in history.usable.values():
        rows, problem = split.rows(group.key), group.problem
        orders = cells[rows][quantities[rows] > 0]
        group.open_orders = pd.DataFrame(
            orders, None, ["product", "quantity", "due"]
        ).infer_objects()
        if held is not None and not stated:
            table = problem.products
            table["on_hand"] = table["product"].map(stock.iloc[rows].groupby(level=0).first())
            group.problem = Problem(table, problem.substitutions, problem.limits, problem.recipes)


def _length(text: str) -> int:
    """The place among `STEPS` of what a text names. Feb 27 is read as a month."""
    span = span_of(text)
    return STEPS.index(span.step if span else "month" if is_month(text) else "day")
