"""Set up a virtual environment in this clone, and run one of the project's tasks in it.

This needs nothing but Python, on any system. Whatever follows the task goes to its command:

    python run.py demo
    python run.py test tests/results -x
    python3.13 run.py --venv .venv-3.13 lint
"""

# An older Python must be able to read this file, to say that it is too old.
from __future__ import annotations

import argparse
import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent
# Where the newest release of a library has no wheel, an earlier one may.
INSTALL = "python", "-m", "pip", "install", "--quiet", "--prefer-binary"
PYTEST = "python -m pytest --numprocesses=auto --maxprocesses=4"


class Task(NamedTuple):
    """What it does, the extras that it needs, and commands of the environment's programs."""

    about: str
    extras: list[str]
    commands: list[str]


TASKS = {
    "demo": Task(
        "analyse the bundled liver-disease data, into demo-results",
        [],
        ["tivac demo --out demo-results --overwrite"],
    ),
    "test": Task("the tests, and the docstrings' examples", ["test"], [PYTEST]),
    "test-slow": Task(
        "the tests that compile afresh, sample at length, start a cluster or fit large data",
        ["test"],
        [f"{PYTEST} -m slow"],
    ),
    "test-oldest": Task(
        "the tests, on the oldest dependencies that are allowed; needs Python 3.11",
        ["test"],
        [PYTEST],
    ),
    "coverage": Task(
        "the tests, with a table of coverage and htmlcov",
        ["coverage"],
        [f"{PYTEST} --cov=tivac_pm --cov-report=term:skip-covered --cov-report=html"],
    ),
    "lint": Task(
        "ruff, mypy and import-linter",
        ["lint"],
        ["ruff check .", "ruff format --check .", "lint-imports", "mypy"],
    ),
    "docs": Task(
        "build the manual into site, and run its examples and the notebooks",
        ["docs", "test"],
        ["mkdocs build", f"{PYTEST} -m manual tests/test_manual.py"],
    ),
    "notebooks": Task(
        "run the notebooks in full, and save their outputs",
        ["docs"],
        [f"jupyter execute --inplace notebooks/{p.name}" for p in ROOT.glob("notebooks/*.ipynb")],
    ),
    "bench": Task(
        "the speed benchmarks",
        [],
        [f"python benchmarks/{name}.py" for name in ("speed", "diary_network", "former")],
    ),
}


class Environment:
    """A virtual environment, which is made and filled when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.programs = folder / ("Scripts" if os.name == "nt" else "bin")

    def run(self, program: str, *words: str) -> None:
        """One of its programs, as if it were activated. A failure ends this script."""
        path = os.pathsep.join([str(self.programs), os.environ.get("PATH", "")])
        line = [str(self.programs / program), *words]
        # Tests and tools read the project's files, which are UTF-8 whatever the system's habit.
        variables = {"PYTHONUTF8": "1", **os.environ, "PATH": path}
        status = subprocess.call(line, cwd=ROOT, env=variables)
        if status:
            sys.exit(status)

    def provide(self, extras: list[str], oldest: bool) -> None:
        """Install the clone with these extras, unless that was done for the same requirements."""
        wanted = (ROOT / "pyproject.toml").read_bytes() + ascii([ROOT, self.folder]).encode()
        key = hashlib.sha256(wanted).hexdigest()
        stamp = self.folder / "-".join([".installed", *extras])
        if stamp.exists() and stamp.read_text() == key and self._has_pip():
            return
        print(f"Installing into {self.folder}. The first time takes some minutes.", flush=True)
        if not self._has_pip():
            self._create()
        project = f".[{','.join(extras)}]" if extras else "."
        if oldest:
            self._install_oldest(project)
        else:
            self.run(*INSTALL, "--editable", project)
        stamp.write_text(key)

    def _has_pip(self) -> bool:
        """Not if making it was interrupted, or if the Python that made it has gone."""
        line = [str(self.programs / "python"), "-c", "import pip"]
        try:
            return subprocess.call(line, stderr=subprocess.DEVNULL) == 0
        except OSError:
            return False

    def _create(self) -> None:
        again = ["--clear"] if (self.folder / "pyvenv.cfg").exists() else []
        if subprocess.call([sys.executable, "-m", "venv", *again, str(self.folder)]):
            sys.exit(f"Python could not make a virtual environment in {self.folder}.")

    def _install_oldest(self, project: str) -> None:
        """The test tools have no lower bounds, so they come after the rest has been pinned."""
        pins, where = str(self.folder / "oldest.txt"), ("--quiet", "--python", str(self.folder))
        self.run(*INSTALL, "uv")
        lowest = "--resolution", "lowest-direct", "--extra", "all", "pyproject.toml"
        self.run("uv", "pip", "compile", *where, *lowest, "--output-file", pins)
        self.run("uv", "pip", "install", *where, "--requirement", pins, "--editable", project)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="tasks:\n" + "\n".join(f"  {name:<13}{task.about}" for name, task in TASKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--venv", type=Path, help="the environment's folder (default: .venv)")
    parser.add_argument("task", choices=TASKS, metavar="TASK", help="one of those below")
    parser.add_argument("more", nargs=argparse.REMAINDER, help="for the task's last command")
    given = parser.parse_args()
    task, oldest, version = TASKS[given.task], given.task == "test-oldest", sys.version_info[:2]
    if version < (3, 11) or (oldest and version != (3, 11)):
        needed = "3.11" if oldest else "3.11 or later"
        sys.exit(f"This is Python {sys.version.split()[0]}. Run this script with Python {needed}.")
    folder = given.venv or ROOT / (".venv-oldest" if oldest else ".venv")
    environment = Environment(folder.absolute())
    environment.provide(task.extras, oldest)
    *first, last = (command.split() for command in task.commands)
    for words in (*first, [*last, *given.more]):
        environment.run(*words)
    if given.task == "demo":
        print(f"\nThe tivac command is in {environment.programs}.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
