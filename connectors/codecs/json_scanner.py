"""The scanner of JSON. It reads flat objects in ASCII with no escapes: one in a message, or one on each line."""

from collections.abc import Sequence

import numpy as np

from connectors.codecs.cells import ABSENT, BOOLEAN, DECIMAL, DIGITS, EXACT_DIGITS, INTEGER, TEXT, Cells, Payloads
from connectors.codecs.compiled import Bytes, Integers, byte_at, find_name, kernel, name_table, step
from connectors.codecs.records import MAX_MESSAGE_BYTES

_QUOTE, _BACKSLASH, _OPEN, _CLOSE, _COLON, _COMMA, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _E = b'"\\{}:,-+.09e'
_SPACE, _TAB, _RETURN, _NEWLINE = b" \t\r\n"
_LOWER_CASE = 32
_IN_TEXT = np.array([_SPACE <= byte < 127 and byte not in (_QUOTE, _BACKSLASH) for byte in range(256)])
_FALSE, _TRUE, _NULL = (int.from_bytes(word) for word in (b"false", b"true", b"null"))
_LONGEST_NUMBER = 40
_SHORTEST_TICK = 32
"""In bytes. It only sizes the columns: messages that they have no room for are left over."""


class JsonScanner:
    def __init__(self, names: Sequence[str]) -> None:
        """`names` are the feed's, in the order of `TICK_FIELDS`."""
        self._names = name_table(names)

    def __call__(self, payloads: Payloads) -> Cells:
        content, starts, stops = payloads.content, payloads.starts, payloads.stops
        cells = Cells(content, len(payloads) + payloads.size // _SHORTEST_TICK)
        cells.count = _scan(content, starts, stops, self._names, cells.kinds, cells.first, cells.second, cells.sources)
        return cells


@kernel
def _scan(
    content: Bytes,
    starts: Integers,
    stops: Integers,
    names: Integers,
    kinds: Bytes,
    first: Integers,
    second: Integers,
    sources: Integers,
) -> int:
    count = 0
    for message in range(len(starts)):
        at, stop, tick = starts[message], stops[message], count
        if stop - at > MAX_MESSAGE_BYTES:
            continue
        while at < stop and tick < len(sources):
            for field in range(len(kinds)):
                kinds[field, tick] = ABSENT
            seen = 0
            byte, at = _token(content, at, stop)
            expected = _OPEN
            while byte == expected:
                byte, key = _token(content, at, stop)
                at = _text(content, key, stop) if byte == _QUOTE else stop + 1
                field = find_name(content, key, at - 1, names) if at <= stop else -1
                byte, at = _token(content, at, stop)
                kind, one, two, at = _value(content, at if byte == _COLON else stop + 1, stop)
                if field >= 0:
                    kinds[field, tick], first[field, tick], second[field, tick] = kind, one, two
                    at = stop + 1 if seen >> field & 1 else at
                    seen |= 1 << field
                byte, at = _token(content, at, stop)
                expected = _COMMA
            at = _line_end(content, at, stop) if byte == _CLOSE else stop + 1
            sources[tick] = message
            tick += 1
        if at == stop:
            count = tick
    return count


@step
def _token(content: Bytes, at: int, stop: int) -> tuple[int, int]:
    """The next byte that is not white space."""
    while at < stop:
        byte = byte_at(content, at)
        at += 1
        if byte > _SPACE or not (byte == _SPACE or byte == _TAB or byte == _RETURN or byte == _NEWLINE):  # noqa: SIM109
            return byte, at
    return 0, stop + 1


@step
def _line_end(content: Bytes, at: int, stop: int) -> int:
    while at < stop and (byte_at(content, at) == _SPACE or byte_at(content, at) == _RETURN):
        at += 1
    if at == stop:
        return at
    return at + 1 if at < stop and byte_at(content, at) == _NEWLINE else stop + 1


@step
def _text(content: Bytes, at: int, stop: int) -> int:
    """From after a string's opening quote."""
    while at < stop and byte_at(_IN_TEXT, byte_at(content, at)):
        at += 1
    return at + 1 if at < stop and byte_at(content, at) == _QUOTE else stop + 1


@step
def _value(content: Bytes, at: int, stop: int) -> tuple[int, int, int, int]:
    """A cell, and the place after it."""
    byte, at = _token(content, at, stop)
    if byte == _QUOTE:
        end = _text(content, at, stop)
        return TEXT, at, end - 1, end
    if byte == _MINUS or _ZERO <= byte <= _NINE:
        return _number(content, at - 1, stop)
    # A leading zero would vanish from the word.
    word = byte or 1
    while at < stop and word != _NULL and word != _TRUE and word < 1 << 32:
        word = word << 8 | byte_at(content, at)
        at += 1
    if word == _NULL:
        return ABSENT, 0, 0, at
    return BOOLEAN, int(word == _TRUE), 0, at if word == _TRUE or word == _FALSE else stop + 1  # noqa: SIM109


@step
def _number(content: Bytes, start: int, stop: int) -> tuple[int, int, int, int]:
    negative = byte_at(content, start) == _MINUS
    lead = start + negative
    digits, at = _digits(content, lead, stop, lead - lead)
    whole = at - lead
    if at > stop or (whole > 1 and byte_at(content, lead) == _ZERO):
        return ABSENT, 0, 0, stop + 1
    if at < stop and byte_at(content, at) == _POINT:
        digits, at = _digits(content, at + 1, stop, digits)
    if at < stop and byte_at(content, at) | _LOWER_CASE == _E:
        signed = at + 1 < stop and (byte_at(content, at + 1) == _MINUS or byte_at(content, at + 1) == _PLUS)
        exponent = at + 1 + signed
        _, at = _digits(content, exponent, stop, digits)
        return DIGITS, start, at, at if at - exponent <= 2 and at - start <= _LONGEST_NUMBER else stop + 1
    # The sign of a zero would be lost.
    exact = digits != 0 or not negative
    if at == lead + whole:
        exact &= whole < 19 or (whole == 19 and byte_at(content, lead) != _NINE)
        return INTEGER, -digits if negative else digits, 0, at if exact else stop + 1
    if exact and at - lead - 1 <= EXACT_DIGITS:
        return DECIMAL, -digits if negative else digits, at - lead - whole - 1, at
    return DIGITS, start, at, at if at - start <= _LONGEST_NUMBER else stop + 1


@step
def _digits(content: Bytes, start: int, stop: int, number: int) -> tuple[int, int]:
    """At least one, appended to `number`. Beyond 18 in all it may overflow."""
    at = start
    while at < stop and _ZERO <= byte_at(content, at) <= _NINE:
        number = 10 * (number & (1 << 60) - 1) + (byte_at(content, at) - _ZERO)
        at += 1
    return number, at if at > start else stop + 1
