"""No C++ compiler is needed, used or spoken of; and the user's own PyTensor keeps its compiler."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-in compiler is a shell script")

_CANNOT_LINK = """#!/bin/sh
echo "$*" >> "$0.calls"
case "$*" in -v|--version|-dumpversion) echo 12; exit ;; esac
echo "ld: library not found" >&2; exit 1
"""
_MODEL = """
import sys, warnings, tivac_pm as tv
warnings.simplefilter("ignore", tv.TivacWarning)
data = tv.simulate("linear", schedule="low", n_subjects=40, icc=0.4)
model = tv.Model(data, ("y1", "y2"), "t", "id", spline=tv.Spline(segments=3), **{})
short = dict(draws=20, tune=30, chains=1, progress=False)
"""
_EVERY_PATH = """
posterior = model.fit_nuts(**short)
model.to_arviz(posterior, posterior_predictive=True)
model.prior_predictive(draws=5)
import pymc as pm, pytensor
from tivac_pm.cli.distributions import distribution
model.fit_nuts(bend=distribution("HalfNormal(1)"), sampler="pymc", **short)
with model.pymc_model as graph:
    pm.Potential("mine", -((graph["theta"][0] - pm.Normal("level")) ** 2).sum())
model.fit_nuts(10.0, **short)
assert pytensor.config.cxx.endswith("++") and pytensor.config.mode == "Mode"
assert not hasattr(vars(type(pytensor.config))["blas__ldflags"], "val")
assert "pytensor.link.c.cvm" not in sys.modules
"""


@pytest.fixture
def run(tmp_path):
    """Runs code with this compiler or none, and returns the arguments of each call of it."""

    def run(code, compiler=_CANNOT_LINK):
        for name in ("g++", "clang++"):
            (tmp_path / name).unlink(missing_ok=True)
            if compiler:
                (tmp_path / name).write_text(compiler)
                (tmp_path / name).chmod(0o755)
        own = {"PATH": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'kept'}"}
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | own
        )
        assert (done.returncode, done.stderr) == (0, "")
        return {line for log in tmp_path.glob("*.calls") for line in log.read_text().splitlines()}

    return run


@pytest.mark.slow
def test_every_path_does_without_and_pytensors_cache_heals(run, tmp_path):
    start = _MODEL.format({"margins": "paper"})
    assert run(start + _EVERY_PATH) <= {"-v", "--version", "-dumpversion"}
    kept = list((tmp_path / "kept").rglob("*.nb[ic]"))
    for path in kept:
        path.write_bytes(path.read_bytes()[:40])
    run(start + "model.fit_nuts(**short)", compiler=None)
    assert any(path.stat().st_size > 40 for path in kept)


@pytest.mark.slow
def test_the_command_does_not_even_ask_a_compilers_version(run):
    code = """
from tivac_pm import __main__ as entry
entry.main = lambda: __import__("tivac_pm.graph.building") and 0
entry.run()
"""
    assert run(code) == set()


def test_the_users_settings_are_theirs_again_afterwards():
    import pytensor

    from tivac_pm.graph.building import building

    with pytensor.config.change_flags(cxx="clang++", mode="NUMBA"):
        with pytest.raises(ZeroDivisionError), building(), building():
            1 / len(pytensor.config.cxx + pytensor.config.blas__ldflags)
        assert (pytensor.config.cxx, pytensor.config.mode) == ("clang++", "NUMBA")


@pytest.mark.parametrize(("status", "hidden"), [(0, False), (2, True)])
def test_a_macs_stub_is_not_asked_as_it_would_offer_an_installation(
    tmp_path, monkeypatch, status, hidden
):
    from tivac_pm.support import imports

    (tmp_path / "xcode-select").write_text(f"#!/bin/sh\nexit {status}\n")
    (tmp_path / "xcode-select").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(imports.shutil, "which", lambda name: f"/usr/bin/{name}")
    with imports._without_talk_of_a_compiler():
        assert (os.environ["PATH"] != str(tmp_path)) == hidden
    assert os.environ["PATH"] == str(tmp_path)
