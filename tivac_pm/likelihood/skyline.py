"""Cholesky's method on a matrix packed as ``layout`` describes.

LAPACK's banded routines have no room for the border that time-constant effects add.
"""

import math

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel, small_kernel
from tivac_pm.compiler.lanes import WIDTH, fma, load, repeat, store
from tivac_pm.compiler.records import Grid
from tivac_pm.compiler.vectors import add_multiple, dot
from tivac_pm.likelihood.layout import Layout
from tivac_pm.support.types import Floats

# A pivot this far below its diagonal entry is rounding error: the matrix is singular.
_PIVOT = 1e-13
# Columns are eliminated this many at a time, so that the later rows are read less often.
_PANEL = 4


def panel_for(layout: Layout) -> Grid:
    """Working space for ``factorise``: a panel's columns, and each row's smallest pivot."""
    return np.empty((_PANEL + 1, len(layout.first)))


@compiled
def factorise(layout: Layout, packed: Floats, panel: Grid) -> bool:
    """Replace a matrix by its Cholesky factor, with the diagonal inverted; False if it has none."""
    first, offset, smallest, n = layout.first, layout.offset, panel[_PANEL], len(layout.first)
    for i in range(n):
        smallest[i] = _PIVOT * abs(packed[offset[i] + i])
    border, end = n, 0
    while border and first[border - 1] == 0:
        border -= 1
    for j in range(0, n, _PANEL):
        after = min(j + _PANEL, n)
        for i in range(j, after):
            pivot = packed[offset[i] + i] - _reduce(layout, packed, i, j, i, panel)
            if not pivot > smallest[i]:
                return False
            packed[offset[i] + i] = 1 / math.sqrt(pivot)
        # The panel has entries in the band, down to ``end``, and in the border.
        while end < border and first[end] < after:
            end += 1
        rest = max(border, after)
        for i in range(after, end):
            _reduce(layout, packed, i, j, after, panel)
        for i in range(rest, n):
            _reduce(layout, packed, i, j, after, panel)
        for i in range(after, end):
            _subtract(panel, i, after, i + 1, packed, offset[i])
        for i in range(rest, n):
            _subtract(panel, i, after, end, packed, offset[i])
            _subtract(panel, i, rest, i + 1, packed, offset[i])
    return True


@kernel
def _reduce(layout: Layout, packed: Floats, i: int, j: int, after: int, panel: Grid) -> float:
    """Finish row i's entries from column j to ``after``; return their sum of squares."""
    squares, row, start = 0.0, layout.offset[i], layout.first[i]
    for c in range(_PANEL):
        entry = 0.0
        if start <= j + c < after:
            entry = packed[np.uint64(row + j + c)]
            for earlier in range(c):
                entry -= panel[earlier, np.uint64(i)] * panel[earlier, np.uint64(j + c)]
            entry *= packed[np.uint64(layout.offset[np.uint64(j + c)] + j + c)]
            packed[np.uint64(row + j + c)] = entry
        panel[c, np.uint64(i)] = entry
        squares += entry * entry
    return squares


@small_kernel
def _subtract(panel: Grid, i: int, low: int, high: int, packed: Floats, row: int) -> None:
    """Take the panel's share from row i, in the columns from ``low`` to ``high``."""
    a, b, c, d = panel[0], panel[1], panel[2], panel[3]
    at = np.uint64(i)
    p, q, r, s = repeat(-a[at]), repeat(-b[at]), repeat(-c[at]), repeat(-d[at])
    for k in range(low, high, WIDTH):
        n = high - k
        entries = fma(q, load(b, k, n), fma(p, load(a, k, n), load(packed, row + k, n)))
        store(packed, row + k, n, fma(s, load(d, k, n), fma(r, load(c, k, n), entries)))


@compiled
def solve(layout: Layout, factor: Floats, x: Floats) -> None:
    """Multiply ``x`` by the inverse of the factorised matrix, in place."""
    first, offset = layout.first, layout.offset
    for i in range(len(x)):
        known = dot(i - first[i], factor, offset[i] + first[i], x, first[i])
        x[i] = (x[i] - known) * factor[offset[i] + i]
    for i in range(len(x) - 1, -1, -1):
        x[i] *= factor[offset[i] + i]
        add_multiple(i - first[i], -x[i], factor, offset[i] + first[i], x, first[i])
