"""Write a file whole or not at all."""

import os
import secrets
from pathlib import Path

from substock.errors import InputError

File = str | os.PathLike[str]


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
