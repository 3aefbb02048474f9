"""Small matrices whose entries are whole arrays, or nodes of a graph.

They are NumPy arrays of objects, so ``@``, ``+`` and ``.T`` work as usual, and one formula serves
both to compute and to declare.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

Matrix = np.ndarray[Any, np.dtype[np.object_]]


def matrix(rows: Sequence[Sequence[Any]]) -> Matrix:
    """NumPy itself would look inside the entries."""
    found = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(found.shape):
        found[i, j] = rows[i][j]
    return found


def column(entries: Sequence[Any]) -> Matrix:
    return matrix([[each] for each in entries])


def symmetric(entries: Sequence[Any]) -> Matrix:
    """From its lower triangle, row by row."""
    n = math.isqrt(2 * len(entries))
    i, j = np.maximum(*np.indices((n, n))), np.minimum(*np.indices((n, n)))
    return column(entries)[i * (i + 1) // 2 + j, 0]


def triangle(whole: Matrix) -> list[Any]:
    """The inverse of ``symmetric``."""
    return list(whole[np.tril_indices(len(whole))])


def times(factor: Any, whole: Matrix) -> Matrix:
    return column([factor]) * whole


def plus_identity(pair: Matrix) -> Matrix:
    """For a 2 by 2 matrix, as are the next two."""
    return matrix([[1 + pair[0, 0], pair[0, 1]], [pair[1, 0], 1 + pair[1, 1]]])


def determinant(pair: Matrix) -> Any:
    return pair[0, 0] * pair[1, 1] - pair[0, 1] * pair[1, 0]


def inverse(pair: Matrix) -> Matrix:
    adjugate = matrix([[pair[1, 1], -pair[0, 1]], [-pair[1, 0], pair[0, 0]]])
    return times(1 / determinant(pair), adjugate)


def stacked(whole: Matrix) -> Any:
    """Entries that are arrays (...), as one array (..., rows, columns)."""
    entries = np.stack(np.broadcast_arrays(*whole.ravel()), axis=-1)
    return entries.reshape(*entries.shape[:-1], *whole.shape)
