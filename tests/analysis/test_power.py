"""The power of a planned study, against formulas and against the fit's own tests."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import by_default, trial
from tivac_pm.analysis.pilots import Pilot
from tivac_pm.cli.main import main
from tivac_pm.frequentist import power as rates
from tivac_pm.frequentist.planned import Planned
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.fitted import unpack
from tivac_pm.support.gaussian import exact_draws

WAVES, RISING = [0, 4, 12], [0.3, 0.4, 0.5]
TRIAL = {"control": 0.3, "treated": RISING}


def planned(rho, remaining=1.0, attending=1.0, icc=0.0, multilevel=False):
    rho = np.array(rho, dtype=float)
    (groups, n), ones = rho.shape, np.ones(rho.shape[1])
    shares = np.full(groups, 1 / groups), remaining * ones, attending * ones
    return Planned(np.arange(n, dtype=float), rho, *shares, icc, 0.0, multilevel)


@pytest.fixture(scope="module")
def table():
    return tv.power(TRIAL, WAVES, [200, 100, 10**6])


@pytest.mark.parametrize(("icc", "dropout"), [(0, 0), (0.7, 0), (0, 0.5)])
def test_two_waves_have_the_power_of_fishers_z_test(icc, dropout):
    n, study = 600, planned([[0.3, 0.42]], np.array([1, 1 - dropout]), icc=icc)
    variance = (1 + 1 / (1 - dropout) - 2 * icc**2) / (n - 3)
    expected = stats.norm.cdf((np.arctanh(0.42) - np.arctanh(0.3)) / variance**0.5 - 1.96)
    assert study.outlook(n).power("change", 0.05, 0) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("multilevel", [False, True])
def test_a_true_null_is_rejected_at_the_level(multilevel):
    study = planned(np.full((3, 5), 0.5), np.linspace(1, 0.6, 5), 0.8, 0.5, multilevel)
    for n in (300, 10**6):
        found = [study.outlook(n).power(t, 0.05, 0) for t in ("average", "change", "group_by_time")]
        assert_allclose(found, 0.05, atol=0.008)


@pytest.mark.parametrize("shape", [(1, 2), (1, 4), (2, 6), (1, 12)])
def test_the_verdicts_are_those_of_the_fits_own_test(shape):
    rng, size = np.random.default_rng(0), np.prod(shape)
    root = np.eye(size) + 0.2 * rng.normal(size=(size, size))
    null = exact_draws(root.T @ root, 1000, rng).reshape(-1, *shape)
    values = 1.7 * null[:80]
    own = [Estimate(each, each, each + null, 40).cosine_test(change=True).p for each in values]
    tested = Estimate(0 * null[0], 0 * null[0], null, 40)
    found = rates.rejected(*rates.cosine_tries(tested, values.reshape(80, -1)), 40, 0.05)
    assert found.tolist() == [p <= 0.05 for p in own]
    assert 10 < found.sum() < 70


@pytest.mark.slow
@pytest.mark.parametrize("multilevel", [False, True])
def test_the_formula_gives_the_variances_that_a_large_fit_has(multilevel):
    data = trial(np.arange(4), 0.4, 3000, icc=0.6)
    data = data[data["t"] < 4 - data["id"] % 3]
    with warnings.catch_warnings(action="ignore", category=tv.TivacWarning):
        fit = by_default(data, (), {"band": "sandwich"}, multilevel=multilevel)
    study = planned([[0.4] * 4], np.array([1, 1, 2 / 3, 1 / 3]), 1.0, 0.6, multilevel)
    own, formula = Pilot(unpack(fit), None).outlook(3000), study.outlook(3000)
    assert_allclose(np.diag(formula.assumed), np.diag(own.assumed), rtol=0.2)


def test_the_table_has_a_row_for_each_size_as_it_was_asked(table):
    assert table.index.tolist() == [200, 100, 10**6]
    assert table.columns.tolist() == ["average", "change", "group_by_time"]
    assert (table.loc[100] < table.loc[200]).all()
    assert (table.loc[10**6] == 1).all()


def test_the_subjects_that_are_needed_reach_the_target(table):
    found = tv.power(TRIAL, WAVES)
    assert found.attrs["needed"] == table.attrs["needed"]
    for test, n in found.attrs["needed"].items():
        assert 0.8 <= found.loc[n, test] < 0.805
        assert n % 2 == 0
        assert f"{n:,}" in found.attrs["sentence"]


def test_one_flat_curve_has_no_groups_and_no_change_to_find():
    found = tv.power(0.4, WAVES, 50)
    assert found["group_by_time"].isna().all()
    assert found.attrs["needed"]["change"] is None
    assert "30 subjects in all, the fewest with which" in found.attrs["sentence"]
    assert "no way to detect that it changes" in str(tv.describe(found))


def test_a_pilot_gives_its_curves_schedule_and_losses():
    data = trial(WAVES, 0.3, 200, icc=0.5, treated=[0.3, 0.5, 0.7])
    pilot = by_default(data[(data["t"] < 12) | (data["id"] >= 40)], options={"band": "sandwich"})
    curves = dict(zip("ab", pilot.rho.sel(time=WAVES).values, strict=True))
    given = {"icc": float(pilot.residual_icc.mean()), "dropout": [0, 0, 0.2]}
    found = tv.power(pilot, subjects=200)
    assert_allclose(found, tv.power(curves, WAVES, 200, **given), atol=0.002)
    assert "as in a pilot of 200 subjects" in found.attrs["sentence"]


def test_a_pilot_with_irregular_visits_is_scaled_up(result):
    small, large = (Pilot(unpack(result), "x").outlook(n) for n in (90, 900))
    assert_allclose(small.covariance, 10 * large.covariance)
    assert 0.05 < small.power("group_by_time", 0.05, 0) <= large.power("group_by_time", 0.05, 0)
    with pytest.raises(tv.TivacError, match="not in waves, so `dropout` needs a schedule"):
        tv.power(result, dropout=0.2)


@pytest.mark.slow
def test_a_pilots_variances_do_not_depend_on_its_coding():
    data = tv.simulate("linear", n_subjects=60).eval("z = id % 3")
    fits = (
        by_default(table, ["x", "z"], {"smoothing": np.inf, "band": "sandwich"}, constant="z")
        for table in (data, data.eval("z = 50 + 2 * z\nx = 1 - x"))
    )
    with warnings.catch_warnings(action="ignore", category=tv.TivacWarning):
        outlooks = [Pilot(unpack(each), "x").outlook(40) for each in fits]
    assert_allclose(
        *([o.power(t, 0.05, 0) for t in ("average", "change")] for o in outlooks), atol=0.02
    )


def test_a_table_is_saved_reported_and_drawn(table, tmp_path):
    tv.save(table, tmp_path / "power.nc")
    loaded = tv.summary(tv.load(tmp_path / "power.nc"))
    pd.testing.assert_frame_equal(loaded, table)
    assert loaded.attrs["sentence"] == table.attrs["sentence"]
    tv.report(table, tmp_path / "power.html")
    assert "80% power" in (tmp_path / "power.html").read_text(encoding="utf-8")
    assert len(tv.plot_power(table).legends[0].get_texts()) == 3
    with pytest.raises(tv.TivacError, match="Expected a result"):
        tv.plot_power(pd.DataFrame({"average": [0.5]}))


@pytest.mark.parametrize(
    ("curves", "arguments", "message"),
    [
        ({"a": [0.3, 0.4]}, {}, "'a' has 2 values, but there are 3 times"),
        ([0.3, 0.4, 1], {}, "has 1, which is no correlation"),
        ([0.3, np.nan, 0.5], {}, "has nan"),
        ("high", {}, "has 'high'"),
        ({}, {}, "from 1 to 8 curves"),
        (0.3, {"times": None}, "Give the schedule"),
        (0.3, {"times": [0, 4, 4]}, "each later than the last"),
        (TRIAL, {"subjects": [10]}, "whole number from 20"),
        (0.3, {"dropout": 20}, "below 1, not 20"),
        (0.3, {"dropout": [0, 0.3, 0.2]}, "cannot fall"),
        (0.3, {"icc": 1}, "below 1"),
        (0.3, {"target": 80}, "below 1"),
        (0.3, {"level": 0.05}, "above 0.5"),
        (0.3, {"multilevel": True}, "give the intraclass"),
        (0.3, {"multilevel": True, "icc": 0.5, "autocorrelation": 0.3}, "serial=True"),
        (TRIAL, {"allocation": {"control": 1}}, "a number for each of"),
        (0.3, {"by": "arm"}, "there is none"),
    ],
)
def test_a_wrong_argument_is_named(curves, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        tv.power(curves, **{"times": WAVES} | arguments)


@pytest.mark.slow
def test_the_recorded_command_gives_the_same_table(tmp_path, capsys):
    found = tv.power([-0.2, 0, 0.4], [0, 1, 3], [40, 80], dropout=0.2, icc=0.3, target=0.9)
    for line in (
        found.attrs["command"],
        "tivac power --curves=-0.2..0.4 --times 0..1 3 --subjects 40 80 --dropout 0.2 --icc 0.3",
    ):
        assert main([*shlex.split(line)[1:], "--out", str(tmp_path), "--overwrite"]) == 0
        assert_allclose(pd.read_csv(tmp_path / "power.csv", index_col=0), found, atol=1e-3)
    assert found.attrs["sentence"] in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "figures" / "power.svg").exists()
    assert main(["power", "--times", "0", "1"]) == 2
