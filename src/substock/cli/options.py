"""The options that say how files are read. `--help` loads this, so it imports nothing heavy."""

from typing import Any

from click import Choice, Option


def option(name: str, metavar: str | None, text: str, **settings: Any) -> Option:
    """An option with its help; without a `metavar`, a flag."""
    if metavar is None:
        settings["is_flag"] = True
    return Option([name], metavar=metavar, help=text, show_default=True, **settings)


BY = option("--by", "COLUMN", "One plan a group. weekday and month also work from dates.")
READING = [
    option("--date", "COLUMN", "The column of dates."),
    option("--product", "COLUMN", "Long form: the column of products."),
    option("--quantity", "COLUMN", "Long form: the column of quantities."),
    option("--skip-unknown", None, "Long form: leave out products not in PRODUCTS."),
    option(
        "--empty",
        "zero|skip",
        "Count empty demand as zero, or skip its period.",
        type=Choice(["zero", "skip"]),
    ),
    option(
        "--decimal",
        "point|comma",
        "The decimal mark, if 1,234 is unclear.",
        type=Choice(["point", "comma"]),
    ),
    option(
        "--date-order",
        "dmy|mdy",
        "If 03/04/2024 is unclear; ymd also works.",
        type=Choice(["dmy", "mdy", "ymd"]),
    ),
    option("--encoding", "NAME", "The code page, such as cp1251, if not Unicode."),
]
