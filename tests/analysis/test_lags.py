"""Lagged correlations against a known process, plain correlations, and invariances."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tivac_pm as tv
from tivac_pm.design.lags import MOST_A_VISIT, Series
from tivac_pm.study import fronts


def lags(data, outcomes=("a", "b"), covariates=(), options=None, **arguments):
    arguments = {"spline": tv.Spline(segments=8)} | arguments
    options = {"max_lag": 15, "smoothing": "reml", "progress": False} | (options or {})
    return tv.Model(data, outcomes, "t", "id", covariates, **arguments).fit_lags(**options)


def assert_near_the_truth(result):
    """A band's half-width is about three standard errors."""
    error = result.rho[:, 0] - fronts.true_lags("lead", result.lag.values)
    half = (result.rho_upper - result.rho_lower)[:, 0] / 2
    assert (abs(error) < 1.5 * half).all()
    assert np.sqrt((error**2).mean()) < 0.04


@pytest.fixture(scope="module")
def rows():
    return fronts.draw_process("lead", 300, np.random.default_rng(0))


@pytest.fixture(scope="module")
def found(rows):
    return lags(rows, options={"smoothing": "cv"})


def test_a_known_process_is_recovered_with_its_lead(found):
    assert found.pair.values.tolist() == ["a>a", "b>b", "a>b", "b>a"]
    assert_near_the_truth(found)
    assert_allclose(found.difference, found.rho[2] - found.rho[3])
    assert found.p_lead < 0.05
    assert tv.describe(found).findings[0].startswith("The two directions differed")


def test_swapping_the_outcomes_swaps_the_curves(rows):
    one, two = lags(rows), lags(rows, ("b", "a"))
    assert_allclose(two.rho.sel(pair=one.pair), one.rho, atol=1e-5)
    assert two.p_lead.item() == pytest.approx(one.p_lead.item(), abs=0.01)


def test_daily_visits_give_the_plain_correlations_of_shifted_rows():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(200, 12))
    table = pd.DataFrame(
        {"a": noise[:, 2:].ravel(), "b": (noise[:, 1:-1] + rng.normal(size=(200, 10))).ravel()}
    )
    table = table.assign(id=np.repeat(range(200), 10), t=np.tile(range(10), 200) / 10)
    result = lags(table, margins="constant", options={"max_lag": 0.3, "smoothing": 1e-6})
    for days in (1, 2, 3):
        later = table.groupby("id").b.shift(-days)
        assert result.rho.sel(pair="a>b", lag=days / 10)[0] == pytest.approx(
            table.a.corr(later), abs=0.01
        )
    assert result.n_pairs == 200 * (9 + 8 + 7)
    assert len(tv.describe(result).tables["lags"]) == 4 * 3


def test_copies_of_every_visit_add_no_certainty(rows):
    few = rows[rows.id < 120]
    once = lags(few)
    with pytest.warns(tv.TivacWarning, match="entered twice"):
        twice = lags(pd.concat([few, few]))
    assert twice.n_pairs > 3.9 * once.n_pairs
    assert_allclose(twice.dispersion, 4 * once.dispersion, rtol=0.3)
    widths = [float((each.rho_upper - each.rho_lower).mean()) for each in (once, twice)]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_scores_and_half_missing_visits_give_the_latent_curves(rows):
    table = rows.assign(
        a=np.digitize(rows.a, [-0.3, 0.5, 1.3]), b=rows.b.clip(0).where(rows.index % 9 > 0)
    )
    result = lags(table, family={"a": "ordinal", "b": "censored"}, incomplete="keep")
    assert_near_the_truth(result)


def test_the_result_is_whole_and_the_workers_change_nothing(rows, tmp_path):
    result = lags(rows[rows.id < 100], covariates=["x"], options={"workers": 1})
    with ThreadPoolExecutor(2) as executor:
        other = lags(rows[rows.id < 100], covariates=["x"], options={"executor": executor})
    tv.save(other, tmp_path / "lags.nc")
    xr.testing.assert_identical(tv.load(tmp_path / "lags.nc"), result)
    assert tv.summary(result).index.names == ["pair", "profile", "lag"]
    assert_allclose(tv.plot_lags(result, {"x": 1}).axes[2].lines[0].get_ydata(), result.rho[2, 1])
    tv.report(result, tmp_path / "report.html")
    assert "pairwise likelihood" in (tmp_path / "report.html").read_text()


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 40)), min_size=2, max_size=120),
    st.integers(1, 40),
    st.sampled_from([0, 4, np.inf]),
)
def test_pairs_are_one_subjects_distinct_in_reach_and_bounded(visits, longest, overnight):
    subject, time = np.array(sorted(visits)).T
    day = time // 4
    pairs = Series(1.0 * time, subject, day, overnight).pairs(longest, np.random.default_rng(0))
    gaps = time - time[:, None]
    near = (subject == subject[:, None]) & (gaps > 0) & (gaps <= longest)
    allowed = near & ((day == day[:, None]) | (gaps >= overnight))
    assert (pairs.possible, pairs.overnight) == (allowed.sum(), (near & ~allowed).sum())
    assert allowed[pairs.earlier, pairs.later].all()
    assert (
        len({*zip(pairs.earlier, pairs.later, strict=True)})
        == allowed.sum(axis=1).clip(max=MOST_A_VISIT).sum()
    )


@pytest.mark.filterwarnings("ignore:Every subject has one visit")
@pytest.mark.parametrize(
    ("change", "max_lag", "message"),
    [
        (lambda d: d.assign(id=d.index), 15, "need repeated visits"),
        (lambda d: d, "1 prompt", "do not show several prompts a day"),
        (lambda d: d, -1, "above 0"),
    ],
)
def test_bad_input_names_its_cause(rows, change, max_lag, message):
    with pytest.raises(tv.TivacError, match=message):
        lags(change(rows), options={"max_lag": max_lag})
