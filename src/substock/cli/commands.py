"""The commands."""

import os
import shlex
from types import SimpleNamespace
from typing import Any

import click

from substock.cli.options import FILES, OPTIONS, SECTIONS

_ONLY_ORDER = [each.name for each in SECTIONS["The next order"]]


def _without(*names: str | None) -> list[click.Parameter]:
    return [each for name, each in OPTIONS.items() if name not in names]


def request_of(command: str, given: dict[str, Any]) -> SimpleNamespace:
    """A command's arguments, with None for those that only the other commands have."""
    roles = {"ordering": command == "order", "scoring": command == "evaluate"}
    absent = dict.fromkeys([*OPTIONS, "stock"]) | {"demand": given.get("sales")}
    return SimpleNamespace(**absent | given | roles)


_MAY_BE_EMPTY = ("date", "product", "quantity", "encoding", "scheduler")


class _Sectioned(click.Command):
    """A command with its options under headings, none of which is dropped if repeated."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click keeps the last of a repeated option, and drops the others without a word.
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for each in given:
            if isinstance(each, click.Option) and given.count(each) > 1 and not each.multiple:
                raise click.UsageError(f"{each.opts[0]} is repeated; give it once", ctx)
            # An unset variable of the shell gives an empty value.
            if values.get(str(each.name)) in ("", [""]) and each.name not in _MAY_BE_EMPTY:
                raise click.UsageError(f"{each.opts[0]} is empty", ctx)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        names = [param.name for param in self.params]
        title = "Files (CSV, workbooks, Parquet or archives; book.xlsx#Sheet names a sheet)"
        with formatter.section(title):
            formatter.write_dl([(n.upper(), text) for n, text in FILES.items() if n in names])
        for title, options in SECTIONS.items():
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
def order(**arguments: Any) -> None:
    """Forecast from sales, and say what to order for the next period.

    \b
    For example:
      substock order products.csv sales.csv --downward 0 --replay --out report.html
    """
    _run(request_of("order", arguments))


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
    _run(request_of("solve", arguments))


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
    _run(request_of("evaluate", arguments))


def _run(request: SimpleNamespace) -> None:
    from substock.cli.terminal import Terminal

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
