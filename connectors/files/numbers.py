"""Reads columns of numbers as people and spreadsheets write them."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_MISSING = ["", "na", "n/a", "#n/a", "#n/an/a", "nan", "null", "none", "nd", "-", "--", "—", ".", "<na>", "\\n"]
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def read_numbers(column: pa.Array, decimal: str) -> NDArray[np.float64]:
    """NaN for an empty cell, or a mark for one such as NA; infinite for a cell that is no finite number."""
    if not pa.types.is_string(column.type):
        if pa.types.is_temporal(column.type):
            return np.full(len(column), np.inf)
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if decimal == "point":
        with suppress(pa.ArrowInvalid):
            column[:20].cast(pa.float64())
            return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    text = _bare(column)
    mark, grouping = _MARKS[decimal]
    plain = pc.replace_substring(pc.replace_substring(text, grouping, ""), mark, ".")
    otherwise = pc.if_else(pc.is_in(text, pa.array(_MISSING)), "nan", "inf")
    return pc.if_else(_readable(text, decimal), plain, otherwise).cast(pa.float64()).to_numpy()


def is_numeric(column: pa.Array) -> bool:
    """Whether most of the cells that hold anything hold numbers, with either decimal mark."""
    point, comma = (read_numbers(column[:500], decimal) for decimal in _MARKS)
    return bool((np.isinf(point) & np.isinf(comma)).sum() <= (~np.isnan(point)).sum() / 2)


def decimal_evidence(columns: Iterable[pa.Array]) -> tuple[dict[str, int], str | None]:
    """How many cells can be read with only the one decimal mark, and a cell such as 1,234 that both can read."""
    texts = [column for column in columns if pa.types.is_string(column.type)]
    text = _bare(pa.concat_arrays(texts or [pa.array([], pa.string())]))
    point, comma = (_readable(text, decimal) for decimal in _MARKS)
    counts = {"point": pc.and_not(point, comma).true_count, "comma": pc.and_not(comma, point).true_count}
    either = text.filter(pc.and_(pc.and_(point, comma), pc.match_substring_regex(text, "[.,]")))
    return counts, min(either.tolist(), key=lambda cell: "," not in cell, default=None)


def _bare(column: pa.Array) -> pa.Array:
    text = pc.replace_substring_regex(column.fill_null(""), "[\\s\\p{Zs}\\p{Sc}'\"\u2019%]", "")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*\d)-$|^[\x{2212}\x{2013}](.*)$", r"-\1\2\3")
    return pc.ascii_lower(text)


def _readable(text: pa.Array, decimal: str) -> pa.Array:
    mark, grouping = _MARKS[decimal]
    grouped = rf"[1-9]\d{{0,2}}(\{grouping}\d{{2,3}})*\{grouping}\d{{3}}"
    return pc.match_substring_regex(text, rf"^[-+]?(({grouped}|\d+)(\{mark}\d*)?|\{mark}\d+)(e[-+]?\d{{1,3}})?$")
