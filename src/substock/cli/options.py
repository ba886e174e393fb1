"""The arguments and options, with their help. `--help` loads this, so it imports nothing heavy."""

from typing import Any

from click import IntRange, Option

FILES = {
    "products": "Columns product, cost, price; optionally salvage, holding, shortage, on_hand, "
    "order_multiple, min_order, order_cost, min_fill_rate, lead_time.",
    "demand": "A history, wide (a date and a column a product) or long (date, product, quantity); "
    "or a forecast (product, distribution, mean, sd).",
    "sales": "Dated sales, wide (a date and a column a product) or long (date, product, quantity).",
    "stock": "Columns product and stock, or a plan saved with --out. By default, on_hand.",
}
_HELP = {
    "Who may serve whom": {
        "--substitutions FILE": "Columns wanted, given; perhaps cost; share if customers decide.",
        "--downward COST": "Each product serves those below it, at this cost a unit.",
        "--transshipment COST": "Each product (a store) serves every other, at this cost.",
        "--recipes FILE": "Ways to assemble: wanted, cost, and a column a part.",
    },
    "The next order": {
        "--start DATE": "The period to plan; by default the one after the last.",
        "--available FILE|COLUMN": "Units on the shelf, or in-stock flags: sold-out periods then "
        "count as cut off.",
        "--features FILE|COLUMN,...": "Prices, promotions, holidays or weather by date, through "
        "the periods planned.",
        "--lead-time N": "Stock keeps, and an order takes N periods; or a column lead_time.",
        "--backlog": "With a lead time: customers who are not served wait.",
        "--open-orders FILE": "With a lead time: columns product, quantity, due.",
        "--replay [SIZE]": "Order through the last SIZE periods beside simple rules: 90, or by "
        "default 25%.",
    },
    "The decision": {
        "--limits FILE": "Columns limit, min, max, and for each product what a unit uses.",
        "--whole-units": "Order whole numbers only.",
        "--tolerance X": "Stop this near the proven bound, relative to the profit.",
        "--seed N": "Fixes a forecast's scenarios.",
        "--holdout [SIZE]": "Fit on earlier periods, and judge on the last SIZE of them: 90, or by "
        "default 25%.",
    },
    "Groups": {
        "--by COLUMN": "One plan a group. weekday and month also work from dates.",
        "--workers N": "Local processes for the groups.",
        "--scheduler ADDRESS": "Run the groups on this Dask cluster.",
    },
    "Output": {
        "--json": "Print one JSON object instead of tables.",
        "--out FILE": "Save as .csv, .xlsx, .json or an .html report.",
    },
    "With a forecast": {
        "--correlations FILE": "A row and a column a product; or one number for all pairs.",
        "--scenarios N": "How many to draw.",
    },
    "Reading files (a message says when one is needed)": {
        "--period day|week|month": "Sum the history into these; choose how often you order.",
        "--since DATE": "Leave out what is earlier.",
        "--until DATE": "Leave out what is later.",
        "--where CONDITION": "Keep the lines that meet it, as in 'status!=Void'; also =, <, >.",
        "--idle-periods zero|skip": "A period with no line had no demand, or was closed.",
        "--count-lines": "Each line is one unit sold.",
        "--date COLUMN": "The column of dates; or several, as in Year,Month.",
        "--product COLUMN": "The column of products; or several, as in Store,SKU.",
        "--quantity COLUMN": "The column of quantities.",
        "--weights COLUMN": "The column that weighs the scenarios.",
        "--skip-unknown": "Leave out the lines of products not in PRODUCTS, or of none.",
        "--empty zero|skip": "Count empty demand as zero, or skip its period.",
        "--assume COLUMN=NUMBER": "A column that PRODUCTS lacks, as in holding=0.2.",
        "--decimal point|comma": "The decimal mark, if 1,234 is unclear.",
        "--date-order dmy|mdy|ymd": "If 03/04/2024 is unclear.",
        "--encoding NAME": "The code page, such as cp1251, if not Unicode.",
        "--save-demand FILE": "Save the demand as it was understood, as .csv or .xlsx.",
    },
}
_REPEATED = ("--features", "--by", "--out", "--where", "--date", "--product", "--assume")
_SETTINGS: dict[str, dict[str, Any]] = {
    "--downward": {"type": float},
    "--transshipment": {"type": float},
    "--lead-time": {"type": IntRange(0)},
    "--replay": {"is_flag": False, "flag_value": "25%"},
    "--tolerance": {"default": 1e-6},
    "--seed": {"type": IntRange(0), "default": 0},
    "--holdout": {"is_flag": False, "flag_value": "25%"},
    "--workers": {"type": IntRange(1)},
    "--scenarios": {"type": IntRange(1), "default": 4096},
}


def _option(usage: str, text: str) -> Option:
    """Without a value in its `usage`, a flag. The reader checks words such as day|week|month."""
    name, _, value = usage.partition(" ")
    # To click, is_flag=False means that the value may be left out.
    settings = {"is_flag": None if value else True, **_SETTINGS.get(name, {})}
    if name in _REPEATED:
        settings["multiple"], text = True, f"{text} May be repeated."
    return Option([name], metavar=value or None, help=text, show_default=True, **settings)


SECTIONS = {title: [_option(*each) for each in texts.items()] for title, texts in _HELP.items()}
OPTIONS = {str(each.name): each for section in SECTIONS.values() for each in section}
