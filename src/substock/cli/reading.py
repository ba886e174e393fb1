"""From the command's arguments to each group's problem, demand and stock."""

import os
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any

import pandas as pd

from substock.demand import Forecast
from substock.errors import InputError
from substock.files import write_whole
from substock.problem import Problem
from substock.report.write import _csv, _workbook, check_output
from substock.tables import beside
from substock.tables.catalogue import Catalogue, read_catalogue
from substock.tables.container import MOST_CELLS, locate
from substock.tables.dates import one_date
from substock.tables.demand import History
from substock.tables.forecast import forecasts, is_forecast
from substock.tables.layout import Layout, product_columns, several
from substock.tables.names import heading, listed, matcher
from substock.tables.notes import WEIGHTS, remark
from substock.tables.problem import Stocks
from substock.tables.select import Key
from substock.tables.sheet import Sheet

_FOR_A_HISTORY = ("holdout", "period", "since", "until", "idle_periods", "weights", "save_demand")


@dataclass
class Group:
    """All that the files say about one group. It is sent to a worker.

    `stock` is for `evaluate`; the fields from `available` to `open_orders` are for `order`, as
    `next_order` takes them. `weights` are those of the rows of `demand`, if they differ.
    """

    problem: Problem
    demand: pd.DataFrame | Forecast
    stock: pd.Series | None = None
    available: pd.DataFrame | None = None
    features: pd.DataFrame | None = None
    open_orders: pd.DataFrame | None = None
    weights: pd.Series | None = None


def read(
    request: SimpleNamespace, say: Callable[[str], object] = warnings.warn
) -> tuple[dict[Hashable, Group], dict[Hashable, str]]:
    """The groups, and why others cannot be used. Without --by, one group named "".

    `say` gets the line that tells what was read.
    """
    given = vars(request)
    layout = Layout(
        **{each.name: given[each.name] for each in fields(Layout) if each.name in given}
    )
    if request.save_demand:
        _check_saving(request)
    if request.start is not None:
        request.start = one_date(request.start, "--start", layout.date_order)
    files = {role: given[role] for role in ("substitutions", "limits", "recipes")}
    costs = request.downward, request.transshipment
    catalogue = read_catalogue(request.products, files, layout, *costs, _assumed(request.assume))
    sheet = layout.open_history(request.demand, catalogue.names)
    if not request.quantity and is_forecast(sheet, catalogue.names):
        keys, groups, failures = _forecasts(request, sheet, catalogue, layout, say)
    else:
        keys, groups, failures = _histories(request, sheet, catalogue, layout, say)
    for split in filter(None, [catalogue.splits.get("products")]):
        if unsold := set(split.parts) - {split.name(key) for key in keys.values()}:
            sheet.note(f"there is no line for {listed(sorted(unsold))}, so no plan either")
    if request.scoring:
        _add_stocks(request, catalogue, layout, keys, groups, failures)
    return {name: group for name, group in groups.items() if name not in failures}, failures


def input_files(request: SimpleNamespace) -> list[str]:
    """The files that are read, which no output may replace."""
    roles = ("products", "demand", "stock", "substitutions", "limits", "recipes", "correlations")
    given = [getattr(request, role) for role in (*roles, "open_orders")]
    sources = _sources(request, "available") + _sources(request, "features")
    given += [source for source in sources if beside.is_file(source)]
    return list(dict.fromkeys(str(path) for file in given if file for path in locate(file)[0]))


def _sources(request: SimpleNamespace, option: str) -> list[str]:
    """The files and columns that --available or --features names."""
    texts = several(getattr(request, option) or None, f"--{option}")
    return [
        part.strip()
        for text in texts
        for part in ([text] if beside.is_file(text) else text.split(","))
    ]


def _assumed(settings: tuple[str, ...]) -> dict[str, float]:
    assumed = {}
    for name, _, text in (setting.partition("=") for setting in settings):
        if heading(name) in assumed:
            raise InputError(f"--assume: {name!r} is repeated")
        try:
            assumed[heading(name)] = float(text.removesuffix("%")) / (100 if "%" in text else 1)
        except ValueError:
            raise InputError(f"--assume {name} needs a number, as in holding=0.2") from None
    return assumed


def _check_saving(request: SimpleNamespace) -> None:
    if os.path.splitext(request.save_demand)[1].lower() not in (".csv", ".xlsx"):
        raise InputError(f"{request.save_demand}: the name must end in .csv or .xlsx")
    check_output(request.save_demand, input_files(request))
    if os.path.realpath(request.save_demand) in map(os.path.realpath, request.out):
        raise InputError(f"{request.save_demand}: --out and --save-demand need different files")


Read = tuple[dict[Any, Key], dict[Any, Group], dict[Any, str]]


def _forecasts(
    request: SimpleNamespace, sheet: Sheet, catalogue: Catalogue, layout: Layout, say: Callable
) -> Read:
    if request.ordering:
        raise InputError(f"order needs a history, and {request.demand} is a forecast; use solve")
    for option in (option for option in _FOR_A_HISTORY if getattr(request, option) is not None):
        name = option.replace("_", "-")
        raise InputError(f"--{name} needs a history, and {request.demand} is a forecast")
    if request.scenarios * len(catalogue.names) > MOST_CELLS:
        raise InputError(f"--scenarios: over the limit of {MOST_CELLS:,} cells of demand")
    correlations = request.correlations or 0.0
    if not os.path.exists(str(correlations)):
        with suppress(ValueError):
            correlations = float(correlations)
    found = forecasts(sheet, catalogue, correlations, layout)
    say(f"Read a forecast in {sheet.account()}")
    groups = {name: Group(problem, forecast) for name, (_, problem, forecast) in found.items()}
    return {name: key for name, (key, _, _) in found.items()}, groups, {}


def _histories(
    request: SimpleNamespace, sheet: Sheet, catalogue: Catalogue, layout: Layout, say: Callable
) -> Read:
    ordering, holdout = bool(request.ordering), request.holdout
    if request.correlations is not None:
        raise InputError(f"--correlations needs a forecast, and {request.demand} is a history")
    available, features = _sources(request, "available"), _sources(request, "features")
    layout.beside = (*available, *features)
    if layout.weights and (ordering or holdout is not None):
        raise InputError("--weights are for scenarios, which have no later periods to judge on")
    # Beside dates, a weight is more likely in kilograms.
    column = sheet.find(*WEIGHTS, skip=product_columns(sheet, catalogue.names).values())
    scenarios = column is not None and (
        sheet.find("scenario") is not None or "prob" in heading(sheet.header[column])
    )
    if column is not None and scenarios and not (layout.weights or ordering or holdout):
        layout.weights = sheet.header[column]
        sheet.note(f"weighted the scenarios by the column {layout.weights!r}")
    history = History(sheet, catalogue, layout, ordering)
    say(remark(history))
    if holdout is not None and history.timeline.periods.days is None:
        labels = next(iter(history.parts.values())).demand.index
        sheet.note(f"there are no dates, so {labels.name} {labels[-1]} is taken as the latest")
    if request.save_demand:
        table = history.table().reset_index()
        table = (
            table.assign(date=table["date"].dt.date)
            if table.dtypes.get("date") is not None and table["date"].dtype.kind == "M"
            else table
        )
        rows: Any = table.astype(object).where(table.notna(), None).to_dict("records")
        plain = request.save_demand.lower().endswith(".csv")
        write_whole(request.save_demand, _csv(rows) if plain else _workbook({"demand": rows}))
        say(f"Wrote {request.save_demand}")
    groups = {
        name: Group(part.problem, part.demand, weights=part.weights)
        for name, part in history.usable.items()
        if part.problem is not None
    }
    if ordering:
        _add_for_order(request, history, groups, available, features)
    keys = {name: part.key for name, part in history.parts.items()}
    return keys, groups, {name: part.fault for name, part in history.parts.items() if part.fault}


def _add_for_order(
    request: SimpleNamespace,
    history: History,
    groups: dict[str, Group],
    available: list[str],
    features: list[str],
) -> None:
    if len(available) > 1:
        raise InputError(f"--available takes one file or column, not {listed(available)}")
    shelves = beside.read_available(history, available[0]) if available else {}
    known = beside.read_features(history, features) if features else {}
    file = request.open_orders
    orders, on_hand = beside.read_open_orders(history, file) if file else ({}, {})
    stated = "on_hand" in history.catalogue.tables["products"]
    if on_hand and not stated:
        warnings.warn(f"{file}: took the stock on hand from here too", stacklevel=2)
    for name, group in groups.items():
        group.available, group.features = shelves.get(name), known.get(name)
        group.open_orders, problem = orders.get(name), group.problem
        products = problem.products.set_index("product")
        if name in on_hand and not stated:
            products = products.assign(on_hand=on_hand[name]).reset_index()
            group.problem = Problem(
                products, problem.substitutions, problem.limits, problem.recipes
            )
        elif name in on_hand and (products["on_hand"] - on_hand[name]).abs().max() > 1e-9:
            note = f"its stock on hand differs from that in {request.products}, which is used"
            warnings.warn(f"{file}: {note}", stacklevel=2)


def _add_stocks(
    request: SimpleNamespace,
    catalogue: Catalogue,
    layout: Layout,
    keys: dict[Any, Key],
    groups: dict[Any, Group],
    failures: dict[Any, str],
) -> None:
    """The stock to score in each group; a group that has none joins `failures`."""
    if request.stock is None:
        if not any(group.problem._model.on_hand.any() for group in groups.values()):
            raise InputError(f"give a STOCK file, or a column on_hand in {request.products}")
        for group in groups.values():
            group.stock = pd.Series(group.problem._model.on_hand, group.problem._names)
        return
    stocks = Stocks(request.stock, catalogue.names, layout)
    # A saved plan has the whole name of a group in one column.
    saved, match = stocks.split.by == ["group"], matcher(stocks.split.parts)
    parts = {name: match(name) if saved else stocks.split.name(key) for name, key in keys.items()}
    for name in [name for name in stocks.split.parts if name not in set(parts.values())]:
        failures[name] = f"{request.demand} has no such group"
    for name, group in groups.items():
        if (part := parts[name]) is None:
            failures[name] = f"{request.stock} has no stock for this group"
        else:
            group.stock = stocks.levels(part, group.problem)
