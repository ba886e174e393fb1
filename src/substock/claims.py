"""The ledgers: every claim of a paper, which its chapter must check afresh on each run."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

from substock.estimate import Estimate
from substock.shipped import DATA

__all__ = ["Ledger", "data_path", "read_ledger"]

# The ledgers, in the book's order: each one's authors and the page where its chapter starts.
PAPERS = {
    "bassok": ("Bassok, Anupindi and Akella", "bassok"),
    "qin": ("Qin, Qin and Wu", "qin"),
    "roychowdhury": ("Roychowdhury", "roychowdhury"),
    "dutta": ("Dutta and Chakraborty", "dutta"),
    "deflem": ("Deflem and Van Nieuwenhuyse", "survey/index"),
}
VERDICTS = ("holds", "holds with conditions", "misprint", "not reproduced", "counterexample")
BASES = ("proof", "exact", "numerical", "search")
_NEED_AMENDMENT = ("holds with conditions", "misprint")


def data_path(*parts: str) -> Path:
    """A path under the book's `data` folder: that of the checkout around, or the package's copy.

    >>> data_path("claims").is_dir()
    True
    """
    nearby = (folder / "data" for folder in (Path.cwd(), *Path.cwd().parents))
    return next((data for data in nearby if (data / "claims").is_dir()), DATA).joinpath(*parts)


def read_ledger(paper: str) -> pd.DataFrame:
    """One row a claim, indexed by its name; every cell is text.

    >>> read_ledger("qin").loc["profit", "verdict"]
    'holds'
    """
    path = data_path("claims", f"{paper}.csv")
    rows = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8")
    rows = rows.set_index("claim")
    if rows.index.has_duplicates:
        raise AssertionError(f"{path.name} repeats {list(rows.index[rows.index.duplicated()])}")
    return rows


class Ledger:
    """The claims of one paper that one page of the book answers for.

    Args:
        paper: The ledger's name in `data/claims`.
        page: The value in its `page` column, if the chapter has several pages.

    >>> ledger = Ledger("bassok")
    >>> ledger.close()
    Traceback (most recent call last):
    AssertionError: the ledger bassok does not match this run:
    ...never checked...
    """

    def __init__(self, paper: str, page: str | None = None) -> None:
        rows = read_ledger(paper)
        self._paper = paper
        self._rows = rows if page is None else rows[rows["page"] == page]
        if self._rows.empty:
            raise AssertionError(f"the ledger {paper} has no rows for page {page!r}")
        self._faults: dict[str, list[str]] = {}

    def __getitem__(self, claim: str) -> float:
        """The recorded value, for prose that comes before the check that confirms it."""
        return float(str(self._rows.loc[claim, "recomputed"]))

    def check(
        self,
        claim: str,
        value: float | Estimate,
        *,
        holds: bool | np.bool_ | None = None,
        amended: bool | np.bool_ | None = None,
        second: float | Estimate | None = None,
    ) -> None:
        """Compare a fresh value with its row; `close` reports every mismatch.

        Args:
            claim: The row's name.
            value: The evidence, which must stay within the row's tolerance of `recomputed`.
            holds: Whether the claim, as printed, passed its test. Leave it out for a printed
                number, which holds if `value` is within the tolerance of it.
            amended: Whether the corrected or restricted claim passed its test. `misprint` and
                `holds with conditions` need it.
            second: The same value by a method that shares no code with the first. Every verdict
                but `holds` needs it. An `Estimate` may be off by four more standard errors.
        """
        row = self._rows.loc[claim]
        verdict, tolerance = str(row["verdict"]), float(str(row["tolerance"]))
        fresh = float(value)
        recorded, printed = _number(str(row["recomputed"])), _number(str(row["printed"]))
        faults = self._faults.setdefault(claim, [])
        if not abs(fresh - recorded) <= tolerance:
            faults.append(f"moved from {recorded:.10g} to {fresh:.10g}")
        if not np.isnan(printed):
            holds = abs(fresh - printed) <= tolerance and (holds is None or holds)
        if holds is None:
            faults.append("prints no number, so the check must say whether it holds")
        elif verdict not in VERDICTS or bool(holds) != (verdict == "holds"):
            faults.append(f"{'holds' if holds else 'fails'} as printed, but is called {verdict!r}")
        elif not holds and verdict in _NEED_AMENDMENT and not amended:
            faults.append(f"lacks a verified amendment: not {verdict!r}")
        if second is None:
            if verdict != "holds":
                faults.append(f"{verdict!r} needs a second, independent computation")
            return
        other = float(second)
        slack = 4 * second.standard_error if isinstance(second, Estimate) else 0.0
        if not abs(fresh - other) <= tolerance + slack:
            faults.append(f"the two methods disagree: {fresh:.10g} and {other:.10g}")

    def close(self) -> None:
        """Fail unless every row was checked and agreed; then show the rows."""
        report = [
            f"  {claim}: {fault}"
            for claim in self._rows.index
            for fault in self._faults.get(claim, ["never checked"])
        ]
        if report:
            heading = f"the ledger {self._paper} does not match this run:"
            raise AssertionError("\n".join([heading, *report]))
        rows = self._rows.map(as_markdown)
        columns = {
            "where": "[" + rows["where"] + "](#" + rows["evidence"] + ")",
            "claim": rows["statement"] + "." + rows["note"].map(lambda note: note and f" *{note}*"),
            "printed": rows["printed"],
            "ours": rows["recomputed"].map(lambda text: f"{_number(text):.6g}"),
            "verdict": rows["verdict"] + (" (" + rows["basis"] + ")" if "basis" in rows else ""),
        }
        columns = {title: cells for title, cells in columns.items() if any(cells)}
        table = [columns, ["---"] * len(columns), *zip(*columns.values(), strict=True)]
        lines = [f"| {' | '.join(line)} |" for line in table]
        # The tests read the metadata back, to see that the page reached this line.
        checked = {"ledger": self._paper, "claims": list(self._faults)}
        display(Markdown("\n".join(lines)), metadata=checked)


def as_markdown(text: object) -> str:
    """A ledger's plain text, with nothing in it taken for markup."""
    return re.sub(r"([\\*_$<|`\[\]])", r"\\\1", str(text).strip())


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
