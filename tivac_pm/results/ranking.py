"""What a fit keeps so that it can be ranked, and the ranking of fits that can be compared."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.design import Design
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, count, joined, listing, option
from tivac_pm.families.choice import families_of, quantity
from tivac_pm.results.schema import spec_of
from tivac_pm.results.tabular import RANK
from tivac_pm.support.types import Floats

# The criterion is kept for so many batches of units, none of which is one subject.
_BATCHES, _SUBJECTS_A_BATCH = 50, 2


def with_criterion(fit: xr.Dataset, design: Design, loglik: Floats, optimism: Floats) -> xr.Dataset:
    """From each unit's two parts. The batches give the standard error of two fits' difference."""
    batches = min(_BATCHES, design.units.n, design.n_subjects // _SUBJECTS_A_BATCH)
    batch = np.arange(design.units.n) % batches
    own = np.bincount(batch, -2 * (loglik - optimism))
    return fit.assign(
        criterion=("batch", own),
        batch_rows=("batch", np.bincount(batch[design.unit], design.weight)),
    ).assign_attrs(effective_parameters=float(optimism.sum()), digests=json.dumps(_digests(design)))


def _digests(design: Design) -> dict[str, Any]:
    """Of what a likelihood is of, and blind to the model: the covariates, and even the times."""
    names, intervals = design.spec.outcomes, design.intervals
    y = design.y[:, np.argsort(names)]
    plain = np.nan_to_num(y / np.nanmax(np.abs(y), axis=0), nan=2.0).round(7) + 0.0
    order = np.lexsort([design.weight, *plain.T, design.subject])

    def digest(*parts: Any) -> str:
        whole = b"".join(np.asarray(each, dtype="<f4").tobytes() for each in parts)
        return hashlib.sha256(whole).hexdigest()[:16]

    # A transform's shared values are divided by their widths, and so are densities too.
    probable = [
        (intervals.is_open[:, :, j].any(axis=0) if j in intervals.transformed else ~own) & seen
        for j, (own, seen) in enumerate(zip(intervals.points.T, ~np.isnan(design.y.T), strict=True))
    ]
    return {
        "visits": digest(np.bincount(design.subject)),
        "values": digest(plain[order], np.nanmax(np.abs(y), axis=0)),
        "units": digest(design.units.of_subject),
        "weights": digest(design.weight[order].round(5)),
        "probabilities": {
            name: [int(own.sum()), digest(np.sort(2 * design.subject[own]))]
            for name, own in zip(names, probable, strict=True)
        },
    }


def rank(fits: Mapping[str, Any]) -> xr.Dataset:
    """Best first. Among equals, the order in which they were given holds."""
    if len(fits) < 2:
        raise TivacError(f"A ranking needs at least two fits, and was given {len(fits)}.")
    specs = {name: _rankable(fit, repr(name)) for name, fit in fits.items()}
    first, *others = fits
    for name in others:
        if reason := next(_obstacles(*((n, fits[n], specs[n]) for n in (first, name))), ""):
            raise TivacError(f"The fits {first!r} and {name!r} cannot be ranked: {reason}")
    names = sorted(fits, key=lambda name: float(fits[name]["criterion"].sum()))
    parts, best = np.array([fits[name]["criterion"] for name in names]), fits[names[0]]
    gaps, rows = parts - parts[0], best["batch_rows"].to_numpy()
    # A batch with more rows has more of a difference, and that is no noise.
    noise = gaps - gaps.sum(axis=1, keepdims=True) * rows / rows.sum()
    table = pd.DataFrame(
        {
            "criterion": parts.sum(axis=1),
            "difference": gaps.sum(axis=1),
            "se": np.sqrt(len(rows) * noise.var(axis=1, ddof=1)),
            "parameters": [fits[name].attrs["effective_parameters"] for name in names],
            "loglik": [fits[name].attrs["loglik"] for name in names],
        },
        names,
    )
    models = {
        name: {
            "quantity": quantity(specs[name]),
            "warnings": len(json.loads(fits[name].attrs["warnings"])),
            "spec": json.loads(fits[name].attrs["spec"]),
        }
        for name in names
    }
    counts = {name: int(best.attrs[name]) for name in ("n_rows", "n_subjects", "n_units")}
    return RANK.assemble(table, counts | {"models": models})


def named(fits: Any) -> dict[str, Any]:
    """Results or their files, by name. A list of files is named by their paths."""
    if isinstance(fits, Mapping) and not isinstance(fits, xr.Dataset):
        names, items = [str(name) for name in fits], list(fits.values())
    elif isinstance(fits, list | tuple) and all(isinstance(f, str | os.PathLike) for f in fits):
        names, items = [str(path) for path in fits], list(fits)
    else:
        raise TivacError('Give the fits by name, as in tv.rank({"levels": a, "slopes": b}).')
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise TivacError(f"Two fits are both called {listing(twice)}. Give each its own name.")
    return dict(zip(names, items, strict=True))


def _rankable(fit: Any, name: str) -> Spec:
    if not isinstance(fit, xr.Dataset):
        raise TivacError(f"{name} is a {type(fit).__name__}, not a result of fit_map.")
    spec = spec_of(fit, name)
    if fit.attrs["method"] != "map":
        raise TivacError(
            f"{name} is a posterior, and the criterion is of a mode. Rank the same model's usual "
            "fit; or compare posteriors by ArviZ's LOO, from Model.to_arviz."
        )
    if "n_imputations" in fit.attrs:
        raise TivacError(
            f"{name} pools imputations, so it has no one likelihood, and imputed values favour the "
            "model that imputed them. Rank fits of the values that were observed."
        )
    if "criterion" not in fit or "batch_rows" not in fit or "digests" not in fit.attrs:
        raise TivacError(
            f"{name} was saved without the criterion, by an earlier version. Fit it again."
        )
    return spec


def _fits_each_cluster(spec: Spec) -> bool:
    """Such effects leave no score in any cluster, and so would cost nothing."""
    adjusted = spec.adjust.covariates if spec.adjust else ()
    return any(each.name == spec.sampling.cluster and each.categories for each in adjusted)


def _obstacles(*both: tuple[str, xr.Dataset, Spec]) -> Iterator[str]:
    """Why two fits' likelihoods are not of the same thing, with the likeliest cause first."""
    (_, one, a), (_, two, b) = both
    mine, theirs = (json.loads(fit.attrs["digests"]) for fit in (one, two))

    def each(value: Any) -> str:
        return joined(f"{name!r} has {value(fit, spec)}" for name, fit, spec in both)

    def rows(fit: xr.Dataset, _: Spec) -> str:
        return f"{count(fit.attrs['n_rows'], 'row')} of {count(fit.attrs['n_subjects'], 'subject')}"

    if set(a.outcomes) != set(b.outcomes):
        yield f"they are of different outcomes. {each(lambda _, spec: listing(spec.outcomes))}."
    if mine["visits"] != theirs["visits"]:
        yield (
            f"they are of different rows. {each(rows)}. A row is dropped where a covariate is "
            "missing, so keep only the rows that every model can use, and fit them all again."
        )
    if mine["values"] != theirs["values"]:
        for name in ("transform", "center_by"):
            if getattr(a, name) != getattr(b, name):
                yield (
                    f"they are of different values, as {option(name)} changes those, and "
                    f"{each(lambda _, spec, name=name: getattr(spec, name) or 'none')}. Use "
                    f"{option('family', 'skewed')} or {option('adjust')} in its place."
                )
        yield (
            "they are of different rows, or of values that were recorded differently, as in other "
            "units or as logarithms. Fit the same columns of the same table."
        )
    for part, argument in (("units", "cluster"), ("weights", "weights")):
        if mine[part] != theirs[part]:
            yield f"they differ in {option(argument)}. Give every model the same."
    if _fits_each_cluster(a) != _fits_each_cluster(b):
        yield (
            f"only one adjusts for {a.sampling.cluster!r}, and the criterion is for new clusters, "
            f"whose own means are unknown. To judge that adjustment, leave out {option('cluster')}."
        )
    for outcome in a.outcomes:
        if mine["probabilities"][outcome] != theirs["probabilities"][outcome]:

            def taken(fit: xr.Dataset, spec: Spec, outcome: str = outcome) -> str:
                n = json.loads(fit.attrs["digests"])["probabilities"][outcome][0]
                family = families_of(spec)[spec.outcomes.index(outcome)]
                return f"a probability for {count(n, 'value')} ({family.description})"

            yield (
                "one's likelihood has a probability where the other's has a density, which depends "
                f"on the units. For {outcome!r}, {each(taken)}. Choose between these families by "
                "how the outcome was recorded, and by the report's checks."
            )
