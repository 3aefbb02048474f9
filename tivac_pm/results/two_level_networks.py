"""What two levels add to a network: that between subjects, and at a lag two more within them."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from tivac_pm.design.spec import Spec
from tivac_pm.errors import count
from tivac_pm.results import dynamics, layers, matrices
from tivac_pm.results.estimate import Estimate, fisher
from tivac_pm.results.layers import Layer
from tivac_pm.results.matrices import Subsets
from tivac_pm.results.members import ENDS, Sampled
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Bools, Floats

# Of two outcomes at two visits: with each other at the first and at the second, each with itself,
# and each with the other later.
_ENTRIES = (0, 2, 0, 1, 0, 1), (1, 3, 2, 3, 3, 2)
_SWAPPED = [0, 1, 3, 2, 5, 4]
# An interval for a correlation that is this wide says that subjects hardly differ.
_OPEN = 1.99


@dataclass(frozen=True)
class Between:
    """One pair's ``limits`` (3, profiles) of the between-subject correlation, and its draws."""

    limits: Floats
    rho: Estimate


@dataclass(frozen=True)
class Lagged:
    """One pair's ``lagged_entries`` (entries, profiles, times): on the grid, and as ``curves``.

    They have so many ``shapes`` in time.
    """

    value: Floats
    curves: Estimate
    shapes: int

    def swapped(self) -> "Lagged":
        """With the other outcome first."""
        curves = self.curves.map(lambda each: each[..., _SWAPPED, :, :])
        return replace(self, value=self.value[_SWAPPED], curves=curves)


def lagged_entries(within: Floats) -> Floats:
    """(..., entries, times), from a pair's covariances (..., times, 4, 4)."""
    return dynamics.standardised(within)[(..., *_ENTRIES)].swapaxes(-1, -2)


def between_subjects(
    spec: Spec, fits: Sequence[Between | None], level: float
) -> tuple[dict[str, Any], list[Remark]]:
    """``fits`` is in the pairs' order. A correlation that says nothing counts as a failed pair."""
    rho = layers.stacked([each.rho if each else None for each in fits])
    blank = np.full((len(ENDS), rho.value.shape[1]), np.nan)
    limits = np.stack([each.limits if each else blank for each in fits], axis=1)
    usable = np.isfinite(rho.value) & ~(limits[2] - limits[1] > _OPEN)
    found, singular = [], np.zeros(usable.shape, dtype=bool)
    for i, own in enumerate(usable.T):
        subsets = Subsets.of(own, spec.outcomes)
        z = rho.at(np.arange(len(usable.T)) == i).linearised(lambda each: fisher(each)[..., None])
        found.append(matrices.partial_draws(z, z.value, subsets))
        singular[:, i] = matrices.repaired_pairs(z.value, subsets)[1][:, 0, 0] < matrices.FLOOR
    z = layers.stacked(found).map(lambda each: each[..., 0].swapaxes(-3, -2))
    intervals = [astuple(z[k][i][0].interval(level))[:3] for k, i in np.ndindex(usable.shape)]
    ends = np.tanh(intervals).T.reshape(limits.shape)
    if len(z.draws):  # where the matrix was repaired, the data rule nothing out
        ends[1:] = np.where(singular, np.array([-1.0, 1.0])[:, None, None], ends[1:])
    everywhere = np.ones((len(found), 1), dtype=bool)
    sound = z.map(lambda each: np.where(singular[..., None], np.nan, each))
    tested = [layers.known(sound[k], everywhere, 1) for k in range(len(fits))]
    dims, tests = ("pair", "profile"), layers.p_values(spec, "partial_between", tested, steady=True)
    del tests["partial_between_p_change"]
    variables = layers.with_limits("rho_between", dims, *limits)
    variables |= layers.with_limits("partial_between", dims, *ends) | tests
    fitted = np.array([each is not None for each in fits])
    return variables, list(_between_warnings(~usable[fitted].all(axis=1), singular))


def at_a_lag(
    spec: Spec, fits: Sequence[Lagged | None], has_data: Bools, sampled: Sampled, level: float
) -> dict[str, Any]:
    """``has_data`` is (profiles, sampled times). Without any of the ``fits``, all is NaN."""
    n, whole = len(spec.outcomes), [each for each in fits if each is not None]
    if not whole:
        nothing = np.full((len(_SWAPPED), *has_data.shape), np.nan)
        blank = Estimate(nothing, nothing, np.empty((0, *nothing.shape)))
        value = np.full((*nothing.shape[:2], len(sampled.grid)), np.nan)
        whole = [Lagged(value, blank, 1)]
    edges = partial(_edges, Subsets.of(np.array([e is not None for e in fits]), spec.outcomes))
    value = edges(np.array([each.value if each else np.nan * whole[0].value for each in fits]))
    parts = [each.curves if each else whole[0].curves.map(lambda v: np.nan * v) for each in fits]
    curves = layers.stacked(parts).linearised(edges)
    shapes = min(each.shapes for each in whole)
    variables: dict[str, Any] = {}
    for name, dim, own in (
        ("temporal", "link", np.s_[: n * n]),
        ("partial_residual", "pair", np.s_[n * n :]),
    ):
        part = curves.map(itemgetter(np.s_[..., own, :, :]))
        layer = Layer(value[own], part, part, shapes, has_data, is_correlation=dim == "pair")
        apart = np.eye(n, dtype=bool).ravel() if dim == "link" else None
        variables |= layer.variables(name, dim, sampled, level)
        variables |= layers.p_values(spec, name, layer.tested(), dim, apart, steady=True)
    return variables


def link_names(outcomes: Sequence[str]) -> list[str]:
    """Such as "sad>tense", for each outcome now with each later."""
    return [f"{a}>{b}" for a in outcomes for b in outcomes]


def _edges(subsets: Subsets, entries: Floats) -> Floats:
    """(..., links and then pairs, profiles, times), from (..., pairs, entries, profiles, times)."""
    now, then, *lagged = np.moveaxis(entries, (-3, -4), (0, -1))
    n = subsets.outcomes
    temporal, residual = np.full((*now.shape[:-1], n, n), np.nan), np.nan * now
    for outcomes, pairs, served in reversed(subsets.parts):
        first, second = np.triu_indices(len(outcomes), 1)
        own, other, forward, backward = (each[..., pairs] for each in lagged)
        # Each of an outcome's pairs estimates its autocorrelation.
        unit = np.eye(len(outcomes))
        inertia = (own @ unit[first] + other @ unit[second]) / (len(outcomes) - 1)
        ahead = inertia[..., None] * unit
        ahead[..., first, second], ahead[..., second, first] = forward, backward
        within = [matrices.as_matrices(each[..., pairs]) for each in (now, then)]
        correlation = np.block([[within[0], ahead], [ahead.mT, within[1]]])
        effect = dynamics.effects(correlation)
        left = dynamics.partials(dynamics.unexplained(correlation, effect))
        residual[..., pairs[served]] = dynamics.fisher_or_nan(left[..., served])
        a, b = np.hstack([(first[served], second[served]), (second[served], first[served])])
        temporal[..., outcomes[a], outcomes[b]] = effect[..., a, b]
        temporal[..., outcomes, outcomes] = np.einsum("...ii->...i", effect)
    found = np.concatenate([temporal.reshape(*now.shape[:-1], n * n), residual], axis=-1)
    return np.moveaxis(found, -1, -3)


def _between_warnings(unknown: Bools, singular: Bools) -> Iterator[Remark]:
    if unknown.any():
        yield Remark(
            Code.SINGULAR_NETWORK,
            f"For {count(int(unknown.sum()), 'pair')}, subjects differ too little, or a group has "
            "too few, for a correlation between subjects. Those partial correlations are missing, "
            "and the others between subjects hold fewer outcomes fixed. The networks within a "
            "subject are not affected.",
            "between",
        )
    if singular.any():
        yield Remark(
            Code.SINGULAR_NETWORK,
            "Between subjects, one outcome is all but a mix of the others, as happens with few "
            "subjects for so many outcomes. Those partial correlations could be anything: read "
            "the plain ones, or leave out outcomes. The other networks are not affected.",
            "between",
        )
