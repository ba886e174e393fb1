"""Replay the VN2 inventory challenge on its own history, beside the organiser's rule.

    python benchmarks/vn2.py FOLDER [FIRST_WEEK ...]

FOLDER holds the challenge's sales.csv and in_stock.csv (N. Vandeput, 2025, CC BY 4.0), which are
not part of this project. As in the challenge, a stretch has six weekly orders, each on the shelf
two weeks later; a lost sale costs 1, and a unit left at a week's end 0.2. Both rules start from the
stock that the organiser's rule has left, and only the six weeks that their orders reach count.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from substock import Problem
from substock.forecasting.forecaster import Forecaster, History
from substock.ordering.keeping import Shelf

FIRST_WEEKS = [93, 105, 113, 121, 129, 141, 149]


def read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=[0, 1], encoding="utf-8").T
    names = [f"{store}/{product}" for store, product in table.columns]
    return pd.DataFrame(table.to_numpy(), pd.to_datetime(table.index), names)


def main(folder: Path, first_weeks: list[int]) -> None:
    sales = read(folder / "sales.csv")
    in_stock = read(folder / "in_stock.csv").loc[sales.index]
    forecaster = Forecaster(History.of(sales, in_stock))
    costs = {"cost": 0, "price": 0, "holding": 0.2, "shortage": 1}
    shelf = Shelf(Problem({"product": sales.columns} | costs), 2, whole_units=True)

    def ours(week: int, stock: np.ndarray, due: np.ndarray) -> np.ndarray:
        shelf.on_hand, shelf.due = stock, due
        outlook = forecaster.at(sales.index[week], shelf.horizon, count=1000)
        return shelf.plan(outlook.paths, outlook.dates).order.to_numpy()

    def organisers(week: int, stock: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Up to four weeks of the last 13 weeks' mean, with one seasonal factor an ISO week."""
        past = sales.where(in_stock)[:week]
        dates = pd.date_range(sales.index[0], periods=week + 4, freq="7D")
        weeks = dates.isocalendar().week.to_numpy()
        season = past.mean(axis=1).groupby(weeks[:week]).mean().reindex(weeks).to_numpy()
        level = past.div(season[:week], axis=0)[-13:].mean().fillna(0).to_numpy()
        return (level * season[week:].sum() - stock - due.sum(axis=0)).clip(0).round()

    def follow(
        rule: Callable, first: int, orders: int, stock: np.ndarray, due: np.ndarray
    ) -> tuple:
        cost = 0.0
        for k, demand in enumerate(sales.to_numpy(float)[first : first + 8]):
            order = rule(first + k, stock, due) if k < orders else 0 * stock
            net, due = stock + due[0] - demand, np.array([due[1], order])
            stock, cost = net.clip(0), cost + (k >= 2) * np.maximum(0.2 * net, -net).sum()
        return cost, stock, due

    for first in first_weeks:
        nothing = np.zeros((2, sales.shape[1]))
        start = follow(organisers, first - 8, 8, nothing[0], nothing)[1:]
        mine, theirs = (follow(rule, first, 6, *start)[0] for rule in (ours, organisers))
        print(
            f"{sales.index[first]:%Y-%m-%d}  {mine:,.0f}  {theirs:,.0f}  {mine / theirs - 1:+.1%}"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(week) for week in sys.argv[2:]] or FIRST_WEEKS)
