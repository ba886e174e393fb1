"""Reading large files, beside plain pandas on the same file. Each is a whole process."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

NAMES = np.array([f"item {number}" for number in range(10)])
# A process's peak memory starts at its parent's, so a small parent starts the one measured.
LAUNCHER = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
OURS = (
    "import substock; problem = substock.read_problem('products.csv'); "
    "substock.read_demand('{}', problem).to_pickle('ours.pickle')"
)
# What a pandas user writes who knows the file's layout, and checks nothing.
PANDAS = (
    "import pandas as pd; lines = pd.{}; day = pd.to_datetime(lines['time']).dt.floor('D'); "
    "sums = lines.groupby([day, 'product'])['quantity'].sum(); "
    "sums.unstack(fill_value=0).to_pickle('theirs.pickle')"
)


def run(code: str, folder: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of a program."""
    words = [sys.executable, "-c", LAUNCHER, sys.executable, "-c", code]
    start = time.perf_counter()
    peak = int(subprocess.run(words, cwd=folder, check=True, capture_output=True).stdout)
    return time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def till_lines(size: int) -> pd.DataFrame:
    """Two years of sales and returns, stamped to the second."""
    rng = np.random.default_rng(1)
    seconds = np.sort(rng.integers(0, 730 * 86400, size)).astype("m8[s]")
    return pd.DataFrame(
        {
            "time": np.datetime64("2024-01-01") + seconds,
            "product": pd.Categorical.from_codes(rng.integers(0, 10, size), NAMES),
            "quantity": rng.integers(-1, 6, size),
        }
    )


def write_files(folder: Path) -> None:
    import openpyxl
    import pyarrow
    from pyarrow import csv

    products = pd.DataFrame({"product": NAMES, "cost": 6, "price": 10})
    products.to_csv(folder / "products.csv", index=False)
    for millions in (1, 5):
        table = pyarrow.table(till_lines(millions * 10**6))
        csv.write_csv(table, folder / f"till{millions}.csv", csv.WriteOptions(quoting_style="none"))
    till_lines(5 * 10**6).to_parquet(folder / "till5.parquet")
    book = openpyxl.Workbook(write_only=True)
    sheet, lines = book.create_sheet(), till_lines(500_000)
    for row in [list(lines), *lines.astype(object).values.tolist()]:
        sheet.append(row)
    book.save(folder / "till.xlsx")


def write_catalogue(folder: Path, size: int = 20_000) -> None:
    """Products in pairs, with one budget and two years of weeks."""
    rng = np.random.default_rng(2)
    names = [f"sku{number}" for number in range(size)]
    cost = rng.uniform(1, 9, size).round(2)
    products = pd.DataFrame({"product": names, "cost": cost, "price": 2 * cost})
    products.to_csv(folder / "range.csv", index=False)
    pairs = pd.DataFrame({"wanted": names[::2], "given": names[1::2]})
    pairs.to_csv(folder / "pairs.csv", index=False)
    budget = pd.DataFrame([["budget", 50 * size, *cost]], columns=["limit", "max", *names])
    budget.to_csv(folder / "budget.csv", index=False)
    weeks = pd.date_range("2024-01-01", periods=104, freq="7D", name="date")
    pd.DataFrame(rng.poisson(20, (104, size)), weeks, names).to_csv(folder / "weeks.csv")


def measure() -> list[dict]:
    rows = []

    def compare(case: str, ours: str, theirs: str, target: float | None) -> None:
        (seconds, peak), (peer_seconds, peer_peak) = run(ours, folder), run(theirs, folder)
        mine, peers = (pd.read_pickle(folder / f"{who}.pickle") for who in ("ours", "theirs"))
        assert np.array_equal(mine, peers.clip(lower=0)), case
        note = f"peak memory {peak:,.0f} MB, and {peer_peak:,.0f} MB for pandas"
        times = {"seconds": seconds, "target_seconds": target, "peer_seconds": peer_seconds}
        rows.append({"case": case, "peer": "pandas", "note": note, **times})

    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name))
        for case, file, reader, target in [
            ("1 million lines of CSV", "till1.csv", "read_csv('{}')", None),
            ("5 million lines of CSV", "till5.csv", "read_csv('{}')", 6.0),
            ("5 million lines of Parquet", "till5.parquet", "read_parquet('{}')", None),
            ("500,000 lines of XLSX", "till.xlsx", "read_excel('{}', engine='calamine')", 15.0),
        ]:
            compare(case, OURS.format(file), PANDAS.format(reader.format(file)), target)
        write_catalogue(folder)
        compare(
            "20,000 products with their pairs, a budget and 104 weeks",
            OURS.replace("'products.csv'", "'range.csv', 'pairs.csv', 'budget.csv'").format(
                "weeks.csv"
            ),
            "import pandas as pd; [pd.read_csv(f'{n}.csv') for n in ('range', 'pairs', 'budget')]; "
            "pd.read_csv('weeks.csv', index_col=0).to_pickle('theirs.pickle')",
            None,
        )
    return rows
