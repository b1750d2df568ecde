"""A series of bounded length, however long the run."""

from collections.abc import Callable
from copy import copy
from typing import Generic, Self, TypeVar

Point = TypeVar("Point")


def later(earlier: Point, point: Point) -> Point:
    return point


class Timeline(Generic[Point]):
    """With `merge`, the whole run, at a resolution that halves whenever it is full. Without, the latest points."""

    def __init__(self, merge: Callable[[Point, Point], Point] | None) -> None:
        self.points: list[Point] = []
        self.span = 1
        """How many of those added each point stands for."""
        self._merge = merge
        self._count = 0

    def copy(self) -> Self:
        other = copy(self)
        other.points = self.points.copy()
        return other

    def add(self, point: Point, capacity: int) -> None:
        points, merge = self.points, self._merge
        if merge and self._count % self.span:
            points[-1] = merge(points[-1], point)
        else:
            points.append(point)
        self._count += 1
        if merge is None:
            del points[:-capacity]
        elif len(points) > capacity:
            unpaired = points[-1:] if len(points) % 2 else []
            self.points = [*map(merge, points[::2], points[1::2]), *unpaired]
            self.span *= 2
