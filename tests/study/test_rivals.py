"""Each rival against a general-purpose solver of its published definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import tivac_pm as tv
from tivac_pm.study import loess, rivals

AT = np.array([0.0, 0.5, 1.0])


@pytest.fixture
def table():
    """Two time points of unequal size, and a third that is too small."""
    data = tv.simulate("linear", covariate="continuous", shift=0).sample(62, random_state=0)
    return data.assign(t=np.repeat([1, 2, 3], [35, 25, 2]))


def stacked(parameters, x):
    sd, rho = np.exp(parameters[:2]), np.tanh(parameters[2] + parameters[3] * x)
    return linalg.block_diag(*(np.outer(sd, sd) * [[1, r], [r, 1]] for r in rho))


def gls(covariance, y):
    design, inverse = np.tile(np.eye(2), (len(y), 1)), np.linalg.inv(covariance)
    information = design.T @ inverse @ design
    return y - np.linalg.solve(information, design.T @ inverse @ y.ravel()), information


def test_empirical_is_pearsons(table):
    table = table.assign(x=(table.x > 0.5) * 1.0)
    found = rivals.empirical(rivals.Slices.of(table), np.array([0.0, 1.0]))
    expected = [rows.y1.corr(rows.y2) for _, rows in table[table.t < 3].groupby(["t", "x"])]
    assert_allclose(found.ravel(), [*expected, np.nan, np.nan])


@pytest.mark.parametrize("estimator", ["mle", "reml", "gee2"])
def test_cocoa_solves_its_definition(table, estimator):
    found = rivals.cocoa(rivals.Slices.of(table), AT, estimator)
    x, y = table.x[table.t == 2].values, table.loc[table.t == 2, ["y1", "y2"]].values

    def loss(parameters):
        covariance = stacked(parameters, x)
        residual, information = gls(covariance, y)
        restriction = np.linalg.slogdet(information)[1] / 2 * (estimator == "reml")
        return restriction - stats.multivariate_normal(cov=covariance).logpdf(residual.ravel())

    def equations(parameters):
        z = (y - y.mean(axis=0)) / np.exp(parameters[:2])
        rho = np.tanh(parameters[2] + parameters[3] * x)
        product = (1 - rho**2) * (z.prod(axis=1) - rho)
        return [*(z**2 - 1).sum(axis=0), product.sum(), product @ x]

    start = [0, 0.7, 0, 0]
    solved = (
        optimize.root(equations, start) if estimator == "gee2" else optimize.minimize(loss, start)
    )
    assert_allclose(found[1], np.tanh(solved.x[2] + solved.x[3] * AT), atol=1e-4)
    assert np.isnan(found[2]).all()


def test_gee2_clips_a_moment_estimate_beyond_one():
    data = tv.simulate("linear", schedule="moderate", shift=0.6)
    z = data.groupby("t")[["y1", "y2"]].transform(lambda y: (y - y.mean()) / y.std(ddof=0))
    moments = (z.y1 * z.y2).groupby([data.t, data.x]).mean().unstack().to_numpy()
    slices = rivals.Slices.of(data)
    found = rivals.cocoa(slices, np.array([0.0, 1.0]), "gee2")
    assert (moments > 1).mean() > 0.1
    assert_allclose(found[slices.usable], moments.clip(-1, 1)[slices.usable], atol=0.02)


def test_covreg_recovers_a_covariance_regression_and_its_likelihood():
    rng, b = np.random.default_rng(0), np.array([[0.2, 1.5], [1.0, -2.0]])
    data = tv.simulate(covariate="continuous", n_subjects=40).assign(t=1)
    x = np.c_[np.ones(len(data)), data.x]
    y = rng.normal(size=x.shape) + rng.normal(size=(len(x), 1)) * x @ b.T
    slices = rivals.Slices.of(data.assign(y1=y[:, 0], y2=y[:, 1]))

    def covariances(p, terms):
        root, loading = np.array([[p[0], 0], [p[1], p[2]]]), terms @ p[3:].reshape(2, 2).T
        return root @ root.T + loading[:, :, None] * loading[:, None]

    def loss(p):
        sigma = covariances(p, x)
        return (
            np.linalg.slogdet(sigma)[1] + np.einsum("ni,nij,nj->n", y, np.linalg.inv(sigma), y)
        ).sum() / 2

    best = optimize.minimize(loss, [1, 0, 1, *b.ravel()])
    sigma = covariances(best.x, np.c_[np.ones(3), AT])
    expected = sigma[:, 0, 1] / np.sqrt(sigma[:, 0, 0] * sigma[:, 1, 1])
    assert_allclose(rivals.covreg(slices, AT)[0], expected, atol=5e-3)
    peaks = [rivals._covreg_em(slices, sign, 2000)[2][0] for sign in (1.0, -1.0)]
    assert max(peaks) == pytest.approx(-best.fun, abs=1e-3)


def test_loess_follows_a_rhythm_and_flattens_noise():
    pytest.importorskip("skmisc")
    time, rng = np.arange(1.0, 401), np.random.default_rng(0)
    for truth, error in ((0.5 * np.sin(time / 15), 0.04), (0 * time, 0.02)):
        noisy = np.where(time % 7 == 3, np.nan, truth + rng.normal(0, 0.1, 400))
        curve = loess.smooth(time, noisy[:, None], np.ones(400), time, rng)[:, 0]
        assert np.sqrt(np.mean((curve - truth) ** 2)) < error
