"""The filter's programs, printed from the graph and from its own algebra."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.compiler.printer import Program, write_lines
from tivac_pm.dependence.people import beliefs, lines, process
from tivac_pm.design.design import Design
from tivac_pm.errors import TivacError
from tivac_pm.graph.declare import Graph
from tivac_pm.graph.derivatives import as_scalars, density_at, grad
from tivac_pm.likelihood.from_graph import printed
from tivac_pm.support.small_matrices import column, symmetric, times


def programs(graph: Graph, design: Design) -> list[Program]:
    """In the order of ``lines.PROGRAMS``, and then a site's for each kind of row."""
    states, fading = len(graph.hidden["states"]), 2 * len(graph.hidden["kept"])
    sites = [_site(graph, design, kind) for kind in range(len(design.intervals.kinds))]
    return [*_visit(graph), *_steps(states, fading), _prior(graph), *sites]


def _scalars(first: int, n: int) -> dict[int, Tensor]:
    return {first + k: pt.dscalar() for k in range(n)}


def _at(first: int, nodes: Sequence[Tensor]) -> dict[int, Tensor]:
    return dict(enumerate(nodes, first))


def _write(
    inputs: Mapping[int, Tensor], outputs: Mapping[int, Tensor], constants: Sequence[Tensor] = ()
) -> Program:
    program = write_lines(inputs, constants, outputs, lines.LANES)
    if program.lines > lines.SPARE:
        raise TivacError("The graph has too many costly operations for the two-level model.")
    return program


def _pulled(values: Mapping[int, Tensor], slopes: Mapping[int, Tensor]) -> Tensor:
    """What has the same gradient as the log-likelihood, given its slopes in these values."""
    return pt.add(*(a * b for a, b in zip(values.values(), slopes.values(), strict=True)))


def _visit(graph: Graph) -> list[Program]:
    """From a row's predictors to all that the filter needs of it; and the slopes' way back."""
    known, own = _scalars(lines.KNOWN, 2), _scalars(lines.PREDICTORS, len(graph.predictors))
    states = [pt.dscalar() for _ in graph.hidden["states"]]
    given = dict(zip(graph.predictors.values(), own.values(), strict=True))
    given |= dict(zip(graph.hidden["known"], known.values(), strict=True))
    zero = dict.fromkeys(graph.hidden["states"], pt.constant(np.float64(0)))
    own_part = as_scalars([*graph.visit[1:3], *graph.hidden["momentary"]], given | zero)
    moved = as_scalars(graph.visit[1:3], given | dict(zip(zero, states, strict=True)))
    # The means are linear in the states, but their gradients still name them.
    inputs = known | own | dict(enumerate(states, lines.STATE))
    outputs = _at(lines.MEAN, own_part)
    outputs |= _at(lines.LOADINGS, [slope for mean in moved for slope in grad(mean, states)])
    outputs |= _at(lines.KEPT, as_scalars(graph.hidden["kept"], given))
    forward, slopes = _write(inputs, outputs), {lines.SLOPE + k: pt.dscalar() for k in outputs}

    def back() -> Program:
        found = grad(_pulled(outputs, slopes), list(own.values()))
        return _write(inputs | slopes, _at(lines.SLOPE + lines.PREDICTORS, found))

    return [forward, printed(f"{forward.source} back {len(own)}", back)]


@cache
def _steps(states: int, fading: int) -> list[Program]:
    """The filter's step; and the smoother's, which gives the slopes and the row's cavity."""
    size, kept = states * (states + 3) // 2, pt.dscalar()
    last, site = _scalars(lines.STATE, size), _scalars(lines.SITE, lines.BELIEF)
    own, later = _scalars(lines.LOADINGS, 2 * states), _scalars(lines.STRIDE + lines.ADJOINT, size)
    step = beliefs.Step(
        beliefs.Gaussian.of(list(last.values()), states),
        kept,
        fading,
        column(list(own.values())).reshape(2, states),
        beliefs.Site.of(list(site.values())),
    )
    inputs = last | site | own | {lines.KEPT: kept}
    after = _at(lines.STRIDE + lines.STATE, step.after.entries)
    forward = _write(inputs, after | {lines.STEP_VALUE: step.update.log_mass(pt)})
    found = beliefs.StepBack(step, beliefs.Gaussian.of(list(later.values()), states))
    outputs = _at(lines.ADJOINT, found.earlier.entries) | _at(lines.CAVITY, found.cavity.entries)
    outputs |= _at(lines.SLOPE + lines.LOADINGS, list(found.in_loadings.ravel()))
    outputs |= {lines.SLOPE + lines.KEPT: found.in_kept} if fading else {}
    return [forward, _write(inputs | later, outputs)]


def _site(graph: Graph, design: Design, kind: int) -> Program:
    """One kind of row's density, averaged over its cavity: its slopes, and its next site."""
    site, given_cavity = (_scalars(first, lines.BELIEF) for first in (lines.SITE, lines.CAVITY))
    margins, limits = _scalars(lines.MEAN, lines.BELIEF), _scalars(lines.LIMITS, len(graph.limits))
    cavity = beliefs.Gaussian.of(list(given_cavity.values()))
    whole = [a + b for a, b in zip(cavity.entries, margins.values(), strict=True)]
    fisher_z, log_sds = process.as_predictors(symmetric(whole[2:]), pt)
    given = dict(zip(graph.visit, [fisher_z, *whole[:2], *log_sds], strict=True))
    given |= dict(zip(graph.limits, limits.values(), strict=True))
    y, standard, density = density_at(graph, kind, given)
    inputs = site | given_cavity | margins | limits | _at(lines.Y, y)
    moving = [line for line, each in zip(limits, design.intervals.limits, strict=True) if each[2]]

    def make() -> Program:
        slopes = grad(density, [*whole, *(limits[line] for line in moving)])
        # A normal average's slope in the variance is half its second derivative in the mean.
        g, (first, both, second) = column(slopes[:2]), slopes[2:5]
        curvature = g @ g.T - times(2, symmetric([first, both / 2, second]))
        outputs = {lines.SLOPE + k: s for k, s in zip([*margins, *moving], slopes, strict=True)}
        outputs |= _at(lines.PROPOSED, beliefs.Site.matching(cavity, g, curvature).entries)
        stand_in = beliefs.Update(cavity, beliefs.Site.of(list(site.values())))
        outputs[lines.SITE_VALUE] = density - stand_in.log_mass(pt)
        old, which = {line: pt.dscalar() for line in outputs}, pt.dscalar()
        chosen = {k: pt.switch(pt.eq(which, kind), each, old[k]) for k, each in outputs.items()}
        return _write(inputs | old | {lines.KIND: which}, chosen, standard)

    original = _write(inputs, {lines.SITE_VALUE: density}, standard)
    return printed(f"{original.source} site {kind} {moving}", make)


def _prior(graph: Graph) -> Program:
    """From ``process.SERIAL``: the log-prior, its gradient and minus its Hessian, in turn."""
    if not graph.hidden["prior"]:
        return _write({}, {})
    (prior, reach), own = graph.hidden["prior"], _scalars(lines.SPARE, len(process.SERIAL))
    nodes, scalars = [graph.predictors[name] for name in process.SERIAL], list(own.values())
    given = dict(zip([*nodes, reach], [*scalars, pt.dscalar()], strict=True))
    (value,), first, constants = as_scalars([prior], given), max(own) + 1, [given[reach]]

    def make() -> Program:
        gradient = grad(value, scalars)
        curvatures = [-each for slope in gradient for each in grad(slope, scalars)]
        return _write(own, _at(first, [value, *gradient, *curvatures]), constants)

    return printed(f"{_write(own, {first: value}, constants).source} prior", make)
