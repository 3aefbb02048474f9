"""The two-level model as users meet it: results, words, warnings, errors and the posterior."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import fit, model
from tivac_pm.study.scenarios import Cell, draw

SMALL = {"margins": "mean", "spline": tv.Spline(segments=4), "multilevel": True}


@pytest.fixture(scope="module")
def rows():
    return tv.simulate("linear", schedule="low", n_subjects=200, icc=0.5, between=-0.5)


@pytest.fixture(scope="module")
def nested(rows):
    return model(rows, **SMALL).fit_map(progress=False)


def test_the_levels_are_recovered_and_the_total_is_what_they_imply(nested, rows):
    assert_allclose(nested.rho_between, -0.5, atol=0.2)
    assert_allclose(nested.icc, 0.5, atol=0.12)
    within = tv.correlation(nested, {"x": 1}, rows.t[rows.x == 1]).rho
    assert_allclose(within, rows.rho[rows.x == 1], atol=0.1)
    first, second = nested.icc.values
    implied = nested.rho * np.sqrt((1 - first) * (1 - second))
    assert_allclose(
        nested.rho_total,
        implied + nested.rho_between * xr.DataArray(np.sqrt(first * second), dims=nested.rho.dims),
    )


@pytest.mark.parametrize("component", ["between", "total"])
def test_curves_contrasts_and_changes_take_a_component(nested, component):
    found = tv.correlation(nested, {"x": [0, 1]}, component=component)
    stored = nested[f"rho_{component}_upper"].broadcast_like(nested.rho)
    assert_allclose(found.upper, stored.transpose("profile", "time"))
    gap = tv.contrast(nested, {"x": 1}, {"x": 0}, component=component)
    assert_allclose(gap.difference, found.rho.diff("x")[0], atol=1e-12)
    assert ((gap.lower < gap.difference) & (gap.difference < gap.upper)).all()
    moved = tv.change(nested, *nested.time.values[[10, 190]], {"x": 0}, component=component)
    assert_allclose(moved.difference, found.rho[0, 190] - found.rho[0, 10], atol=1e-12)
    assert (moved.p < 0.05) == (component == "total")
    for figure in (
        tv.plot_correlation(nested, component=component),
        tv.plot_heatmap(nested, component=component),
    ):
        assert any(component in axes.get_ylabel().lower() for axes in figure.axes)


def test_the_result_saves_reports_and_holds_nothing_by_subject(nested, tmp_path):
    tv.save(nested, tmp_path / "fit.nc")
    loaded = tv.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded, nested)
    assert not {nested.n_subjects, nested.n_rows} & {
        size for name, size in nested.sizes.items() if name != "margin_draw"
    }
    described = tv.describe(loaded)
    assert "within-subject correlation" in described.findings[0]
    assert_allclose(described.tables["levels"].between, nested.rho_between)
    tv.report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("random intercepts", "Attrition", "Between"))


def test_the_workers_change_nothing_in_a_nested_band(rows):
    made = model(rows[rows.id % 4 == 0], **SMALL)
    options = {"band": "nested", "outer": 20, "inner": 4, "folds": 3, "progress": False}
    with ThreadPoolExecutor(2) as executor:
        xr.testing.assert_identical(
            made.fit_map(workers=1, **options), made.fit_map(executor=executor, **options)
        )


def test_a_screen_is_of_the_within_correlation(rows, nested):
    found = tv.screen(rows, ("y1", "y2"), "t", "id", ["x"], progress=False, **SMALL)
    assert_allclose(found.rho, nested.rho)


@pytest.mark.slow
def test_nuts_agrees_with_newton_and_leaves_out_whole_subjects(rows):
    made = model(rows[rows.id % 2 == 0], **SMALL | {"margins": "constant"})
    mode = made.fit_map(1e3, band="sandwich", progress=False)
    posterior = made.fit_nuts(mode, progress=False)
    assert (tv.compare(mode, posterior).max_gap_se < 0.5).all()
    assert_allclose(posterior.rho_between, mode.rho_between, atol=0.04)
    assert_allclose(posterior.icc, mode.icc, atol=0.04)
    found = made.to_arviz(posterior, posterior_predictive=True)
    loglik = found["log_likelihood"]["y"]
    assert loglik.sizes["subject"] == 100
    # The mean deviance exceeds the least by about the number of parameters.
    assert mode.loglik - loglik.sum("subject").mean() == pytest.approx(14 / 2, abs=1.5)
    new = found["posterior_predictive"]["y"].values[0, :, :, 0]
    same = np.diff(made._design.subject) == 0
    likeness = np.corrcoef(new[:, 1:][:, same].ravel(), new[:, :-1][:, same].ravel())[0, 1]
    assert likeness == pytest.approx(float(mode.icc[0].mean()), abs=0.06)


def test_an_ordinary_fit_says_that_it_blends_the_levels(rows, data):
    assert "multilevel=True" in tv.describe(fit(rows, margins="smooth")).findings[-1]
    assert "multilevel" not in str(tv.describe(fit(data, margins="smooth")))


def test_centring_by_the_subject_warns(rows):
    with pytest.warns(tv.TivacWarning, match="multilevel=True in place of `center_by`"):
        model(rows, center_by="id")


def test_selective_drop_out_is_warned_of_until_the_model_allows_for_it():
    table = draw(Cell("linear", levels="dropout"), 0)
    with pytest.warns(tv.TivacWarning, match="Drop-out depends on the scores.*higher"):
        plain = fit(table, "reml", margins="smooth")
    assert "The last scores predict leaving" in " ".join(str(tv.describe(plain)).split())
    last = table.groupby("id").t.max()
    assert plain.subjects_remaining[-1] == (last >= table.t.min() + 0.9 * np.ptp(table.t)).sum()
    assert json.loads(fit(table, "reml", **SMALL).warnings) == []


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d.assign(id=range(len(d))), {}, "no subject has two or more"),
        (lambda d: d[(d.x == 0) | ~d.id.duplicated()], {}, "two or more with both outcomes where"),
        (lambda d: d.assign(y1=d.id % 17), {}, "'y1' never changes within a subject"),
        (
            lambda d: d.groupby("id").head(2),
            {"slopes": True},
            "three or more.*multilevel=True instead",
        ),
        (lambda d: d.groupby("id").head(3), {"slopes": True, "serial": True}, "only one of them"),
        (lambda d: d, {"margins": "paper"}, "cannot split it"),
        (lambda d: d, {"center_by": "id"}, "Leave out `center_by`"),
        (lambda d: d, {"family": "student"}, "cannot be used with the family 'student'"),
        (lambda d: d, {"multilevel": "yes"}, "True or False"),
    ],
)
def test_what_has_no_two_levels_is_a_clear_error(rows, change, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        model(change(rows), **SMALL | arguments)


def test_an_ordinary_result_has_no_components(result):
    with pytest.raises(tv.TivacError, match="multilevel=True"):
        tv.correlation(result, component="between")
