"""Warnings about a file or a table: after the remedy, the answer is that of the tidy data."""

import numpy as np
import pandas as pd
import pytest
from following import (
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
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import trial
from tivac_pm.support.remarks import Code

TIDY = people()


def diary():
    return (
        people(60, 40)
        .assign(day=np.tile(np.repeat(np.arange(1, 9), 5), 60))
        .assign(beep=np.tile(np.arange(1, 6), 480), row=np.arange(2400))
        .drop(columns="t")
    )


@of(Code.GUESSED_ENCODING)
def test_naming_the_encoding_mends_the_letters(code, tmp_path):
    (tmp_path / "a.csv").write_bytes("id,site\n1,Łódź\n".encode("cp1250"))
    raising(code, tv.read, tmp_path / "a.csv")
    assert without(code, tv.read, tmp_path / "a.csv", encoding="cp1250").site[0] == "Łódź"


@of(Code.ROW_NAMES)
def test_completing_the_header_keeps_every_column(code, tmp_path):
    rows = "".join(f"{i},{i * i},{-i}\n" for i in range(1, 9))
    (tmp_path / "a.csv").write_text(f"a,b\n{rows}")
    raising(code, tv.read, tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text(f"a,b,c\n{rows}")
    assert list(without(code, tv.read, tmp_path / "a.csv").iloc[2]) == [3, 9, -3]


@of(Code.TAKEN_AS_MISSING)
def test_a_renamed_category_is_no_longer_missing(code, tmp_path):
    for name, check in (("NULL", raising), ("no drug", without)):
        data = TIDY.assign(arm=np.array([name, "low", "high"])[TIDY.id % 3])
        data.to_csv(tmp_path / "a.csv", index=False)
        result = check(code, fit, tmp_path / "a.csv", covariates=["arm"])
    assert result.n_rows == len(TIDY)


@of(Code.WIDE_TABLE)
def test_a_wide_table_gives_the_long_ones_answer(code):
    long = trial([0, 4, 12], 0.5)
    wide = long.pivot(index="id", columns="t", values=["y1", "y2"])
    wide.columns = [f"{name}_week{week}" for name, week in wide.columns]
    assert_same(raising(code, fit, wide.reset_index(), spline=None), long, spline=None)


@of(Code.SECOND_TABLE)
def test_subjects_without_visits_change_nothing(code):
    arms = pd.concat([TIDY, TIDY.assign(id=TIDY.id + 500)]).drop_duplicates("id")[["id", "arm"]]
    result = raising(code, fit, TIDY.drop(columns="arm"), covariates="arm", covariate_data=arms)
    assert_same(result, TIDY, covariates="arm")


@of(Code.JOINED_ROWS)
def test_joined_forms_give_the_whole_visits_answer(code):
    halves = pd.concat([TIDY.assign(y1=np.nan), TIDY.assign(y2=np.nan)])
    assert_same(raising(code, fit, halves), TIDY)


@of(Code.CARRIED_VALUES)
def test_a_carried_covariate_gives_the_full_columns_answer(code):
    intake = TIDY.assign(arm=TIDY.arm.mask(TIDY.id.duplicated()))
    assert_same(raising(code, fit, intake, covariates="arm"), TIDY, covariates="arm")


@of(Code.SPELLINGS)
def test_merged_spellings_give_the_tidy_answer(code):
    untidy = TIDY.assign(arm=TIDY.arm.mask(TIDY.id % 10 == 0, "Treated"))
    assert_same(raising(code, fit, untidy, covariates="arm"), TIDY, covariates="arm")


@of(Code.UNFILLED_IDS)
def test_ids_that_are_filled_down_give_the_tidy_answer(code):
    once = TIDY.assign(id=TIDY.id.mask(TIDY.id.duplicated()))
    raising(code, fit, once)
    assert_same(without(code, fit, once.assign(id=once.id.ffill())), TIDY)


@of(Code.MISSING_CODE)
def test_codes_in_several_columns_are_added_to_those_declared(code):
    data = TIDY.copy()
    data.loc[0:4, "y1"], data.loc[5:9, "y2"], data.loc[10:14, "y2"] = 999, -99, 777
    before, after = follow(code, data, missing=[777])
    assert tv.advice(before) == {"missing": [777, 999, -99], "incomplete": "keep"}
    assert_wrong(before)
    assert_same(after, data.replace({"y1": 999, "y2": [777, -99]}, np.nan), incomplete="keep")


@of(Code.UNMATCHED_CODE)
def test_a_code_that_is_spelt_right_is_used(code):
    data = TIDY.assign(arm=TIDY.arm.mask(TIDY.id > 180, "refused"))
    raising(code, fit, data, covariates="arm", missing=["refusd"])
    after = without(code, fit, data, covariates="arm", missing=["refused"])
    assert_same(after, TIDY[TIDY.id <= 180], covariates="arm")


@of(Code.TIME_READING)
def test_numbered_months_are_counted_across_the_new_year(code):
    data = trial([0, 1, 2, 3], 0.5)
    assert_same(
        raising(code, fit, data.assign(t=np.tile([202311, 202312, 202401, 202402], 300))), data
    )


@of(Code.TIME_READING)
def test_late_starters_are_counted_from_their_own_start_and_not_left_out(code):
    data = people(24, 80)
    data["t"] -= data.groupby("id").t.transform("min")
    days = data.t + 150 * (data.id - 18).clip(0)
    dated = data.assign(t=pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))
    before, after = follow(code, dated)
    assert tv.advice(before) == {"time_origin": "first-visit"}
    assert_same(after, data)
    without(code, fit, dated, time_origin="2024-01-01")
    without(code, fit, dated[dated.id <= 18])


@of(Code.DISGUISED_DATES)
def test_a_spreadsheets_dates_are_counted_from_the_first(code):
    data = TIDY.assign(t=TIDY.t.round())
    after = follow(code, data.assign(t=45_000 + data.t))[1]
    assert_allclose(after.time[[0, -1]], [0, 100])
    assert_same(after, data)


@of(Code.VISIT_ORDER)
def test_visits_declared_alphabetically_are_put_in_time(code):
    data, names = trial([0, 4, 12], [0.1, 0.4, 0.7]), ["Baseline", "Week 4", "Week 12"]
    named = data.assign(t=pd.Categorical(names * 300, sorted(names), ordered=True))
    assert_same(follow(code, named, spline=None)[1], data, spline=None)


@of(Code.COPIED_ROWS)
def test_rows_entered_twice_count_once(code):
    assert_same(follow(code, pd.concat([TIDY, TIDY[:300]]))[1], TIDY)


@of(Code.SHARED_TIMES)
@pytest.mark.parametrize("given", [0, 1])
@pytest.mark.parametrize("names", [("day", "beep"), ("d", "n"), ("date", "clock")])
def test_either_half_of_a_diarys_time_is_advised_the_day_first(code, given, names):
    tidy = diary()
    data = tidy.rename(columns=dict(zip(("day", "beep"), names, strict=True)))
    if "date" in names:
        data["date"] = "2024-03-0" + data.date.astype(str)
        data["clock"] = (
            data.clock.map(dict(enumerate(["0:00", "4:48", "9:36", "14:24", "19:12"], 1))) + ":00"
        )
    before, after = follow(code, data, time=names[given])
    assert tv.advice(before) == {"time": list(names)}
    assert_same(after, tidy.assign(t=tidy.day + (tidy.beep - 1) / 5))


def test_an_unused_column_of_lists_does_not_stop_the_advice():
    data = diary().assign(tags=[["a"]] * 2400)
    assert tv.advice(heard(fit, data, time="day")[0]) == {"time": ["day", "beep"]}


def test_days_held_as_durations_are_advised_their_prompts():
    data = diary().assign(day=lambda rows: pd.to_timedelta(rows.day, "D"))
    assert tv.advice(heard(fit, data, time="day")[0]) == {"time": ["day", "beep"]}


def test_a_few_repeated_visit_numbers_are_not_taken_for_prompts():
    data = trial([1, 2, 3, 4], 0.5).assign(date=np.tile(pd.date_range("2024", periods=4), 300))
    data.loc[data.index[1:80:4], "t"] = 1
    assert tv.advice(raising(Code.SHARED_TIMES, fit, data)) == {}


@of(Code.NUMBERED_CATEGORIES)
def test_numbered_arms_get_a_correlation_each(code):
    data = people(600).eval("arm = 1 + id % 3")
    after = follow(code, data.assign(y2=data.y2.mask(data.arm == 2, -data.y2)), covariates="arm")[1]
    assert_allclose(after.rho.mean("time"), [0.5, -0.5, 0.5], atol=0.05)


@of(Code.ID_AS_COVARIATE)
def test_a_record_number_is_left_out(code):
    raising(code, fit, TIDY.assign(record=TIDY.id), covariates="record")
    assert_right(without(code, fit, TIDY.assign(record=TIDY.id)))


@of(Code.SINGLE_VISITS)
def test_people_seen_once_still_give_the_correlation(code):
    assert_right(raising(code, fit, people(2000, 1)))


@of(Code.DROPPED_ROWS)
@pytest.mark.parametrize("margins", ["smooth", "paper"])
def test_half_answered_visits_remove_the_bias_of_skipping(code, margins):
    data = people(500)
    before, after = follow(code, data.assign(y2=data.y2.mask(data.y1 < -0.3)), margins=margins)
    assert_wrong(before)
    assert_right(after)


@of(Code.FEW_SUBJECTS)
def test_few_subjects_still_give_the_estimate(code):
    assert_right(raising(code, fit, people(20, 100)))


@of(Code.THIN_TIMES)
def test_the_advised_window_leaves_out_the_stragglers(code):
    late = people(3, 3).eval("t = 110 + t / 2")
    after = follow(code, pd.concat([TIDY, late]))[1]
    assert after.time.max() < 110
    assert_right(after)


@of(Code.FLOOR_TIMES)
def test_the_advised_window_leaves_out_the_wave_at_the_floor(code):
    data = trial([0, 1, 2, 3], 0.5, n=700)
    data["y1"] = (data.y1 - 4.5 * (data.t == 3)).clip(-1.5)
    after = follow(code, data, family={"y1": "censored"}, spline=None)[1]
    assert after.time.max() == 2
    assert_right(after)


@of(Code.EXTRAPOLATED)
def test_a_wide_domain_is_right_within_the_data(code):
    result = raising(code, fit, TIDY, spline=tv.Spline(segments=8, domain=(-100, 200)))
    assert_right(heard(tv.correlation, result, time=np.arange(5, 100, 10))[0])


@of(Code.ROW_A_MEASURE)
def test_a_row_for_each_measure_gives_the_tidy_answer(code):
    assert_same(raising(code, fit, TIDY.melt(["id", "t"], ["y1", "y2"])), TIDY)


@of(Code.DOUBTFUL_ORDER)
def test_the_other_outcomes_order_mends_one_from_a_to_z(code):
    words = ["never", "rarely", "often", "always"]
    y1, y2 = (pd.qcut(TIDY[name], 4, words) for name in ("y1", "y2"))
    data = TIDY.assign(y1=y1.cat.reorder_categories(sorted(words)), y2=y2)
    before, after = follow(code, data, family="ordinal")
    assert len(tv.describe(before).warnings) == 1
    assert_wrong(before)
    assert_right(after)


@of(Code.DISGUISED_DATES)
def test_unix_times_with_a_unit_are_days(code):
    after = follow(code, TIDY.assign(t=86400 * (TIDY.t + 20_000)))[1]
    assert_same(after, TIDY)
