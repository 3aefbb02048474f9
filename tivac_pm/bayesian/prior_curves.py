"""Curves and outcomes drawn from the prior."""

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.bayesian import prior_outcomes
from tivac_pm.bayesian.graph_priors import distribution_of
from tivac_pm.bayesian.priors import Priors, bend_units, null_coordinates
from tivac_pm.design.design import Design
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.errors import TivacError, option
from tivac_pm.graph import declare
from tivac_pm.graph.building import building
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.types import Floats


@building()
def draw(design: Design, likelihood: Likelihood, priors: Priors, n: int, seed: int) -> xr.Dataset:
    """``n`` draws of eta's lambdas, coefficients and curves; and of all else, for the outcomes."""
    unpenalised = (priors.given(likelihood)[likelihood.of_eta] == 0).any()
    if priors.null_sd is None or (unpenalised and design.spec.basis.can_bend):
        raise TivacError(
            f"A flat prior has no draws. Give {option('null_sd')}, and no lambda of zero."
        )
    rng, own = np.random.default_rng(seed), likelihood.of_eta

    def sample(distribution: Tensor, size: int) -> Floats:
        return pm.draw(change_dist_size(distribution, (n, size)), random_seed=rng)

    smoothing = np.tile(priors.given(likelihood), (n, 1))
    if "eta" not in priors.fixed:
        distribution, units, power = distribution_of(priors, bend_units(likelihood)[own])
        smoothing[:, own] = units * sample(distribution, len(units)) ** power

    # The random walk, along the eigenvectors of the graph's penalty; then the rest is set.
    parameters, penalised = np.zeros((n, likelihood.size)), []
    splines = own[likelihood.owner]
    for c, index in zip(likelihood.owner[splines], likelihood.index[splines], strict=True):
        penalty = likelihood.curves[c].penalty
        waves = np.zeros((len(index) - penalty.nullity, likelihood.size))
        waves[:, index] = penalty.vectors[:, penalty.nullity :].T
        sd = (smoothing[:, [c]] * penalty.values[penalty.nullity :]) ** -0.5
        parameters += sd * rng.standard_normal(sd.shape) @ waves
        penalised.append(waves)
    null = null_coordinates(likelihood)
    missing = priors.null_sd * sample(declare.null_space(), len(null)) - parameters @ null.T
    parameters += missing @ np.linalg.pinv(np.vstack([null, *penalised]))[:, : len(null)].T

    spec, theta = design.spec, likelihood.as_user(parameters[:, likelihood.eta])
    time, profiles = spec.basis.grid, profiles_of(spec.coding)
    beta = theta @ spec.basis.matrix(time).T
    rho = np.tanh(LINK_SLOPE[spec.link] * np.array(list(profiles.values())) @ beta)
    found = xr.Dataset(
        {
            "beta": (("draw", "term", "time"), beta),
            "rho": (("draw", "profile", "time"), rho),
            "theta": (("draw", "term", "basis"), theta),
            "smoothing": (("draw", "term"), likelihood.lambdas(smoothing)["eta"]),
        },
        {"term": spec.coding.names, "time": time, "profile": list(profiles)},
    )
    found = found.assign(
        prior_outcomes.variables(design, likelihood, priors, parameters, sample, rng)
    )
    return found.assign_coords(outcome=list(spec.outcomes))
