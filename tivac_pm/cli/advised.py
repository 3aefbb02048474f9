"""The command that was run, with its warnings' remedies applied."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tivac_pm.cli.translation import PAPER
from tivac_pm.errors import option
from tivac_pm.shell import command_line

_NOT_FLAGS = ("command", "file", "typed", "example")


def line(arguments: Mapping[str, Any], remedies: Mapping[str, Any]) -> str:
    """From the parsed ``arguments``. Its results go beside the earlier ones, not over them."""
    given = dict(arguments)
    if "margins" in remedies and given.pop("paper", False) and given.get("method") != "nuts":
        given["band"] = PAPER["band"]
    if "out" in given:
        out = Path(given["out"])
        given["out"] = _beside(out) if out.name.strip(".") else str(out / "advised")
    # A switch that is off has no flag of its own.
    given |= {name: None if value is False else value for name, value in remedies.items()}
    flags = [
        f"--no-{name}" if value is False else option(name, value)
        for name, value in given.items()
        if name not in _NOT_FLAGS and value is not None
    ]
    return " ".join([command_line(["tivac", given["command"], given["file"]]), *flags])


def _beside(out: Path) -> str:
    """After ``results`` comes ``results-advised``, and then ``results-advised-2``."""
    if again := re.fullmatch(r"(.*-advised)(?:-([0-9]+))?", str(out)):
        return f"{again[1]}-{int(again[2] or 1) + 1}"
    return f"{out}-advised"
