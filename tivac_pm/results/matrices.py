"""From correlations of pairs to positive definite matrices, and partial correlations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.results.estimate import Estimate, fisher
from tivac_pm.support.types import Bools, Floats, Ints

# A matrix with an eigenvalue below this is repaired.
FLOOR = 1e-3
_STEPS = 200


@dataclass(frozen=True)
class Subsets:
    """The outcomes that each pair is given: all, or as many as have known correlations throughout.

    Each of the ``parts`` has some outcomes, the pairs among them, and which of those it serves.
    """

    outcomes: int
    parts: list[tuple[Ints, Ints, Bools]]

    @classmethod
    def of(cls, known: Bools, names: Sequence[str]) -> "Subsets":
        """From the ``known`` pairs. Between two outcomes alike in that, the name decides."""
        tied, (first, second) = as_matrices(1.0 * known) > 0, np.triu_indices(len(names), 1)
        order = sorted(range(len(names)), key=lambda j: (-tied[j].sum(), names[j]))
        serving: dict[tuple[int, ...], list[int]] = {}
        for k in np.flatnonzero(known).tolist():
            chosen = {int(first[k]), int(second[k])}
            for j in order:
                chosen |= {j} if tied[j, list(chosen)].all() else set()
            serving.setdefault(tuple(sorted(chosen, key=order.index)), []).append(k)
        parts: list[tuple[Ints, Ints, Bools]] = []
        for own in sorted(serving, key=lambda each: (-len(each), [*map(order.index, each)])):
            pairs = np.flatnonzero(np.isin(first, own) & np.isin(second, own))
            parts.append((np.sort(own), pairs, np.isin(pairs, serving[own])))
        return cls(len(names), parts)


def as_matrices(pairs: Floats) -> Floats:
    """(..., outcomes, outcomes), from (..., pairs) in the order of ``itertools.combinations``."""
    n = round(np.sqrt(2 * pairs.shape[-1] + 0.25) + 0.5)
    matrices, (i, j) = np.ones((*pairs.shape[:-1], n, n)), np.triu_indices(n, 1)
    matrices[..., i, j] = matrices[..., j, i] = pairs
    return matrices


def as_pairs(matrices: Floats) -> Floats:
    """The inverse of ``as_matrices``."""
    return matrices[(..., *np.triu_indices(matrices.shape[-1], 1))]


def repaired(matrices: Floats) -> tuple[Floats, Floats]:
    """The nearest correlation matrices with no eigenvalue much below the floor; and their least.

    It alternates projections, as in Higham (2002). A matrix that needs no repair is left as it is.
    """
    least, matrices = np.linalg.eigvalsh(matrices)[..., 0], matrices.copy()
    broken = matrices[least < FLOOR]
    correction, diagonal = np.zeros_like(broken), np.eye(matrices.shape[-1], dtype=bool)
    for _ in range(_STEPS if len(broken) else 0):
        raised = _raised(broken - correction)
        correction, broken = raised - broken + correction, np.where(diagonal, 1.0, raised)
    broken = _raised(broken)
    sd = np.sqrt(broken[:, diagonal])
    matrices[least < FLOOR] = broken / sd[:, :, None] / sd[:, None, :]
    return matrices, least


def partial(matrices: Floats) -> Floats:
    """(..., pairs): each pair's correlation given all the other outcomes."""
    precision = np.linalg.inv(matrices)
    root = np.sqrt(np.einsum("...ii->...i", precision))
    return -as_pairs(precision / root[..., :, None] / root[..., None, :])


def repaired_pairs(z: Floats, subsets: Subsets) -> tuple[Floats, Floats, Floats]:
    """From Fisher's z (pairs, ...): rho, the least eigenvalue before repair, and the partial's z.

    Each pair's are those of its own subset.
    """
    found = np.full((3, *z.shape), np.nan)
    for _, pairs, served in subsets.parts:
        whole, least = repaired(as_matrices(np.moveaxis(np.tanh(z[pairs]), 0, -1)))
        found[1, pairs[served]] = least
        for k, each in ((0, as_pairs(whole)), (2, fisher(partial(whole)))):
            found[k, pairs[served]] = np.moveaxis(each, -1, 0)[served]
    return found[0], found[1], found[2]


def partial_draws(z: Estimate, about: Floats, subsets: Subsets) -> Estimate:
    """From the pairs' z (pairs, profiles, times) to the partials', to first order ``about`` these.

    A draw that strayed to a singular matrix, in one small group at one time, would otherwise blunt
    every test.
    """
    value, draws = np.nan * z.value, np.full_like(z.draws, np.nan)
    for _, pairs, served in subsets.parts:
        own = np.moveaxis(about[pairs], 0, -1)
        whole = repaired(as_matrices(np.tanh(own)))[0]
        precision, found = np.linalg.inv(whole), fisher(partial(whole))
        for source, target in zip((z.value, *z.draws), (value, *draws), strict=True):
            change = (np.moveaxis(source[pairs], 0, -1) - own) / np.cosh(own) ** 2
            moved = found + _partial_change(precision, change) * np.cosh(found) ** 2
            target[pairs[served]] = np.moveaxis(moved, -1, 0)[served]
    return replace(z, value=value, center=value, draws=draws)


def _partial_change(precision: Floats, change: Floats) -> Floats:
    """(..., pairs): to first order, what a ``change`` in the pairs' correlations does to those."""
    moved = precision @ (as_matrices(change) - np.eye(precision.shape[-1])) @ precision
    diagonal = np.einsum("...ii->...i", precision)
    relative, root = np.einsum("...ii->...i", moved) / diagonal, np.sqrt(diagonal)
    moved -= precision * (relative[..., :, None] + relative[..., None, :]) / 2
    return as_pairs(moved / root[..., :, None] / root[..., None, :])


def _raised(matrices: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrices)
    return (axes * np.maximum(values, FLOOR)[:, None]) @ axes.swapaxes(1, 2)
