"""From a name to the bytes of one or more files: a file, a folder, a pattern or an archive."""

import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from substock.errors import InputError, suggestion
from substock.files import File, as_path

MOST_BYTES = 2**30
MOST_ROWS = 20_000_000
MOST_CELLS = 200_000_000
ZIP = b"PK\x03\x04"

SUFFIXES = r"\.(?:csv|tsv|tab|txt|xls[xmb]?|ods|parquet|pq|zip|gz)"
# Spreadsheets and macOS leave hidden copies beside a file, under names that start with ~ or a dot.
_TABLE = re.compile(rf"[^.~].*{SUFFIXES}", re.IGNORECASE).fullmatch
_DAMAGED = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def locate(file: File) -> tuple[list[Path], str | None]:
    """The files on disk that `file` stands for, and what follows the # in `book.xlsx#Sales`."""
    if not (name := as_path(file)):
        raise InputError("the name of a file is empty")
    part = None
    found = re.fullmatch(rf"(.*?{SUFFIXES})#(.+)", name, re.IGNORECASE)
    if found and not os.path.exists(name):
        name, part = found.groups()
    if os.path.isdir(name):
        paths = [path for path in Path(name).rglob("*") if _TABLE(path.name)]
        paths = [path for path in paths if "/." not in f"/{path.relative_to(name).as_posix()}"]
    elif not os.path.exists(name) and re.search(r"[*?[]", name):
        paths = [path for path in map(Path, glob.glob(name, recursive=True)) if path.name[0] != "~"]
    else:
        return [Path(name)], part
    if not (paths := sorted(path for path in paths if path.is_file())):
        raise InputError(f"{name}: there is no file of a table there")
    return paths, part


class Container:
    """Unpacks the files of one table. The limits on size hold for all of them together."""

    def __init__(self, file: File, role: str) -> None:
        self.paths, self.part = locate(file)
        self.role = role
        self._bytes = self._rows = 0

    def __iter__(self) -> Iterator[tuple[str, bytes]]:
        """The name and the bytes of each file."""
        for path in self.paths:
            try:
                if path.is_file():
                    self.admit(str(path), 0, path.stat().st_size)
                with path.open("rb") as stream:  # a pipe does not know its size
                    data = stream.read(-1 if path.is_file() else MOST_BYTES + 1)
            except FileNotFoundError:
                near = suggestion(path.name, (other.name for other in path.parent.glob("*")), 0.75)
                raise InputError(f"{path}: no such file{near}") from None
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                raise InputError(f"{path}: cannot be read ({cause})") from None
            yield from self._unpack(str(path), data, 0)

    def admit(self, name: str, rows: int, size: int, count: bool = False) -> None:
        """Refuse what would pass a limit; with `count`, add it to what has been read."""
        if self._bytes + size > MOST_BYTES:
            raise InputError(f"{name}: over the limit of {MOST_BYTES >> 30} GiB, once unpacked")
        if self._rows + rows > MOST_ROWS + 1:
            raise InputError(f"{name}: over the limit of {MOST_ROWS:,} rows; split it, or sum it")
        self._rows, self._bytes = self._rows + rows * count, self._bytes + size * count

    def _inflate(self, name: str, opener: Callable[[], Any]) -> bytes:
        """Measure first and keep nothing, since a few bytes can unpack to more than memory."""
        rows = size = 0
        with opener() as stream:
            while piece := stream.read(2**20):
                rows, size = rows + piece.count(b"\n"), size + len(piece)
                self.admit(name, rows, size)
        with opener() as stream:
            return stream.read(size)

    def _unpack(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        try:
            if depth > 3:
                raise InputError(f"{name}: too many archives inside one another")
            if data.startswith(b"\x1f\x8b"):
                inside = self._inflate(name, lambda: gzip.GzipFile(fileobj=io.BytesIO(data)))
                yield from self._unpack(name, inside, depth + 1)
            elif data.startswith(ZIP) and (members := self._members(name, data)):
                for title, opener in members:
                    yield from self._unpack(title, self._inflate(title, opener), depth + 1)
            else:
                self.admit(name, data.count(b"\n") or data.count(b"\r"), len(data), count=True)
                yield name, data
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(f"{name}: not a readable XLSX workbook or archive ({error})") from None

    def _members(self, name: str, data: bytes) -> list[tuple[str, Callable[[], Any]]]:
        """The tables in a zip archive; none if it is a workbook, which is a zip archive too."""
        archive = zipfile.ZipFile(io.BytesIO(data))
        entries = archive.infolist()
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            # Python unpacks the other methods without a bound on memory.
            raise InputError(f"{name}: packed by an unusual method; unpack it, or zip it again")
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            self.admit(name, 0, sum(entry.file_size for entry in entries), count=True)
            return []
        paths = {PurePosixPath(entry.filename): entry for entry in entries}
        tables = sorted(path for path in paths if _TABLE(path.name) or len(paths) == 1)
        wanted = (self.part or self.role).casefold()
        named = [p for p in tables if wanted in map(str.casefold, (str(p), p.name, p.stem))]
        if not tables or (self.part and not named):
            there = [str(path) for path in paths][:8]
            raise InputError(f"{name}: no file {self.part or 'of a table'} among {there}")
        self.admit(name, 0, sum(paths[path].file_size for path in named or tables))
        return [(f"{name}#{p}", partial(archive.open, paths[p])) for p in named or tables]
