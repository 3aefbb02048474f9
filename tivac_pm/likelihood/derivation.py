"""What the engines take from the graph. It depends on a model's form, and not on its rows.

So it is kept on disk, and a later fit of that form need not even import PyMC. The key has every
source file of the package and the versions of PyMC and PyTensor: the graph stays the one authority.
"""

import hashlib
import json
import sys
import threading
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from tivac_pm.compiler.cache import cache_folder
from tivac_pm.compiler.printer import Program
from tivac_pm.design.design import Design
from tivac_pm.design.spline import Basis
from tivac_pm.errors import TivacError
from tivac_pm.support.atomic import replacing
from tivac_pm.support.types import Floats

_LOCK = threading.Lock()


@dataclass(frozen=True)
class Penalty:
    """One curve's penalty at lambda = 1, ``matrix`` (basis, basis), and its eigensystem.

    ``values`` ascend from ``nullity`` exact zeros, and ``vectors`` holds one in each column.
    """

    matrix: Floats
    values: Floats
    vectors: Floats
    nullity: int


@dataclass(frozen=True)
class Derived:
    """A row function for each kind of row; each predictor's penalties, and its adjustment's."""

    programs: list[Program]
    penalties: dict[str, list[Penalty]]
    precisions: dict[str, float]


def derive(design: Design) -> Derived:
    """Uneven knots only change the prior's variables, so every schedule shares one derivation."""
    basis = design.spec.basis
    if (evened := basis.evened) is None:
        return _of_form(design)
    even = Basis(*astuple(basis)[:-1])
    found = _of_form(replace(design, spec=replace(design.spec, basis=even)))

    def changed(penalty: Penalty) -> Penalty:
        # Outside the band there is only rounding error.
        return decompose(np.where(penalty.matrix != 0, evened.T @ penalty.matrix @ evened, 0.0))

    penalties = {name: list(map(changed, own)) for name, own in found.penalties.items()}
    return replace(found, penalties=penalties)


def _of_form(design: Design) -> Derived:
    """From the disk, unless this process has the graph, which it may then have changed."""
    with _LOCK:
        path, fresh = _path(design), "tivac_pm.graph.declare" not in sys.modules
        if path and fresh:
            with suppress(OSError, KeyError, TypeError, ValueError):  # absent or damaged
                return _decoded(json.loads(path.read_text()))
        from tivac_pm.likelihood.from_graph import derived_from_graph

        found = derived_from_graph(design)
        if path and fresh:
            with replacing(path) as scratch:
                scratch.write_text(json.dumps(_encoded(found)))
        return found


def decompose(matrix: Floats) -> Penalty:
    """With its eigensystem."""
    values, vectors = np.linalg.eigh(matrix)
    if not matrix.any():
        return Penalty(matrix, values, vectors, len(matrix))
    # A difference penalty's rank is the number of differences, and their order is its bandwidth.
    # A threshold would not do: on many knots, true eigenvalues come down to rounding error.
    nullity = int(np.flatnonzero(matrix[0])[-1])
    values[:nullity] = 0.0
    if values[nullity] < 1e-13 * values[-1]:
        raise TivacError(
            "The penalty is too ill-conditioned at this order. Use fewer segments or a lower order."
        )
    return Penalty(matrix, values, vectors, nullity)


def _path(design: Design) -> Path | None:
    if (folder := cache_folder()) is None:
        return None
    key = hashlib.sha256(f"{_provenance()} {design.form!r}".encode()).hexdigest()[:24]
    return folder / f"derived-{key}.json"


@cache
def _provenance() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].glob("*/*.py")):
        digest.update(path.read_bytes())
    return f"{digest.hexdigest()} {version('pymc')} {version('pytensor')}"


def _encoded(derived: Derived) -> dict[str, Any]:
    return {
        "programs": list(map(asdict, derived.programs)),
        "penalties": {
            name: [each.matrix.tolist() for each in own] for name, own in derived.penalties.items()
        },
        "precisions": derived.precisions,
    }


def _decoded(kept: dict[str, Any]) -> Derived:
    return Derived(
        [Program(**each) for each in kept["programs"]],
        {name: [decompose(np.array(m)) for m in own] for name, own in kept["penalties"].items()},
        kept["precisions"],
    )
