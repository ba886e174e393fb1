"""A result as plain data. This is what `--json` prints, and every other output is drawn from it.

Keys may be added. None may be removed or change its meaning unless `FORMAT` changes.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from substock.holdout import Backtest
from substock.plan import Plan

FORMAT = 1
Record = dict[str, Any]


def record_of(result: Plan | Backtest) -> Record:
    """The record of one plan."""
    plan = result.plan if isinstance(result, Backtest) else result
    problem, flows = plan.problem, plan.flows
    units, given, wanted = flows.to_numpy(), list(flows.index), list(flows.columns)
    record = {
        "format": FORMAT,
        "stock": _plain(plan.stock),
        "order": _plain(plan.order),
        "expected_profit": float(plan.expected_profit),
        "upper_bound": None if plan.upper_bound is None else float(plan.upper_bound),
        "status": plan.status,
        "periods": len(plan._scenarios.labels),
        "gain": float(plan.gain),
        "alone": _plain(plan.alone.stock),
        "demand": _plain(plan._mean_demand[problem._class_names]),
        "fill_rate": _plain(plan.fill_rate),
        "leftover": _plain(plan.leftover),
        "parts": _plain(plan.parts),
        "flows": [
            {"given": given[i], "wanted": wanted[j], "units": float(units[i, j])}
            for i, j in np.argwhere(units > 1e-9)
        ],
        "limits": [
            {"limit": name, "used": float(used), "min": _finite(low), "max": _finite(high)}
            for name, used, low, high in zip(
                problem._limit_names,
                problem._model.limit_use @ plan._stock,
                problem._model.limit_min,
                problem._model.limit_max,
                strict=True,
            )
        ],
    }
    if isinstance(result, Backtest):
        labels = result.later._scenarios.labels
        record["holdout"] = {
            "periods": len(labels),
            "first": str(labels[0]).removesuffix(" 00:00:00"),
            "expected_profit": float(result.later.expected_profit),
            "alone_profit": float(result.alone.expected_profit),
            "gain": asdict(result.gain),
        }
    return record


def record_of_groups(
    by: str, records: Mapping[Hashable, Record], failures: Mapping[Hashable, str]
) -> Record:
    """The groups' records, under their sums."""
    parts = list(records.values())

    def total(key: str) -> float | None:
        values = [part[key] for part in parts]
        return None if None in values else math.fsum(values)

    def by_product(key: str) -> dict[str, float]:
        names = parts[0][key] if parts else ()
        return {name: math.fsum(part[key][name] for part in parts) for name in names}

    return {
        "format": FORMAT,
        "stock": by_product("stock"),
        "order": by_product("order"),
        "expected_profit": total("expected_profit"),
        "upper_bound": total("upper_bound"),
        "gain": total("gain"),
        "by": by,
        "groups": {str(name): record for name, record in records.items()},
        "failures": {str(name): cause for name, cause in failures.items()},
    }


def _plain(series: pd.Series) -> dict[str, float]:
    return dict(zip(series.index.tolist(), (series.to_numpy() + 0.0).tolist(), strict=True))


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def tables_of(record: Record) -> dict[str, list[Record]]:
    """The record as flat tables, each a list of rows. With groups, every row starts with one."""
    if "groups" in record:
        tables: dict[str, list[Record]] = {"plan": []}
        for group, part in record["groups"].items():
            for title, rows in tables_of(part).items():
                tables.setdefault(title, []).extend({"group": group} | row for row in rows)
        failures = [{"group": name, "cause": cause} for name, cause in record["failures"].items()]
        return tables | {"failures": failures}
    columns = ("stock", "order", "alone", "demand", "fill_rate", "leftover")
    summary = {key: record[key] for key in ("expected_profit", "upper_bound", "status", "periods")}
    summary |= {"gain": record["gain"], **record["parts"]}
    if "best_profit" in record:
        summary["best_profit"] = record["best_profit"]
    if fresh := record.get("fresh_profit"):
        summary |= _interval("fresh_profit", fresh)
    if holdout := record.get("holdout"):
        summary |= {f"holdout_{key}": value for key, value in holdout.items()}
        summary |= _interval("holdout_gain", holdout["gain"])
    return {
        "plan": [
            {"product": name} | {column: record[column].get(name) for column in columns}
            for name in record["stock"]
        ],
        "summary": [summary],
        "flows": record["flows"],
        "limits": record["limits"],
    }


def _interval(name: str, estimate: Record) -> Record:
    return {
        name: estimate["mean"],
        f"{name}_low": estimate["low"],
        f"{name}_high": estimate["high"],
    }
