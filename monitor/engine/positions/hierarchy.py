"""Which portfolios are part of which. A parent holds the sum of its children and of anything of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from monitor.config import PortfolioConfig


class Hierarchy:
    """Portfolios are known by their rows, in the order of the configuration."""

    def __init__(self, portfolios: Mapping[str, PortfolioConfig]) -> None:
        self.names = list(portfolios)
        self.rows = {name: row for row, name in enumerate(portfolios)}
        self._parents = [None if one.parent is None else self.rows[one.parent] for one in portfolios.values()]
        self.children: dict[int, list[int]] = {}
        self.members: dict[int, list[int]] = {}
        """For each parent: itself, and all below it."""
        for row, parent in enumerate(self._parents):
            if parent is not None:
                self.children.setdefault(parent, []).append(row)
            for above in self.lineage(row)[1:]:
                self.members.setdefault(above, [above]).append(row)

    def lineage(self, row: int) -> list[int]:
        """A portfolio, its parent, and so on upwards."""
        rows = [row]
        while (parent := self._parents[rows[-1]]) is not None:
            rows.append(parent)
        return rows

    def totals(self, own: NDArray[Any], rows: Sequence[int] | None = None) -> NDArray[Any]:
        """From each portfolio's own row to the sums over its members, of all or of some. Flags are or-ed."""
        totals = own.copy() if rows is None else own.take(rows, axis=0)
        for place, row in ((row, row) for row in self.members) if rows is None else enumerate(rows):
            if row in self.members:
                totals[place] = own.take(self.members[row], axis=0).sum(axis=0, dtype=own.dtype)
        return totals

    def reasons(self, own: Mapping[int, Sequence[str]], row: int) -> list[str]:
        """A portfolio's own, and for a parent the first of each member that has any."""
        below = (
            [member for member in own if member != row and row in self.lineage(member)] if row in self.members else []
        )
        named = [f"portfolio {self.names[member]}: {own[member][0]}" for member in sorted(below)[:10]]
        return [*own.get(row, ()), *named, *([f"and {len(below) - 10} more portfolios"] if len(below) > 10 else [])]
