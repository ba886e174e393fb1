"""A result as plain data. This is what `--json` prints, and every other output is drawn from it.

Keys may be added. None may be removed or change its meaning unless `FORMAT` changes.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from substock.dates import shown
from substock.estimate import Estimate
from substock.groups import group_name
from substock.holdout import Backtest
from substock.ordering.results import OURS, Order, Replay
from substock.plan import Plan

FORMAT = 1
Record = dict[str, Any]
Result = Plan | Backtest | Order | Replay
# The saved plan's columns. Those of format 1 come first; a record has only some of the others.
_BY_PRODUCT = (
    *("stock", "order", "alone", "demand", "fill_rate", "leftover"),
    *("forecast", "forecast_low", "forecast_high"),
    *("on_hand", "on_order", "lead_time", "arrives", "demand_to_arrival", "runs_out"),
)
_TERMS = ["order_multiple", "min_order", "order_cost"]
_SUMMARY = ("expected_profit", "upper_bound", "status", "periods", "gain")


def record_of(result: Result) -> Record:
    """The record of one result."""
    if isinstance(result, Replay):
        return {"format": FORMAT, "replay": _replay(result)}
    if isinstance(result, Backtest):
        labels = result.later._scenarios.labels
        holdout = {
            "periods": len(labels),
            "first": shown(labels[0]),
            "expected_profit": float(result.later.expected_profit),
            "alone_profit": float(result.alone.expected_profit),
            "gain": asdict(result.gain),
        }
        return record_of(result.plan) | {"holdout": holdout}
    table, products = result.table(), result.problem._products
    names = table.index.tolist()
    record: Record = {"format": FORMAT}
    # One array for all columns spares a thousand groups a Series for each; an order has dates too.
    columns = table.to_numpy().T if isinstance(result, Plan) else map(table.get, table)
    for key, column in zip(table.columns.tolist(), columns, strict=True):
        pairs = zip(names, _plain(column), strict=True)
        record[str(key)] = {name: value for name, value in pairs if value is not None}
    record |= {"expected_profit": float(result.expected_profit), "upper_bound": None, "gain": None}
    if any(term in products and products[term].notna().any() for term in _TERMS):
        terms = products.set_index("product").reindex(columns=_TERMS).dropna(how="all")
        packs = (result.order / terms["order_multiple"].replace(0, np.nan)).round(9)
        record["terms"] = _rows(table[["order"]].assign(packs=packs).join(terms, how="right"))
    if not isinstance(result, Order):
        return record | _plan(result)
    if isinstance(result.plan, Plan):
        record |= _plan(result.plan) | {"demand": record["forecast"]}
    else:
        record["projection"] = _rows(result.projection)
    when = {"date": f"{result.date:%Y-%m-%d}", "period": result._period}
    return record | when | {"drivers": result.drivers, "headlines": result._headlines()}


def _plan(plan: Plan) -> Record:
    # With a thousand groups, a DataFrame for each of these would take longer than the solver.
    model, parts, names = plan.problem._model, plan.parts, plan.problem._names.to_numpy()
    given, wanted, units = plan._flows
    flows = {"given": names[given], "wanted": names[model.classes[wanted]], "units": units}
    use = {"used": model.limit_use @ plan._stock, "min": model.limit_min, "max": model.limit_max}
    record = {
        "upper_bound": None if plan.upper_bound is None else float(plan.upper_bound),
        "status": plan.status,
        "periods": len(plan._scenarios.labels),
        "gain": float(plan.gain),
        "parts": dict(zip(parts.index.tolist(), _plain(parts), strict=True)),
        "flows": [flow for flow in _rows(flows) if flow["units"] > 1e-9],
        "limits": _rows({"limit": plan.problem._limit_names, **use}),
        "breaches": list(plan._breaches),
    }
    if model.min_fill_rate.any():
        record |= {"targets": _rows(plan.targets), "target_cost": plan.target_cost}
    return record


def _replay(replay: Replay) -> Record:
    return {
        "dates": _plain(replay.profits.index),
        "profits": replay.profits.to_dict("list"),
        "demand": float(replay._demand.sum(axis=1).mean()),
        "rules": _rows(replay.table()),
        "calibration": _rows(replay.calibration),
        "calibrated": not replay._miscalibrated.size,
        "targets": _rows(replay.targets),
        "notes": list(replay.notes),
        "headlines": replay._headlines(),
    }


def _plain(column: Any) -> list[Any]:
    """A column as JSON holds it: dates as text, and None for what is missing or infinite."""
    values = np.asarray(column)
    if values.dtype.kind == "M":
        return [day and str(day) for day in values.astype("M8[D]").tolist()]
    if values.dtype.kind == "f":
        return [value + 0.0 if math.isfinite(value) else None for value in values.tolist()]
    return values.tolist()


def _rows(table: Any) -> list[Record]:
    """A dict of columns, or a DataFrame with its index, as JSON holds it."""
    table = table.reset_index() if isinstance(table, pd.DataFrame) else table
    columns = {str(key): _plain(column) for key, column in table.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def record_of_groups(
    by: str, records: Mapping[Hashable, Record], failures: Mapping[Hashable, str]
) -> Record:
    """The groups' records, under their sums."""
    parts = list(records.values())

    def total(key: str) -> float | None:
        values: list[Any] = [part.get(key) for part in parts]
        return None if None in values else math.fsum(values)

    def by_product(key: str) -> dict[str, float]:
        amounts = defaultdict(list)
        for part in parts:
            for name, amount in part.get(key, {}).items():
                amounts[name].append(amount)
        return {name: math.fsum(each) for name, each in amounts.items()}

    record = {
        "format": FORMAT,
        **{key: by_product(key) for key in ("stock", "order")},
        **{key: total(key) for key in ("expected_profit", "upper_bound", "gain")},
        "by": by,
        "groups": {group_name(name): record for name, record in records.items()},
        "failures": {group_name(name): cause for name, cause in failures.items()},
    }
    replays = [part["replay"] for part in parts if "replay" in part]
    return record | {"replay": _summed(replays)} if replays else record


def _summed(replays: list[Record]) -> Record:
    """All groups as one. Profits are summed by date first, since a bad day is bad everywhere."""
    profits = pd.concat([pd.DataFrame(each["profits"], each["dates"]) for each in replays])
    # A group without substitutions has no row for ordering alone: there it is the forecast's.
    profits = profits.apply(lambda rule: rule.fillna(profits[OURS])).groupby(level=0).sum()
    named = [{row["rule"]: row for row in each["rules"]} for each in replays]
    # Groups may cover different dates, so each counts by its share of them.
    present = np.array([len(each["dates"]) for each in replays]) / len(profits)
    demand, rules = np.array([each["demand"] for each in replays]) + 1e-300, []
    for rule in profits:
        rows = pd.DataFrame([each.get(rule, each[OURS]) for each in named])
        sums = present @ rows.filter(["profit", "mismatch", "waste", "leftover"]).fillna(0.0)
        sums["fill_rate"] = np.average(rows["fill_rate"], weights=present * demand)
        gain = _interval("gain", asdict(Estimate.of_series(profits[OURS] - profits[rule])))
        gain = dict.fromkeys(gain) if rule == OURS else gain
        rules.append({"rule": rule, **sums.to_dict(), **gain})
    return {"dates": list(profits.index), "profits": profits.to_dict("list"), "rules": rules}


def tables_of(record: Record) -> dict[str, pd.DataFrame]:
    """The record as flat tables, none empty. With groups, every row starts with its group."""
    tables: dict[str, list[Record]] = defaultdict(list)
    for group, part in record.get("groups", {None: record}).items():
        for title, rows in _tables(part).items():
            tables[title] += rows if group is None else [{"group": group} | row for row in rows]
    if "groups" in record:
        tables["replay_total"] = record.get("replay", {}).get("rules", [])
        tables["failures"] = [{"group": n, "cause": c} for n, c in record["failures"].items()]
    return {title: pd.DataFrame(rows, dtype=object) for title, rows in tables.items() if rows}


def cells_of(table: Any) -> np.ndarray:
    """A table's cells as Python objects, with None for an empty one."""
    return table.to_numpy(object, na_value=None)


def _tables(record: Record) -> dict[str, list[Record]]:
    tables = {}
    if "stock" in record:
        columns = [column for column in _BY_PRODUCT if column in record]
        when = {"date": record["date"]} if "date" in record else {}
        tables["plan"] = [
            {"product": name} | {column: record[column].get(name) for column in columns} | when
            for name in record["stock"]
        ]
        tables["summary"] = [_summary(record)]
    for title in ("flows", "limits", "terms", "targets", "projection"):
        tables[title] = record.get(title, [])
    if replay := record.get("replay"):
        tables |= {"replay": replay["rules"], "calibration": replay["calibration"]}
        tables["replay_targets"] = replay["targets"]
    return tables


def _summary(record: Record) -> Record:
    summary = {key: record[key] for key in _SUMMARY if key in record} | record.get("parts", {})
    summary |= {key: record[key] for key in ("best_profit", "date", "drivers") if key in record}
    if fresh := record.get("fresh_profit"):
        summary |= _interval("fresh_profit", fresh)
    if holdout := record.get("holdout"):
        summary |= {f"holdout_{key}": value for key, value in holdout.items()}
        summary |= _interval("holdout_gain", holdout["gain"])
    return summary


def _interval(name: str, estimate: Record) -> Record:
    return {name: estimate["mean"]} | {f"{name}_{end}": estimate[end] for end in ("low", "high")}
