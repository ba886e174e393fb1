"""What the user said about how to read the files."""

from dataclasses import dataclass
from typing import Any

from substock.checks import choice, flag
from substock.dates import ORDERS, STEPS
from substock.errors import InputError
from substock.names import heading
from substock.wording import quoted

_CHOICES = {
    "empty": ("zero", "skip"),
    "idle_periods": ("zero", "skip"),
    "date_order": ORDERS,
    "period": STEPS[:3],
    "decimal": ("point", "comma"),
}


@dataclass
class Options:
    """The keywords of `read_demand`. `beside` are the files and columns that `order` reads too."""

    by: Any = None
    date: Any = None
    product: Any = None
    quantity: str | None = None
    empty: str | None = None
    skip_unknown: bool = False
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    period: str | None = None
    since: Any = None
    until: Any = None
    where: Any = None
    idle_periods: str | None = None
    count_lines: bool = False
    weights: str | None = None
    beside: Any = None

    def __post_init__(self) -> None:
        for name in ("date", "product", "quantity", "encoding"):
            if isinstance(value := getattr(self, name), str | list | tuple) and not any(value):
                setattr(self, name, None)  # found from the file
        for name in ("by", "date", "product", "where", "beside"):
            value = getattr(self, name)
            texts = value if isinstance(value, list | tuple) else [] if value is None else [value]
            if not all(isinstance(text, str) and text.strip() for text in texts):
                raise InputError(f"--{name} must be text, or a list of texts, not {value!r:.60}")
            parted = texts and name in ("date", "product")
            setattr(self, name, ",".join(texts).split(",") if parted else list(texts))
        if len(set(map(heading, self.by))) < len(self.by):
            raise InputError(f"--by: a column is repeated in {quoted(self.by)}")
        for name in ("quantity", "weights"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"--{name} must be the name of one column")
        for name, words in _CHOICES.items():
            if getattr(self, name) is not None:
                choice(getattr(self, name), f"--{name.replace('_', '-')}", words)
        flag(self.skip_unknown, "--skip-unknown")
        if flag(self.count_lines, "--count-lines") and self.quantity:
            raise InputError("give only one of --quantity and --count-lines")
