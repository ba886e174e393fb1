"""From the command's arguments to each group's problem, demand and stock."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from types import SimpleNamespace

from substock.dates import one_date
from substock.errors import InputError
from substock.names import heading, matcher
from substock.report.write import check_output, write_tables
from substock.tables import beside
from substock.tables.catalogue import Catalogue, Group, read_catalogue
from substock.tables.container import MOST_CELLS, locate
from substock.tables.demand import History
from substock.tables.forecast import forecasts, is_forecast
from substock.tables.notes import WEIGHTS, remark
from substock.tables.options import Options
from substock.tables.problem import add_stocks
from substock.tables.shape import open_history
from substock.tables.sheet import Sheet
from substock.wording import quoted

_FOR_A_HISTORY = ("holdout", "period", "since", "until", "idle_periods", "weights", "save_demand")


def read(
    request: SimpleNamespace, say: Callable[[str], object] = warnings.warn
) -> tuple[dict[str, Group], dict[str, str]]:
    """The groups, and why others cannot be used. Without --by, one group named "".

    `say` gets the line that tells what was read.
    """
    if request.save_demand:
        check_output(request.save_demand, input_files(request), (".csv", ".xlsx"))
        if os.path.realpath(request.save_demand) in map(os.path.realpath, request.out):
            raise InputError(f"{request.save_demand}: --out and --save-demand need different files")
    given = {each.name: vars(request).get(each.name) for each in fields(Options)}
    options = Options(**given | {"beside": _beside(request)})  # type: ignore[arg-type]
    if request.start is not None:
        request.start = one_date(request.start, "--start", options.date_order)
    costs = request.downward, request.transshipment
    catalogue = read_catalogue(vars(request), options, *costs, _assumed(request.assume))
    sheet, faults = open_history(request.demand, "demand", catalogue.names, options), {}
    if not request.quantity and is_forecast(sheet, catalogue.names):
        groups = _forecasts(request, sheet, catalogue, options)
        say(f"Read a forecast in {sheet.account()}")
    else:
        history = _history(request, sheet, catalogue, options)
        say(remark(history))
        if request.save_demand:
            _save(history, request.save_demand)
            say(f"Wrote {request.save_demand}")
        groups, faults = history.usable, history.faults
        if request.ordering:
            beside.add_available(history, _sources(request.available))
            beside.add_features(history, _sources(*request.features))
            beside.add_open_orders(history, request.open_orders)
    if catalogue.split and not faults and (unsold := catalogue.split.spare(groups.values())):
        sheet.note(f"there is no line for {quoted(unsold)}, so no plan either")
    if request.scoring and request.stock is not None:
        faults = add_stocks(request.stock, groups, catalogue.names, options) | faults
    elif request.scoring:
        for group in groups.values():
            group.stock = group.problem.products.set_index("product")["on_hand"]
        if not any(group.problem._model.on_hand.any() for group in groups.values()):
            raise InputError(f"give a STOCK file, or a column on_hand in {request.products}")
    return {name: group for name, group in groups.items() if name not in faults}, faults


def input_files(request: SimpleNamespace) -> list[str]:
    """The files that are read, which no output may replace."""
    roles = ("products", "demand", "stock", "substitutions", "limits", "recipes", "correlations")
    given = [*(vars(request)[role] for role in roles), *filter(beside.is_file, _beside(request))]
    return list(dict.fromkeys(str(path) for file in given if file for path in locate(file)[0]))


def _beside(request: SimpleNamespace) -> list[str]:
    """The files and columns that `order` reads beside the sales."""
    return _sources(request.available, *request.features or (), request.open_orders)


def _sources(*texts: str | None) -> list[str]:
    """Files as they are, and lists of columns taken apart."""
    lists = ([text] if beside.is_file(text) else text.split(",") for text in filter(None, texts))
    return [name for names in lists for name in names if name.strip()]


def amount(text: str) -> float:
    """An option's number, which may be a percentage."""
    return float(text.removesuffix("%")) / (100 if "%" in text else 1)


def _assumed(settings: tuple[str, ...]) -> dict[str, float]:
    assumed = {}
    for name, _, text in (setting.partition("=") for setting in settings):
        if heading(name) in assumed:
            raise InputError(f"--assume: {name!r} is repeated")
        try:
            assumed[heading(name)] = amount(text)
        except ValueError:
            raise InputError(f"--assume {name} needs a number, as in holding=0.2") from None
    return assumed


def _forecasts(
    request: SimpleNamespace, sheet: Sheet, catalogue: Catalogue, options: Options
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
    return forecasts(sheet, catalogue, correlations, options)


def _history(
    request: SimpleNamespace, sheet: Sheet, catalogue: Catalogue, options: Options
) -> History:
    if request.correlations is not None:
        raise InputError(f"--correlations needs a forecast, and {request.demand} is a history")
    in_time = request.ordering or request.holdout is not None
    if options.weights and in_time:
        raise InputError("--weights are for scenarios, which have no later periods to judge on")
    # Unless the rows are called scenarios, a weight is more likely in kilograms.
    titles = WEIGHTS if sheet.find("scenario") is not None else WEIGHTS[:3]
    column = None if options.weights or in_time or options.period else sheet.find(*titles)
    if column is not None and matcher(catalogue.names)(sheet.header[column]) is None:
        options.weights = sheet.header[column]
        sheet.note(f"weighted the scenarios by the column {options.weights!r}")
    history = History(sheet, catalogue, options, request.ordering)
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
