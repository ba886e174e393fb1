"""The words for a result, the same in Python, on the terminal and in reports."""

from collections.abc import Iterable, Mapping, Sequence


def number(value: float) -> str:
    """Two decimals; but three digits of an amount that would nearly vanish."""
    return f"{value:.3g}" if 1e-6 < abs(value) < 0.1 else f"{value:z,.2f}"


def counted(count: int, noun: str) -> str:
    """Such as "1 period" or "1,200 periods"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], most: int = 5) -> str:
    """The first few of many."""
    shown = items if len(items) <= most + 1 else [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted(names: Iterable[object], most: int = 8) -> str:
    """`listed` for names, each in quotation marks. An empty one is passed over."""
    return listed([repr(name) for name in names if name != ""], most)


def with_interval(mean: float, low: float, high: float) -> str:
    """A sampled figure and its 95% interval."""
    return f"{number(mean)} (95% interval {number(low)} to {number(high)})"


def judged(mean: float, low: float, high: float) -> str:
    """A gain with its interval, and whether it can be told from zero."""
    side = "above" if low > 0 else "below" if high < 0 else None
    verdict = f"The interval lies {side} zero." if side else "It cannot be told from zero."
    return f"{with_interval(mean, low, high)}. {verdict}"


def over_alone(gain: float) -> str:
    """What planning for substitution adds."""
    return f"Gain over ordering each product alone: {number(gain)} a period."


def over_rule(rule: str, mean: float, low: float, high: float) -> str:
    """What the forecast adds in a replay."""
    return f"Gain over the best simple rule, {rule}: {judged(mean, low, high)}"


def standing(status: str, upper_bound: float | None, breaches: Sequence[str] = ()) -> str:
    """What is proven of a plan, and what it breaks."""
    if status == "evaluated":
        proven = "The stock was given."
    elif upper_bound is None:
        proven = "This is the best that several searches found; no bound is proven."
    else:
        proven = f"No stock earns over {number(upper_bound)} on them."
    stopped = "The search stopped early. " * (status == "stopped")
    return stopped + proven + f" It breaks {listed(breaches)}." * bool(breaches)


def headlines(
    profit: float, basis: str, proven: str, parts: Mapping[str, float], gain: float
) -> list[str]:
    """What a plan earns on `basis`, such as "396 periods", and how sure that is."""
    terms = ", ".join(f"{name} {number(part)}" for name, part in parts.items() if part)
    return [
        f"Expected profit: {number(profit)} a period, on {basis}.",
        proven,
        f"Made of: {terms or 'nothing'}.",
        over_alone(gain),
    ]
