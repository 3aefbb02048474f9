"""What must not change the answer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from support import MARGINS, fit, model

pytestmark = pytest.mark.filterwarnings("ignore:.* look like Unix times")

CHANGES = {
    "row order": lambda d: d.sample(frac=1, random_state=0),
    "swapped outcomes": lambda d: d.assign(y1=d.y2, y2=d.y1),
    "outcome units": lambda d: d.assign(y1=1e4 * d.y1 + 1e7, y2=1e-5 * d.y2 - 3),
    "time units": lambda d: d.assign(t=86400.0 * d.t + 1.7e9),
    "covariate units": lambda d: d.assign(x=1e-3 * d.x, dose=1e5 * d.dose),
}


@pytest.mark.parametrize("margins", MARGINS)
def test_rho_by_default_smoothing_ignores_order_units_and_origins(data, margins):
    def rho(table):
        return fit(table, "cv", margins=margins, covariates=["x", "dose"]).rho.values

    expected = rho(data)
    for name, change in CHANGES.items():
        assert_allclose(rho(change(data)), expected, rtol=0, atol=1e-6, err_msg=name)
    assert_allclose(rho(data.assign(y2=-data.y2)), -expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("band", ["calibrated", "nested", "sandwich"])
def test_bands_ignore_order_units_and_origins(data, band):
    options = {} if band == "sandwich" else {"outer": 40}
    changed = data
    for change in CHANGES.values():
        changed = change(changed)
    a, b = (fit(table, "reml", band, options) for table in (data, changed))
    assert_allclose(b.rho_lower, a.rho_lower, rtol=0, atol=1e-5)
    assert_allclose(b.rho_upper, a.rho_upper, rtol=0, atol=1e-5)


@pytest.mark.parametrize("margins", MARGINS)
def test_reml_ignores_the_subjects_labels(data, margins):
    relabelled = data.assign(id=[f"p{i * 37 % 101}" for i in data.id])
    a, b = (fit(table, "reml", margins=margins) for table in (data, relabelled))
    assert_allclose(b.rho, a.rho, rtol=0, atol=1e-7)


def test_folds_ignore_how_the_ids_are_stored(data):
    expected = fit(data, "cv").rho
    for ids in (data.id.astype(str), data.id * 1.0, pd.Categorical(data.id, range(200, 0, -1))):
        xr.testing.assert_equal(fit(data.assign(id=ids), "cv").rho, expected)


def test_rhobit_doubles_beta_at_a_quarter_of_lambda(data):
    a, b = fit(data, [8, 20], "sandwich"), fit(data, [2, 5], "sandwich", link="rhobit")
    assert_allclose(b.beta, 2 * a.beta, atol=1e-8)
    assert_allclose(b.rho_upper, a.rho_upper, atol=1e-6)
    a, b = (fit(data, "cv", link=link) for link in ("atanh", "rhobit"))
    assert_allclose(b.smoothing, a.smoothing / 4, rtol=1e-4)


def test_repeating_every_subject_equals_halving_lambda(data):
    twice = pd.concat([data, data.assign(id=-data.id)])
    a, b = fit(data, 5, margins="constant"), fit(twice, 10, margins="constant")
    assert_allclose(b.rho, a.rho, atol=1e-8)
    assert b.loglik == pytest.approx(2 * a.loglik)


@pytest.mark.parametrize("band", ["calibrated", "nested"])
def test_the_seed_alone_fixes_the_result(data, band):
    smooth = model(data, margins="smooth")
    options = {"band": band, "outer": 24, "progress": False}
    one = smooth.fit_map(workers=1, **options)
    xr.testing.assert_identical(smooth.fit_map(workers=3, **options), one)
    assert not np.allclose(smooth.fit_map(seed=1, **options).beta_se, one.beta_se)


def test_a_results_lambdas_reproduce_it(data):
    smooth = model(data, margins="smooth", covariates=["x", "dose"], constant=["dose"])
    chosen = smooth.fit_map(band=None, progress=False)
    labelled = chosen.smoothing.to_series()
    for smoothing in (chosen.smoothing, labelled[::-1], labelled.to_dict(), labelled.values[:2]):
        again = smooth.fit_map(smoothing, coding=chosen.coding, band=None, progress=False)
        assert_allclose(again.rho, chosen.rho)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_the_callers_table_is_never_modified(data):
    data.loc[3, "y1"], data.loc[4, "y2"] = 9999, np.nan
    before = data.copy(deep=True)
    fit(data, covariates="arm + dose", center_by="id", transform="normal-scores", missing=[9999])
    pd.testing.assert_frame_equal(data, before)
