"""A network is its pairs' own fits, joined by linear algebra and by shared resamples."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import by_default, fits_inside, trial
from tivac_pm.frequentist.joint_draws import matched
from tivac_pm.results import matrices
from tivac_pm.study import fronts

NAMES = ["c", "a", "b"]
MODEL = {"margins": "constant", "spline": tv.Spline(segments=4)}
FIT = {"smoothing": "reml", "outer": 50, "progress": False}
FLAT = {
    "margins": "constant",
    "spline": tv.Spline(segments=2, penalty_order=1),
    "smoothing": np.inf,
}


def network(data, outcomes=NAMES, covariates=("x",), **arguments):
    return tv.network(data, outcomes, "t", "id", covariates, **MODEL | FIT | arguments)


@pytest.fixture(scope="module")
def rows():
    table = fronts.draw_network(150, np.random.default_rng(0))
    return table.assign(**{name: (table[name] / table[name].std()) for name in "abcde"})


@pytest.fixture(scope="module")
def net(rows):
    return network(rows, margins="smooth")


def test_each_pair_is_the_two_outcome_fit_of_the_rows_that_it_can_use(rows):
    table = rows.assign(a=rows.a.where((rows.id > 3) | (rows.t < 1) | (rows.t > 499)))
    with pytest.warns(tv.TivacWarning, match="Each pair keeps the rows"):
        found = network(table, margins="smooth")
    assert found.n_rows.values.tolist() == [table.a.count(), len(table), table.a.count()]
    spline = tv.Spline(segments=4, domain=(table.t.min(), table.t.max()))
    for pair in (("c", "a"), ("c", "b")):
        own = table.dropna(subset=list(pair))
        alone = tv.Model(own, pair, "t", "id", ["x"], spline=spline).fit_map(**FIT)
        for name in ("rho", "rho_lower", "rho_upper"):
            assert_allclose(found[name].sel(pair="~".join(pair)), alone[name], atol=1e-5)


def test_nothing_depends_on_the_order_of_the_outcomes_or_on_the_workers(rows, net):
    with ThreadPoolExecutor(2) as executor:
        other = network(rows, ["a", "b", "c"], margins="smooth", executor=executor)
    assert net.pair.values.tolist() == ["c~a", "c~b", "a~b"]
    other = other.sel(pair=["a~c", "b~c", "a~b"], outcome=NAMES).assign_coords(pair=net.pair)
    xr.testing.assert_allclose(net, other, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*assumes constant")
def test_flat_partial_correlations_are_those_of_the_inverted_sample_matrix(rows):
    found = network(rows, list("abcd"), (), **FLAT, band="sandwich", outer=500)
    precision = np.linalg.inv(rows[list("abcd")].corr())
    expected = [
        -precision[i, j] / np.sqrt(precision[i, i] * precision[j, j])
        for i, j in itertools.combinations(range(4), 2)
    ]
    assert_allclose(found.partial[:, 0, 100], expected, atol=1e-6)
    assert_allclose(found.strength, np.abs(expected).sum(), atol=1e-5)
    # Against a bootstrap of the sample matrix, which only draws shared by the pairs can match.
    rng, groups = np.random.default_rng(0), [each for _, each in rows.groupby("id")[list("abcd")]]
    samples = (np.vstack([groups[i] for i in rng.integers(150, size=150)]) for _ in range(300))
    draws = matrices.partial(np.array([np.corrcoef(each.T) for each in samples]))
    half = (found.partial_average_upper - found.partial_average_lower)[:, 0] / 2
    assert_allclose(half, 1.96 * draws.std(axis=0), rtol=0.15)


@given(st.lists(st.floats(-0.99, 0.99), min_size=6, max_size=6))
def test_a_repair_gives_a_positive_definite_correlation_matrix_and_spares_one(pairs):
    given_matrix = matrices.as_matrices(np.array([pairs]))
    found, least = matrices.repaired(given_matrix)
    assert np.linalg.eigvalsh(found).min() > matrices.FLOOR / 2
    assert_allclose(np.diag(found[0]), 1)
    assert (found == given_matrix).all() == (least[0] >= matrices.FLOOR)


def test_a_repair_is_highams_nearest_matrix():
    found = matrices.repaired(np.array([[[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]]))[0]
    assert_allclose(matrices.as_pairs(found)[0], [0.7607, 0.1573, 0.7607], atol=1e-3)


def test_pairs_that_contradict_each_other_are_repaired_and_reported(rows):
    noise, third = rows[["b", "c"]].to_numpy().T, np.arange(len(rows)) % 3
    table = rows.assign(
        a=rows.a.where(third != 0),
        b=(rows.a + 0.3 * noise[0]).where(third != 1),
        c=(np.where(third == 0, -rows.a, rows.a) + 0.3 * noise[1]),
    )
    with pytest.warns(tv.TivacWarning) as caught:
        found = network(
            table.assign(c=table.c.where(third != 2)), covariates=(), band=None, outer=500
        )
    assert any("repaired, by at most" in str(each.message) for each in caught)
    assert np.linalg.eigvalsh(matrices.as_matrices(found.rho.values.T)).min() > 0
    assert_allclose(found.repair, abs(found.rho - found.rho_pairwise).max("pair"))
    assert found.repair.min() > 0.3


def test_a_pair_that_cannot_be_fitted_is_named_and_the_others_are_kept(rows, tmp_path):
    with pytest.warns(tv.TivacWarning) as caught:
        found = network(rows.assign(c=2 * rows.a), margins="smooth")
    assert any("'c~a' could not be fitted" in str(each.message) for each in caught)
    assert found.rho.notnull().all(["profile", "time"]).values.tolist() == [False, True, True]
    # Each other pair has nothing left to be given.
    assert_allclose(found.partial, found.rho)
    assert found.partial_p_zero.notnull().values.tolist() == [False, True, True]
    tv.report(found, tmp_path / "report.html")
    assert "could not be fitted" in (tmp_path / "report.html").read_text()


def test_beside_a_failed_pair_each_partial_correlation_is_that_of_a_smaller_network(rows):
    with pytest.warns(tv.TivacWarning, match="'a~e' could not be fitted"):
        found = network(rows.assign(e=2 * rows.a), list("abce"), margins="smooth")
    smaller = network(rows, list("abc"), margins="smooth")
    for name in ("partial", "partial_lower", "partial_average_upper"):
        assert_allclose(found[name].sel(pair=smaller.pair), smaller[name], atol=1e-5)
    assert_allclose(found.partial.sel(pair="b~e"), smaller.partial.sel(pair="a~b"), atol=1e-4)


@given(st.lists(st.booleans(), min_size=10, max_size=10))
def test_each_known_pair_is_served_once_by_a_largest_set_of_known_pairs(known):
    known, served = np.array(known), np.zeros(10)
    tied = matrices.as_matrices(1.0 * known) > 0
    for outcomes, pairs, own in matrices.Subsets.of(known, "abcde").parts:
        served[pairs[own]] += 1
        assert np.flatnonzero(tied[outcomes].all(axis=0)).tolist() == outcomes.tolist()
    assert (served == known).all()


def test_matched_steps_have_the_fits_covariance_and_keep_their_direction():
    rng = np.random.default_rng(0)
    steps, covariance = rng.normal(size=(4000, 3)) * [0.8, 0.01, 2], np.diag([1.0, 4, 1])
    found = matched(steps, covariance, rng)
    assert_allclose(np.cov(found.T), covariance, atol=1e-10)
    assert np.corrcoef(found[:, 0], steps[:, 0])[0, 1] > 0.99


def test_on_waves_each_edge_has_the_pairs_own_average_and_finds_its_change():
    table = trial([0, 4, 8, 12, 26, 52], np.linspace(0.1, 0.6, 6), icc=0.4)
    table["y3"] = np.random.default_rng(1).normal(size=len(table))
    found = tv.network(table, ["y1", "y2", "y3"], "t", "id", ["arm"], progress=False)
    own = tv.describe(by_default(table)).tables["averages"]
    for end in ("", "_lower", "_upper"):
        assert_allclose(found[f"rho_average{end}"].sel(pair="y1~y2"), own[f"average{end}"])
    for kind in ("rho", "partial"):
        assert (found[f"{kind}_p_change"] <= 0.05).values.tolist() == [True, False, False]
        z = np.arctanh(found[[f"{kind}_lower", kind, f"{kind}_upper"]].to_dataarray())
        assert_allclose(z.diff("variable", 2), 0, atol=1e-9)


def test_an_edge_that_changes_in_one_group_is_the_one_flagged(rows):
    table = rows.assign(b=np.where((rows.x == 1) & (rows.t > 250), rows.b - 2 * rows.a, rows.b))
    found = network(table, ["a", "b", "d"], margins="smooth")
    assert found.rho_p_effect.sel(pair="a~b") <= 0.01 < found.rho_p_effect.sel(pair="a~d")
    assert "differed by x for a with b" in " ".join(tv.describe(found).findings)
    assert "changed over time for a with b" in " ".join(tv.describe(found).findings)


def test_the_result_is_whole(net, tmp_path):
    tv.save(net, tmp_path / "net.nc")
    loaded = tv.load(tmp_path / "net.nc")
    xr.testing.assert_identical(loaded, net)
    assert_allclose(tv.summary(loaded).partial, net.partial_average.values.ravel())
    figure = tv.plot_network(loaded, {"x": 1}, [100, 400])
    widths = [line.get_linewidth() for line in figure.axes[1].lines]
    assert_allclose(widths, 9 * abs(net.partial[:, 1].interp(time=400)), atol=0.1)
    assert fits_inside(figure)
    figure = tv.plot_network(loaded, {"x": 1})
    assert fits_inside(figure)
    widths = [line.get_linewidth() for line in figure.axes[0].lines]
    assert_allclose(widths, 9 * abs(net.partial_average[:, 1]), atol=0.1)
    assert len(tv.plot_pairs(loaded).axes) == 3


@pytest.mark.slow
def test_families_and_levels_reach_each_pair(rows):
    table = rows.assign(a=1 * (rows.a > 0))
    found = network(
        table, covariates=(), family={"a": "ordinal"}, multilevel=True, margins="smooth"
    )
    assert [each["name"] for each in json.loads(found.spec)["families"]] == [
        "normal",
        "ordinal",
        "normal",
    ]
    assert "within-subject latent" in tv.describe(found).findings[0]


@pytest.mark.parametrize(
    ("outcomes", "arguments", "message"),
    [
        (["a", "b"], {}, "3 to 20"),
        (["a", "b", "a"], {}, "twice"),
        (["a", "b", "z"], {}, "no column 'z'"),
        (NAMES, {"family": {"z": "ordinal"}}, "not an outcome"),
        (NAMES, {"famly": "ordinal"}, "Did you mean 'family'"),
        (NAMES, {"lag": 50}, "needs two levels"),
        (NAMES, {"nights": False}, "no use without a `lag`"),
        (NAMES, {"lag": 900, "multilevel": True}, "Too few visits are 900 apart"),
        (NAMES, {"lag": 50, "multilevel": True, "nights": False}, "not show the time of day"),
        (NAMES, {"band": "wide"}, "cannot be 'wide'"),
    ],
)
def test_bad_input_names_its_cause(rows, outcomes, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        network(rows, outcomes, **arguments)
