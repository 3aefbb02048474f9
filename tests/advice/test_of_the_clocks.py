"""Warnings of other clocks: the term that they name gives the right correlation."""

import numpy as np
import pandas as pd
import pytest
from following import assert_right, assert_wrong, fit, follow, heard, of, people, raising, sample

import tivac_pm as tv
from tivac_pm.support.remarks import Code, stored_in


def diary(icc=0.0):
    """Five prompts on each of 14 days."""
    data = people(40, 70, icc)
    data["day"], data["beep"] = np.divmod(np.arange(len(data)) % 70, 5)
    data["t"] = data.day + (9 + 2.4 * (data.beep + data.t % 1)) / 24
    data["date"] = pd.Timestamp("2024-03-04") + pd.to_timedelta(data.t + data.id, "D")
    return data.assign(count=5 * data.day + data.beep, minutes=1440 * data.t)


def raised(data, by):
    return data.assign(y1=data.y1 + by, y2=data.y2 + by)


DIARY = diary()
BY_HOUR, WEEKEND = 5 * (DIARY.t % 1), 1.5 * (DIARY.date.dt.day_of_week > 4)
FROM_FIRST = {"time": "date", "time_origin": "first-visit"}


@of(Code.RHYTHM)
@pytest.mark.parametrize(
    ("shared", "arguments", "terms"),
    [
        (BY_HOUR, {}, ["cycle(t, 1)"]),
        (BY_HOUR, {"time": "minutes"}, ["cycle(minutes, 1440)"]),
        (BY_HOUR, FROM_FIRST | {"time_unit": "weeks"}, ["cycle(date, '1 day')"]),
        (BY_HOUR, {"adjust": "arm"}, ["arm", "cycle(t, 1)"]),
        (2 * (DIARY.beep == 0), {"time": ["day", "beep"]}, ["cycle(day, 1)"]),
        (2 * (DIARY.beep == 0), {"time": "count"}, ["cycle(count, 5)"]),
        (1.5 * (DIARY.day % 7 > 4), {"time": ["day", "beep"]}, ["cycle(day, 7)"]),
        (WEEKEND, FROM_FIRST, ["weekday()"]),
        (BY_HOUR + WEEKEND / 2, FROM_FIRST, ["cycle(date, 1)", "weekday()"]),
    ],
)
def test_a_shared_rhythm_is_named_and_adjusted_for(code, shared, arguments, terms):
    before, after = follow(code, raised(DIARY, shared), **arguments)
    assert tv.advice(before) == {"adjust": terms}
    assert_wrong(before)
    assert_right(after)


@of(Code.RHYTHM)
def test_a_sharp_rhythm_is_given_more_harmonics(code):
    data = people(100, 40)
    data = raised(data, 4 * np.exp(-(((data.t % 1 - 0.5) / 0.05) ** 2)))
    before, after = follow(code, data, adjust=["cycle(t, 1)"])
    assert tv.advice(before)["adjust"] == ["cycle(t, 1, 12)"]
    assert_right(after)


@of(Code.FIRST_VISIT)
@pytest.mark.parametrize("multilevel", [False, True])
def test_a_raised_first_visit_is_named_and_not_taken_for_drop_out(code, multilevel):
    data = people(600, 4, icc=0.3)
    data["t"] = data.t / 20 + data.id % 97
    data = raised(data, 2.0 * ~data.id.duplicated())
    before, after = follow(code, data, multilevel=multilevel)
    assert [each.code for each in stored_in(before.attrs)] == [code]
    assert_wrong(before)
    assert_right(after)


def test_serial_dependence_is_blamed_only_beyond_the_rhythm():
    data = raised(diary(icc=0.4), BY_HOUR)
    assert [each.code for each in heard(fit, data, multilevel=True)[1]] == [Code.RHYTHM]
    slow = np.sin(data.t + 3 * data.id)
    swinging = raised(data, slow - BY_HOUR * 0.6)
    codes = {each.code for each in heard(fit, swinging, multilevel=True)[1]}
    assert {Code.RHYTHM, Code.SERIAL_DEPENDENCE} <= codes


def test_ten_subjects_are_enough_to_show_a_rhythm():
    raising(Code.RHYTHM, fit, raised(DIARY, BY_HOUR).query("id <= 10"))


@pytest.mark.slow
def test_a_posterior_and_an_ordinal_fit_are_checked_too():
    data = raised(DIARY, BY_HOUR - 3)
    raising(Code.RHYTHM, sample, data, draws=100, tune=200)
    items = data.assign(y1=data.y1.round().clip(-2, 2), y2=data.y2.round().clip(-2, 2))
    assert_right(follow(Code.RHYTHM, items, family="ordinal")[1])
