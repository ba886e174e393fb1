"""A record in words and rounded tables, for the terminal and the HTML report alike."""

import heapq
from collections import defaultdict
from typing import Any, NamedTuple

from substock import wording
from substock.ordering.results import ALONE, OURS
from substock.report.record import Record, tables_of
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
_ALONE = "alone is the stock if each product were ordered for its own customers only"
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
        proven = wording.standing(record["status"], record["upper_bound"])
        if "best_profit" in record:
            more = record["best_profit"] - record["expected_profit"]
            side = "less" if more < -5e-3 else "more"
            proven = f"The plan from 'solve' earns {number(abs(more))} {side}."
        basis, profit = counted(record["periods"], noun), record["expected_profit"]
        lines = wording.headlines(profit, basis, proven, record["parts"], record["gain"])
    if record.get("target_cost") is not None:
        lines.append(f"The fill-rate targets together cost {number(record['target_cost'])}.")
    if fresh := record.get("fresh_profit"):
        lines.append(f"On fresh samples of the forecast it earns {_with_interval(fresh)}.")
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
        lines.append(f"Gain over ordering each product alone: {number(record['gain'])}.")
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
        gain = wording.judged(best["gain"], best["gain_low"], best["gain_high"])
        lines.append(f"Replayed, the gain over the best simple rule, {best['rule']}, is {gain}")
        calibrated = sum(part["replay"]["calibrated"] for part in parts)
        lines.append(f"The forecast was calibrated in {calibrated:,} of {len(parts):,} groups.")
        noted = (name for name, part in record["groups"].items() if part["replay"]["notes"])
        if names := list(noted):
            more = f" (like {counted(len(names) - 1, 'other')})" * (len(names) > 1)
            lines.append(
                f"In {names[0]!r}{more}, {record['groups'][names[0]]['replay']['notes'][0]}"
            )
    return lines


def _with_interval(estimate: Record) -> str:
    return wording.with_interval(estimate["mean"], estimate["low"], estimate["high"])


def breaks(limit: Record) -> bool:
    """Whether the stock is outside the limit by more than rounding."""
    slack = 1e-7 * (1 + abs(limit["used"]))
    below = limit["min"] is not None and limit["used"] < limit["min"] - slack
    return below or (limit["max"] is not None and limit["used"] > limit["max"] + slack)


def shown_tables(record: Record, most: int | None = None) -> list[Shown]:
    """The tables that are not empty, each of at `most` so many rows."""
    tables, grouped = defaultdict(list, tables_of(record)), "groups" in record
    swaps: dict[tuple[str, str], float] = defaultdict(float)
    for row in tables["flows"]:
        swaps[row["given"], row["wanted"]] += row["units"] * (row["given"] != row["wanted"])
    summary = "group periods status expected_profit gain best_profit holdout_gain "
    summary += "holdout_gain_low holdout_gain_high"
    plan = tables["plan"]
    orders = [
        (
            "Stock and order",
            plan,
            f"Stock is after ordering; {_ALONE}. Demand and leftover are means a period.",
        )
    ]
    served: list[Record] = [
        {"given": i, "wanted": j, "units": n} for (i, j), n in swaps.items() if n >= 0.005
    ]
    largest = ""
    if plan and "date" in plan[0]:
        largest = f": the {_MOST_SWAPS} largest flows" * (len(served) > _MOST_SWAPS)
        served = heapq.nlargest(_MOST_SWAPS, served, key=lambda row: row["units"])
        summary, orders = "group date expected_profit drivers", _order_tables(plan)
    sections = [
        ("Failed groups", tables["failures"], ""),
        ("Groups", _only(tables["summary"] * grouped, summary), "Money is for one period."),
        *orders,
        ("Supplier's terms", tables["terms"], ""),
        (
            "Who serves whom",
            served,
            "Mean units a period given to customers who wanted another product"
            + ", summed over the groups" * grouped
            + f"{largest}.",
        ),
        ("Limits", [row | {"kept": not breaks(row)} for row in tables["limits"]], ""),
        (
            "Fill-rate targets",
            tables["targets"],
            "Cost is the profit given up for that target alone. The implied shortage cost a unit "
            "would lead to the same plan.",
        ),
        ("Replay, all groups together", tables["replay_total"], _REPLAY),
        ("Replay", [] if grouped else tables["replay"], _REPLAY),
        ("Fill-rate targets in the replay", tables["replay_targets"], ""),
    ]
    return [_shown(*section, most) for section in sections if section[1]]


def _order_tables(plan: list[Record]) -> list[tuple[str, list[Record], str]]:
    """The order first, as a planner reads it."""
    dates = sorted({row["date"] for row in plan})
    title = f"Order for {dates[0]}" if len(dates) == 1 else "Orders"
    first = "group product order forecast forecast_low forecast_high"
    legend = "Demand falls between low and high four times in five."
    if any(round(row["order"], 2) % 1 for row in plan):
        legend += " For whole orders, add --whole-units."
    if "arrives" not in plan[0]:
        legend += f" Stock is after ordering; {_ALONE}."
        return [(title, _only(plan, f"{first} stock alone fill_rate leftover"), legend)]
    ahead = "group product on_hand on_order demand_to_arrival runs_out fill_rate"
    return [
        (title, _only(plan, f"{first} arrives"), f"The forecast is for one period. {legend}"),
        (
            "Until the order arrives",
            _only(plan, ahead),
            "Demand is the mean through the period of arrival, and the fill rate that period's. "
            "Runs out is the chance of a shortage before the order lands.",
        ),
    ]


def _only(rows: list[Record], columns: str) -> list[Record]:
    keys = columns.split()
    return [{key: row[key] for key in keys if key in row} for row in rows]


def _shown(title: str, rows: list[Record], legend: str, most: int | None) -> Shown:
    def cells(key: str, values: list[Any]) -> list[str]:
        whole = all(value % 1 == 0 for value in values if isinstance(value, float))
        form = ".1%" if key in SHARES else "z,.0f" if whole else "z,.2f"
        words = {None: "", True: "yes", False: "NO"}
        return [
            words[v] if isinstance(v, bool | None) else v if isinstance(v, str) else format(v, form)
            for v in values
        ]

    columns = {key: [row[key] for row in rows[:most]] for key in rows[0]}
    left = [any(isinstance(v, str | bool) for v in values) for values in columns.values()]
    body = [list(row) for row in zip(*(cells(*column) for column in columns.items()), strict=True)]
    header = [_HEADINGS.get(key, key.replace("_", " ")) for key in columns]
    return Shown(title, header, left, body, legend, len(rows) - len(body))
