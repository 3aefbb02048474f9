"""Warnings about an outcome's shape, its limits and the pair's tails."""

import numpy as np
import pytest
from following import (
    assert_right,
    assert_same,
    average,
    fit,
    follow,
    heard,
    of,
    people,
    raising,
    without,
)
from scipy import stats

import tivac_pm as tv
from tivac_pm.examples import scores
from tivac_pm.study.outcomes import tied_when_high
from tivac_pm.support.remarks import Code

TIDY = people(500)


def gap(result):
    return float(result.rho.mean("time").diff("profile")[0])


@pytest.mark.parametrize(
    ("code", "record", "family"),
    [
        (Code.NOT_NORMAL, np.exp, "skewed"),
        (Code.NOT_NORMAL, lambda z: np.exp(z + 3).round(), "count"),
        (Code.TIES, lambda z: np.expm1(z).clip(0), "skewed"),
    ],
)
def test_the_advised_family_ends_a_false_difference_between_groups(code, record, family):
    data, treated = TIDY.copy(), (TIDY.arm == "treated").to_numpy()[:, None]
    data[["y1", "y2"]] = record(data[["y1", "y2"]] * (0.5 + 1.5 * treated))
    before, after = follow(code, data, covariates="arm")
    assert tv.advice(before) == {"family": family}
    wrong, right = (tv.summary(each).p_average.iloc[1] for each in (before, after))
    assert wrong < 0.001 < 0.01 < right
    assert_right(after)


@of(Code.DOUBTFUL_LIMITS)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_higher_of_two_limits_ends_a_false_trend(code, sign):
    data = TIDY.assign(y1=sign * TIDY.y1.clip(np.where(TIDY.t < 50, 0.5, -0.5)), y2=sign * TIDY.y2)
    before, after = follow(code, data, family={"y1": "censored"})
    assert "far from normal" not in before.warnings
    wrong, right = (tv.summary(each).p_constant.iloc[0] for each in (before, after))
    assert wrong < 0.01 < right
    assert_right(after)


@of(Code.DOUBTFUL_LIMITS)
def test_the_true_limit_mends_a_pile_at_half_of_it(code):
    value = 9 + TIDY.y1
    before, after = follow(
        code, TIDY.assign(y1=value.where(value > 9, 4.5)), family={"y1": "censored"}
    )
    assert tv.advice(before) == {"family": {"y1": "censored:9"}}
    wrong, right = (abs(average(each) - average(fit(TIDY))) for each in (before, after))
    assert right < 0.01 < 0.03 < wrong


@of(Code.DOUBTFUL_LIMITS)
def test_rounding_and_favourite_numbers_are_no_limits(code):
    value = (100 + 20 * TIDY.y1).round()
    for y in (value, value.where(TIDY.index % 3 > 0, value.round(-1))):
        without(
            code, tv.Model, TIDY.assign(y1=y.clip(80)), ("y1", "y2"), "t", "id", family="censored"
        )


@of(Code.BEYOND_LIMITS)
def test_a_number_that_stands_for_a_limit_counts_as_that_limit(code):
    family = {"y1": tv.Censored(lower=-0.5)}
    found = raising(code, fit, TIDY.assign(y1=TIDY.y1.where(TIDY.y1 > -0.5, -3)), family=family)
    assert_same(found, TIDY.assign(y1=TIDY.y1.clip(-0.5)), family=family)


def uneven(lower, sign=1):
    """Items that are tied most when both are high, and an arm that is so much ``lower``."""
    data, other = people(600, icc=0.4), people(600, icc=0.4, seed=1)
    z = tied_when_high(data.y1, other.y1, 2.5) - lower * (data.arm == "treated").to_numpy()[:, None]
    return data.assign(
        y1=scores.graded(z[:, 0], scores.ITEM), y2=sign * scores.graded(z[:, 1], scores.ITEM)
    )


@of(Code.UNEVEN_TAILS)
def test_uneven_tails_leave_groups_at_one_level_comparable(code):
    apart, level = (
        raising(code, fit, uneven(lower), family="ordinal", covariates="arm") for lower in (1.5, 0)
    )
    assert "both are high than" in apart.warnings
    assert "levels do differ" in apart.warnings
    assert "can still compare" in level.warnings
    assert abs(gap(level)) < 0.03 < 0.08 < abs(gap(apart))
    panel = tv.plot_residuals(apart).axes[4]
    excess, errors = panel.lines[0].get_ydata(), 2 * apart.tail_excess_se.values
    assert excess[0] + errors[0] < 0 < excess[-1] - errors[-1]


@of(Code.UNEVEN_TAILS)
def test_uneven_tails_are_found_where_the_correlation_is_negative(code):
    found = raising(code, fit, uneven(0, -1), family="ordinal")
    assert "'y1' is high and 'y2' is low" in found.warnings


def test_the_tail_check_keeps_its_level_with_dependent_visits_and_skewed_margins():
    def p(seed):
        data = people(60, icc=0.5, seed=seed)
        return heard(fit, data.assign(y1=np.exp(data.y1 / 4)), smoothing=np.inf, band=None)[
            0
        ].tail_slope_p

    assert (
        stats.kstest(
            [float(p(seed)) for seed in range(40)], "uniform", alternative="greater"
        ).pvalue
        > 0.01
    )
