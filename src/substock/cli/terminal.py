"""What the user sees: results on standard output; progress and notes on standard error."""

import sys
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from substock.cli.process import import_libraries

if TYPE_CHECKING:
    from substock.report.display import Shown
    from substock.report.record import Record

_MOST_ROWS = 100  # of one table, with groups or a catalogue
_CATALOGUE = 2000  # products
_LOG_SECONDS = 5.0  # between lines of progress, where there is no terminal to draw on


class Terminal:
    """While open, it shows progress, and turns warnings into notes."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._progress = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(20),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_interactive,
        )
        self._stack = ExitStack()

    def __enter__(self) -> "Terminal":
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: self.note(str(message))
        with ExitStack() as stack:
            stack.enter_context(self._progress)
            self.step("Starting")
            if not self._console.is_interactive:
                stack.callback((closed := threading.Event()).set)
                threading.Thread(target=self._log, args=[closed], daemon=True).start()
            import_libraries()
            self._watch_compiler(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def step(self, doing: str, total: int | None = None) -> None:
        """Begin a stage of the work, of `total` parts if they can be counted."""
        for task in self._progress.task_ids:
            self._progress.remove_task(task)
        self._task = self._progress.add_task(doing, total=total, count="")

    def advance(self, parts: int) -> None:
        """Count finished parts."""
        [task] = self._progress.tasks
        count = f"{task.completed + parts:,.0f} of {task.total:,.0f}"
        self._progress.update(self._task, advance=parts, count=count)

    def track(self, doing: str, parts: Collection[Any]) -> Iterator[Any]:
        """Go through the parts as a stage of the work."""
        self.step(doing, len(parts))
        for part in parts:
            yield part
            self.advance(1)

    def say(self, text: str) -> None:
        """One line on standard error."""
        self._console.print(text, soft_wrap=True)

    def note(self, text: str, label: str = "note: ") -> None:
        """Say something once, and keep it for the report."""
        if text not in self.notes:
            self.notes.append(text)
            self.say(label + text)

    def _log(self, closed: threading.Event) -> None:
        start = time.monotonic()
        while not closed.wait(_LOG_SECONDS):
            for task in self._progress.tasks:
                doing = f"{task.description} {task.fields['count']}".strip()
                self.say(f"{doing} ({time.monotonic() - start:.0f} s)")

    def _watch_compiler(self, stack: ExitStack) -> None:
        """Say so when Numba really compiles, which it does not when its cache has the code."""
        from numba.core import event

        from substock.compiled import cache_folder

        outlook = "Later runs reuse the result."
        if not cache_folder()[1]:
            outlook = "To keep the result, set NUMBA_CACHE_DIR to a folder that you can write."
        pending = [f"Compiling the solver for this machine; this can take a minute. {outlook}"]
        say = self.say

        class Notice(event.Listener):
            def on_start(self, _: Any) -> None:
                while pending:
                    say(pending.pop())

            def on_end(self, _: Any) -> None:
                """Nothing to add."""

        stack.enter_context(event.install_listener("numba:compile", Notice()))

    def show(self, record: "Record", json: bool) -> None:
        """Print the result."""
        from substock.report.display import headlines, shown_tables
        from substock.report.write import as_json

        if json:
            print(as_json(record))
            return
        console = Console(markup=False, highlight=False, emoji=False)
        piped = not sys.stdout.isatty()
        long = "groups" in record or len(record["stock"]) > _CATALOGUE
        for shown in shown_tables(record, _MOST_ROWS if long else None):
            if shown.title == "Failed groups":  # they went to standard error
                continue
            console.print(shown.title, style="bold")
            # Too narrow a window must wrap lines, never cut digits or names.
            console.out("\n".join(_lines(shown, "─" if console.encoding == "utf-8" else "-")))
            if shown.more:
                console.print(f"... and {shown.more:,} more rows; --out or --json has them all.")
            if shown.legend:
                console.print(shown.legend, style="dim", soft_wrap=piped)
            console.print()
        for line in headlines(record):
            console.print(line, soft_wrap=piped)


def _lines(shown: "Shown", rule: str) -> Iterator[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in (shown.header, *shown.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = zip(row, gaps, shown.left, strict=True)
        yield "  ".join(cell + gap if left else gap + cell for cell, gap, left in cells).rstrip()
        if row is rows[0]:
            yield rule * (sum(widths) + 2 * len(widths) - 2)
