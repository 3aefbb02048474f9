"""Curves and outcomes drawn from the prior."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.bayesian import export
from tivac_pm.bayesian.graph_priors import distribution_of
from tivac_pm.bayesian.priors import Priors, bend_units, null_coordinates
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.errors import TivacError, option, warn
from tivac_pm.graph import declare
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

Sampler = Callable[[Tensor, int], Floats]
_POOL = 200


def draw(design: Design, likelihood: Likelihood, priors: Priors, n: int, seed: int) -> xr.Dataset:
    """``n`` draws of eta's lambdas, coefficients and curves; and of all else, for the outcomes."""
    unpenalised = (priors.given(likelihood)[likelihood.of_eta] == 0).any()
    if priors.null_sd is None or (unpenalised and design.spec.basis.can_bend):
        raise TivacError(
            f"A flat prior has no draws. Give {option('null_sd')}, and no lambda of zero."
        )
    rng, own = np.random.default_rng(seed), likelihood.of_eta

    def sample(distribution: Tensor, size: int) -> Floats:
        return pm.draw(
            change_dist_size(distribution, (n, size)), random_seed=rng, mode="FAST_COMPILE"
        )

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
    parameters += _margins(likelihood, priors, sample, rng, n)
    thetas = likelihood.thetas(parameters) | {THRESHOLDS: _thresholds(design, priors, sample, n)}
    thetas |= spec.dependence.prior_draws(design, priors.own, n, priors.null_sd, rng)
    for name, draws in spec.dependence.derived_draws(
        design, thetas, np.array([*profiles.values()])
    ).items():
        found[name] = ("draw", *("outcome", "profile")[3 - draws.ndim :]), draws
    if export.has_room(10 * n, design):  # it comes unasked, so it may take less room
        with np.errstate(all="ignore"):  # a vague prior can give an SD that overflows
            found["y"] = ("draw", "row", "outcome"), export.predict(design, thetas, rng)
    else:
        text = f"{n:,} draws of so many rows are too many to hold, so `y` is left out."
        warn([Remark(Code.IGNORED_OPTION, f"{text} Lower {option('draws')}.", "draws")])
    return found.assign_coords(outcome=list(spec.outcomes))


def _margins(
    likelihood: Likelihood, priors: Priors, sample: Sampler, rng: np.random.Generator, n: int
) -> Floats:
    """(n, parameters), for the rows' other predictors. What is flat there takes ``null_sd`` too."""
    assert priors.null_sd
    parameters, own, layout = np.zeros((n, likelihood.size)), ~likelihood.of_eta, likelihood.layout
    smoothing = np.tile(priors.given(likelihood), (n, 1))
    if (open_ := own & ~(smoothing[0] > 0)).any():
        distribution, units, power = distribution_of(Priors({}), bend_units(likelihood)[open_])
        smoothing[:, open_] = units * sample(distribution, len(units)) ** power
    for c, index in zip(likelihood.owner, likelihood.index, strict=True):
        if own[c]:
            penalty = likelihood.curves[c].penalty
            sd = (smoothing[:, [c]] * penalty.values[penalty.nullity :]) ** -0.5
            parameters[:, index] = (
                sd * rng.standard_normal(sd.shape) @ penalty.vectors[:, penalty.nullity :].T
            )
    sizes = np.pad(
        likelihood.change, (0, len(likelihood.to_user) - len(likelihood.change)), constant_values=1
    )
    free = likelihood.curves[0].penalty
    for (p, k), index in zip(layout.slots, layout.parameters, strict=True):
        if 0 < p < layout.n_row_predictors:
            shapes = free.vectors[:, : free.nullity].T * np.sqrt(len(index))
            shapes = shapes if index[0] != index[-1] else np.ones((1, len(index)))
            parameters[:, index] += (
                priors.null_sd / sizes[k] * sample(declare.null_space(), len(shapes)) @ shapes
            )
    return parameters


def _thresholds(design: Design, priors: Priors, sample: Sampler, n: int) -> Floats:
    """(n, free) shifts. Without a prior, the thresholds stay at the data's own quantiles."""
    intervals = design.intervals
    cuts, free = np.tile(intervals.cuts, (n, 1)), np.flatnonzero(intervals.free)
    if "threshold" in priors.own:
        # Each run of free ones lies, in order, between two that are fixed.
        pool = np.sort(sample(priors.own["threshold"], _POOL).ravel())
        for run in np.split(free, np.flatnonzero(np.diff(free) > 1) + 1):
            low, high = np.searchsorted(pool, intervals.cuts[[run[0] - 1, run[-1] + 1]])
            if high - low < _POOL // 10:
                raise TivacError(
                    "The prior for 'threshold' has almost no weight where some thresholds must lie."
                )
            share = sample(pm.Uniform.dist(), len(run))
            cuts[:, run] = np.sort(np.quantile(pool[low:high], share), axis=1)
    return (cuts - intervals.cuts)[:, free]
