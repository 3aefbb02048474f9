import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import tivac_pm as tv
from support import MARGINS, Literal, basis, copy_subjects, fit, model, trial
from tivac_pm.design.units import Units
from tivac_pm.examples.simulation import SHAPES
from tivac_pm.frequentist import bootstrap, quasi_newton
from tivac_pm.frequentist.score_variance import Evidence, spared_shapes
from tivac_pm.likelihood import pooling
from tivac_pm.support.workers import Workers, start_workers


def drawn(seed, b, n, inner):
    """The subjects of a resample, and of each resample from it."""
    return [np.repeat(np.arange(n), c) for c in bootstrap.draw(seed, b, Units.each_of(n), inner)]


def test_the_nested_bootstrap_equals_section_3_3_done_literally(data):
    outer, inner, smoothing = 30, 8, [10, 20]
    options = {"outer": outer, "inner": inner, "seed": 5, "level": 0.9}
    result, literal = fit(data, smoothing, "nested", options), Literal(data)

    def curves(subjects):
        """beta0, beta1, atanh(rho) at x = 1, and the difference in rho."""
        beta = literal.beta(copy_subjects(data, subjects), smoothing)
        return np.array([*beta, beta.sum(axis=0), np.tanh(beta.sum(axis=0)) - np.tanh(beta[0])])

    estimate, resampled, statistics = curves(range(90)), [], []
    for b in range(outer):
        subjects, *nested = drawn(5, b, 90, inner)
        resampled.append(curves(subjects))
        s = np.std([curves(each) for each in nested], axis=0, ddof=1)
        statistics.append(np.abs((resampled[-1] - estimate) / s).max(axis=1))
    critical = np.quantile(statistics, 0.9, axis=0, method="inverted_cdf")
    se = np.std(resampled, axis=0, ddof=1)
    lower, upper = estimate - critical[:, None] * se, estimate + critical[:, None] * se

    assert_allclose(result.critical_value, critical[:2], rtol=1e-5)
    assert_allclose(result.beta_lower, lower[:2], atol=1e-5)
    assert_allclose(result.beta_upper, upper[:2], atol=1e-5)
    assert_allclose(result.beta_pointwise_upper, (estimate + norm.ppf(0.95) * se)[:2], atol=1e-6)
    assert_allclose(tv.correlation(result, {"x": 1}).lower, np.tanh(lower[2]), atol=1e-5)
    # The inner SD of a difference in rho is by the delta method, so this one is not exact.
    contrast = tv.contrast(result, {"x": 1}, {"x": 0})
    assert_allclose(contrast.upper - contrast.difference, critical[3] * se[3], rtol=0.1)


def test_inner_resamples_are_drawn_from_their_outer_one():
    outer, *inner = bootstrap.draw(0, 0, Units.each_of(20), 4000)
    assert set(np.sum(inner, axis=1)) == {20}
    assert_allclose(np.mean(inner, axis=0), outer, rtol=0.06)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@pytest.mark.parametrize("margins", ["constant", "smooth"])
def test_margins_are_estimated_again_in_each_resample(data, margins):
    options = {"margin_smoothing": np.inf}
    arguments = {"margins": margins, "spline": tv.Spline(segments=8, domain=(0, 501))}
    result = fit(data, 10, "nested", options | {"outer": 3, "inner": 2}, **arguments)
    copied = copy_subjects(data, drawn(0, 2, 90, 2)[0])
    assert_allclose(
        result.theta_draws[2], fit(copied, 10, None, options, **arguments).theta, atol=1e-6
    )


@pytest.mark.parametrize("margins", MARGINS)
def test_the_sandwich_agrees_with_the_bootstrap_on_dependent_visits(margins):
    data = tv.simulate("linear", n_subjects=400, icc=0.5, shift=1)
    sandwich = fit(data, 300, "sandwich", margins=margins)
    resampled = fit(data, 300, "nested", {"outer": 1000, "inner": 2}, margins=margins)
    assert_allclose(sandwich.beta_se, resampled.beta_se, rtol=0.1)


def test_the_sandwich_of_one_correlation_is_fishers():
    """With plug-in SDs the variance is 1 / n, where known SDs would give 1 / (n (1 + rho**2))."""
    data = tv.simulate("linear", n_subjects=1000, schedule="high", shift=1.5)
    data = data.assign(t=np.random.default_rng(0).uniform(1, 500, len(data)))
    data = data.assign(
        y2=0.9 * data.y1 + np.sqrt(0.19) * np.random.default_rng(1).normal(size=40000)
    )
    result = fit(data, np.inf, "sandwich", covariates=[], spline=tv.Spline(penalty_order=1))
    assert_allclose(result.beta_se, 1 / np.sqrt(40000), rtol=0.07)


def test_the_calibrated_band_widens_with_dependence_and_keeps_a_constant_effect_constant(data):
    """Each visit four times over adds no information, so the band must not narrow by half."""
    arguments = {"covariates": ["x", "dose"], "constant": ["dose"]}
    once = fit(data, 10, "calibrated", **arguments)
    with pytest.warns(tv.TivacWarning, match="recur"):
        repeated = fit(data.loc[data.index.repeat(4)], 40, "calibrated", **arguments)
    assert ((repeated.beta_se / once.beta_se).mean("time") > 0.85).all()
    assert np.ptp(repeated.beta_se.sel(term="dose").values) < 1e-6


def test_the_calibrated_band_is_centred_and_allows_for_bias():
    data = tv.simulate("logistic")
    truth = 0.6 + SHAPES["logistic"](np.linspace(0, 1, 201))[0]
    result = fit(data, "reml", "calibrated", spline=None)
    assert_allclose(result.beta_upper - result.beta, result.beta - result.beta_lower)
    assert ((result.beta_lower[0] <= truth) & (truth <= result.beta_upper[0])).all()
    draws = result.theta_draws.values @ basis(result.time, 1, 500, 20).T
    assert_allclose(draws.mean(axis=0), result.beta, atol=1e-12)
    assert_allclose(result.beta_se, draws.std(axis=0, ddof=1))
    assert (result.beta_se > fit(data, "reml", "sandwich", spline=None).beta_se).mean() > 0.95


@pytest.mark.filterwarnings("ignore:.*assumes constant")
def test_a_straight_line_gets_the_band_and_the_test_of_a_straight_line():
    data = tv.simulate("linear", shift=0.2).query("id % 3 == 0")
    line, sandwich = (fit(data, np.inf, b, margins="constant") for b in ("calibrated", "sandwich"))
    # A line's variance is a parabola in time.
    assert_allclose(line.beta_se.pipe(np.square).diff("time", 3), 0, atol=1e-9)
    assert_allclose(line.beta_se, sandwich.beta_se, rtol=0.15)
    slope = float(line.beta[1, -1] - line.beta[1, 0])
    se = np.diff(line.theta_draws[:, 1].values @ basis([1, 500], 1, 500).T).std()
    assert norm.isf(tv.summary(line).p_constant["x"] / 2) == pytest.approx(abs(slope / se), rel=0.2)


def test_resamples_that_lack_a_category_are_counted(data):
    rare = [1, 2, 3, 4]
    data["x"] = data.id.isin(np.add(rare, 1)).astype(int)
    lacking = sum(not np.isin(rare, drawn(0, b, 90, 0)[0]).any() for b in range(500))
    with pytest.warns(tv.TivacWarning) as caught:
        result = fit(data, 1e3, "calibrated")
    assert result.n_failed == lacking > 0
    assert any(f"{lacking} of 500 resamples failed" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:There are few subjects")
def test_many_failed_resamples_are_an_error_in_the_papers_band(data):
    with pytest.raises(tv.TivacError, match=r"Too many .*resamples failed"):
        fit(data.assign(x=(data.id <= 2).astype(int)), 1e3, "nested", {"outer": 2000})


@pytest.mark.filterwarnings("ignore:There are few subjects")
def test_many_failed_resamples_leave_a_rough_calibrated_band_that_says_so(data):
    with pytest.warns(tv.TivacWarning, match="could not be refitted"):
        result = fit(data.assign(x=(data.id <= 2).astype(int)), 1e3, "calibrated", {"outer": 2000})
    assert "each by one Newton step" in " ".join(str(tv.describe(result)).split())
    assert (result.beta_se[1] > result.beta_se[0]).all()


def test_one_newton_step_is_close_to_a_refit(data):
    problem = model(data, margins="constant")._analysis.problem()
    mode = problem.fit(np.full(2, 1e3))
    refits = bootstrap.resample(problem, mode, 40, 0, 0, Workers()).theta
    evidence = Evidence.at(problem, mode, spared_shapes(problem))
    steps = mode.theta[problem.eta] + bootstrap.steps(
        evidence.influence, problem.units, 40, 0, Workers()
    )
    moves = [(each - mode.theta[problem.eta]).ravel() for each in (refits, steps)]
    assert np.corrcoef(moves)[0, 1] > 0.97
    assert moves[1].std() == pytest.approx(moves[0].std(), rel=0.05)


@pytest.mark.filterwarnings("ignore:There are few subjects")
def test_gradients_alone_reach_newtons_resamples_and_leave_it_those_that_lose_a_group(
    data, monkeypatch
):
    data["rare"] = 1 * (data.id <= 3)
    made = model(
        data, margins="mean", covariates=["x", "dose", "rare"], spline=tv.Spline(segments=3)
    )
    problem = made._analysis.problem()
    mode, found = problem.fit(np.full(len(problem.curves), 100.0)), []
    for shortcut in (False, True):
        monkeypatch.setattr(quasi_newton, "is_worthwhile", lambda _, chosen=shortcut: chosen)
        found.append(bootstrap.resample(problem, mode, 100, 0, 0, Workers()))
    assert found[0].failed == found[1].failed > 0
    gaps = np.abs(found[0].theta - found[1].theta) / found[0].theta.std(axis=0)
    assert 0 < gaps.max() < 1e-3


def sites_and_weights(data):
    return data.assign(t=data.t // 25, site=data.id // 2, w=1 + np.sin(np.arange(len(data))) / 2)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@pytest.mark.parametrize("sampling", [{}, {"cluster": "site", "weights": "w"}])
def test_pooling_the_rows_that_share_a_time_changes_no_resample(data, sampling, monkeypatch):
    problem = model(sites_and_weights(data), **sampling)._analysis.problem()
    mode = problem.fit(np.full(2, 10.0))
    assert len(pooling.cells_of(problem, mode.theta).pooled.subject) < len(data) / 4
    pooled = bootstrap.resample(problem, mode, 6, 5, 0, Workers())
    with start_workers(3, None, False) as threads:
        shared = bootstrap.resample(problem, mode, 6, 5, 0, threads)
    assert (shared.inner_covariance == pooled.inner_covariance).all()
    monkeypatch.setattr(pooling, "cells_of", lambda *_: None)
    plain = bootstrap.resample(problem, mode, 6, 5, 0, Workers())
    assert_allclose(pooled.theta, plain.theta, atol=1e-9)
    assert_allclose(pooled.inner_covariance, plain.inner_covariance, atol=1e-9)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_rows_are_not_pooled_under_a_density_that_tells_them_apart(data):
    made = model(sites_and_weights(data))
    problem = made._analysis.problem()
    # The same row function, but the first outcome now enters by its size, and not as itself.
    problem.sources = [
        each.replace("= work[0 + i]", "= abs(work[0 + i])") for each in problem.sources
    ]
    assert pooling.cells_of(problem, np.full(problem.size, 0.2)) is None


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@pytest.mark.parametrize("many_terms", [False, True])
def test_slack_leaves_a_hundredth_of_a_resamples_move(data, many_terms, monkeypatch):
    monkeypatch.setattr(quasi_newton, "is_worthwhile", lambda _: many_terms)
    problem = model(data, margins="smooth")._analysis.problem()
    mode = problem.fit(np.full(len(problem.curves), 30.0))
    exact, rough = (
        bootstrap.resample(problem, mode, 60, 0, 0, Workers(), slack).theta
        for slack in (0.0, bootstrap.SLACK)
    )
    assert 0 < ((rough - exact).std(axis=0) / exact.std(axis=0)).mean() < 0.01
    assert_allclose(rough.std(axis=0), exact.std(axis=0), rtol=0.005)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_slack_does_not_cut_short_a_resample_that_runs_off_to_a_rho_of_one():
    table = trial([0, 4, 12], [0.97] * 3, 100)
    table = table.assign(y1=1 * (table.y1 > 0), y2=1 * (table.y2 > 0))
    made = model(table, covariates=[], margins="constant", family="ordinal", spline=None)
    problem = made._analysis.problem()
    mode = problem.fit(np.zeros(1))
    exact, rough = (
        bootstrap.resample(problem, mode, 100, 0, 0, Workers(), slack).theta
        for slack in (0.0, bootstrap.SLACK)
    )
    assert (exact > 6).any()
    # Those have no mode: past a rho of 0.999, they stop wherever the likelihood has levelled off.
    assert_allclose(np.minimum(rough, 4), np.minimum(exact, 4), atol=0.05)
