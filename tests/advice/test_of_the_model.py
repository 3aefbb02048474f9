"""Warnings about options and assumptions: after the remedy, the answer is the truth."""

import numpy as np
import pytest
from following import (
    RHO,
    assert_right,
    assert_same,
    assert_wrong,
    fit,
    follow,
    heard,
    of,
    people,
    raising,
    without,
)

import tivac_pm as tv
from tivac_pm.support.remarks import Code

TIDY = people()


def leaving(data):
    """Everyone leaves after their first score above 1."""
    return data[~(data.y1 > 1).groupby(data.id).shift(fill_value=False).groupby(data.id).cummax()]


@of(Code.IGNORED_OPTION)
def test_an_ignored_option_changes_nothing(code):
    assert_same(raising(code, fit, TIDY, inner=7), TIDY)


@of(Code.FEW_DRAWS)
def test_enough_resamples_give_a_band_that_holds_the_truth(code):
    after = follow(code, TIDY, band="calibrated", outer=10)[1]
    assert (after.rho_lower < RHO).all()
    assert (after.rho_upper > RHO).all()


@of(Code.CHOSEN_FAMILY)
def test_a_chosen_family_gives_what_naming_it_does(code):
    data = TIDY.round({"y1": 0})
    assert_same(raising(code, fit, data, family="auto"), data, family={"y1": "ordinal"})


@of(Code.CENTRED_BY_SUBJECT)
def test_two_levels_give_the_within_correlation_that_centring_misses(code):
    data = people(1000, 3, icc=0.5, between=-0.5).eval("y1 = y1 + t / 10\ny2 = y2 - t / 10")
    before, after = follow(code, data, center_by="id")
    assert_wrong(before)
    assert_right(after)


@of(Code.DISTANT_ZERO)
@pytest.mark.parametrize("arguments", [{"margins": "paper"}, {"smoothing": [10, 1e6]}])
def test_a_balanced_coding_does_not_depend_on_a_distant_zero(code, arguments):
    data = TIDY.eval("height = 170 + (id % 20) / 2")
    before, after = follow(code, data, covariates="height", **arguments)
    centred = data.eval("height = height - 175")
    assert_same(after, centred, covariates="height", **arguments | tv.advice(before))
    assert_right(after)


@of(Code.TIES)
@pytest.mark.parametrize("scores", ["items", "floor", "one of each"])
@pytest.mark.parametrize(
    "arguments", [{}, {"margins": "paper", "transform": "normal-scores", "center_by": "arm"}]
)
def test_the_advised_family_gives_the_latent_correlation(code, scores, arguments):
    data = people(500)
    items, floor = data[["y1", "y2"]].round().clip(0, 2), data[["y1", "y2"]].clip(0.3)
    data[["y1", "y2"]] = {"items": items, "floor": floor}.get(scores, items.assign(y2=floor.y2))
    before, after = follow(code, data, **arguments)
    if not arguments:  # ranks of centred ties happen to err both ways
        assert_wrong(before)
    assert_right(after)


@of(Code.NOT_NORMAL)
def test_an_estimated_transform_mends_skewness(code):
    before, after = follow(code, TIDY.assign(y1=np.exp(TIDY.y1), y2=-np.exp(-TIDY.y2)))
    assert_wrong(before)
    assert_right(after)


@of(Code.NOT_NORMAL)
def test_students_family_mends_heavy_tails(code):
    data = people(500)
    data[["y1", "y2"]] /= np.sqrt(np.random.default_rng(1).chisquare(4, (len(data), 1)) / 4)
    assert_right(follow(code, data)[1])


@of(Code.MOVING_MARGINS)
def test_smooth_margins_mend_a_shared_trend(code):
    data = TIDY.eval("y1 = y1 + t / 30\ny2 = y2 + t / 30")
    before, after = follow(code, data, margins="paper")
    assert_wrong(before)
    assert_right(after)


@of(Code.CURVED_MEANS)
def test_splines_in_every_curved_covariate_mend_the_leak(code):
    data = people(500)
    data["a"], data["b"] = np.random.default_rng(1).uniform(-2, 2, (2, 501))[:, data.id]
    data = data.eval("y1 = y1 + a * a / 2 + b * b / 2\ny2 = y2 + a * a / 2 + b * b / 2")
    before, after = follow(code, data, covariates=["a", "b"])
    assert_wrong(before)
    assert_right(after)


@of(Code.AGREEMENT)
def test_one_correlation_bounds_scores_that_nearly_always_agree(code):
    """The disagreements are so few that a window, which is advised too, could lose them all."""
    data = people(60, 6)
    data["y2"] = data.y1 + 0.25 * np.random.default_rng(1).standard_normal(len(data))
    data[["y1", "y2"]] = 1 * (data[["y1", "y2"]] > 0)
    after = follow(code, data, family="ordinal", covariates="arm", band="calibrated", outer=50)[1]
    assert_right(after, 1 / np.hypot(1, 0.25))
    assert (after.rho_lower > 0.5).all()


@of(Code.DROP_OUT)
@pytest.mark.parametrize("arguments", [{}, {"margins": "paper"}, {"family": "student"}])
def test_two_levels_allow_for_those_who_leave(code, arguments):
    assert_right(follow(code, leaving(people(800, icc=0.5)), **arguments)[1])


def test_no_drop_out_is_announced_where_nearly_all_stay_to_the_last_day():
    data = people(125, 60, icc=0.5).assign(t=np.tile(np.arange(60) / 6, 125))
    skipped = (data.t > 9) & (data.groupby("id").y1.transform("mean") > 0)
    result = without(Code.DROP_OUT, fit, data[~skipped])
    assert result.leaving_gap_p[0] < 0.002  # their last prompts do differ
    assert "Too few left early" in str(tv.describe(result))


def test_scores_centred_by_subject_say_nothing_of_drop_out():
    result = without(Code.DROP_OUT, fit, leaving(people(400, icc=0.5)), center_by="id")
    assert "cannot tell whether they predict leaving" in str(tv.describe(result))


def swinging(fade_time, n=500):
    """A third of the variance each is lasting, slow and momentary. Levels correlate -0.5."""
    data, swings = (
        people(n, icc=0.5, between=-0.5),
        people(n, seed=1)[["y1", "y2"]].to_numpy(copy=True),
    )
    for row in np.flatnonzero(data.id.duplicated()):
        kept = np.exp((data.t[row - 1] - data.t[row]) / fade_time)
        swings[row] = kept * swings[row - 1] + np.sqrt(1 - kept**2) * swings[row]
    return data.assign(y1=data.y1 + swings[:, 0] / 2**0.5, y2=data.y2 + swings[:, 1] / 2**0.5)


@of(Code.SERIAL_DEPENDENCE)
def test_slow_swings_are_told_from_levels(code):
    before, after = follow(code, swinging(15), multilevel=True)
    assert tv.advice(before) == {"serial": True}
    assert before.rho_between_lower[0] > -0.4
    assert after.rho_between_lower[0] < -0.5 < after.rho_between_upper[0]
    assert after.fade_time_lower < 15 < after.fade_time_upper
    assert_right(after)


@of(Code.OWN_SLOPES)
def test_own_rates_of_change_are_taken_out_of_the_within_correlation(code):
    data = people(400, icc=0.5)
    rates = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 401)
    data[["y1", "y2"]] += rates[data.id] * (data[["t"]].to_numpy() - 50) / 50
    before, after = follow(code, data, multilevel=True)
    assert tv.advice(before) == {"slopes": True}
    assert_wrong(before)
    assert_right(after)
    assert before.addition_rho.sel(addition="slopes") == pytest.approx(RHO, abs=0.05)
    assert after.rho_slopes_lower[0] < -0.6 < after.rho_slopes_upper[0]


@of(Code.SLOW_AS_LEVELS)
def test_swings_that_outlast_the_follow_up_are_better_taken_as_slopes(code):
    before, after = follow(code, swinging(150, 1500), serial=True)
    assert before.rho_total.mean() == pytest.approx(RHO / 3, abs=0.05)
    assert not tv.advice(after)
    assert_right(after)


@of(Code.UNLIKE_RESULTS)
def test_a_within_and_a_total_correlation_differ_where_each_is_right(code):
    data = people(500, icc=0.5, between=-0.5)
    total, within = (heard(fit, data, multilevel=each)[0] for each in (False, True))
    assert raising(code, tv.compare, total, within).max_gap.iloc[0] > 0.4
    assert_right(within)
    assert_right(total, 0.0)
