"""A text file as pieces of whole UTF-8 lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import logging
import lzma
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from connectors.errors import InputError
from connectors.files.ahead import ahead
from connectors.files.source import Source, reading
from connectors.input_settings import option

log = logging.getLogger(__name__)

FIRST_BYTES = 2**18
PIECE_BYTES = 2**22
MAX_LINE_BYTES = 2**25

_CODECS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Piece:
    content: bytes
    """Whole lines, each ending in a line feed."""
    line: int
    """The number of the first, from 1."""
    count: int
    share: float
    """How much of the file has been read."""


class TextFile:
    def __init__(self, source: Source, encoding: str | None = None) -> None:
        self.path, self._source = source.path, source
        with reading(self.path), ExitStack() as stack:
            start = _open(source, stack)[1].read(FIRST_BYTES)
        self.encoding = _encoding(self.path, start, encoding)
        text = start.decode(self.encoding, "replace")
        if text.count("\0") > len(text) / 10:
            raise InputError(f"{self.path} is neither text nor Parquet nor a workbook")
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

    def longer_than(self, lines: int) -> bool:
        """A file that is far too long is judged by its first part."""
        return any(
            (count := piece.line + piece.count - 1) > lines or (count > lines / 10 and count > 3 * lines * piece.share)
            for piece in self.pieces()
        )

    def _bytes(self) -> Iterator[tuple[bytes, float]]:
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        with reading(self.path), ExitStack() as stack:
            raw, stream = _open(self._source, stack)
            size = max(self._source.file.stat().st_size, 1)
            content = stream.read(FIRST_BYTES)
            while content:
                if self.encoding != "utf-8" or not content.isascii() or decoder.getstate()[0]:
                    content = unicodedata.normalize("NFC", decoder.decode(content)).replace("\ufeff", "").encode()
                yield content, raw.tell() / size
                content = stream.read(PIECE_BYTES)


def _piece(content: bytes, line: int, share: float) -> Piece:
    # `bytes.count` takes four times as long, and holds the interpreter lock.
    return Piece(content, line, int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))), share)


def _open(source: Source, stack: ExitStack) -> tuple[Any, Any]:
    """The file, and the stream of what it holds."""
    path, file = source.path, stack.enter_context(source.file.open("rb"))
    magic = file.read(10)
    file.seek(0)
    for prefix, codec in _CODECS.items():
        if magic.startswith(prefix):
            raw = stack.enter_context(pa.OSFile(str(source.file)))
            return raw, pa.CompressedInputStream(raw, codec)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", magic):
        return file, stack.enter_context(bz2.BZ2File(file))
    if magic.startswith(b"\xfd7zXZ\0"):
        return file, stack.enter_context(lzma.LZMAFile(file))
    if not magic.startswith(b"PK\x03\x04"):
        return file, file
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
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
