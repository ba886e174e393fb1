"""The files in saved/ are format 1 as it was first written. They are never regenerated."""

import json
import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from substock import InputError, Problem, read_stock, solve, solve_groups, write_plan

SAVED = Path(__file__).parents[1] / "tables" / "saved"
NAMES = ["=1+1", "007", "<b>Crème</b> $x^$", "'@;=2"]
PROBLEM = Problem.downward(
    {"product": NAMES, "cost": [4, 3, 2, 1], "price": [9, 7, 5, 3], "on_hand": [0, 0.1, 0, 50]},
    limits={"limit": ["-shelf"], "max": [9], "007": [1]},
)
DEMAND = pd.DataFrame(
    [[1.125, 9, 3, 4], [1.125, 2, 8, 1], [1, 4, 3, 2], [2, 1, 5, 2]], columns=NAMES
)
PLAN = solve(PROBLEM, DEMAND, tolerance=1e-10)
GROUPS = solve_groups(
    PROBLEM, DEMAND.assign(store=["=east", "=east", "01", "01"]), "store", tolerance=1e-10
)


def rows_of(path):
    if path.suffix == ".csv":
        return {"plan": pd.read_csv(path, dtype={"product": str, "group": str})}
    return pd.read_excel(
        path, sheet_name=None, engine="openpyxl", dtype={"product": str, "group": str}
    )


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_plans_saved_now_and_in_format_1_are_read_back(suffix, tmp_path):
    write_plan(PLAN, tmp_path / f"plan{suffix}")
    write_plan(GROUPS, tmp_path / f"groups{suffix}")
    write_plan(PLAN, tmp_path / "plan.json")
    write_plan(GROUPS, tmp_path / "groups.json")
    for folder in (tmp_path, SAVED):
        plan, groups = (json.loads((folder / f"{n}.json").read_text()) for n in ("plan", "groups"))
        stock = read_stock(folder / f"plan{suffix}", PROBLEM)
        assert stock.to_dict() == pytest.approx(plan["stock"], rel=1e-14)
        grouped = read_stock(folder / f"groups{suffix}", PROBLEM, by="store")
        assert grouped["01"].to_dict() == pytest.approx(groups["groups"]["01"]["stock"], rel=1e-14)
    for name in (f"plan{suffix}", f"groups{suffix}"):
        now = rows_of(tmp_path / name)
        for title, old in rows_of(SAVED / name).items():
            assert list(now[title].columns[: old.shape[1]]) == list(old.columns)
    with pytest.raises(InputError, match="add --by"):
        read_stock(SAVED / f"groups{suffix}", PROBLEM)


@pytest.mark.parametrize(("name", "result"), [("plan.json", PLAN), ("groups.json", GROUPS)])
def test_json_keeps_the_keys_and_types_of_format_1(name, result, tmp_path):
    def within(old, new):
        if isinstance(old, dict):
            return all(within(old[key], new[key]) for key in old)
        return within(old[0], new[0]) if isinstance(old, list) else type(new) is type(old)

    write_plan(result, tmp_path / name)
    old, new = (json.loads((folder / name).read_text()) for folder in (SAVED, tmp_path))
    assert within(old, new) and new["format"] == 1
    assert new["expected_profit"] == pytest.approx(old["expected_profit"])


def test_names_stay_text(tmp_path):
    for suffix in ("csv", "xlsx"):
        write_plan(GROUPS, tmp_path / f"plan.{suffix}")
    names = rows_of(tmp_path / "plan.csv")["plan"][["group", "product"]].stack()
    assert "'=1+1" in set(names) and not names.str.match("[-=+@]").any()
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (*NAMES, "=east")} == {"s"}
    write_plan(PLAN, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert "&lt;b&gt;Crème" in page and "<b>" not in page and "<script" not in page
    assert page.count("src=") == page.count('src="data:image/png') == 2 and "href" not in page


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.csv").write_text("old")
    with pytest.raises(InputError, match="exists"):
        write_plan(PLAN, path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_plan(PLAN, path, overwrite=True)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_an_order_is_added_to_the_stock_on_hand(tmp_path):
    problem = Problem({"product": ["a", "b"], "cost": 1, "price": 2, "on_hand": 5})
    (path := tmp_path / "stock.csv").write_text("product,order\nb,1\na,0")
    assert read_stock(path, problem).to_dict() == {"a": 5, "b": 6}
    path.write_text("product,stock,order\nb,6,9\na,5,0")
    with pytest.warns(UserWarning, match="row 2, stock is not on_hand plus order"):
        assert read_stock(path, problem)["b"] == 6
    path.write_text("product,stock\nb,4\na,5")
    with pytest.raises(InputError, match="row 2.*less than the stock on hand"):
        read_stock(path, problem)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"result": PLAN.stock}, "not a Series"),
        ({"file": 3}, "path"),
        ({"overwrite": "no"}, "True"),
    ],
)
def test_slips_are_named_and_nothing_is_replaced(slip, message, tmp_path):
    (path := tmp_path / "plan.csv").write_text("old", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        write_plan(**{"result": PLAN, "file": path, "overwrite": True} | slip)
    assert path.read_text(encoding="utf-8") == "old"
