"""Set up a process of the command. Importing its libraries takes most of a small run."""

import atexit
import gc
import os
import signal
import sys
import warnings
from contextlib import suppress
from importlib import import_module

_BLAS = "scipy.linalg.cython_blas"


def set_up_process() -> None:
    """What must be settled before NumPy and Matplotlib are imported."""
    # The matrices are small: BLAS threads only slow the start, and compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = "agg"
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def import_libraries() -> None:
    """Import Numba and pandas, which make many objects and no garbage to look for.

    Numba imports all of scipy.linalg to learn whether `np.convolve` may use BLAS. Our compiled
    code has no such call, so for that moment Numba is told that there is none.
    """
    if "pandas" in sys.modules or _BLAS in sys.modules:
        return
    gc.disable()
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):  # a Numba that asks in another module is only slower
            import_module("numba.np.arraymath")
        import_module("pandas")
    finally:
        del sys.modules[_BLAS]
        gc.freeze()
        gc.enable()


def set_up_worker() -> None:
    """The main process speaks for all, and answers Ctrl-C."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    set_up_process()
    import_libraries()
