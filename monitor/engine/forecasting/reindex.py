"""For state that was saved with other symbols, models or horizons."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from filters.arrays import Array


class Reindex:
    """Moves the entries of arrays from one list of keys to another."""

    def __init__(self, earlier: Sequence[Any], current: Sequence[Any]) -> None:
        places = {key: place for place, key in enumerate(earlier)}
        self._sources = np.array([places.get(key, -1) for key in current])
        self.added = self._sources < 0

    def __call__(self, array: Any, fill: Any = 0, axes: Sequence[int] = (-1,)) -> Any:
        for axis in axes:
            array = np.take(array, self._sources, axis=axis)
            np.moveaxis(array, axis, 0)[self.added] = fill
        return array

    def optional(self, array: Array | None, axes: Sequence[int] = (-1,)) -> Array | None:
        return None if array is None else self(array, axes=axes)
