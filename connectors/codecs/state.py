"""The bytes of saved state: a checksum, a version, JSON, and the arrays that the JSON refers to.

    "tailwatch\\n" | SHA-256 of the rest | version (uint32) | length of the JSON (uint64) | JSON | array data

The first three fields are the same in every version, so that damage can be told from a newer format. Reading
builds only JSON values and numeric arrays; it never runs stored code.
"""

import hashlib
import json
import math
import struct
from typing import Any

import msgspec
import numpy as np

from connectors.errors import InputError

VERSION = 1

_MAGIC = b"tailwatch\n"
_BODY = len(_MAGIC) + hashlib.sha256().digest_size
_HEADER = struct.Struct("<IQ")
_NUMERIC_KINDS = "biufc"
# What JSON lacks is written as an object with one of these keys. A tree's own keys get a second "@".
_ARRAY, _FLOAT = "@array", "@float"


class CorruptStateError(InputError):
    """The bytes are not those that were written."""


class NewerStateError(InputError):
    """The state is sound, but a later release wrote it."""


def encode_state(tree: Any) -> bytes:
    """The bytes of a tree of JSON values and numeric arrays. An array that occurs many times is stored once."""
    numbers: dict[int, int] = {}
    layouts: list[tuple[str, tuple[int, ...], str]] = []
    data: list[bytes] = []

    def written(value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else {_FLOAT: struct.pack(">d", value).hex()}
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, dict):
            return {f"@{key}" if key.startswith("@") else key: written(item) for key, item in value.items()}
        if isinstance(value, list):
            return [written(item) for item in value]
        if not isinstance(value, np.ndarray) or value.dtype.kind not in _NUMERIC_KINDS:
            raise TypeError(f"state cannot hold {getattr(value, 'dtype', type(value).__name__)} values")
        if id(value) not in numbers:
            numbers[id(value)] = len(layouts)
            # BLAS rounds differently on a transposed matrix, so the order in memory is part of the state.
            layouts.append((value.dtype.str, value.shape, "F" if value.flags.fnc else "C"))
            data.append(value.tobytes("A"))
        return {_ARRAY: numbers[id(value)]}

    text = _json({"tree": written(tree), "arrays": layouts})
    body = [_HEADER.pack(VERSION, len(text)), text, *data]
    checksum = hashlib.sha256()
    for piece in body:
        checksum.update(piece)
    return b"".join([_MAGIC, checksum.digest(), *body])


def decode_state(content: bytes) -> Any:
    """The tree that `encode_state` was given, bit for bit, with arrays of its own."""
    if not content.startswith(_MAGIC):
        raise CorruptStateError("it is not Tailwatch state")
    body = memoryview(content)[_BODY:]
    if hashlib.sha256(body).digest() != content[len(_MAGIC) : _BODY]:
        raise CorruptStateError("it is damaged: the checksum does not match")
    if (version := int.from_bytes(body[:4], "little")) > VERSION:
        raise NewerStateError(f"it is in format {version}, and this release reads up to {VERSION}; upgrade Tailwatch")
    try:
        return _parse(body)
    except (struct.error, ValueError, TypeError, LookupError, RecursionError) as error:
        raise CorruptStateError(f"it is malformed: {error}") from None


def _json(document: Any) -> bytes:
    """No other thread runs meanwhile, and for a large book the standard library takes a fifth of a second."""
    try:
        return msgspec.json.encode(document, enc_hook=np.generic.item)
    except UnicodeEncodeError:
        # Half a surrogate pair can only be written as an escape.
        return json.dumps(document, separators=(",", ":")).encode()


def _parse(body: memoryview) -> Any:
    position = _HEADER.size + _HEADER.unpack_from(body)[1]
    document = json.loads(bytes(body[_HEADER.size : position]))
    arrays = []
    for code, shape, order in document["arrays"]:
        if np.dtype(code).kind not in _NUMERIC_KINDS:
            raise ValueError(f"an array of type {code}")
        flat = np.frombuffer(body, code, math.prod(shape), position)
        arrays.append(flat.reshape(shape, order=order).copy(order))
        position += flat.nbytes

    def read(value: Any) -> Any:
        if isinstance(value, list):
            return [read(item) for item in value]
        if not isinstance(value, dict):
            return value
        if _ARRAY in value:
            return arrays[value[_ARRAY]]
        if _FLOAT in value:
            return struct.unpack(">d", bytes.fromhex(value[_FLOAT]))[0]
        return {key.removeprefix("@"): read(item) for key, item in value.items()}

    return read(document["tree"])
