"""Several outcomes' pairwise fits as one Dataset, with partial correlations and adjusted tests."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.families.choice import quantity
from tivac_pm.results import layers, matrices, two_level_networks
from tivac_pm.results.estimate import Estimate, fisher
from tivac_pm.results.layers import Layer, with_limits
from tivac_pm.results.matrices import Subsets
from tivac_pm.results.members import ENDS, Member, Sampled, Tested
from tivac_pm.results.schema import Schema
from tivac_pm.results.two_level_networks import Between, Lagged
from tivac_pm.support.gaussian import alternating
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Bools, Floats

# Below this least eigenvalue, a small change in a correlation is a large one in a partial.
_NEARLY_SINGULAR = 0.03
_CURVE = ("pair", "profile", "time")
# The variables that are a network's edges, and their names, around that of the correlation.
KINDS = {
    "rho": "{}",
    "partial": "partial {}",
    "temporal": "standardised effect",
    "partial_residual": "residual partial {}",
    "rho_between": "{}",
    "partial_between": "partial {}",
}


@dataclass(frozen=True)
class PairFit:
    """One pair at the network's profiles, with what its own result says there.

    ``z`` and ``margin`` (profiles, grid) are Fisher's z and half its band's width, and ``average``
    (3, profiles) is rho's with its limits. ``supported`` is on the grid too, and ``has_data`` at
    the sampled times.
    """

    curves: Member
    z: Floats
    margin: Floats
    average: Floats
    supported: Bools
    has_data: Bools
    attrs: Mapping[str, Any]
    between: Between | None = None
    lagged: Lagged | None = None


def assemble(
    spec: Spec, fits: Sequence[PairFit | None], sampled: Sampled, level: float, lagged: bool
) -> tuple[xr.Dataset, list[Remark]]:
    """The curves, tests and warnings. ``fits`` is in the pairs' order, with None for a failure."""
    whole = [each for each in fits if each is not None]

    def stacked(name: str, absent: Any = np.nan) -> Any:
        blank = np.full_like(getattr(whole[0], name), absent)
        return np.array([blank if each is None else getattr(each, name) for each in fits])

    z, supported = stacked("z"), stacked("supported", False)
    subsets = Subsets.of(np.array([each is not None for each in fits]), spec.outcomes)
    rho, least, partial = matrices.repaired_pairs(z, subsets)
    # A repaired correlation's band is as much wider as the repair has moved it.
    margin = stacked("margin") + np.abs(fisher(rho) - z) * (least < matrices.FLOOR)
    middle = np.where(least < matrices.FLOOR, fisher(rho), z)
    has_data = np.logical_and.reduce([each.has_data for each in whole])
    members = [each.curves if each else None for each in fits]
    layer = _partials(members, partial, subsets, has_data, sampled)
    tested = [_tested(each, sampled.times) if each else None for each in fits]
    variables: dict[str, Any] = {
        **with_limits("rho", _CURVE, rho, np.tanh(middle - margin), np.tanh(middle + margin)),
        **with_limits("rho_average", _CURVE[:2], *stacked("average").swapaxes(0, 1)),
        **layers.p_values(spec, "rho", tested),
        "rho_pairwise": (_CURVE, np.tanh(z)),
        "repair": (_CURVE[1:], np.nanmax(np.abs(rho - np.tanh(z)), axis=0)),
        "least_eigenvalue": (_CURVE[1:], np.nanmin(least, axis=0)),
        "supported": (_CURVE, supported),
        **layer.variables("partial", "pair", sampled, level),
        **layers.p_values(spec, "partial", layer.tested()),
        **_of_strength(spec, layer, sampled, level),
    }
    for name in ("n_subjects", "n_rows", "n_dropped"):
        variables[name] = "pair", [0 if each is None else each.attrs[name] for each in fits]
    said: list[Remark] = []
    if whole[0].between:
        between = [each.between if each else None for each in fits]
        added, said = two_level_networks.between_subjects(spec, between, level)
        variables |= added
    if lagged:
        own = [each.lagged if each else None for each in fits]
        variables |= two_level_networks.at_a_lag(spec, own, has_data, sampled, level)
    result = xr.Dataset(variables)
    everywhere = np.logical_and.reduce([each.supported for each in whole])
    return result, [*_matrix_warnings(result, everywhere), *said]


def pair_names(outcomes: Sequence[str]) -> list[str]:
    """Such as "sad~tense", in the order of the outcomes."""
    return [f"{a}~{b}" for a, b in itertools.combinations(outcomes, 2)]


def kind_name(spec: Spec, kind: str) -> str:
    """What one of the ``KINDS`` is called, such as "partial latent correlation"."""
    return KINDS[kind].format(quantity(spec, "between" if "between" in kind else "within"))


def averaged(result: xr.Dataset, kind: str) -> list[xr.DataArray]:
    """One of the ``KINDS`` over the times with enough subjects, with its limits."""
    stem = f"{kind}_average" if "time" in result[kind].dims else kind
    return [result[stem + end] for end in ENDS]


def kinds_in(result: xr.Dataset) -> list[str]:
    """Those of the ``KINDS`` that it has any estimate of."""
    return [kind for kind in KINDS if kind in result and result[kind].notnull().any()]


def _partials(
    members: Sequence[Member | None],
    partial: Floats,
    subsets: Subsets,
    has_data: Bools,
    sampled: Sampled,
) -> Layer:
    def of(at: Callable[[Member, Floats], Estimate]) -> Estimate:
        return layers.stacked([at(each, sampled.times) if each else None for each in members])

    about = (curves := of(Member.at)).value
    curves = matrices.partial_draws(curves, about, subsets)
    free = matrices.partial_draws(of(Member.unsmoothed_at), about, subsets)
    return Layer(partial, curves, free, min(len(each.shapes) for each in members if each), has_data)


def _tested(fit: PairFit, times: Floats) -> Tested:
    return Tested(fit.curves.unsmoothed_at(times), fit.has_data, len(fit.curves.shapes))


def _of_strength(spec: Spec, partial: Layer, sampled: Sampled, level: float) -> dict[str, Any]:
    strength, (drawn, allowing) = _strength(partial.value), _strength_draws(partial.curves)
    margin = sampled.margin(allowing, partial.has_data, level)
    tests = layers.p_values(spec, "strength", [Tested(drawn, partial.has_data, 0)])
    del tests["strength_p_zero"]
    ends = (strength - margin).clip(0), strength + margin
    return with_limits("strength", _CURVE[1:], strength, *ends) | {
        name: (dims[1:], p[0]) for name, (dims, p) in tests.items()
    }


def _strength(partial: Floats) -> Floats:
    """The sum of the sizes of the partial correlations whose z is (pairs, ...)."""
    return np.nansum(np.abs(np.tanh(partial)), axis=0)


def _strength_draws(partial: Estimate) -> tuple[Estimate, Estimate]:
    """The strength, and the same with an allowance for its bias.

    Noise adds to the size of an edge that is truly zero. The allowance is what the draws add when
    the edges within two standard errors of zero are taken to be zero.
    """
    value = _strength(partial.value)
    if not len(partial.draws):
        found = Estimate(value, value, np.empty((0, *value.shape)))
        return found, found
    sparse = partial.value * (np.abs(partial.value) > 2 * partial.se)
    draws = np.array([_strength(each) for each in partial.draws], dtype=float)
    draws += value - draws.mean(axis=0)
    bias = np.mean([_strength(sparse + each - partial.value) for each in partial.draws], axis=0)
    allowance = alternating(len(draws))[:, None, None] * (bias - _strength(sparse)).clip(0)
    found = partial.alike(value, draws) if partial.unequal else Estimate(value, value, draws)
    return found, found.alike(value, draws + allowance)


def _matrix_warnings(result: xr.Dataset, supported: Bools) -> Iterator[Remark]:
    repair, least = result["repair"].to_numpy(), result["least_eigenvalue"].to_numpy()
    if (needed := least < matrices.FLOOR).any():
        where = "" if needed[supported].any() else ", all of them with too few subjects"
        yield Remark(
            Code.SINGULAR_NETWORK,
            f"The pairs' correlations did not form a valid (positive definite) matrix at "
            f"{needed.mean():.1%} of the times{where}. There they were repaired, by at most "
            f"{repair.max():.3f}, and the partial correlations mean little. `repair` shows where.",
        )
    if (fragile := (least < _NEARLY_SINGULAR) & ~needed & supported).any():
        yield Remark(
            Code.SINGULAR_NETWORK,
            f"At {fragile.mean():.1%} of the times one outcome is almost a mix of the others, so "
            "the partial correlations are unstable there. Leave out a total whose items are also "
            "in the network, or one of two outcomes that measure the same thing.",
        )


def _table(fit: xr.Dataset) -> pd.DataFrame:
    columns: dict[str, xr.DataArray] = {}
    for kind in (each for each in KINDS if each in fit and "pair" in fit[each].dims):
        columns |= {kind + end: each for end, each in zip(ENDS, averaged(fit, kind), strict=True)}
        tests = (f"{kind}_p_zero", f"{kind}_p_change")
        columns |= {name: fit[name] for name in tests if name in fit}
        if fit.sizes["covariate"] and f"{kind}_p_effect" in fit:
            columns[f"{kind}_p_effect"] = fit[f"{kind}_p_effect"].min("covariate", skipna=False)
    return xr.Dataset(columns).assign(n_rows=fit["n_rows"]).to_dataframe(["pair", "profile"])


NETWORK = Schema("network", ("rho", "partial", "strength", "rho_average", "supported"), _table)
