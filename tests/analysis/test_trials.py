"""Scheduled waves, against what a statistician would work out wave by wave."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import by_default, trial

WEEKS = [0, 4, 8, 12, 26, 52]
ARMS = {"arm": ["control", "treated"]}
QUICK = {"band": "sandwich", "workers": 1}


def pearson(table):
    """(arms, waves)"""
    return table.groupby(["arm", "t"])[["y1", "y2"]].corr().y2[:, :, "y1"].unstack().to_numpy()


def fishers_p(table):
    z = np.arctanh(pearson(table.assign(arm="all"))[0])
    return 2 * stats.norm.sf(abs(z[-1] - z[0]) / np.sqrt(2 / (table.id.nunique() - 3)))


@pytest.mark.parametrize("waves", [[0, 12], [0, 1, 6], [0, 1, 3, 12], WEEKS, [0, 1, 1000]])
def test_each_wave_has_its_own_correlation_with_fishers_error(waves):
    table = trial(waves, np.linspace(0.1, 0.7, len(waves)), n=1000)
    result = by_default(table)
    assert (result.smoothing_method, result.warnings) == ("none", "[]")
    assert_allclose(result.rho.sel(time=waves), pearson(table), atol=1e-8)
    assert_allclose(result.beta_se[0].sel(time=waves).mean(), 1 / np.sqrt(497), rtol=0.1)
    # Independent waves: Sidak's multiplier.
    sidak = stats.norm.isf((1 - 0.95 ** (1 / len(waves))) / 2)
    assert_allclose(result.critical_value, sidak, rtol=0.03)
    averages = tv.describe(result).tables["averages"]
    assert_allclose(averages.average, pearson(table).mean(axis=1))
    assert (averages.average_upper - averages.average_lower < 0.12).all()


@pytest.mark.slow
def test_the_test_of_change_is_about_as_powerful_as_fishers_and_keeps_its_size():
    def rejections(rho, seeds):
        tables = [trial(WEEKS, rho, 100, seed) for seed in seeds]
        ours = [tv.summary(by_default(each, (), QUICK)).p_constant.iloc[0] for each in tables]
        return (np.array([ours, list(map(fishers_p, tables))]) <= 0.05).sum(axis=1)

    ours, fishers = rejections(np.linspace(0.2, 0.5, 6), range(40))
    assert ours >= fishers - 4 > 15
    # At a size of 5%, 9 or more of 60 have a probability of 0.003.
    assert rejections(0.4, range(100, 160))[0] < 9


@pytest.mark.parametrize("spline", [None, tv.Spline(degree=1), tv.Spline(segments=20, degree=1)])
def test_two_waves_give_one_verdict_on_change_whatever_the_spline(spline):
    table = trial([0, 12], [0.3, 0.42], n=600)
    result = by_default(table, (), spline=spline)
    z = stats.norm.isf(
        np.array([tv.summary(result).p_constant.iloc[0], tv.change(result, 0, 12).p]) / 2
    )
    assert_allclose(z, stats.norm.isf(fishers_p(table) / 2), rtol=0.15)
    assert (
        np.ptp(tv.describe(result).tables["averages"][["average_lower", "average_upper"]].values)
        < 0.11
    )


def test_a_gap_in_irregular_visits_costs_no_power():
    table = trial([0, 1, 2, 3], [0.2, 0.2, 0.5, 0.5])
    table["t"] = np.random.default_rng(0).uniform(0, 10, len(table)) + 40 * (table.t > 1)
    with pytest.warns(tv.TivacWarning, match="There are gaps"):
        result = by_default(table)
    assert tv.summary(result).p_constant_joint.iloc[0] < 0.001


def test_an_effect_and_its_growth_are_told_apart():
    steady, growing = (
        tv.summary(by_default(trial(WEEKS, 0.2, treated=rho), options=QUICK)).iloc[1]
        for rho in (0.45, np.linspace(0.2, 0.7, 6))
    )
    assert max(steady.p_zero, steady.p_average, growing.p_zero, growing.p_constant) < 0.001
    assert steady.p_constant > 0.05


def test_between_waves_the_band_is_no_narrower_than_at_them():
    result = by_default(trial([0, 10], 0.4))
    se = result.beta_se[0]
    assert_allclose(se, np.interp(se.time, [0, 10], se[[0, -1]]))


def test_infinite_smoothing_is_a_straight_line_in_time():
    result = by_default(trial(WEEKS, [0.1, 0.4, 0.4, 0.5, 0.3, 0.5]), options={"smoothing": np.inf})
    assert_allclose(result.beta.differentiate("time").std("time"), 0, atol=1e-8)
    assert_allclose(result.edf, 2, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.* resamples failed")
def test_thin_or_many_waves_are_smoothed_and_so_are_any_by_reml():
    table = trial(WEEKS, 0.4)
    thin = table.query("t < 52 or id < 14")
    for result in (by_default(thin), by_default(trial(range(12), 0.4))):
        assert result.smoothing_method == "cv"
    result = by_default(table, options={"smoothing": "reml"})
    assert (result.smoothing_method, result.sizes["basis"]) == ("reml", 6)
    assert (result.edf < 5).all()
    with pytest.warns(tv.TivacWarning, match="`folds` is ignored"):
        by_default(table, options={"folds": 5})


def test_late_and_stray_visits_leave_the_waves_as_they_are():
    table = trial(WEEKS, np.linspace(0.2, 0.5, 6)).astype({"t": float})
    expected = pearson(table)
    table["t"] += np.random.default_rng(0).uniform(0, 0.4, len(table))
    table.loc[[5, 11], "t"] = 40, 58
    result = by_default(table)
    assert (result.smoothing_method, result.sizes["basis"]) == ("none", 6)
    assert_allclose(result.rho.sel(time=result.wave_time), expected, atol=0.03)


def test_the_papers_procedure_keeps_its_spline_and_its_band_over_the_whole_range():
    table, options = trial(WEEKS, 0.4), {"smoothing": 10, "band": "nested", "outer": 40}
    usual, spelt_out = (
        by_default(table, options=options, margins="paper", spline=spline)
        for spline in (None, tv.Spline(segments=20))
    )
    assert usual.sizes["basis"] == 23
    assert_allclose(usual.beta_upper, spelt_out.beta_upper)
    assert_allclose(usual.time, np.linspace(0, 52, 201))


def test_a_change_from_baseline_loses_its_baseline_and_nothing_else():
    table = trial(WEEKS, np.linspace(0.2, 0.5, 6))
    table["y1"] *= table.t > 0
    with pytest.warns(tv.TivacWarning, match="300 rows: no variation in 'y1' at 't' 0"):
        result = by_default(table)
    assert_allclose(result.rho.sel(time=WEEKS[1:]), pearson(table[table.t > 0]), atol=1e-8)
    assert len(tv.plot_correlation(result, data=table).axes) == 1
    with pytest.raises(tv.TivacError, match="analyse the scores themselves"):
        by_default(table[table.t < 5])


@pytest.mark.parametrize("waves", [True, False])
def test_times_at_which_an_outcome_is_all_at_its_floor_have_no_data(waves):
    table = trial(WEEKS, 0.5)
    if not waves:
        table["t"] = np.random.default_rng(0).uniform(0, 52, len(table))
    table["y1"] = table.y1.clip(-1).where(table.t < 38, -1)
    family = {"y1": "censored"}
    with pytest.warns(tv.TivacWarning, match="at its floor") as caught:
        found = tv.describe(by_default(table, (), family=family)).tables
    assert found["correlation"].time.max() < 38
    average = found["averages"].iloc[0]
    assert 0.4 < average.average_lower < 0.5 < average.average_upper < 0.6
    window = json.loads(str(caught[0].message).partition("window=")[2].rstrip("."))
    again = tv.describe(by_default(table, (), family=family, window=window))
    assert not again.warnings
    assert_allclose(again.tables["averages"].average, average.average, atol=0.02)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_a_normal_outcome_that_is_nearly_all_at_its_floor_is_an_error_with_a_remedy():
    table = trial(WEEKS, 0.5).assign(t=np.random.default_rng(0).uniform(0, 52, 1800))
    table["y1"] = table.y1.clip(-1).where((table.t < 38) | (table.id < 9), -1)
    with pytest.raises(tv.TivacError, match='family="auto"'):
        by_default(table)
    average = tv.describe(by_default(table, (), family="auto")).tables["averages"].iloc[0]
    assert average.average_lower < 0.5 < average.average_upper


@pytest.mark.parametrize("waves", [True, False])
def test_items_that_nearly_always_agree_get_a_useful_band(waves):
    table = trial(WEEKS, 0.98, n=100)
    if not waves:
        table["t"] = np.random.default_rng(0).uniform(0, 52, len(table))
    table[["y1", "y2"]] = np.digitize(table[["y1", "y2"]], [-0.8, -0.2, 0.4, 1])
    result = by_default(table, family="ordinal", options={"outer": 100})
    assert ((result.rho_lower > 0.75) & (result.rho_lower < 0.98) & (result.rho_upper > 0.98)).all()


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@pytest.mark.slow
def test_a_band_that_says_nothing_is_warned_of_with_a_remedy():
    """Yes or no, with three disagreements in one arm, all at about the same time."""
    table = trial(WEEKS, 0.9, n=100).assign(t=np.random.default_rng(0).uniform(0, 52, 600))
    table[["y1", "y2"]] = 1 * (table[["y1", "y2"]] > 0)
    treated = table[table.arm == "treated"]
    table.loc[treated.index, "y2"] = abs(treated.y1 - treated.t.rank().isin([2, 5, 9]))
    arguments = {"family": "ordinal", "margins": "constant"}
    vague = by_default(table, options={"outer": 40}, **arguments)
    assert "penalty_order=1 and pass smoothing=inf" in vague.warnings
    flat = by_default(
        table, options={"smoothing": np.inf}, spline=tv.Spline(penalty_order=1), **arguments
    )
    # With both thresholds at the median, the share that disagree is arccos(rho) / pi.
    expected = np.cos(np.pi * (table.y1 != table.y2).groupby(table.arm).mean())
    assert_allclose(flat.rho[:, 0], expected, atol=0.005)
    assert (flat.rho_lower > 0.75).all()
    assert "says nothing" not in flat.warnings


def test_two_levels_on_waves_recover_the_within_correlation():
    rho = np.linspace(0.2, 0.6, 4)
    table = trial([0, 1, 3, 12], rho, n=600)
    table[["y1", "y2"]] += np.random.default_rng(1).normal(size=(600, 1))[table.id] * [1, -1]
    table[["y1", "y2"]] += np.random.default_rng(2).normal(size=(600, 2))[table.id] / 2
    result = by_default(table, (), multilevel=True)
    found = tv.correlation(result, time=[0, 1, 3, 12])
    assert ((found.lower < rho) & (rho < found.upper)).all()
    assert tv.summary(result).p_constant.iloc[0] < 0.001
    total = np.arcsin(result[["rho_total_lower", "rho_total", "rho_total_upper"]].to_dataarray())
    assert_allclose(total.diff("variable", 2), 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*The chains have not mixed")
@pytest.mark.parametrize("waves", [[0, 12], [0, 1, 3, 12]])
@pytest.mark.slow
def test_a_posterior_on_waves_agrees_with_the_mode(waves):
    table = trial(waves, np.linspace(0.1, 0.6, len(waves)))
    model = tv.Model(table, ("y1", "y2"), "t", "id", ["arm"])
    posterior = model.fit_nuts(draws=300, tune=300, chains=2, progress=False)
    assert (tv.compare(model.fit_map(progress=False), posterior).max_gap_se < 1.5).all()
    assert tv.summary(posterior).p_constant_joint.iloc[0] < 0.01
    assert model.prior_predictive(draws=5).theta.shape == (5, 2, len(waves))
    if len(waves) == 2:
        with pytest.raises(tv.TivacError, match="nothing is smoothed"):
            model.sensitivity(posterior)
    else:
        found = model.sensitivity(
            posterior, bends=[], penalty_orders=[1], segments=[3], progress=False
        )
        assert found.setting.values.tolist() == ["baseline", "penalty_order=1", "segments=3"]


@pytest.mark.filterwarnings("ignore:.*The chains have not mixed")
def test_a_former_posterior_of_waves_is_still_its_models():
    columns = trial(WEEKS, 0.4, n=60), ("y1", "y2"), "t", "id"
    former = tv.Model(*columns, spline=tv.Spline(segments=20)).fit_nuts(
        draws=20, tune=100, chains=2, progress=False
    )
    found = tv.Model(*columns).to_arviz(former.assign_attrs(format_version=2))
    assert found.posterior["theta"].shape[-1] == 23
