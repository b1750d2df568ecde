"""A text file as pieces of whole UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
import logging
import lzma
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from connectors.errors import InputError
from connectors.files.ahead import ahead
from connectors.input_settings import option

log = logging.getLogger(__name__)

FIRST_BYTES = 2**18
PIECE_BYTES = 2**22
MAX_LINE_BYTES = 2**25

_CODECS = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SPREADSHEET = "is a spreadsheet; save it as CSV"


@dataclass(frozen=True)
class Piece:
    content: bytes
    """Whole lines, each ending in a line feed."""
    line: int
    """The number of the first, from 1."""
    count: int
    share: float
    """How much of the file has been read."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in whatever goes wrong with its bytes."""
    try:
        if not path.is_file():
            path.stat()
            raise InputError(f"{path} is a directory" if path.is_dir() else f"{path} is a pipe; save it to a file")
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path}: {cause}") from None


class TextFile:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        with reading(path), ExitStack() as stack:
            start = _open(path, stack)[1].read(FIRST_BYTES)
        self._encoding = _encoding(path, start, encoding)
        text = start.decode(self._encoding, "replace")
        if text.count("\0") > len(text) / 10 or start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} " + (_SPREADSHEET if start[:1] == b"\xd0" else "is neither text nor Parquet"))
        self._returns_only = text.count("\r") > 2 * text.count("\n")

    def pieces(self) -> Iterator[Piece]:
        """The first is small, and is what the file's layout is judged by."""
        line, rest = 1, b""
        for content, share in ahead(self._bytes()):
            rest += content.replace(b"\r", b"\n") if self._returns_only else content
            end = rest.rfind(b"\n") + 1
            if len(rest) - end > MAX_LINE_BYTES:
                raise InputError(f"{self.path}: a line is longer than {MAX_LINE_BYTES} bytes")
            if end and (line > 1 or rest.count(b"\n") > 50 or end > MAX_LINE_BYTES):
                piece, rest = _piece(rest[:end], line, share), rest[end:]
                line += piece.count
                yield piece
        if rest:
            yield _piece(rest if rest.endswith(b"\n") else rest + b"\n", line, 1.0)

    def _bytes(self) -> Iterator[tuple[bytes, float]]:
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        with reading(self.path), ExitStack() as stack:
            raw, stream = _open(self.path, stack)
            size = max(self.path.stat().st_size, 1)
            content = stream.read(FIRST_BYTES)
            while content:
                if self._encoding != "utf-8" or not content.isascii() or decoder.getstate()[0]:
                    content = unicodedata.normalize("NFC", decoder.decode(content)).replace("\ufeff", "").encode()
                yield content, raw.tell() / size
                content = stream.read(PIECE_BYTES)


def _piece(content: bytes, line: int, share: float) -> Piece:
    # `bytes.count` takes four times as long, and holds the interpreter lock.
    return Piece(content, line, int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))), share)


def _open(path: Path, stack: ExitStack) -> tuple[Any, Any]:
    """The file, and the stream of what it holds."""
    file = stack.enter_context(path.open("rb"))
    magic = file.read(6)
    file.seek(0)
    for prefix, codec in _CODECS.items():
        if magic.startswith(prefix):
            raw = stack.enter_context(pa.OSFile(str(path)))
            return raw, pa.CompressedInputStream(raw, codec)
    if magic == b"\xfd7zXZ\0":
        return file, stack.enter_context(lzma.LZMAFile(file))
    if not magic.startswith(b"PK\x03\x04"):
        return file, file
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if {"[Content_Types].xml", "mimetype"} & set(members):
        raise InputError(f"{path} {_SPREADSHEET}")
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} files; unpack it")
    try:
        return file, stack.enter_context(archive.open(members[0]))
    except RuntimeError:
        raise InputError(f"{path} is encrypted or packed in a rare way; unpack it") from None


def _encoding(path: Path, start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, upper_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if upper_bytes.count(0) > len(upper_bytes) / 2 > start[:200].count(0) - upper_bytes.count(0):
            return encoding
    if given:
        return codecs.lookup(given).name
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    # A few bad bytes among good accents are damage, which spoils only their own rows.
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    guess = _code_page(start)
    log.warning(f"{path} is not Unicode and is read as {guess}; if that is wrong, give {option('encoding', 'NAME')}")
    return guess


def _code_page(start: bytes) -> str:
    """A few names among many numbers are thin evidence, so the commonest code page stands unless it reads badly."""
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in start.splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=["cp1252"]).best() or from_bytes(words).best()
    return best.encoding if best and "\n".encode(best.encoding) == b"\n" else "cp1252"
