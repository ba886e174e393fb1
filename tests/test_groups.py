from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pyarrow
import pytest

from substock import InputError, Problem, backtest, evaluate, solve, solve_groups, workers
from substock.cli import main
from substock.workers import Processes, run_jobs

PROBLEM = Problem.downward({"product": ["a", "b"], "cost": [5, 4], "price": [12, 7]})
DEMAND = pd.DataFrame(np.random.default_rng(1).gamma(3, 10, (360, 2)), columns=["a", "b"])
DEMAND["store"] = np.tile(np.arange(12)[::-1], 30)


def test_each_group_gets_its_own_plan_and_a_bad_one_fails_alone():
    demand = DEMAND.copy()
    demand.loc[0, "a"] = np.nan
    groups = solve_groups(PROBLEM, demand, "store", whole_units=True)
    assert list(groups.failures) == [11] and "'a' is missing" in groups.failures[11]
    assert list(groups.stock.index) == list(range(10, -1, -1))
    for store, plan in groups.plans.items():
        rows = demand.loc[demand["store"] == store, ["a", "b"]]
        assert plan.stock.equals(solve(PROBLEM, rows, whole_units=True).stock)


def test_groups_may_be_an_index_level_and_be_backtested():
    groups = solve_groups(PROBLEM, DEMAND.set_index("store"), "store", using=backtest, holdout=5)
    expected = backtest(PROBLEM, DEMAND.query("store == 3")[["a", "b"]], 5)
    assert groups.expected_profit[3] == expected.expected_profit


def test_a_row_without_a_group_is_not_dropped():
    with pytest.raises(InputError, match="missing in row 0"):
        solve_groups(PROBLEM, DEMAND.assign(store=DEMAND["store"].shift()), "store")
    with pytest.raises(InputError, match="did you mean 'store'"):
        solve_groups(PROBLEM, DEMAND, "stor")


def test_a_job_that_is_lost_with_its_batch_does_not_take_its_neighbours():
    class Lossy(ThreadPoolExecutor):
        def submit(self, call):
            return super().submit(lambda: 1 / 0 if (7,) in call.args[1] else call())

    counts = []
    with Lossy() as pool:
        results, failures = run_jobs(str, {n: (n,) for n in range(300)}, pool, counts.append)
    assert results == {n: str(n) for n in range(300) if n != 7}
    assert list(failures) == [7] and sum(counts) == 300


def local_cluster(folder, processes):
    """One worker. If it is a process, its nanny starts another in its place."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=folder,
    )


def test_results_are_the_same_on_every_executor(tmp_path, capsys):
    def command(*flags):
        with pytest.raises(SystemExit, match="0"):
            main(["solve", *files, "--downward", "0", "--by", "store", "--json", *flags])
        return capsys.readouterr().out

    files = [str(tmp_path / "products.csv"), str(tmp_path / "demand.csv")]
    for table, file in zip((PROBLEM.products, DEMAND), files, strict=True):
        table.to_csv(file, index=False)
    expected, printed = solve_groups(PROBLEM, DEMAND, "store"), command("--workers", "1")
    assert command("--workers", "2") == printed
    with local_cluster(tmp_path, processes=False) as cluster, cluster.get_client() as client:
        groups = solve_groups(PROBLEM, DEMAND, "store", executor=client.get_executor())
        assert command("--scheduler", cluster.scheduler_address) == printed
    assert groups.stock.equals(expected.stock)
    assert groups.expected_profit.equals(expected.expected_profit)


# The jobs are expressions, so that a fresh process can run them without importing the solver.
DIE = "__import__('os').kill(__import__('os').getpid(), 9)"


def jobs_of_which_one_dies_once(folder):
    mark = str(folder / "died")
    once = f"40 if __import__('os').path.exists({mark!r}) else (open({mark!r}, 'x'), {DIE})"
    return {n: (once if n == 20 else f"{n} * 2",) for n in range(200)}


@pytest.mark.filterwarnings("ignore:the cluster")
def test_a_killed_dask_worker_costs_no_job_its_result(tmp_path):
    with local_cluster(tmp_path, processes=True) as cluster, cluster.get_client() as client:
        outcome = run_jobs(eval, jobs_of_which_one_dies_once(tmp_path), client.get_executor())
    assert outcome == ({n: 2 * n for n in range(200)}, {}) and (tmp_path / "died").exists()


@pytest.mark.parametrize(
    "pool", [lambda: Processes(2), lambda: ProcessPoolExecutor(2, get_context("spawn"))]
)
def test_a_killed_process_costs_no_other_job_its_result(pool, tmp_path):
    jobs = jobs_of_which_one_dies_once(tmp_path)
    jobs[150] = (DIE,)
    counts = []
    with pool() as executor:
        results, failures = run_jobs(eval, jobs, executor, counts.append)
    assert results == {n: 2 * n for n in range(200) if n != 150}
    assert list(failures) == [150] and "died" in failures[150] and sum(counts) == 200


def test_a_cluster_that_loses_every_worker_says_so_and_the_jobs_finish(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CLUSTER_PATIENCE_SECONDS", 0.1)
    cluster = local_cluster(tmp_path, processes=False)
    jobs = {n: (f"__import__('time').sleep(0.05) or {n}",) for n in range(12)}
    with cluster, cluster.get_client() as client, pytest.warns(UserWarning) as said:
        results, _ = run_jobs(eval, jobs, client.get_executor(), lambda _: cluster.scale(0))
    assert results == {n: n for n in range(12)}
    assert any("lost every worker" in str(each.message) for each in said)


@pytest.mark.parametrize("form", [lambda weights: weights[::-1], list])
def test_each_group_gets_the_weights_of_its_own_rows(form):
    weights = pd.Series(np.random.default_rng(2).exponential(size=len(DEMAND)) ** 3)
    groups = solve_groups(PROBLEM, DEMAND, "store", weights=form(weights))
    rows = DEMAND["store"] == 4
    expected = solve(PROBLEM, DEMAND.loc[rows, ["a", "b"]], weights[rows])
    assert groups.expected_profit[4] == expected.expected_profit


def test_groups_by_two_columns_may_each_have_their_own_problem():
    sales = pd.DataFrame({"shop": [1, 1, 2, 3], "day": ["Mo", "Tu", "Mo", "Mo"], "tea": 10})
    problems = {
        name: Problem({"product": ["tea"], "cost": 1, "price": 3, "on_hand": on_hand})
        for name, on_hand in {(1, "Mo"): 0, (1, "Tu"): 4, "2, Mo": 7}.items()
    }
    groups = solve_groups(problems, sales, ["shop", "day"], whole_units=True)
    assert groups.order["tea"].to_dict() == {(1, "Mo"): 10, (1, "Tu"): 6, (2, "Mo"): 3}
    assert groups.order.index.names == ["shop", "day"] and list(groups.failures) == [(3, "Mo")]


@pytest.mark.parametrize(
    "slip", [{"using": "backtest"}, {"executor": 4}, {"by": None}, {"problem": "x"}, {"tol": 1}]
)
def test_a_slip_is_one_error_and_not_a_failure_in_each_group(slip):
    with pytest.raises(InputError, match=next(iter(slip))):
        solve_groups(**{"problem": PROBLEM, "demand": DEMAND, "by": "store"} | slip)


PAPER = Problem({"product": ["x"], "cost": [1], "price": [4]})


def test_weights_by_label_mean_what_they_mean_to_solve():
    counts = pd.Series([2, 2, 2, 2, 2, 1, 1, 0]).value_counts()
    demand = {"store": ["east"] * 3, "x": counts.index}
    assert solve_groups(PAPER, demand, "store", weights=counts).stock.loc["east", "x"] == 2
    with pytest.raises(InputError, match="not indexed like the rows"):
        solve_groups(PAPER, pd.DataFrame(demand), "store", weights=counts)
    table = pd.DataFrame({"store": "east", "x": [1, 2]}, ["p", "q"])
    weights = {"q": 1, "p": 9, "r": 50}
    assert solve_groups(PAPER, table, "store", weights=weights).stock.loc["east", "x"] == 1


def test_a_table_beside_the_demand_finds_its_group_in_any_type():
    demand = pd.DataFrame({"store": ["1", "2"], "x": [5, 5]})
    index = pd.MultiIndex.from_product([[2.0, 1.0, 3.0], ["x"]], names=["store", "product"])
    with pytest.warns(UserWarning, match="stock: left out the rows of '3'"):
        groups = solve_groups(
            PAPER, demand, "store", using=evaluate, stock=pd.Series([4, 3, 9], index)
        )
    assert groups.expected_profit.to_dict() == {"1": 9, "2": 12}


@pytest.mark.parametrize(("names", "cause"), [([1, "1"], "one name"), ([[1], [2]], "not a list")])
def test_groups_need_names_of_their_own(names, cause):
    with pytest.raises(InputError, match=cause):
        solve_groups(PAPER, pd.DataFrame({"store": names, "x": [1, 2]}), "store")


@pytest.mark.parametrize("form", [dict, pd.DataFrame, pyarrow.table])
def test_a_table_in_any_form_is_split_by_those_of_the_columns_that_it_has(form):
    def ordered(problem, rows, orders):
        return 0 if orders is None else orders["quantity"].sum()

    demand = pd.DataFrame({"store": ["e", "e", "w", "n"], "aisle": [1, 2, 1, 1], "x": 5})
    orders = form({"store": ["e", "w"], "quantity": [3, 4]})
    groups = solve_groups(PAPER, demand, ["store", "aisle"], using=ordered, orders=orders)
    assert groups.plans == {("e", 1): 3, ("e", 2): 3, ("w", 1): 4, ("n", 1): 0}
