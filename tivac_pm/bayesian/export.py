"""A posterior result as ArviZ's groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.design.design import Design
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.errors import TivacError
from tivac_pm.families.building import margin_roles
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.results.dataset import family_draws_of, margin_draws_of, require_same_model
from tivac_pm.results.fitted import unpack
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.types import Category, Floats

_MOST_PREDICTIONS = 500_000_000  # 4 GB


def require_own(design: Design, fit: xr.Dataset) -> None:
    """Refuse anything but a posterior of this model and these rows."""
    unpack(fit)
    if fit.attrs["method"] != "nuts":
        raise TivacError("This needs the posterior draws of fit_nuts, and a MAP result has none.")
    require_same_model(design, fit)


def groups(
    design: Design,
    likelihood: Likelihood,
    fit: xr.Dataset,
    subjects: Sequence[Category],
    predictive_seed: int | None,
) -> dict[str, xr.Dataset]:
    """The groups, of the draws as they were sampled. Predictions are drawn if a seed is given."""
    chains = int(fit.attrs["chains"])
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(fit.sizes["draw"] // chains),
        "subject": list(subjects)
        if len({type(s) for s in subjects}) == 1
        else list(map(str, subjects)),
        "row": np.arange(len(design.y)),
        "basis": np.arange(design.spec.basis.size),
        "adjust_term": design.spec.adjust_terms,
        "curve": [term.name for term in design.spec.coding.terms if not term.constant],
        **{name: fit[name].to_numpy() for name in ("term", "time", "profile", "outcome")},
    }

    def group(variables: dict[str, tuple[tuple[str, ...], Any]]) -> xr.Dataset:
        split = {
            name: (
                ("chain", "draw", *dims),
                np.reshape(values, (chains, -1, *np.shape(values)[1:])),
            )
            for name, (dims, values) in variables.items()
        }
        used = {dim for dims, _ in split.values() for dim in dims}
        return xr.Dataset(split, {name: coords[name] for name in coords if name in used})

    thetas = _thetas(design, fit)
    parameters = likelihood.parameters(thetas)
    found = {
        "posterior": group(_posterior(design, fit, thetas)),
        "sample_stats": group(
            {
                name.removeprefix("sampler_"): ((), fit[name].to_numpy())
                for name in map(str, fit.data_vars)
                if name.startswith("sampler_")
            }
        ),
        "log_likelihood": group(
            {"y": (("subject",), [likelihood.subject_loglik(row) for row in parameters])}
        ),
        "log_prior": group(
            {
                str(name): ((), fit["log_prior_draws"].sel(prior=name).values)
                for name in fit["prior"].values
            }
        ),
        "observed_data": xr.Dataset(
            {"y": (("row", "outcome"), design.y.copy())}, {k: coords[k] for k in ("row", "outcome")}
        ),
        "constant_data": xr.Dataset(
            {
                "row_time": ("row", design.time.copy()),
                "row_subject": ("row", np.array(coords["subject"])[design.subject]),
                "x": (("row", "term"), design.x.copy()),
            },
            {k: coords[k] for k in ("row", "term")},
        ),
    }
    if predictive_seed is not None:
        predictions = _predict(design, thetas, predictive_seed)
        found["posterior_predictive"] = group({"y": (("row", "outcome"), predictions)})
    return found


def _thetas(design: Design, fit: xr.Dataset) -> dict[str, Floats]:
    """Each predictor's draws (draws, terms, basis), in the graph's units."""
    thetas = {"eta": fit["theta_unadjusted_draws" if fit.attrs["robust"] else "theta_draws"].values}
    return thetas | margin_draws_of(design, fit) | family_draws_of(design, fit)


def _posterior(design: Design, fit: xr.Dataset, thetas: dict[str, Floats]) -> dict[str, Any]:
    spec, theta = design.spec, thetas["eta"]
    basis, x = (
        spec.basis.matrix(spec.basis.grid),
        np.array(list(profiles_of(spec.coding).values())),
    )
    varying = [not term.constant for term in spec.coding.terms]
    variables: dict[str, Any] = {
        "beta": (("term", "time"), theta @ basis.T),
        "rho": (("profile", "time"), np.tanh(LINK_SLOPE[spec.link] * x @ theta @ basis.T)),
        "theta": (("term", "basis"), theta),
    }
    for name, draws in spec.dependence.derived_draws(design, thetas, x).items():
        variables[name] = fit[name].dims, draws
    if fit.attrs["robust"]:
        variables["beta_robust"] = ("term", "time"), fit["theta_draws"].to_numpy() @ basis.T
    if fit.attrs["smoothing_method"] == "prior":
        variables["smoothing"] = ("curve",), fit["smoothing_draws"].to_numpy()[:, varying]
    for name in (name for name in ("df", "threshold") if name in fit):
        variables[name] = fit[name].dims, fit[f"{name}_draws"].to_numpy()
    for role in margin_roles(spec) if spec.margin_kind.estimated else ():
        draws = fit[f"{role}_theta_draws"].to_numpy()
        if f"{role}_adjust_draws" in fit:
            variables[f"{role}_adjust"] = (
                ("outcome", "adjust_term"),
                fit[f"{role}_adjust_draws"].values,
            )
        if role not in spec.margin_kind.smooth:
            variables[role] = ("outcome",), draws[:, :, 0, 0]
            continue
        variables[f"{role}_theta"] = ("outcome", "term", "basis"), draws
        if fit.attrs["margin_smoothing_method"] == "prior":
            lambdas = fit[f"{role}_smoothing_draws"].to_numpy()[:, :, varying]
            variables[f"{role}_smoothing"] = ("outcome", "curve"), lambdas
    return variables


def _predict(design: Design, thetas: dict[str, Floats], seed: int) -> Floats:
    """(draws, rows, 2): new outcomes at the observed times and covariates."""
    n, rng = len(thetas["eta"]), np.random.default_rng(seed)
    if n * design.y.size > _MOST_PREDICTIONS:
        raise TivacError(
            f"Predictions for {n:,} draws of {len(design.y):,} rows are too many to hold. "
            "Fit with fewer draws."
        )
    predictions = np.empty((n, *design.y.shape))
    for d in range(n):
        theta = {name: each[d] for name, each in thetas.items()}
        predictions[d] = design.spec.dependence.latent(design, theta).draw(rng)
    return predictions
