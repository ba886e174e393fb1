"""The `substock` command. Nothing heavy is imported until there is work to do."""

import atexit
import gc
import os
import signal
import sys
import warnings

from substock.cli.commands import app
from substock.errors import InputError


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit: 0 if all went well, 1 if some groups failed, 2 for bad input."""
    if arguments is None:
        _set_up_process()
    try:
        with warnings.catch_warnings():
            app(arguments, prog_name="substock")
    except (InputError, MemoryError) as error:
        cause = "not enough memory for this problem" if isinstance(error, MemoryError) else error
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2)


def set_up_worker() -> None:
    """In a worker process, before its imports. The main one speaks for all, and answers Ctrl-C."""
    _set_up_process()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _set_up_process() -> None:
    # The matrices are small: BLAS threads only slow the start, and compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = "agg"
    # Importing pandas and Numba makes many objects and no garbage to look for.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
