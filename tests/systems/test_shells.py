"""Printed commands and paths, in the shells that this machine has; and what Windows refuses."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

import tivac_pm as tv
from tivac_pm.cli.folder import Folder, Outputs
from tivac_pm.cli.main import main
from tivac_pm.errors import quoted
from tivac_pm.shell import command_line, for_windows
from tivac_pm.support.atomic import as_path, replacing, require_nameable

WORDS = [
    *("--time", "-0.5", "-x.y", "007", "1e3", "sex=f", r"C:\data\visits.csv", r"C:\My data\v.csv"),
    *("cycle(t, 1)", "a,b", "@home", "a & b | c > d ^ e", "O'Brien", "x;y", "#1", "{a}", "größe"),
    *("5%", "%PATH%", "a %OS% b", "cost$", "$HOME", "`my col` + x", 'say "hi"', "it's $1", "a!b!"),
    *("\u201ccurly\u201d", "\u2018$x\u2019"),
]
on_windows = pytest.mark.skipif(os.name != "nt", reason="needs Windows")


@pytest.fixture
def echo(tmp_path):
    (tmp_path / "echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    return [sys.executable, str(tmp_path / "echo.py")]


def test_this_systems_shell_gives_back_the_words(echo, monkeypatch):
    monkeypatch.setenv("PROMPT", "$P$G")
    words = [*WORDS, "", "C:\\My data\\", 'a\\"b']
    assert json.loads(subprocess.check_output(command_line(echo + words), shell=True)) == words


@pytest.mark.skipif(not shutil.which("pwsh"), reason="needs PowerShell")
def test_powershell_gives_back_the_words(echo, tmp_path):
    line = " ".join(for_windows(word, in_cmd=False) for word in echo + WORDS)
    (tmp_path / "line.ps1").write_text(f"& {line}", encoding="utf-8")
    said = subprocess.check_output(["pwsh", "-NoProfile", "-File", tmp_path / "line.ps1"])
    assert json.loads(said) == WORDS


@pytest.mark.parametrize("in_cmd", [True, False])
def test_ordinary_words_are_the_same_in_both_of_windows_shells(in_cmd):
    words = r"C:\data\v.csv", r"C:\My data\v.csv", "cycle(t, 1)", "O'Brien", "5%", "a,b"
    line = r'''C:\data\v.csv "C:\My data\v.csv" "cycle(t, 1)" "O'Brien" "5%" "a,b"'''
    assert " ".join(for_windows(word, in_cmd) for word in words) == line


def test_a_path_is_shown_as_it_is_typed_but_cannot_steer_the_terminal():
    assert quoted(PureWindowsPath(r"\\server\new\table.csv")) == r"'\\server\new\table.csv'"
    assert quoted("a\x1b[2J") == r"'a\x1b[2J'"


@pytest.mark.parametrize("action", [tv.read, tv.load, lambda path: replacing(path).__enter__()])
def test_no_message_doubles_a_backslash(tmp_path, action):
    path = tmp_path / "not\\here" / "file"
    with pytest.raises(tv.TivacError) as caught:
        action(path)
    assert str(path) in str(caught.value)


def test_a_name_that_starts_with_a_tilde_is_only_a_name():
    if os.name != "nt":
        assert as_path("~$visits.xlsx") == Path("~$visits.xlsx")
    assert as_path("~/visits.csv") == Path.home() / "visits.csv"


@pytest.mark.parametrize("name", ["nul", r"out\CON.nc", r"aux\fit.nc", "why?", r"C:\a\10:30.nc"])
def test_a_name_that_windows_forbids_is_refused_there_alone(name):
    with pytest.raises(tv.TivacError, match="Windows does not allow the name"):
        require_nameable(PureWindowsPath(name))
    for allowed in (PurePosixPath(name), PureWindowsPath(r"\\?\C:\control\null.nc")):
        require_nameable(allowed)


def test_an_unwritable_folder_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []

    def denied(path, *_):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", denied)
    with pytest.raises(tv.TivacError, match=r"Cannot write in .*Permission denied"):
        Folder.check({"out": tmp_path}, Outputs(["result.nc"]))
    assert len(tries) == 1


@on_windows
def test_a_file_that_is_open_elsewhere_leaves_the_folder_as_it_was(tmp_path):
    folder = Folder(tmp_path, Outputs(["a.csv", "b.csv"]), overwrite=True)
    folder.write({"a.csv": b"old", "b.csv": b"old"})
    with (tmp_path / "b.csv").open(), pytest.raises(tv.TivacError, match=r"b\.csv.*close it there"):
        folder.write({"a.csv": b"new", "b.csv": b"new"})
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old", b"old"]


@on_windows
def test_a_forbidden_name_is_refused_before_any_fit(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path / "aux")]) == 2
    assert "Windows does not allow the name 'aux'" in capsys.readouterr().err


@pytest.mark.parametrize(("words", "status"), [(["check", "v.csv"], 141), (["no-command"], 2)])
def test_a_reader_that_has_gone_causes_no_traceback(tmp_path, words, status):
    (tmp_path / "v.csv").write_text("id,y\n1,2\n")
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "tivac_pm", *words]
    done = subprocess.run(line, cwd=tmp_path, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, b"Traceback" in done.stderr) == (status, False)
