"""The `substock` command. Nothing heavy is imported until there is work to do."""

import sys
import warnings

from substock.cli.commands import app
from substock.cli.process import set_up_process
from substock.errors import InputError


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit: 0 if all went well, 1 if some groups failed, 2 for bad input."""
    if arguments is None:
        set_up_process()
    try:
        with warnings.catch_warnings():
            app(arguments, prog_name="substock")
    except (InputError, MemoryError, OSError) as error:  # the last, if output fills a disk
        cause = "not enough memory for this problem" if isinstance(error, MemoryError) else error
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2)
