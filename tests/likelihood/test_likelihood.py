"""The sums over rows, against the textbook density and against their own parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import Literal, copy_subjects, model, penalty, trial, visits
from tivac_pm.likelihood.derived import decompose
from tivac_pm.likelihood.rows import WEIGHT, select

DATA = visits()
FORMS = {
    "paper": {},
    "smooth": {"margins": "smooth"},
    "intercepts": {"margins": "constant", "multilevel": True},
}


def anywhere(problem):
    return 0.1 * np.random.default_rng(0).standard_normal(problem.size)


@pytest.fixture(scope="module")
def paper():
    return model(DATA)._analysis.problem()


@given(st.lists(st.integers(0, 3), min_size=90, max_size=90).filter(lambda c: sum(c) > 5))
def test_a_sample_has_the_loglik_of_its_subjects_copied(paper, counts):
    theta, copied = anywhere(paper), copy_subjects(DATA, np.repeat(np.arange(90), counts))
    found = paper.evaluate(paper.select(np.array(counts)), theta)[0]
    assert found == pytest.approx(Literal(DATA).loglik(copied, theta[paper.eta]), rel=1e-10)


def test_filling_is_known_by_its_place_and_not_by_its_weight(paper):
    rows = select(paper.rows, np.ones(90), False)
    assert rows.real.sum() == len(DATA) < len(rows.real)
    rows.table[WEIGHT] = 1 - rows.table[WEIGHT]
    assert select(rows, np.full(90, 2.0), False).table[WEIGHT].sum() == 2 * len(DATA)


@pytest.mark.parametrize("form", ["smooth", "intercepts"])
def test_the_subjects_parts_sum_to_the_whole(form):
    problem = model(DATA, **FORMS[form])._analysis.problem()
    whole = problem.at(np.zeros(len(problem.curves)), anywhere(problem))
    assert problem.subject_loglik(whole.theta).sum() == pytest.approx(whole.loglik)
    scores = problem.influence(whole.theta, np.eye(problem.size))
    assert_allclose(scores.sum(axis=0), whole.gradient, atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_each_unit_has_its_score_at_its_own_folds_estimate(form):
    problem = model(DATA, **FORMS[form])._analysis.problem()
    thetas, fold = np.outer([1, 1 + 1e-4], anywhere(problem)), np.arange(90) % 2
    found = problem.influence(thetas, np.eye(problem.size), fold)
    for f, theta in enumerate(thetas):
        own = problem.influence(theta, np.eye(problem.size))[fold == f]
        # The paper's means and SDs act through the folds' mean estimate.
        assert_allclose(found[fold == f], own, atol=1e-4 if form == "paper" else 1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_penalty_on_uneven_waves_spares_the_polynomials_in_time(order):
    waves = np.array([0, 1, 3, 12, 26.0])
    spline = tv.Spline(penalty_order=order)
    made = model(trial(waves, 0.3, 60), covariates=[], margins="smooth", spline=spline)
    found = made._analysis.problem().curves[0].penalty
    assert found.nullity == order == len(waves) - np.linalg.matrix_rank(found.matrix)
    assert_allclose(found.matrix @ np.vander(waves, order), 0, atol=1e-8)


def test_the_null_space_is_the_basiss_even_where_true_eigenvalues_are_tiny():
    found = decompose(penalty([1.0], 203, order=3), nullity=3)
    assert np.flatnonzero(found.values)[0] == 3
    assert found.values[3] < 1e-10 * found.values[-1]


def test_a_prior_that_penalises_what_the_basis_spares_is_refused():
    with pytest.raises(tv.TivacError, match="leaves free"):
        decompose(penalty([1.0], 11, order=1), nullity=2)
