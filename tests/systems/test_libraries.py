"""Libraries that are absent, of another release, or Apple's."""

import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
import xarray as xr
from numba.core import cgutils

import tivac_pm as tv
from support import model
from tivac_pm.compiler import internals
from tivac_pm.compiler.jit import compiled
from tivac_pm.support import blas
from tivac_pm.support.workers import start_workers

ROOT = Path(__file__).parents[2]


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_without_nutpie_pymcs_sampler_stands_in_and_the_result_says_so(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    small, short = model(data), {"draws": 20, "tune": 20, "chains": 1, "progress": False}
    with pytest.warns(tv.TivacWarning, match="PyMC's sampler stood in"):
        stood_in = small.fit_nuts(10.0, **short)
    assert stood_in.sampler == tv.advice(stood_in)["sampler"] == "pymc"
    assert "stood in" in stood_in.warnings
    chosen = small.fit_nuts(10.0, sampler="pymc", **short)
    assert "stood in" not in chosen.warnings
    xr.testing.assert_equal(stood_in.rho, chosen.rho)


def test_an_internal_that_has_moved_is_named_with_the_releases_to_install(monkeypatch):
    monkeypatch.delattr(cgutils, "get_or_insert_function")
    with pytest.raises(
        tv.TivacError, match=r"get_or_insert_function has moved.*pip install"
    ) as caught:
        internals.require_all()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert str(caught.value).split('"')[-2] in project["dependencies"]


def test_a_failure_to_compile_is_laid_to_numba_only_in_an_untested_release(monkeypatch):
    def halved(x: float) -> float:
        return x / 2

    monkeypatch.setattr(numba, "njit", lambda signature: None)
    with pytest.raises(TypeError):
        compiled(halved).load()
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=(1, 0)))
    with pytest.raises(tv.TivacError, match=r"cannot compile with numba.*TypeError"):
        compiled(halved).load()


def test_the_citation_is_of_this_release():
    assert f"\nversion: {tv.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


class Accelerate(threading.local):
    """As Apple documents it: a setting of each thread, where 0 is many threads and 1 is one."""

    setting = 0

    def BLASGetThreading(self):
        return self.setting

    def BLASSetThreading(self, setting):
        self.setting = setting


def test_apples_blas_has_one_thread_wherever_a_task_runs_and_no_longer(monkeypatch):
    apple = Accelerate()
    monkeypatch.setattr(blas, "_accelerate", lambda: apple)

    def setting(*_):
        return apple.setting

    with ThreadPoolExecutor(1) as users:
        with start_workers(2, users, False) as pool:
            found = [setting(), *pool.local(setting, range(4)), *pool.stream(setting, None, [0])]
        assert found == [1] * 6
        assert setting() == users.submit(setting).result() == 0
