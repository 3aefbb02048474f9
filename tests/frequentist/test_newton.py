from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import MARGINS, Literal, fit, model, visits
from tivac_pm.compiler import simd
from tivac_pm.likelihood import quadratic, skyline


@pytest.mark.parametrize(("degree", "order"), [(1, 1), (1, 2), (2, 3), (3, 2), (4, 2), (5, 4)])
def test_any_spline_matches_the_dense_fit(data, degree, order):
    result = fit(data, [3, 30], spline=tv.Spline(segments=7, degree=degree, penalty_order=order))
    literal = Literal(data, 7, degree, order)
    assert_allclose(result.beta, literal.beta(data, [3, 30]), atol=1e-7)
    assert result.loglik == pytest.approx(literal.loglik(data, result.theta.values), abs=1e-8)


@pytest.mark.parametrize("margins", MARGINS)
def test_the_hessian_is_the_gradients_slope_and_its_factor_solves(data, margins):
    problem = model(
        data, margins=margins, covariates="dose + x", constant=["dose"]
    )._analysis.problem()
    mode = problem.fit(np.full(len(problem.curves), 30.0))
    direction = np.random.default_rng(0).normal(size=problem.size)
    up, down = (
        problem.evaluate(problem.rows, mode.theta + h * direction)[1] for h in (1e-6, -1e-6)
    )
    assert_allclose((down - up) / 2e-6, mode.information @ direction, rtol=1e-6, atol=1e-4)

    matrix = mode.information + problem.penalty(mode.smoothing)
    packed, x = problem.layout.pack(matrix), direction.copy()
    panel = skyline.panel_for(problem.layout)
    assert not skyline.factorise(problem.layout, -packed, panel)
    assert skyline.factorise(problem.layout, packed, panel)
    skyline.solve(problem.layout, packed, x)
    assert_allclose(matrix @ x, direction, atol=1e-9)


@given(st.integers(1, 14), st.integers(0, 9), st.integers(0, 6), st.integers(0, 99))
def test_any_band_with_any_border_is_solved_as_lapack_solves_it(band, reach, border, seed):
    rng, n = np.random.default_rng(seed), band + border
    first = np.maximum.accumulate(
        np.maximum(np.arange(band) - rng.integers(reach + 1, size=band), 0)
    )
    first = np.append(first, np.zeros(border, dtype=int))
    offset = np.cumsum(np.arange(n) - first + 1) - 1 - np.arange(n)
    layout = replace(any_layout(), first=first, offset=offset)
    matrix = layout.unpack(rng.normal(size=layout.n_packed))
    lowest = np.linalg.eigvalsh(matrix)[0]
    short, enough = (matrix + (extra - lowest) * np.eye(n) for extra in (-0.01, 0.01))
    packed, x, panel = layout.pack(enough), np.ones(n), skyline.panel_for(layout)
    assert not skyline.factorise(layout, layout.pack(short), panel)
    assert skyline.factorise(layout, packed, panel)
    skyline.solve(layout, packed, x)
    assert_allclose(x, np.linalg.solve(enough, np.ones(n)), atol=1e-8)


@cache
def any_layout():
    return model(visits())._analysis.problem().layout


def test_the_mode_is_found_from_where_the_hessian_is_indefinite(data):
    problem = model(data, margins="smooth")._analysis.problem()
    smoothing, far = np.full(len(problem.curves), 50.0), np.full(problem.size, -1.5)
    information = problem.layout.unpack(problem.evaluate(problem.rows, far)[2])
    assert np.linalg.eigvalsh(information + problem.penalty(smoothing))[0] < 0
    assert_allclose(problem.fit(smoothing, far).theta, problem.fit(smoothing).theta, atol=1e-7)


@pytest.mark.parametrize("smoothing", [1e13, 1e300, np.inf])
def test_an_enormous_lambda_gives_straight_lines(data, smoothing):
    result = fit(data, smoothing)
    assert_allclose(result.edf, 2, atol=1e-4)
    assert np.abs(np.diff(result.beta, 2)).max() < 1e-9


def test_without_a_penalty_every_coefficient_is_a_degree_of_freedom(data):
    assert_allclose(fit(data, 0).edf, 11)


@pytest.mark.parametrize("shift", [-5, 5])
def test_a_correlation_near_one_is_recovered(shift):
    data = tv.simulate("linear", shift=shift, n_subjects=150)
    result = fit(data, "reml", margins="smooth")
    assert_allclose(result.beta[0], shift + np.linspace(-0.2, 0.6, 201), atol=0.15)


def test_smooth_margins_remove_trends_that_dwarf_the_noise(data):
    moved = data.assign(y1=data.y1 + 20 * data.t, y2=(data.y2 - 500 * data.x) * 3.0**data.x)
    a, b = (fit(d, margins="smooth", options={"margin_smoothing": np.inf}) for d in (data, moved))
    assert_allclose(b.rho, a.rho, atol=1e-3)


@given(st.floats(-708, 709))
def test_the_vectorisable_exp_is_the_librarys(x):
    assert simd.exp(x) == pytest.approx(np.exp(x), rel=1e-15, abs=0)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_the_vectorisable_log_is_the_librarys(x):
    assert simd.log(x) == pytest.approx(np.log(x), rel=1e-15, abs=0)


def test_exp_and_log_keep_their_limits():
    edges = [-np.inf, -1e4, 1e4, np.inf, np.nan]
    assert_allclose([simd.exp(x) for x in edges], [0, 0, np.inf, np.inf, np.nan])
    edges = [-1.0, 0.0, np.inf, np.nan]
    assert_allclose([simd.log(x) for x in edges], [np.nan, -np.inf, np.inf, np.nan])


@pytest.mark.parametrize(("negative", "outside"), [(0, 0), (5, 0), (30, 0), (90, 0), (5, 0.1)])
def test_a_bands_negative_eigenvalues_are_reflected_however_they_are_found(
    negative, outside, monkeypatch
):
    rng, n = np.random.default_rng(0), 200
    first = np.append(np.maximum(np.arange(n - 2) - 12, 0), [0, 0])
    offset = np.cumsum(np.arange(n) - first + 1) - 1 - np.arange(n)
    layout = replace(any_layout(), first=first, offset=offset)
    matrix = layout.unpack(rng.normal(size=layout.n_packed)) / 100
    matrix[0, 100] = matrix[100, 0] = outside
    values, axes = np.linalg.eigh(matrix)
    values -= (shift := values[negative] - 1e-5)
    scale = rng.uniform(1, 100, n)
    monkeypatch.setattr(quadratic, "_LARGE", n)
    if negative < 60 and not outside:
        monkeypatch.delattr(quadratic.linalg, "eigh")
    found = quadratic.positive((matrix - shift * np.eye(n)) * np.outer(scale, scale), scale, layout)
    assert_allclose(found / np.outer(scale, scale), axes * np.abs(values) @ axes.T, atol=1e-11)
