import importlib
import warnings

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from support import fit, model, visits

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """ArviZ 0.23 writes a file on the first import of a day, and fails if two workers race."""
    if not hasattr(config, "workerinput") and config.getoption("numprocesses", None):
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The tests run in several processes, which BLAS's threads would only hold up."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(scope="session")
def _visits():
    return visits()


@pytest.fixture
def data(_visits):
    """Seasonal curves, with a category and a time-varying number that have no effect."""
    return _visits.copy()


@pytest.fixture(scope="session")
def result(_visits):
    return fit(_visits, band="sandwich", covariates="x + arm + center(dose)")


@pytest.fixture(scope="session")
def smooth_model(_visits):
    return model(_visits, margins="smooth")


@pytest.fixture(scope="session")
def posterior(smooth_model):
    return smooth_model.fit_nuts(progress=False)
