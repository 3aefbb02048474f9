"""The one among a covariance's symmetric roots that has no negative eigenvalue.

The likelihood cannot tell the roots apart. But roots are linear in the terms, so one group's wrong
sign bends every other group's covariance, and makes a false peak.
"""

from collections.abc import Mapping

import numpy as np

from tivac_pm.dependence.people import process
from tivac_pm.support.small_matrices import stacked, symmetric
from tivac_pm.support.types import Floats

# In SDs of an outcome. A root that is less negative than this is as good as zero.
_CLEARLY = 0.02


def as_matrices(names: tuple[str, ...], predictors: Mapping[str, Floats], x: Floats) -> Floats:
    """(..., profiles, n, n), from coefficients (..., terms) and x (profiles, terms)."""
    return stacked(symmetric([process.start(k) + predictors[k] @ x.T for k in names]))


def fitted_to(names: tuple[str, ...], matrices: Floats, x: Floats) -> dict[str, Floats]:
    """The coefficients that come nearest to these matrices."""
    i, j = np.tril_indices(matrices.shape[-1])
    entries = matrices[:, i, j] - [process.start(name) for name in names]
    return dict(zip(names, np.linalg.lstsq(x, entries)[0].T, strict=True))


def flipped(predictors: Mapping[str, Floats], x: Floats) -> int:
    """How many eigenvalues are not the proper root's."""
    found = 0
    for names, own in _matrices(predictors, x):
        values = np.linalg.eigvalsh(as_matrices(names, predictors, own))
        found += int((np.abs(values - _proper(names, values)) > 2 * _CLEARLY).sum())
    return found


def proper(predictors: Mapping[str, Floats], x: Floats, least: float = 0.0) -> dict[str, Floats]:
    """With the proper roots of the draws' mean square, from coefficients (draws, terms).

    Their eigenvalues are at ``least`` this.
    """
    found: dict[str, Floats] = {}
    for names, own in _matrices(predictors, x):
        draws = (each for each in np.array([predictors[k] for k in names]).swapaxes(0, 1))
        squares = [_square(names, dict(zip(names, each, strict=True)), own) for each in draws]
        values, axes = np.linalg.eigh(np.mean(squares, axis=0))
        values = np.sqrt(values.clip(0))
        if names == process.SLOW:
            values = np.tan(np.arcsin(values.clip(max=1 - least)) / 2)
        roots = (axes * values.clip(least)[:, None]) @ axes.swapaxes(1, 2)
        found |= fitted_to(names, roots, own)
    return found


def _matrices(predictors: Mapping[str, Floats], x: Floats) -> list[tuple[tuple[str, ...], Floats]]:
    """A's entries and B's, each with the profiles over which it varies."""
    of_root = tuple(name for name in process.ROOTS if name in predictors)
    return [(of_root, x), *([(process.SLOW, x[:1, :1])] if process.FADE in predictors else [])]


def _proper(names: tuple[str, ...], values: Floats) -> Floats:
    size = np.abs(values)
    return np.minimum(size, 1 / size.clip(1)) if names == process.SLOW else size


def _square(names: tuple[str, ...], predictors: Mapping[str, Floats], x: Floats) -> Floats:
    """The covariance, or M."""
    root = as_matrices(names, predictors, x)
    if names == process.SLOW:
        root = 2 * np.linalg.solve(np.eye(2) + root @ root, root)
    return root @ root
