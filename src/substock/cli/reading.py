"""From the command's arguments to each group's problem, demand and stock."""

import os
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

from substock.errors import InputError
from substock.report.write import check_output, write_tables
from substock.tables import beside
from substock.tables.catalogue import Catalogue, Group, read_catalogue
from substock.tables.container import MOST_CELLS, locate
from substock.tables.dates import one_date
from substock.tables.demand import History
from substock.tables.forecast import forecasts, is_forecast
from substock.tables.layout import Layout, product_columns, several
from substock.tables.names import heading, listed
from substock.tables.notes import WEIGHTS, remark
from substock.tables.problem import add_stocks
from substock.tables.sheet import Sheet

_FOR_A_HISTORY = ("holdout", "period", "since", "until", "idle_periods", "weights", "save_demand")


def read(
    request: SimpleNamespace, say: Callable[[str], object] = warnings.warn
) -> tuple[dict[Hashable, Group], dict[Hashable, str]]:
    """The groups, and why others cannot be used. Without --by, one group named "".

    `say` gets the line that tells what was read.
    """
    if request.save_demand:
        check_output(request.save_demand, input_files(request), (".csv", ".xlsx"))
        if os.path.realpath(request.save_demand) in map(os.path.realpath, request.out):
            raise InputError(f"{request.save_demand}: --out and --save-demand need different files")
    layout = Layout(**{each.name: vars(request).get(each.name) for each in fields(Layout)})  # type: ignore[arg-type]
    layout.beside = _sources(request.available) + _sources(request.features)
    if request.start is not None:
        request.start = one_date(request.start, "--start", layout.date_order)
    roles = ("products", "substitutions", "limits", "recipes")
    files, costs = (
        {role: vars(request)[role] for role in roles},
        (request.downward, request.transshipment),
    )
    catalogue = read_catalogue(files, layout, *costs, _assumed(request.assume))
    sheet, faults = layout.open_history(request.demand, catalogue.names), {}
    if not request.quantity and is_forecast(sheet, catalogue.names):
        groups = _forecasts(request, sheet, catalogue, layout)
        say(f"Read a forecast in {sheet.account()}")
    else:
        history = _history(request, sheet, catalogue, layout)
        say(remark(history))
        if request.save_demand:
            _save(history, request.save_demand)
            say(f"Wrote {request.save_demand}")
        groups, faults = history.usable, history.faults
        if request.ordering:
            beside.add_available(history, _sources(request.available))
            beside.add_features(history, _sources(request.features))
            beside.add_open_orders(history, request.open_orders)
    if catalogue.split and not faults and (unsold := catalogue.split.spare(groups.values())):
        sheet.note(f"there is no line for {listed(unsold)}, so no plan either")
    if request.scoring and request.stock is not None:
        faults = add_stocks(request.stock, groups, catalogue.names, layout) | faults
    elif request.scoring:
        for group in groups.values():
            group.stock = group.problem.products.set_index("product")["on_hand"]
        if not any(group.problem._model.on_hand.any() for group in groups.values()):
            raise InputError(f"give a STOCK file, or a column on_hand in {request.products}")
    return {name: group for name, group in groups.items() if name not in faults}, dict(
        faults.items()
    )


def input_files(request: SimpleNamespace) -> list[str]:
    """The files that are read, which no output may replace."""
    roles = ("products", "demand", "stock", "substitutions", "limits", "recipes", "correlations")
    given = [getattr(request, role) for role in (*roles, "open_orders")]
    given += [
        s for s in _sources(request.available) + _sources(request.features) if beside.is_file(s)
    ]
    return list(dict.fromkeys(str(path) for file in given if file for path in locate(file)[0]))


def _sources(value: Any) -> list[str]:
    """The files and columns that --available or --features names."""
    texts = several(value or None, "--available and --features")
    return [
        name for text in texts for name in ([text] if beside.is_file(text) else text.split(","))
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


def _forecasts(
    request: SimpleNamespace, sheet: Sheet, catalogue: Catalogue, layout: Layout
) -> dict[str, Group]:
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
    return forecasts(sheet, catalogue, correlations, layout)


def _history(
    request: SimpleNamespace, sheet: Sheet, catalogue: Catalogue, layout: Layout
) -> History:
    if request.correlations is not None:
        raise InputError(f"--correlations needs a forecast, and {request.demand} is a history")
    in_time = request.ordering or request.holdout is not None
    if layout.weights and in_time:
        raise InputError("--weights are for scenarios, which have no later periods to judge on")
    # Unless the rows are called scenarios, a weight is more likely in kilograms.
    titles = WEIGHTS if sheet.find("scenario") is not None else WEIGHTS[:3]
    column = sheet.find(*titles, skip=product_columns(sheet, catalogue.names).values())
    if column is not None and not (layout.weights or in_time or layout.period):
        layout.weights = sheet.header[column]
        sheet.note(f"weighted the scenarios by the column {layout.weights!r}")
    history = History(sheet, catalogue, layout, request.ordering)
    labels = history.table().index if request.holdout is not None else None
    if labels is not None and history.timeline.periods.days is None:
        last = labels.get_level_values(-1)
        sheet.note(f"there are no dates, so {last.name} {last[-1]} is taken as the latest")
    return history


def _save(history: History, file: str) -> None:
    table = history.table().reset_index(allow_duplicates=True)
    for name in table.select_dtypes("datetime"):
        table[name] = table[name].dt.date
    write_tables({"demand": table}, file)
