"""Folds, resamples, weights and degrees of freedom follow the units, whatever the dependence."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import copy_subjects, model
from tivac_pm.design.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
OPTIONS = {"margin_smoothing": np.inf, "progress": False}


def with_units(made, of_subject, weight):
    design = replace(made._design, units=Units(np.asarray(of_subject), 1.0 * np.asarray(weight)))
    made._analysis = replace(made._analysis, design=design)
    return made


@pytest.fixture(params=[False, True], ids=["independent", "intercepts"])
def arguments(request):
    return {"margins": "constant", "multilevel": request.param, "spline": tv.Spline(segments=4)}


@pytest.fixture
def people(data):
    data[["y1", "y2"]] += np.random.default_rng(0).standard_normal((91, 2))[data.id]
    return data


@pytest.mark.parametrize("band", ["sandwich", "nested"])
def test_identical_twins_in_one_unit_say_no_more_than_one_of_them(people, arguments, band):
    twins = model(pd.concat([people, people.assign(id=people.id + 90)]), **arguments)
    paired = with_units(twins, np.arange(180) % 90, np.ones(180))
    options = OPTIONS | {"band": band} | ({"outer": 6, "inner": 3} if band == "nested" else {})
    one, both = model(people, **arguments).fit_map(10, **options), paired.fit_map(20, **options)
    assert (both.n_subjects, both.n_units) == (180, 90)
    assert_allclose(both.beta_upper, one.beta_upper, atol=2e-4)
    assert_allclose(tv.summary(both).average_upper, tv.summary(one).average_upper, atol=2e-4)


def test_whole_weights_give_the_estimate_of_repeated_subjects(people, arguments):
    weight = 1 + np.arange(90) % 3
    repeated = pd.concat(
        copy_subjects(people, np.flatnonzero(weight > k)).eval(f"id = id + {100 * k}")
        for k in range(3)
    )
    weighted = with_units(model(people, **arguments), np.arange(90), weight)
    found, expected = (
        each.fit_map(10, band=None, **OPTIONS) for each in (weighted, model(repeated, **arguments))
    )
    assert_allclose(found.rho, expected.rho, atol=1e-6)


def test_a_fold_and_a_resample_keep_a_unit_whole():
    units, rng = Units(np.arange(60) // 3, np.ones(60)), np.random.default_rng(0)
    for counts in (units.folds(4, rng) == 0, *units.resample(2, rng)):
        assert not np.ptp(units.weights(counts).reshape(20, 3), axis=1).any()
    assert units.degrees_of_freedom(2) == 18
