"""One estimate's band, interval and tests, against theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from tivac_pm.design.waves import grid_through
from tivac_pm.results.estimate import NO_TEST, Estimate, adjusted_p
from tivac_pm.support.gaussian import alternating, exact_draws


def normal(value, covariance, n=4000, seed=0):
    value = np.asarray(value, dtype=float)
    draws = exact_draws(np.asarray(covariance, dtype=float), n, np.random.default_rng(seed))
    return Estimate(value, value, value + draws.reshape(n, *value.shape))


def autoregressive(size, rho=0.6):
    return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def test_exact_draws_have_their_covariance_and_ignore_the_alternating_signs():
    covariance = autoregressive(4) * np.outer([1, 1e6, 0, 1e-6], [1, 1e6, 0, 1e-6])
    draws = exact_draws(covariance, 100, np.random.default_rng(0))
    assert_allclose(np.cov(draws.T), covariance, rtol=1e-8)
    assert_allclose(alternating(100) @ draws[:, 0], 0, atol=1e-10)


@given(st.floats(-3, 3), st.floats(0.1, 2), st.floats(0.5, 0.999))
def test_an_interval_is_centred_and_excludes_zero_just_when_its_p_says(value, se, level):
    found = normal(value, [[se**2]], 100).interval(level)
    assert_allclose([found.lower, found.upper], stats.norm.interval(level, value, se), atol=1e-9)
    assert found.p == pytest.approx(2 * stats.norm.sf(abs(value) / se))


def test_two_cosines_test_a_change_by_walds_chi_square():
    covariance = autoregressive(4)
    found = normal([[5, 1], [-2, 2]], covariance).cosine_test(change=True)
    changes = np.array([1, 2])
    wald = changes @ np.linalg.solve(covariance[1::2, 1::2], changes)
    assert found.p == pytest.approx(stats.chi2.sf(wald, 2))


@pytest.mark.parametrize("change", [True, False])
@pytest.mark.parametrize(("curves", "cosines"), [(1, 6), (2, 17)])
def test_the_least_of_several_tries_is_uniform_under_the_null(change, curves, cosines):
    covariance, rng = autoregressive(curves * cosines), np.random.default_rng(1)
    null = normal(np.zeros((curves, cosines)), covariance, 1000)
    values = rng.multivariate_normal(null.value.ravel(), covariance, 300).reshape(300, curves, -1)
    values[..., 0] += 9 * change
    p = [Estimate(v, v, v + null.draws).cosine_test(change).p for v in values]
    assert stats.kstest(p, "uniform").pvalue > 0.001


def test_a_test_ignores_how_its_curves_are_mixed_and_scaled():
    found = normal(np.random.default_rng(0).normal(size=(2, 9)), autoregressive(18))
    mixed = found.map(lambda values: np.array([[1e4, 0], [3, -0.01]]) @ values)
    for change in (True, False):
        assert mixed.cosine_test(change).p == pytest.approx(found.cosine_test(change).p, abs=1e-3)


def test_independent_tests_are_adjusted_as_by_sidak_and_a_missing_one_is_not_counted():
    numbers = normal([2.2, 0.5, 6], np.eye(3), 20_000)
    p = adjusted_p([*(numbers[i].number_test() for i in range(3)), NO_TEST])
    expected = 1 - (1 - 2 * stats.norm.sf([2.2, 0.5, 6])) ** 3
    assert_allclose(p, [*expected, np.nan], rtol=0.06)


@given(st.lists(st.floats(0, 100), min_size=2, max_size=20, unique_by=lambda x: round(x, 3)))
def test_a_grid_rises_through_every_wave(waves):
    grid = grid_through(0, 100, np.array(waves))
    assert (len(grid), grid[0], grid[-1]) == (201, 0, 100)
    assert (np.diff(grid) >= 0).all()
    assert np.isin(waves, grid).all()
