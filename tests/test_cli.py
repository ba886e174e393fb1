import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numba
import pandas as pd
import pytest

from substock import Problem, next_order, replay, solve
from substock.cli import main
from substock.cli.commands import app
from substock.cli.terminal import Terminal
from substock.tables.examples import COMMANDS

HOTEL = "hotel/products.csv hotel/nights.csv --downward 0"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return (json.loads(printed.out) if "--json" in command else printed.out), printed.err

    monkeypatch.chdir(tmp_path)
    run("example hotel hotel")
    return run


@pytest.mark.parametrize("name", COMMANDS)
def test_an_example_runs_as_it_says(name, run):
    commands = run(f"example {name} 'my files'")[0].splitlines()
    assert commands and Path("my files/SOURCE.md").is_file()
    for command in commands:
        out, _ = run(command.removeprefix("substock ").replace("--replay", "--replay 3"))
        assert all(words in out for words in ("fill rate", "Who serves whom", "Gain over"))


def test_json_is_what_python_gives(run):
    record, _ = run(f"solve {HOTEL} --json --tolerance 1e-9")
    problem = Problem.downward(pd.read_csv("hotel/products.csv"))
    plan = solve(problem, pd.read_csv("hotel/nights.csv", index_col=0), tolerance=1e-9)
    assert record["stock"] == record["order"] == plan.stock.to_dict()
    assert record["expected_profit"] == plan.expected_profit <= record["upper_bound"]
    assert record["gain"] == plan.gain


@pytest.mark.parametrize("flags", ["--out plan.csv", "--by weekday --out plan.xlsx"])
def test_a_saved_plan_scores_what_it_promised(flags, run):
    solved, _ = run(f"solve {HOTEL} --json {flags}")
    scored, _ = run(f"evaluate {HOTEL} --json {flags.replace('--out', '')}")
    assert scored["expected_profit"] == pytest.approx(solved["expected_profit"], rel=1e-12)
    assert scored["upper_bound"] is None


def test_limits_bind_a_plan_and_are_reported_for_a_given_stock(run):
    record, _ = run(f"solve {HOTEL} --limits hotel/limits.csv --whole-units --json")
    assert sum(record["order"].values()) == record["limits"][0]["used"] == 140
    assert all(order % 1 == 0 for order in record["order"].values())
    out, err = run(f"evaluate {HOTEL} hotel/stock.csv --limits hotel/limits.csv")
    assert "NO" in out and "breaks a limit" in err


def test_without_a_stock_file_the_stock_on_hand_is_scored(run):
    Path("p.csv").write_text("product,cost,price,on hand\ntea,1,4,15")
    Path("d.csv").write_text("tea\n10\n30")
    record, _ = run("evaluate p.csv d.csv --json")
    assert (record["expected_profit"], record["best_profit"]) == pytest.approx((50, 65))


@pytest.mark.parametrize(("size", "periods"), [("", 99), ("0.5", 198), ("10%", 40), ("350", 350)])
def test_holdout_sizes(size, periods, run):
    record, err = run(f"solve {HOTEL} --holdout {size} --json")
    assert (record["holdout"]["periods"], record["periods"]) == (periods, 396 - periods)
    assert ("history is short" in err) == (periods == 350)


def test_a_bad_cell_fails_its_group_and_no_other(run):
    nights = Path("hotel/nights.csv")
    nights.write_text(nights.read_text().replace("2016-08-02,2,", "2016-08-02,two,"))
    record, err = run(f"solve {HOTEL} --by weekday --holdout --json --out r.html", status=1)
    assert len(record["groups"]) == 6 and "row 3, column 'H'" in record["failures"]["Tuesday"]
    assert "'Tuesday' failed" in err and "Failed groups" in Path("r.html").read_text()


def test_an_order_and_its_replay_are_what_python_gives(run):
    saves = " ".join(f"--out plan.{kind}" for kind in ("csv", "xlsx", "html"))
    record, _ = run(f"order {HOTEL} --start 2017-03-04 --replay 5 --seed 3 --json {saves}")
    problem = Problem.downward(pd.read_csv("hotel/products.csv"))
    nights = pd.read_csv("hotel/nights.csv", index_col=0)
    plan = next_order(problem, nights, "2017-03-04", seed=3)
    assert record["order"] == plan.order.to_dict() and record["date"] == "2017-03-04"
    assert record["forecast_high"] == plan.forecast["high"].to_dict()
    profits = replay(problem, nights, 5, seed=3, start="2017-03-04").profits
    assert record["replay"]["profits"] == profits.to_dict("list")
    for kind in ("csv", "xlsx"):
        assert run(f"evaluate {HOTEL} plan.{kind} --json")[0]["stock"] == record["stock"]
    assert Path("plan.html").read_text("utf-8").count("<figure>") == 3


def test_stock_that_keeps_is_ordered_by_group_and_the_replays_add_up(run):
    Path("p.csv").write_text(
        "shop,product,cost,price,holding,on_hand,lead_time\nx,tea,1,4,0.1,5,1\ny,tea,1,4,0.1,90,"
    )
    Path("open.csv").write_text("shop,product,quantity,due\nx,tea,7,2025-02-01")
    days = pd.date_range("2025-01-01", "2025-01-31")
    lines = [f"{day:%F},{shop},{8 + day.day % 5}" for day in days for shop in "xy"]
    Path("s.csv").write_text("\n".join(["date,shop,tea", *lines]))
    command = "order p.csv s.csv --by shop --lead-time 2 --open-orders open.csv"
    record, _ = run(f"{command} --replay 3 --json --out r.html")
    x, y = record["groups"].values()
    assert (x["arrives"], y["arrives"]) == ({"tea": "2025-02-02"}, {"tea": "2025-02-03"})
    assert x["on_order"]["tea"] == 7 and x["order"]["tea"] > 8 and y["order"]["tea"] == 0
    assert y["runs_out"]["tea"] == 0 < x["runs_out"]["tea"]
    total = sum(part["replay"]["rules"][-1]["gain"] for part in (x, y))
    assert record["replay"]["rules"][-1]["gain"] == pytest.approx(total)
    assert "Until the order arrives" in run(command)[0]
    assert "Replay, all groups together" in Path("r.html").read_text("utf-8")


def test_terms_and_targets_are_shown_and_saved(run):
    Path("p.csv").write_text("product,cost,price,order_multiple,min_fill_rate\ntea,3,4,6,0.9")
    Path("d.csv").write_text("tea\n10\n30")
    record, _ = run("solve p.csv d.csv --json")
    # 26 units serve 90%, so five packs earn -10, where two would have earned 8.
    assert (record["terms"][0]["packs"], record["target_cost"]) == pytest.approx((5, 18))
    out, _ = run("solve p.csv d.csv")
    assert "Supplier's terms" in out and "together cost 18.00" in out


def test_solve_names_order_where_that_would_do_better(run):
    assert "use 'substock order'" in run(f"solve {HOTEL}")[1]
    Path("p.csv").write_text("product,cost,price,holding\ntea,10,14,0.05")
    Path("d.csv").write_text("tea\n10\n30")
    err = run("solve p.csv d.csv")[1]
    assert "--lead-time" in err and "history shows" not in err
    Path("p.csv").write_text("product,cost,price,holding,salvage\ntea,10,14,0.05,9")
    assert "--lead-time" not in run("solve p.csv d.csv")[1]


def test_a_forecast_gives_the_newsvendor_s_quantity_in_each_group(run):
    Path("p.csv").write_text("product,cost,price\ntea,1,4")
    Path("f.csv").write_text(
        "shop,product,distribution,mean,sd\nx,tea,normal,99,9\ny,tea,gamma,5,0"
    )
    groups = run("solve p.csv f.csv --by shop --json")[0]["groups"]
    assert groups["x"]["stock"]["tea"] == pytest.approx(99 + 0.6745 * 9, abs=0.05)
    assert groups["y"]["stock"]["tea"] == pytest.approx(5)
    # 0.3178 is the normal density at its upper quartile.
    assert groups["x"]["fresh_profit"]["mean"] == pytest.approx(3 * 99 - 4 * 9 * 0.3178, abs=0.02)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve hotel/product.csv x", "did you mean 'products.csv'"),
        ("solve hotel hotel", "has other columns"),
        (f"solve {HOTEL} --out hotel/../hotel/nights.csv", "that is the input"),
        (f"solve {HOTEL} --out link.csv", "that is the input"),
        (f"solve {HOTEL} --limits --whole-units", "--whole-units: no such file"),
        (f"solve {HOTEL} --out plan.pdf", "must end in"),
        (f"solve {HOTEL} --out no/plan.csv", "does not exist"),
        (f"solve {HOTEL} --transshipment 1", "only one of"),
        (f"solve {HOTEL} --by nigt", "did you mean 'night'"),
        (f"solve {HOTEL} --holdout 100%", "--holdout must be"),
        (f"solve {HOTEL} --holdout 100 --by month", "every group failed"),
        (f"solve {HOTEL} --correlations 0.3", "needs a forecast"),
        (f"solve {HOTEL} --workers 2", "need --by"),
        (f"solve {HOTEL} --tolerance nan", "--tolerance"),
        (f"solve {HOTEL} --encoding hex", "--encoding"),
        (f"solve {HOTEL} --downward 5", "--downward is repeated"),
        (f"solve {HOTEL} --holdout --holdout 9", "--holdout is repeated"),
        (f"order {HOTEL} --replay 1.5", "--replay must be"),
        (f"order {HOTEL} --backlog", "give a lead time"),
        (f"order {HOTEL} --lead-time 2", "holding"),
        (f"evaluate {HOTEL}", "give a STOCK file"),
        ("example hotl x", "did you mean 'hotel'"),
        ("example bakery hotel", "a different file is there"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_changes_nothing(command, message, run):
    Path("link.csv").symlink_to("hotel/products.csv")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    out, err = run(command, status=2)
    assert not out and message in err
    assert before == {path: path.read_bytes() for path in Path().rglob("*.*")}


def test_an_option_without_its_value_is_not_dropped(run):
    for name in ("order", "solve"):
        for option in app.commands[name].params:
            if option.metavar not in (None, "[SIZE]"):
                assert "requires an argument" in run(f"{name} {HOTEL} {option.opts[0]}", 2)[1]


@pytest.mark.filterwarnings("default")
def test_the_notice_comes_when_numba_compiles_and_only_then(run, capsys):
    run(f"solve {HOTEL}")
    assert "Compiling" not in run(f"solve {HOTEL}")[1]
    with Terminal():
        numba.njit(lambda: 1)()
    assert capsys.readouterr().err.count("Compiling") == 1


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("solve --help", "numpy|pandas|numba"),
        (f"solve {HOTEL}", r"scipy\.(stats|linalg)|matplotlib|openpyxl"),
    ],
)
def test_slow_imports_stay_off_the_common_paths(command, unwanted, run):
    python = [sys.executable, "-X", "importtime", "-m", "substock"]
    done = subprocess.run([*python, *command.split()], capture_output=True, text=True, check=True)
    assert " click\n" in done.stderr and not re.search(rf"\| +({unwanted})\n", done.stderr)


def test_the_reference_has_every_option():
    docs = Path(__file__).parents[1] / "docs"
    reference = "".join((docs / page).read_text("utf-8") for page in ("command.md", "files.md"))
    commands = app.commands.values()
    options = {name for each in commands for param in each.params for name in param.opts}
    assert not {name for name in options if name.startswith("--") and f"`{name}" not in reference}
