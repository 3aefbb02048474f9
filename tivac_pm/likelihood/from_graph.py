"""Declaring a model, and printing its derivatives."""

import hashlib
import json
from collections.abc import Callable, Hashable
from dataclasses import asdict
from typing import Any

import pytensor

from tivac_pm.compiler.cache import cache_folder
from tivac_pm.compiler.printer import Program, write
from tivac_pm.design.design import Design
from tivac_pm.graph import declare
from tivac_pm.graph.building import building
from tivac_pm.graph.derivatives import RowDensity, row_density
from tivac_pm.graph.penalty import penalties, precisions
from tivac_pm.likelihood.derived import Derived, decompose
from tivac_pm.likelihood.rows import WEIGHT
from tivac_pm.support.caches import keep, recall

_derived: dict[Hashable, Derived] = {}
_programs: dict[str, Program] = {}


def derived_from_graph(design: Design) -> Derived:
    """Declaring a graph costs as much as a fit, so it is done once for each form."""
    with building():
        form = declare.form_of(design)
        if form not in _derived:
            graph = declare.declare(design)
            programs = design.spec.dependence.programs(graph, design)
            found = {
                name: [decompose(each, design.spec.basis.nullity) for each in own]
                for name, own in penalties(graph).items()
            }
            _derived[form] = Derived(programs, found, precisions(graph))
        return _derived[form]


def row_programs(graph: declare.Graph, design: Design) -> list[Program]:
    """For each kind of row: its log-density, and two orders of derivatives."""
    fixed = sum(not moves for _, _, moves in design.intervals.limits)
    kinds = range(len(design.intervals.kinds))
    return [_program(row_density(graph, kind, fixed)) for kind in kinds]


def printed(identity: str, make: Callable[[], Program]) -> Program:
    """Differentiating is slow, so it is done once for each ``identity``: the printed original."""
    key = hashlib.sha256(f"{identity} {pytensor.__version__}".encode()).hexdigest()[:24]
    if key not in _programs:
        _programs[key] = _kept(key, make)
    return _programs[key]


def _program(density: RowDensity) -> Program:
    inputs = [*density.y, None, *density.predictors]  # the work array's first lines
    text = write(inputs, WEIGHT, density.standard, [density.value]).source
    return printed(
        f"{text}{len(inputs)} {density.moving}", lambda: _differentiated(density, inputs)
    )


def _differentiated(density: RowDensity, inputs: list[Any]) -> Program:
    gradient, curvatures = density.derivatives()
    return write(inputs, WEIGHT, density.standard, [density.value, *gradient], curvatures)


def _kept(key: str, make: Callable[[], Program]) -> Program:
    """From the cache's folder; or made now, and left there."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"program-{key}.json"
    if kept := recall(path):
        return Program(**json.loads(kept))
    program = make()
    keep(path, json.dumps(asdict(program)).encode())
    return program
