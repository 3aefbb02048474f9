"""A cache that is damaged, or cannot be written, costs only time."""

import errno
import os
import tempfile
from pathlib import Path

import numba
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tivac_pm.compiler import cache, row_function
from tivac_pm.compiler.jit import compiled
from tivac_pm.compiler.printer import Program
from tivac_pm.support import caches

ROWS = "def rows(work, out, start, stop):\n    out[0] = 7.0\n"
DAMAGES = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "a hole": lambda content: content[:-200] + bytes(50) + content[-150:],
}


def doubled(x: float) -> float:
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for module in (cache, row_function):
        monkeypatch.setattr(module, "cache_folder", lambda: tmp_path)
    return tmp_path


def found_in_cache():
    """Load a kernel and a printed function as a new process would, and check what they compute."""
    kernel, rows = compiled(doubled), row_function._compile.__wrapped__(ROWS)
    out = (rows.ctypes.argtypes[1]._type_ * 1)()
    rows.ctypes(out, out, 0, 0)
    assert (kernel(1.5), out[0]) == (3.0, 7.0)
    return [len(kernel.load().stats.cache_hits), rows.cache_hits]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_code_is_compiled_again_and_kept(folder, pattern, damage):
    assert found_in_cache() == [0, 0]
    for path in folder.rglob(pattern):
        path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert found_in_cache() == [0, 0]
    assert found_in_cache() == [1, 1]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.py"])
def test_a_file_that_can_be_neither_read_nor_replaced_is_done_without(folder, pattern):
    found_in_cache()
    for path in list(folder.rglob(pattern)):
        path.unlink()
        path.mkdir()
    assert found_in_cache()[1] == 0


@pytest.mark.parametrize("failing", ["mkdir", "open", "write_bytes", "replace"])
def test_a_full_disk_is_done_without(folder, monkeypatch, failing):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, failing, full)
        assert found_in_cache() == [0, 0]
    assert not list(folder.rglob(".*"))


def test_a_damaged_derivative_is_taken_again(tmp_path, monkeypatch, smooth_model):
    from tivac_pm.likelihood import derivation, from_graph

    right = derivation.derive(smooth_model._design).programs[0]
    monkeypatch.setattr(from_graph, "cache_folder", lambda: tmp_path)
    from_graph._kept("key", lambda: right)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b" * ", b" + ", 1))
    assert from_graph._kept("key", lambda: right) == right
    assert from_graph._kept("key", Program) == right


@given(st.binary(), st.data())
def test_what_is_recalled_is_what_was_kept_or_nothing(tmp_path_factory, content, data):
    path = tmp_path_factory.getbasetemp() / "kept"
    caches.keep(path, content)
    assert caches.recall(path) == content
    whole = path.read_bytes()
    k = data.draw(st.integers(0, len(whole) - 1))
    for damaged in (whole[:k], whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :]):
        path.write_bytes(damaged)
        assert caches.recall(path) is None


def test_the_users_own_numba_is_left_as_it_was(folder):
    def settings():
        return (
            numba.config.CACHE_DIR,
            dict(vars(cache.numbas)),
            dict(vars(cache.numbas._CacheLocator)),
        )

    before = settings()
    found_in_cache()
    assert settings() == before


def test_pytensor_is_given_a_folder_that_it_reads_rightly(tmp_path, monkeypatch):
    from pytensor.configparser import parse_config_string

    (tmp_path / "file").touch()
    (temporary := tmp_path / "O'Brien, Ann").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    home = "LOCALAPPDATA" if os.name == "nt" else "HOME"
    monkeypatch.setattr(os, "environ", {home: str(tmp_path), "PYTENSOR_FLAGS": "floatX=float64"})
    caches.provide_caches.__wrapped__()
    assert os.environ["PYTENSOR_FLAGS"] == "floatX=float64"
    os.environ[home] = str(tmp_path / "file")
    caches.provide_caches.__wrapped__()
    flags = parse_config_string(os.environ["PYTENSOR_FLAGS"])
    assert Path(flags.pop("base_compiledir")) in temporary.iterdir()
    assert flags == {"floatX": "float64"}


def test_the_folder_that_is_tried_is_the_one_that_pytensor_uses():
    import pytensor

    if "compiledir" in os.environ.get("PYTENSOR_FLAGS", ""):
        pytest.skip("PyTensor has been given another folder")
    assert caches._pytensors_folder() == type(pytensor.config).__dict__["base_compiledir"].default
