"""Where each coefficient sits in the parameter vector and in the packed Hessian.

A *slot* is one term of one predictor. Parameters are ordered by basis function and then by slot,
which makes the Hessian banded; time-constant effects come last, as a border. Only the lower
triangle's envelope is stored: entry (i, j) is ``packed[offset[i] + j]`` for ``first[i] <= j <= i``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tivac_pm._types import Bools, Floats, Ints
from tivac_pm.design.design import Predictor
from tivac_pm.design.spline import Basis


class Layout(NamedTuple):
    """Index arrays for the compiled code."""

    n_predictors: int
    # (slots, 2): predictor and term.
    slots: Ints
    # (slots, basis): each coefficient's parameter. The basis sums to one, so a constant effect
    # is a spline whose coefficients are all the same parameter.
    parameters: Ints
    # (sums, 3): a line of second derivatives and two terms, whose product is summed over rows.
    sums: Ints
    # (slots, slots): the sum that each pair of slots needs.
    sum_of: Ints
    # Coefficients in u of the basis functions on a segment, and of their pairwise products.
    polynomials: Floats
    products: Floats
    first: Ints
    offset: Ints

    @property
    def n_packed(self) -> int:
        return int(self.offset[-1]) + len(self.offset)

    def unpack(self, packed: Floats) -> Floats:
        """The full symmetric matrix."""
        lower = np.zeros((len(self.first),) * 2)
        lower[self.envelope()] = packed
        return lower + np.tril(lower, -1).T

    def envelope(self) -> Bools:
        """Which entries of the full matrix are stored."""
        n = len(self.first)
        return (np.arange(n) >= self.first[:, None]) & np.tri(n, dtype=bool)


def arrange(predictors: Sequence[Predictor], basis: Basis) -> Layout:
    """Lay out the predictors' coefficients. eta's slots come first, in the order of the terms."""
    slots = [
        (p, k) for p, each in enumerate(predictors) for k in sorted(each.varying + each.constant)
    ]
    varies = np.array([k in predictors[p].varying for p, k in slots])
    n_curves, n_constants = int(varies.sum()), int((~varies).sum())
    index = np.empty((len(slots), basis.size), dtype=np.int64)
    index[varies] = np.arange(n_curves * basis.size).reshape(basis.size, n_curves).T
    index[~varies] = n_curves * basis.size + np.arange(n_constants)[:, None]

    reach = max(basis.degree, basis.penalty_order)
    first = np.repeat(np.maximum(np.arange(basis.size) - reach, 0) * n_curves, n_curves)
    first = np.concatenate([first, np.zeros(n_constants, dtype=np.int64)])
    rows = np.arange(len(first))
    offset = np.cumsum(rows - first + 1) - 1 - rows

    sums: dict[tuple[int, int, int], int] = {}
    sum_of = np.zeros((len(slots), len(slots)), dtype=np.int64)
    for s, (p, k) in enumerate(slots):
        for r, (q, m) in enumerate(slots[: s + 1]):
            key = (p * (p + 1) // 2 + q, min(k, m), max(k, m))
            sum_of[s, r] = sums.setdefault(key, len(sums))

    pieces = basis.polynomials
    products = np.array([[np.convolve(a, b) for b in pieces] for a in pieces])
    return Layout(
        len(predictors),
        np.array(slots),
        index,
        np.array(list(sums)),
        sum_of,
        pieces,
        products,
        first,
        offset,
    )
