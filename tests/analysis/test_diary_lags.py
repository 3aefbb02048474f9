"""Effects within a subject, nights, and a diary's three networks."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import fits_inside, trial
from tivac_pm.cli.main import main
from tivac_pm.results import dynamics, matrices
from tivac_pm.results.lags import DIRECTIONS
from tivac_pm.study.diaries import Diary

INPUTS = Path(__file__).parents[1] / "files" / "inputs"
MODEL = {"multilevel": True, "spline": tv.Spline(segments=4)}
QUICK = {"smoothing": "reml", "progress": False}
DIARY = Diary(30, 150, effect=0.2)
THREE = Diary(30, 150, (0.2, 0.6, 0.4), effect=0.2)
pytestmark = pytest.mark.filterwarnings("ignore:.*There is serial dependence")


def lags(data, max_lag=1, outcomes=("a", "b"), covariates=(), options=None, **arguments):
    model = tv.Model(data, outcomes, "t", "id", covariates, **MODEL | arguments)
    return model.fit_lags(max_lag, **QUICK | (options or {}))


def network(data, outcomes="abc", covariates=(), **arguments):
    arguments = MODEL | QUICK | {"lag": 1, "band": "sandwich"} | arguments
    return tv.network(data, list(outcomes), "t", "id", covariates, **arguments)


def true_effects(diary, lag=1):
    return dynamics.effects(dynamics.standardised(diary.covariance(lag)))


def assert_within(result, name, true, widths=1.6):
    """Within about three standard errors."""
    half = (result[f"{name}_upper"] - result[f"{name}_lower"]) / 2
    assert (abs(result[name] - true) < widths * half).all()
    assert half.max() < 0.2


@pytest.fixture(scope="module")
def rows():
    return DIARY.draw(np.random.default_rng(0))


@pytest.fixture(scope="module")
def found(rows):
    return lags(rows, 3, covariates=["x"], options={"workers": 1})


@pytest.fixture(scope="module")
def items():
    return THREE.draw(np.random.default_rng(0))


@pytest.fixture(scope="module")
def net(items):
    return network(items, "cab", ["x"], workers=1)


def test_the_effects_and_the_correlations_are_those_within_a_subject(found):
    places = tuple(np.transpose(DIRECTIONS))
    for lag in (1, 2, 3):
        own, rho = found.sel(lag=lag), dynamics.standardised(DIARY.covariance(lag))
        assert_within(own, "effect", true_effects(DIARY, lag)[places][:, None])
        assert_within(own, "rho_within", rho[:2, 2:][places][:, None])
        assert_within(own, "rho_change", dynamics.of_changes(DIARY.covariance(lag)))
    assert found.rho.sel(pair="a>a", lag=1).min() > 0.5
    assert (found.effect_p_zero <= 0.05).values.tolist() == [True, True, True, False]
    assert (
        tv.describe(found).findings[0].startswith("Within a subject, higher a predicted higher b")
    )


def test_unequal_inertia_is_called_neither_a_lead_nor_an_effect():
    table = Diary(30, 150).draw(np.random.default_rng(0))
    one, two = lags(table, 3, multilevel=False), lags(table, 3)
    assert one.p_lead < 0.05 < two.effect_p_zero[2:].min()
    assert "merely fades more slowly" in tv.describe(one).findings[0]
    assert all("did not clearly predict" in text for text in tv.describe(two).findings[:2])
    assert "first" not in str(tv.describe(one)) + str(tv.describe(two))


def test_the_correlation_of_changes_is_that_of_the_change_scores_and_needs_few_waves():
    table = trial([0, 4, 8], [0.2, 0.5, 0.5], icc=0.5)
    with pytest.warns(tv.TivacWarning, match="usually have 3 visits"):
        result = lags(table, 8, ("y1", "y2"), spline=None)
    wide = table.set_index(["t", "id"])[["y1", "y2"]]
    change = {
        lag: pd.concat([wide.loc[t + lag] - wide.loc[t] for t in range(0, 9 - lag, 4)])
        for lag in (4, 8)
    }
    for lag, each in change.items():
        assert result.rho_change.sel(lag=lag).item() == pytest.approx(
            each.y1.corr(each.y2), abs=0.01
        )
    assert result.effect.isnull().all()
    assert set(tv.describe(result).tables) == {"lag-changes", "lags"}
    with pytest.raises(tv.TivacError, match="no estimate of 'effect'"):
        tv.plot_lags(result, kind="effect")


def test_units_order_and_workers_change_nothing(rows, found, tmp_path):
    table = rows.assign(a=3 - 10 * rows.a, t=7 * rows.t + 100)
    with ThreadPoolExecutor(2) as executor:
        other = lags(table, 21, ("b", "a"), ["x"], {"executor": executor}).sel(pair=found.pair)
    sign = xr.DataArray([1, 1, -1, -1], dims="pair")
    assert_allclose(sign * other.effect, found.effect, atol=1e-4)
    assert_allclose(other.effect_upper - other.effect, found.effect_upper - found.effect, atol=1e-4)


def test_an_effect_in_one_group_is_told_apart(rows):
    table = pd.concat([rows, Diary(30, 150).draw(np.random.default_rng(1)).eval("id = id + 150")])
    result = lags(table.assign(x=1 * (table.id < 150)), covariates=["x"])
    assert_within(result.sel(pair="a>b"), "effect", [[0], [true_effects(DIARY)[0, 1]]])
    assert "the effect differed for a on later b" in " ".join(tv.describe(result).findings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("family", "recorded"),
    [
        ("ordinal", lambda y: np.digitize(y, [0.0, 1.5])),
        ("censored", lambda y: y.clip(0)),
        ("skewed", lambda y: np.exp(y.clip(-0.5))),
        ("count", lambda y: np.floor(np.exp(y / 2))),
    ],
)
def test_every_family_gives_the_effects_of_its_latent_values(family, recorded):
    table = Diary(30, 400, effect=0.2).draw(np.random.default_rng(0))
    coarse = table.assign(a=recorded(table.a), b=recorded(table.b).astype(float))
    coarse.loc[coarse.index[::40], "b"] = np.nan
    result, latent = lags(coarse, family=family, incomplete="keep"), lags(table)
    assert result.n_rows_within == coarse.b.count()
    for name in ("effect", "rho_within", "rho_change"):
        assert_allclose(result[name], latent[name], atol=0.035)


def test_the_lags_are_whole(found, tmp_path):
    tv.save(found, tmp_path / "lags.nc")
    xr.testing.assert_identical(loaded := tv.load(tmp_path / "lags.nc"), found)
    assert_allclose(tv.summary(loaded).effect, found.effect.sel(lag=[1, 2, 3]).values.ravel())
    figure = tv.plot_lags(loaded, {"x": 1}, kind="effect")
    points = next(each for each in figure.axes[2].lines if each.get_gid() == "waves")
    assert_allclose(points.get_ydata(), found.effect[2, 1].sel(lag=[1, 2, 3]))


@pytest.mark.filterwarnings("ignore:The clock times are not known")
def test_a_night_is_no_step_between_numbered_prompts(tmp_path, capsys):
    """The plain correlations of the file's pairs are 0.538 within a day, and 0.41 with nights."""
    file = INPUTS / "diary_day_beep.csv"
    model = tv.Model(file, ("stress", "tired"), ["day", "beep"], "id", spline=MODEL["spline"])
    for max_lag, nights, rho in (("1 prompt", None, 0.538), (1, None, 0.538), (0.25, True, 0.41)):
        result = model.fit_lags(max_lag, nights=nights, **QUICK)
        assert result.rho.sel(pair="tired>tired", lag=0.25).item() == pytest.approx(rho, abs=0.015)
        assert "at a lag of 1 prompt" in tv.describe(result).findings[0] or max_lag == 1
    flags = "--outcomes stress tired --time day beep --subject id --multilevel --no-progress"
    assert (
        main(["lags", str(file), *flags.split(), "--max-lag", "1 prompt", "--out", str(tmp_path)])
        == 0
    )
    said = " ".join(capsys.readouterr().out.split())
    assert "higher stress predicted higher tired 1 prompt later" in said
    assert "leaving out 280 pairs that spanned a night" in said
    assert "effect_lower" in pd.read_csv(tmp_path / "correlation.csv")
    assert "warned of an assumption in reading the times" in (tmp_path / "report.html").read_text()


def test_clock_times_give_lags_in_hours_and_can_leave_out_nights():
    diary = Diary(30, 100, effect=0.2, nights=True)
    table = diary.draw(np.random.default_rng(0))
    hours = (
        24 * table.day
        + 9
        + 3 * table.beep
        + np.random.default_rng(1).uniform(-0.3, 0.3, len(table))
    )
    table["t"] = pd.Timestamp("2024-03-04") + pd.to_timedelta(hours, unit="h")
    result = lags(table, "14 hours", options={"nights": False})
    assert result.lag.max() < 13 / 24
    assert_within(result, "effect_usual", true_effects(diary)[tuple(np.transpose(DIRECTIONS))])
    assert "hours later" in tv.describe(result).findings[0]
    assert tv.plot_lags(result).axes[3].get_xlabel() == "Lag (hours)"
    found = network(table, "ab", lag="3 hours")
    assert_within(found, "temporal_average", true_effects(diary).reshape(-1, 1))


def test_the_three_networks_are_the_true_ones(net):
    order = [2, 0, 1]
    assert net.link.values[:4].tolist() == ["c>c", "c>a", "c>b", "a>c"]
    assert_within(net, "temporal_average", true_effects(THREE)[np.ix_(order, order)].reshape(-1, 1))
    assert_within(net, "partial_residual_average", 0.4 / 1.4)
    assert ((net.partial_between_lower < 0.5) & (net.partial_between_upper > 0.2)).all()
    assert net.link.values[net.temporal_p_zero <= 0.05].tolist() == ["c>c", "a>a", "a>b", "b>b"]
    assert "1 of the 6 effects" in tv.describe(net).findings[0]


def test_between_subjects_each_edge_is_the_pairs_own_and_the_partials_invert_them(items, net):
    fit = tv.Model(items, ("a", "b"), "t", "id", ["x"], **MODEL).fit_map(band="sandwich", **QUICK)
    for end in ("", "_lower", "_upper"):
        assert_allclose(
            net[f"rho_between{end}"].sel(pair="a~b"), fit[f"rho_between{end}"], atol=1e-4
        )
    assert_allclose(
        net.partial_between.T, matrices.partial(matrices.as_matrices(net.rho_between.values.T))
    )


def test_the_networks_do_not_depend_on_the_order_of_the_outcomes_or_on_the_workers(items, net):
    with ThreadPoolExecutor(2) as executor:
        other = network(items, "abc", ["x"], executor=executor)
    other = other.sel(pair=["a~c", "b~c", "a~b"], link=net.link, outcome=net.outcome)
    xr.testing.assert_allclose(net, other.assign_coords(pair=net.pair), atol=1e-4)


def test_an_effect_that_starts_halfway_is_seen_to_change():
    rng, y = np.random.default_rng(0), np.zeros((40, 300, 2))
    for t in range(40):
        y[t] = y[t - 1] @ [[0.3, 0.3 * (t > 20)], [0, 0.3]] + rng.normal(size=(300, 2))
    table = pd.DataFrame((y + rng.normal(size=(300, 2))).reshape(-1, 2), columns=["a", "b"])
    table = table.assign(t=table.index // 300, id=table.index % 300)
    result = network(table, "ab", spline=tv.Spline(segments=8))
    own = result.sel(link="a>b").isel(profile=0)
    assert own.temporal_p_change < 0.01 < result.temporal_p_change.sel(link="b>a")
    assert own.temporal_upper.interp(time=5) < own.temporal_lower.interp(time=34)


@pytest.mark.filterwarnings("ignore:The clock times are not known")
def test_the_days_last_prompt_has_no_next_one_and_the_others_are_still_tested():
    table = Diary(100, 50, effect=0.3, nights=True).draw(np.random.default_rng(0))
    table["part"] = np.where(table.beep < 4, np.where(table.beep < 2, "am", "pm"), "last")
    options = MODEL | QUICK | {"lag": "1 prompt", "band": "sandwich"}
    result = tv.network(table, ["a", "b"], ["day", "beep"], "id", ["part"], **options)
    own = result.sel(link="a>b")
    assert own.temporal_average.isnull().values.tolist() == [False, True, False]
    assert own.temporal_p_zero < 0.001 < 0.05 < own.temporal_p_effect


def test_a_failed_pair_leaves_the_other_links(items):
    with pytest.warns(tv.TivacWarning, match="'a~c' could not be fitted"):
        result = network(items.assign(c=2 * items.a), band=None)
    missing = result.link.values[result.temporal_average[:, 0].isnull()]
    assert missing.tolist() == ["a>c", "c>a"]
    alone = network(items, "ab", band=None)
    assert_allclose(result.temporal.sel(link=alone.link), alone.temporal, atol=1e-6)
    assert "nothing is tested" in tv.describe(result).findings[-1]


@pytest.mark.filterwarnings("ignore:.*at their own rates")
def test_few_waves_give_the_network_between_subjects_and_no_temporal_one(items, tmp_path):
    with pytest.warns(tv.TivacWarning, match="No within-subject effects are given"):
        result = network(items[items.t < 6])
    assert result.temporal.isnull().all()
    assert "edges-between" in tv.describe(result).tables
    assert "temporal" not in tv.describe(result).tables


def test_the_networks_are_whole(net, tmp_path):
    tv.save(net, tmp_path / "net.nc")
    xr.testing.assert_identical(loaded := tv.load(tmp_path / "net.nc"), net)
    assert_allclose(tv.summary(loaded).partial_between, net.partial_between.values.ravel())
    figure = tv.plot_network(loaded, {"x": 1}, kind=["temporal", "partial_residual"])
    widths = [line.get_linewidth() for line in figure.axes[0].lines]
    assert_allclose(widths, 9 * abs(net.temporal_average[:, 1]), atol=0.1)
    # The arrow from a, the second node, ends at b, the third.
    tip = [each for each in figure.axes[0].patches if each.get_gid() == "arrowhead"][3].xy[0]
    assert np.hypot(*(tip - [-np.sqrt(0.75), -0.5])) < 0.15
    assert fits_inside(figure)
    assert len(tv.plot_pairs(loaded, kind="temporal").axes) == 9
