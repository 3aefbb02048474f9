"""The sums over pairs and the correction for centring, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tivac_pm.design.lag_designs import over_the_lag
from tivac_pm.design.lags import Series
from tivac_pm.design.pair_sums import Bins, PairDesign, whitening
from tivac_pm.families.coarsening import _hermite_means
from tivac_pm.frequentist.centring import Centring
from tivac_pm.frequentist.pair_moments import PairMoments, as_matrices
from tivac_pm.study.diaries import Diary


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 20)), min_size=2, max_size=40),
    st.sampled_from([0, 4, np.inf]),
)
def test_a_design_of_pairs_acts_as_its_dense_matrices_do(visits, overnight):
    subject, time = np.array(sorted([*visits, (0, 0), (0, 1)])).T
    rng, day, gaps = np.random.default_rng(0), time // 4, time - time[:, None]
    bins = Bins.of(Series(1.0 * time, subject, day, overnight), np.array([0.5, 1.5, 6.5, 12.5]))
    rows = np.arange(len(time))
    member = (bins.start.T[..., None] <= rows) & (rows < bins.stop.T[..., None])
    allowed = (subject == subject[:, None]) & (gaps > 0) & (gaps < 13)
    assert (member.sum(axis=0) == allowed & ((day == day[:, None]) | (gaps >= overnight))).all()
    assert_allclose(bins.lag, [gaps[each].mean() for each in member])
    design = PairDesign(bins, rng.normal(size=(len(member), 2)), rng.normal(size=(len(time), 3)))
    dense = np.einsum("bil,bk,ij->kjil", member, design.shapes, design.x).reshape(6, *gaps.shape)
    values = rng.normal(size=len(time))
    assert_allclose(design.times(values), (dense @ values).T, atol=1e-9)
    assert_allclose(design.transposed_times(values), (values @ dense).T, atol=1e-9)
    assert_allclose(design.gram(), np.einsum("pil,qil->pq", dense, dense), atol=1e-9)


def test_whitening_keeps_the_ones_and_drops_an_alias():
    z = np.random.default_rng(0).normal(size=(50, 2))
    x = np.column_stack([np.ones(50), 1e3 + z[:, 0], z[:, 1], z.sum(axis=1), np.full(50, 2.0)])
    white = x @ whitening(x)
    assert_allclose(white.T @ white / 50, np.eye(3), atol=1e-8)
    assert_allclose(white[:, 0], 1)


def within(table, slopes=False):
    """The covariance within a subject at a lag of 1, and each subject's pull on it."""
    subject = np.unique(table.id, return_inverse=True)[1]
    series, ones = Series(table.t.to_numpy(float), subject), np.ones((len(table), 1))
    centring = Centring(series, table[["a", "b"]].to_numpy(), ones, slopes)
    design = over_the_lag(series, ones, np.ones(10))
    moments = PairMoments(design.pairs, design.penalty, subject)
    value, influence = moments.within(centring, centring.swings())
    return as_matrices(value[0]), as_matrices(influence[:, 0])


def drawn(diary, seed=0):
    table = diary.draw(np.random.default_rng(seed))
    table[["a", "b"]] -= (0.5 * (table.t / diary.visits - 0.5)).to_numpy()[:, None]
    return table


@pytest.mark.parametrize("slopes", [False, True])
def test_short_series_give_the_true_covariance_where_plain_centring_does_not(slopes):
    diary = Diary(15, 5000, effect=0.2, slope_sd=2.0 * slopes)
    table, true = drawn(diary), diary.covariance(1)
    found, influence = within(table, slopes)
    assert (abs(found - true) < 3.5 * np.linalg.norm(influence, axis=0)).all()
    assert found[1, 3] / found[1, 1] == pytest.approx(true[1, 3] / true[1, 1], abs=0.02)
    b = table.b - table.groupby("id").b.transform("mean")
    plain = b.corr(b.shift(-1).where(table.t.diff(-1) == -1))
    assert plain < true[1, 3] / true[1, 1] - 0.07


@pytest.mark.parametrize("slopes", [False, True])
def test_no_level_or_slope_of_a_subject_changes_anything(slopes):
    table, rng = drawn(Diary(20, 40)), np.random.default_rng(1)
    level, slope = 50 * rng.normal(size=(2, 40))[:, table.id]
    moved = table.assign(a=table.a + level + slopes * slope * table.t)
    assert_allclose(within(moved, slopes)[0], within(table, slopes)[0], atol=1e-7)


def test_a_subjects_pull_is_what_a_copy_of_them_does():
    table = drawn(Diary(15, 1500, (0.3, 0.7), effect=0.1))
    found, influence = within(table)
    copies = table[table.id < 30].assign(id=lambda each: each.id + 1500)
    both = type(table)(np.vstack([table, copies]), columns=table.columns)
    moved, expected = within(both)[0] - found, influence[:30].sum(axis=0)
    assert_allclose(moved, expected, atol=0.1 * abs(expected).max())


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, 0.4), (-0.3, 1.1), (4.0, np.inf)])
def test_the_hermite_means_of_an_interval_are_its_integrals(lower, upper):
    found = _hermite_means(np.array([lower]), np.array([upper]))[0]
    density = stats.truncnorm(lower, upper).pdf
    for n, factorial in enumerate([1, 1, 2, 6, 24]):
        polynomial = np.polynomial.HermiteE.basis(n) / np.sqrt(factorial)
        ends = max(lower, -12), min(upper, 12)
        mean = integrate.quad(lambda z, f=polynomial: f(z) * density(z), *ends)[0]
        assert found[n] == pytest.approx(mean, abs=1e-6)
