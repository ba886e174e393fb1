"""The chapters are the regression tests."""

import re
import shutil

import pandas as pd
import pytest
from chapter_runner import ROOT, read_page, run_page
from papermill import PapermillExecutionError

from substock.claims import BASES, PAPERS, VERDICTS, read_ledger

PAGES = sorted(
    path.relative_to(ROOT / "chapters").with_suffix("").as_posix()
    for path in (ROOT / "chapters").rglob("[!.]*.md")
    if "other_parameters:" in path.read_text("utf-8") and ".ipynb_checkpoints" not in path.parts
)
LEDGERS = [path.stem for path in (ROOT / "data" / "claims").glob("*.csv")]
CLAIMS = pd.concat({paper: read_ledger(paper) for paper in LEDGERS})


@pytest.mark.parametrize("parameters", ["the paper's", "others"])
@pytest.mark.parametrize("page", PAGES)
def test_a_chapter_runs_and_checks_all_its_claims(page, parameters, tmp_path):
    outputs = run_page(page, tmp_path / "run.ipynb", parameters == "others")
    reports = [output.metadata for output in outputs if "ledger" in output.get("metadata", {})]
    checked = {(report["ledger"], claim) for report in reports for claim in report["claims"]}
    assert checked == set(CLAIMS.index[CLAIMS["page"] == page])


def test_a_chapter_fails_when_its_ledger_is_changed(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    rows = read_ledger("dutta")
    page = rows["page"].iloc[0]
    rows = rows[rows["page"] == page]
    moved, misjudged = rows.index[rows["verdict"] == "holds"][:2]
    value, tolerance = rows.loc[moved, ["recomputed", "tolerance"]].astype(float)
    rows.loc[moved, "recomputed"] = str(value + 2 * tolerance + 1e-6)
    rows.loc[misjudged, "verdict"] = "counterexample"
    rows.loc["forgotten"] = rows.loc[moved]
    rows.to_csv(tmp_path / "data" / "claims" / "dutta.csv")
    with pytest.raises(PapermillExecutionError) as failure:
        run_page(page, tmp_path / "run.ipynb", folder=tmp_path)
    assert f"{moved}: moved" in failure.value.evalue
    assert f"{misjudged}: holds as printed" in failure.value.evalue
    assert "forgotten: never checked" in failure.value.evalue


def test_every_claim_has_a_verdict_and_evidence_on_a_page_that_runs():
    assert set(CLAIMS["verdict"]) <= set(VERDICTS)
    assert set(CLAIMS["basis"]) <= set(BASES)
    assert set(CLAIMS["page"]) <= set(PAGES)
    book = "\n".join(path.read_text("utf-8") for path in (ROOT / "chapters").rglob("*.md"))
    assert set(CLAIMS["evidence"]) <= set(re.findall(r"^\((.+)\)=$", book, re.M))
    assert set(CLAIMS.drop(list(PAPERS))["where"]) == {"beyond the paper"}


def test_no_accusation_rests_on_a_search_or_stands_without_its_note():
    accusations = CLAIMS[CLAIMS["verdict"] != "holds"]
    assert list(accusations.index[accusations["note"] == ""]) == []
    refuted = accusations[accusations["verdict"] == "counterexample"]
    assert list(refuted.index[refuted["basis"] == "search"]) == []


@pytest.mark.parametrize("page", PAGES)
def test_a_chapter_is_in_the_book_and_is_rerun_on_another_seed(page):
    assert f"file: chapters/{page}\n" in (ROOT / "_toc.yml").read_text("utf-8")
    notebook = read_page(page)
    [cell] = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    defaults, others = {}, notebook.metadata["other_parameters"]
    exec(cell.source, defaults)
    assert all(defaults[name] != value for name, value in others.items())
    assert "seed" in others or "seed" not in defaults
