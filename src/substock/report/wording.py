"""A record in words and rounded tables, for the terminal and the HTML report alike."""

from collections import defaultdict
from typing import NamedTuple

from substock.report.record import Record, tables_of

_TEXT_COLUMNS = ("group", "product", "given", "wanted", "limit", "status", "cause", "kept")
_HEADINGS = {
    "expected_profit": "profit",
    "holdout_gain_low": "95% low",
    "holdout_gain_high": "95% high",
}


class Shown(NamedTuple):
    """A table ready to print. `left` marks the columns of text."""

    title: str
    header: list[str]
    left: list[bool]
    rows: list[list[str]]
    legend: str


def number(value: float) -> str:
    """Two decimals; but three digits of an amount that would nearly vanish."""
    return f"{value:.3g}" if 1e-6 < abs(value) < 0.1 else f"{value:z,.2f}"


def headlines(record: Record) -> list[str]:
    """What the plan earns, and how sure that is."""
    profit, gain = number(record["expected_profit"]), number(record["gain"])
    if "groups" in record:
        parts, failed = list(record["groups"].values()), len(record["failures"])
        lines = [
            f"Groups by {record['by']}: {len(parts):,} finished, {failed:,} failed.",
            f"Expected profit, summed over one period of each: {profit}.",
            f"Gain over ordering each product alone: {gain}.",
        ]
        if later := [part["holdout"]["gain"] for part in parts if "holdout" in part]:
            better = sum(estimate["low"] > 0 for estimate in later)
            worse = sum(estimate["high"] < 0 for estimate in later)
            lines.append(
                f"Gain on the held-out periods: {number(sum(e['mean'] for e in later))}. The "
                f"groups' own 95% intervals lie above zero in {better:,}, and below in {worse:,}."
            )
        return lines
    basis = "sampled scenarios" if "fresh_profit" in record else "periods"
    terms = ", ".join(f"{name} {number(part)}" for name, part in record["parts"].items() if part)
    lines = [
        f"Expected profit: {profit} a period, on {record['periods']:,} {basis}.",
        _standing(record),
        f"Made of: {terms or 'nothing'}.",
        f"Gain over ordering each product alone: {gain} a period.",
    ]
    if fresh := record.get("fresh_profit"):
        lines.append(f"On fresh samples of the forecast it earns {_with_interval(fresh)}.")
    if holdout := record.get("holdout"):
        gained = holdout["gain"]
        side = "above" if gained["low"] > 0 else "below" if gained["high"] < 0 else None
        verdict = f"The interval lies {side} zero." if side else "It cannot be told from zero."
        lines += [
            f"Held out: the last {holdout['periods']:,} periods, from {holdout['first']}. "
            f"There the plan earns {number(holdout['expected_profit'])} a period, and "
            f"ordering alone {number(holdout['alone_profit'])}.",
            f"Gain on those: {_with_interval(gained)}. {verdict}",
        ]
    return lines


def _with_interval(estimate: Record) -> str:
    mean, low, high = (number(estimate[key]) for key in ("mean", "low", "high"))
    return f"{mean} (95% interval {low} to {high})"


def _standing(record: Record) -> str:
    if "best_profit" in record:
        more = record["best_profit"] - record["expected_profit"]
        return (
            f"The plan from 'solve' earns {number(abs(more))} {'less' if more < -5e-3 else 'more'}."
        )
    if record["status"] == "evaluated":
        return "The stock was given."
    stopped = "The search stopped early. " * (record["status"] == "stopped")
    if record["upper_bound"] is None:
        return f"{stopped}This is the best that several searches found; no bound is proven."
    return f"{stopped}No stock earns over {number(record['upper_bound'])} on them."


def breaks(limit: Record) -> bool:
    """Whether the stock is outside the limit by more than rounding."""
    slack = 1e-7 * (1 + abs(limit["used"]))
    below = limit["min"] is not None and limit["used"] < limit["min"] - slack
    return below or (limit["max"] is not None and limit["used"] > limit["max"] + slack)


def shown_tables(record: Record) -> list[Shown]:
    """The tables that are not empty."""
    tables = tables_of(record)
    swaps: dict[tuple[str, str], float] = defaultdict(float)
    for row in tables.get("flows", []):
        swaps[row["given"], row["wanted"]] += row["units"] * (row["given"] != row["wanted"])
    limits = [row | {"kept": "NO" if breaks(row) else "yes"} for row in tables.get("limits", [])]
    keys = ["group", "periods", "status", "expected_profit", "gain", "best_profit"]
    keys += ["holdout_gain", "holdout_gain_low", "holdout_gain_high"]
    summary = [{key: row[key] for key in keys if key in row} for row in tables.get("summary", [])]
    sections = [
        ("Failed groups", tables.get("failures", []), ""),
        ("Groups", summary if "groups" in record else [], "Money is for one period."),
        (
            "Stock and order",
            tables["plan"],
            "Stock is after ordering; alone is the stock if each product were ordered for its own "
            "customers only. Demand and leftover are means a period.",
        ),
        (
            "Who serves whom",
            [{"given": i, "wanted": j, "units": n} for (i, j), n in swaps.items() if n >= 0.005],
            "Mean units a period given to customers who wanted another product"
            + (", summed over the groups." if "groups" in record else "."),
        ),
        ("Limits", limits, ""),
    ]
    return [_shown(*section) for section in sections if section[1]]


def _shown(title: str, rows: list[Record], legend: str) -> Shown:
    whole = {
        key: all(not row[key] or row[key] % 1 == 0 for row in rows)
        for key in rows[0]
        if key not in _TEXT_COLUMNS
    }

    def cell(key: str, value: float | None) -> str:
        if value is None or key in _TEXT_COLUMNS:
            return str(value or "")
        if key == "fill_rate":
            return f"{value:.1%}"
        return f"{value:z,.0f}" if whole[key] else f"{value:z,.2f}"

    header = [_HEADINGS.get(key, key.replace("_", " ")) for key in rows[0]]
    cells = [[cell(*item) for item in row.items()] for row in rows]
    return Shown(title, header, [key in _TEXT_COLUMNS for key in rows[0]], cells, legend)
