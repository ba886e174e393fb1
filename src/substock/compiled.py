"""Compile with Numba, into a cache that follows the source.

Numba's own cache watches only the file in which a function stands, although the machine code
also holds the constants and functions that it takes from other files. So each module is cached in
a folder named after a digest of its source and of all that it imports from this package.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parent
_DEFAULTS = {"cache": True, "nogil": True, "no_cfunc_wrapper": True}
INNER = {"cache": False, "no_cpython_wrapper": True, "error_model": "numpy"}
_IMPORT = re.compile(rb"^(?:from|import) substock([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, cached, and free of the interpreter's lock."""

    def decorate(function: Callable[..., Any]) -> Any:
        folder = cache_folder()[0] / _digest(Path(function.__code__.co_filename))
        # Numba fixes a function's folder when it is decorated; other packages keep their own.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(**_DEFAULTS | options)(function)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate


# Division by zero gives infinity, as in NumPy, which saves a test in every loop.
outer = compiled(error_model="numpy")
# For functions that only compiled code calls. Their wrappers for Python would take longer to
# compile than they do, and they are cached as part of their callers.
inner = compiled(**INNER)


@cache
def cache_folder() -> tuple[Path, bool]:
    """The first place that can be written, and whether it outlasts this process."""
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", personal):
        with suppress(OSError):
            if os.path.isabs(place) or place == numba.config.CACHE_DIR != "":
                (folder := Path(place).absolute() / "substock").mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder, True
    folder = Path(tempfile.mkdtemp(prefix="substock"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder, False


@cache
def _digest(module: Path) -> str:
    found, waiting = {module}, [module]
    while waiting:
        imported = _read(waiting.pop())[1] - found
        found |= imported
        waiting += imported
    return hashlib.sha256(b"".join(_read(path)[0] for path in sorted(found))).hexdigest()[:16]


@cache
def _read(module: Path) -> tuple[bytes, set[Path]]:
    """A module's source, and the files of this package that it imports at its top level."""
    source = module.read_bytes()
    stems = [
        _PACKAGE.joinpath(*parent.decode().split("."), name.decode())
        for parent, names in _IMPORT.findall(source)
        for name in (b"", *re.findall(rb"\w+", names))
    ]
    files = {path for stem in stems for path in (Path(f"{stem}.py"), stem / "__init__.py")}
    return source, set(filter(Path.is_file, files))
