"""Outcomes drawn in the graph, from the posterior and from the prior; and priors of one's own."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import model
from tivac_pm.graph.own_priors import with_priors

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")]
SHORT = {"draws": 100, "tune": 150, "chains": 2, "progress": False}
SMALL = {"margins": "constant", "spline": tv.Spline(segments=2)}


def predicted(made, trace):
    options = {"progressbar": False, "random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    found = pm.sample_posterior_predictive(trace, model=made.pymc_model, **options)
    return found["posterior_predictive"]["y"].values.reshape(-1, *made._design.y.shape)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (
            ("normal", "normal"),
            {"covariates": ["site", "x"], "constant": ["site"], "margins": "mean"},
        ),
        (("student", "student"), {"adjust": ["site"]}),
        (("ordinal", "censored"), {"incomplete": "keep"}),
    ],
)
def test_pymc_predicts_each_family_as_it_was_recorded(family, arguments):
    data = tv.simulate("linear", n_subjects=60, family=family).assign(site=lambda d: d.id % 2)
    data.loc[::9, "y2"] = np.nan
    made = model(data, family=dict(zip(("y1", "y2"), family, strict=True)), **SMALL | arguments)
    trace = made.to_arviz(made.fit_nuts(**SHORT), posterior_predictive=True)
    new, seen = predicted(made, trace), made._design.y
    assert trace["posterior"]["theta"].shape[2] == made._design.x.shape[1]
    for each in (new, trace["posterior_predictive"]["y"].values):
        pooled = each.reshape(-1, 2)
        assert_allclose(
            np.quantile(pooled, [0.2, 0.5, 0.8], axis=0),
            np.nanquantile(seen, [0.2, 0.5, 0.8], axis=0),
            atol=0.2,
        )
        assert stats.spearmanr(pooled)[0] == pytest.approx(
            stats.spearmanr(seen, nan_policy="omit")[0], abs=0.05
        )
    if "ordinal" in family:
        assert set(np.unique(new[..., 0])) == set(seen[:, 0])
        assert new[..., 1].min() == np.nanmin(seen[:, 1])


@pytest.fixture(scope="module")
def cohort():
    data = tv.simulate("linear", n_subjects=60, icc=0.6, between=0.5, slopes=True, serial=True)
    made = model(data, covariates=[], slopes=True, serial=True, **SMALL)
    return made, made.fit_nuts(**SHORT)


@pytest.mark.slow
def test_predictions_are_for_new_subjects_or_for_the_same(cohort):
    made, posterior = cohort
    subject, seen = made._design.subject, made._design.y[:, 0]

    def means(values):
        return np.bincount(subject, values) / np.bincount(subject)

    for subjects, (low, high) in {"new": (-0.4, 0.4), "same": (0.95, 1)}.items():
        trace = made.to_arviz(posterior, posterior_predictive=True, subjects=subjects)
        ours = trace["posterior_predictive"]["y"].values.reshape(200, -1, 2)
        for new in (predicted(made, trace)[..., 0], ours[..., 0]):
            assert low < np.corrcoef(means(new.mean(axis=0)), means(seen))[0, 1] < high
            assert np.mean([means(each).var() for each in new]) == pytest.approx(
                means(seen).var(), rel=0.3
            )


@pytest.mark.slow
def test_arviz_draws_its_checks(cohort):
    made, posterior = cohort
    trace, by_row = (
        made.to_arviz(posterior, posterior_predictive=True, log_likelihood=each)
        for each in ("subject", "row")
    )
    first = np.searchsorted(made._design.subject, np.arange(60))
    assert_allclose(
        by_row["log_likelihood"]["y"].values[:, :, first, 1], trace["log_likelihood"]["y"]
    )
    plt.switch_backend("agg")
    if az.__version__.startswith("0."):
        az.plot_loo_pit(by_row, y="y")
        az.plot_ppc(trace, num_pp_samples=5)
        az.plot_khat(az.loo(trace, pointwise=True))
        az.plot_posterior(trace, var_names=["rho_between"])
    else:
        az.plot_loo_pit(by_row)
        az.plot_ppc_dist(trace, num_samples=5)
        az.plot_khat(az.loo(trace, pointwise=True))
        az.plot_dist(trace, var_names=["rho_between"])
    az.plot_forest(trace, var_names=["between_sd"])
    az.plot_pair(trace, var_names=["rho_between", "rho_slopes"])
    assert len(plt.get_fignums()) == 6
    plt.close("all")


def test_the_prior_predictive_has_outcomes_and_follows_ones_own_priors():
    made = model(tv.simulate(n_subjects=30), covariates=[], slopes=True, serial=True, **SMALL)
    priors = {"between_sd": pm.Gamma.dist([50, 200], 100), "rho_slopes": pm.Normal.dist(0.8, 0.3)}
    found = made.prior_predictive(bend=0.2, null_sd=0.1, priors=priors, draws=600)
    assert found.y.shape == (600, *made._design.y.shape)
    assert_allclose(found.between_sd.mean(("draw", "profile")), [0.5, 2], rtol=0.03)
    cut = stats.truncnorm(-6, 2 / 3, 0.8, 0.3)
    assert stats.kstest(found.rho_slopes[:, 0], cut.cdf).pvalue > 0.001
    assert stats.kstest(found.rho_between[:, 0], stats.uniform(-1, 2).cdf).pvalue > 0.001
    items = model(tv.simulate(n_subjects=30, family="ordinal"), family="ordinal", margins="smooth")
    drawn = items.prior_predictive(draws=20, priors={"threshold": pm.Normal.dist(0, 2)})
    assert set(np.unique(drawn.y)) == {0, 1, 2, 3, 4}


def test_prior_outcomes_too_large_to_hold_are_those_of_the_first_draws(monkeypatch):
    made = model(tv.simulate(n_subjects=30), covariates=[], multilevel=True, **SMALL)
    monkeypatch.setattr("tivac_pm.bayesian.prior_outcomes._MOST_OUTCOMES", 7 * made._design.y.size)
    found = made.prior_predictive(draws=20)
    assert (found.sizes["draw"], found.y.sizes["first_draw"]) == (20, 7)


@pytest.mark.parametrize("slopes", [False, True])
def test_a_prior_between_subjects_has_the_jacobian_of_the_root(slopes):
    made = model(
        tv.simulate(n_subjects=30, icc=0.5), covariates=[], multilevel=True, slopes=slopes, **SMALL
    )
    priors = {
        "between_sd": pm.HalfNormal.dist(np.float64(2)),
        "rho_between": pm.Normal.dist(np.float64(0.3), 1),
    }
    problem, design, size = made._analysis.problem(), made._design, 2 + 2 * slopes
    added = made._analysis.added(problem, with_priors(None, design, priors))
    below, rng, gaps = np.tril_indices(size), np.random.default_rng(0), []

    def described(entries):
        """The SDs, and then the correlations."""
        root = np.zeros((size, size))
        root[below] = entries
        root += np.tril(root, -1).T + np.diag([0.7, 0.7, 0.5, 0.5][:size])
        sd = np.sqrt(np.diag(root @ root))
        return np.append(sd, (root @ root / np.outer(sd, sd))[np.tril_indices(size, -1)])

    for entries in rng.normal(0, 0.12, (4, len(below[0]))):
        theta, at = np.zeros(problem.size), described(entries)
        theta[problem.of_dependence] = entries
        moves = [
            described(entries + h) - described(entries - h) for h in 1e-6 * np.eye(len(entries))
        ]
        expected = stats.halfnorm(0, 2).logpdf(at[:2] * design.standard[1]).sum()
        expected += stats.norm(0.3).logpdf(at[size]) + np.linalg.slogdet(moves)[1]
        # Among uniform 4 by 4 matrices, a correlation has the density 1 - rho**2.
        expected -= np.log(1 - at[[size, -1]] ** 2).sum() if slopes else 0
        gaps.append(added.add_to(theta, 0 * theta, np.empty((0, 0))) - expected)
    assert np.ptp(gaps) < 1e-6


def test_a_sensitivity_analysis_varies_ones_own_priors(tmp_path):
    data = tv.simulate("linear", schedule="low", n_subjects=60, icc=0.5, between=0.5)
    made, bend = model(data, covariates=[], multilevel=True, **SMALL), pm.HalfNormal.dist(0.3)
    posterior = made.fit_nuts(bend=bend, **SHORT | {"draws": 300})
    none = {"penalty_orders": [], "segments": [], "progress": False}
    sceptic = {"rho_between": pm.Normal.dist(0, 0.05)}
    moved = made.sensitivity(posterior, bends=[], null_sds=[0.02], other_priors=[sceptic], **none)
    assert moved.setting.values.tolist() == [
        "baseline",
        "null_sd=0.02",
        "rho_between~normal(0, 0.05)",
    ]
    assert moved.rho_between[0] > 0.3 > 0.1 > moved.rho_between[2]
    assert moved.rho[1].mean() < moved.rho[0].mean() - 0.1
    tv.save(moved, tmp_path / "moved.nc")
    described = tv.describe(tv.load(tmp_path / "moved.nc"))
    assert "between-subject correlation moved by at most 0." in " ".join(described.findings)
    tv.report(moved, tmp_path / "report.html")
    assert "bend ~ halfnormal(0, 0.3)" in (tmp_path / "report.html").read_text()
    other = model(data, covariates=[], multilevel=True, **SMALL)
    with pytest.raises(tv.TivacError, match="Pass it again"):
        other.sensitivity(posterior)
    assert other.sensitivity(posterior, bend=bend, bends=[], **none).sizes["setting"] == 1


def test_a_prior_on_the_thresholds_moves_them():
    data = tv.simulate("linear", schedule="low", n_subjects=40, family=("ordinal", "normal"))
    made = model(data, covariates=[], family={"y1": "ordinal"}, **SMALL)
    flat, pulled = (
        made.fit_nuts(priors=each, **SHORT)
        for each in (None, {"threshold": pm.Normal.dist(0, 0.1)})
    )
    assert pulled.threshold[0, -1] < flat.threshold[0, -1] - 0.1
    assert "edits" not in pulled.attrs


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"slope_sd": pm.HalfNormal.dist(1)}, "does not have. It has 'between_sd'"),
        ({"between_sd": 1.0}, "one continuous distribution"),
        ({"rho_between": pm.Normal.dist(shape=2)}, "one continuous distribution"),
        ([pm.Normal.dist()], "must map names"),
    ],
)
def test_a_wrong_prior_is_named(priors, message):
    with pytest.raises(tv.TivacError, match=message):
        model(tv.simulate(n_subjects=30), multilevel=True, **SMALL).fit_nuts(priors=priors)
