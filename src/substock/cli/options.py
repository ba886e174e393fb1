"""The options that say how files are read. `--help` loads this, so it imports nothing heavy."""

from typing import Any

from click import Choice, Option


def option(name: str, metavar: str | None, text: str, **settings: Any) -> Option:
    """An option with its help; without a `metavar`, a flag."""
    if metavar is None:
        settings["is_flag"] = True
    return Option([name], metavar=metavar, help=text, show_default=True, **settings)


def _one_of(name: str, words: str, text: str) -> Option:
    return option(name, words, text, type=Choice(words.split("|")))


BY = option(
    "--by",
    "COLUMN",
    "One plan a group; may be repeated. weekday and month also work from dates.",
    multiple=True,
    callback=lambda context, parameter, columns: columns or None,
)
READING = [
    _one_of(
        "--period", "day|week|month", "Sum the history into these; choose how often you order."
    ),
    option("--since", "DATE", "Leave out what is earlier."),
    option("--until", "DATE", "Leave out what is later."),
    option(
        "--where",
        "CONDITION",
        "Keep the lines that meet it, as in 'status!=Cancelled'; also =, <, >. May be repeated.",
        multiple=True,
    ),
    _one_of("--idle-periods", "zero|skip", "A period with no line had no demand, or was closed."),
    option("--count-lines", None, "Each line is one unit sold."),
    option("--date", "COLUMN", "The column of dates; or several, as in Year,Month.", multiple=True),
    option(
        "--product", "COLUMN", "The column of products; or several, as in Store,SKU.", multiple=True
    ),
    option("--quantity", "COLUMN", "The column of quantities."),
    option("--weights", "COLUMN", "The column that weighs the scenarios."),
    option("--skip-unknown", None, "Leave out the lines of products not in PRODUCTS, or of none."),
    _one_of("--empty", "zero|skip", "Count empty demand as zero, or skip its period."),
    option(
        "--assume",
        "COLUMN=NUMBER",
        "A column that PRODUCTS lacks, as in holding=0.2. May be repeated.",
        multiple=True,
    ),
    _one_of("--decimal", "point|comma", "The decimal mark, if 1,234 is unclear."),
    _one_of("--date-order", "dmy|mdy|ymd", "If 03/04/2024 is unclear."),
    option("--encoding", "NAME", "The code page, such as cp1251, if not Unicode."),
    option("--save-demand", "FILE", "Save the demand as it was understood, as .csv or .xlsx."),
]
