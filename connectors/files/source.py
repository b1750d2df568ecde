"""Where a file's bytes are: on disk, or in a copy of what came through a pipe."""

import lzma
import shutil
import stat
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from connectors.errors import InputError

STANDARD_INPUT = Path("-")


@dataclass(frozen=True)
class Source:
    path: Path
    """As messages name it."""
    file: Path
    """A regular file, which can be read many times."""
    sheet: str | None = None
    """What follows the mark in `book.xlsx#Sheet`."""

    def start(self, count: int) -> bytes:
        with reading(self.path), self.file.open("rb") as file:
            return file.read(count)


# A pipe gives its bytes once, so whoever names it again while it is in use shares the copy.
_copies: "weakref.WeakValueDictionary[Path, Source]" = weakref.WeakValueDictionary()


def open_source(path: Path) -> Source:
    if (copy := _copies.get(path)) is not None:
        return copy
    with reading(path):
        if path == STANDARD_INPUT:
            return _copied(path, Path("standard input"))
        if not path.exists():
            text = str(path)
            for mark in (place for place, letter in enumerate(text) if letter == "#"):
                if (book := Path(text[:mark])).is_file():
                    return Source(path, book, text[mark + 1 :])
        mode = path.stat().st_mode
        if stat.S_ISFIFO(mode):
            return _copied(path, path)
    if not stat.S_ISREG(mode):
        raise InputError(f"{path} is a directory" if stat.S_ISDIR(mode) else f"{path} is neither a file nor a pipe")
    return Source(path, path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in whatever goes wrong with its bytes."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path}: {cause}") from None


def _copied(path: Path, name: Path) -> Source:
    if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("`-` stands for standard input, and nothing is piped to it")
    with tempfile.NamedTemporaryFile(prefix="tailwatch-", delete=False) as copy:
        source = _copies[path] = Source(name, Path(copy.name))
        weakref.finalize(source, source.file.unlink, missing_ok=True)
        if path == STANDARD_INPUT:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        else:
            with path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return source
