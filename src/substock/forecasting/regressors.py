"""What is known of a period in advance: its place in the calendar, and the user's features."""

from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import easter

from substock.checks import Floats, Integers
from substock.errors import InputError, suggestion
from substock.forecasting.history import History, as_numbers, dated

YEAR = 365.25
# Days from Easter Sunday to the holidays that move with it, and their eves: Carnival, Easter,
# Ascension, Whitsun and Corpus Christi.
MOVABLE = [-48, -47, -3, -2, -1, 0, 1, 38, 39, 48, 49, 50, 59, 60]


def periods_a_year(history: History) -> float:
    return (12 if history.monthly else YEAR) / history.step


def calendar(history: History, positions: Integers, harmonics: int) -> Floats:
    """Dummies for the weekday, if periods are days; then a cosine and a sine for each harmonic."""
    angles = 2 * np.pi / periods_a_year(history) * np.outer(positions, 1 + np.arange(harmonics))
    waves = np.exp(1j * angles).view(float)
    weekdays = np.eye(7)[positions % 7] - 1 / 7
    return np.hstack([weekdays, waves]) if history.period == "day" else waves


def anniversaries(history: History, positions: Integers) -> Integers:
    """The position of the same occasion a year before; negative if there is none."""
    if history.period != "day":
        return positions - max(round(periods_a_year(history)), 1)
    days = history.dates(positions).to_numpy().astype("M8[D]")
    months, years = days.astype("M8[M]"), days.astype("M8[Y]").astype(int) + 1970
    easters = np.array([easter(year) for year in range(years[0] - 1, years[-1] + 1)], "M8[D]")
    this, last = easters[years - years[0] + 1], easters[years - years[0]]
    same_date = (months - np.timedelta64(12, "M")).astype("M8[D]") + (days - months.astype("M8[D]"))
    moves = np.isin((days - this).astype(int), MOVABLE)
    before = positions - np.where(moves, this - last, days - same_date).astype(int)
    return np.where(~moves & np.isin((same_date - last).astype(int), MOVABLE), -1, before)


class Features:
    """The user's features, averaged within periods, as `values[position, product, feature]`.

    Text becomes a dummy for each word. A value is measured from the feature's first, in units of
    the range that it covered in its first twelve changes, so that no later row can alter it.
    """

    def __init__(self, history: History, features: Any) -> None:
        self._history, products = history, history.sales.columns
        self.names: list[str] = []
        self.values = self._missing = np.zeros((1, len(products), 0))
        if features is None:
            return
        table = dated(features, "features", history.zone)[0]
        if table.columns.nlevels > 2 or table.columns.has_duplicates or table.empty:
            raise InputError("features: expected one column a feature, or a (feature, product)")
        positions = history.position(table.index)
        if not np.isin(history.rows, positions).any():
            raise InputError("features: none of its dates is a date of the sales")
        columns, periods = {}, range(positions[-1] + 2)  # the last stands for all that follow
        for name in table.columns.get_level_values(0).unique():
            for label, block in _as_blocks(table[name], name, products).items():
                columns[label] = block.groupby(positions).mean().reindex(periods)
        self.names = list(columns)
        self.values = np.zeros((len(periods), len(products), len(columns)))
        self._missing = np.zeros(self.values.shape, bool)
        for k, block in enumerate(columns.values()):
            self._missing[..., k], self.values[..., k] = block.isna(), _scaled(block)

    def at(self, positions: Integers) -> Floats:
        return self.values[np.minimum(positions, len(self.values) - 1)]

    def require(self, positions: Integers) -> None:
        """Refuse to plan periods for which a feature was not given."""
        missing = self._missing[np.minimum(positions, len(self.values) - 1)]
        for row, product, k in np.argwhere(missing)[:1]:
            whose = f" for {self._history.sales.columns[product]!r}"
            raise InputError(
                f"features: {self.names[k]!r} has no value{whose * (not missing[row, :, k].all())} "
                f"on {self._history.dates(positions)[row]:%Y-%m-%d}, a period to plan"
            )


def _as_blocks(given: Any, name: str, products: pd.Index) -> dict[str, pd.DataFrame]:
    """One feature as tables of numbers, with one column for all products or one for each."""
    block = given.to_frame(name) if (shared := given.ndim == 1) else given
    # Other products' columns do no harm, unless one of them may be a misspelling of ours.
    if not shared and len(absent := products.difference(block.columns)):
        for other in block.columns.difference(products)[:1]:
            raise InputError(
                f"features: {name!r} has no column for {absent[0]!r}, but one for the unknown "
                f"product {other!r}{suggestion(other, absent)}"
            )
    entries = pd.Series(block.to_numpy().ravel()).dropna()
    if len(entries) and pd.to_numeric(entries, errors="coerce").isna().all():
        words, text = entries.astype(str).unique(), block.astype(str)
        blocks = {f"{name} {word}": text.isin([word]).astype(float) for word in words}
    else:
        blocks = {name: pd.DataFrame(as_numbers(block, "features"), columns=block.columns)}
    return {
        k: b if shared else b.reindex(columns=products, fill_value=0) for k, b in blocks.items()
    }


def _scaled(block: pd.DataFrame) -> Floats:
    filled = block.fillna(block.expanding().mean())
    moved = (filled - filled.bfill().iloc[0]).fillna(0.0)
    early = moved.where((moved.diff().abs() > 0).cumsum() <= 12).ffill()
    return (moved / (early.cummax() - early.cummin())).fillna(0.0).clip(-10, 10).to_numpy()
