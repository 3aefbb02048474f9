"""Each family against published values, a literal likelihood, and the graph itself."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tivac_pm as tv
from support import SHARED, fit, model, needs_shared
from tivac_pm.examples import scores

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
FLAT = {"covariates": [], "margins": "constant", "spline": tv.Spline(segments=2, penalty_order=1)}
SMALL = {"margins": "smooth", "spline": tv.Spline(segments=3)}


def recorded(data, how):
    z = data[["y1", "y2"]].to_numpy() / [1, 2]
    items, floored = scores.graded(z, scores.ITEM), z.clip(-0.4, 1.5)
    columns = {"ordinal": items, "censored": floored, "normal": z, "student": z}
    return data.assign(y1=columns[how[0]][:, 0], y2=columns[how[1]][:, 1])


def from_counts(counts):
    y1, y2 = np.repeat(np.indices(np.shape(counts)).reshape(2, -1), np.ravel(counts), axis=1)
    rows = np.arange(len(y1))
    return pd.DataFrame({"y1": y1, "y2": y2, "id": rows % 50, "t": rows % 7})


def test_olssons_table_has_its_published_polychoric_correlation():
    table = from_counts([[13, 69, 41], [6, 113, 132], [0, 22, 104]])
    assert_allclose(fit(table, np.inf, family="ordinal", **FLAT).rho, 0.49, atol=0.005)


def test_a_rare_pair_of_events_has_its_published_tetrachoric_correlation():
    table = from_counts([[61661, 1610], [85, 20]])
    assert_allclose(fit(table, np.inf, family="ordinal", **FLAT).rho, 0.348, atol=5e-4)


@needs_shared
@pytest.mark.parametrize("case", ["binary", "ordinal", "mixed", "student", "incomplete"])
def test_five_r_packages_fits_match(case):
    rows = pd.read_csv(SHARED / "reference" / "outcomes.csv").query("case == @case")
    if case in ("student", "incomplete"):
        table = tv.datasets.wellbeing().rename(
            columns={"wellbeing": "y1", "mood": "y2", "day": "t"}
        )
        table = table.dropna(subset="gender").dropna(subset=["y1", "y2"], how="all")
        arguments = {"family": "student"}
        if case == "incomplete":
            table.loc[(table.y1 < table.y1.median()) & (table.id % 3 > 0), "y2"] = np.nan
            arguments = {"incomplete": "keep"}
        result = fit(table, np.inf, **FLAT | arguments)
        rho = result.rho[0, :1]
    else:
        names = ("insecure", "mood") if case == "mixed" else ("forced", "insecure")
        table = tv.datasets.diary().dropna(subset=["gender", *names])
        y1, y2 = (table[name] > 2 if case == "binary" else table[name] for name in names)
        table = table.assign(y1=y1, y2=y2, t=table.day, x=table.gender == "woman")
        family = {"y1": "ordinal"} if case == "mixed" else "ordinal"
        arguments = SMALL | {"margins": "mean", "family": family}
        result = fit(table, 0, None, {"margin_smoothing": 0}, **arguments)
        rho = tv.correlation(result, {"x": [False, True]}, rows.time[:6]).rho
    assert_allclose(rho.values.ravel(), rows.value[rows.quantity == "rho"], rtol=0, atol=1e-4)
    assert result.loglik == pytest.approx(rows.loglik.iloc[0], abs=0.02)
    if case == "student":
        assert result["df"] == pytest.approx(rows.value.iloc[1], rel=0.01)


def test_the_censored_model_is_a_literal_tobit(data):
    data = recorded(data[:400], ("censored", "censored"))
    y = data[["y1", "y2"]].to_numpy()
    side = (y == -0.4) * 1 - (y == 1.5)  # 1 below the floor, -1 above the ceiling
    cells, counts = np.unique(side[side.all(axis=1)], axis=0, return_counts=True)

    def loss(p):
        sd, rho = np.exp(p[2:4]), np.tanh(p[4])
        z, s = (y - p[:2]) / sd, np.sqrt(1 - rho**2)
        total = (
            stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(z[~side.any(axis=1)]).sum()
        )
        total -= (side == 0).sum(axis=0) @ p[2:4]
        for j in (0, 1):
            own = (side[:, j] == 0) & (side[:, 1 - j] != 0)
            beyond = side[own, 1 - j] * (z[own, 1 - j] - rho * z[own, j]) / s
            total += (stats.norm.logpdf(z[own, j]) + stats.norm.logcdf(beyond)).sum()
        for signs, n in zip(cells, counts, strict=True):
            r, corner = rho * signs.prod(), signs * (np.where(signs > 0, -0.4, 1.5) - p[:2]) / sd
            total += n * np.log(stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(corner))
        return -total

    best, result = (
        optimize.minimize(loss, np.zeros(5)),
        fit(data, np.inf, family="censored", **FLAT),
    )
    assert_allclose(result.rho, np.tanh(best.x[4]), atol=1e-5)
    assert_allclose(result.mean_theta[:, 0, 0], best.x[:2], atol=1e-5)
    assert result.loglik == pytest.approx(-best.fun, abs=1e-6)


def test_with_nothing_censored_or_missing_the_fit_is_the_normal_one(data):
    plain = fit(data, "reml", "sandwich", **SMALL)
    found = fit(data, "reml", "sandwich", family=tv.Censored(-99, 99), incomplete="keep", **SMALL)
    xr.testing.assert_allclose(found.rho_lower, plain.rho_lower, atol=1e-9)


@pytest.mark.parametrize(
    "pair",
    [
        ("ordinal", "ordinal"),
        pytest.param(("ordinal", "normal"), marks=pytest.mark.slow),
        ("censored", "ordinal"),
        ("censored", "censored"),
        pytest.param(("normal", "censored"), marks=pytest.mark.slow),
        ("student", "student"),
    ],
)
def test_the_graphs_gradient_vanishes_at_newtons_answer_and_the_hessian_is_its_slope(data, pair):
    data = recorded(data[data.id % 2 == 0], pair)
    if pair[0] == "student":
        data[["y1", "y2"]] = scores.heavy_tailed(data[["y1", "y2"]], 4, np.random.default_rng(0))
        data["y2"] = data.y2.mask(data.index % 5 == 0)
    family = dict(zip(("y1", "y2"), pair, strict=True))
    built = model(data, family=family, incomplete="keep", adjust=["dose"], **SMALL)
    problem, graph = built._analysis.problem(), built.pymc_model
    mode = problem.fit(np.full(len(problem.curves), 30.0))
    point = {}
    for name, theta in problem.thetas(mode.theta).items():
        suffix = "" if name == "eta" else f"_{name}"
        if name == "thresholds":
            point[name] = theta
        elif name == "tail":
            point["theta_constant_tail"] = theta[:1, 0]
        else:
            point |= {f"theta{suffix}": theta[:2], f"adjust{suffix}": theta[2:, 0]}
            pm.set_data({f"smoothing{suffix}": [30.0, 30.0]}, graph)
    outputs = [graph.observedlogp, graph.dlogp(jacobian=False)]
    function = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    loglik, gradient = function({each.name: point[each.name] for each in graph.value_vars})
    assert loglik == pytest.approx(mode.loglik, abs=1e-6)
    assert np.abs(gradient).max() < 1e-4

    direction = np.random.default_rng(0).normal(size=problem.size)
    up, down = (
        problem.evaluate(problem.rows, mode.theta + h * direction)[1] for h in (1e-6, -1e-6)
    )
    assert_allclose((down - up) / 2e-6, mode.information @ direction, rtol=1e-5, atol=1e-3)


def test_an_ordinal_fit_knows_only_the_order_of_the_values(data):
    data = recorded(data, ("ordinal", "ordinal"))
    words = ["never", "rarely", "sometimes", "often", "always"]
    changed = data.assign(
        y1=-(data.y1**3), y2=pd.Categorical.from_codes(data.y2.astype(int), words, ordered=True)
    )
    a, b = (fit(table, "reml", family="ordinal", **SMALL) for table in (data, changed))
    assert_allclose(b.rho, -a.rho, atol=1e-6)
    assert_allclose(b.threshold[0], -a.threshold[0, ::-1], atol=1e-6)
    assert all(word in b.spec for word in words)


def test_categories_that_are_seen_once_fail_no_fold_and_no_resample(data):
    z = data[["y1", "y2"]].to_numpy() / [1, 2]
    data[["y1", "y2"]] = scores.graded(z - 0.5, scores.total(27))
    assert (data.y1.value_counts() == 1).any()
    built = model(data, family="ordinal", **SMALL)
    one, three = (built.fit_map(outer=30, folds=3, workers=n, progress=False) for n in (1, 3))
    xr.testing.assert_identical(one, three)
    assert one.n_failed == 0
    assert (one.threshold.diff("cut").fillna(1) > 0).all()


def test_the_sandwich_allows_for_the_thresholds(data):
    data = recorded(data, ("ordinal", "ordinal"))
    sandwich = fit(data, np.inf, "sandwich", family="ordinal", **FLAT)
    resampled = fit(data, np.inf, "nested", {"outer": 300, "inner": 2}, family="ordinal", **FLAT)
    assert_allclose(sandwich.beta_se, resampled.beta_se, rtol=0.15)


def test_an_arm_that_sinks_to_the_floor_keeps_its_latent_correlation():
    data = tv.simulate("linear", seed=2)
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], len(data))
    data[["y1", "y2"]] = scores.graded(
        z - (2 * data.x * data.t / 500).to_numpy()[:, None], scores.ITEM
    )
    plain, latent = (fit(data, "reml", family=f, **SMALL) for f in ("normal", "ordinal"))
    assert plain.rho[1, -1] < 0.6
    assert abs(latent.rho - 0.7).max() < 0.06
    assert abs(latent.share_observed - latent.share_fitted).max() < 0.06
    assert (abs(latent.residual_excess) < 4 * latent.residual_excess_se).all()


def test_student_resists_outliers_and_finds_normal_data_normal(data):
    clean = fit(data, np.inf, family="student", **FLAT)
    data.loc[data.index % 100 == 0, "y1"] = 10
    plain, robust = (fit(data, np.inf, family=f, **FLAT) for f in ("normal", "student"))
    assert clean["df"] > 15 > robust["df"]
    assert abs(robust.rho - clean.rho).max() < 0.02 < 0.08 < abs(plain.rho - clean.rho).max()


def test_an_ordinal_posterior_agrees_with_newton_and_predicts_the_categories(data, tmp_path):
    data = recorded(data, ("ordinal", "ordinal"))
    data.loc[data.index == data.y1.idxmax(), "y1"] = 5  # a category that is seen once
    built = model(data, family="ordinal", adjust=["dose"], **SMALL | {"margins": "mean"})
    mode = built.fit_map("reml", band=None, progress=False)
    tv.save(
        built.fit_nuts(mode, draws=300, tune=200, chains=2, progress=False), tmp_path / "fit.nc"
    )
    posterior = tv.load(tmp_path / "fit.nc")
    assert (abs(posterior.beta - mode.beta) / posterior.beta_se).max() < 0.3
    assert (posterior.threshold_draws.diff("cut").fillna(1) > 0).all()
    assert_allclose(posterior.threshold[:, :4], mode.threshold[:, :4], atol=0.02)

    exported = built.to_arviz(posterior, posterior_predictive=True)
    predicted = exported["posterior_predictive"]["y"].values[..., 1].astype(int).ravel()
    shares = data.y2.value_counts(normalize=True).sort_index()
    assert_allclose(np.bincount(predicted) / len(predicted), shares, atol=0.01)
    # Twice the fall from the peak is about chi-square, with a degree of freedom for each parameter.
    fall = mode.loglik - exported["log_likelihood"]["y"].sum("subject").mean()
    assert 5 < fall < 25
