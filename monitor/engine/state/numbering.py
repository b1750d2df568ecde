"""How closes are numbered after a rewind: `sequence` still rises, and a close names the one that it corrects."""

from collections.abc import Mapping
from dataclasses import dataclass

from filters.state import saved


@saved("numbering")
@dataclass(frozen=True)
class Numbering:
    skipped: int = 0
    """The closes that rewinds have undone. Random streams do not count them, so the same input closes as it did."""
    undone: tuple[tuple[int, int], ...] = ()
    """The end and the sequence of each that has not yet been closed again."""

    def rewound(self, sequence: int, published: Mapping[int, int]) -> "Numbering":
        undone = dict(self.undone) | dict(published)
        return Numbering(self.skipped + max([sequence, *published.values()]) - sequence, tuple(sorted(undone.items())))

    def closing(self, end: int) -> tuple["Numbering", int | None]:
        """With the sequence of the close that one at `end` replaces."""
        if not self.undone:
            return self, None
        return Numbering(self.skipped, tuple(pair for pair in self.undone if pair[0] > end)), dict(self.undone).get(end)
