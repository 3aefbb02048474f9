import errno
import os
from pathlib import Path

import pytest

import tivac_pm as tv
from tivac_pm.cli.folder import Folder, Outputs, recover

NAMES = ("result.nc", "table.csv", "report.html")


def write(path, run, figures):
    folder = Folder(path, Outputs(NAMES, {"figures": lambda path: True}), overwrite=True)
    folder.write(dict.fromkeys([*NAMES, *(f"figures/{name}" for name in figures)], run))


def everything(path):
    return {each: each.is_file() and each.read_bytes() for each in path.rglob("*")}


def lock(monkeypatch, refuses, error=None):
    """As on Windows, where an open file can be read, but neither replaced nor removed."""

    def guarded(method):
        def run(*paths, **options):
            if refuses(Path(paths[-1])):
                raise error or PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            return method(*paths, **options)

        return run

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))


@pytest.mark.parametrize("locked", [*NAMES, "kept.svg", "obsolete.svg"])
def test_one_locked_file_leaves_the_whole_folder_as_it_was(tmp_path, monkeypatch, locked):
    write(tmp_path, b"old", ["kept.svg", "obsolete.svg"])
    before = everything(tmp_path)
    with monkeypatch.context() as patch:
        lock(patch, lambda path: path.name == locked)
        with pytest.raises(tv.TivacError, match=f"{locked}.*No file was changed"):
            write(tmp_path, b"new", ["added.svg", "kept.svg"])
    assert everything(tmp_path) == before

    write(tmp_path, b"new", ["added.svg", "kept.svg"])
    files = {path.name: content for path, content in everything(tmp_path).items() if content}
    assert files == dict.fromkeys([*NAMES, "added.svg", "kept.svg"], b"new")


def test_a_first_run_that_fails_leaves_no_folder(tmp_path, monkeypatch):
    lock(monkeypatch, lambda path: path.name == "report.html")
    with pytest.raises(tv.TivacError):
        write(tmp_path / "a" / "b", b"new", ["one.svg"])
    assert everything(tmp_path) == {}


def test_an_interrupt_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    write(tmp_path, b"old", [])
    before, once = everything(tmp_path), iter([True])
    lock(monkeypatch, lambda p: p.name == "report.html" and next(once, False), KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, b"new", [])
    assert everything(tmp_path) == before


def test_an_earlier_file_that_cannot_be_put_back_is_kept_and_named(tmp_path, monkeypatch):
    write(tmp_path, b"old", [])
    first = iter([False])
    before = everything(tmp_path)
    with monkeypatch.context() as patch:
        lock(patch, lambda path: path.name in NAMES and next(first, True))
        with pytest.raises(tv.TivacError, match="could not be undone") as caught:
            write(tmp_path, b"new", [])
    (copy,) = [path for path in tmp_path.glob(".*") if path.name in str(caught.value)]
    assert copy.read_bytes() == b"old"
    recover({"command": "fit", "out": tmp_path})
    assert everything(tmp_path) == before
