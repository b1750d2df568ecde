"""Books saved as files, one a book: what `replay --state` keeps and `initial_state` takes up."""

import os
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from connectors.codecs.state import decode_state, encode_state
from connectors.errors import InputError
from filters.state import Tree


class Saveable(Protocol):
    @property
    def name(self) -> str: ...

    def save(self) -> Tree: ...


def save_state(directory: Path, book: Saveable) -> None:
    """Replace the book's file. After a crash or a power cut it holds the old state or the new, whole."""
    path = _path(directory, book.name)
    partial = path.with_suffix(".partial")
    content = encode_state(book.save())
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _sync(directory)
    except OSError as error:
        raise InputError(f"cannot save the state of book {book.name} in {directory}: {error.strerror}") from None


def load_state(directory: Path, name: str) -> Tree | None:
    """What `save_state` last wrote for this book, or None if it never did."""
    path = _path(directory, name)
    try:
        return decode_state(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot resume from {path}: {error}. The file was left as it is") from None


def _path(directory: Path, name: str) -> Path:
    return directory / f"{quote(name, safe='')}.state"


def _sync(directory: Path) -> None:
    """A rename is only durable once its directory is. Windows cannot open one, and has no need to."""
    if os.name == "posix":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
