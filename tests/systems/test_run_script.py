"""``run.py``, with a pip that only notes what it is asked."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def script(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("run", Path(__file__).parents[2] / "run.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    (tmp_path / ".venv").mkdir()
    (tmp_path / "pyproject.toml").write_text("first")
    module.ROOT, module.failing = tmp_path, None

    def main(*words):
        lines = []

        def call(line, **_):
            lines.append(line[1:])
            return int(module.failing in line)

        monkeypatch.setattr(sys, "argv", ["run.py", *words])
        monkeypatch.setattr(subprocess, "call", call)
        module.main()
        return [line[-1] for line in lines if "install" in line], lines[-1]

    module.ask = main
    return module


def test_it_installs_once_for_each_set_of_requirements_and_passes_arguments_on(script):
    installed, last = script.ask("test", "tests/files", "-x")
    assert (installed, last[:2], last[-2:]) == (
        [".[test]"],
        ["-m", "pytest"],
        ["tests/files", "-x"],
    )
    assert script.ask("test")[0] == []
    assert script.ask("demo")[0] == ["."]
    (script.ROOT / "pyproject.toml").write_text("second")
    assert script.ask("test")[0] == [".[test]"]


@pytest.mark.parametrize(("failing", "again"), [("install", [".[test]"]), ("pytest", [])])
def test_a_failure_is_its_status_and_a_failed_installation_is_tried_again(script, failing, again):
    script.failing = failing
    with pytest.raises(SystemExit, match="1"):
        script.ask("test")
    script.failing = None
    assert script.ask("test")[0] == again
