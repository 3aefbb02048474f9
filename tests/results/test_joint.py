"""Joint tests: what they include, and that the coding of the terms does not matter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import basis, fit, model
from tivac_pm.examples.simulation import correlate
from tivac_pm.results import joint
from tivac_pm.results.fitted import unpack

JOINT = ["p_zero_joint", "p_constant_joint", "p_average_joint"]


def coding(data, **arguments):
    return model(data, **arguments)._design.spec.coding


def recoded(result, old, new):
    """The same fit, and the same draws, in the terms of another model of the same rows."""
    old, new = old._design, new._design
    change = np.linalg.lstsq(new.x, old.x)[0]
    assert_allclose(new.x @ change, old.x, atol=1e-7)
    names = new.spec.coding.names
    moved = result.assign_coords(term=names).assign_attrs(spec=new.spec.to_json())
    for name in {"theta", "theta_center", "theta_draws", "unsmoothed_weight", "unsmoothed_root"} & {
        *result
    }:
        moved[name] = result[name].dims, change @ result[name].values
    if "theta_inner_covariance" in result:
        inner = result.theta_inner_covariance
        values = np.einsum("ak,cm,bkmjl->bacjl", change, change, inner.values, optimize=True)
        moved["theta_inner_covariance"] = inner.dims, values
    return moved


def by_covariates(result):
    terms = unpack(result).spec.coding.terms
    keys = [":".join(sorted(joint.sources(term))) for term in terms]
    return tv.summary(result)[JOINT].set_axis(keys).sort_index()


@pytest.mark.parametrize(
    ("formula", "band", "constant"),
    [
        ("arm * dose", "sandwich", []),
        ("arm * x + dose", "nested", []),
        ("x * dose + arm", "calibrated", ["arm"]),
        ("arm + dose", "calibrated", ["dose"]),
        ("arm + arm:dose", "sandwich", []),
        ("x + dose + I(dose ** 2)", "sandwich", []),
    ],
)
def test_joint_tests_ignore_the_reference_level_and_the_origin(data, formula, band, constant):
    arguments = {"covariates": formula, "constant": constant, "spline": tv.Spline(segments=3)}
    old = model(data, **arguments)
    reference = {"arm": "placebo"} if "arm" in formula else None
    new = model(data.assign(dose=data.dose + 50, x=3 - data.x), reference=reference, **arguments)
    counts = {"sandwich": {}, "calibrated": {"outer": 40}, "nested": {"outer": 40, "inner": 10}}
    result = old.fit_map(10, band=band, progress=False, **counts[band])
    moved = recoded(result, old, new)
    assert not np.allclose(tv.summary(moved).p_zero, tv.summary(result).p_zero)
    assert_allclose(by_covariates(moved), by_covariates(result), rtol=1e-5)


def test_a_posterior_tests_a_category_by_the_largest_deviation_among_all_its_pairs(result):
    result = result.drop_dims("shape").assign_attrs(band="credible")
    table, arms = tv.summary(result), ["arm[low]", "arm[placebo]"]
    grid = basis(result.time, float(result.time[0]), float(result.time[-1]))
    pairs = np.array([[1, 0], [0, 1], [1, -1]])
    draws = pairs @ result.theta_draws.sel(term=arms).values @ grid.T
    beta = pairs @ result.beta.sel(term=arms).values
    for name, reduce in {
        "p_zero_joint": lambda curves: curves,
        "p_constant_joint": lambda curves: curves - curves.mean(axis=-1, keepdims=True),
    }.items():
        se = reduce(draws).std(axis=0, ddof=1)
        largest = abs(reduce(draws - beta) / se).max(axis=(1, 2))
        assert_allclose(table[name][arms], (largest >= abs(reduce(beta) / se).max()).mean())
    se = draws.mean(axis=-1).std(axis=0, ddof=1)
    largest = abs((draws - beta).mean(axis=-1) / se).max(axis=1)
    normal = (largest >= abs(beta.mean(axis=-1) / se).max()).mean()
    assert normal <= table.p_average_joint["arm[low]"] < normal + 0.04  # Student's t adds a little


def test_a_covariate_of_one_term_has_that_terms_tests(result):
    row = tv.summary(result).loc["x"]
    assert list(row[JOINT]) == list(row[["p_zero", "p_constant", "p_average"]])


def test_an_effect_that_lies_in_an_interaction_is_found(data):
    rng = np.random.default_rng(0)
    rho = np.tanh(0.5 * data.x * (data.dose - 2)).to_numpy()
    data[["y1", "y2"]] = correlate(rng.standard_normal((len(data), 2)), rho)
    table = tv.summary(fit(data, 1e3, "sandwich", covariates="x * dose"))
    assert table.p_zero["dose"] > 0.05
    assert (table.loc[["x", "dose", "x:dose"], ["p_zero_joint", "p_average_joint"]] < 0.01).all(
        axis=None
    )


@pytest.mark.parametrize(
    ("formula", "tested", "expected", "rank"),
    [
        ("dose", {"dose"}, 1, 1),
        ("arm", {"arm"}, 3, 2),
        ("arm * dose", {"arm"}, 15, 4),
        ("arm * dose", {"dose"}, 3, 3),
        ("arm * dose", {"arm", "dose"}, 3, 2),
        ("arm + arm:dose", {"arm"}, 15, 4),  # a slope that the arms share is no effect of the arm
        ("poly(dose, 2)", {"dose"}, 10, 2),
        ("poly(dose, 5)", {"dose"}, 15, 5),  # five values span four terms, so their own are added
    ],
)
def test_the_contrasts_span_a_covariates_effects_once_each(data, formula, tested, expected, rank):
    found = joint.contrasts(coding(data, covariates=formula), frozenset(tested))
    assert (len(found), np.linalg.matrix_rank(found)) == (expected, rank)
    assert not found[:, 0].any()


def test_values_that_never_occur_together_may_leave_a_term_undefined(data):
    data["ceiling"] = data.dose + np.random.default_rng(0).uniform(0.1, 1, len(data))
    terms = coding(data, covariates="dose + log(ceiling - dose)")
    found = joint.contrasts(terms, frozenset({"dose"}))
    assert np.isfinite(found).all()
    assert np.linalg.matrix_rank(found) == 2


def test_many_interactions_are_taken_one_at_a_time(data):
    names = [f"z{k}" for k in range(14)]
    data[names] = np.random.default_rng(0).normal(size=(len(data), 14))
    terms = coding(data, covariates=f"x * ({' + '.join(names)})")
    found = joint.contrasts(terms, frozenset({"x"}))
    assert (len(found), np.linalg.matrix_rank(found)) == (29, 15)
