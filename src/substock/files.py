"""Name a file, and write it whole or not at all."""

import os
import secrets
from pathlib import Path

from substock.errors import InputError

File = str | os.PathLike[str]


def as_path(file: object, name: str = "file") -> str:
    """A file's name as text, in which ~ is the home folder, as it is for pandas."""
    path = os.fspath(file) if isinstance(file, os.PathLike) else file
    if not isinstance(path, str) or "\0" in path:
        shown = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"{name} must be a path, not {shown}")
    return os.path.expanduser(path)


def write_whole(file: File, content: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves what was there."""
    path = Path(os.path.realpath(file))
    draft = path.with_name(f".substock-{secrets.token_hex(6)}.part")
    try:
        try:
            with draft.open("xb") as stream:
                if path.exists():
                    draft.chmod(path.stat().st_mode & 0o777)
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{file}: cannot be written ({error.strerror})") from None
