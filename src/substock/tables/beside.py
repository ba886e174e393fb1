"""What `substock order` reads beside the sales: stock on the shelf, features and open orders."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from substock.checks import Floats
from substock.errors import InputError, suggestion
from substock.tables.catalogue import ALSO_CALLED, product_key, refuse_repeats
from substock.tables.container import is_named_part
from substock.tables.dates import shown
from substock.tables.hints import STOCK
from substock.tables.history import History, Part
from substock.tables.layout import PRODUCT_COLUMNS, QUANTITY_COLUMNS, find_shape
from substock.tables.lines import Lines, read_lines, tabulate
from substock.tables.names import heading, listed, matcher
from substock.tables.numbers import NO_VALUE, TRUTHS, read_numbers, refuse_cells, strict_numbers
from substock.tables.periods import STEPS, step_of
from substock.tables.select import Split, column_periods, keep_where
from substock.tables.sheet import Sheet

_SOLD_OUT = re.compile("sold_?out|out_of_stock|stock_?out|^(is_)?oos$|unavailable|not_").search
_IN_TRANSIT = re.compile(
    r"(?:in_)?(?:transit|due|on_order|arriv\w*?)_*(?:[a-z]+_?)?\+?_?(\d+)"
).fullmatch
_DUE_COLUMNS = ("due", "due_date", "arrival", "arrival_date", "eta", "delivery_date", "date")
_MOST_LEVELS = 50  # of a feature that is text


def is_file(name: str) -> bool:
    """Whether a value of --available or --features names a file, rather than a column."""
    return (
        os.path.isfile(name)
        or is_named_part(name)
        or bool(glob.glob(f"{name}/*") or glob.glob(name))
    )


def _lines(history: History, source: str, option: str) -> Lines:
    """The cells of a column of the sales, or of a file in any layout."""
    sheet, layout, names = history.sheet, history.layout, history.catalogue.names
    if (column := sheet.find(source)) is not None:
        shape = history.lines.shape._replace(values=[column])
        if shape.across:
            raise sheet.fault(
                f"the periods run across, so {option} needs a file of its own", column
            )
        whole = np.zeros((1, 1), int)
        return replace(
            history.lines,
            shape=shape._replace(heads=[]),
            product=whole if shape.heads else history.lines.product,
        )
    if not is_file(source):
        near = suggestion(source, sheet.header)
        raise InputError(
            f"{option}: {source!r} is no file, and no column of {sheet.source.name}{near}"
        )
    sheet = layout.open_history(source, names, option.removeprefix("--"))

    def there(columns: Sequence[str]) -> Sequence[str]:
        parts = [part for name in columns for part in name.split(",")]
        return columns if all(sheet.find(part) is not None for part in parts) else ()

    product = layout.product if sheet.joined else there(layout.product)
    layout = replace(layout, date=there(layout.date), product=product, quantity=None, beside=None)
    layout = replace(layout, count_lines=False, weights=None, skip_unknown=False)
    shape = find_shape(sheet, layout, names, None)
    return read_lines(sheet, shape, layout, names, demand=False)


def _values(sheet: Sheet, columns: Sequence[int]) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Numbers, with true and false as 1 and 0; which cells are such words; which are other text."""
    cells = sheet.cells(columns)
    truths = cells.map(lambda text: TRUTHS.get(text.lower(), np.nan), float)
    numbers = np.where(np.isnan(truths), read_numbers(sheet, columns, percent=True), truths)
    blank = cells.map(lambda text: text.lower() in NO_VALUE, bool)
    return numbers, ~np.isnan(truths), np.isnan(numbers) & ~blank


def _table(
    history: History, lines: Lines, part: Part, values: Floats, step: str | None, how: np.ufunc
) -> pd.DataFrame:
    """A group's values by the ordinal of their period of length `step`, and by product."""
    assert part.problem is not None
    when, product, cells = lines.cells(lines.split.rows(part.key), values)
    given = ~np.isnan(cells) & (product >= 0)
    by_product = lines.shape.product is not None or bool(lines.shape.heads)
    columns = history.catalogue.places(part.problem) if by_product else np.zeros(1, int)
    slots = history.timeline.ordinals_of(lines.periods, step)[when[given]]
    own, table = tabulate(slots, product[given], cells[given], columns, how)
    if how is np.add:  # a cell with no line is missing, not zero
        table[np.isnan(tabulate(slots, product[given], cells[given], columns, np.fmax)[1])] = np.nan
    return pd.DataFrame(table, own, part.problem._class_names if by_product else [""])


def _step(history: History, lines: Lines, option: str) -> str | None:
    """The length of a file's periods, which must fit into those planned."""
    step, planned = step_of(lines.periods), history.timeline.step
    if step and planned and STEPS.index(step) > STEPS.index(planned):
        if lines.periods.step or len(lines.periods.labels) > 3:
            raise InputError(
                f"{option}: the file is by {step}, but the sales by {planned}; see --period"
            )
        return planned
    return step if planned else None


def _planned(history: History, ordinals: pd.Index, step: str | None) -> np.ndarray:
    """The slot in which each period of length `step` falls."""
    timeline = history.timeline
    if step is None or timeline.step is None or step == timeline.step:
        return ordinals.to_numpy()
    periods = pd.PeriodIndex.from_ordinals(ordinals, freq=timeline.frequency(step))
    return periods.asfreq(timeline.frequency(timeline.step), "S").astype("int64").to_numpy()


def read_available(history: History, source: str) -> dict[str, pd.DataFrame]:
    """Each group's units on the shelf, or whether each product was in stock throughout.

    Shelves cannot be summed: a week sold out if any of its days did. So where several days make
    a period, each is compared with its own sales, and the result is true or false.
    """
    lines = _lines(history, source, "--available")
    sheet, shape, timeline = lines.sheet, lines.shape, history.timeline
    if not shape.heads and not shape.across and len(shape.values) != 1:
        filled = sheet.unused([*shape.keys, *set(lines.used) - {*shape.values}])
        named = [at for at in filled if STOCK(heading(sheet.header[at]))]
        if len(values := named or filled) != 1:
            among = listed(sheet.header[at] for at in values)
            raise sheet.fault(f"expected one column of stock; of {among}, call one 'available'")
        lines = replace(lines, shape=(shape := shape._replace(values=values)))
    numbers, words, text = _values(sheet, shape.values)
    refuse_cells(sheet, text, shape.values, "{} is neither units on the shelf nor true or false")
    flags = bool(np.isin(numbers[~np.isnan(numbers)], (0, 1)).all())
    if not flags:
        refuse_cells(sheet, words, shape.values, "{} stands among numbers of units")
        refuse_cells(sheet, numbers < 0, shape.values, "{} is negative")
    elif not words.any():
        sheet.note("availability is all 0 and 1, so it is read as true and false, not as units")
    single = not (shape.heads or shape.across)
    title = sheet.header[shape.values[0]] if single else Path(sheet.source.name).stem
    if _SOLD_OUT(heading(title)):
        if not flags:
            raise sheet.fault(f"{title!r} should be true or false, or give units on the shelf")
        numbers = 1 - numbers
        sheet.note(f"took true in {title!r} for sold out")
    step, found = _step(history, lines, "--available"), {}
    finer = step and timeline.own_step and STEPS.index(step) < STEPS.index(timeline.own_step)
    if finer and not flags:
        raise InputError(f"--available: units by {step} need sales by {step}; give true and false")
    for name, part in history.usable.items():
        if not lines.split.rows(part.key).size:
            sheet.note(
                f"there is no row for some groups, such as {part.key}; their stock was ample"
            )
        table = _table(history, lines, part, numbers, step, np.fmin if flags else np.add)
        if table.shape[1] < part.demand.shape[1] and not flags:
            raise sheet.fault("units on the shelf need a column a product, or one of products")
        table = pd.DataFrame(
            np.broadcast_to(table, (len(table), part.demand.shape[1])),
            table.index,
            part.demand.columns,
        )
        true_or_false = flags
        if not flags:
            sales = _table(history, history.lines, part, history.numbers, step, np.add)
            sales = sales.reindex(table.index).fillna(0)
            if (
                sheet is history.sheet
                and not (table > _table(history, lines, part, numbers, step, np.fmax))
                .to_numpy()
                .any()
            ):
                pass
            elif sheet is history.sheet:
                # Several lines of a period each state a shelf: one shelf, or one for each store?
                shelves = _table(history, lines, part, numbers, step, np.fmax)
                unsold = np.where(np.isnan(numbers), np.nan, history.numbers < numbers)
                left = _table(history, lines, part, unsold, step, np.fmin)
                table = shelves if not (sales > shelves).to_numpy().any() else (sales + left)
            for row, column in np.argwhere((sales > table * (1 + 1e-9)).to_numpy())[:1]:
                when = timeline.index(table.index.to_numpy()[[row]], step)[0]
                shelf, sold = table.to_numpy()[row, column], sales.to_numpy()[row, column]
                raise InputError(
                    f"{sheet.source.name}: {shelf:g} of {table.columns[column]!r} were available "
                    f"on {shown(when)}{f' in {name!r}' * bool(name)}, but {sold:g} were sold. "
                    "Give the stock before the sales"
                )
            if true_or_false := step != timeline.step:
                table = (~(sales >= table)).astype(float)
        if true_or_false:
            table = table.fillna(1).groupby(_planned(history, table.index, step)).min() > 0
        index = timeline.index(table.index.to_numpy())
        if len(index) and not index.isin(part.demand.index).any():
            raise InputError(f"--available: none of the periods of {sheet.source.name} has sales")
        every = part.demand.index.unique().union(index[index > part.demand.index[-1]])
        found[name] = table.set_axis(index).reindex(every, fill_value=true_or_false or np.nan)
    return found


def read_features(history: History, sources: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Each group's features, as means over each period. Text becomes a column for each value."""
    found: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in history.usable}
    for source in sources:
        lines = _lines(history, source, "--features")
        sheet, shape = lines.sheet, lines.shape
        step, features, events = _step(history, lines, "--features"), {}, set()
        if shape.heads or shape.across:  # one feature, such as prices, named after its file
            numbers, _, text = _values(sheet, shape.values)
            refuse_cells(sheet, text, shape.values, "{} is not a number")
            features[Path(sheet.source.name).stem] = numbers
            sheet.note_unused(lines.used)
        for at in () if features else shape.values:
            numbers, _, text = _values(sheet, [at])
            codes, values = sheet.column(at)
            levels = np.unique(codes[text[:, 0] | (numbers[:, 0] != 0) & ~np.isnan(numbers[:, 0])])
            if not text.any():
                features |= {sheet.header[at]: numbers} if sheet.header[at] else {}
            elif (
                2 * text.sum() < np.count_nonzero(np.nan_to_num(numbers))
                or len(levels) > _MOST_LEVELS
            ):
                cause = f"{{}} is not a number, nor one of at most {_MOST_LEVELS} kinds"
                sheet.refuse(text[:, 0], at, cause)
            else:
                kinds = {f"{sheet.header[at]}={values[code]}": codes == code for code in levels}
                features |= {kind: marks[:, None] * 1.0 for kind, marks in kinds.items()}
                events |= set(kinds)
        if not features:
            raise sheet.fault("there is no column of features beside the dates")
        for name, part in history.usable.items():
            for feature, numbers in features.items():
                if feature in found[name]:
                    raise InputError(f"--features: {feature!r} is given twice")
                table = _table(history, lines, part, numbers, step, np.add)
                table /= _table(history, lines, part, numbers * 0 + 1, step, np.add)
                spread = table.max(axis=1) - table.min(axis=1)
                if not (spread > 1e-9).any() and (sheet is history.sheet or table.shape[1] == 1):
                    table = table.max(axis=1).to_frame("")
                if events >= set(features) and sheet is not history.sheet and len(table):
                    # A list of holidays leaves out the ordinary days.
                    first = history.timeline.ordinals_of(history.lines.periods, step).min()
                    table = table.reindex(range(min(first, table.index[0]), table.index[-1] + 1))
                    table = table.fillna(0)
                found[name][feature] = table.groupby(_planned(history, table.index, step)).mean()
    return {name: _features(history, history.usable[name], each) for name, each in found.items()}


def _features(history: History, part: Part, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    products = part.demand.columns
    if all(list(table) == [""] for table in tables.values()):
        joined = pd.DataFrame({name: table[""] for name, table in tables.items()})
    else:
        shared = {n: t[[""] * len(products)] for n, t in tables.items() if list(t) == [""]}
        spread = {
            name: table.set_axis(products, axis=1) for name, table in (tables | shared).items()
        }
        joined = pd.concat(spread, axis=1, names=["feature", "product"])
    joined = joined.sort_index()
    return joined.set_axis(history.timeline.index(joined.index.to_numpy(int)))


def read_open_orders(
    history: History, file: str
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.Series]]:
    """Each group's open orders; and its stock on hand, if the file has that too.

    A row is an order, with `quantity` and `due`; or a product, with columns such as
    "In transit W+1", which is on the shelf in the coming period.
    """
    layout, names = history.layout, history.catalogue.names
    sheet = layout.open(file, "open orders", [*PRODUCT_COLUMNS, "quantity", "due"], names)
    product, held = product_key(sheet, layout), sheet.find("on_hand", *ALSO_CALLED["on_hand"])
    counted = {
        at: int(n[1]) for at, text in enumerate(sheet.header) if (n := _IN_TRANSIT(heading(text)))
    }
    due = None if counted else sheet.require(*_DUE_COLUMNS)
    columns = list(counted) or [sheet.require(*QUANTITY_COLUMNS[:3], "order", "ordered")]
    used = [at for at in (product, held, due, *columns) if at is not None]
    used += keep_where(sheet, layout.where, layout.date_order, used)
    sheet.drop(sheet.totals([product], names), "totals")
    if layout.skip_unknown:
        sheet.drop(pd.isna(sheet.column(product).map(matcher(names))), "other products")
    products, split = sheet.names(product, names), Split.of(sheet, layout.by)
    sheet.note_unused([*used, *map(sheet.find, split.by)])
    if len(history.usable) > 1 and len(split.by) < len(layout.by):
        sheet.note(f"not every column of {listed(layout.by)} is here, so groups share these orders")
    quantities = strict_numbers(sheet, columns)
    refuse_cells(sheet, quantities < 0, columns, "{} is negative")
    if due is None:
        dues = np.array([list(counted.values())], object) - min(1, *counted.values())
    else:
        sheet.refuse(np.isnan(quantities[:, 0]), columns[0], "the cell is empty")
        sheet.refuse(~sheet.column(due).filled(), due, "the cell is empty")
        counts = sheet.column(due).map(lambda t: bool(re.fullmatch(r"-?\d{1,4}(\.0*)?", t)), bool)
        dues = np.empty((counts.size, 1), object)
        dues[counts, 0] = sheet.only(counts).column(due).map(lambda text: int(float(text)))
        if not counts.all():
            when, periods = column_periods(sheet.only(~counts), due, layout.date_order, None)
            if periods.labels.dtype.kind != "M":
                sheet.refuse(~counts, due, "{} is neither a date nor a number of periods")
            dues[~counts, 0] = list(periods.labels[when])
    stock = None if held is None else np.nan_to_num(strict_numbers(sheet, [held])[:, 0])
    if held is not None and due is None:
        refuse_repeats(sheet, product, products, *(sheet.names(sheet.require(n)) for n in split.by))
    orders, on_hand = {}, {}
    for name, part in history.usable.items():
        rows = split.rows(part.key)
        assert part.problem is not None
        rows = rows[
            pd.Index(products[rows]).isin(part.problem._names)
            | (len(split.by) > 0 and split.by == list(layout.by))
        ]
        cells = np.broadcast_arrays(products[:, None], quantities, dues)
        table = pd.DataFrame(
            {
                key: a[rows].ravel()
                for key, a in zip(("product", "quantity", "due"), cells, strict=True)
            }
        )
        orders[name] = table[table["quantity"] > 0].reset_index(drop=True).infer_objects()
        if stock is not None:
            on_hand[name] = pd.Series(stock[rows]).groupby(products[rows]).first()
    if strays := set(split.parts) - {split.name(part.key) for part in history.parts.values()}:
        sheet.note(f"left out the rows of {listed(sorted(strays))}, which the sales do not have")
    return orders, on_hand
