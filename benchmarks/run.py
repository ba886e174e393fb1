"""Run the benchmarks, or the named ones, and record them in results.csv for the book.

Run nothing else meanwhile. Each topic is a module here whose `measure()` returns its rows.
"""

import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

TOPICS = [
    "solver",
    "grid",
    "catalogue",
    "terms",
    "large",
    "growth",
    "shares",
    "single_product",
    "roychowdhury",
    "continuous",
    "lead_times",
    "ordering",
    "command",
    "reading",
]
COLUMNS = ["topic", "case", "scenarios", "seconds", "target_seconds", "peer", "peer_seconds"]
RESULTS = Path(__file__).with_name("results.csv")


def machine() -> str:
    details = Path("/proc/cpuinfo")
    named = details.exists() and re.search(r"model name\s*: (.*)", details.read_text("utf-8"))
    processor = named[1] if named else platform.processor()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def measure(topic: str) -> list[dict]:
    return import_module(topic).measure()


def main(topics: list[str]) -> None:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"unknown topics {sorted(unknown)}; choose from {TOPICS}")
    for topic in topics:
        # A process for each topic, so that one's peak memory is not counted in the next's.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            rows = pd.DataFrame(process.submit(measure, topic).result())
        rows = rows.assign(topic=topic, machine=machine())
        rows = rows.reindex(columns=[*COLUMNS, "note", "machine"])
        print(rows.drop(columns="machine").dropna(axis=1, how="all").to_string(index=False))
        others = pd.read_csv(RESULTS).query("topic != @topic") if RESULTS.exists() else None
        results = pd.concat([others, rows]).astype({"scenarios": "Int64"})
        results = results.sort_values("topic", key=lambda t: t.map(TOPICS.index), kind="stable")
        results.to_csv(RESULTS, index=False, float_format="%.4g")


if __name__ == "__main__":
    main(sys.argv[1:] or TOPICS)
