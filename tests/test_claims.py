import pytest

from substock import Estimate
from substock.claims import Ledger

HEADER = "claim,where,statement,printed,recomputed,tolerance,verdict,page,evidence,note\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(printed, verdict, value=2.0, **outcomes):
        (tmp_path / "data" / "claims").mkdir(parents=True)
        row = f"x,p. 1,a claim,{printed},2.0,0.1,{verdict},page,label,\n"
        (tmp_path / "data" / "claims" / "paper.csv").write_text(HEADER + row)
        monkeypatch.chdir(tmp_path)
        ledger = Ledger("paper")
        ledger.check("x", value, **outcomes)
        ledger.close()

    return run


@pytest.mark.parametrize(
    ("printed", "verdict", "outcomes"),
    [
        (2.05, "holds", {}),
        ("", "holds", {"holds": True}),
        (3, "not reproduced", {"second": 2.01}),
        (3, "misprint", {"second": Estimate(2.4, 0.1, 2.2, 2.6), "amended": True}),
        ("", "counterexample", {"holds": False, "second": 2.0}),
        ("", "counterexample", {"holds": False, "second": 2.0, "amended": True}),
    ],
)
def test_a_verdict_that_follows_passes(run, capsys, printed, verdict, outcomes):
    run(printed, verdict, **outcomes)
    assert "Markdown" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("printed", "verdict", "outcomes", "message"),
    [
        (2, "holds", {"value": 2.2}, "moved from 2 to 2.2"),
        (2, "holds", {"value": float("nan")}, "moved"),
        (3, "holds", {}, "fails as printed"),
        (2, "misprint", {"second": 2.0}, "holds as printed"),
        ("", "holds", {}, "must say whether it holds"),
        (3, "not reproduced", {}, "needs a second"),
        (3, "not reproduced", {"second": 2.5}, "two methods disagree"),
        (3, "misprint", {"second": 2.0}, "lacks a verified amendment"),
        (3, "wrong", {"second": 2.0}, "is called 'wrong'"),
    ],
)
def test_a_verdict_that_does_not_follow_fails(run, printed, verdict, outcomes, message):
    with pytest.raises(AssertionError, match=message):
        run(printed, verdict, **outcomes)
