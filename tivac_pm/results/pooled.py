"""One result from the fits of several imputations, which share their knots, coding and units."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from tivac_pm.design.design import Design
from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.errors import count
from tivac_pm.results import rubin
from tivac_pm.results.dataset import Solution, assemble
from tivac_pm.results.effects import Averages
from tivac_pm.results.fitted import Spread, Unsmoothed, unpack
from tivac_pm.results.members import ENDS
from tivac_pm.results.support import support_of_term
from tivac_pm.support.gaussian import root
from tivac_pm.support.remarks import Code, Remark, as_attributes, stored_in
from tivac_pm.support.types import Floats

Thetas = Mapping[str, Floats]


def pooled(
    design: Design,
    counts: Mapping[str, Any],
    fits: Sequence[xr.Dataset],
    solutions: Sequence[Solution],
    lead: int,
) -> xr.Dataset:
    """The ``design`` is of the ``lead`` imputation, which speaks for what cannot be averaged."""
    first, m = fits[lead], len(fits)
    imputed = {
        f"{name}_imputed": (("imputation", *first[own].dims), np.array([fit[own] for fit in fits]))
        for name, own in (("theta", "theta"), ("level", "level_theta"))
        if own in first
    }
    solution = _solution(solutions, solutions[lead])
    result = assemble(design, solution, {**counts, **imputed}, json.loads(first.attrs["dropped"]))
    result = result.assign(_checks(fits, first, result) | _missing_information(result))
    if "threshold" in first and len({_categories(fit) for fit in fits}) == 1:
        result["threshold"] = sum(fit["threshold"] for fit in fits) / m
    rows = [int(fit.attrs["n_rows"]) for fit in fits]
    remarks = [*_counted([stored_in(fit.attrs) for fit in fits]), *_own_warnings(result, fits)]
    result.attrs = {**first.attrs, **result.attrs, **as_attributes(remarks)} | {
        "n_imputations": m,
        "n_rows_fewest": min(rows),
        "n_rows_most": max(rows),
        "imputed_fingerprints": " ".join(fit.attrs["data_fingerprint"] for fit in fits),
    }
    return result


def _solution(each: Sequence[Solution], lead: Solution) -> Solution:
    rng = np.random.default_rng([int(lead.attributes["seed"]), len(each)])
    # Each imputation has thresholds of its own, and a score with two values has no SD.
    names = [name for name in lead.theta if name != THRESHOLDS]
    thetas = [{n: one.theta.get(n, 0 * lead.theta[n]) for n in names} for one in each]
    theta = {name: np.mean([one[name] for one in thetas], axis=0) for name in names}

    def mixed(own: Sequence[Thetas | None]) -> Thetas | None:
        known = [one for one in own if one is not None]
        return _draws(thetas, known, rng) if known else None

    spread = mixed([{"eta": one.spread.draws} if one.spread else None for one in each])
    free = [one.unsmoothed for one in each if one.unsmoothed]
    return replace(
        lead,
        theta={**lead.theta, **theta},
        smoothing={
            name: np.median([one.smoothing.get(name, own) for one in each], axis=0)
            for name, own in lead.smoothing.items()
        },
        edf=np.mean([one.edf for one in each], axis=0),
        spread=Spread(theta["eta"], spread["eta"]) if spread else None,
        attributes=_attributes([one.attributes for one in each]),
        variables=_profile([one.variables for one in each]),
        margin_draws=mixed([one.margin_draws for one in each]),
        component_draws=mixed([one.component_draws for one in each]),
        unsmoothed=_unsmoothed(free) if free else None,
    )


def _draws(thetas: Sequence[Thetas], own: Sequence[Thetas], rng: np.random.Generator) -> Thetas:
    """Of all the predictors together, so that what is derived from several has its variance."""
    shapes = {name: each.shape for name, each in thetas[0].items() if any(name in d for d in own)}
    n = len(own[0]["eta"])
    values = np.array([np.concatenate([one[name].ravel() for name in shapes]) for one in thetas])
    flat = [
        np.hstack([one.get(name, np.zeros((n, *s))).reshape(n, -1) for name, s in shapes.items()])
        for one in own
    ]
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
    parts = np.split(rubin.draws(values, flat, rng), ends[:-1].tolist(), axis=1)
    return {name: part.reshape(n, *shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def _unsmoothed(each: Sequence[Unsmoothed]) -> Unsmoothed:
    """On the fewest shapes that any has. The root's last lines are those between imputations."""
    shapes = min((one.shapes for one in each), key=len)
    onto = [(one, one.shapes @ np.linalg.pinv(shapes)) for one in each]
    weights = np.array([one.weights @ change for one, change in onto])
    lines = np.vstack([(one.root @ change).reshape(len(one.root), -1) for one, change in onto])
    within = root(lines.T @ lines / len(each)).reshape(-1, *weights.shape[1:])
    return Unsmoothed(weights.mean(axis=0), np.vstack([within, rubin.lines(weights)]), shapes)


def _attributes(each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What most had; but failures add up."""
    found: dict[str, Any] = {}
    for name in dict.fromkeys(name for one in each for name in one):
        values = [one[name] for one in each if name in one]
        found[name] = sum(values) if name == "n_failed" else Counter(values).most_common(1)[0][0]
    return found | {"loglik": float(np.mean([one["loglik"] for one in each]))}


def _profile(each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The mean of the cross-validation's profiles, at the first one's lambdas."""
    made = [(one["cv_smoothing"][1], one["cv_loglik"][1]) for one in each if "cv_loglik" in one]
    if not made:
        return {}
    grid, mean = made[0][0], np.full(made[0][0].shape, np.nan)
    for k in np.flatnonzero(np.isfinite(made[0][1]).any(axis=1)):
        tried = [(x[k, np.isfinite(y[k])], y[k, np.isfinite(y[k])]) for x, y in made]
        curves = [np.interp(np.log(grid[k]), np.log(x), y) for x, y in tried if len(x)]
        mean[k] = np.mean(curves, axis=0)
    return {"cv_smoothing": (("term", "trial"), grid), "cv_loglik": (("term", "trial"), mean)}


def _checks(fits: Sequence[xr.Dataset], first: xr.Dataset, result: xr.Dataset) -> dict[str, Any]:
    """What each fit found after its mode: the means of those, with limits and p-values pooled."""
    names = [str(n) for n in first.data_vars if n not in result and not str(n).startswith("cv_")]
    found = {}

    def stack(name: str) -> Floats:
        alike = (fit[name] for fit in fits if name in fit and fit[name].shape == first[name].shape)
        values = np.array([each.to_numpy() for each in alike])
        return np.where(np.isnan(values), first[name].to_numpy(), values)

    for name in names:
        values = stack(name)
        found[name] = values.mean(axis=0)
        stem, _, end = name.rpartition("_")
        if first[name].dtype.kind != "f":
            found[name] = found[name].round().astype(first[name].dtype)
        elif len(values) > 1 and end == "p":  # as normal scores, whose variance is 1
            z = ndtri(values.clip(1e-300, 1 - 1e-9))
            found[name] = ndtr(z.mean(axis=0) / np.sqrt(1 + (rubin.lines(z) ** 2).sum(axis=0)))
        elif len(values) > 1 and f"_{end}" in ENDS and stem in names:
            middle, z = stack(stem), ndtri((1 + result.attrs["level"]) / 2)
            squared = ((values - middle) ** 2).mean(axis=0)
            margin = np.sqrt(squared + z**2 * (rubin.lines(middle) ** 2).sum(axis=0))
            limit = middle.mean(axis=0) + (margin if end == "upper" else -margin)
            found[name] = limit.clip(*((-1, 1) if stem.startswith("rho") else (0, None)))
    return {name: first[name].copy(data=values) for name, values in found.items()}


def _categories(fit: xr.Dataset) -> tuple[Any, ...]:
    return tuple((each.categories, each.knots) for each in unpack(fit).spec.families)


def _missing_information(result: xr.Dataset) -> dict[str, Any]:
    """Of each term: at each time, and of its average."""
    fitted, m = unpack(result), result.sizes["imputation"]
    if fitted.spread is None:
        return {}
    spec, averages, units = fitted.spec, Averages(fitted), np.eye(len(fitted.theta))
    curves = [fitted.linear(unit, spec.basis.grid) for unit in units]
    means = [averages.eta(x, support_of_term(result, spec, k)) for k, x in enumerate(units)]
    return {
        name: (dims, rubin.missing_information(np.array([e.imputed_share for e in each]), m))
        for name, dims, each in (
            ("beta_missing_information", ("term", "time"), curves),
            ("missing_information", ("term",), means),
        )
    }


def at_times_with_data(result: xr.Dataset) -> Floats:
    """(terms, times): the fraction of missing information."""
    fitted, curves = unpack(result), result["beta_missing_information"].transpose("term", "time")
    times = fitted.band_times(fitted.support())
    return np.array([np.interp(times, result["time"], each) for each in curves.to_numpy()])


def _counted(each: Sequence[Sequence[Remark]]) -> Iterator[Remark]:
    """Each warning once, in its first wording. One that most fits lack offers no remedy."""
    alike: dict[tuple[Code, str, int], list[Remark]] = {}
    for remarks in each:
        seen: Counter[tuple[Code, str]] = Counter()
        for remark in remarks:
            seen[key := (remark.code, remark.about)] += 1
            alike.setdefault((*key, seen[key]), []).append(remark)
    for first, *others in alike.values():
        n, varies = 1 + len(others), any(other != first for other in others)
        if 2 * n < len(each):
            first = Remark(first.code, first, first.about)
        which = f"all {n}" if n == len(each) else f"{n} of the {len(each)}"
        yield first.after(f"In {which} imputations{', as in the first of them' * varies}: ")


def _own_warnings(result: xr.Dataset, fits: Sequence[xr.Dataset]) -> Iterator[Remark]:
    m = len(fits)
    if len({fit.attrs["data_fingerprint"] for fit in fits}) == 1:
        yield Remark(
            Code.SAME_IMPUTATIONS,
            f"The {m} imputations are the same in every value that this model uses, so pooling "
            "adds nothing. If any of those values were imputed, the intervals are too narrow: "
            "impute them at random, afresh for each table.",
        )
    elif "missing_information" in result:
        fraction = float(at_times_with_data(result).mean(axis=1).max())
        if m < (needed := rubin.enough(fraction)):
            yield Remark(
                Code.FEW_IMPUTATIONS,
                f"About {fraction:.0%} of the information is missing, and for that "
                f"{count(m, 'imputation')} are few: the intervals are wider than they need be, and "
                "they and the p-values would change if you imputed again. Make at least "
                f"{10 * (needed // 10 + 2)}.",
            )
