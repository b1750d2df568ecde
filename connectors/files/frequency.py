"""How far apart the rows of a table, or the closes of a book, are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.times import DAY


@dataclass(frozen=True)
class Frequency:
    name: str
    period: str
    """What one row spans."""
    a_year: int


DAILY = Frequency("daily", "day", 252)
_EVERY_DAY = Frequency("daily, with weekends", "day", 365)
# By the least and the most days between two rows, with room for holidays.
_LONGER = {
    (6, 8): Frequency("weekly", "week", 52),
    (13, 16): Frequency("fortnightly", "fortnight", 26),
    (27, 34): Frequency("monthly", "month", 12),
    (87, 95): Frequency("quarterly", "quarter", 4),
    (178, 187): Frequency("half-yearly", "half-year", 2),
    (361, 370): Frequency("yearly", "year", 1),
}
_RUN = 10


def frequency_of(times: NDArray[np.int64]) -> Frequency:
    """By the usual gap between the days on which these intervals end. Several in one day count once."""
    days = np.unique((times - 1) // DAY)
    gaps = np.diff(days)
    usual = float(np.median(gaps)) if len(gaps) > 2 else 1
    if usual < 2 or len(times) > 1.5 * len(days):
        weekend = ~np.is_busday(days.astype("datetime64[D]"))
        return _EVERY_DAY if len(days) and weekend.mean() > 0.2 else DAILY
    for (least, most), frequency in _LONGER.items():
        if least <= usual <= most:
            return frequency
    return Frequency(f"about every {gaps.mean():.0f} days", "row", max(round(365.25 / gaps.mean()), 1))


def changes_frequency(times: NDArray[np.int64]) -> bool:
    """Whether ten rows running are some four times as far apart as another ten, as where months give way to days."""
    gaps = np.diff(np.unique((times - 1) // DAY))
    if len(gaps) < _RUN:
        return False
    usual = np.median(np.lib.stride_tricks.sliding_window_view(gaps, _RUN), axis=1)
    return bool(usual.max() >= 4 * usual.min())
