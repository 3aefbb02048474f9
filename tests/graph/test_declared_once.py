"""The graph is the only statement of the model, and Newton follows it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import MARGINS, basis, model, penalty, trial
from tivac_pm.graph import declare


def at_mode(tivac_model, smoothing=(20.0, 5.0), margin_smoothing=50.0):
    """Set the graph's lambdas; return Newton's answer as a point of the graph, and the result."""
    spec, graph = tivac_model._design.spec, tivac_model.pymc_model
    extra = {"margin_smoothing": margin_smoothing} if spec.margins == "smooth" else {}
    result = tivac_model.fit_map(smoothing, band=None, progress=False, **extra)
    thetas = {"": result.theta.values}
    for j, (center, scale) in enumerate(tivac_model._design.standard.T):
        intercept = np.eye(result.sizes["term"])[:, :1]
        thetas[f"_mean{j + 1}"] = (result.mean_theta.values[j] - center * intercept) / scale
        thetas[f"_log_sd{j + 1}"] = result.log_sd_theta.values[j] - np.log(scale) * intercept
    point, names = {}, spec.coding.names
    for suffix, theta in thetas.items():
        for name, columns in ((f"theta{suffix}", slice(None)), (f"theta_constant{suffix}", 0)):
            if name in graph.named_vars:
                terms = graph.coords[graph.named_vars_to_dims[name][0]]
                point[name] = theta[[names.index(term) for term in terms], columns]
        if f"smoothing{suffix}" in graph.named_vars:
            values = np.full(len(smoothing), margin_smoothing) if suffix else np.array(smoothing)
            pm.set_data({f"smoothing{suffix}": values}, model=graph)
    return point, result


def evaluate(graph, output, point):
    function = graph.compile_fn(
        output, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    return function(point)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_prior_is_minus_the_penalty_plus_a_constant(data, order):
    graph = model(data, spline=tv.Spline(segments=8, penalty_order=order)).pymc_model
    pm.set_data({"smoothing": [7.3, 0.11]}, model=graph)
    prior = graph.logp(vars=graph.free_RVs + graph.potentials, jacobian=False)
    s = penalty([7.3, 0.11], 11, order)
    gaps = [
        evaluate(graph, prior, {"theta": theta}) + theta.ravel() @ s @ theta.ravel() / 2
        for theta in np.random.default_rng(0).normal(size=(4, 2, 11))
    ]
    assert_allclose(gaps, (11 - order) / 2 * np.log(7.3 * 0.11 / (2 * np.pi) ** 2), rtol=1e-7)
    assert np.ptp(gaps) < 1e-10


@pytest.mark.parametrize("link", ["atanh", "rhobit"])
@pytest.mark.parametrize("margins", MARGINS)
def test_the_graphs_gradient_vanishes_at_newtons_answer(data, margins, link):
    arguments = {"covariates": ["dose", "x"], "constant": ["dose"]}
    tivac_model = model(data, margins=margins, link=link, **arguments)
    point, result = at_mode(tivac_model)
    graph = tivac_model.pymc_model
    assert np.abs(evaluate(graph, graph.dlogp(jacobian=False), point)).max() < 1e-5
    assert evaluate(graph, graph.observedlogp, point) == pytest.approx(result.loglik, abs=1e-7)


def test_on_uneven_waves_the_prior_is_on_departures_from_the_neighbours_line():
    waves = np.array([0, 1, 3, 12])
    table = trial(waves, [0.1, 0.5, 0.3, 0.6]).assign(x=lambda rows: rows.id % 2)
    tivac_model = model(table, margins="smooth", spline=None)
    point, result = at_mode(tivac_model)
    graph = tivac_model.pymc_model
    assert np.abs(evaluate(graph, graph.dlogp(jacobian=False), point)).max() < 1e-5
    theta = result.theta.values
    lines = [
        [np.interp(waves[j], waves[j - 1 : j + 2 : 2], each[j - 1 : j + 2 : 2]) for j in (1, 2)]
        for each in theta
    ]
    expected = np.array([20.0, 5.0]) @ ((2 * (theta[:, 1:3] - lines)) ** 2).sum(axis=1) / 2
    prior = graph.logp(vars=[graph["random_walk"]], jacobian=False)
    at_zero = evaluate(graph, prior, point | {"theta": 0 * theta})
    assert at_zero - evaluate(graph, prior, point) == pytest.approx(expected)


@pytest.mark.parametrize("margins", MARGINS)
@pytest.mark.slow
def test_find_map_agrees(data, margins):
    tivac_model = model(data, margins=margins)
    _, result = at_mode(tivac_model)
    options = {"ftol": 1e-15, "gtol": 1e-8, "maxcor": 50}
    found = pm.find_MAP(model=tivac_model.pymc_model, progressbar=False, options=options)
    assert_allclose(found["theta"], result.theta, atol=1e-4)


def test_the_loglik_is_scipys_bivariate_normal(data):
    data = data[data.id % 3 == 0]
    _, result = at_mode(model(data, margins="smooth"))
    b, x = basis(data.t, data.t.min(), data.t.max()), np.c_[np.ones(len(data)), data.x]
    mean, log_sd, eta = (
        np.einsum("...kj,nj,nk->n...", result[name].values, b, x)
        for name in ("mean_theta", "log_sd_theta", "theta")
    )
    total = sum(
        stats.multivariate_normal(m, np.outer(sd, sd) * [[1, rho], [rho, 1]]).logpdf(y)
        for y, m, sd, rho in zip(
            data[["y1", "y2"]].values, mean, np.exp(log_sd), np.tanh(eta), strict=True
        )
    )
    assert result.loglik == pytest.approx(total, abs=1e-8)


def student_t(y, fisher_z, mean1, mean2, log_sd1, log_sd2, center, scale):
    z1 = ((y[..., 0] - center[..., 0]) / scale[..., 0] - mean1) / pt.exp(log_sd1)
    z2 = ((y[..., 1] - center[..., 1]) / scale[..., 1] - mean2) / pt.exp(log_sd2)
    rho = pt.tanh(fisher_z)
    quadratic = (z1**2 - 2 * rho * z1 * z2 + z2**2) / (1 - rho**2)
    return -log_sd1 - log_sd2 - pt.log(1 - rho**2) / 2 - 3 * pt.log1p(quadratic / 4)


@pytest.mark.parametrize("margins", ["paper", "smooth"])
def test_newton_follows_another_density(data, monkeypatch, margins):
    _, normal = at_mode(model(data, margins=margins))
    monkeypatch.setattr(declare, "log_density", student_t)
    tivac_model = model(data, margins=margins)
    point, result = at_mode(tivac_model)
    graph = tivac_model.pymc_model
    assert np.abs(evaluate(graph, graph.dlogp(jacobian=False), point)).max() < 1e-5
    assert abs(result.rho - normal.rho).max() > 0.01


def test_newton_follows_another_gaussian_prior(data, monkeypatch):
    _, stiffer = at_mode(model(data), (60.0, 15.0))
    original = declare.log_prior
    monkeypatch.setattr(declare, "log_prior", lambda *arguments: 3 * original(*arguments))
    assert_allclose(at_mode(model(data))[1].rho, stiffer.rho, atol=1e-9)


def test_a_prior_that_is_not_gaussian_is_refused(data, monkeypatch):
    monkeypatch.setattr(declare, "log_prior", lambda theta, s, _: -(s[:, None] * theta**4).sum())
    with pytest.raises(tv.TivacError, match="prior that is Gaussian"):
        at_mode(model(data))
