"""The filter against dense normals, the graph, nlme and OpenMx; and what must not change it."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import tivac_pm as tv
from support import SHARED, fit, model, needs_shared
from tivac_pm.support.gaussian import fading

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
SMALL = {"margins": "smooth", "spline": tv.Spline(segments=3), "multilevel": True}
BOTH = {"slopes": True, "serial": True}
FORMS = pytest.mark.parametrize("form", [{}, {"slopes": True}, {"serial": True}, BOTH], ids=str)


def awkward(n=25):
    """With missing values, single visits, a repeated time, and a covariate that moves."""
    data = tv.simulate("linear", schedule="low", n_subjects=n, icc=0.5, between=-0.4, **BOTH)
    data = data.assign(site=data.id % 3 * 1.0, dose=np.cos(data.t))
    data.loc[::7, "y2"] = np.nan
    data.loc[data.index[-1], "t"] = data.t.iloc[-2]
    return data[(data.id > 3) | ~data.id.duplicated()]


def anywhere(form, **arguments):
    """A model and its likelihood, at parameters that are no mode."""
    made = model(awkward(), incomplete="keep", **SMALL | form | arguments)
    problem = made._analysis.problem()
    return made, problem, np.random.default_rng(0).normal(0, 0.15, problem.size)


def dense_covariance(design, at, rows):
    """Of one subject's standardised outcomes, by the manual's formula and SciPy's matrix roots."""
    spec, time = design.spec, design.time[rows]
    names = [[f"root{min(i, j)}{max(i, j)}" for j in range(1, 5)] for i in range(1, 5)]
    root = np.array([[at[name][rows[0]] if name in at else 0 for name in line] for line in names])
    root += np.diag([0.7, 0.7, 0.5 * spec.slopes, 0.5 * spec.slopes])
    u = (time - design.time.min()) / np.ptp(design.time) - 0.5
    lasting = np.kron(np.column_stack([1 + 0 * u, u]), np.eye(2)) @ root
    within = linalg.block_diag(
        *(
            np.exp([[at["log_sd1"][r]], [at["log_sd2"][r]]]) * linalg.sqrtm([[1, rho], [rho, 1]])
            for r, rho in zip(rows, np.tanh(at["eta"][rows]), strict=True)
        )
    )
    swings = np.eye(2 * len(rows))
    if spec.serial:
        first, both, second, fade = (at[k][0] for k in ("slow11", "slow12", "slow22", "fade"))
        b = np.array([[first + 0.4, both], [both, second + 0.4]])
        share = 0.9999 * np.linalg.matrix_power(2 * b @ linalg.inv(np.eye(2) + b @ b), 2)
        kept = np.exp(-np.abs(time - time[:, None]) / np.sqrt(np.prod(spec.pace)) / np.exp(fade))
        swings += np.kron(kept - np.eye(len(rows)), share)
    return lasting @ lasting.T + within @ swings @ within.T


def dense_loglik(error, covariance):
    seen = ~np.isnan(error)
    return stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(error[seen])


@FORMS
def test_each_subjects_likelihood_is_a_dense_multivariate_normal(form):
    made, problem, theta = anywhere(form, adjust=["site"], covariates=["x", "dose"])
    design, expected = made._design, []
    at, (center, scale) = design.linear_predictors(problem.thetas(theta)), design.standard
    assert design.spec.between == (0, 1)
    errors = design.y - center - scale * np.transpose([at["mean1"], at["mean2"]])
    for rows in (np.flatnonzero(design.subject == i) for i in range(design.n_subjects)):
        units = np.tile(scale, len(rows))
        covariance = dense_covariance(design, at, rows) * np.outer(units, units)
        expected.append(dense_loglik(errors[rows].ravel(), covariance))
    assert_allclose(problem.subject_loglik(theta), expected, rtol=1e-10)


def test_the_filter_is_the_marginal_of_the_graphs_own_density():
    """The graph is normal in its hidden states, so Laplace's integral over them is exact."""
    made = model(
        tv.simulate(schedule="high", n_subjects=6).groupby("id").head(5),
        **SMALL | BOTH | {"covariates": [], "margins": "mean"},
    )
    problem, graph = made._analysis.problem(), made.pymc_model
    theta = np.random.default_rng(0).normal(0, 0.15, problem.size)
    point = graph.initial_point()
    for name, value in problem.thetas(theta).items():
        suffix = "" if name == "eta" else f"_{name}"
        if f"theta{suffix}" in point:
            point[f"theta{suffix}"] = value
        elif f"theta_constant{suffix}" in point:
            point[f"theta_constant{suffix}"] = value[:, 0]
    density = graph.logp([graph["y"], graph["v"], graph["shock"]])
    hidden = [graph.rvs_to_values[graph[name]] for name in ("v", "shock")]
    compiled = graph.compile_fn(
        [density, *pytensor.grad(density, hidden)], inputs=graph.value_vars, mode="FAST_COMPILE"
    )
    cut = point["v"].size

    def at(states):
        value, *slopes = compiled(
            point | {"v": states[:cut].reshape(-1, 4), "shock": states[cut:].reshape(-1, 2)}
        )
        return value, np.concatenate([each.ravel() for each in slopes])

    units = np.eye(cut + point["shock"].size)
    value, slope = at(0 * units[0])
    precision = slope - np.array([at(unit)[1] for unit in units])
    expected = value + slope @ np.linalg.solve(precision, slope) / 2
    expected -= np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    assert problem.marginal(theta)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("family", ["normal", "mixed"])
def test_the_gradient_and_the_information_are_the_slopes(family):
    data = awkward(40)
    families = {"y1": "ordinal", "y2": "censored"} if family == "mixed" else family
    if family == "mixed":
        data = data.assign(y1=data.y1.round().clip(-2, 2), y2=data.y2.clip(-1))
    made = model(data, incomplete="keep", family=families, adjust=["dose"], **SMALL | BOTH)
    problem, rng = made._analysis.problem(), np.random.default_rng(0)
    theta, direction = rng.normal(0, 0.05, (2, problem.size))
    up, down = (problem.marginal(theta + h * direction) for h in (1e-2, -1e-2))
    _, gradient, information = problem.marginal(theta, hessian=True)
    assert (up[0] - down[0]) / 2e-2 == pytest.approx(gradient @ direction, rel=1e-4)
    expected = (down[1] - up[1]) / 2e-2
    assert_allclose(information @ direction, expected, atol=1e-3 * np.abs(expected).max())


def test_swings_that_are_all_slow_are_fitted_to_full_accuracy():
    """A site is then as sharp as it can be."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(100), 20)
    kept = 0.6 * (np.diff(subject, prepend=-1) == 0)
    z = fading(kept, np.sqrt(1 - kept**2)[:, None] * rng.standard_normal((2000, 2)), subject)
    z = (z + rng.standard_normal((100, 2))[subject]) @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
    data = pd.DataFrame(
        {"id": subject, "t": np.tile(np.arange(20), 100), "y1": z[:, 0], "y2": z[:, 1]}
    )
    result = fit(data, "reml", "sandwich", covariates=[], serial=True, **SMALL)
    assert result.slow_share.mean() > 0.9
    assert result.fade_time_lower < -1 / np.log(0.6) < result.fade_time_upper
    assert result.rho.mean() == pytest.approx(0.5, abs=0.06)


@needs_shared
@pytest.mark.parametrize("case", ["slopes", "serial"])
def test_nlme_and_openmx_agree(case):
    rows = pd.read_csv(SHARED / "reference" / "subjects.csv").query("case == @case")
    table, outcomes = tv.datasets.wellbeing(), ("depression", "wellbeing")
    if case == "serial":
        table, outcomes = tv.datasets.diary().query("day <= 12"), ("valued", "mood")
    flat = {"margins": "constant", "spline": tv.Spline(penalty_order=1), case: True}
    made = tv.Model(table.dropna(subset="gender"), outcomes, "day", "id", **flat)
    result = made.fit_map(np.inf, band=None, progress=False)
    for name, expected in zip(rows.quantity, rows.value, strict=True):
        found = result.slow_share[int(name[-1]) - 1] if name[-1].isdigit() else result[name]
        assert_allclose(found, expected, atol=1e-4)
    assert result.loglik == pytest.approx(rows.loglik.iloc[0], abs=0.02)


def test_nothing_depends_on_the_outcomes_order_or_on_times_units_origin_or_direction():
    data = tv.simulate("linear", n_subjects=60, icc=0.5, between=0.5, **BOTH)
    usual = fit(data, "reml", **SMALL | BOTH)
    other = fit(data.assign(y1=-3 * data.y2, y2=data.y1, t=7 - data.t / 50), "reml", **SMALL | BOTH)
    assert_allclose(usual.rho, -other.rho[:, ::-1], atol=1e-4)
    for name in ("rho_between", "rho_slopes", "rho_typical"):
        assert_allclose(usual[name], -other[name], atol=1e-4)
    assert_allclose(usual.slow_share, other.slow_share[::-1, :, ::-1], atol=1e-4)
    assert_allclose(usual.fade_time, 50 * other.fade_time, rtol=1e-3)
    assert_allclose(150 * usual.slope_sd[1], other.slope_sd[0], rtol=1e-3)


def test_a_root_of_the_wrong_sign_in_one_group_is_put_right():
    data = tv.simulate("linear", schedule="low", n_subjects=200, icc=0.6, between=0.5)
    made = model(data.assign(z=data.id % 2), **SMALL | {"covariates": ["x", "z"]})
    problem = made._analysis.problem()
    smoothing = np.full(len(problem.curves), 100.0)
    best = problem.fit(smoothing)
    wrong, own = best.theta.copy(), problem.own
    wrong[own["root11"][1]], wrong[own["root22"][1]], wrong[own["root12"][1]] = -0.55, -0.55, 0.55
    assert problem.fit(smoothing, wrong).loglik == pytest.approx(best.loglik, abs=1e-4)


@needs_shared
def test_men_without_a_diploma_have_the_between_correlation_that_they_have_alone():
    table = pd.read_csv(SHARED / "data" / "paquid.csv")
    given = {"incomplete": "keep", "window": (66, 95), "family": {"MMSE": "ordinal"}}
    made = tv.Model(table, ("MMSE", "IST"), "age", "ID", ["sex", "edu"], multilevel=True, **given)
    result = made.fit_map("reml", band=None, progress=False)
    assert result.rho_between.sel(profile="sex=men, edu=no diploma") == pytest.approx(
        0.62, abs=0.03
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=5), st.integers(0, 99))
def test_fading_is_the_plain_recursion(sizes, seed):
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    kept = rng.uniform(size=len(subject)) * (np.diff(subject, prepend=-1) == 0)
    shocks = rng.normal(size=(len(subject), 2))
    expected = shocks.copy()
    for row in range(1, len(subject)):
        expected[row] += kept[row] * expected[row - 1]
    assert_allclose(fading(kept, shocks, subject), expected, atol=1e-12)
