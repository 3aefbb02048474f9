"""Averages over time, changes, pairs, and other levels."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import basis, by_default, fit, trial
from tivac_pm.results import questions
from tivac_pm.results.effects import Averages
from tivac_pm.results.fitted import unpack
from tivac_pm.results.support import term_support
from tivac_pm.results.tables import describe_periods

AVERAGE = ["average", "average_lower", "average_upper", "p_average"]


def beta_draws(result, time):
    """(draws, terms, times)"""
    return result.theta_draws.values @ basis(time, *result.time.values[[0, -1]]).T


def average_correlation(result, at):
    fitted = unpack(result)
    return astuple(Averages(fitted).fitted.average(questions.profile(fitted, "at", at)))


def student(estimate, draws, result, level=0.95):
    n, df = result.n_subjects, result.n_subjects - result.sizes["term"]
    se = draws.std(ddof=1) * np.sqrt(n / df)
    return (
        estimate,
        *stats.t.interval(level, df, estimate, se),
        2 * stats.t.sf(abs(estimate / se), df),
    )


@pytest.fixture(scope="module")
def thin_tail():
    """Only three subjects, all with x = 0, are seen after time 350."""
    data = tv.simulate("linear", n_subjects=120, shift=1)
    with pytest.warns(tv.TivacWarning):
        return fit(data[(data.t < 350) | (data.id <= 3)], 1e4, "sandwich")


def test_a_terms_average_has_students_interval(result):
    draws = beta_draws(result, result.time).mean(axis=-1)
    for k, row in enumerate(tv.summary(result, level=0.9)[AVERAGE].to_numpy()):
        assert_allclose(row, student(float(result.beta[k].mean()), draws[:, k], result, 0.9))


def test_an_average_leaves_out_a_thin_tail(thin_tail):
    averages = tv.summary(thin_tail).average
    for term, beta in zip(averages.index, thin_tail.beta, strict=True):
        times = term_support(thin_tail, term).times(thin_tail.time.values)
        assert times[0] == thin_tail.time[0]
        assert 325 < times[-1] < 400
        assert_allclose(averages[term], beta.sel(time=times).mean())


def test_a_group_that_left_early_is_averaged_over_its_own_times():
    table = trial([0, 1, 2, 6], [0.1, 0.2, 0.6, 0.8]).query("arm == 'treated' or t < 2")
    with pytest.warns(tv.TivacWarning, match="too few data"):
        result = by_default(table)
    rho = tv.correlation(result, {"arm": ["control", "treated"]}, [0, 1, 2, 6]).rho
    assert_allclose(
        tv.describe(result).tables["averages"].average, [rho[0, :2].mean(), rho[1].mean()]
    )
    assert_allclose(tv.pairwise(result, "arm").average, (rho[1] - rho[0])[:2].mean())


def test_scheduled_waves_count_equally():
    data = tv.simulate("linear", schedule="high", n_subjects=60)
    waves = np.array([0, 1, 2, 6, 24])
    data = data.groupby("id").head(5).assign(t=np.tile(waves, 60))
    result = fit(data, band="sandwich")
    expected = tv.correlation(result, {"x": 1}, waves).rho.mean()
    assert_allclose(average_correlation(result, {"x": 1})[0], expected)


def test_an_average_allows_for_what_persists_within_subjects():
    """The sandwich assumes no model."""
    data = tv.simulate("seasonal", n_subjects=200, icc=0.6)
    calibrated, sandwich = fit(data, 1, "calibrated", {"outer": 300}), fit(data, 1, "sandwich")
    widths = [tv.summary(f).eval("average_upper - average_lower") for f in (calibrated, sandwich)]
    assert (widths[0] / widths[1]).between(0.9, 1.2).all()


@pytest.mark.parametrize("band", ["calibrated", "nested", "sandwich"])
def test_an_intervals_p_is_where_it_first_excludes_zero(data, band):
    result = fit(data, "reml", band, {} if band == "sandwich" else {"outer": 40}, covariates="dose")

    def average(level):
        return tv.summary(result, level=level)[AVERAGE[1:]].loc["dose"]

    def change(level):
        return tv.change(result, 100, 400, level=level)[["lower", "upper", "p"]].to_dataarray()

    for interval in (average, change):
        p = np.asarray(interval(0.95))[2]
        assert np.prod(np.asarray(interval(1 - p * 0.999))[:2]) < 0
        assert p == 1 or np.prod(np.asarray(interval(1 - p * 1.001))[:2]) > 0


@pytest.mark.parametrize(("link", "slope"), [("atanh", 1), ("rhobit", 0.5)])
def test_changes_and_averages_of_rho_follow_from_the_draws(data, link, slope):
    result = fit(data, band="sandwich", link=link)
    rho = tv.correlation(result, {"x": [0, 1]}).rho.values
    draws = np.tanh(slope * np.cumsum(beta_draws(result, result.time), axis=1))

    found = tv.change(result, *result.time.values[[20, 150]], {"x": 1})
    expected = student(rho[1, 150] - rho[1, 20], draws[:, 1, 150] - draws[:, 1, 20], result)
    assert_allclose(found[["difference", "lower", "upper", "p"]].to_dataarray(), expected)

    rho, draws = rho.mean(axis=-1), draws.mean(axis=-1)
    expected = student(rho[1] - rho[0], draws[:, 1] - draws[:, 0], result)
    assert_allclose(tv.pairwise(result, "x")[AVERAGE].to_dataarray()[:, 0], expected)
    *z, p = student(np.arctanh(rho[1]), np.arctanh(draws[:, 1]), result)
    assert_allclose(average_correlation(result, {"x": 1}), [*np.tanh(z), p])


def test_a_change_has_a_dimension_for_each_list_and_reverses_with_its_times(result):
    at = {"arm": ["low", "high"], "x": 1, "dose": [1.5, 2, 2.5]}
    found, back = tv.change(result, 50, 300, at), tv.change(result, 300, 50, at)
    rho = tv.correlation(result, at, [50, 300]).rho
    xr.testing.assert_allclose(found.difference, rho.diff("time").squeeze("time", drop=True))
    assert_allclose([found.lower, found.p], [-back.upper, back.p])
    assert found.supported.all()
    nothing = tv.change(result, 50, 50)
    assert (nothing.difference, nothing.lower, nothing.upper, nothing.p) == (0, 0, 0, 1)


def test_a_change_to_a_time_with_few_subjects_is_warned_of(thin_tail):
    with pytest.warns(tv.TivacWarning, match="Too few subjects were seen at t 480 to"):
        assert not tv.change(thin_tail, 100, 480).supported


def test_a_period_that_reaches_a_thin_stretch_is_marked(thin_tail, result):
    periods = tv.significant_periods(thin_tail).query("term == 'Intercept'")
    assert periods.end.max() > 450
    assert not periods.supported.iloc[-1]
    assert "too few subjects" in describe_periods(periods)
    assert set(tv.significant_periods(result).supported) == {True}


def test_pairs_are_the_contrasts_of_every_two_levels(result):
    found = tv.pairwise(result, "arm", {"x": 1}, [100, 200])
    assert list(found.pair.values) == ["low - high", "placebo - high", "placebo - low"]
    for label in found.pair.values:
        pair = found.sel(pair=label)
        a, b = ({"x": 1, "arm": pair[side].item()} for side in "ab")
        for name, values in tv.contrast(result, a, b, [100, 200]).items():
            assert_allclose(pair[name], values)
        assert_allclose(pair.average, tv.contrast(result, a, b).difference.mean())


def test_adjusted_p_values_come_from_the_largest_deviation_of_any_pair(data):
    """That is for a result whose tests come from its bands, as a posterior's do."""
    result = (
        fit(data, band="sandwich", covariates="arm")
        .drop_dims("shape")
        .assign_attrs(band="credible")
    )
    found, x = tv.pairwise(result, "arm"), np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])
    pairs = np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
    draws, center = pairs @ np.tanh(x @ beta_draws(result, result.time)), found.difference.values
    se = draws.std(axis=0, ddof=1)
    largest = abs((draws - center) / se).max(axis=(1, 2))
    expected = (largest >= abs(center / se).max(axis=1)[:, None]).mean(axis=1)
    assert_allclose(found.p_zero_adjusted, expected)
    # Three independent groups of one size: Tukey's test.
    t = stats.t.isf(found.p_average / 2, 87)
    assert_allclose(
        found.p_average_adjusted, stats.studentized_range.sf(t * 2**0.5, 3, 87), atol=0.02
    )


def test_a_number_is_compared_at_its_quartiles_or_at_chosen_values(result, data):
    assert_allclose(np.unique(tv.pairwise(result, "dose").a), data.dose.quantile([0.5, 0.75]))
    found = tv.pairwise(result, "dose", {"dose": [1.5, 2.5]}, 100)
    assert list(found.pair.values) == ["2.5 - 1.5"]
    assert found.p_average_adjusted == found.p_average


@pytest.mark.parametrize("band", ["calibrated", "nested"])
def test_another_level_gives_what_a_fit_at_that_level_gives(data, band):
    usual, other = (fit(data, 10, band, {"outer": 40, "level": level}) for level in (0.95, 0.6))
    for question, arguments in (
        (tv.correlation, ()),
        (tv.contrast, ({"x": 1}, {"x": 0})),
        (tv.change, (100, 200)),
        (tv.pairwise, ("x",)),
    ):
        found = question(usual, *arguments, level=0.6)
        xr.testing.assert_identical(found, question(other, *arguments))
        assert (found.upper < question(usual, *arguments).upper).any()
    for table in (tv.summary, tv.significant_periods):
        pd.testing.assert_frame_equal(table(usual, level=0.6), table(other))
    with pytest.warns(tv.TivacWarning, match="draws, too few for a band"):
        tv.correlation(usual, level=0.9999)


def test_without_a_band_effects_have_sizes_but_no_intervals(data):
    result = fit(data)
    table, change, pairs = tv.summary(result), tv.change(result, 9, 99), tv.pairwise(result, "x")
    assert np.isfinite([*table.average, change.difference, *pairs.average]).all()
    assert table[[*AVERAGE[1:], "p_average_joint"]].isna().all(axis=None)
    assert np.isnan([change.lower, change.p, *pairs.p_zero, *pairs.p_average_adjusted]).all()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda r: tv.summary(r, level=95), "`level` must be a finite number above 0 and below 1"),
        (lambda r: tv.change(r, [1, 2], 30), "`start` must be one time"),
        (lambda r: tv.change(r, 10, None), "`end` must be one time"),
        (lambda r: tv.change(r, 10, 600), "outside the fitted range"),
        (lambda r: tv.pairwise(r, "arms"), "Did you mean 'arm'"),
        (lambda r: tv.pairwise(r, "arm", {"arm": "low"}), "at least two values"),
        (lambda r: tv.pairwise(r, "arm", {"x": [0, 1]}), "one value of 'x'"),
    ],
)
def test_a_bad_question_names_its_cause(result, question, message):
    with pytest.raises(tv.TivacError, match=message):
        question(result)


def test_results_about_other_outcomes_or_times_are_not_compared(data):
    data = data.assign(y3=data.y2 + data.dose, age=data.t + 20)
    first = fit(data)
    with pytest.raises(tv.TivacError, match="different outcomes: 'y1', 'y2' in the first"):
        tv.compare(first, fit(data, outcomes=("y1", "y3")))
    with pytest.raises(tv.TivacError, match="different times: 't' in the first, and 'age'"):
        tv.compare(first, fit(data, time="age"))
    assert (tv.compare(first, fit(data, outcomes=("y2", "y1"))).max_gap < 1e-6).all()
