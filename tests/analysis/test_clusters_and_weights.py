"""Clusters and weights, against R's survey package, repeated subjects, and textbook counts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import by_default, trial
from tivac_pm.cli.main import main
from tivac_pm.design.freedom import Freedom
from tivac_pm.results.fitted import unpack

REFERENCE = Path(__file__).parents[1] / "reference"
SURVEY = pd.read_csv(REFERENCE / "survey.csv")
NO_BAND = {"band": None}
quietly = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")


def made(data, **arguments):
    return tv.Model(data, ("y1", "y2"), "t", "id", ["arm"], **arguments)


def repeated(data):
    """With each subject there ``w`` times."""
    return pd.concat(
        data[data.w > k].assign(id=lambda d, k=k: d.id + 10_000 * k) for k in range(data.w.max())
    )


@pytest.fixture(scope="module")
def both():
    return by_default(SURVEY, cluster="site", weights="w")


@pytest.mark.parametrize("weights", ["w", "visit_w"])
@pytest.mark.parametrize("unit", ["id", "site"])
def test_estimates_and_standard_errors_are_those_of_r_survey(weights, unit):
    cases = pd.read_csv(REFERENCE / "survey-values.csv")
    cases = cases[(cases.weights == weights) & (cases.unit == unit)]
    fitted = unpack(by_default(SURVEY, options={"band": "sandwich"}, weights=weights, cluster=unit))
    for case in cases.itertuples():
        found = fitted.linear(np.array([1.0, case.arm == "b"]), np.array([1.0 * case.t]))
        assert found.value[0] == pytest.approx(case.z, abs=1e-6)
        assert found.se[0] == pytest.approx(case.jackknife, rel=0.03)


@quietly
@pytest.mark.parametrize(
    ("arguments", "tolerance"),
    [
        ({}, 1e-6),
        ({"multilevel": True}, 1e-4),
        ({"family": {"y1": "ordinal"}}, 1e-5),
        # These count the rows in an n - 1 or an n + 1, or lay knots by them.
        ({"margins": "paper", "spline": tv.Spline(degree=1, segments=2)}, 2e-3),
        ({"transform": "normal-scores", "center_by": "arm"}, 2e-3),
        ({"family": {"y2": "skewed"}}, 5e-3),
    ],
)
def test_whole_weights_give_what_repeated_subjects_do(arguments, tolerance):
    data = trial([0, 1, 2], [0.2, 0.4, 0.5], n=200, icc=0.4)
    data = data.assign(y1=data.y1.round().clip(-2, 2), y2=np.exp(data.y2 / 2))
    data["w"] = 1 + 3 * (data.groupby("id").y2.transform("mean") > 1.2)
    options = (
        NO_BAND | {"smoothing": 0.0} | ({} if "margins" in arguments else {"margin_smoothing": 0})
    )
    found, expected = (
        by_default(table, options=options, **arguments, **extra)
        for table, extra in ((data, {"weights": "w"}), (repeated(data), {}))
    )
    assert_allclose(found.rho, expected.rho, atol=tolerance)


def test_a_group_is_averaged_over_the_weighted_values_of_other_covariates():
    data = trial([0, 1], 0.4, n=200).eval("dose = id % 5 / 3\nw = 1 + id % 5")
    found, expected = (
        tv.correlation(by_default(table, ["arm", "dose"], NO_BAND, **extra), others="average").rho
        for table, extra in ((data, {"weights": "w"}), (repeated(data), {}))
    )
    assert_allclose(found, expected, atol=1e-6)


def test_neither_the_weights_scale_nor_the_clusters_names_nor_the_rows_order_matters(both):
    other = SURVEY.assign(w=SURVEY.w * 1e-7, site="school " + (99 - SURVEY.site).astype(str))
    again = by_default(other.sample(frac=1, random_state=0), cluster="site", weights="w")
    assert_allclose(again.rho_upper, both.rho_upper, atol=1e-7)
    assert_allclose(tv.summary(again).p_constant, tv.summary(both).p_constant, atol=1e-6)


def test_clusters_of_one_and_weights_that_are_alike_change_nothing():
    found = by_default(SURVEY.assign(w=7.5, site=-SURVEY.id), cluster="site", weights="w")
    xr.testing.assert_allclose(found.rho_upper, by_default(SURVEY).rho_upper, atol=1e-12)


def test_equal_weights_are_the_inverse_of_the_number_of_visits():
    inverse = SURVEY.assign(w=1 / SURVEY.groupby("id").t.transform("size"))
    equal = by_default(SURVEY, weights="equal")
    assert_allclose(equal.rho_upper, by_default(inverse, weights="w").rho_upper, atol=1e-9)
    assert equal.n_effective == equal.n_subjects


def test_a_weight_of_zero_leaves_a_subject_out_and_says_so():
    data = SURVEY.assign(w=SURVEY.w * (SURVEY.id > 9))
    with pytest.warns(tv.TivacWarning, match=f"{(data.w == 0).sum()} rows: a weight of zero"):
        found = by_default(data, options=NO_BAND, weights="w")
    assert_allclose(found.rho, by_default(data[data.w > 0], options=NO_BAND, weights="w").rho)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 30), min_size=6, max_size=12), st.floats(-1e4, 1e4))
def test_an_arm_has_the_degrees_of_freedom_of_its_own_clusters(sizes, origin):
    sizes = np.array(sizes)
    unit = np.repeat(np.arange(len(sizes)), sizes)
    freedom = Freedom.of(np.column_stack([unit >= 0, origin + unit % 2]), 1.0 + 0 * unit, unit)
    kish = [own.sum() ** 2 / (own**2).sum() for own in (sizes[::2], sizes[1::2])]
    assert_allclose(freedom(np.array([[1, origin], [1, origin + 1]])), kish, rtol=1e-5)


def test_the_summary_the_methods_and_a_saved_file_have_the_design(both, tmp_path):
    w = SURVEY.groupby("id").w.first()
    assert both.n_effective == pytest.approx(w.sum() ** 2 / (w**2).sum())
    tv.save(both, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(tv.summary(tv.load(tmp_path / "fit.nc")), tv.summary(both))
    tv.report(both, tmp_path / "report.html")
    for text in (" ".join(str(tv.describe(both)).split()), (tmp_path / "report.html").read_text()):
        assert "40 clusters by site, of 3 to 69 subjects" in text
        assert f"effective sample size {both.n_effective:.0f} subjects" in text
        assert "resamples of clusters" in text
        assert "resamples of subjects" not in text
    assert tv.plot_correlation(both, data=SURVEY).axes


def test_a_saved_result_with_clusters_and_weights_gives_the_answers_it_gave():
    saved = Path(__file__).parents[1] / "results" / "saved"
    result = tv.load(saved / "format-3-sampling.nc")
    expected = pd.read_json(saved / "format-3-sampling.json", precise_float=True)
    assert_allclose(tv.summary(result)[list(expected)], expected, rtol=1e-9)


def test_the_flags_reach_a_wide_table_and_a_table_of_subjects(both, tmp_path):
    SURVEY.pivot(index="id", columns="t", values=["y1", "y2"]).pipe(
        lambda wide: wide.set_axis([f"{name}_{t}" for name, t in wide], axis=1)
    ).to_csv(tmp_path / "wide.csv")
    SURVEY.groupby("id")[["arm", "site", "w"]].first().to_csv(tmp_path / "people.csv")
    words = "--outcomes y1 y2 --time t --subject id --covariates arm --cluster site --weights w"
    files = ["--covariate-data", str(tmp_path / "people.csv"), "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "wide.csv"), *words.split(), *files]) == 0
    found = tv.load(tmp_path / "out" / "result.nc")
    assert_allclose(found.rho_upper, both.rho_upper, atol=1e-9)
    assert "--cluster site --weights w" in found.command


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"w": -1.0}, {"weights": "w"}, r"'w' is negative in 1 row \(first in row 6"),
        ({"w": np.nan}, {"weights": "w"}, "'w' is missing in 1 row"),
        ({"w": np.inf}, {"weights": "w"}, "'w' is infinite in 1 row"),
        ({}, {"weights": "arm"}, "'arm' has text where numbers should be"),
        ({}, {"weights": "wt"}, r"no column 'wt' \(named in `weights"),
        ({}, {"weights": SURVEY.w}, "takes the name of one column"),
        ({}, {"weights": "visit_w", "multilevel": True}, "differs between a subject's visits"),
        ({"site": 7}, {"cluster": "site"}, r"Subject 2 is in more than one cluster .*\(0, 7\)"),
        ({}, {"cluster": "arm"}, "'arm' has 2 clusters"),
    ],
)
def test_a_wrong_weight_or_cluster_is_named(change, arguments, message):
    data = SURVEY.copy()
    data.loc[5, list(change)] = list(change.values())
    with pytest.raises(tv.TivacError, match=message):
        made(data, **arguments)


def test_a_group_in_one_cluster_and_lags_of_weighted_visits_are_refused():
    with pytest.raises(tv.TivacError, match="'arm' is 'b' is in one cluster of 'site', 1,"):
        made(SURVEY[(SURVEY.arm == "a") | (SURVEY.site == 1)], cluster="site")
    with pytest.raises(tv.TivacError, match="A lagged correlation takes those visits together"):
        made(SURVEY, weights="visit_w").fit_lags()


def test_a_missed_visit_needs_no_weight():
    data = SURVEY.copy()
    data.loc[5, ["y1", "y2", "w"]] = np.nan
    with pytest.warns(tv.TivacWarning, match="Dropped 1 of"):
        made(data, weights="w")


@pytest.mark.slow
def test_the_graph_counts_each_row_by_its_weight():
    data = trial([0, 1], 0.4, n=60).eval("w = 1 + id % 3")
    weighted, whole = made(data, weights="w"), made(repeated(data))
    scale = data.w.sum() / (data.w**2).sum()
    points = [weighted.pymc_model.initial_point() for _ in range(2)]
    points[1]["theta"] += 0.3  # a level, which costs no penalty
    first, second = (each.pymc_model.compile_logp() for each in (weighted, whole))
    gains = [logp(points[1]) - logp(points[0]) for logp in (first, second)]
    assert gains[0] == pytest.approx(scale * gains[1], rel=0.02)


@quietly
@pytest.mark.slow
@pytest.mark.parametrize("multilevel", [False, True])
def test_a_posterior_allows_for_clusters_unasked(multilevel):
    one = trial([0, 1, 2], 0.4, n=150, icc=0.5).eval("site = id")
    copies = pd.concat(one.assign(id=one.id + 1000 * k) for k in range(4))
    arguments = {"margins": "constant", "multilevel": multilevel}
    posterior = made(copies, cluster="site", **arguments).fit_nuts(
        chains=2, draws=400, tune=300, progress=False
    )
    expected = made(one, **arguments).fit_map(progress=False)
    for name in ("rho", "rho_between")[: 1 + multilevel]:
        widths = [(f[f"{name}_upper"] - f[f"{name}_lower"]).mean() for f in (posterior, expected)]
        assert 0.8 < widths[0] / widths[1] < 1.25, name


@quietly
def test_lags_within_a_subject_take_weights_and_clusters():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((60, 20, 2))
    for t in range(1, 20):
        y[:, t, 1] += 0.6 * y[:, t - 1, 0] * (np.arange(60) % 2)
    data = pd.DataFrame((y + rng.standard_normal((60, 1, 2))).reshape(-1, 2), columns=["y1", "y2"])
    data = data.assign(id=data.index // 20, t=data.index % 20).eval("w = 1 + 3 * (id % 2)")

    def lags(table, **arguments):
        model = tv.Model(
            table, ("y1", "y2"), "t", "id", multilevel=True, margins="constant", **arguments
        )
        return model.fit_lags(1, smoothing="reml", progress=False)

    weighted = lags(data, weights="w")
    copies = lags(repeated(data).eval("site = id % 10000"), cluster="site")
    for name in ("rho", "effect", "rho_change"):
        assert_allclose(weighted[name], copies[name], atol=2e-3)
        assert_allclose(weighted[f"{name}_upper"], copies[f"{name}_upper"], atol=0.01)


@quietly
def test_a_network_resamples_whole_clusters():
    one = trial([0, 1], 0.4, n=120).eval("site = id")
    one["y3"] = one.y2 + trial([0, 1], 0.0, n=120, seed=1).y1
    copies = pd.concat(one.assign(id=one.id + 1000 * k) for k in range(4))
    copies.loc[copies.site < 5, "y3"] = np.nan
    plain, clustered = (
        tv.network(table, ["y1", "y2", "y3"], "t", "id", progress=False, **extra)
        for table, extra in ((one, {}), (copies, {"cluster": "site"}))
    )
    widths = [
        each.partial_average_upper - each.partial_average_lower for each in (plain, clustered)
    ]
    assert_allclose(widths[1], widths[0], rtol=0.15)
    assert "120 clusters by site" in " ".join(str(tv.describe(clustered)).split())
