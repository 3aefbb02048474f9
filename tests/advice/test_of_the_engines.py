"""Warnings of the engines, of several fits at once, and of what is done with a result."""

import threading

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from following import (
    COLUMNS,
    QUICK,
    RHO,
    assert_right,
    assert_same,
    fit,
    follow,
    heard,
    lags,
    network,
    of,
    people,
    raising,
    sample,
    without,
)
from numpy.testing import assert_allclose

import tivac_pm as tv
from tivac_pm.dependence.people import quadrature
from tivac_pm.frequentist import cross_validation
from tivac_pm.plots.canvas import render
from tivac_pm.support.remarks import Code

TIDY = people()
SHORT = {"draws": 1000, "tune": 300}


def with_a_group_of(n):
    return TIDY.assign(rare=1 * (TIDY.id <= n))


def three(noise=1.0):
    data = people(300)
    return data.assign(y3=data.y1 + noise * np.random.default_rng(1).standard_normal(len(data)))


@of(Code.UNSETTLED_SMOOTHING)
def test_a_search_that_stops_short_still_gives_the_size(code, monkeypatch):
    monkeypatch.setattr(cross_validation, "_climb", lambda score, start, low, high: start)
    monkeypatch.setattr(cross_validation, "_WORTH_A_JUMP", np.inf)
    data = tv.simulate("seasonal", n_subjects=60, seed=1)
    arguments = {"smoothing": "cv", "spline": None, "covariates": "x"}
    short = raising(code, fit, data, **arguments)
    monkeypatch.undo()
    assert abs(short.rho - without(code, fit, data, **arguments).rho).mean() < 0.02


@of(Code.HELD_SMOOTH)
def test_without_its_isolated_rows_a_curve_is_free(code, data):
    arguments, far = {"covariates": "x", "spline": None}, data.iloc[[0, -1]].assign(t=[700, 800])
    raising(code, fit, pd.concat([data, far]), **arguments)
    after = without(code, fit, pd.concat([data, far]), window=(0, 500), **arguments)
    assert_same(after, data, **arguments)


@of(Code.FAILED_FOLDS)
def test_reml_gives_what_a_failed_cross_validation_fell_back_on(code):
    arguments = {"covariates": "rare", "margins": "paper", "smoothing": "cv", "folds": 2}
    before, after = follow(code, with_a_group_of(2), **arguments)
    assert_allclose(after.rho, before.rho)
    assert_right(after.isel(profile=0))


@pytest.mark.parametrize(("code", "n"), [(Code.FAILED_RESAMPLES, 3), (Code.ROUGH_BANDS, 2)])
def test_resamples_that_lose_a_group_leave_the_estimates_alone(code, n):
    arguments = {"covariates": "rare", "margins": "paper", "smoothing": 1e3}
    result = raising(code, fit, with_a_group_of(n), band="calibrated", outer=100, **arguments)
    assert_same(result, with_a_group_of(n), **arguments)
    assert (result.rho_lower[0] < RHO).all()
    assert (result.rho_upper[0] > RHO).all()


@of(Code.ROUGH_QUADRATURE)
def test_a_coarse_rule_still_gives_the_within_correlation(code, monkeypatch):
    monkeypatch.setattr(quadrature, "ORDERS", (5,))
    data = people(600, icc=0.85).round({"y1": 0, "y2": 0})
    data[["y1", "y2"]] = data[["y1", "y2"]].clip(-1, 1)
    arguments = {
        "family": "ordinal",
        "multilevel": True,
        "margins": "constant",
        "smoothing": np.inf,
    }
    assert_right(raising(code, fit, data, **arguments))


@of(Code.EDITED_GRAPH)
def test_an_edit_that_agrees_with_the_data_leaves_them_right(code):
    made = tv.Model(TIDY, ("y1", "y2"), "t", "id", margins="paper", spline=tv.Spline(segments=2))
    with made.pymc_model as graph:
        pm.Normal("earlier", graph["theta"].mean(), 0.05, observed=np.arctanh(RHO))
    assert_right(raising(code, made.fit_nuts, chains=2, progress=False, **SHORT))


@of(Code.DIVERGENCES)
def test_smaller_steps_end_the_divergences(code):
    assert_right(follow(code, TIDY, sample, target_accept=0.2, **SHORT)[1])


@of(Code.POOR_MIXING)
def test_longer_chains_mix(code):
    assert_right(follow(code, TIDY, sample, draws=20, tune=50)[1])


@of(Code.TREE_DEPTH)
def test_short_trajectories_still_sample_the_posterior(code):
    assert_right(raising(code, sample, TIDY, max_treedepth=1, **SHORT))


@of(Code.NARROW_POSTERIOR)
def test_a_robust_posterior_is_as_wide_as_the_sandwich(code):
    data, arguments = people(icc=0.7), {"smoothing": np.inf, "margins": "constant"}
    results = (*follow(code, data, sample, **SHORT, **arguments), heard(fit, data, **arguments)[0])
    plain, robust, sandwich = (float(each.beta_se.mean()) for each in results)
    assert plain < 0.8 * sandwich
    assert robust == pytest.approx(sandwich, rel=0.1)


@of(Code.THINNED_PAIRS)
def test_thinned_pairs_still_give_the_lasting_correlation(code):
    result = raising(code, lags, people(150, 30, icc=0.5), max_lag=90)
    assert_allclose(result.rho.mean(["profile", "lag"]), [0.5, 0.5, 0.25, 0.25], atol=0.1)


@of(Code.FAILED_MEMBER)
def test_a_covariate_that_cannot_be_fitted_leaves_the_others_tests_alone(code):
    def screen(*covariates):
        data = TIDY.assign(site="north")
        return tv.screen(data, **COLUMNS, covariates=covariates, progress=False, **QUICK)

    both, alone = raising(code, screen, "arm", "site"), without(code, screen, "arm")
    assert both.p_zero_holm[0] == alone.p_zero_holm[0]


@of(Code.SINGULAR_NETWORK)
def test_without_the_near_copy_the_partial_correlations_are_right(code):
    data = three().assign(copy=three(0.1).y3)
    raising(code, network, data, outcomes=["y1", "y2", "copy"])
    partial = without(code, network, data).partial.mean(["profile", "time"])
    assert_allclose(partial, [1 / np.sqrt(7), np.sqrt(3 / 7), 0], atol=0.05)


@of(Code.MISSING_GLYPHS)
def test_an_svg_keeps_the_letters_that_the_font_lacks(code):
    figure = tv.plot_correlation(fit(TIDY, labels={"y1": "抑郁"}))
    raising(code, render, figure, "png")
    assert "抑郁" in without(code, render, figure, "svg").decode()


@of(Code.NO_WORKERS)
@pytest.mark.slow
def test_the_work_is_done_once_a_worker_joins(code):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 0, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        fit(TIDY, band="calibrated", outer=40)  # so that no compiling delays the next
        threading.Timer(5, cluster.scale, [1]).start()
        result = raising(code, fit, TIDY, band="calibrated", outer=40, executor=client)
    assert_allclose(result.rho_lower, fit(TIDY, band="calibrated", outer=40).rho_lower)


@of(Code.UNCODED)
def test_a_result_without_remedies_asks_to_be_fitted_again(code):
    result = heard(fit, TIDY.round({"y1": 0}))[0]
    older = result.copy()
    del older.attrs["warning_details"]
    with pytest.raises(tv.TivacError, match="fit it again"):
        tv.advice(older)
    assert tv.describe(older).warnings == tv.describe(result).warnings
    assert tv.advice(result) == {"family": {"y1": "ordinal"}}
