"""The command's own process ends abruptly, and must lose nothing by it."""

import subprocess
import sys

import pytest

_RUN = """
import atexit, sys
from tivac_pm import __main__ as entry

def main():
    atexit.register(print, "tidied", end="")
    print("said", end=" ")
    print("warned", end="", file=sys.stderr)
    {}

entry.main = main
entry.run()
"""


def run(*arguments):
    # -E, as PYTHONUNBUFFERED would hide a missing flush.
    line = [sys.executable, "-E", *arguments]
    return subprocess.run(line, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("ending", "status"),
    [("return 0", 0), ("return 130", 130), ("sys.exit(3)", 3), ("raise OSError", 1)],
)
def test_output_status_and_exit_handlers_survive(ending, status):
    done = run("-c", _RUN.format(ending))
    assert (done.returncode, done.stdout, done.stderr[:6]) == (status, "said tidied", "warned")


def test_a_mistake_ends_the_process_with_its_message(tmp_path):
    done = run("-m", "tivac_pm", "report", str(tmp_path / "absent.nc"), "--out", str(tmp_path))
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: Cannot read")
