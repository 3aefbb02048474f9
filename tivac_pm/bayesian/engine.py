"""The posterior from start to finish: sampling, diagnostics, and the correction for dependence."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from tivac_pm._parallel import Workers
from tivac_pm._types import Floats
from tivac_pm.bayesian import dependence, diagnostics, samplers, sampling_model
from tivac_pm.bayesian.options import Options
from tivac_pm.design.design import Design
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.results.bands import Spread, grid
from tivac_pm.results.dataset import Estimate, margin_variables

_MARGIN_STRIDE = 10  # the margins' mixing is checked at every tenth time of the grid


def fit(
    design: Design, likelihood: Likelihood, mode: Mode, options: Options, workers: Workers
) -> Estimate:
    """Sample, starting from ``mode``. The estimate is the posterior mean."""
    model = sampling_model.build(design, likelihood, mode, options.priors)
    chains = samplers.sample(model, options, workers)
    parameters, smoothing, log_priors = (
        chains.outputs[name].reshape(options.chains * options.draws, -1)
        for name in sampling_model.OUTPUTS
    )
    sampled = np.array([curve.predictor not in options.priors.fixed for curve in likelihood.curves])
    typical = np.where(sampled, np.median(smoothing, axis=0), mode.smoothing)
    center = likelihood.at(typical, parameters.mean(axis=0))
    center = replace(center, information=positive(center.information, likelihood.scale))
    found = dependence.measure(likelihood, center)

    thetas, lambdas = likelihood.thetas(parameters), likelihood.lambdas(smoothing)
    variables, extremes = _mixing(likelihood, thetas, lambdas, options.chains)
    variables |= {
        "design_effect": ("term", found.design_effect),
        "smoothing_draws": (("draw", "term"), lambdas["eta"]),
        "log_prior_draws": (("draw", "prior"), log_priors),
        "prior": ("prior", model.priors),
        **{f"sampler_{name}": ("draw", each.ravel()) for name, each in chains.statistics.items()},
    }
    if not likelihood.plug_in:
        variables |= margin_variables(design, thetas, lambdas, draws=True)
    remarks = list(diagnostics.remarks(extremes, chains.statistics, options.target_accept))
    if options.robust:
        variables["theta_unadjusted_draws"] = ("draw", "term", "basis"), thetas["eta"]
        parameters = found.widen(parameters)
    else:
        remarks += found.remarks(design.spec.coding.names, design.n_subjects)
    attributes = {
        **_settings(options),
        **extremes,
        "n_divergent": int(chains.statistics["diverging"].sum()),
        "loglik": center.loglik,
    }
    return Estimate(
        likelihood.thetas(center.theta),
        likelihood.lambdas(typical),
        likelihood.edf(center),
        Spread(center.theta[likelihood.eta], parameters[:, likelihood.eta]),
        options.level,
        attributes,
        remarks,
        variables,
    )


def _mixing(
    likelihood: Likelihood, thetas: dict[str, Floats], lambdas: dict[str, Floats], chains: int
) -> tuple[dict[str, Any], dict[str, float]]:
    """Variables for eta's curves and lambdas, and the extremes over the margins' too."""

    def of(draws: Floats) -> diagnostics.Mixing:
        return diagnostics.mixing(draws.reshape(chains, -1, *draws.shape[1:]))

    basis = likelihood.basis.matrix(grid(likelihood.basis))
    curves = [
        of(theta @ basis[:: 1 if name == "eta" else _MARGIN_STRIDE].T)
        for name, theta in thetas.items()
    ]
    smoothing = [of(values) for values in lambdas.values()]
    variables: dict[str, Any] = {}
    for name, dims, part in (
        ("beta", ("term", "time"), curves[0]),
        ("smoothing", "term", smoothing[0]),
    ):
        variables |= {f"{name}_{key}": (dims, values) for key, values in vars(part).items()}
    return variables, diagnostics.worst(curves + smoothing)


def _settings(options: Options) -> dict[str, Any]:
    priors = options.priors
    margins = priors.fixed.get("mean1")
    settings: dict[str, Any] = {
        "method": "nuts",
        "band": "credible",
        "smoothing_method": "given" if "eta" in priors.fixed else "prior",
        "margin_smoothing_method": (
            "prior" if margins is None else "reml" if np.isnan(margins).any() else "given"
        ),
        "robust": int(options.robust),
        "sampler_options": json.dumps(options.sampler_options, default=repr),
    }
    for name in ("sampler", "chains", "draws", "tune", "target_accept", "seed"):
        settings[name] = getattr(options, name)
    if "eta" not in priors.fixed:
        if priors.on_lambda is None and isinstance(priors.bend, float):
            settings["bend"] = priors.bend
        else:
            on, own = (
                ("bend", priors.bend) if priors.on_lambda is None else ("lambda", priors.on_lambda)
            )
            settings["hyperprior"] = f"{on} ~ {own.owner.op.name}"
    if priors.null_sd is not None:
        settings["null_sd"] = priors.null_sd
    return settings
