from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import fit, trial
from tivac_pm.results.screens import holm

QUICK = {"margins": "paper", "smoothing": 10, "band": "sandwich", "spline": tv.Spline(segments=8)}


def screen(data, covariates=("x", "arm", "dose"), **arguments):
    return tv.screen(data, ("y1", "y2"), "t", "id", covariates, progress=False, **QUICK | arguments)


def test_holms_adjustment_equals_rs():
    # p.adjust(c(0.04, 0.01, NA, 0.03, 0.6, 0.7), "holm")
    found = holm(np.array([0.04, 0.01, np.nan, 0.03, 0.6, 0.7]))
    assert_allclose(found, [0.12, 0.05, np.nan, 0.12, 1, 1])


def test_a_screen_is_each_covariates_own_fit(data, tmp_path):
    found = screen(data, reference={"arm": "placebo"}, constant=["dose"])
    arm = fit(data, band="sandwich", covariates=["arm"], reference={"arm": "placebo"})
    assert list(found.term_covariate.values) == ["x", "arm", "arm", "dose"]
    assert_allclose(found.beta_lower[1:3], arm.beta_lower[1:])
    assert_allclose(found.rho.sel(profile=arm.profile.values), arm.rho)
    table = tv.summary(found)
    assert table.p_zero["arm"] == tv.summary(arm).p_zero_joint.iloc[1]
    assert table.p_average["arm"] == tv.summary(arm).p_average_joint.iloc[1]
    assert table.p_average_holm.min() == pytest.approx(min(3 * table.p_average.min(), 1))
    assert table.p_zero_holm.min() == pytest.approx(min(3 * table.p_zero.min(), 1))
    assert np.isnan(table.p_constant_holm["dose"])
    with pytest.raises(tv.TivacError, match="keeps no draws"):
        tv.summary(found, level=0.9)
    tv.save(found, tmp_path / "screen.nc")
    xr.testing.assert_identical(tv.load(tmp_path / "screen.nc"), found)


def test_a_covariates_missing_values_cost_only_its_own_fit_rows(data):
    data.loc[data.t > 490, "dose"] = np.nan
    with pytest.warns(tv.TivacWarning, match="With 'dose': Dropped"):
        found = screen(data)
    assert list(found.n_dropped) == [0, 0, (data.t > 490).sum()]


def test_a_covariate_that_cannot_be_fitted_is_named_and_the_others_are_kept(data):
    with pytest.warns(tv.TivacWarning, match="'site' could not be fitted.* is constant"):
        found = screen(data.assign(site="one"), ["x", "site", "arm"])
    table = tv.summary(found)
    assert table.loc["site", ["p_zero", "p_zero_holm"]].isna().all()
    pd.testing.assert_frame_equal(table.drop("site"), tv.summary(screen(data, ["x", "arm"])))
    assert "the 2 covariates tried" in tv.describe(found).findings[0]
    assert len(tv.plot_screen(found).axes) == 3
    with pytest.raises(tv.TivacError, match="With covariate 'site'"):
        screen(data.assign(site="one"), ["site"])


def test_a_screen_on_waves_draws_each_effect_at_the_waves():
    table = trial([0, 1, 6], 0.3, treated=[0.3, 0.6, 0.7])
    table["t"] += np.random.default_rng(0).uniform(0, 0.1, len(table))
    table["early"] = (table.id % 5 == 0).where(table.t % 1 < 0.06)
    with pytest.warns(tv.TivacWarning, match="Dropped|carried"):
        found = tv.screen(table, ("y1", "y2"), "t", "id", ["arm", "early"], progress=False)
    assert (found.p_zero_holm <= 0.05).values.tolist() == [True, False]
    marks = [line for line in tv.plot_screen(found).axes[0].lines if line.get_gid() == "waves"]
    assert len(marks[0].get_xdata()) == 3


def test_an_executor_changes_nothing(data):
    with ThreadPoolExecutor(2) as executor:
        xr.testing.assert_identical(screen(data, executor=executor), screen(data))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": ["x", "doze"]}, "With covariate 'doze'.*Did you mean 'dose'"),
        ({"marginz": "paper"}, "Did you mean 'margins'"),
        ({"band": None}, "tests come from the bands"),
        ({"categorical": ["id"]}, "not a covariate"),
    ],
)
def test_a_bad_screen_names_its_cause(data, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        screen(data, **arguments)
