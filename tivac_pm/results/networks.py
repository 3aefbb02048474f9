"""Several outcomes' pairwise fits as one Dataset, with partial correlations and adjusted tests."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.families.choice import quantity
from tivac_pm.results import matrices
from tivac_pm.results.estimate import NO_TEST, Estimate, adjusted_p, fisher
from tivac_pm.results.members import Member, Sampled, Tested, or_all
from tivac_pm.results.schema import Schema
from tivac_pm.support.gaussian import alternating
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Bools, Floats

# Below this least eigenvalue, a small change in a correlation is a large one in a partial.
_NEARLY_SINGULAR = 0.03
_CURVE = ("pair", "profile", "time")
_ENDS = ("", "_lower", "_upper")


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


def assemble(
    spec: Spec, fits: Sequence[PairFit | None], sampled: Sampled, level: float
) -> tuple[xr.Dataset, list[Remark]]:
    """The curves, tests and warnings. ``fits`` is in the pairs' order, with None for a failure."""
    whole = [each for each in fits if each is not None]

    def stacked(name: str, absent: Any = np.nan) -> Any:
        blank = np.full_like(getattr(whole[0], name), absent)
        return np.array([blank if each is None else getattr(each, name) for each in fits])

    z, supported = stacked("z"), stacked("supported", False)
    rho, least, partial = _partials(z)
    # A repaired correlation's band is as much wider as the repair has moved it.
    margin = stacked("margin") + np.abs(fisher(rho) - z) * (least < matrices.FLOOR)
    middle, strength = np.where(least < matrices.FLOOR, fisher(rho), z), _strength(partial)
    variables: dict[str, Any] = {
        **_with_band("rho", _CURVE, rho, np.tanh(middle - margin), np.tanh(middle + margin)),
        **_with_band("rho_average", _CURVE[:2], *stacked("average").swapaxes(0, 1)),
        **_tests(spec, "rho", [_tested(each, sampled.times) if each else None for each in fits]),
        "rho_pairwise": (_CURVE, np.tanh(z)),
        "repair": (_CURVE[1:], np.nanmax(np.abs(rho - np.tanh(z)), axis=0)),
        "least_eigenvalue": (_CURVE[1:], least),
        "supported": (_CURVE, supported),
    }
    found = _Partials.blank(partial)
    if len(whole) == len(fits):
        found = _Partials.of(whole, partial, sampled, level)
    edges = np.tanh([partial, partial - found.margin, partial + found.margin])
    ends = (strength - found.strength_margin).clip(0), strength + found.strength_margin
    variables |= {
        **_with_band("partial", _CURVE, *edges),
        **_with_band("partial_average", _CURVE[:2], *found.average),
        **_tests(spec, "partial", found.tested),
        **_with_band("strength", _CURVE[1:], strength, *ends),
    }
    of_strength = _tests(spec, "strength", [found.strength])
    del of_strength["strength_p_zero"]
    variables |= {name: (dims[1:], p[0]) for name, (dims, p) in of_strength.items()}
    for name in ("n_subjects", "n_rows", "n_dropped"):
        variables[name] = "pair", [0 if each is None else each.attrs[name] for each in fits]
    result = xr.Dataset(variables)
    return result, list(_matrix_warnings(result, supported.all(axis=0)))


def pair_names(outcomes: Sequence[str]) -> list[str]:
    """Such as "sad~tense", in the order of the outcomes."""
    return [f"{a}~{b}" for a, b in itertools.combinations(outcomes, 2)]


def kind_name(spec: Spec, kind: str) -> str:
    """What ``rho`` or ``partial`` is called, such as "partial latent correlation"."""
    return f"partial {quantity(spec)}" if kind == "partial" else quantity(spec)


@dataclass(frozen=True)
class _Partials:
    """What the draws say of the partial correlations, and of their strength."""

    margin: Floats
    average: Floats
    tested: Sequence[Tested | None]
    strength_margin: Floats
    strength: Tested | None

    @classmethod
    def blank(cls, partial: Floats) -> "_Partials":
        average = np.full((len(_ENDS), *partial.shape[:2]), np.nan)
        return cls(np.nan * partial, average, [None] * len(partial), np.nan * partial[0], None)

    @classmethod
    def of(
        cls, fits: Sequence[PairFit], partial: Floats, sampled: Sampled, level: float
    ) -> "_Partials":
        """``partial`` (pairs, profiles, grid) is on Fisher's scale."""
        times, members = sampled.times, [each.curves for each in fits]
        has_data = np.logical_and.reduce([each.has_data for each in fits])
        smoothed = _stacked(members, lambda each: each.at(times))
        linearised = _linearised(smoothed.value)
        curves = linearised(smoothed)
        free = linearised(_stacked(members, lambda each: each.unsmoothed_at(times)))
        shapes = min(len(each.shapes) for each in members)
        average = [
            [_average(curves[k][i].at(own), level) for i, own in enumerate(or_all(has_data))]
            for k in range(len(fits))
        ]
        strength, allowing = _strength_draws(curves)
        return cls(
            np.array([sampled.margin(curves[k], has_data, level) for k in range(len(fits))]),
            np.moveaxis(np.array(average), -1, 0),
            [Tested(free[k], has_data, shapes) for k in range(len(fits))],
            sampled.margin(allowing, has_data, level),
            Tested(strength, has_data, 0),
        )


def _with_band(name: str, dims: tuple[str, ...], *values: Floats) -> dict[str, Any]:
    return {name + end: (dims, each) for end, each in zip(_ENDS, values, strict=True)}


def _tested(fit: PairFit, times: Floats) -> Tested:
    return Tested(fit.curves.unsmoothed_at(times), fit.has_data, len(fit.curves.shapes))


def _stacked(members: Sequence[Member], at: Callable[[Member], Estimate]) -> Estimate:
    """(pairs, profiles, times). Twenty outcomes' draws are large, so they are single precision."""
    first = at(members[0])
    value = np.empty((len(members), *first.value.shape))
    draws = np.empty((len(first.draws), *value.shape), dtype=np.float32)
    for k, found in enumerate(map(at, members)):
        value[k], draws[:, k] = found.value, found.draws
    return replace(first, value=value, center=value, draws=draws)


def _partials(z: Floats) -> tuple[Floats, Floats, Floats]:
    """The repaired correlations, the least eigenvalue before that, and the partials' z."""
    if np.isnan(z).any():
        return np.tanh(z), np.nan * z[0], np.nan * z
    whole, least = matrices.repaired(matrices.as_matrices(np.moveaxis(np.tanh(z), 0, -1)))
    rho, partial = matrices.as_pairs(whole), fisher(matrices.partial(whole))
    return np.moveaxis(rho, -1, 0), least, np.moveaxis(partial, -1, 0)


def _linearised(z: Floats) -> Callable[[Estimate], Estimate]:
    """From the pairs' z to the partials', to first order about these.

    A draw that strayed to a singular matrix, in one small group at one time, would otherwise blunt
    every test.
    """
    rho, _, partial = _partials(z)
    precision = np.linalg.inv(matrices.as_matrices(np.moveaxis(rho, 0, -1)))

    def moved(values: Floats) -> Floats:
        change = np.moveaxis((values - z) / np.cosh(z) ** 2, 0, -1)
        change = np.moveaxis(matrices.partial_change(precision, change), -1, 0)
        return partial + change * np.cosh(partial) ** 2

    def of(pairs: Estimate) -> Estimate:
        value, draws = moved(pairs.value), np.empty_like(pairs.draws)
        for d, each in enumerate(pairs.draws):
            draws[d] = moved(each)
        return replace(pairs, value=value, center=value, draws=draws)

    return of


def _average(z: Estimate, level: float) -> Floats:
    return np.tanh(astuple(z.map(np.tanh).mean().map(fisher).interval(level))[:3])


def _strength(partial: Floats) -> Floats:
    """The sum of the sizes of the partial correlations whose z is (pairs, ...)."""
    return np.abs(np.tanh(partial)).sum(axis=0)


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
    return Estimate(value, value, draws), Estimate(value, value, draws + allowance)


def _tests(spec: Spec, name: str, family: Sequence[Tested | None]) -> dict[str, Any]:
    """Each kind of test is adjusted across the pairs, and effects across the covariates too."""
    untested = [NO_TEST] * len(spec.coding.covariates)
    effects = [test for each in family for test in (each.effects(spec) if each else untested)]
    found: dict[str, Any] = {
        f"{name}_p_effect": (("pair", "covariate"), adjusted_p(effects).reshape(len(family), -1))
    }
    for kind, change in (("zero", False), ("change", True)):
        tests = [each.anywhere(change) if each else NO_TEST for each in family]
        found[f"{name}_p_{kind}"] = ("pair",), adjusted_p(tests)
    return found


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
    for kind in ("rho", "partial"):
        columns |= {kind + end: fit[f"{kind}_average{end}"] for end in ("", "_lower", "_upper")}
        columns |= {name: fit[name] for name in (f"{kind}_p_zero", f"{kind}_p_change")}
        if fit.sizes["covariate"]:
            columns[f"{kind}_p_effect"] = fit[f"{kind}_p_effect"].min("covariate", skipna=False)
    return xr.Dataset(columns).assign(n_rows=fit["n_rows"]).to_dataframe(["pair", "profile"])


NETWORK = Schema("network", ("rho", "partial", "strength", "rho_average", "supported"), _table)
