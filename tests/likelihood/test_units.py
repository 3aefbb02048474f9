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
def test_one_more_identical_copy_in_each_cluster_adds_nothing(people, arguments, band):
    options = OPTIONS | {"band": band} | ({"outer": 6, "inner": 3} if band == "nested" else {})

    def fit(copies):
        table = pd.concat(people.assign(id=people.id + 90 * k) for k in range(copies))
        made = model(table.assign(family=table.id % 90), cluster="family", **arguments)
        return made.fit_map(10 * copies, **options)

    twins, other = fit(2), fit(1 if band == "nested" else 3)
    assert (twins.n_subjects, twins.n_units) == (180, 90)
    assert_allclose(twins.beta_upper, other.beta_upper, atol=2e-4)
    if band == "sandwich":
        assert_allclose(*(tv.summary(each).average_upper for each in (twins, other)), atol=2e-4)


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
