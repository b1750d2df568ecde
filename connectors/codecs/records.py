"""What Kafka messages and the rows of files have in common: a tick's lesser fields, and how a record is refused."""

import hashlib
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks, condition_bits

REASONS = ("malformed", "too_large", "timestamp", "symbol", "price", "out_of_time", "event")
"""Every `reason` for which input is refused before it reaches a book."""

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_SYMBOL_LENGTH = 128
NUMBER_FIELDS = ("price", "size", "bid", "ask")
PROBLEMS = {
    "symbol": f"a symbol has 1 to {MAX_SYMBOL_LENGTH} printable characters, in the encoding of the text around it",
    "price": "a tick needs a finite price, or a finite bid and ask",
    "out_of_time": "its stamp is more than a day from those of the ticks around it",
}
JSON_ERRORS = (msgspec.MsgspecError, ValueError, OverflowError, RecursionError)

_EXCERPT = 300
_SIDES = {"buy": 1, "b": 1, "1": 1, "+1": 1, "buyer": 1, "sell": -1, "s": -1, "-1": -1, "seller": -1}


@dataclass(frozen=True)
class Sifted:
    """The ticks that were kept and the records that were refused, each with its position in the input."""

    ticks: Ticks
    positions: NDArray[np.int64]
    rejections: list[tuple[int, Rejection]]

    @classmethod
    def merged(cls, parts: Sequence["Sifted"]) -> "Sifted":
        """In order of position, from parts that each are, and of which there is at least one."""
        rejections = sorted((pair for part in parts for pair in part.rejections), key=lambda pair: pair[0])
        parts = [part for part in parts if len(part.ticks)] or parts[:1]
        if len(parts) == 1:
            return cls(parts[0].ticks, parts[0].positions, rejections)
        positions = np.concatenate([part.positions for part in parts])
        order = positions.argsort(kind="stable")
        return cls(Ticks.concatenate([part.ticks for part in parts]).take(order), positions[order], rejections)


def rejection(reason: str, detail: str, record: bytes | str, origin: str | None = None) -> Rejection:
    start = record[:_EXCERPT]
    text = start if isinstance(start, str) else start.decode(errors="replace")
    return Rejection(reason=reason, detail=detail[:_EXCERPT], record=text.strip(), origin=origin)


def json_problem(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "the JSON is nested too deeply"
    return "the text is not UTF-8" if isinstance(error, UnicodeError) else str(error)


def valid_symbol(name: str) -> bool:
    return 0 < len(name) <= MAX_SYMBOL_LENGTH and name.isprintable() and "\ufffd" not in name


def symbol_places(values: Sequence[Any]) -> tuple[tuple[str, ...], NDArray[np.int32]]:
    """The names, and each value's place among them; -1 where it is no name."""
    names: dict[str, int] = {}
    places = dict.fromkeys(values, -1)
    for value in places:
        if value is not None and valid_symbol(name := str(value).strip().strip('"')):
            places[value] = names.setdefault(unicodedata.normalize("NFC", name), len(names))
    return tuple(names), np.fromiter(map(places.__getitem__, values), np.int32, len(values))


def settle_prices(columns: dict[str, NDArray]) -> NDArray[np.bool_]:
    """Make each row a trade or a quote, a trade where it could be both. Gives the rows that are either."""
    if "size" in columns:
        columns["size"] = np.where(np.isinf(columns["size"]), np.nan, columns["size"])
    traded = np.isfinite(columns["price"])
    if "bid" not in columns or "ask" not in columns:
        columns.pop("bid", None)
        columns.pop("ask", None)
        return traded
    if traded.any():
        columns["bid"], columns["ask"] = (np.where(traded, np.nan, columns[side]) for side in ("bid", "ask"))
    columns["price"] = np.where(traded, columns["price"], np.nan)
    return traded | (np.isfinite(columns["bid"]) & np.isfinite(columns["ask"]))


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip() if isinstance(value, str | int | float) else ""


def _side(value: Any) -> int:
    return _SIDES.get(_text(value).lower().removeprefix("side_"), 0)


def _trade_id(value: Any) -> int:
    """A whole number stands for itself, so that a hash which is written out reads back the same."""
    text = _text(value)
    if text.isascii() and text.isdigit() and len(text) < 20 and int(text) < 2**63:
        return int(text)
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) >> 1 if text else 0


def _conditions(value: Any) -> int:
    """Numbers are some vendor's own table of conditions, and not the letters of the tape."""
    codes = value if isinstance(value, list) else [value]
    return condition_bits("".join(code for code in codes if isinstance(code, str)))


def _correction(value: Any) -> int:
    text = _text(value).lower()
    if text.isascii() and text.isdigit():
        return min(int(text.lstrip("0")[:4] or 0), 127)
    return int(text not in ("", "false", "n", "no", "na", "nan", "null", "0.0"))


CODED_FIELDS: dict[str, tuple[Callable[[Any], int], type[np.integer]]] = {
    "side": (_side, np.int8),
    "trade_id": (_trade_id, np.int64),
    "conditions": (_conditions, np.int64),
    "correction": (_correction, np.int8),
}
"""For each field that a feed spells in its own way: what turns a value into our code, and the column's type."""
