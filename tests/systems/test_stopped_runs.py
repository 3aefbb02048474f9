"""Real processes, stopped at each step of saving."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

import tivac_pm as tv
from tivac_pm.cli.folder import Folder, Outputs, recover
from tivac_pm.support import atomic, journal

OLD = {
    "result.nc": b"old",
    "same.csv": b"same",
    "figures/kept.svg": b"old",
    "figures/gone.svg": b"old",
}
NEW = {
    "same.csv": b"same",
    "result.nc": b"new",
    "figures/added.svg": b"new",
    "figures/kept.svg": b"new",
}
# It pauses at a given call of a function, until it is sent a line.
_WRITER = """
import itertools, sys
from pathlib import Path
from tivac_pm.cli.folder import Folder, Outputs
from tivac_pm.support import atomic, journal

usual, calls = {function}, itertools.count(1)

def pausing(*arguments):
    if next(calls) == {call}:
        print("paused", flush=True)
        sys.stdin.readline()
    return usual(*arguments)

{function} = pausing
path = Path(sys.argv[1])
{action}
"""
SAVE = f"Folder(path, Outputs([], dict(figures=bool)), True).write({NEW})"
SAVE_ONE = "with atomic.replacing(path / 'result.nc') as new: new.write_bytes(b'new')"


@contextmanager
def paused(path, function="journal.put", call=4, action=SAVE):
    code = _WRITER.format(function=function, call=call, action=action)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    # On Windows a virtual environment's Python is only a launcher, whose child would outlive it.
    python = sys._base_executable
    environment = os.environ | {"PYTHONPATH": os.path.dirname(tv.__path__[0])}  # noqa: PTH120
    with subprocess.Popen([python, "-c", code, path], env=environment, **pipes) as writer:
        assert writer.stdout.readline().strip() == b"paused"
        yield writer


def killed(*where, **how):
    with paused(*where, **how) as writer:
        writer.kill()
        writer.wait()


def save(path, files):
    Folder(path, Outputs([], {"figures": bool}), overwrite=True).write(files)


def files_in(path):
    found = (each for each in path.rglob("*") if each.is_file())
    return {each.relative_to(path).as_posix(): each.read_bytes() for each in found}


@pytest.fixture
def out(tmp_path):
    save(tmp_path, OLD)
    return tmp_path


@pytest.mark.skipif(os.name == "nt", reason="on Windows, terminating a process is killing it")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_request_to_end_waits_until_the_folder_holds_one_run(out, name):
    with paused(out) as writer:
        writer.send_signal(getattr(signal, name))
    assert writer.returncode == -getattr(signal, name)
    assert files_in(out) == NEW


@pytest.mark.parametrize(
    ("function", "call", "left"),
    [
        ("atomic._copy", 2, OLD),
        *(("journal.put", call, OLD) for call in range(1, 6)),
        ("journal.discard", 6, NEW),
    ],
)
def test_after_a_kill_the_next_command_finds_one_run_and_nothing_hidden(
    out, function, call, left, capsys
):
    killed(out, function, call)
    assert any(".tivac" in name for name in files_in(out))
    recover({"command": "report", "file": out / "result.nc"})
    assert files_in(out) == left
    assert ("put back" in capsys.readouterr().err) == (function == "journal.put")


def test_a_killed_first_run_leaves_nothing_in_the_way_of_the_second(tmp_path):
    killed(tmp_path, call=3)
    recover({"command": "fit", "out": tmp_path})
    assert files_in(tmp_path) == {}


def test_a_kill_while_recovering_is_recovered_from(out):
    killed(out, call=5)
    killed(out, call=3, action="journal.clear(path, undo=True)")
    recover({"command": "fit", "out": out})
    assert files_in(out) == OLD


def test_what_the_user_changed_after_the_kill_stays(out):
    killed(out, call=5)
    for name in ("result.nc", "figures/gone.svg"):
        (out / name).write_bytes(b"mine")
    recover({"command": "fit", "out": out})
    assert files_in(out) == OLD | {"result.nc": b"mine", "figures/gone.svg": b"mine"}


@pytest.mark.parametrize(("action", "call"), [(SAVE, 4), (SAVE_ONE, 1)], ids=["folder", "file"])
def test_a_run_that_is_still_saving_is_left_alone(out, monkeypatch, action, call):
    monkeypatch.setattr(atomic, "_WAIT_SECONDS", 0.1)
    with paused(out, call=call, action=action) as writer:
        for hidden in out.glob(".*"):
            os.utime(hidden, (0, 0))
        recover({"command": "fit", "out": out})
        with pytest.raises(tv.TivacError, match="Another run is still saving"):
            save(out, {"result.nc": b"third"})
    assert writer.returncode == 0
    assert files_in(out) == (NEW if action == SAVE else OLD | {"result.nc": b"new"})


def test_on_a_disk_without_locks_only_age_says_that_a_run_is_dead(out, monkeypatch):
    killed(out)
    monkeypatch.setattr(journal, "_lock", lambda _: None)
    monkeypatch.setattr(atomic, "_WAIT_SECONDS", 0.1)
    with pytest.raises(tv.TivacError, match="Another run is still saving"):
        save(out, NEW)
    for hidden in out.glob(".*"):
        os.utime(hidden, (0, 0))
    save(out, NEW)
    assert files_in(out) == NEW


def test_two_runs_into_one_folder_take_turns(out):
    third = dict.fromkeys(NEW, b"third")
    with paused(out) as writer:
        threading.Timer(0.1, writer.stdin.close).start()
        save(out, third)
    assert (writer.returncode, files_in(out)) == (0, third)


def test_saving_one_file_clears_what_a_killed_save_left(out):
    killed(out, call=1, action=SAVE_ONE)
    with atomic.replacing(out / "other.nc") as scratch:
        scratch.write_bytes(b"other")
    assert files_in(out) == OLD | {"other.nc": b"other"}


def test_a_partial_file_with_no_journal_goes_once_it_is_old(tmp_path):
    old, new, kept = (journal.hidden_in(tmp_path, end) for end in ("partial", "partial", "earlier"))
    for path in (old, new, kept):
        path.touch()
    for path in (old, kept):
        os.utime(path, (0, 0))
    journal.clear(tmp_path)
    assert set(tmp_path.iterdir()) == {new, kept}


@pytest.mark.parametrize("name", ["../mine.csv", None], ids=["elsewhere", "garbled"])
def test_a_journal_that_is_not_ours_touches_nothing(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine.csv").write_bytes(b"mine")
    entry = {"files": [name], "changing": [[False, journal.checksum(b"mine")]]}
    journal.hidden_in(tmp_path / "out", "journal").write_text(json.dumps(entry))
    recover({"command": "fit", "out": tmp_path / "out"})
    assert files_in(tmp_path) == {"mine.csv": b"mine"}
