"""Skewed values and counts, against a literal likelihood, the truth, and their invariances."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import ndtr, ndtri, owens_t

import tivac_pm as tv
from support import fit, model
from tivac_pm.design.spec import FamilySpec
from tivac_pm.examples.scores import counted
from tivac_pm.families.base import Recorded
from tivac_pm.families.ranks import Ranks
from tivac_pm.families.transformed import SkewedFamily
from tivac_pm.results.schema import spec_of

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
LINES = {"margins": "smooth", "spline": tv.Spline(segments=3)}
FLAT = {"margins": "smooth", "spline": tv.Spline(segments=2, penalty_order=1)}
RHO = 0.6


def latent(n=300, shift=1.0, wider=1.5, icc=0.0):
    """Normal values, five a subject. The second group is higher and more spread."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(n), 5)
    within, between = (rng.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], k) for k in (5 * n, n))
    x = subject[:, None] % 2
    z = (np.sqrt(1 - icc) * within + np.sqrt(icc) * between[subject]) * wider**x + shift * x
    time = rng.uniform(0, 10, len(z))
    return pd.DataFrame({"id": subject, "t": time, "x": x[:, 0], "y1": z[:, 0], "y2": z[:, 1]})


def both(data, function):
    return data.assign(y1=function(data.y1), y2=function(data.y2))


def costs(z):
    return 100 * np.expm1(z - 0.2).clip(0)


def test_any_increasing_function_leaves_the_fit_and_its_band_as_they_were():
    data = latent()
    fits = [
        fit(both(data, function), "reml", "sandwich", family="skewed", **LINES)
        for function in (np.exp, lambda z: -np.exp(-4 * z), lambda z: z**3 + 50 * (z > 1))
    ]
    for other in fits[1:]:
        assert_allclose(other.rho, fits[0].rho, atol=1e-6)
        assert_allclose(other.rho_lower, fits[0].rho_lower, atol=1e-6)


@pytest.mark.parametrize(
    ("shift", "wider", "error"), [(1, 1.5, 0.005), (0, 4, 0.005), (9, 1, 0.02)]
)
def test_the_fit_is_that_of_the_values_behind_the_transform(shift, wider, error):
    data = latent(shift=shift, wider=wider)
    known = fit(data, np.inf, **FLAT)
    assert_allclose(
        fit(both(data, np.exp), np.inf, family="skewed", **FLAT).rho, known.rho, atol=error
    )


def test_the_likelihood_is_that_of_the_recorded_values():
    data = latent()
    known = fit(data, np.inf, **FLAT).loglik - (data.y1 + data.y2).sum()
    found, in_cents = (
        fit(both(data, lambda z, k=k: k * np.exp(z)), np.inf, family="skewed", **FLAT)
        for k in (1, 100)
    )
    # The true transform is all but one of its own, so it gains about half a unit for each knot.
    assert 0 < found.loglik - known < found.threshold.count()
    assert found.loglik - in_cents.loglik == pytest.approx(2 * len(data) * np.log(100))


def test_a_count_with_few_values_is_an_ordinal_outcome():
    data = both(latent(), lambda z: counted(z / 2 - 0.8).clip(0, 9))
    count, ordinal = (fit(data, "reml", family=each, **LINES) for each in ("count", "ordinal"))
    assert_allclose(count.rho, ordinal.rho, atol=0.002)
    assert abs(count.loglik - ordinal.loglik) < ordinal.threshold.count() / 2
    binary = both(data, lambda y: y.clip(0, 1))
    assert spec_of_model(binary, "count").families == spec_of_model(binary, "ordinal").families


def spec_of_model(data, family):
    return model(data, family=family, **LINES)._design.spec


def corner(h, k, rho):
    """The bivariate normal's distribution function, by Owen's formula."""
    h, k = (np.where(each == 0, 1e-12, each.clip(-9, 9)) for each in (h, k))
    s = np.sqrt(1 - rho**2)
    parts = owens_t(h, (k / h - rho) / s) + owens_t(k, (h / k - rho) / s)
    return (ndtr(h) + ndtr(k)) / 2 - parts - (h * k < 0) / 2


def test_costs_and_counts_have_the_mode_of_a_literal_likelihood():
    data = latent(80)
    data = data.assign(y1=costs(data.y1), y2=counted(data.y2 / 2 - 0.3).clip(0, 12))
    arguments = FLAT | {"family": {"y1": "skewed", "y2": "count"}}
    found = fit(data, np.inf, None, {"margin_smoothing": np.inf}, **arguments)
    knots = [np.array(each.knots) for each in spec_of(found).families]
    y, x, n = data[["y1", "y2"]].to_numpy(), data.x.to_numpy(), len(data)
    below, through = (
        ndtri((stats.rankdata(y, how, axis=0) - k) / n) for how, k in (("min", 1), ("max", 0))
    )
    score, zero = ndtri((stats.rankdata(y[:, 0]) - 0.5) / n), y[:, 0] == 0
    free = [
        np.flatnonzero(~np.isclose(found.threshold[j, : len(k)], k)) for j, k in enumerate(knots)
    ]

    def loss(p):
        eta, *margins = p[:5, None] + p[5:10, None] * x
        rho, heights = np.tanh(eta), [each.copy() for each in knots]
        for j, shifts in enumerate(np.split(p[10:], [len(free[0])])):
            heights[j][free[j]] += shifts

        def z(j, s):
            h = np.where(np.isinf(s), 1e3 * np.sign(s), np.interp(s, knots[j], heights[j]))
            return (h - margins[j]) / np.exp(margins[2 + j])

        z1, top, low, high = (
            z(0, score),
            z(0, through[:, 0]),
            z(1, below[:, 1]),
            z(1, through[:, 1]),
        )
        slope = (np.diff(heights[0]) / np.diff(knots[0]))[np.searchsorted(knots[0][1:-1], score)]
        given = np.diff(ndtr((np.array([low, high]) - rho * z1) / np.sqrt(1 - rho**2)), axis=0)[0]
        point = stats.norm.pdf(z1) * slope / np.exp(margins[2]) * given
        density = np.where(zero, corner(top, high, rho) - corner(top, low, rho), point)
        return -np.log(density.clip(1e-300)).sum() - stats.norm.logpdf(p[10:], 0, 2).sum()

    start = np.zeros(10 + sum(map(len, free)))
    best = optimize.minimize(lambda p: loss(p) / n, start, tol=1e-7).x
    assert_allclose(found.theta[:, 0], best[[0, 5]], atol=1e-4)
    assert_allclose(found.log_sd_theta[:, :, 0].T.values.ravel(), best[[3, 4, 8, 9]], atol=1e-4)
    assert_allclose(
        found.threshold[0, free[0]] - knots[0][free[0]], best[10:][: len(free[0])], atol=1e-4
    )


@pytest.mark.slow
def test_the_graphs_gradient_vanishes_at_newtons_answer_and_the_hessian_is_its_slope():
    data = latent(100)
    data = data.assign(y1=costs(data.y1), y2=counted(data.y2 / 2).mask(data.index % 9 == 0))
    built = model(data, family={"y1": "skewed", "y2": "count"}, incomplete="keep", **LINES)
    problem, graph = built._analysis.problem(), built.pymc_model
    mode = problem.fit(np.full(len(problem.curves), 30.0))
    thetas = problem.thetas(mode.theta)
    point = {"thresholds": thetas.pop("thresholds")}
    for name, theta in thetas.items():
        suffix = "" if name == "eta" else f"_{name}"
        point[f"theta{suffix}"] = theta
        pm.set_data({f"smoothing{suffix}": [30.0, 30.0]}, graph)
    outputs = [graph.observedlogp, graph.dlogp(jacobian=False)]
    loglik, gradient = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")(
        point
    )
    assert loglik == pytest.approx(mode.loglik, abs=1e-6)
    assert np.abs(gradient).max() < 1e-4

    direction = np.random.default_rng(0).normal(size=problem.size)
    up, down = (
        problem.evaluate(problem.rows, mode.theta + h * direction)[1] for h in (1e-6, -1e-6)
    )
    assert_allclose((down - up) / 2e-6, mode.information @ direction, rtol=1e-5, atol=1e-3)


def test_the_means_are_drawn_on_the_outcomes_own_scales(tmp_path):
    data = latent(1000, wider=1.2)
    data = data.assign(y1=costs(data.y1), y2=counted(data.y2 / 2))
    result = fit(data, np.inf, family={"y1": "skewed", "y2": "count"}, **FLAT)
    tv.save(result, tmp_path / "fit.nc")
    panels = tv.plot_margins(tv.load(tmp_path / "fit.nc")).axes
    for axes, name in zip(panels, ("y1", "y2"), strict=False):
        drawn = [line.get_ydata() for line in axes.lines if len(line.get_ydata()) > 100]
        means = np.unique([np.nanmean(each) for each in drawn if np.isfinite(each).any()])
        assert_allclose(means[[0, -1]], data.groupby("x")[name].mean(), rtol=0.06)
    assert abs(result.share_observed - result.share_fitted).max() < 0.05


def test_a_time_at_which_a_skewed_outcome_does_not_vary_is_left_out():
    data = both(latent(), np.exp).assign(t=np.tile(np.arange(5), 300))
    tables = data.assign(y1=data.y1.where(data.t > 0, 1.0)), data[data.t > 0]
    stiff = np.inf, None, {"margin_smoothing": np.inf}
    found, wanted = (fit(each, *stiff, family="skewed", **FLAT) for each in tables)
    assert_allclose(found.rho, wanted.rho, atol=1e-6)


def test_scores_with_two_floors_are_those_of_kaplan_and_meier():
    rng = np.random.default_rng(0)
    z, floor = rng.normal(size=200), rng.choice([-1.0, 0.2], 200)
    ranks = Ranks.of(np.maximum(z, floor), np.array([z < floor, np.zeros(200, bool)]))
    survival = stats.ecdf(stats.CensoredData.right_censored(-np.maximum(z, floor), z < floor)).sf
    measured = ranks.side == 0
    wanted = survival.evaluate(-ranks.values[measured])
    assert_allclose(ndtr(ranks.edges[:-1][measured]), wanted, atol=1e-5)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 30), st.integers(-1, 8)), min_size=2))
def test_any_values_and_floors_give_cells_in_the_values_order_or_a_clear_error(groups):
    values, repeats, kind = np.transpose(groups)
    y = np.exp(values / 4).repeat(repeats)
    kind = kind.repeat(repeats)
    limits = np.array([np.where(kind == 0, y, -np.inf), np.where(kind == -1, y, np.inf)])
    recorded = Recorded(y, limits, np.ones(len(y), bool))
    try:
        spec = SkewedFamily.learn("y", recorded, FamilySpec("skewed"))
    except tv.TivacError:
        assert len(np.unique(y[kind > 0])) < 5
        return
    if spec.name == "skewed":
        family = SkewedFamily(spec)
        cells = family.cells(recorded)
        assert np.isfinite(cells.within).all()
        assert (np.diff(cells.cuts) > 0).all()
        assert (cells.within[:, 0] < cells.within[:, 1]).all()
        assert (np.diff(family.observe(np.linspace(-5, 5, 99), cells.cuts)) >= 0).all()
        assert y.min() <= family.expected(np.zeros(1), np.ones(1), cells.cuts) <= y.max()


@pytest.mark.slow
@pytest.mark.parametrize("dependence", [{"multilevel": True}, {"slopes": True, "serial": True}])
def test_two_levels_give_what_the_values_behind_the_transform_do(dependence):
    data = latent(icc=0.4)
    known = fit(data, np.inf, **FLAT | dependence)
    found = fit(both(data, np.exp), np.inf, family="skewed", **FLAT | dependence)
    # Estimating the transform moves rho by about 0.003, a tenth of its standard error.
    assert_allclose(found.rho, known.rho, atol=0.01)
    assert_allclose(found.rho_between, known.rho_between, atol=0.02)
    assert found.quadrature_error == 0


@pytest.mark.slow
def test_with_two_levels_a_count_is_still_an_ordinal_outcome():
    data = both(latent(icc=0.4), lambda z: counted(z / 2 - 0.5).clip(0, 9))
    count, ordinal = (
        fit(data, np.inf, family=each, multilevel=True, **FLAT) for each in ("count", "ordinal")
    )
    assert_allclose(count.rho, ordinal.rho, atol=0.002)
    assert_allclose(count.rho_between, ordinal.rho_between, atol=0.005)


@pytest.mark.slow
def test_a_posterior_agrees_with_newton_and_predicts_the_zeros_and_the_tails():
    data = latent(150)
    data = data.assign(y1=costs(data.y1), y2=counted(data.y2 / 2))
    built = model(data, family={"y1": "skewed", "y2": "count"}, **LINES)
    mode = built.fit_map("reml", band=None, progress=False)
    posterior = built.fit_nuts(mode, draws=200, tune=200, chains=2, progress=False)
    assert (abs(posterior.beta - mode.beta) / posterior.beta_se).max() < 0.4
    assert (posterior.threshold_draws.diff("cut").fillna(1) > 0).all()
    predicted = built.to_arviz(posterior, posterior_predictive=True)["posterior_predictive"]["y"]
    predicted, y = predicted.values.reshape(-1, 2), data[["y1", "y2"]].to_numpy()
    assert (predicted[:, 1] % 1 == 0).all()
    for limit in np.quantile(y, [0, 0.6, 0.95], axis=0):
        assert_allclose((predicted <= limit).mean(axis=0), (y <= limit).mean(axis=0), atol=0.015)


def test_resamples_give_one_answer_on_any_workers():
    built = model(both(latent(60), costs), family="skewed", **LINES)
    one, three = (built.fit_map(outer=30, folds=3, workers=n, progress=False) for n in (1, 3))
    xr.testing.assert_identical(one, three)
    assert one.n_failed == 0


@pytest.mark.slow
def test_lags_and_networks_are_those_of_the_values_behind_the_transform():
    data = latent(icc=0.4)
    data["y3"] = (data.y1 + np.random.default_rng(1).normal(size=len(data))) / 2
    data["y2"] = counted(data.y2 / 2 - 0.5).clip(0, 9)
    recorded = data.assign(y1=np.exp(data.y1), y3=np.exp(data.y3))
    families = {"y2": "ordinal"}, {"y1": "skewed", "y2": "count", "y3": "auto"}
    quick = {"smoothing": np.inf, "outer": 40, "progress": False}
    known, found = (
        (
            model(table, family={k: family[k] for k in family.keys() - {"y3"}}, **FLAT)
            .fit_lags(4, **quick)
            .rho,
            tv.network(
                table, ["y1", "y2", "y3"], "t", "id", "x", family=family, **FLAT | quick
            ).rho,
        )
        for table, family in zip((data, recorded), families, strict=True)
    )
    for wanted, each in zip(known, found, strict=True):
        assert_allclose(each, wanted, atol=0.01)


def test_a_saved_result_keeps_its_transforms_its_limits_and_its_check_of_the_tails():
    path = Path(__file__).parents[1] / "results" / "saved" / "format-3-outcomes.nc"
    result, expected = tv.load(path), json.loads(path.with_suffix(".json").read_text())
    assert set(expected["variables"]) <= set(result.data_vars)
    described = tv.describe(result)
    for name, columns in expected["tables"].items():
        assert_allclose(described.tables[name][list(columns)], pd.DataFrame(columns), rtol=1e-9)
    assert "floors of 0.5 to 1 (from 'lod'); y2 is a count" in " ".join(str(described).split())
    drawn = [axes.lines[0].get_ydata()[::50] for axes in tv.plot_margins(result).axes[:2]]
    assert_allclose(drawn, expected["means"], rtol=1e-9)
    assert len(tv.plot_residuals(result).axes) == 5
