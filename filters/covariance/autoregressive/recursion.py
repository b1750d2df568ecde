"""The shape of the matrix recursion, and how its parameters wire the elements together.

    S[t] = C C' + sum_j A_j X_j[t - 1] A_j' + sum_i B_i S[t - i] B_i'

Each driver X_j is a known matrix: a lag of the realized covariance, a mean of lags, or another market's variance.
With targeting, S and the drivers are deviations from their mean and there is no C.

In the lower triangles this is linear, and each coefficient is a product of two parameters. One table of those
products describes the scalar, diagonal and full forms alike, so one kernel runs them and one gradient serves them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal, TypeAlias

import numpy as np

from filters.arrays import Integers, Matrix, Vector
from filters.matrices import positions

Form: TypeAlias = Literal["scalar", "diagonal", "full"]
Cell: TypeAlias = tuple[str, int, int]

INTERCEPT = "intercept"
_ONE = -1
"""In place of a parameter's index: the factor one."""


def triangle_size(size: int) -> int:
    return size * (size + 1) // 2


def lagged(name: str, count: int) -> tuple[str, ...]:
    return tuple(name if lag == 1 else f"{name}_{lag}" for lag in range(1, count + 1))


@dataclass(frozen=True)
class Recursion:
    size: int
    form: Form
    feedback: int
    """How many lags of S."""
    drivers: tuple[tuple[str, int], ...]
    """The name and size of each X. Only the full form takes a size other than that of S."""
    targeting: bool
    zeros: tuple[Cell, ...] = ()
    """Elements of a full A or B, off its diagonal, that are held at zero."""

    @cached_property
    def terms(self) -> dict[str, int]:
        """The size of the matrix that each B and A multiplies, by name."""
        return dict.fromkeys(lagged("persistence", self.feedback), self.size) | dict(self.drivers)

    @property
    def elements(self) -> int:
        return triangle_size(self.size)

    @property
    def memory(self) -> int:
        """The length of the state: the triangles of S, newest first."""
        return max(self.feedback, 1) * self.elements

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The matrix, row and column of each parameter. In the scalar form it is the square of that element."""
        cells = [(name, row, column) for name, size in self.terms.items() for row, column in self._free(size)]
        cells = [cell for cell in cells if cell not in self.zeros]
        return (*cells, *((INTERCEPT, row, column) for row, column in self._lower if not self.targeting))

    @cached_property
    def names(self) -> tuple[str, ...]:
        def label(name: str, row: int, column: int) -> str:
            if name == INTERCEPT or self.form == "full":
                return f"{name}[{row + 1},{column + 1}]"
            return f"{name}[{row + 1}]" if self.form == "diagonal" else name

        return tuple(label(*cell) for cell in self.cells)

    @cached_property
    def table(self) -> Integers:
        """(4, entries): S[element] += parameter[first] * parameter[second] * sources[source], in that order.

        The sources are the state, the triangles of the drivers and, without targeting, a one.
        """
        return np.ascontiguousarray(np.array(list(self._entries())).T)

    def coefficients(self, parameters: Vector) -> Vector:
        """(entries,) the products in `table`."""
        padded = np.append(parameters, 1.0)
        return padded[self.table[1]] * padded[self.table[2]]

    def chain(self, parameters: Vector, slopes: Vector) -> Vector:
        """A gradient in the coefficients as one in the parameters."""
        padded, (_, first, second, _) = np.append(parameters, 1.0), self.table
        gradient = np.zeros_like(padded)
        np.add.at(gradient, first, slopes * padded[second])
        np.add.at(gradient, second, slopes * padded[first])
        return gradient[:-1]

    def operator(self, parameters: Vector) -> Matrix:
        """The dense matrix that takes the sources to the next triangle of S."""
        operator = np.zeros((self.elements, self.table[3].max() + 1))
        np.add.at(operator, (self.table[0], self.table[3]), self.coefficients(parameters))
        return operator

    def loadings(self, parameters: Vector) -> dict[str, Matrix]:
        """The matrices A, B and C, by name."""
        matrices = {name: np.zeros((self.size, self.terms.get(name, self.size))) for name, _, _ in self.cells}
        for (name, row, column), value in zip(self.cells, parameters, strict=True):
            if self.form == "scalar" and name != INTERCEPT:
                np.fill_diagonal(matrices[name], np.sqrt(value))
            else:
                matrices[name][row, column] = value
        return matrices

    def parameters(self, loadings: Mapping[str, Matrix]) -> Vector:
        """The inverse of `loadings`. A matrix that is not given is zero."""
        return np.array(
            [
                loadings[name][row, column] ** (2 if self.form == "scalar" and name != INTERCEPT else 1)
                if name in loadings
                else 0.0
                for name, row, column in self.cells
            ]
        )

    def units(self, scales: Vector) -> Vector:
        """What each parameter is multiplied by when series i is multiplied by scales[i]."""
        return np.array(
            [scales[row] / (1 if name == INTERCEPT else scales[column]) for name, row, column in self.cells]
        )

    @property
    def _lower(self) -> list[tuple[int, int]]:
        return [(row, column) for row in range(self.size) for column in range(row + 1)]

    def _free(self, size: int) -> list[tuple[int, int]]:
        if self.form == "full":
            return list(product(range(self.size), range(size)))
        return [(row, row) for row in range(self.size if self.form == "diagonal" else 1)]

    def _entries(self) -> Iterator[tuple[int, int, int, int]]:
        index = {cell: number for number, cell in enumerate(self.cells)}
        pairs = list(enumerate(self._lower))
        offset = 0 if self.feedback else self.memory
        for name, size in self.terms.items():
            source = offset + positions(size)
            for element, (i, j) in pairs:
                if self.form == "scalar":
                    yield element, index[name, 0, 0], _ONE, source[i, j]
                    continue
                for p, q in product(range(size), repeat=2) if self.form == "full" else [(i, j)]:
                    if (name, i, p) in index and (name, j, q) in index:
                        yield element, index[name, i, p], index[name, j, q], source[p, q]
            offset += triangle_size(size)
        if not self.targeting:
            for element, (i, j) in pairs:
                for column in range(j + 1):
                    yield element, index[INTERCEPT, i, column], index[INTERCEPT, j, column], offset
