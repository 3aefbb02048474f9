import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import basis, fit, model
from tivac_pm.design.spline import place_knots


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "C(arm) + center(dose)",
        "arm * dose",
        "arm:dose",
        "C(x) / scale(dose)",
        "C(x) * arm",
        "poly(dose, 3)",
        "np.log(dose) + I(dose**2 - x) + {-dose / 2}",
        "C(arm, Treatment('placebo'))",
        "C(arm, contr.treatment(base='low'))",
    ],
)
def test_a_formula_codes_as_formulaic_does(data, formula):
    assert_allclose(
        model(data, covariates=formula)._design.x, formulaic.model_matrix(formula, data), atol=1e-10
    )


def test_terms_are_named_for_their_levels(data):
    result = fit(data, covariates=["arm", "x"], categorical=["x"], reference={"arm": "placebo"})
    assert list(result.term.values) == ["Intercept", "arm[high]", "arm[low]", "x[1]"]


def test_a_declared_order_of_categories_sets_the_reference_and_unused_ones_go(data):
    data["arm"] = pd.Categorical(data.arm, ["unused", "placebo", "low", "high"])
    names = model(data, covariates=["arm"])._design.spec.coding.names
    assert names == ["Intercept", "arm[low]", "arm[high]"]


@pytest.mark.parametrize("name", ["dose (mg)", "a.b", "Intercept", "time", "rho", "剂量"])
def test_any_column_name_can_be_a_covariate(data, name):
    expected = tv.correlation(fit(data, covariates=["dose"]), {"dose": [1.5, 2.5]}).rho
    for covariates in ([name], name, f"I(`{name}` * 1)"):
        result = fit(data.drop(columns="rho").rename(columns={"dose": name}), covariates=covariates)
        assert_allclose(tv.correlation(result, {name: [1.5, 2.5]}).rho, expected)


def test_a_formulas_constants_are_replayed_and_not_recomputed(data):
    by_hand = fit(data.assign(z=(data.dose - data.dose.mean()) / data.dose.std()), covariates=["z"])
    z = (2.9 - data.dose.mean()) / data.dose.std()
    replayed = tv.correlation(fit(data, covariates="scale(dose)"), {"dose": 2.9})
    assert_allclose(replayed.rho, tv.correlation(by_hand, {"z": z}).rho, atol=1e-9)


def test_a_constant_effect_is_the_limit_of_a_first_order_penalty(data):
    spline = tv.Spline(segments=8, penalty_order=1)
    constant = fit(data, 10, "sandwich", constant=["x"], spline=spline)
    assert_allclose(constant.beta, fit(data, [10, np.inf], spline=spline).beta, atol=1e-7)
    assert constant.edf[1] == pytest.approx(1)
    assert constant.critical_value[1] == pytest.approx(1.96, abs=0.08)
    assert np.isnan(tv.summary(constant).p_constant["x"])


def test_every_term_of_a_constant_covariate_is_constant(data):
    terms = model(data, covariates="arm * x", constant="arm")._design.spec.coding.terms
    assert [term.name for term in terms if not term.constant] == ["Intercept", "x"]


def test_a_formula_cannot_run_code(data, tmp_path):
    with pytest.raises(tv.TivacError):
        model(data, covariates=f"I(open({str(tmp_path / 'made')!r}, 'w'))")
    assert not list(tmp_path.iterdir())


@given(st.integers(2, 40), st.integers(1, 5), st.floats(-1e3, 1e3), st.floats(1e-1, 1e3))
def test_the_basis_is_scipys(segments, degree, start, length):
    time = start + length * np.linspace(0, 1, 53)
    ours = place_knots(tv.Spline(segments=segments, degree=degree), time, "t").matrix(time)
    assert_allclose(ours, basis(time, time[0], time[-1], segments, degree), atol=1e-9)


@pytest.mark.parametrize(("spacing", "segments"), [(0.1, 3), (0.07, 5), (1.0, 1)])
def test_spacing_places_knots_from_the_start_until_the_end_is_passed(spacing, segments):
    placed = place_knots(tv.Spline(spacing=spacing), np.linspace(0.1, 0.4, 9), "t")
    assert (placed.start, placed.end, placed.width, placed.segments) == (
        0.1,
        0.4,
        spacing,
        segments,
    )
