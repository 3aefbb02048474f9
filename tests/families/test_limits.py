"""Limits by row, from a column or from the cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tivac_pm as tv
from support import fit, model
from tivac_pm.families.latent import Latent

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
FLAT = {"covariates": [], "margins": "constant", "spline": tv.Spline(segments=2, penalty_order=1)}
LINES = {"covariates": [], "margins": "smooth", "spline": tv.Spline(segments=3)}
BY_COLUMNS = {"y1": tv.Censored("lod", "top")}


def assays(n=600):
    """The floor falls half-way, and each row has a ceiling of its own. ``z`` has no limits."""
    rng = np.random.default_rng(0)
    z, t = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n), rng.uniform(0, 10, n)
    lod, top = np.where(t < 5, 0.2, -0.6), rng.uniform(1, 2, n)
    table = pd.DataFrame({"id": np.arange(n) // 5, "t": t, "z": z[:, 0], "y2": z[:, 1]})
    return table.assign(y1=z[:, 0].clip(lod, top), lod=lod, top=top)


def test_limits_by_row_give_a_literal_tobit():
    data = assays()
    side = np.select([data.y1 == data.lod, data.y1 == data.top], [1, -1])

    def loss(p):
        rho, (z1, z2) = np.tanh(p[4]), ((data[["y1", "y2"]].values - p[:2]) / np.exp(p[2:4])).T
        given = stats.norm(0, np.sqrt(1 - rho**2))
        left = z1 - rho * z2
        first = np.where(side, given.logcdf(side * left), given.logpdf(left) - p[2])
        return -(first + stats.norm.logpdf(z2) - p[3]).sum()

    best, found = optimize.minimize(loss, np.zeros(5)), fit(data, np.inf, family=BY_COLUMNS, **FLAT)
    assert_allclose(found.rho, np.tanh(best.x[4]), atol=1e-5)
    assert found.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert "floors of -0.6 to 0.2 (from 'lod')" in " ".join(str(tv.describe(found)).split())


def test_a_skewed_outcome_with_limits_by_row_has_the_curve_of_its_logarithm():
    data = assays(3000)
    logged = fit(data, np.inf, family=BY_COLUMNS, **LINES)
    data[["y1", "lod", "top"]] = np.exp(data[["y1", "lod", "top"]])
    found = fit(data, np.inf, family={"y1": tv.Skewed("lod", "top")}, **LINES)
    assert_allclose(found.rho, logged.rho, atol=0.01)
    assert abs(found.share_fitted - logged.share_fitted).max() < 0.02
    assert abs(found.share_observed - logged.share_observed).max() == 0

    cells = data.y1.map(repr).mask(data.y1 == data.lod, "<" + data.lod.map(repr))
    cells = cells.mask(data.y1 == data.top, ">" + data.top.map(repr))
    written = fit(data.assign(y1=cells), np.inf, family={"y1": "skewed"}, **LINES)
    assert_allclose(written.rho, found.rho, atol=1e-6)


def test_new_outcomes_and_residuals_keep_to_each_rows_limits():
    data = assays(2000).sort_values(["id", "t"])
    built = model(data, family=BY_COLUMNS, **FLAT)
    problem = built._analysis.problem()
    latent = Latent(built._design, problem.thetas(problem.safe_start()))
    drawn = latent.draw(np.random.default_rng(0))[:, 0]
    assert ((data.lod <= drawn) & (drawn <= data.top)).all()
    assert np.mean(drawn == data.lod) == pytest.approx(np.mean(data.y1 == data.lod), abs=0.03)
    (lower, upper), z = latent.limits(), latent.residuals()
    assert ((lower <= z) & (z <= upper)).all()
    assert (np.isinf(lower[0]) == (data.y1 == data.lod)).all()


def test_a_missing_value_is_predicted_within_the_limits_too():
    data = assays().assign(y1=lambda d: d.z.clip(0).mask(d.index % 2 == 0))
    built = model(data, family={"y1": "censored"}, incomplete="keep", **FLAT)
    problem = built._analysis.problem()
    latent = Latent(built._design, problem.thetas(problem.safe_start()))
    assert latent.draw(np.random.default_rng(0))[:, 0].min() == 0


def test_a_result_is_refused_for_rows_that_are_censored_otherwise():
    data = assays()
    cells = data.y1.map(repr).mask(data.y1 == data.lod, "<" + data.lod.map(repr))
    one_fewer = cells.mask(cells.index == cells.eq("<0.2").idxmax(), "0.2")
    a, b = (model(data.assign(y1=y), family={"y1": "censored"}, **FLAT) for y in (cells, one_fewer))
    assert a._design.fingerprint != b._design.fingerprint


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (tv.Censored("top", "lod"), "not below its ceiling in 600 rows"),
        (tv.Censored("empty"), "no limit in any row"),
        (tv.Skewed("high"), "hardly any values between its limits"),
    ],
)
def test_a_column_of_limits_that_cannot_be_right_is_refused(family, message):
    with pytest.raises(tv.TivacError, match=message):
        model(assays().assign(empty=np.nan, high=1000.0), family={"y1": family}, **FLAT)
