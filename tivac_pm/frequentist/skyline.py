"""Cholesky's method on a matrix packed as ``layout`` describes.

LAPACK's banded routines have no room for the border that time-constant effects add.
"""

import numpy as np

from tivac_pm._types import Floats
from tivac_pm.likelihood.accumulate import dot
from tivac_pm.likelihood.jit import kernel
from tivac_pm.likelihood.layout import Layout

# A pivot this far below its diagonal entry is rounding error: the matrix is singular.
_PIVOT = 1e-13


@kernel
def factorise(layout: Layout, packed: Floats) -> bool:
    """Replace a matrix by its Cholesky factor, with the diagonal inverted; False if it has none."""
    first, offset = layout.first, layout.offset
    for i in range(len(first)):
        row = offset[i]
        for j in range(first[i], i + 1):
            k = max(first[i], first[j])
            rest = packed[row + j] - dot(packed[row + k : row + j], packed[offset[j] + k :])
            if j < i:
                packed[row + j] = rest * packed[offset[j] + j]
            elif rest > _PIVOT * abs(packed[row + i]):
                packed[row + i] = 1 / np.sqrt(rest)
            else:
                return False
    return True


@kernel
def solve(layout: Layout, factor: Floats, x: Floats) -> None:
    """Multiply ``x`` by the inverse of the factorised matrix, in place."""
    first, offset = layout.first, layout.offset
    for i in range(len(x)):
        row = factor[offset[i] + first[i] : offset[i] + i]
        x[i] = (x[i] - dot(row, x[first[i] :])) * factor[offset[i] + i]
    for i in range(len(x) - 1, -1, -1):
        x[i] *= factor[offset[i] + i]
        row, target, known = factor[offset[i] + first[i] : offset[i] + i], x[first[i] :], x[i]
        for j in range(len(row)):
            target[j] -= row[j] * known
