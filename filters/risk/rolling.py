"""Rolling windows of many owners in one array, so that a kernel can serve them all in one call."""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Array, Flags, Integers, Matrix
from filters.compiled import kernel


class RollingWindows:
    """Each owner has the last entries of the same few series. They are changed in place."""

    def __init__(self, windows: Sequence[Matrix], capacity: int) -> None:
        """From each owner's (series, entries)."""
        self.lengths: Integers = np.array([min(window.shape[1], capacity) for window in windows])
        self.values: Array = np.zeros((len(windows), len(windows[0]), self.lengths.max()))
        """(owners, series, room) oldest first, as far as each owner's length."""
        for values, window in zip(self.values, windows, strict=True):
            values[:, : window.shape[1]] = window[:, -capacity:]
        self._capacity = capacity

    def __getitem__(self, owner: int) -> Matrix:
        return self.values[owner, :, : self.lengths[owner]].copy()

    def __setitem__(self, owner: int, window: Matrix) -> None:
        length = self.lengths[owner] = min(window.shape[1], self._capacity)
        if length > self.values.shape[2]:
            self.values = np.pad(self.values, [(0, 0), (0, 0), (0, length - self.values.shape[2])])
        self.values[owner, :, :length] = window[:, window.shape[1] - length :]

    def append(self, entries: Matrix, chosen: Flags) -> None:
        """Give each `chosen` owner its row of the (owners, series) `entries`."""
        room = self.values.shape[2]
        if room < self._capacity and self.lengths.max() == room:
            self.values = np.pad(self.values, [(0, 0), (0, 0), (0, min(room + 1, self._capacity - room))])
        _append(self.values, self.lengths, entries, chosen)


@kernel
def _append(values: Array, lengths: Integers, entries: Matrix, chosen: Flags) -> None:
    room = values.shape[2]
    for owner in range(len(values)):
        if not chosen[owner]:
            continue
        for series in range(values.shape[1]):
            window = values[owner, series]
            for t in range(room - 1 if lengths[owner] == room else 0):
                window[t] = window[t + 1]
            window[min(lengths[owner], room - 1)] = entries[owner, series]
        lengths[owner] = min(lengths[owner] + 1, room)
