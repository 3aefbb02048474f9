"""The two-level likelihood against dense normals, brute force, nlme and the graph."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import tivac_pm as tv
from support import SHARED, fit, model, needs_shared
from tivac_pm.dependence.people import quadrature
from tivac_pm.dependence.people.latent import LatentOfPeople
from tivac_pm.design.smoothing import Setup
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.support.workers import Workers

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
SMALL = {"margins": "smooth", "spline": tv.Spline(segments=3), "multilevel": True}


def simulated(n=80, seed=0, **arguments):
    arguments = {"schedule": "low", "icc": 0.5, "between": -0.4} | arguments
    return tv.simulate("linear", n_subjects=n, seed=seed, **arguments)


def at_mode(data, **arguments):
    made = model(data, **SMALL | arguments)
    problem = made._analysis.problem()
    mode = problem.fit(np.full(len(problem.curves), 3.0))
    return made, problem, mode, LatentOfPeople(made._design, problem.thetas(mode.theta))


def assert_slopes_agree(problem, mode, rtol):
    direction = np.random.default_rng(0).normal(size=problem.size) / problem.scale
    up, down = (problem.marginal(mode.theta + h * direction) for h in (1e-4, -1e-4))
    _, gradient, information = problem.marginal(mode.theta, hessian=True)
    expected = information @ direction
    assert (up[0] - down[0]) / 2e-4 == pytest.approx(gradient @ direction, abs=30 * rtol)
    assert_allclose((down[1] - up[1]) / 2e-4, expected, atol=rtol * np.abs(expected).max())


@needs_shared
def test_nlmes_fit_matches():
    rows = pd.read_csv(SHARED / "reference" / "outcomes.csv").query("case == 'multilevel'")
    table = tv.datasets.wellbeing().dropna(subset="gender")
    flat = {"margins": "constant", "spline": tv.Spline(penalty_order=1), "multilevel": True}
    result = tv.Model(table, ("depression", "wellbeing"), "day", "id", **flat).fit_map(
        np.inf, band=None, progress=False
    )
    found = [result.rho[0, 0], result.rho_between[0], *result.icc[:, 0, 0]]
    assert_allclose(found, rows.value, atol=1e-4)
    assert result.loglik == pytest.approx(rows.loglik.iloc[0], abs=0.02)


@pytest.mark.parametrize("family", [("ordinal", "ordinal"), ("normal", "censored")])
def test_the_graphs_own_density_summed_over_a_fine_grid_gives_the_likelihood(family):
    data = simulated(25, family=family)
    by_outcome = dict(zip(("y1", "y2"), family, strict=True))
    made, problem, mode, _ = at_mode(data, family=by_outcome, margins="mean", covariates=[])
    graph, thetas, design = made.pymc_model, problem.thetas(mode.theta), made._design
    point = {"thresholds": thetas.pop("thresholds")} if len(problem.thresholds) else {}
    for name in problem.predictors:
        suffix = "" if name == "eta" else f"_{name}"
        if f"theta{suffix}" in graph.named_vars:
            point[f"theta{suffix}"] = thetas[name]
        else:
            point[f"theta_constant{suffix}"] = thetas[name][:, 0]
    density = graph.compile_logp([graph["y"], graph["v"]], sum=False, mode="FAST_COMPILE")
    line, terms = np.arange(-4.2, 4.3, 0.3), []
    for v in np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2):
        rows, prior = density(point | {"v": np.tile(v, (design.n_subjects, 1))})
        terms.append(np.bincount(design.subject, rows) + prior.sum(axis=1))
    expected = logsumexp(terms, axis=0) + 2 * np.log(0.3)
    assert_slopes_agree(problem, mode, 3e-3)
    quadrature.correct(problem.filter, problem.filter.of_parameters @ mode.theta, 7)
    assert_allclose(problem.subject_loglik(mode.theta), expected, atol=2e-3)
    # The filter alone is near enough that the correction hardly moves the estimate.
    assert_allclose(problem.fit(mode.smoothing, mode.theta).theta, mode.theta, atol=0.01)


def test_with_no_variance_between_subjects_it_is_the_ordinary_fit():
    data = simulated(icc=0, between=None)
    # Subjects whose means are all the same differ less than chance would have them.
    data[["y1", "y2"]] -= data.groupby("id")[["y1", "y2"]].transform("mean")
    nested = fit(data, 5.0, "sandwich", {"margin_smoothing": 5.0}, **SMALL)
    plain = fit(data, 5.0, None, {"margin_smoothing": 5.0}, **SMALL | {"multilevel": False})
    assert_allclose(nested.rho, plain.rho, atol=1e-6)
    assert_allclose(nested.rho_total, plain.rho, atol=1e-6)
    assert nested.loglik == pytest.approx(plain.loglik, abs=1e-5)
    assert nested.icc.max() < 1e-8 < nested.icc_upper.min()
    assert nested.rho_between.isnull().all()
    assert "variance is estimated as zero" in " ".join(tv.describe(nested).findings)
    assert len(tv.plot_levels(nested).axes) == 3


@pytest.mark.parametrize("seed", range(6))
def test_subjects_who_differ_by_chance_alone_give_a_fit_and_resamples(seed):
    data = simulated(100, seed, icc=0, between=None)
    result = fit(data, "reml", "nested", {"outer": 10, "inner": 2}, **SMALL)
    assert result.n_failed == 0
    assert result.icc.max() < 0.25


def test_a_perfect_between_correlation_is_an_answer_with_an_interval():
    data = simulated(icc=0, between=None)
    trait = np.random.default_rng(0).normal(size=81)[data.id]
    for name in ("y1", "y2"):
        data[name] += trait - data.groupby("id")[name].transform("mean")
    result = fit(data, 5.0, "sandwich", **SMALL)
    assert_allclose(result.rho_between, 1, atol=1e-7)
    assert (result.rho_between_lower < 0.999).all()
    assert "estimated at its limit" in " ".join(tv.describe(result).findings)


def test_nothing_depends_on_the_order_or_units_of_the_outcomes_or_a_covariates_origin():
    data = simulated(covariate="continuous")
    usual = fit(data, "reml", **SMALL)
    other = fit(data.assign(y1=3 - 10 * data.y2, y2=data.y1, x=data.x + 50), "reml", **SMALL)
    for name in ("rho", "rho_between", "rho_total"):
        assert_allclose(usual[name], -other[name].values, atol=1e-5)
    assert_allclose(usual.icc, other.icc[::-1], atol=1e-5)
    assert_allclose(10 * usual.between_sd[1], other.between_sd[0], rtol=1e-4)


def test_a_resample_is_the_fit_of_copied_subjects():
    data = simulated(40)
    made, problem, mode, _ = at_mode(data, margins="constant")
    sample = np.random.default_rng(0).integers(40, size=40)
    refitter = problem.refitter(mode.smoothing, mode.theta)
    (theta,) = refitter.modes(np.bincount(sample, minlength=40)[None], None)
    copies = pd.concat(data[data.id == i + 1].assign(id=k) for k, i in enumerate(sample))
    basis = made._design.spec.basis
    spline = tv.Spline(segments=3, domain=(basis.start, basis.end))
    expected = fit(copies, 3.0, **SMALL | {"margins": "constant", "spline": spline})
    assert_allclose(theta[problem.eta], expected.theta, atol=1e-6)


def test_a_folds_one_step_scores_nearly_as_its_refit_does():
    problem = model(simulated(200), **SMALL)._analysis.problem(Setup())
    pilot = problem.fit(np.full(len(problem.curves), 300.0))
    fold = problem.units.folds(5, generator(0, Stream.FOLDS))
    criterion = problem.held_out(problem, pilot, fold, Workers())

    def exact(log_smoothing):
        smoothing = criterion.smoothing(log_smoothing)
        thetas = problem.refitter(smoothing, pilot.theta).modes(
            1 * (fold != np.arange(5)[:, None]), None
        )
        return sum(problem.marginal(t, 1.0 * (fold == f))[0] for f, t in enumerate(thetas))

    rough, smooth = np.log([[0.1, 0.1], [1e4, 1e4]])
    gain = criterion.score(smooth).value - criterion.score(rough).value
    assert gain == pytest.approx(exact(smooth) - exact(rough), rel=0.2)
    slope = (criterion.score(rough + 1e-5).value - criterion.score(rough).value) / 1e-5
    assert criterion.score(rough).slope.sum() == pytest.approx(slope, rel=1e-3)


def test_quadrature_corrects_the_filter_only_where_subjects_stay_at_one_end():
    mild, hard = (
        fit(
            simulated(60, icc=icc, family="ordinal").pipe(
                lambda d, top=top: d.assign(y1=d.y1.clip(upper=top))
            ),
            1e3,
            family="ordinal",
            **SMALL,
        )
        for icc, top in ((0.2, 4), (0.6, 1))
    )
    assert hard.quadrature_nodes > mild.quadrature_nodes == 0
    assert 0 < hard.quadrature_error < 0.1
