"""The warnings of pooling, and what comes of following them."""

import re

import numpy as np
import pandas as pd
import pytest
from following import COLUMNS, fit, heard, of, raising, without

import tivac_pm as tv
from tivac_pm.study import imputations as study
from tivac_pm.support.remarks import Code

SCORES = study.draw(120, np.random.default_rng(0))


def tables(m, seed=1):
    rng = np.random.default_rng(seed)
    return [study.as_table(study.imputed(SCORES, rng)) for _ in range(m)]


def pool(given):
    return tv.pool(given, **COLUMNS, band="sandwich", progress=False, workers=1)


def width(fit):
    return float((fit.rho_upper - fit.rho_lower)[0, -1])


@of(Code.FEW_IMPUTATIONS)
@pytest.mark.slow
def test_as_many_imputations_as_are_asked_for_are_enough(code):
    few, remarks = heard(pool, tables(3))
    (text,) = (each for each in remarks if each.code is code)
    many = without(code, pool, tables(int(re.search(r"at least (\d+)", text)[1])))
    assert width(many) < width(few)


@of(Code.SAME_IMPUTATIONS)
def test_imputations_that_differ_widen_the_band(code):
    same = raising(code, pool, tables(1) * 3)
    assert width(without(code, pool, tables(3))) > 1.1 * width(same)


@of(Code.STACKED_IMPUTATIONS)
def test_a_long_table_is_sent_to_be_pooled(code):
    long = pd.concat([each.assign(**{".imp": k}) for k, each in enumerate(tables(3), 1)])
    stacked = raising(code, fit, long, spline=None, smoothing="cv")
    assert width(without(code, pool, long)) > 1.1 * width(stacked)
    without(code, fit, long, spline=None, select={".imp": 2})
