"""Diaries as apps export them: every way of writing one schedule gives the same times and days."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tivac_pm as tv
from tivac_pm.analysis.preparation import prepare
from tivac_pm.data.clock import Clock
from tivac_pm.support.options import DataOptions, ModelOptions

START = pd.Timestamp("2024-03-04")  # a Monday
LATE = (15.5, 18.5, 21.5, 24.5)


def diary(hours=LATE, missed=0.3, seed=0, subjects=12, days=6):
    """``t`` is the true time in days, and ``y1`` counts the rows."""
    rng = np.random.default_rng(seed)
    planned = [range(subjects), range(1, days + 1), range(1, len(hours) + 1)]
    table = pd.MultiIndex.from_product(planned, names=["id", "day", "beep"]).to_frame(index=False)
    table["t"] = table.day + np.array(hours)[table.beep - 1] / 24
    table["stamp"] = (START + pd.to_timedelta(table.t - 1, "D")).dt.round("s")
    table["clock"] = table.stamp.dt.strftime("%H:%M")
    table = table.assign(y1=np.arange(len(table)), y2=rng.normal(size=len(table)))
    return table[rng.uniform(size=len(table)) >= missed].reset_index(drop=True)


def read(table, time, **options):
    return prepare(table, DataOptions(("y1", "y2"), time, "id", **options), ModelOptions())


def assert_same_days(visits, table):
    assert_array_equal(visits.y[:, 0], table.y1)
    same = np.diff(visits.subject) == 0
    assert_array_equal(np.diff(visits.day)[same], np.diff(table.day)[same])


ORDERS = {
    "as sent": lambda table: table,
    "newest first": lambda table: table[::-1],
    "by the clock": lambda table: table.sort_values(["id", "day", "clock"]),
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("calendar", [True, False])
def test_a_prompt_after_midnight_comes_last_whichever_day_it_is_given(order, numbered, calendar):
    table = diary(subjects=25)
    written = table.assign(day=np.floor(table.t)) if calendar else table
    written = ORDERS[order](written if numbered else written.drop(columns="beep"))
    prepared = read(written, ["day", "clock"])
    assert_allclose(prepared.visits.time, table.t)
    assert_same_days(prepared.visits, table)
    assert any("after midnight" in each for each in prepared.warnings) != calendar


@pytest.mark.parametrize("calendar", [True, False])
def test_a_few_late_answers_are_placed_by_their_numbers(calendar):
    table = diary((10, 14, 18, 23))
    late = (table.beep == 4) & (table.y1 % 7 == 0)
    table = table.assign(t=table.t + late * 1.5 / 24, clock=table.clock.mask(late, "00:30"))
    written = table.assign(day=np.floor(table.t)) if calendar else table
    visits = read(written.sort_values(["id", "day", "beep"]), ["day", "clock"]).visits
    assert_allclose(visits.time, table.t)


@pytest.mark.parametrize("hours", [(22, 26, 30), (4.5, 9, 13, 17), (0.5, 6.5, 12.5, 18.5)])
def test_night_shifts_early_risers_and_wards_keep_their_times(hours):
    table = diary(hours)
    assert_allclose(read(table, ["day", "clock"]).visits.time, table.t)


def test_the_small_hours_may_be_written_past_24():
    table = diary()
    written = table.assign(clock=table.clock.replace("00:30", "24:30"))
    assert_allclose(read(written, ["day", "clock"]).visits.time, table.t)


@given(st.integers(2, 8), st.integers(0, 1), st.booleans(), st.integers(0, 99))
def test_a_running_count_of_prompts_is_read_by_the_day(prompts, first, dated, seed):
    table = diary(np.linspace(9, 21, prompts), seed=seed)
    running = table.assign(beep=(table.day - 1) * prompts + table.beep - 1 + first)
    if dated:
        running["day"] = START + pd.to_timedelta(table.day + 3 * table.id, "D")
    visits = read(running, ["day", "beep"]).visits
    assert visits.clock.prompts == prompts
    assert_allclose(visits.time % 1, (table.beep - 1) / prompts, atol=1e-9)
    assert_same_days(visits, table)


def test_a_count_of_answers_says_that_it_cannot_place_the_missed_prompts():
    table = diary()
    prepared = read(table.assign(beep=table.groupby("id").cumcount() + 1), ["day", "beep"])
    assert_same_days(prepared.visits, table)
    assert "not by the same number each day" in prepared.warnings[0]


@pytest.mark.parametrize("marker", ["<no-response>", "<not-shown>", "NO_ANSWER", "[skipped]"])
def test_an_apps_mark_for_no_answer_is_missing_in_any_column(marker):
    table = diary(missed=0).astype({"y2": object, "stamp": str}).assign(place="home")
    table.loc[::2, "place"] = "work"
    table.loc[:2, "y2"], table.loc[3:5, "stamp"] = marker, marker
    table.loc[6:8, "place"], table.loc[9:40, "place"] = "<not-shown>", "no_response"
    prepared = read(table, "stamp", covariates=["place"])
    assert_array_equal(prepared.visits.y[:, 0], table.y1[9:])
    assert sum("there was no answer" in each for each in prepared.warnings) == 3


@pytest.mark.parametrize("tick", [1, 1e-3])
def test_unix_times_are_named_and_become_dates_with_a_unit(tick):
    table = diary()
    table["unix"] = (table.stamp - pd.Timestamp(0)).dt.total_seconds() / tick
    raw = read(table, "unix")
    assert raw.warnings[0].remedy == {"time_unit": "days"}
    assert "Unix times, starting on 2024-03-04" in raw.warnings[0]
    assert_same_days(raw.visits, table)
    assert_allclose(read(table, "unix", time_unit="days").visits.time, table.t - 1)


def test_subjects_in_other_zones_have_their_own_nights_and_local_hours():
    table = diary((9, 12, 15, 18, 21), days=8)
    ahead = 3600 * np.where(table.id < 3, 10, 1)
    table["unix"] = (table.stamp - pd.Timestamp(0)).dt.total_seconds() - ahead
    assert_same_days(read(table, "unix", time_unit="days").visits, table)
    zoned = table.stamp.astype(str) + np.where(table.id < 3, "+10:00", "+01:00")
    for time, more in (("unix", {"timeZoneOffset": ahead}), ("stamp", {"stamp": zoned})):
        found = read(table.assign(**more), time, time_unit="days", covariates="time_of_day()")
        assert_allclose(found.visits.covariates["time_of_day()"].values, 24 * (table.t % 1))


def test_plain_numbers_show_days_only_if_they_have_nights():
    table = diary()
    assert_same_days(read(table.assign(t=24 * table.t), "t").visits, table)
    assert read(table.assign(t=table.y1 * 0.237), "t").visits.day is None
    weeks = np.array([0, 4, 8, 12, 26, 52, 56, 76, 80])[table.y1 % 9]
    assert read(table.assign(t=weeks), "t").visits.day is None
    assert read(table.assign(stamp=table.stamp.dt.normalize()), "stamp").visits.day is None


@pytest.mark.parametrize(
    ("clock", "words", "lag"),
    [
        (Clock(within_day="beep", prompts=4), "1 prompt", 0.25),
        (Clock("hours", within_day="beep", prompts=4), "2 prompts", 12),
        (Clock(within_day="clock"), "3 hours", 0.125),
        (Clock("days"), "1 day", 1),
        (Clock("days"), "45 minutes", 1 / 32),
        (Clock("weeks"), "2 weeks", 2),
        (Clock("years"), "2.5 years", 2.5),
        (Clock(tick=1e-3), "1 hour", 3.6e6),
        (Clock(), "2.5", 2.5),
    ],
)
def test_a_lag_is_read_and_written_in_words(clock, words, lag):
    assert clock.length(words, "lag") == pytest.approx(lag)
    assert clock.duration(lag) == words


def test_a_prompt_is_the_usual_gap_where_there_are_clock_times():
    clock = read(diary(), "stamp").visits.clock
    assert clock.length("1 prompt", "lag") == clock.length(datetime.timedelta(hours=3), "lag")


@pytest.mark.parametrize(
    ("clock", "words", "cause"),
    [
        (Clock(), "3 hours", "unit is not known"),
        (Clock("days"), "1 prompt", "several prompts a day"),
        (Clock(within_day="beep", prompts=4), "3 hours", "clock times are not known"),
        (Clock("days"), "a while", "words such as"),
    ],
)
def test_a_lag_that_the_clock_cannot_know_is_refused(clock, words, cause):
    with pytest.raises(tv.TivacError, match=cause):
        clock.length(words, "lag")
