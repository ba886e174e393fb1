"""The checks on arguments that every function shares. Each returns the value in a standard form."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from substock.errors import InputError, suggestion

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Kind = TypeVar("Kind")

# Far above any real amount, and low enough that no product of such numbers overflows.
LARGEST = 1e30


def number(
    value: Any,
    name: str,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    below: float = math.inf,
) -> float:
    """One finite number within the bounds. Text and truth values are not numbers."""
    if type(value) not in (float, int):
        value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
        if isinstance(value, bool) or not isinstance(value, Real | Decimal):
            raise InputError(f"{name} must be a number, not {_shown(value)}")
    if not abs(amount := float(value)) < LARGEST:
        raise InputError(f"{name} must be a finite number, not {value}")
    if not (at_least <= amount <= at_most and above < amount < below):
        bounds = {"at least": at_least, "above": above, "at most": at_most, "below": below}
        stated = [f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound)]
        raise InputError(f"{name} must be {' and '.join(stated)}, not {amount:g}")
    return amount


def count(value: Any, name: str, *, at_least: float = 0, at_most: float = math.inf) -> int:
    """One whole number within the bounds."""
    if number(value, name, at_least=at_least, at_most=at_most) % 1:
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """True or False, or 1 or 0. Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_ | int | np.integer) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {_shown(value)}")
    return bool(value)


def choice(value: Any, name: str, options: Sequence[Kind]) -> Kind:
    """One of a few words."""
    if not isinstance(value, str | None) or value not in options:
        listed = " or ".join(map(repr, options))
        raise InputError(f"{name} must be {listed}, not {_shown(value)}")
    return options[options.index(value)]


def instance(value: Any, name: str, kind: type[Kind]) -> Kind:
    """An object of one of the package's classes."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {_shown(value)}")
    return value


def generator(seed: Any) -> np.random.Generator:
    """The random numbers that a seed stands for."""
    try:
        if seed is not None:
            return np.random.default_rng(seed)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"give a seed, a whole number from 0 up, so that the draw can be repeated; "
        f"not {_shown(seed)}"
    )


def array(values: Any, name: str) -> Floats:
    """A copy of finite numbers, in any shape."""
    try:
        given = np.asarray(unmasked(values))
        if given.dtype.kind in "fiuO" and (np.abs(copy := given.astype(float)) < LARGEST).all():
            return copy
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold finite numbers only, not {_shown(values)}")


def unmasked(values: Any) -> Any:
    """NaN in place of a masked entry, whose value NumPy would otherwise hand on."""
    masked = isinstance(values, np.ndarray) and hasattr(values, "mask") and not values.dtype.names
    return np.ma.filled(values.astype(float), np.nan) if masked else values


def numbers(column: pd.Series, title: str, cell: Any) -> Floats:
    """A table's column as floats, NaN where empty. `cell(row)` names the entry in a row."""
    if column.dtype.kind in "mMc" and len(column):
        raise InputError(f"{title}: {cell(0)} is not a number ({column.iloc[0]})")
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
    odd = np.flatnonzero(~(np.abs(values) < LARGEST))
    for row in odd[column.notna().to_numpy()[odd]] if odd.size else ():
        entry = column.iloc[row]
        if np.isfinite(values[row]):
            raise InputError(f"{title}: {cell(int(row))} is too large ({entry})")
        if str(entry).strip():
            raise InputError(f"{title}: {cell(int(row))} is not a finite number ({entry})")
    return values


def entries_by_name(values: Any, names: Any, title: str, default: Any = None) -> list[Any]:
    """One entry a product: from a dict or Series by name, a list in order, or one for all.

    `default`, one entry or a list with one for each name, stands in for a name that is left out;
    None there makes the name required.
    """
    names, values = list(names), unmasked(values)
    if set(getattr(values, "_fields", ())) & set(names):  # a row from `itertuples`
        values = values._asdict()
    if not isinstance(values, Mapping | pd.Series):
        if isinstance(values, pd.DataFrame | set) or hasattr(values, "schema"):
            raise InputError(f"{title}: expected a dict or Series by product, not {_shown(values)}")
        if not pd.api.types.is_list_like(values):
            return [values] * len(names)
        if len(entries := list(values)) != len(names):
            raise InputError(f"{title}: expected one entry for each of {_shown(names)}")
        return entries
    named: dict[str, Any] = {}
    known = set(names)
    for key, entry in values.items():
        if str(key) in named:
            raise InputError(f"{title}: {str(key)!r} is repeated")
        if str(key) not in known:
            raise InputError(f"{title}: unknown product {str(key)!r}{suggestion(key, names)}")
        named[str(key)] = entry
    defaults = default if pd.api.types.is_list_like(default) else [default] * len(names)
    entries = [named.get(name, other) for name, other in zip(names, defaults, strict=True)]
    for name, entry in zip(names, entries, strict=True):
        if entry is None:
            raise InputError(f"{title}: {name!r} is missing")
    return entries


def by_name(
    values: Any, names: Any, title: str, default: Any = None, *, whole: bool = False, **bounds: Any
) -> Floats:
    """`entries_by_name` for numbers, each within the bounds of `number`, or of `count` if whole."""
    check = count if whole else number
    entries = zip(names, entries_by_name(values, names, title, default), strict=True)
    return np.array(
        [check(entry, f"{title}: {name!r}", **bounds) for name, entry in entries], float
    )


def as_table(table: Any, title: str, key: str | None = None) -> pd.DataFrame:
    """A DataFrame whose column names are distinct text; also from a dict, Polars or Arrow.

    In a dict, a column that is itself labelled is matched to the names in the column `key`.
    """
    if hasattr(table, "collect_schema") and hasattr(table, "collect"):  # a lazy Polars frame
        table = table.collect()
    if not isinstance(table, pd.DataFrame | pd.Series) and hasattr(table, "schema"):
        columns = getattr(table, "column_names", None) or table.columns
        table = {name: _as_array(table[name]) for name in columns}
    if isinstance(table, Mapping):
        table = _matched(table, title, key)
    try:
        frame = pd.DataFrame(table).rename(columns=str)
    except (ValueError, TypeError) as error:
        cause = f" ({error})" if isinstance(table, Mapping) else f", not {_shown(table)}"
        raise InputError(f"{title}: expected a table, such as a DataFrame{cause}") from None
    if frame.columns.nlevels > 1:
        raise InputError(
            f"{title}: expected one level of column names, not {frame.columns.nlevels}"
        )
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{title}: column {repeated!r} is repeated")
    return frame


def _as_array(column: Any) -> Any:
    """A column of Polars or Arrow. NumPy has no time zones, and would give the day in UTC."""
    kind, values = getattr(column, "dtype", None) or column.type, np.asarray(column)
    if zone := getattr(kind, "time_zone", None) or getattr(kind, "tz", None):
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone)
    return values


def _matched(table: Mapping[Any, Any], title: str, key: str | None) -> dict[Any, Any]:
    """pandas would set a list beside a labelled column by position, whatever the labels say."""
    columns = {name: pd.Series(c) if isinstance(c, Mapping) else c for name, c in table.items()}
    labelled = {name: c for name, c in columns.items() if isinstance(c, pd.Series)}
    if key in columns and pd.api.types.is_list_like(columns[key]):
        names = [str(name) for name in columns[key]]
        rows = labelled[key].index if key in labelled else None
        for name, column in list(labelled.items()):
            labels = column.index
            if isinstance(labels, pd.RangeIndex) or (rows is not None and labels.equals(rows)):
                continue
            if {str(label) for label in labels} <= set(names) or labels.inferred_type == "string":
                columns[name] = entries_by_name(column, names, f"{title}: {name}", np.nan)
                del labelled[name]
    indexes = [column.index for column in labelled.values()]
    plain = [n for n, c in columns.items() if n not in labelled and pd.api.types.is_list_like(c)]
    if plain and not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            f"{title}: {plain[0]!r} has no row labels, and the other columns are labelled in "
            "different orders; give every column as a list, or every one as a Series"
        )
    return columns


def _shown(value: Any) -> str:
    text = repr(value)
    if isinstance(value, list) and len(value) > 8:
        return f"{repr(value[:8])[:-1]}, ...]"
    short = isinstance(value, list) or (len(text) <= 40 and "\n" not in text)
    return text if short else f"a {type(value).__name__}"
