"""The filter's programs, printed from the graph and reversed by PyTensor."""

from collections.abc import Callable, Mapping, Sequence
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
from tivac_pm.support.small_matrices import column, matrix, symmetric, times, triangle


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


def _reversed(original: Program, name: str, make: Callable[[], Program]) -> Program:
    return printed(f"{original.source} {name}", make)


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
    fisher_z, *rest = as_scalars(graph.visit, given | zero)
    moved = as_scalars(graph.visit[1:3], given | dict(zip(zero, states, strict=True)))
    # The means are linear in the states, but their gradients still name them.
    inputs = known | own | dict(enumerate(states, lines.STATE))
    outputs = _at(lines.MEAN, [*rest[:2], *triangle(process.as_covariance(fisher_z, rest[2:], pt))])
    outputs |= _at(lines.LOADINGS, [slope for mean in moved for slope in grad(mean, states)])
    outputs |= _at(lines.KEPT, as_scalars(graph.hidden["kept"], given))
    forward, slopes = _write(inputs, outputs), {lines.SLOPE + k: pt.dscalar() for k in outputs}

    def back() -> Program:
        found = grad(_pulled(outputs, slopes), list(own.values()))
        return _write(inputs | slopes, _at(lines.SLOPE + lines.PREDICTORS, found))

    return [forward, _reversed(forward, f"back {len(own)}", back)]


@cache
def _steps(states: int, fading: int) -> list[Program]:
    """The filter's step; and its reverse, which also gives the offset's posterior moments."""
    size = states * (states + 3) // 2
    before, site = _scalars(lines.STATE, size), _scalars(lines.SITE, lines.BELIEF)
    own = _scalars(lines.LOADINGS, 2 * states) | _scalars(lines.KEPT, min(fading, 1))
    *loadings, kept = [*own.values(), *([] if fading else [None])]
    step = beliefs.Step(
        beliefs.Gaussian.of(list(before.values()), states).faded(kept, fading),
        matrix([loadings[:states], loadings[states:]]),
        beliefs.Site.of(list(site.values())),
    )
    after, value = _at(lines.STRIDE + lines.STATE, step.after.entries), step.update.log_mass(pt)
    inputs = before | site | own
    forward = _write(inputs, after | {lines.STEP_VALUE: value})

    def back() -> Program:
        later = _scalars(lines.STRIDE + lines.ADJOINT, size)
        found = grad(value + _pulled(after, later), [*before.values(), *own.values()])
        outputs = _at(lines.ADJOINT, found[:size])
        outputs |= {lines.SLOPE + k: each for k, each in zip(own, found[size:], strict=True)}
        moments = step.smoothed(list(later.values())).entries
        return _write(inputs | later, outputs | _at(lines.MOMENTS, moments))

    return [forward, _reversed(forward, "back", back)]


def _site(graph: Graph, design: Design, kind: int) -> Program:
    """One kind of row's density, averaged over its cavity: its slopes, and its next site."""
    site, moments = _scalars(lines.SITE, lines.BELIEF), _scalars(lines.MOMENTS, lines.BELIEF)
    margins, limits = _scalars(lines.MEAN, lines.BELIEF), _scalars(lines.LIMITS, len(graph.limits))
    removal = beliefs.Update(
        beliefs.Gaussian.of(list(moments.values())), -beliefs.Site.of(list(site.values()))
    )
    cavity = removal.after
    whole = [a + b for a, b in zip(cavity.entries, margins.values(), strict=True)]
    fisher_z, log_sds = process.as_predictors(symmetric(whole[2:]), pt)
    given = dict(zip(graph.visit, [fisher_z, *whole[:2], *log_sds], strict=True))
    given |= dict(zip(graph.limits, limits.values(), strict=True))
    y, standard, density = density_at(graph, kind, given)
    inputs = site | moments | margins | limits | _at(lines.Y, y)
    moving = [line for line, each in zip(limits, design.intervals.limits, strict=True) if each[2]]

    def make() -> Program:
        slopes = grad(density, [*whole, *(limits[line] for line in moving)])
        # A normal average's slope in the variance is half its second derivative in the mean.
        g, (first, both, second) = column(slopes[:2]), slopes[2:5]
        curvature = g @ g.T - times(2, symmetric([first, both / 2, second]))
        outputs = {lines.SLOPE + k: s for k, s in zip([*margins, *moving], slopes, strict=True)}
        outputs |= _at(lines.PROPOSED, beliefs.Site.matching(cavity, g, curvature).entries)
        outputs[lines.SITE_VALUE] = density + removal.log_mass(pt)
        old, which = {line: pt.dscalar() for line in outputs}, pt.dscalar()
        chosen = {k: pt.switch(pt.eq(which, kind), each, old[k]) for k, each in outputs.items()}
        return _write(inputs | old | {lines.KIND: which}, chosen, standard)

    return _reversed(_write(inputs, {lines.SITE_VALUE: density}, standard), f"{kind}{moving}", make)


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

    return _reversed(_write(own, {first: value}, constants), "prior", make)
