"""What the sampler sees is the declared model, in other coordinates."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import model
from tivac_pm.bayesian.priors import Priors, bend_units, null_coordinates
from tivac_pm.bayesian.target import Density, Target
from tivac_pm.graph import declare


def target_of(tivac_model, priors, smoothing=30.0):
    problem = tivac_model._analysis.problem()
    return Target(problem, problem.fit(np.full(len(problem.curves), smoothing)), priors)


def log_jacobian(target, point):
    """Of the map from the point to the parameters, at its lambdas."""
    moves = 1e-5 * np.eye(len(point))[-target.likelihood.size :]
    columns = target.describe(point + moves)[0] - target.describe(point - moves)[0]
    return np.linalg.slogdet(columns / 2e-5)[1]


def assert_the_gradient_is_the_slope(target, rtol=1e-6):
    density, rng = Density(target), np.random.default_rng(1)
    point = target.start(rng)
    slopes = [density(point + h)[0] - density(point - h)[0] for h in 1e-4 * np.eye(len(point))]
    assert_allclose(density(point)[1], np.array(slopes) / 2e-4, rtol=rtol, atol=10 * rtol)


@pytest.mark.parametrize("margins", ["paper", "constant", "smooth"])
def test_the_sampled_density_is_the_graphs_plus_the_hyperprior_and_jacobian(data, margins):
    tivac_model = model(data, margins=margins, covariates="x + dose", constant=["dose"])
    target, graph = target_of(tivac_model, Priors({})), tivac_model.pymc_model
    problem, theirs = target.likelihood, graph.compile_logp(mode="FAST_COMPILE")
    rng, gaps = np.random.default_rng(0), []
    for _ in range(3):
        point = rng.normal(size=len(target.center))
        (parameters,), (smoothing,), _ = target.describe([point])
        logs = point[: len(problem.curves)]
        hyperprior = (stats.expon.logpdf(np.exp(logs), scale=1 / np.log(20)) + logs).sum()
        at = {}
        for name in problem.predictors:
            theta = problem.thetas(parameters)[name]
            suffix = "" if name == "eta" else f"_{name}"
            varies = name == "eta" or margins == "smooth"
            at[f"theta_constant{suffix}"] = theta[[2 if varies else 0], 0]
            if varies:
                at[f"theta{suffix}"] = theta[:2]
                pm.set_data({f"smoothing{suffix}": problem.lambdas(smoothing)[name][:2]}, graph)
        value = Density(target)(point)[0]
        gaps.append(value - theirs(at) - hyperprior - log_jacobian(target, point))
    assert np.ptp(gaps) < 1e-6
    assert_the_gradient_is_the_slope(target)


@pytest.mark.parametrize("multilevel", [False, True])
def test_thresholds_and_intercepts_and_adjustments_enter_the_density(multilevel):
    rows = tv.simulate(n_subjects=60, icc=0.3, family="ordinal").assign(site=lambda d: d.id % 2)
    options = {"family": "ordinal", "multilevel": multilevel, "adjust": ["site"]}
    target = target_of(model(rows, margins="mean", **options), Priors({}))
    problem, rng, gaps = target.likelihood, np.random.default_rng(0), []
    for _ in range(3):
        point = target.start(rng)
        (theta,), (smoothing,), ((*hyperpriors,),) = target.describe([point])
        steps = np.diff(theta[problem.index], 2)
        walk = stats.norm.logpdf(steps, scale=smoothing[problem.owner, None] ** -0.5).sum()
        priors = walk - problem.rows.ridge @ theta**2 / 2 + sum(hyperpriors)
        jacobian = log_jacobian(target, point) + point[: len(smoothing)].sum()
        value = Density(target)(point)[0]
        gaps.append(value - problem.at(smoothing, theta).loglik - priors - jacobian)
    assert np.ptp(gaps) < 1e-6
    # The sampler's filter stops while its sites are still a little off.
    assert_the_gradient_is_the_slope(target, 1e-3 if multilevel else 1e-6)


@pytest.mark.parametrize(
    ("declared", "known"),
    [
        (pm.Gamma.dist(2, 0.1), stats.gamma(2, scale=10)),
        (pm.Uniform.dist(5, 50), stats.uniform(5, 45)),
        (pm.Truncated.dist(pm.Gamma.dist(1, 1), lower=2), stats.expon(2)),
    ],
)
def test_a_users_hyperprior_and_the_null_spaces_have_their_densities(data, declared, known):
    target = target_of(model(data), Priors({}, on_lambda=declared, null_sd=0.3))
    (theta,), (smoothing,), (found,) = target.describe([target.start(np.random.default_rng(0))])
    free = null_coordinates(target.likelihood) @ theta / 0.3
    assert target.priors == ["eta", "null_space"]
    assert_allclose(found, [known.logpdf(smoothing).sum(), stats.norm.logpdf(free).sum()])
    assert_the_gradient_is_the_slope(target)


def test_a_users_distribution_of_bends_sets_lambda(data):
    target = target_of(model(data), Priors({}, bend=pm.LogNormal.dist(0, 1)))
    point = target.start(np.random.default_rng(0))
    bends = bend_units(target.likelihood) / np.sqrt(target.describe([point])[1][0])
    assert_allclose(bends, np.exp(point[:2]))


@pytest.mark.parametrize("smoothing", [0.0, 30.0])
def test_a_fixed_lambdas_log_prior_is_the_random_walks(data, smoothing):
    target = target_of(model(data), Priors({"eta": np.full(2, smoothing)}), smoothing)
    (theta,), _, ((found,),) = target.describe([target.start(np.random.default_rng(0))])
    steps = np.diff(theta[target.likelihood.index], 2)
    assert found == pytest.approx(smoothing and stats.norm.logpdf(steps, 0, smoothing**-0.5).sum())
    assert_the_gradient_is_the_slope(target)


def test_the_sampler_follows_the_graphs_priors_or_refuses_them(data, monkeypatch):
    monkeypatch.setattr(declare, "relative_bend", lambda: pm.HalfNormal.dist(np.float64(2)))
    monkeypatch.setattr(declare, "null_space", lambda: pm.Normal.dist(0.0, np.float64(3)))
    target = target_of(model(data), Priors({}, null_sd=1.0))
    point = target.start(np.random.default_rng(0))
    (theta,), _, (found,) = target.describe([point])
    free = null_coordinates(target.likelihood) @ theta
    bends = stats.halfnorm(scale=2).logpdf(np.exp(point[:2]))
    assert_allclose(found, [bends.sum(), stats.norm(scale=3).logpdf(free).sum()])
    monkeypatch.setattr(declare, "null_space", lambda: pm.Laplace.dist(0.0, 1.0))
    with pytest.raises(tv.TivacError, match="Gaussian prior"):
        target_of(model(data), Priors({}, null_sd=1.0))
