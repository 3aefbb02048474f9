"""A posterior result as ArviZ's groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.bayesian import added_draws
from tivac_pm.design.design import Design
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.errors import TivacError
from tivac_pm.families.building import margin_roles
from tivac_pm.graph.values import parameter_values
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.results.dataset import family_draws_of, margin_draws_of, require_same_model
from tivac_pm.results.fitted import unpack
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.types import Category, Floats

if TYPE_CHECKING:
    from tivac_pm.graph.edits import Edit

_MOST_PREDICTIONS = 500_000_000  # 4 GB


def require_own(design: Design, fit: xr.Dataset) -> None:
    """Refuse anything but a posterior of this model and these rows."""
    unpack(fit)
    if fit.attrs["method"] != "nuts":
        raise TivacError("This needs the posterior draws of fit_nuts, and a MAP result has none.")
    require_same_model(design, fit)


@dataclass(frozen=True)
class Request:
    """The arguments of ``Model.to_arviz``; and any ``edit`` of the graph, for its dimensions."""

    predict: bool = False
    seed: int = 0
    same_subjects: bool = False
    by_row: bool = False
    edit: "Edit | None" = None


def groups(
    design: Design,
    likelihood: Likelihood,
    fit: xr.Dataset,
    subjects: Sequence[Category],
    request: Request | None = None,
) -> dict[str, xr.Dataset]:
    """The groups, of the draws as they were sampled. Only a ``request`` gets the user's own."""
    chains, asked = int(fit.attrs["chains"]), request or Request()
    coords: dict[str, Any] = {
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
    rng, dependence = np.random.default_rng(asked.seed), design.spec.dependence
    hidden = [
        dependence.hidden_draws(likelihood, row, rng) if asked.same_subjects else {}
        for row in parameters
    ]
    posterior: dict[str, Any] = {
        name: (dims, each) for name, dims, each in parameter_values(design, thetas)
    }
    in_graph, posterior = posterior["theta"], posterior | _posterior(design, fit, thetas)
    if "edits" in fit.attrs and in_graph[1].shape != thetas["eta"].shape:  # as the edits expect it
        posterior["theta"] = in_graph
    posterior |= {
        name: (("subject", "effect"), [each[name] for each in hidden]) for name in hidden[0]
    }
    posterior |= _added(fit, asked.edit, coords) if request else {}
    loglik = np.array([likelihood.subject_loglik(row) for row in parameters])
    of_loglik: tuple[str, ...] = ("subject",)
    if asked.by_row:
        _require_room(len(loglik), design)
        loglik, of_loglik = loglik[:, design.subject, None].repeat(2, axis=2), ("row", "outcome")
    found = {
        "posterior": group(posterior),
        "sample_stats": group(
            {
                name.removeprefix("sampler_"): ((), fit[name].to_numpy())
                for name in map(str, fit.data_vars)
                if name.startswith("sampler_")
            }
        ),
        "log_likelihood": group({"y": (of_loglik, loglik)}),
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
                "n_curves": in_graph[1].shape[1],
            },
            {k: coords[k] for k in ("row", "term")},
        ),
    }
    if asked.predict:
        predictions = predict(design, thetas, rng, hidden)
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


def _added(fit: xr.Dataset, edit: "Edit | None", coords: dict[str, Any]) -> dict[str, Any]:
    """The user's variables, with the graph's names for their dimensions where those are free."""
    found, known = {}, edit.graph.model.named_vars_to_dims if edit else {}
    for name, draws in added_draws.stored_in(fit).items():
        dims = [f"{name}_dim_{j}" for j in range(draws.ndim - 1)]
        for j, (dim, n) in enumerate(zip(known.get(name, ()), draws.shape[1:], strict=False)):
            labels = edit.graph.model.coords.get(dim) if edit and dim else None
            if (
                dim
                and len(coords.setdefault(dim, range(n) if labels is None else list(labels))) == n
            ):
                dims[j] = dim
        found[name] = tuple(dims), draws
    return found


def _require_room(draws: int, design: Design) -> None:
    if draws * design.y.size > _MOST_PREDICTIONS:
        raise TivacError(
            f"Predictions for {draws:,} draws of {len(design.y):,} rows are too many to hold. "
            "Fit with fewer draws."
        )


def predict(
    design: Design,
    thetas: dict[str, Floats],
    rng: np.random.Generator,
    hidden: Sequence[dict[str, Floats]] = (),
) -> Floats:
    """(draws, rows, 2): new outcomes at the rows, for subjects with any ``hidden`` states."""
    _require_room(n := len(thetas["eta"]), design)
    predictions = np.empty((n, *design.y.shape))
    for d in range(n):
        latent = design.spec.dependence.latent(design, {k: each[d] for k, each in thetas.items()})
        predictions[d] = latent.draw(rng, **hidden[d] if hidden else {})
    return predictions
