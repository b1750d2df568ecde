"""`where`: a sheet with only the rows that have certain values in certain columns."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.names import listed, named, plain
from connectors.files.numbers import read_numbers
from connectors.files.sheet import Block, Sheet, as_text


def selected(sheet: Sheet, where: Mapping[str, str], account: Account) -> Sheet:
    """A condition on a column that this file lacks is taken to be meant for another."""
    conditions = {}
    for name, value in where.items():
        if name in account.absent:
            continue
        alike = [at for at, each in enumerate(sheet.header) if each and plain(each) == plain(name)]
        for column in (named(name, sheet.header) or alike)[:1]:
            conditions[column] = value.strip()
            account.options.add(f"where.{name}")
            account.columns[column] = f"only {value}"
    return _Selection(sheet, conditions, account) if conditions else sheet


class _Selection:
    def __init__(self, sheet: Sheet, conditions: dict[int, str], account: Account) -> None:
        self.path, self.header, self.separator, self.labelled = (
            sheet.path,
            sheet.header,
            sheet.separator,
            sheet.labelled,
        )
        self._sheet, self._conditions, self._account = sheet, conditions, account

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        rows = kept = 0
        seen: dict[int, list[str]] = {}
        for block in self._sheet.blocks(sorted({*columns, *self._conditions})):
            keep = np.all([_equal(block.cells[at], value) for at, value in self._conditions.items()], axis=0)
            rows, kept = rows + len(block), kept + int(keep.sum())
            seen = seen or {at: as_text(block.cells[at]).unique().tolist() for at in self._conditions if len(block)}
            cells = {column: block.cells[column].filter(keep) for column in columns}
            yield Block(cells, block.lines[keep], block.share, block.faults)
        if rows and not kept:
            wanted = " and ".join(f"{self.header[at]}={value}" for at, value in self._conditions.items())
            held = "; ".join(f"{self.header[at]} holds {listed(values)}" for at, values in seen.items())
            raise InputError(f"{self.path}: no row has {wanted}; {held}")
        self._account.left_out["not picked by `where`"] = rows - kept

    def longer_than(self, rows: int) -> bool:
        return self._sheet.longer_than(rows)


def _equal(cells: pa.Array, value: str) -> NDArray[np.bool_]:
    """Case matters, but for `true` and `false`; and 1 is 1.0."""
    text = as_text(cells).fill_null("")
    if value.lower() in ("true", "false"):
        text, value = pc.utf8_lower(text), value.lower()
    equal = pc.equal(text, value).to_numpy(zero_copy_only=False)
    number = read_numbers(pa.array([value]), "point")[0]
    # Floats cannot tell long identifiers apart.
    return equal | (read_numbers(text, "point") == number) if abs(number) < 2**53 else equal
