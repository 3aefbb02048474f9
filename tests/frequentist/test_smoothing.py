import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import tivac_pm as tv
from support import Literal, fit, model, penalty
from tivac_pm.design.units import Units
from tivac_pm.frequentist import calibration, reml, search
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.support.workers import Workers


def folds(subjects, n, seed):
    return Units.each_of(subjects).folds(n, generator(seed, Stream.FOLDS))


def held_out(data, smoothing):
    literal, fold = Literal(data), folds(90, 10, 0)[data.id - 1]
    return sum(
        literal.loglik(data[fold == f], literal.theta(data[fold != f], smoothing), data[fold != f])
        for f in range(10)
    )


def test_folds_are_even_and_follow_the_seed():
    fold = folds(95, 10, 3)
    assert set(np.bincount(fold)) == {9, 10}
    assert (fold != folds(95, 10, 4)).any()


def test_the_criterion_and_its_slope_equal_literal_refits_of_the_folds(data):
    problem, smoothing = model(data)._analysis.problem(), np.array([4.0, 40.0])
    fold = folds(90, 10, 0)
    criterion = problem.held_out(problem, problem.fit(smoothing), fold, Workers())
    score = criterion.score(np.log(smoothing))
    assert score.value == pytest.approx(held_out(data, smoothing), abs=1e-6)
    slope = [
        (held_out(data, smoothing * np.exp(h)) - held_out(data, smoothing / np.exp(h))) / 2e-3
        for h in 1e-3 * np.eye(2)
    ]
    assert_allclose(score.slope, slope, atol=1e-3)


def test_cross_validation_beats_every_point_of_a_grid(data):
    chosen = held_out(data, fit(data, "cv").smoothing.values)
    grid = itertools.product([0.1, 1, 10, 100, 1e5], repeat=2)
    assert chosen > max(held_out(data, np.array(point)) for point in grid)


def test_reml_is_close_to_the_peak_of_the_laplace_approximation(data):
    literal = Literal(data)
    a = literal.design(data)
    z1, z2 = ((data[["y1", "y2"]] - data[["y1", "y2"]].mean()) / data[["y1", "y2"]].std()).values.T

    def loss(log_smoothing):
        s = penalty(np.exp(log_smoothing), 11)
        theta = literal.theta(data, np.exp(log_smoothing)).ravel()
        eta = a @ theta
        curvature = (z1**2 + z2**2) * np.cosh(2 * eta) - 2 * z1 * z2 * np.sinh(2 * eta)
        information = (a.T * (curvature - 1 / np.cosh(eta) ** 2)) @ a
        volume = np.linalg.slogdet(information + s)[1] - 9 * log_smoothing.sum()
        return (theta @ s @ theta + volume) / 2 - literal.loglik(data, theta)

    chosen = np.log(fit(data, "reml").smoothing.values)
    assert loss(chosen) - minimize(loss, [2.0, 2.0], method="Nelder-Mead").fun < 0.01


@pytest.mark.parametrize(("n_subjects", "low", "high"), [(40, 4.99, 5.01), (3000, 0.7, 1.3)])
def test_more_evidence_is_needed_to_rule_out_a_larger_bend(n_subjects, low, high):
    problem = model(tv.simulate("linear", n_subjects=n_subjects), spline=None)._analysis.problem()
    within = search.log_range(problem)
    choice = reml.choose(problem, within, np.full(2, np.nan), lambda _: None)
    peak, lowest = choice.mode, calibration.lowest_plausible(problem, within, choice)
    criterion = reml.RestrictedLikelihood(problem, peak)
    assert (lowest < peak.smoothing).all()
    for moved in np.where(np.eye(2), lowest, peak.smoothing):
        assert low < criterion.at(peak.smoothing).value - criterion.at(moved).value < high


@pytest.mark.parametrize("method", ["cv", "reml"])
@pytest.mark.parametrize("shape", ["linear", "seasonal", "logistic"])
def test_the_defaults_recover_the_true_correlation(shape, method):
    data = tv.simulate(shape)
    result = fit(data, method, margins="smooth", spline=None)
    curves = tv.correlation(result, {"x": [0, 1]}, np.arange(1, 501)).rho.values
    assert np.sqrt(np.mean((curves[data.x, data.t - 1] - data.rho) ** 2)) < 0.04


def test_straight_truths_mostly_get_straight_lines():
    edf = [fit(tv.simulate("linear", seed=seed), "reml").edf for seed in range(5)]
    assert np.median(edf) < 2.5


@pytest.mark.filterwarnings("ignore:There are gaps")
def test_isolated_rows_cannot_make_the_likelihood_unbounded(data):
    data.loc[[0, len(data) - 1], "t"] = [700, 800]
    with pytest.warns(tv.TivacWarning, match="kept smoother"):
        result = fit(data, "cv", "calibrated", {"outer": 100}, margins="smooth", spline=None)
    assert result.n_failed <= 2
    assert abs(result.beta).max() < 3


def test_gradients_alone_give_newtons_criterion_slope_and_choice(data, monkeypatch):
    made, found = model(data, margins="smooth", covariates="x + dose"), []
    problem = made._analysis.problem()
    pilot = problem.fit(np.full(len(problem.curves), 30.0))
    for shortcut in (False, True):
        monkeypatch.setattr("tivac_pm.frequentist.held_out.is_worthwhile", lambda _, s=shortcut: s)
        criterion = problem.held_out(problem, pilot, folds(90, 10, 0), Workers())
        score = criterion.score(np.log([3.0, 100, 1e4]), criterion.score(np.log([30.0] * 3)))
        found.append((score, made.fit_map(band=None, workers=1, progress=False)))
    (newton, exact), (gradients, quick) = found
    assert gradients.value == pytest.approx(newton.value, abs=1e-6)
    assert 0 < np.abs(gradients.slope - newton.slope).max() < 1e-4
    assert_allclose(quick.beta, exact.beta, atol=1e-4)
    assert quick.equals(made.fit_map(band=None, workers=3, progress=False))
    peak = float(exact.cv_loglik.max())
    assert_allclose(peak - quick.cv_loglik, peak - exact.cv_loglik, rtol=0.02, atol=2e-3)
