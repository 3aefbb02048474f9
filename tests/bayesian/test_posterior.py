import json

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import SHARED, Literal, basis, model, needs_shared, penalty

SHORT = {"draws": 50, "tune": 100, "chains": 2, "progress": False}
short_chains = pytest.mark.filterwarnings("ignore:.*(The chains have not mixed|draws diverged)")


@needs_shared
def test_at_fixed_lambda_the_posterior_is_the_laplace_approximation():
    data = tv.read(SHARED / "data" / "seasonal.csv")
    paper = model(data, spline=None)
    mode = paper.fit_map([100, 30], band=None, progress=False)
    posterior, literal = paper.fit_nuts(mode, progress=False), Literal(data, 20)
    a = literal.design(data)
    fisher = (a.T * (1 + np.tanh(a @ mode.theta.values.ravel()) ** 2)) @ a
    curves = np.kron(np.eye(2), literal.grid)
    sd = np.sqrt(np.diag(curves @ np.linalg.solve(fisher + penalty([100, 30], 23), curves.T)))
    assert (abs(posterior.beta - mode.beta) / posterior.beta_se).max() < 0.25
    assert_allclose(posterior.beta_se.values.ravel(), sd, rtol=0.1)
    assert_allclose(posterior.smoothing, [100, 30])


def test_the_defaults_mix_well_and_every_function_takes_the_result(
    smooth_model, posterior, tmp_path
):
    assert posterior.max_rhat <= 1.01
    assert posterior.min_ess_bulk >= 400
    assert posterior.n_divergent < 4
    assert json.loads(posterior.warnings) == []
    # REML weighs the lambdas as the posterior does. Cross-validation need not.
    mode = smooth_model.fit_map("reml", progress=False)
    of_a_mode = "unsmoothed", "criterion", "batch"
    shared = {name for name in mode.data_vars if not name.startswith(of_a_mode)}
    assert all(posterior[name].dims == mode[name].dims for name in shared)
    tv.save(posterior, tmp_path / "posterior.nc")
    loaded = tv.load(tmp_path / "posterior.nc")
    xr.testing.assert_identical(loaded, posterior)
    assert_allclose(tv.correlation(loaded, {"x": 1}).upper, posterior.rho_upper[1])
    assert_allclose(
        tv.contrast(loaded, {"x": 1}, {"x": 0}).difference, loaded.rho.diff("profile")[0]
    )
    assert "Intercept" in tv.significant_periods(loaded).term.values
    assert (tv.summary(loaded).ess_bulk >= loaded.min_ess_bulk).all()
    assert (tv.compare(mode, loaded).max_gap_se < 1.5).all()


def test_the_credible_band_holds_the_stated_share_of_whole_curves(posterior):
    curves = posterior.theta_draws.values @ basis(posterior.time, *posterior.time.values[[0, -1]]).T
    inside = (curves >= posterior.beta_lower.values) & (curves <= posterior.beta_upper.values)
    assert_allclose(inside.all(axis=2).mean(axis=0), 0.95, atol=1e-3)


@short_chains
def test_the_seed_alone_fixes_the_draws(data):
    paper = model(data)
    one = paper.fit_nuts(**SHORT, workers=1)
    model(data.assign(y2=-data.y2)).fit_nuts(bend=0.1, **SHORT)  # shares the compiled sampler
    xr.testing.assert_identical(paper.fit_nuts(**SHORT, workers=2), one)
    assert not np.allclose(paper.fit_nuts(**SHORT, seed=1).beta, one.beta)


@short_chains
@pytest.mark.slow
def test_pymcs_sampler_agrees_with_nutpie(data):
    paper = model(data)
    a, b = (paper.fit_nuts(sampler=name, progress=False) for name in ("nutpie", "pymc"))
    assert (tv.compare(a, b).max_gap_se < 0.15).all()
    assert_allclose(b.beta_se, a.beta_se, rtol=0.1)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@pytest.mark.parametrize("sampler", ["nutpie", pytest.param("pymc", marks=pytest.mark.slow)])
def test_sampler_options_reach_the_sampler_or_are_errors(data, sampler):
    paper, short = model(data), SHORT | {"sampler": sampler}
    shallow = paper.fit_nuts(max_treedepth=1, **short)
    assert shallow.sampler_tree_depth.max() == 1
    assert "longest trajectory" in shallow.warnings
    bold, careful = (paper.fit_nuts(target_accept=p, **short) for p in (0.6, 0.99))
    assert careful.sampler_step_size.mean() < bold.sampler_step_size.mean() / 1.5
    for wrong in ("max_tree_depth", "cores"):
        with pytest.raises(tv.TivacError, match=wrong):
            paper.fit_nuts(**{wrong: 2}, **short)


def test_poor_diagnostics_say_what_to_try(data):
    with pytest.warns(tv.TivacWarning) as caught:
        result = model(data).fit_nuts(target_accept=0.02, **SHORT)
    said = " ".join(str(each.message) for each in caught)
    assert result.n_divergent > 0
    assert "Try target_accept=" in said
    assert "Try draws=1000" in said


@short_chains
def test_a_users_own_priors_are_used(data):
    tight = pm.LogNormal.dist(np.log(7), 0.01)
    result = model(data).fit_nuts(tight, null_sd=1e-3, robust=True, **SHORT)
    assert_allclose(result.smoothing, 7, rtol=0.02)
    assert_allclose(result.beta.mean("time"), 0, atol=0.005)


@pytest.mark.parametrize(("icc", "warns"), [(0.0, False), (0.5, True)])
@pytest.mark.slow
def test_dependence_is_measured_warned_of_and_corrected(icc, warns, recwarn):
    paper = model(tv.simulate("linear", icc=icc))
    plain = paper.fit_nuts(progress=False)
    assert ["robust=True" in str(w.message) for w in recwarn if w.category is tv.TivacWarning] == [
        True
    ] * warns
    assert (plain.design_effect > 2).all() if warns else (abs(plain.design_effect - 1) < 0.25).all()
    robust = paper.fit_nuts(robust=True, progress=False)
    assert (plain.robust, robust.robust, json.loads(robust.warnings)) == (0, 1, [])
    assert_allclose(robust.theta_unadjusted_draws, plain.theta_draws)
    assert_allclose(robust.theta_draws.mean("draw"), plain.theta)
    sandwich = paper.fit_map(plain.smoothing, band="sandwich", progress=False)
    ratio = (robust.beta_se / sandwich.beta_se).mean("time")
    assert ((ratio > 0.95) & (ratio < 1.35)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"smoothing": "cv"}, "'prior'"),
        ({"smoothing": pm.Normal.dist(10, 1)}, "positive numbers"),
        ({"smoothing": pm.Poisson.dist(10)}, "continuous"),
        ({"bend": pm.Uniform.dist(-1, 1)}, "positive numbers"),
        ({"bend": 0}, "bend"),
        ({"null_sd": -1}, "null_sd"),
        ({"sampler": "stan"}, "'nutpie', 'pymc'"),
        ({"draws": 10**6}, "too many"),
        ({"chains": 0}, "chains"),
        ({"robust": "no"}, "True or False"),
    ],
)
def test_a_bad_argument_is_named(data, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        model(data).fit_nuts(**arguments)


def test_lambdas_from_another_model_are_refused(data, result):
    with pytest.raises(tv.TivacError, match="differs from this model in its terms"):
        model(data).fit_nuts(result)
