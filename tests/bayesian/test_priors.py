import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import model

pytestmark = pytest.mark.slow


def bends(curves):
    """The root mean square distance of each curve from its own straight line."""
    u = np.linspace(0, 1, 201)
    line = np.polynomial.polynomial.polyval(u, np.polynomial.polynomial.polyfit(u, curves.T, 1))
    return np.sqrt(((curves - line) ** 2).mean(axis=1))


@pytest.mark.parametrize("segments", [5, 60])
def test_the_bend_means_the_same_on_any_knots_and_in_any_units(data, segments):
    data["dose"] *= 1000
    prior = model(data, covariates=["x", "dose"], spline=tv.Spline(segments=segments))
    beta = prior.prior_predictive(bend=0.4, draws=20_000).beta.values
    # An exponential that exceeds 0.4 with probability 1/20 has this mean square.
    expected = 2 * (0.4 / np.log(20)) ** 2
    for k, change in enumerate([1, 1, 2 * data.dose.std()]):
        assert np.mean(bends(change * beta[:, k]) ** 2) == pytest.approx(expected, rel=0.1)


def test_a_distribution_for_the_bend_sets_it(data):
    beta = model(data).prior_predictive(bend=pm.LogNormal.dist(np.log(0.2), 1e-3), draws=5000).beta
    assert np.mean(bends(beta.values[:, 0]) ** 2) == pytest.approx(0.04, rel=0.06)


def test_prior_draws_follow_the_random_walk_and_the_null_sd(data):
    prior = model(data, covariates=["x", "arm"], constant=["arm"])
    draws = prior.prior_predictive([4, 100], null_sd=0.3, draws=5000)
    assert_allclose(np.diff(draws.theta[:, :2], 2).std(axis=(0, 2)), [0.5, 0.1], rtol=0.02)
    assert_allclose(draws.beta.mean("time").std("draw"), 0.3, rtol=0.04)
    assert draws.beta[:, 2].std("time").max() < 1e-9
    assert_allclose(draws.rho[:, 0], np.tanh(draws.beta[:, 0]))


def test_a_flat_prior_has_no_draws(data):
    with pytest.raises(tv.TivacError, match="flat prior"):
        model(data).prior_predictive(null_sd=None)
