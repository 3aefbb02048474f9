"""Running a study: seeded, in parallel, and resumable."""

import json
import os
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm._version import __version__
from tivac_pm.errors import TivacError, option, quiet, quoted
from tivac_pm.study import coverage, paper
from tivac_pm.support.workers import Workers

STUDIES: dict[str, Any] = {"paper": paper, "coverage": coverage}
QUICK_REPLICATIONS = 2


def seed_of(seed: int, cell: Any, replication: int) -> int:
    """A data set's seed, which does not depend on what else is run."""
    entropy = [seed, zlib.crc32(_key(cell).encode()), replication]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0] >> np.uint64(1))


def run(
    name: str, cells: list[Any], replications: int, seed: int, journal: Path, workers: Workers
) -> pd.DataFrame:
    """The mean, SD and Monte Carlo error of each measure. Work already in ``journal`` is kept."""
    done = _read(journal, {"study": name, "seed": seed, "version": __version__})
    wanted = [(cell, r) for r in range(replications) for cell in cells]
    tasks = [(cell, r) for cell, r in wanted if (_key(cell), r) not in done]
    with workers.bar("Data sets", len(wanted)) as advance:
        advance(len(wanted) - len(tasks))
        for (cell, r), rows in zip(
            tasks, workers.stream(_replicate, (name, seed), tasks), strict=True
        ):
            done[_key(cell), r] = rows
            _append(journal, [_key(cell), r, rows])
            advance(1)
    table = pd.DataFrame([asdict(cell) | row for cell, r in wanted for row in done[_key(cell), r]])
    values = table.groupby([column for column in table if column != "value"], sort=False)["value"]
    return values.agg(mean="mean", sd="std", mc_error="sem", n="count")


def _replicate(shared: tuple[str, int], task: tuple[Any, int]) -> list[dict[str, Any]]:
    with quiet():  # warnings are among the things measured
        return STUDIES[shared[0]].replicate(task[0], seed_of(shared[1], *task), task[1])


def _key(cell: Any) -> str:
    """An optional setting counts only where it is used, so that a new one changes no seed."""
    unused = [f.name for f in fields(cell) if f.kw_only and getattr(cell, f.name) == f.default]
    return json.dumps({name: each for name, each in asdict(cell).items() if name not in unused})


def _read(journal: Path, header: dict[str, Any]) -> dict[tuple[str, int], Any]:
    try:
        content = journal.read_bytes() if journal.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]  # a stop can leave half a line
        entries = [json.loads(line) for line in whole.splitlines()]
    except (OSError, ValueError) as error:
        raise TivacError(f"Cannot read {quoted(journal)} as a study's journal: {error}.") from error
    if not content:
        _append(journal, header)
    elif entries[:1] != [header]:
        raise TivacError(
            f"{quoted(journal)} is from another study, seed or version. Change {option('out')}."
        )
    elif whole != content:
        os.truncate(journal, len(whole))
    return {(key, r): rows for key, r, rows in entries[1:]}


def _append(journal: Path, entry: Any) -> None:
    try:
        journal.parent.mkdir(parents=True, exist_ok=True)
        with journal.open("a") as file:
            file.write(json.dumps(entry) + "\n")
    except OSError as error:
        raise TivacError(f"Cannot write {quoted(journal)}: {error.strerror}.") from error
