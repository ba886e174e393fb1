"""The figures of docs/forecasting.md: `python benchmarks/accuracy.py PART [ARCHIVE]`.

PART is a function below. Those with an argument read ARCHIVE, the source archive of ddop 0.7.6
(see data/bakery/README.md). `libraries` needs statsmodels, statsforecast and scikit-learn.
"""

import sys
import tarfile
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import substock
from substock import Estimate, Problem
from substock.claims import data_path
from substock.forecasting.forecaster import Forecaster, History

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
Case = tuple[str, Problem, pd.DataFrame]


def cases() -> dict[str, tuple[Problem, pd.DataFrame]]:
    def read(name: str, **options) -> pd.DataFrame:
        folder, file = name.split("/")
        return pd.read_csv(data_path(folder) / f"{file}.csv", **options)

    dated = {"index_col": 0, "parse_dates": True}
    stores = read("bakery/sales", **dated).pivot(columns="store", values="sold")
    return {
        "hotel": (Problem.downward(read("hotel/products")), read("hotel/nights", **dated)),
        "bakery": (Problem.transshipment(read("bakery/products"), 0.1), stores.rename(columns=str)),
        "restaurant": (
            Problem(read("restaurant/products"), read("restaurant/switching")),
            read("restaurant/sales", **dated),
        ),
    }


def from_ddop(archive: str, name: str) -> pd.DataFrame:
    with tarfile.open(archive) as files:
        days, sold = (
            pd.read_csv(files.extractfile(f"ddop-0.7.6/ddop/datasets/data/{name}_{part}.csv"))
            for part in ("data", "target")
        )
    keys = [key for key in ("product", "store") if key in days]
    table = sold.set_index([pd.to_datetime(days["date"]), *(days[key] for key in keys)])
    return table["demand"].unstack(keys) if keys else table


def against_rules(name: str, problem: Problem, sales: pd.DataFrame) -> None:
    """Mean mismatch cost over the last quarter, beside the best of replay's simple rules."""
    replay = substock.replay(problem, sales)
    cost = replay.hindsight.mean() - replay.profits.mean()
    best = cost.filter(regex="^(?!forecast)").idxmin()
    saving = 1 - cost["forecast"] / cost[best]
    print(f"{name}: {cost['forecast']:.1f}; {best} {cost[best]:.1f}; {saving:.1%} less", flush=True)


def examples() -> None:
    for name, case in cases().items():
        against_rules(name, *case)


def other_stores(archive: str) -> Iterator[Case]:
    """The bakery's stores and items that the example lacks, in groups of six stores."""
    bakery = from_ddop(archive, "bakery").loc["2017-05-01":]
    for item in bakery.columns.unique("product"):
        table = bakery[item].sort_index(axis=1)
        table = table.loc[:, (table > 0).mean() >= 0.97].rename(columns=str)
        for group in (table.iloc[:, 6:12], table.iloc[:, 12:18]):
            if group.shape[1] == 6:
                stores = {"product": group.columns, "cost": 0.25, "price": 0.6}
                problem = Problem.transshipment(stores, 0.1)
                yield f"{item}, {list(group)}", problem, group[(group > 0).all(axis=1)]


def unseen(archive: str) -> None:
    for case in other_stores(archive):
        against_rules(*case)


def published(archive: str) -> None:
    """Each series' saving over the sample quantile, split as by Buttler and others."""
    bakery = from_ddop(archive, "bakery")
    items = [bakery[item] for item in bakery.columns.unique("product")]
    for name, tables in {"restaurant": [from_ddop(archive, "yaz")], "bakery": items}.items():
        savings = []
        for table in (table.iloc[27:] for table in tables):
            split, forecaster = int(0.75 * len(table)), Forecaster(History.of(table))
            paths = np.stack([forecaster.at(day).paths[:, 0] for day in table.index[split:]], 1)
            costs = []
            for draws in (paths, table.to_numpy()[:split, None]):
                short = table.to_numpy()[split:] - np.nanquantile(draws, LEVELS, axis=0)
                level = LEVELS[:, None, None]
                costs.append(np.nanmean(np.maximum(level * short, (level - 1) * short), axis=1))
            savings.append(100 - 100 * costs[0] / costs[1])
        each = np.hstack(savings)
        print(
            name,
            each.shape[1],
            "mean",
            each.mean(1).round(1),
            "median",
            np.median(each, 1).round(1),
        )


def libraries() -> None:
    """Mean absolute error a day over the last quarter, and the processor time that it took."""
    from sklearn.ensemble import HistGradientBoostingRegressor
    from statsforecast.models import AutoETS
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    def ours(sales: pd.DataFrame, split: int, model: object = None) -> np.ndarray:
        forecaster = Forecaster(History.of(sales), model=model)
        return np.array([forecaster.at(day).mean.iloc[0] for day in sales.index[split:]])

    def by_column(method):
        def run(sales: pd.DataFrame, split: int) -> np.ndarray:
            # These need every day, so a gap takes the sales of a week before.
            full = sales.asfreq("D")
            full = full.fillna(full.shift(7)).ffill()
            fit = full.index.get_loc(sales.index[split])
            fitted = full.apply(lambda column: method(column.to_numpy(float), fit))
            return fitted.loc[sales.index[split:]].to_numpy()

        return run

    def auto_ets(y: np.ndarray, fit: int) -> np.ndarray:
        return AutoETS(season_length=7).fit(y[:fit]).forward(y, h=1, fitted=True)["fitted"]

    def holt_winters(y: np.ndarray, fit: int) -> np.ndarray:
        form = {"trend": "add", "damped_trend": True, "seasonal": "add", "seasonal_periods": 7}
        parameters = ETSModel(y[:fit], **form).fit(disp=False).params
        return ETSModel(y, **form).smooth(parameters).fittedvalues

    warnings.simplefilter("ignore")
    methods = {
        "built in": ours,
        "statsforecast": by_column(auto_ets),
        "statsmodels": by_column(holt_winters),
        "scikit-learn": lambda *case: ours(*case, HistGradientBoostingRegressor(max_iter=40)),
    }
    ours(cases()["hotel"][1], -1)  # loads the compiled filter
    for name, method in methods.items():
        errors, start = [], time.process_time()
        for _, sales in cases().values():
            split = int(0.75 * len(sales))
            errors.append((sales[split:] - method(sales, split)).abs().mean().sum())
        print(name, np.round(errors, 1), f"{time.process_time() - start:.1f} s", flush=True)


def sell(demand: np.ndarray, shelf: np.ndarray, shares: np.ndarray, rng) -> np.ndarray:
    """Sales when each unserved customer of product j tries i with the chance shares[j, i]."""
    unserved = (demand - shelf).clip(0).astype(int)
    chances = np.column_stack([shares, 1 - shares.sum(axis=1)])
    return np.minimum(shelf, demand + rng.multinomial(unserved, chances).sum(axis=1)[:, :-1])


def won_back(name: str, problem: Problem, demand: pd.DataFrame, every: int = 1) -> None:
    """The part of the profit lost by fitting to sales that `available` wins back."""
    rng, pairs = np.random.default_rng(7), problem.substitutions
    shares = pd.DataFrame(0.0, demand.columns, demand.columns)
    if "share" in pairs:
        shares.update(pairs.pivot(index="wanted", columns="given", values="share"))
    weekdays = demand.groupby(demand.index.day_of_week)
    recent = weekdays.transform(lambda days: days.shift().rolling(4, 1).mean()).bfill()
    shelves = {
        "erratic": recent * rng.uniform(0.6, 1.4, demand.shape),
        "recent mean": recent,
        "fixed": 0 * demand + demand.median(),
    }

    def profits(history: History) -> pd.Series:
        forecaster, earned = Forecaster(history, problem), {}
        for day in demand.index[len(demand) // 2 :: every]:
            plan = substock.solve(problem, forecaster.at(day, count=200).table(), tolerance=1e-3)
            earned[day] = substock.evaluate(problem, demand.loc[[day]], plan.stock).expected_profit
        return pd.Series(earned)

    seen = profits(History.of(demand))
    for kind, shelf in shelves.items():
        shelf = shelf.round()
        sales = 0 * demand + sell(demand.to_numpy(), shelf.to_numpy(), shares.to_numpy(), rng)
        naive, ours = (seen - profits(History.of(sales, known)) for known in (None, shelf))
        # The delta method for a ratio of means, on paired days.
        left = ours.mean() / naive.mean()
        error = Estimate.of_series(ours - left * naive).standard_error / abs(naive.mean())
        print(
            f"{name}, {kind}: {(sales >= shelf).mean().mean():.0%} sold out; lost "
            f"{Estimate.of_series(naive):.2f}, then {ours.mean():.2f}; "
            f"won back {1 - left:.0%}, standard error {error:.0%}",
            flush=True,
        )


def stock_outs() -> None:
    for name, case in cases().items():
        won_back(name, *case, every=3 if name == "restaurant" else 1)  # its search is slow


def unseen_stock_outs(archive: str) -> None:
    for case in other_stores(archive):
        won_back(*case, every=2)


def coverage(trials: str = "8") -> None:
    """How often the 95% intervals hold the true share, over a year of three products."""
    names = np.array(["chicken", "koefte", "steak"])
    shares = np.array([[0, 0.5, 0.1], [0.3, 0, 0], [0, 0.2, 0]])
    wanted, given = [0, 0, 1, 2, 1], [1, 2, 0, 1, 2]
    pairs = {"wanted": names[wanted], "given": names[given]}
    problem = Problem({"product": names, "cost": 1, "price": 3}, pairs)
    real = cases()["restaurant"][1][names].iloc[:365]
    usual = real.groupby(real.index.day_of_week).transform("mean")
    for case in (
        "real, erratic",
        "real, long outages",
        "correlated, erratic",
        "correlated, steady",
    ):
        tables = []
        for rng in map(np.random.default_rng, range(100, 100 + int(trials))):
            demand = real.to_numpy()
            if case.startswith("correlated"):
                demand = rng.poisson(usual * rng.gamma(16, 1 / 16, (365, 1)))
            cover = {
                "erratic": rng.uniform(0.4, 1.8, real.shape),
                "long outages": 10 * np.repeat(rng.random((73, 3)) > 0.2, 5, axis=0),
                "steady": 1.05,
            }
            shelf = (usual * cover[case.split(", ")[1]]).round()
            sales = 0 * real + sell(demand, shelf.to_numpy(), shares, rng)
            table = substock.estimate_shares(problem, sales, shelf).table
            tables.append(table.assign(true=shares[wanted, given]))
        table = pd.concat(tables).eval("holds = low <= true <= high").eval("width = high - low")
        print(case, table[["holds", "width", "identified"]].mean().round(2).to_dict(), flush=True)


if __name__ == "__main__":
    parts = [examples, unseen, published, libraries, stock_outs, unseen_stock_outs, coverage]
    {part.__name__: part for part in parts}[sys.argv[1]](*sys.argv[2:])
