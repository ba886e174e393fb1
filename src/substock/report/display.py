"""A record as `wording`'s sentences and rounded tables, for the terminal and the report alike."""

from collections import defaultdict
from typing import Any, NamedTuple

import pandas as pd

from substock import wording
from substock.ordering.results import ALONE, OURS
from substock.report.record import Record, cells_of, tables_of
from substock.wording import counted, number

SHARES = ("fill_rate", "min_fill_rate", "runs_out", "fill_rate_low", "fill_rate_high")
_HEADINGS = {
    "expected_profit": "profit",
    "forecast_low": "low",
    "forecast_high": "high",
    "demand_to_arrival": "demand",
    "min_fill_rate": "target",
    **{f"{key}_low": "95% low" for key in ("holdout_gain", "gain", "fill_rate")},
    **{f"{key}_high": "95% high" for key in ("holdout_gain", "gain", "fill_rate")},
}
_MOST_SWAPS = 8  # beside an order
_STOCK = "Stock is after ordering; alone is the stock if each product were ordered for its own "
_STOCK += "customers only."
_AHEAD = "Demand is the mean through the period of arrival, and the fill rate that period's. "
_AHEAD += "Runs out is the chance of a shortage before the order lands."
_TARGETS = "Cost is the profit given up for that target alone. "
_TARGETS += "The implied shortage cost a unit would lead to the same plan, suppliers' terms aside."
_REPLAY = "Means a period. Gain is what the forecast earns over that rule. "
_REPLAY += "Mismatch is profit with hindsight, less profit."


class Shown(NamedTuple):
    """A table ready to print. `left` marks the columns of text; `more` counts rows left out."""

    title: str
    header: list[str]
    left: list[bool]
    rows: list[list[str]]
    legend: str
    more: int


def headlines(record: Record) -> list[str]:
    """What the plan earns, and how sure that is."""
    if "groups" in record:
        return _of_groups(record)
    lines = list(record.get("headlines", []))
    if "stock" in record and not lines:
        noun = "sampled scenario" if "fresh_profit" in record else "period"
        proven = wording.standing(record["status"], record["upper_bound"], record["breaches"])
        if "best_profit" in record:
            more = record["best_profit"] - record["expected_profit"]
            side = "less" if more < -5e-3 else "more"
            proven = f"The plan from 'solve' earns {number(abs(more))} {side}."
        basis, profit = counted(record["periods"], noun), record["expected_profit"]
        lines = wording.headlines(profit, basis, proven, record["parts"], record["gain"])
    if record.get("target_cost") is not None:
        lines.append(f"The fill-rate targets together cost {number(record['target_cost'])}.")
    if fresh := record.get("fresh_profit"):
        earned = wording.with_interval(fresh["mean"], fresh["low"], fresh["high"])
        lines.append(f"On fresh samples of the forecast it earns {earned}.")
    if holdout := record.get("holdout"):
        gain = holdout["gain"]
        lines += [
            f"Held out: the last {holdout['periods']:,} periods, from {holdout['first']}. "
            f"There the plan earns {number(holdout['expected_profit'])} a period, and "
            f"ordering alone {number(holdout['alone_profit'])}.",
            f"Gain on those: {wording.judged(gain['mean'], gain['low'], gain['high'])}",
        ]
    return lines + record.get("replay", {}).get("headlines", [])


def _of_groups(record: Record) -> list[str]:
    parts, failed = list(record["groups"].values()), len(record["failures"])
    lines = [f"Groups by {record['by']}: {len(parts):,} finished, {failed:,} failed."]
    if (profit := record["expected_profit"]) is not None:
        lines.append(f"Expected profit, summed over one period of each: {number(profit)}.")
    if record["gain"] is not None:
        lines.append(wording.over_alone(record["gain"]))
    if later := [part["holdout"]["gain"] for part in parts if "holdout" in part]:
        better = sum(estimate["low"] > 0 for estimate in later)
        worse = sum(estimate["high"] < 0 for estimate in later)
        lines.append(
            f"Gain on the held-out periods: {number(sum(e['mean'] for e in later))}. The "
            f"groups' own 95% intervals lie above zero in {better:,}, and below in {worse:,}."
        )
    if replay := record.get("replay"):
        simple = (row for row in replay["rules"] if row["rule"] not in (OURS, ALONE))
        best = min(simple, key=lambda row: row["gain"])
        gain = best["gain"], best["gain_low"], best["gain_high"]
        lines.append(f"Replayed all groups together. {wording.over_rule(best['rule'], *gain)}")
        calibrated = sum(part["replay"]["calibrated"] for part in parts)
        lines.append(f"The forecast was calibrated in {calibrated:,} of {len(parts):,} groups.")
        if noted := [name for name, part in record["groups"].items() if part["replay"]["notes"]]:
            more = f" (like {counted(len(noted) - 1, 'other')})" * (len(noted) > 1)
            note = record["groups"][noted[0]]["replay"]["notes"][0]
            lines.append(f"In {noted[0]!r}{more}, {note}")
    return lines


def shown_tables(record: Record, most: int | None = None) -> list[Shown]:
    """The tables that are not empty, each of at `most` so many rows."""
    tables, grouped = defaultdict(pd.DataFrame, tables_of(record)), "groups" in record
    plan, limits, served = tables["plan"], tables["limits"], tables["flows"]
    legend = "Mean units a period given to customers who wanted another product"
    legend += ", summed over the groups" * grouped
    if len(served):
        served = served[served["given"] != served["wanted"]].astype({"units": float})
        served = served.groupby(["given", "wanted"], sort=False)[["units"]].sum().reset_index()
        served = served[served["units"] >= 0.005]
    if len(limits):
        used, low, high = (limits[key].astype(float) for key in ("used", "min", "max"))
        rounding = 1e-7 * (1 + used.abs())
        limits["kept"] = ~((used < low - rounding) | (used > high + rounding))
    if "date" in plan:
        legend += f": the {_MOST_SWAPS} largest flows" * (len(served) > _MOST_SWAPS)
        served = served.nlargest(_MOST_SWAPS, "units") if len(served) else served
        summary, orders = "group date expected_profit drivers", _order_tables(plan)
    else:
        summary = "group periods status expected_profit gain best_profit holdout_gain "
        summary += "holdout_gain_low holdout_gain_high"
        orders = [("Stock and order", plan, f"{_STOCK} Demand and leftover are means a period.")]
    groups = tables["summary"].filter(summary.split()) if grouped else pd.DataFrame()
    replay = ("Replay, all groups together", "replay_total") if grouped else ("Replay", "replay")
    sections = [
        ("Failed groups", tables["failures"], ""),
        ("Groups", groups, "Money is for one period."),
        *orders,
        ("Supplier's terms", tables["terms"], ""),
        ("Who serves whom", served, f"{legend}."),
        ("Limits", limits, ""),
        ("Fill-rate targets", tables["targets"], _TARGETS),
        (replay[0], tables[replay[1]], _REPLAY),
        ("Fill-rate targets in the replay", tables["replay_targets"], ""),
    ]
    return [_shown(*section, most) for section in sections if len(section[1])]


def _order_tables(plan: pd.DataFrame) -> list[tuple[str, pd.DataFrame, str]]:
    """The order first, as a planner reads it."""
    title = f"Order for {plan['date'][0]}" if plan["date"].nunique() == 1 else "Orders"
    first = ["group", "product", "order", "forecast", "forecast_low", "forecast_high"]
    legend = "Demand falls between low and high four times in five."
    if any(round(order, 2) % 1 for order in plan["order"]):
        legend += " For whole orders, add --whole-units."
    if "arrives" not in plan:
        table = plan.filter([*first, "stock", "alone", "fill_rate", "leftover"])
        return [(title, table, f"{legend} {_STOCK}")]
    ahead = [*first[:2], "on_hand", "on_order", "demand_to_arrival", "runs_out", "fill_rate"]
    return [
        (title, plan.filter([*first, "arrives"]), f"The forecast is for one period. {legend}"),
        ("Until the order arrives", plan.filter(ahead), _AHEAD),
    ]


def _shown(title: str, table: pd.DataFrame, legend: str, most: int | None) -> Shown:
    def cells(key: str, values: Any) -> list[str]:
        whole = all(value % 1 == 0 for value in values if isinstance(value, float))
        form = ".1%" if key in SHARES else "z,.0f" if whole else "z,.2f"
        words = {None: "", True: "yes", False: "NO"}
        return [
            words[v] if isinstance(v, bool | None) else v if isinstance(v, str) else format(v, form)
            for v in values
        ]

    columns = cells_of(table[:most]).T
    left = [any(isinstance(value, str | bool) for value in values) for values in columns]
    body = [list(row) for row in zip(*map(cells, table.columns, columns), strict=True)]
    header = [_HEADINGS.get(key, key.replace("_", " ")) for key in table.columns]
    return Shown(title, header, left, body, legend, len(table) - len(body))
