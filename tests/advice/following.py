"""Raising a warning, and doing what it says."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from tivac_pm.support.remarks import stored_in

RHO = 0.5
COLUMNS = {"outcomes": ("y1", "y2"), "time": "t", "subject": "id"}
QUICK = {"smoothing": "reml", "band": "sandwich", "spline": tv.Spline(segments=4)}


def of(*codes):
    """Marks a test as that of these warnings, and gives it each as ``code``."""
    return pytest.mark.parametrize("code", codes)


def people(n=200, visits=10, icc=0.0, between=RHO, seed=0):
    """Seen at random times up to 100. Within a person, the correlation is ``RHO`` throughout."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n), visits)

    def pairs(rho, size):
        return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], size)

    y = np.sqrt(1 - icc) * pairs(RHO, len(subject)) + np.sqrt(icc) * pairs(between, n)[subject]
    time = np.sort(rng.uniform(0, 100, (n, visits))).ravel()
    arm = np.array(["control", "treated"])[subject % 2]
    return pd.DataFrame({"id": subject + 1, "t": time, "arm": arm, "y1": y[:, 0], "y2": y[:, 1]})


def by_model(method, defaults):
    def run(data, **arguments):
        arguments = COLUMNS | defaults | arguments
        own = {
            k: arguments.pop(k) for k in inspect.signature(tv.Model).parameters if k in arguments
        }
        return getattr(tv.Model(data, **own), method)(progress=False, **arguments)

    return run


fit = by_model("fit_map", QUICK)
sample = by_model("fit_nuts", {"margins": "constant", "spline": QUICK["spline"], "chains": 2})
lags = by_model("fit_lags", {"smoothing": "reml", "outer": 50, "spline": QUICK["spline"]})


def network(data, **arguments):
    outcomes = {"outcomes": ["y1", "y2", "y3"], "progress": False}
    return tv.network(data, **COLUMNS | QUICK | outcomes | arguments)


def heard(action, *arguments, **keywords):
    """What it gives, and the warnings that it raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tv.TivacWarning)
        result = action(*arguments, **keywords)
    return result, [each.message.args[0] for each in caught if each.category is tv.TivacWarning]


def raising(code, action, *arguments, **keywords):
    result, remarks = heard(action, *arguments, **keywords)
    assert code in [each.code for each in remarks], remarks
    return result


def without(code, action, *arguments, **keywords):
    result, remarks = heard(action, *arguments, **keywords)
    assert code not in [each.code for each in remarks], remarks
    return result


def follow(code, data, action=fit, **arguments):
    """The results before and after the advice, which must name a remedy that ends the warning."""
    before = raising(code, action, data, **arguments)
    assert any(each.remedy for each in stored_in(before.attrs) if each.code is code)
    return before, without(code, action, data, **arguments | tv.advice(before))


def average(result):
    return float(result.rho.mean())


def assert_right(result, rho=RHO):
    """Within three standard errors of 2,000 independent visits."""
    assert average(result) == pytest.approx(rho, abs=0.05)


def assert_wrong(result):
    assert abs(average(result) - RHO) > 0.05


def assert_same(result, data, **arguments):
    assert_allclose(result.rho, heard(fit, data, **arguments)[0].rho, atol=1e-6)
