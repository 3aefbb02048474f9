"""Other clocks in formulas."""

import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tivac_pm as tv
from support import trial
from tivac_pm.analysis.preparation import prepare
from tivac_pm.cli.main import main
from tivac_pm.results.schema import spec_of
from tivac_pm.support.options import DataOptions, ModelOptions

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-3-clocks.nc"
QUICK = {"smoothing": "reml", "band": "sandwich", "progress": False}
SPLINE = tv.Spline(segments=4)


def true_rho(hour):
    return np.tanh(0.4 + 0.4 * np.sin(2 * np.pi * (hour - 15) / 24))


def diary(subjects=100):
    """Prompts from 9:00 to 21:00, in which the correlation rises through the day."""
    rng = np.random.default_rng(0)
    planned = [range(subjects), range(10), range(1, 5)]
    table = pd.MultiIndex.from_product(planned, names=["id", "day", "beep"]).to_frame(index=False)
    table["hour"] = 6 + 3 * table.beep + rng.integers(180, size=len(table)) / 60
    table["t"] = table.day + table.hour / 24
    table["date"] = (
        pd.Timestamp("2024-03-04") + pd.to_timedelta(table.t + table.id, "D")
    ).dt.round("s")
    (a, b), rho = rng.normal(size=(2, len(table))), true_rho(table.hour)
    table = table.assign(y1=a, y2=rho * a + np.sqrt(1 - rho**2) * b)
    return table[rng.uniform(size=len(table)) > 0.2].reset_index(drop=True)


DIARY, SMALL = diary(), diary(12)


def prepared(time, covariates, table=SMALL, **options):
    columns = DataOptions(("y1", "y2"), time, "id", covariates, **options)
    return prepare(table, columns, ModelOptions())


def distance(x, y):
    """How far the columns of x lie from the span of y's."""
    return np.abs(x - y @ np.linalg.lstsq(y, x)[0]).max()


@pytest.mark.parametrize(
    ("time", "term", "options"),
    [
        ("t", "cycle(t, 1)", {}),
        ("t", "cycle(t, 1)", {"time_origin": "first-visit"}),
        ("t", "cycle(hour, 24)", {}),
        ("t", "cycle(date, period=1)", {}),
        ("t", "cycle(clock, 24)", {}),
        (["day", "clock"], "cycle(day, 1)", {}),
        (["day", "hour"], "cycle(hour, 24)", {}),
        ("date", "cycle(date, 1)", {"time_origin": "first-visit"}),
        ("date", "cycle(date, '1 day')", {"time_unit": "weeks"}),
        ("date", "cycle(date, 1 / 7)", {"time_unit": "weeks"}),
        ("date", "cycle(time_of_day(), 24)", {}),
    ],
)
def test_every_way_to_name_the_day_gives_the_sines_and_cosines_of_the_hour(time, term, options):
    table = SMALL.assign(clock=SMALL.date.dt.strftime("%H:%M"))
    angle = np.outer(2 * np.pi * table.hour / 24, [1, 2])
    true = np.column_stack([np.ones(len(table)), np.cos(angle), np.sin(angle)])
    x = prepared(time, [term], table, **options).design.x
    assert x.shape == true.shape
    assert distance(true, x) < 1e-4


@given(st.integers(2, 7), st.floats(-50, 50))
def test_a_cycle_of_few_places_adjusts_for_each_from_any_zero(period, zero):
    table = SMALL.assign(step=SMALL.index % period + round(zero, 2))
    x = prepared("t", [], table, adjust=f"cycle(step, {period})").design.adjustment.x
    dummies = np.eye(period)[table.index % period]
    assert x.shape[1] == period - 1
    assert distance(dummies - dummies.mean(axis=0), x) < 1e-6


def test_weekdays_are_the_calendars_from_any_origin_or_column():
    names = SMALL.date.dt.day_name()
    for time, term in (("date", "weekday()"), ("t", "weekday(date)")):
        column = prepared(time, [term], time_origin="first-visit").visits.covariates[term]
        assert_array_equal(np.array(column.categories)[column.values.astype(int)], names)
    weekend = prepared("date", ["weekend()"]).design.x[:, 1]
    assert_array_equal(weekend, names.isin(["Saturday", "Sunday"]))


def test_the_first_visit_is_the_first_answered_even_outside_the_window():
    table = SMALL.copy()
    table.loc[table.index[table.id == 0][:2], ["y1", "y2"]] = np.nan
    table["t"] += table.id
    answered = table.dropna()
    first = (~answered.id.duplicated())[answered.t >= 3]
    found = prepared("t", ["first_visit()"], table.sample(frac=1, random_state=0), window=(3, 30))
    assert_array_equal(found.design.x[:, 1], first)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("weekday()", "needs dates, and 't' has none"),
        ("time_of_day()", "needs clock times"),
        ("cycle(t, '1 day')", "unit is not known"),
        ("cycle(t, 0)", "above zero"),
        ("cycle(t, y1)", "A formula cannot use"),
        ("cycle(tt, 7)", "no column 'tt'"),
        ("first_visit()", "same for all subjects at each wave"),
    ],
)
def test_a_clock_that_the_data_lack_is_refused(term, cause):
    with pytest.raises(tv.TivacError, match=cause):
        prepared("t", [term], trial([0, 4, 12], 0.5))


@pytest.fixture(scope="module")
def by_hour():
    given = {"time_origin": "first-visit", "adjust": ["weekday()", "first_visit()"]}
    model = tv.Model(DIARY, ("y1", "y2"), "date", "id", "cycle(date, 1)", spline=SPLINE, **given)
    return model.fit_map(**QUICK)


def test_the_correlation_is_found_at_each_time_of_day(by_hour):
    found = tv.correlation(by_hour, {"date": ["10:00", "15:00", "20:00"]}, 5)
    true = true_rho(np.array([10, 15, 20]))
    assert ((found.lower < true) & (true < found.upper)).all()
    gap = tv.contrast(by_hour, {"cycle(date, 1)": 20 / 24}, {"date": 3 + 10 / 24}, 5)
    assert float(gap.difference) == pytest.approx(float(found.rho[2] - found.rho[0]))
    pairs = tv.pairwise(by_hour, "date", {"date": ["10:00", "20:00"]}, time=5)
    assert pairs.difference.item() == pytest.approx(float(gap.difference))
    with pytest.warns(tv.TivacWarning, match="ran from 09:00 to 20:59, so 03:00"):
        tv.correlation(by_hour, {"date": "3:00"})


def test_the_summary_and_the_report_speak_of_the_time_of_day(by_hour, tmp_path):
    findings = " ".join(tv.describe(by_hour).findings)
    assert "It differed by time of day (p < 0.001)" in findings
    assert "for 19:30 against 10:30." in findings
    tv.report(by_hour, tmp_path / "report.html")
    page = " ".join((tmp_path / "report.html").read_text().split())
    assert "time of day (sines and cosines of a cycle, with 4 degrees of freedom)" in page
    assert "weekday (7 categories) and kind of visit (first visit against later visit)" in page
    ticks = tv.plot_heatmap(by_hour).axes[0].get_yticklabels()
    assert ticks[0].get_text() == "10:30"


def test_the_recorded_command_repeats_the_fit(by_hour, tmp_path):
    DIARY.to_csv(tmp_path / "a.csv", index=False)
    words = shlex.split(by_hour.command.replace("FILE", shlex.quote(str(tmp_path / "a.csv"))))[1:]
    assert main([*words, "--out", str(tmp_path / "out"), "--figures", "none", "--no-progress"]) == 0
    assert_allclose(tv.load(next(tmp_path.glob("out/*.nc"))).rho, by_hour.rho, atol=1e-6)


def test_a_saved_result_keeps_its_clocks_and_its_layout():
    result, expected = tv.load(SAVED), json.loads(SAVED.with_suffix(".json").read_text())
    found = tv.correlation(result, {"day": ["prompt 1", "prompt 4"], "first_visit": True}, 0.1)
    assert_allclose(found.rho, expected["rho"], rtol=1e-9)
    assert list(result.profile.values) == expected["profiles"]
    assert spec_of(result).layout == {"select": {"kept": ["yes"]}}


@pytest.mark.slow
def test_lags_and_networks_are_given_by_prompt():
    table = DIARY.assign(y3=DIARY.y1[::-1].to_numpy())
    given = {"covariates": ["cycle(day, 1)"], "adjust": ["first_visit()"], "spline": SPLINE}
    with warnings.catch_warnings(action="ignore", category=tv.TivacWarning):
        model = tv.Model(table, ("y1", "y2"), ["day", "beep"], "id", **given)
        lags = model.fit_lags(2, smoothing="reml", outer=50, progress=False)
        network = tv.network(table, ["y1", "y2", "y3"], ["day", "beep"], "id", **given, **QUICK)
    by_prompt = true_rho(table.hour).groupby(table.beep).mean()
    assert_allclose(network.rho.sel(pair="y1~y2").mean("time"), by_prompt, atol=0.1)
    assert np.abs(lags.rho.median("lag")).max() < 0.15
    assert "prompt 4" in str(tv.describe(network))
