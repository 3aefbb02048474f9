import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import basis, fit


def test_the_dataset_has_the_documented_schema(result, data):
    for name in ("", "_se", "_lower", "_upper", "_pointwise_lower", "_pointwise_upper"):
        assert result["beta" + name].sizes == {"term": 5, "time": 201}
    assert result.rho_lower.sizes == {"profile": 6, "time": 201}  # 2 + 3 + 3, sharing one
    assert result.theta_draws.dims == ("draw", "term", "basis")
    assert (result.format_version, result.method, result.n_rows) == (3, "map", len(data))
    assert json.loads(result.spec)["outcomes"] == ["y1", "y2"]
    assert not {len(data), 90} & set(result.sizes.values())
    edges = ["beta_lower", "beta_pointwise_lower", "beta", "beta_pointwise_upper", "beta_upper"]
    assert (result[edges].to_dataarray().diff("variable") > 0).all()


def test_correlation_is_tanh_of_the_coefficients(result, data):
    found = tv.correlation(result, {"arm": ["low", "high"], "x": 1, "dose": [1.5, 2, 2.5]})
    assert found.rho.dims == ("arm", "dose", "time")
    eta = np.array([1, 1, 1, 0, 2.5 - data.dose.mean()]) @ result.beta.values
    assert_allclose(found.rho.sel(arm="low", dose=2.5), np.tanh(eta))


def test_a_covariate_left_out_stands_at_its_reference_or_median(result, data):
    spelt_out = {"arm": "high", "x": data.x.median(), "dose": data.dose.median()}
    xr.testing.assert_identical(tv.correlation(result), tv.correlation(result, spelt_out))


def test_the_stored_profiles_are_what_correlation_gives(result):
    label = next(label for label in result.profile.values if "placebo" in label)
    assert_allclose(
        result.rho_upper.sel(profile=label), tv.correlation(result, {"arm": "placebo"}).upper
    )


def test_a_band_does_not_depend_on_the_times_asked_for(result):
    whole = tv.correlation(result)
    xr.testing.assert_allclose(
        tv.correlation(result, time=whole.time[[90, 3]]), whole.isel(time=[90, 3])
    )
    xr.testing.assert_allclose(
        tv.correlation(result, time=float(whole.time[7])), whole.isel(time=7)
    )


def test_correlations_and_contrasts_have_simultaneous_bands_of_their_own(data):
    result = fit(data, band="sandwich")
    eta = np.cumsum(result.theta_draws.values @ _grid(result).T, axis=1)
    one, contrast = tv.correlation(result, {"x": 1}), tv.contrast(result, {"x": 1}, {"x": 0})
    for draws, band in ((np.tanh(eta[:, 1]), one), (np.diff(np.tanh(eta), axis=1)[:, 0], contrast)):
        inside = (draws >= band.lower.values - 1e-12) & (draws <= band.upper.values + 1e-12)
        assert inside.all(axis=1).mean() == pytest.approx(0.95, abs=1e-3)
    assert (one.upper < np.tanh(result.beta_upper.sum("term"))).all()
    assert_allclose(contrast.difference, result.rho.diff("profile")[0])


def _grid(result):
    return basis(result.time, float(result.time[0]), float(result.time[-1]))


def test_a_contrast_changes_sign_with_its_sides_and_vanishes_between_equals(result):
    a, b = {"arm": "low"}, {"arm": "placebo"}
    assert_allclose(tv.contrast(result, a, b).lower, -tv.contrast(result, b, a).upper)
    assert (tv.contrast(result, a, a).to_dataarray() == 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [10, 501]}, "501 is outside the fitted range of 't'"),
        ({"time": [np.nan]}, "finite number"),
        ({"at": {"arm": "medium"}}, "no category 'medium'"),
        ({"at": {"dos": 1}}, "Did you mean 'dose'"),
        ({"at": {"dose": "high"}}, "finite number"),
        ({"at": {"dose": []}}, "No value"),
        ({"at": ["dose"]}, "must map"),
    ],
)
def test_a_question_outside_the_fit_is_an_error(result, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        tv.correlation(result, **arguments)


def test_an_answer_at_one_time_is_a_table_of_one_row(result):
    a, b = {"arm": "low"}, {"arm": "high"}
    for one, several in (
        (tv.contrast(result, a, b, time=14), tv.contrast(result, a, b, time=[14])),
        (tv.correlation(result, a, 14), tv.correlation(result, a, [14])),
        (tv.correlation(result, a, [14, 20]).sel(time=14), tv.correlation(result, a, [14])),
    ):
        expected = several.to_dataframe()
        pd.testing.assert_frame_equal(one.to_dataframe()[expected.columns], expected)
    change = tv.change(result, 14, 200)
    assert change.to_dataframe().difference.tolist() == [float(change.difference)]


def test_a_contrast_of_several_values_is_an_error(result):
    with pytest.raises(tv.TivacError, match="one value of 'arm'"):
        tv.contrast(result, {"arm": ["low", "high"]}, {})


def test_extrapolating_a_covariate_is_warned_of(result):
    with pytest.warns(tv.TivacWarning, match="extrapolation"):
        tv.correlation(result, {"dose": 10})


def test_periods_are_the_runs_where_the_band_excludes_zero(result):
    edited = result.copy(deep=True)
    edited.beta_lower[:], edited.beta_upper[:] = -1, 1
    edited.beta_lower[1, :4], edited.beta_upper[1, 4:9], edited.beta_lower[2, 200] = 0.1, -0.1, 0.1
    t = result.time.values
    expected = [["x", t[0], t[3], 1], ["x", t[4], t[8], -1], ["arm[low]", t[200], t[200], 1]]
    assert tv.significant_periods(edited).drop(columns="supported").values.tolist() == expected


def test_the_papers_p_zero_is_where_its_band_first_excludes_zero(data):
    def run(level):
        return fit(
            data, "reml", "nested", {"level": level, "outer": 100}, covariates="center(dose)"
        )

    p = tv.summary(run(0.95)).p_zero.iloc[1]
    assert "center(dose)" in tv.significant_periods(run(1 - p)).term.values
    assert "center(dose)" not in tv.significant_periods(run(1 - p + 1e-4)).term.values


def test_p_constant_tells_a_changing_effect_from_a_steady_one():
    data = tv.simulate("linear", n_subjects=400)
    flat = data.assign(t=np.random.default_rng(0).uniform(1, 500, len(data)))
    changing, steady = (tv.summary(fit(d, "reml", "sandwich")).loc["x"] for d in (data, flat))
    assert changing.p_constant < 0.001 < steady.p_constant
    assert steady.p_zero < 0.01


def test_without_a_band_nothing_is_called_significant_or_not(data):
    result = fit(data, covariates=[])
    assert list(result.profile.values) == ["all"]
    assert tv.correlation(result).lower.isnull().all()
    assert tv.summary(result).p_zero.isna().all()
    with pytest.raises(tv.TivacError, match="no band"):
        tv.significant_periods(result)
