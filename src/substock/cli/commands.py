"""The commands, their options and their help."""

import os
import shlex
from types import SimpleNamespace
from typing import Any

import click
from click import IntRange

from substock.cli.options import BY, READING, option

_SECTIONS = {
    "Who may serve whom": [
        option(
            "--substitutions",
            "FILE",
            "Columns wanted, given; optionally cost, and share if customers decide.",
        ),
        option(
            "--downward",
            "COST",
            "Each product serves those below it, at this cost a unit.",
            type=float,
        ),
        option(
            "--transshipment",
            "COST",
            "Each product (a store) serves every other, at this cost.",
            type=float,
        ),
        option("--recipes", "FILE", "Ways to assemble: wanted, cost, and a column a part."),
    ],
    "The next order": [
        option("--start", "DATE", "The period to plan; by default the one after the last."),
        option(
            "--available",
            "FILE|COLUMN",
            "Units on the shelf, or in-stock flags: sold-out periods then count as cut off.",
        ),
        option(
            "--features",
            "FILE|COLUMN,...",
            "Prices, promotions, holidays or weather by date, through the periods planned.",
            multiple=True,
        ),
        option(
            "--lead-time",
            "N",
            "Stock keeps, and an order takes N periods; or a column lead_time in PRODUCTS.",
            type=IntRange(0),
        ),
        option("--backlog", None, "With a lead time: customers who are not served wait."),
        option("--open-orders", "FILE", "With a lead time: columns product, quantity, due."),
        option(
            "--replay",
            "[SIZE]",
            "Order through the last SIZE periods beside simple rules: 90, or by default 25%.",
            is_flag=False,
            flag_value="25%",
        ),
    ],
    "The decision": [
        option(
            "--limits", "FILE", "Columns limit, min, max, and for each product what a unit uses."
        ),
        option("--whole-units", None, "Order whole numbers only."),
        option(
            "--tolerance",
            "X",
            "Stop this near the proven bound, relative to the profit.",
            default=1e-6,
        ),
        option("--seed", "N", "Fixes a forecast's scenarios.", type=IntRange(0), default=0),
        option(
            "--holdout",
            "[SIZE]",
            "Fit on earlier periods, and judge on the last SIZE of them: 90, or by default 25%.",
            is_flag=False,
            flag_value="25%",
        ),
    ],
    "Groups": [
        BY,
        option("--workers", "N", "Local processes for the groups.", type=IntRange(1)),
        option("--scheduler", "ADDRESS", "Run the groups on this Dask cluster."),
    ],
    "Output": [
        option("--json", None, "Print one JSON object instead of tables."),
        option(
            "--out",
            "FILE",
            "Save as .csv, .xlsx, .json or an .html report; may be repeated.",
            multiple=True,
        ),
    ],
    "With a forecast": [
        option(
            "--correlations", "FILE", "A row and a column a product; or one number for all pairs."
        ),
        option("--scenarios", "N", "How many to draw.", type=IntRange(1), default=4096),
    ],
    "Reading files (a message says when one is needed)": READING,
}
_OPTIONS = [each for section in _SECTIONS.values() for each in section]
_ONLY_ORDER = [each.name for each in _SECTIONS["The next order"]]


def _without(*names: str | None) -> list[click.Parameter]:
    return [each for each in _OPTIONS if each.name not in names]


_ARGUMENTS = {
    "products": "Columns product, cost, price; optionally salvage, holding, shortage, on_hand, "
    "order_multiple, min_order, order_cost, min_fill_rate, lead_time.",
    "demand": "A history, wide (a date and a column a product) or long (date, product, quantity); "
    "or a forecast (product, distribution, mean, sd).",
    "sales": "Dated sales, wide (a date and a column a product) or long (date, product, quantity).",
    "stock": "Columns product and stock, or a plan saved with --out. By default, on_hand.",
}


class _Sectioned(click.Command):
    """A command with its options under headings, none of which is dropped if repeated."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click keeps the last of a repeated option, and drops the others without a word.
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for each in given:
            if isinstance(each, click.Option) and given.count(each) > 1 and not each.multiple:
                raise click.UsageError(f"{each.opts[0]} is repeated; give it once", ctx)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        names = [param.name for param in self.params]
        with formatter.section(
            "Files (CSV, workbooks, Parquet or archives; book.xlsx#Sheet names a sheet)"
        ):
            formatter.write_dl([(n.upper(), text) for n, text in _ARGUMENTS.items() if n in names])
        for title, options in _SECTIONS.items():
            rows = [each.get_help_record(ctx) for each in options if each.name in names]
            if rows:
                with formatter.section(title):
                    formatter.write_dl([row for row in rows if row])


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="substock", message="substock %(version)s")
def app() -> None:
    """How much to stock when one product can stand in for another.

    To start: substock example hotel hotel

    Exits with 0 if all went well, 1 if some groups failed, and 2 for bad input.
    """


@app.command(short_help="Write a working set of files to start from.")
@click.argument("name")
@click.argument("folder", metavar="DIR")
def example(name: str, folder: str) -> None:
    """Write a working set of files into DIR, and say what to run on them.

    NAME is hotel (upgrades), bakery (stores that share stock), restaurant (customers who switch)
    or shirts (a forecast).
    """
    from substock.tables.examples import COMMANDS, write_example

    place = shlex.quote(f"{write_example(name, folder)}{os.sep}")
    click.echo(f"Wrote the files to {place}. SOURCE.md says what is real in them. Try:", err=True)
    for command in COMMANDS[name]:
        click.echo(f"substock {command.replace('{}', place)}")


@app.command(cls=_Sectioned, params=_without("holdout", "correlations", "scenarios", "weights"))
@click.argument("products")
@click.argument("sales")
def order(sales: str, **arguments: Any) -> None:
    """Forecast from sales, and say what to order for the next period.

    \b
    For example:
      substock order products.csv sales.csv --downward 0 --replay --out report.html
    """
    _run(arguments | {"demand": sales, "ordering": True})


@app.command(cls=_Sectioned, params=_without(*_ONLY_ORDER))
@click.argument("products")
@click.argument("demand")
def solve(**arguments: Any) -> None:
    """Find the best stock for periods that are all alike, or for a given forecast.

    \b
    For example:
      substock solve products.csv sales.csv --downward 0 --out plan.xlsx

    For sales with a season, a trend or stock-outs, or for stock that keeps, use 'order'.
    """
    _run(arguments)


@app.command(cls=_Sectioned, params=_without("holdout", *_ONLY_ORDER))
@click.argument("products")
@click.argument("demand")
@click.argument("stock", required=False)
def evaluate(**arguments: Any) -> None:
    """Score a stock, and say how much more the best one earns.

    \b
    For example:
      substock evaluate products.csv sales.csv stock.csv --downward 0
    """
    _run(arguments | {"scoring": True})


def _run(arguments: dict[str, Any]) -> None:
    from substock.cli.terminal import Terminal

    absent = dict.fromkeys([*(str(each.name) for each in _OPTIONS), "stock"])
    request = SimpleNamespace(**absent | {"ordering": False, "scoring": False} | arguments)
    try:
        with Terminal() as terminal:
            from substock.cli.run import run

            record = run(request, terminal)
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        raise SystemExit(130) from None
    terminal.show(record, request.json)
    if record.get("failures"):
        raise SystemExit(1)
