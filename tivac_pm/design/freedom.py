"""The degrees of freedom of any comparison, where clusters or weights are unequal.

A variance between units rests on those that bear on the comparison: one arm's mean on that arm's
clusters, and on the large ones most. With each unit's share a of the variance, Satterthwaite's
(1946) degrees of freedom are ``(sum a)^2 / sum a^2``. Each a is a quadratic form in the comparison,
so a result can hold those two sums without holding any unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tivac_pm.support.gaussian import root
from tivac_pm.support.types import Floats, Ints

_DIMS = {"freedom_axes": ("term", "freedom_axis"), "freedom_form": ("freedom_line", "freedom_pair")}


@dataclass(frozen=True)
class Freedom:
    """``axes`` (terms, terms) whiten the design.

    The ``forms`` (lines, pairs) take a comparison's products along them. The first line gives the
    sum of the shares, and the others' squares add up to the shares' squares.
    """

    axes: Floats
    forms: Floats

    @classmethod
    def of(cls, x: Floats, weight: Floats, unit: Ints) -> "Freedom":
        """From each row's terms, weight and unit."""
        axes = _whitening(x, weight)
        (i, j), white = np.triu_indices(x.shape[1]), (weight[:, None] * x @ axes).T
        shares = [np.bincount(unit, white[a] * white[b]) for a, b in zip(i, j, strict=True)]
        by_unit = np.array(shares, dtype=float).T * np.where(i == j, 1.0, 2.0)
        return cls(axes, np.vstack([by_unit.sum(axis=0), root(by_unit.T @ by_unit)]))

    @classmethod
    def held_by(cls, fit: Mapping[Any, Any]) -> "Freedom | None":
        if not all(name in fit for name in _DIMS):
            return None
        return cls(*(fit[name].transpose(*dims).to_numpy() for name, dims in _DIMS.items()))

    def variables(self) -> dict[str, Any]:
        """As xarray takes them."""
        held = zip(_DIMS.items(), (self.axes, self.forms), strict=True)
        return {name: (dims, values) for (name, dims), values in held}

    def __call__(self, comparisons: Floats) -> Floats:
        """(...), from (..., terms). A comparison of a group with itself has one."""
        (i, j), along = np.triu_indices(len(self.axes)), comparisons @ self.axes
        sums = (along[..., i] * along[..., j]) @ self.forms.T
        return np.maximum(sums[..., 0] ** 2 / (sums[..., 1:] ** 2).sum(axis=-1).clip(1e-300), 1)

    def of_all(self, comparisons: Floats) -> float:
        """Of (comparisons, terms) together: the harmonic mean, once they are made uncorrelated."""
        lengths, turned = np.linalg.svd(comparisons @ self.axes, full_matrices=False)[1:]
        apart = np.linalg.solve(self.axes.T, turned[lengths >= 1e-9 * lengths[0]].T).T
        return float(1 / np.mean(1 / self(apart)))


def leverages(x: Floats, weight: Floats, unit: Ints) -> Floats:
    """(units,): the largest share that each has of what is known of any comparison."""
    white = (np.sqrt(weight)[:, None] * x @ _whitening(x, weight)).T
    products = np.array([[np.bincount(unit, a * b) for a in white] for b in white])
    return np.linalg.eigvalsh(products.T)[:, -1]


def _whitening(x: Floats, weight: Floats) -> Floats:
    return np.linalg.inv(np.linalg.qr(np.sqrt(weight)[:, None] * x, mode="r"))
