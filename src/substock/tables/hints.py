"""Notes on what a history holds that the user may not mean to count. Each names the option."""

import re
from math import lgamma

import numpy as np
import pandas as pd

from substock.tables.names import heading, listed, plain
from substock.tables.numbers import TRUTHS
from substock.tables.sheet import Sheet

STOCK = re.compile(
    r"stock(?!_?(?:code|id|item|keep|n[or]))|on_?hand|inventory|availab|bestand|sold_?out|^oos$|shelf$|^soh$"
).search
WEIGHTS = ("probability", "probabilities", "prob", "weight", "weights", "chance", "likelihood")

_NO_SALE = re.compile("cancel|void|refund|returned|reject|storn|annul|anula|closed?$|geschlossen")
_FEW_VALUES = 50  # in a column that gives a status
_BY_CHANCE = 0.02  # a launch is noted if zeros so placed are rarer than this


def hint_at_columns(sheet: Sheet, unused: list[int], dated: bool, ordering: bool) -> None:
    """Columns that mark cancelled lines, stock on the shelf, or the weights of scenarios."""
    some = sheet.only(np.arange(sheet.rows.size) < 1000) if unused else sheet
    for at in unused[:100]:
        name, title = sheet.header[at], plain(heading(sheet.header[at]))
        few = len(some.column(at).values) < _FEW_VALUES or sheet.rows.size < 1000
        values = list(sheet.column(at).values[:1000]) if few else []
        truths = {text: TRUTHS.get(text.lower(), {"0": 0, "1": 1}.get(text)) for text in values}
        marks = [text for text in values if _NO_SALE.search(plain(text)) and len(text) < 40]
        if title.removeprefix("is_") == "open":
            marks = [text for text in values if truths[text] == 0]
        elif _NO_SALE.search(title):
            marks = [text for text in values if truths[text] == 1 or text.lower() == "x"] or marks
        if marks:
            sheet.note(
                f"lines whose {name!r} is {listed(marks, 3)} count as demand; "
                f"--where '{name}!={marks[0]}' leaves them out"
            )
        elif STOCK(title):
            command = "" if ordering else "substock order with "
            sheet.note(
                f"the column {name!r} looks like stock. Sales understate demand when it runs out; "
                f"{command}--available '{name}' allows for that"
            )
        elif title in WEIGHTS and not dated:
            sheet.note(f"the rows count as equally likely; --weights '{name}' would weigh them")


def launches(demand: pd.DataFrame) -> dict[str, object]:
    """The products whose first periods are all zero, too many for chance, and when each starts."""
    sold = demand.to_numpy() > 0
    periods, zeros, counts = len(sold), sold.argmax(axis=0), sold.sum(axis=0)
    found = {}
    for at in np.flatnonzero(zeros > 2).tolist():
        # The chance that periods with a sale, placed at random, would all miss the first ones.
        rest, count = periods - zeros[at], counts[at]
        chance = lgamma(rest + 1) - lgamma(rest - count + 1)
        chance -= lgamma(periods + 1) - lgamma(periods - count + 1)
        if chance < np.log(_BY_CHANCE * min(1, 4 / sold.shape[1])):
            found[demand.columns[at]] = demand.index[zeros[at]]
    return found
