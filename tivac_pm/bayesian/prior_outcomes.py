"""The rest of a draw from the prior, beside eta: the margins, the subjects, and the outcomes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.bayesian import export
from tivac_pm.bayesian.graph_priors import distribution_of
from tivac_pm.bayesian.priors import Priors, bend_units
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.errors import TivacError
from tivac_pm.graph import declare
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.types import Floats

# From a distribution and a size, to (draws, size).
Sampler = Callable[[Tensor, int], Floats]
_POOL = 200
# 400 MB. The outcomes come unasked, so they may not take all the memory.
_MOST_OUTCOMES = 50_000_000


def variables(
    design: Design,
    likelihood: Likelihood,
    priors: Priors,
    parameters: Floats,
    sample: Sampler,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """``parameters`` (draws, parameters) has eta's."""
    assert priors.null_sd
    spec, n, found = design.spec, len(parameters), dict[str, Any]()
    x = np.array(list(profiles_of(spec.coding).values()))
    parameters = parameters + _margins(likelihood, priors, sample, rng, n)
    thetas = likelihood.thetas(parameters) | {THRESHOLDS: _thresholds(design, priors, sample, n)}
    thetas |= spec.dependence.prior_draws(design, priors.own, n, priors.null_sd, rng)
    for name, draws in spec.dependence.derived_draws(design, thetas, x).items():
        found[name] = ("draw", *("outcome", "profile")[3 - draws.ndim :]), draws
    kept = max(_MOST_OUTCOMES // design.y.size, 1)
    with np.errstate(all="ignore"):  # a vague prior can give an SD that overflows
        y = export.predict(design, {name: each[:kept] for name, each in thetas.items()}, rng)
    found["y"] = ("draw" if n <= kept else "first_draw", "row", "outcome"), y
    return found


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
