"""What was decided and counted while a file was read, to be told to the user."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from connectors.files.frequency import Frequency

log = logging.getLogger(__name__)


@dataclass
class Account:
    """A file may be gone through many times, so counts are set and not added to, and nothing is said twice."""

    form: str = ""
    """Such as `text parted by commas`."""
    zone: str = ""
    options: set[str] = field(default_factory=set)
    """The keys of `[input]` that had an effect, with `fields.price` and `where.action` for those of its tables."""
    notes: dict[str, None] = field(default_factory=dict)
    """The rules that were applied where the file could be read in two ways, in order."""
    columns: dict[int, str] = field(default_factory=dict)
    """What each column that was read stands for."""
    absent: set[str] = field(default_factory=set)
    """Columns that are looked for in every line of JSON, though the first lines lack them."""
    frequency: Frequency | None = None
    """Of a table that has dates."""
    span: tuple[int, int] | None = None
    used: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    """Rows, by cause."""
    _warned: set[str] = field(default_factory=set)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning(text)
