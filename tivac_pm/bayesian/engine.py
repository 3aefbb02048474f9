"""The posterior from start to finish: sampling, diagnostics, and the correction for dependence."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from tivac_pm.bayesian import added_draws, design_effect, diagnostics, samplers
from tivac_pm.bayesian.plan import NutsPlan
from tivac_pm.bayesian.target import Target
from tivac_pm.design.design import Design
from tivac_pm.families.choice import families_of
from tivac_pm.likelihood.added import Added
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.results.dataset import (
    COMPONENT_DRAWS,
    MARGIN_DRAWS,
    Solution,
    family_variables,
    margin_variables,
)
from tivac_pm.results.fitted import Spread
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers

_MARGIN_STRIDE = 10  # the margins' mixing is checked at every tenth time of the grid


def fit(
    design: Design,
    likelihood: Likelihood,
    mode: Mode,
    plan: NutsPlan,
    workers: Workers,
    added: Added | None = None,
) -> Solution:
    """Sample, starting from ``mode``. The estimate is the posterior mean."""
    with workers.bar("Compiling the sampler") as tick:
        target = Target(likelihood, mode, plan.priors, added)
        plan, warnings = samplers.available(plan)
        tick(1)
    chains = samplers.sample(target, plan, workers)
    points = np.concatenate(chains.points)
    parameters, smoothing, log_priors = target.describe(points)
    own_draws: dict[str, Floats] = {}
    if added:
        own_draws, log_density = added.describe(parameters, points[:, target.declared :])
        log_priors = np.column_stack([log_priors, log_density])
    sampled = np.array([curve.predictor not in plan.priors.fixed for curve in likelihood.curves])
    typical = np.where(sampled, np.median(smoothing, axis=0), mode.smoothing)
    parameters = _one_sided(design, likelihood, parameters)
    thetas, lambdas = likelihood.thetas(parameters), likelihood.lambdas(smoothing)
    mean = parameters.mean(axis=0)
    if own := likelihood.dependence.posterior_means(design, thetas):
        mean = likelihood.parameters(likelihood.thetas(mean) | own)
    center = likelihood.at(typical, mean)
    center = replace(center, information=positive(center.information, likelihood.scale))
    found = design_effect.measure(likelihood, center)

    variables, extremes = _mixing(design, likelihood, thetas, lambdas, own_draws, plan.chains)
    variables |= added_draws.as_variables(own_draws)
    variables |= {
        "design_effect": ("term", found.design_effect),
        "smoothing_draws": (("draw", "term"), lambdas["eta"]),
        "log_prior_draws": (("draw", "prior"), log_priors),
        "prior": ("prior", [*target.priors, *(["added"] if added else [])]),
        **{f"sampler_{name}": ("draw", each.ravel()) for name, each in chains.statistics.items()},
    }
    if not likelihood.plug_in:
        variables |= margin_variables(design, thetas, lambdas, draws=True)
        variables |= family_variables(design, thetas, draws=True)
    warnings += diagnostics.sampler_warnings(
        extremes, chains.statistics, plan.target_accept, plan.tune
    )
    if plan.robust:
        variables["theta_unadjusted_draws"] = ("draw", "term", "basis"), thetas["eta"]
        parameters = found.widen(parameters)
    else:
        warnings += found.narrowness_warnings(design)
    thinned = np.linspace(0, len(parameters) - 1, MARGIN_DRAWS).astype(int)
    kept = np.unique(np.linspace(0, len(parameters) - 1, COMPONENT_DRAWS).astype(int))
    attributes = {
        **_settings(plan),
        **({} if likelihood.basis.can_bend else {"smoothing_method": "none"}),
        **extremes,
        "n_divergent": int(chains.statistics["diverging"].sum()),
        "loglik": center.loglik,
    }
    return Solution(
        likelihood.thetas(center.theta),
        likelihood.lambdas(typical),
        likelihood.edf(center),
        Spread(
            *(likelihood.as_user(each[..., likelihood.eta]) for each in (center.theta, parameters))
        ),
        plan.level,
        attributes,
        warnings,
        variables,
        None if likelihood.of_eta.all() else {name: each[thinned] for name, each in thetas.items()},
        likelihood.thetas(parameters[kept]) if likelihood.dependence.components else None,
    )


def _one_sided(design: Design, likelihood: Likelihood, parameters: Floats) -> Floats:
    """The draws, with each of the pair's predictors in the form that its family reports."""
    family, thetas = families_of(design.spec)[0], likelihood.thetas(parameters)
    if not family.shared_roles:
        return parameters
    shared = family.recover(
        family.describe({role: thetas[role][:, :1] for role in family.shared_roles})
    )
    return likelihood.parameters(thetas | shared)


def _mixing(
    design: Design,
    likelihood: Likelihood,
    thetas: dict[str, Floats],
    lambdas: dict[str, Floats],
    own_draws: dict[str, Floats],
    chains: int,
) -> tuple[dict[str, Any], dict[str, float]]:
    """Variables for eta's curves and lambdas, and the extremes over the margins' too."""

    def of(draws: Floats) -> diagnostics.Mixing:
        return diagnostics.mixing(draws.reshape(chains, -1, *draws.shape[1:]))

    basis = likelihood.basis.matrix(likelihood.basis.grid)
    margins = [p.name for p in design.predictors if p.outcome is not None]
    curves = [
        of(theta @ basis[:: 1 if name == "eta" else _MARGIN_STRIDE].T)
        for name, theta in thetas.items()
        if name == "eta" or name in margins
    ]
    curves += [of(values) for _, values in family_variables(design, thetas, draws=True).values()]
    x = np.array(list(profiles_of(design.spec.coding).values()))
    curves += map(of, likelihood.dependence.derived_draws(design, thetas, x).values())
    curves += [of(1.0 * each) for each in own_draws.values() if each.size]
    smoothing = [of(values) for values in lambdas.values()]
    variables: dict[str, Any] = {}
    for name, dims, part in (
        ("beta", ("term", "time"), curves[0]),
        ("smoothing", "term", smoothing[0]),
    ):
        variables |= {f"{name}_{key}": (dims, values) for key, values in vars(part).items()}
    return variables, diagnostics.worst(curves + smoothing)


def _settings(plan: NutsPlan) -> dict[str, Any]:
    priors = plan.priors
    margins = next((values for name, values in priors.fixed.items() if name != "eta"), None)
    settings: dict[str, Any] = {
        "method": "nuts",
        "band": "credible",
        "smoothing_method": "given" if "eta" in priors.fixed else "prior",
        "margin_smoothing_method": (
            "prior" if margins is None else "reml" if np.isnan(margins).any() else "given"
        ),
        "coding": priors.setup.coding,
        "robust": int(plan.robust),
        "sampler_options": json.dumps(plan.sampler_options, default=repr),
    }
    for name in ("sampler", "chains", "draws", "tune", "target_accept", "seed"):
        settings[name] = getattr(plan, name)
    if "eta" not in priors.fixed:
        if priors.on_lambda is None and isinstance(priors.bend, float):
            settings["bend"] = priors.bend
        else:
            on, own = (
                ("bend", priors.bend) if priors.on_lambda is None else ("lambda", priors.on_lambda)
            )
            settings["hyperprior"] = f"{on} ~ {own.owner.op.name}"
    if labels := priors.labels:
        settings["own_priors"] = json.dumps(labels)
    if priors.null_sd is not None:
        settings["null_sd"] = priors.null_sd
    return settings
