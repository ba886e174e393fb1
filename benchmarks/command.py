"""The `substock` command as a user meets it: whole processes, from files."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

TILL_MILLIONS = (5,)
NAMES = [f"item {number}" for number in range(10)]
# A process's peak memory starts at its parent's, so a small parent starts the command.
LAUNCHER = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def seconds(command: str, folder: str, repeats: int = 1) -> float:
    """The best time of the command."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        words = [sys.executable, "-m", "substock", *command.split()]
        subprocess.run(words, cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_and_megabytes(command: str, folder: str) -> tuple[float, float]:
    """The time and the peak memory of the command."""
    words = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "substock", *command.split()]
    start = time.perf_counter()
    peak = int(subprocess.run(words, cwd=folder, check=True, capture_output=True).stdout)
    return time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def write_files(folder: Path) -> None:
    """Ten products; a year in 1,000 stores; and till lines stamped to the second."""
    rng = np.random.default_rng(1)
    price = np.linspace(20, 11, 10)
    products = pd.DataFrame({"product": NAMES, "cost": 0.6 * price, "price": price})
    products.to_csv(folder / "products.csv", index=False)
    days = pd.date_range("2025-01-01", periods=365)
    index = pd.MultiIndex.from_product([range(1000), days], names=["store", "date"])
    sales = rng.negative_binomial(5, 0.15, (len(index), 10))
    pd.DataFrame(sales, index, NAMES).to_csv(folder / "stores.csv")
    for millions in TILL_MILLIONS:
        size = millions * 10**6
        moments = np.datetime64("2024-01-01") + np.sort(rng.integers(0, 730 * 86400, size)).astype(
            "m8[s]"
        )
        items, units = rng.integers(0, 10, size).tolist(), rng.integers(-1, 6, size).tolist()
        with (folder / f"till{millions}.csv").open("w") as file:
            file.write("time,product,quantity\n")
            lines = zip(map(str, moments), items, units, strict=True)
            file.writelines(f"{moment},{NAMES[item]},{sold}\n" for moment, item, sold in lines)


def measure() -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        seconds("example hotel hotel", folder)
        rows = [
            {"case": case, "seconds": seconds(command, folder, repeats), "target_seconds": target}
            for case, command, repeats, target in [
                ("substock solve --help", "solve --help", 5, 0.5),
                (
                    "substock solve, hotel",
                    "solve hotel/products.csv hotel/nights.csv --downward 0",
                    5,
                    2.0,
                ),
                (
                    f"1,000 groups of 10 products x 365 days, {os.cpu_count()} cores",
                    "solve products.csv stores.csv --downward 0.5 --by store --out plans.csv",
                    1,
                    30.0,
                ),
            ]
        ]
        for millions in TILL_MILLIONS:
            command = f"solve products.csv till{millions}.csv --downward 0.5"
            taken, peak = seconds_and_megabytes(command, folder)
            rows.append(
                {
                    "case": f"substock solve, {millions} million till lines",
                    "seconds": taken,
                    "target_seconds": 1.2 * millions,
                    "note": f"peak memory {peak:,.0f} MB",
                }
            )
    return rows
