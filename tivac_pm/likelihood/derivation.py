"""Getting what is derived from the graph, which depends on a model's form and not on its rows.

So it is kept on disk, and a later fit of that form need not even import PyMC. The key has every
source file of the package and the versions of PyMC and PyTensor: the graph stays the one authority.
"""

import hashlib
import json
import sys
import threading
from dataclasses import asdict, astuple, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from tivac_pm.compiler.cache import cache_folder
from tivac_pm.compiler.printer import Program
from tivac_pm.design.design import Design
from tivac_pm.design.spline import Basis
from tivac_pm.likelihood.derived import Derived, Penalty, decompose
from tivac_pm.support.caches import keep, recall

_LOCK = threading.Lock()


def derive(design: Design) -> Derived:
    """Uneven knots only change the prior's variables, so every schedule shares one derivation."""
    basis = design.spec.basis
    if (evened := basis.evened) is None:
        return _of_form(design)
    even = Basis(*astuple(basis)[:-1])
    found = _of_form(replace(design, spec=replace(design.spec, basis=even)))

    def changed(penalty: Penalty) -> Penalty:
        # Outside the band there is only rounding error.
        matrix = np.where(penalty.matrix != 0, evened.T @ penalty.matrix @ evened, 0.0)
        return decompose(matrix, basis.nullity)

    penalties = {name: list(map(changed, own)) for name, own in found.penalties.items()}
    return replace(found, penalties=penalties)


def _of_form(design: Design) -> Derived:
    """From the disk, unless this process has the graph, which it may then have changed."""
    with _LOCK:
        path, fresh = _path(design), "tivac_pm.graph.declare" not in sys.modules
        if path and fresh and (kept := recall(path)):
            return _decoded(json.loads(kept), design.spec.basis.nullity)
        from tivac_pm.likelihood.from_graph import derived_from_graph

        found = derived_from_graph(design)
        if path and fresh:
            keep(path, json.dumps(_encoded(found)).encode())
        return found


def _path(design: Design) -> Path | None:
    if (folder := cache_folder()) is None:
        return None
    key = hashlib.sha256(f"{_provenance()} {design.form!r}".encode()).hexdigest()[:24]
    return folder / f"derived-{key}.json"


@cache
def _provenance() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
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


def _decoded(kept: dict[str, Any], nullity: int) -> Derived:
    return Derived(
        [Program(**each) for each in kept["programs"]],
        {
            name: [decompose(np.array(m), nullity) for m in own]
            for name, own in kept["penalties"].items()
        },
        kept["precisions"],
    )
