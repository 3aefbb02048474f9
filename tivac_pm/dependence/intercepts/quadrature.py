"""Integrating out each subject's random intercepts, by adaptive Gauss-Hermite quadrature.

A node is an offset to the two means, so the row functions are those of the ordinary model. With p
the nodes' posterior weights, and s and H the score and minus the Hessian of a subject's rows at a
node, the subject's score is ``E_p[s]`` and its information ``E_p[H] - Var_p[s]`` (Louis, 1982).

A row's *lines* are its predictors, then its moving limits, then the three entries of the root.
"""

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel, small_kernel
from tivac_pm.compiler.printer import CHUNK
from tivac_pm.compiler.records import Grid, IntGrid, Record, aligned
from tivac_pm.compiler.simd import call
from tivac_pm.compiler.vectors import clear
from tivac_pm.dependence.intercepts.roots import ROOT_START
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import PREDICTORS, TERMS, WEIGHT
from tivac_pm.support.types import Floats, Ints

# The two means follow eta among the predictors.
_MEAN = 1
_MODE_TOLERANCE, _MOST_STEPS = 1e-6, 60


class Subjects(Record):
    """Rows sorted by subject, then by kind. Run r is ``starts[r]:starts[r + 1]``."""

    # (rows, TERMS + terms): the lines of ``Rows.table``.
    table: Grid
    # Each row's first basis function, and (rows, degree + 1) the heights of those from it.
    segment: Ints
    heights: Grid
    starts: Ints
    standard: Floats
    ridge: Floats
    # (nodes, 3): a rule for two standard normals, with log(weight / density) at each node.
    rule: Grid
    # 1 if the rows' log-density is quadratic in the means, so that one step finds a mode.
    quadratic: int
    most_rows: int


class Scratch(Record):
    """Arrays that one thread reuses from subject to subject."""

    work: Grid
    # (rows, lines): one subject's inputs to the row function, with no offset.
    inputs: Grid
    # (rows, entries): the parameters that each row touches, and its derivative in each.
    places: IntGrid
    factors: Grid
    # (entries,): the line through which it does.
    lines: Ints
    # (nodes, 2): the nodes; and (rows * nodes, outputs), the row function there.
    v: Grid
    outputs: Grid
    posterior: Floats
    root: Floats
    slopes: Floats
    curvatures: Grid


class Sample(Record):
    """The ``chosen`` subjects, and the ``counts`` of each; with one thread's ``scratch``."""

    subjects: Subjects
    chosen: Ints
    counts: Floats
    scratch: Scratch


class Sums(Record):
    """What ``integrate`` finds. Each subject's part is multiplied by their count."""

    # (chosen,): the log-likelihoods.
    values: Floats
    # The scores are added to a line each, or all to the only line.
    scores: Grid
    # Unless these are empty, the information is ``half + half.T - spread.T @ spread``. ``spread``
    # has a line for each subject and node.
    half: Grid
    spread: Grid


@compiled
def integrate(functions: Ints, layout: Layout, sample: Sample, theta: Floats, sums: Sums) -> float:
    """Fill ``sums``, and return the sample's log-likelihood."""
    subjects, scratch, kinds = sample.subjects, sample.scratch, len(functions)
    nodes, hessian, total = len(subjects.rule), min(len(sums.half), 1), 0.0
    for k in range(len(sample.chosen)):
        i, count = sample.chosen[k], sample.counts[k]
        starts = subjects.starts[i * kinds : (i + 1) * kinds + 1]
        _read_rows(layout, subjects, theta, starts, scratch)
        _place_nodes(functions, layout, subjects, starts, scratch)
        _evaluate_nodes(functions, layout, subjects, starts, nodes, hessian, scratch)
        n = starts[-1] - starts[0]
        sums.values[k] = count * _weigh(n, scratch)
        total += sums.values[k]
        _add_score(layout, n, scratch, count, sums.scores[min(k, len(sums.scores) - 1)])
        if hessian:
            _add_curvature(layout, n, scratch, count, sums.half)
            _fill_spread(layout, n, scratch, count, sums.spread[k * nodes : (k + 1) * nodes])
    return total


def scratch_for(layout: Layout, subjects: Subjects) -> Scratch:
    """Working space for ``integrate``."""
    own, predictors = layout.n_row_predictors, layout.slots[:, 0]
    varies, size = layout.parameters[:, 0] != layout.parameters[:, -1], own + layout.n_moving
    of_slots = np.where(predictors < own, predictors, predictors + layout.n_moving)
    lines = np.repeat(of_slots, np.where(varies, len(layout.polynomials), 1))
    lines = np.append(lines, np.arange(own, size))
    rows, nodes = subjects.most_rows, len(subjects.rule)
    return Scratch(
        aligned(layout.n_lines, CHUNK),
        np.zeros((rows, PREDICTORS + own + len(layout.limits))),
        np.zeros((rows, len(lines)), np.int64),
        np.zeros((rows, len(lines))),
        lines,
        np.zeros((nodes, 2)),
        np.empty((rows * nodes, 1 + size + size * (size + 1) // 2)),
        np.zeros(nodes),
        np.zeros(3),
        np.zeros(size + 3),
        np.zeros((size + 3, size + 3)),
    )


@small_kernel
def _size(layout: Layout) -> int:
    """The lines in which the row function is differentiated."""
    return layout.n_row_predictors + layout.n_moving


@small_kernel
def _functions_of(layout: Layout, slot: int) -> int:
    constant = layout.parameters[slot, 0] == layout.parameters[slot, -1]
    return 1 if constant else len(layout.polynomials)


@kernel
def _read_rows(
    layout: Layout, subjects: Subjects, theta: Floats, starts: Ints, scratch: Scratch
) -> None:
    own = layout.n_row_predictors
    for kind in range(len(starts) - 1):
        for row in range(starts[kind], starts[kind + 1]):
            r, cells, e = row - starts[0], subjects.table[row], 0
            inputs, places, factors = scratch.inputs[r], scratch.places[r], scratch.factors[r]
            clear(inputs)
            inputs[0], inputs[1], inputs[WEIGHT] = cells[0], cells[1], 1.0
            scratch.root[0], scratch.root[1], scratch.root[2] = ROOT_START
            for s in range(len(layout.slots)):
                p, n, value = layout.slots[s, 0], _functions_of(layout, s), 0.0
                for j in range(n):
                    places[e] = layout.parameters[s, subjects.segment[row] + j]
                    height = subjects.heights[row, j] if n > 1 else 1.0
                    factors[e] = cells[TERMS + layout.slots[s, 1]] * height
                    value += factors[e] * theta[places[e]]
                    e += 1
                if p < own:
                    inputs[PREDICTORS + p] += value
                else:
                    scratch.root[p - own] += value
            for limit in range(len(layout.limits)):
                j, side, p = layout.limits[limit, 0], layout.limits[limit, 1], -1
                if not layout.points[kind, j]:
                    cut = layout.ends[int(cells[j]), side]
                    p = layout.cut_parameters[cut]
                    shift = theta[p] if p >= 0 else 0.0
                    inputs[PREDICTORS + own + limit] = layout.cuts[cut] + shift
                if limit < layout.n_moving:
                    places[e + limit], factors[e + limit] = max(p, 0), 1.0 * (p >= 0)


@kernel
def _evaluate_nodes(
    functions: Ints,
    layout: Layout,
    subjects: Subjects,
    starts: Ints,
    nodes: int,
    hessian: int,
    scratch: Scratch,
) -> None:
    """The row function at the first ``nodes`` of ``scratch.v``, row by row."""
    work, inputs, outputs, v = scratch.work, scratch.inputs, scratch.outputs, scratch.v
    (a, b, c), first = scratch.root, inputs.shape[1]
    wanted = outputs.shape[1] if hessian else 1 + _size(layout)
    for kind in range(len(functions)):
        r, q, end = starts[kind] - starts[0], 0, (starts[kind + 1] - starts[0]) * nodes
        for start in range(r * nodes, end, CHUNK):
            n = min(CHUNK, end - start)
            for i in range(n):
                for line in range(first):
                    work[line, i] = inputs[r, line]
                work[PREDICTORS + _MEAN, i] += a * v[q, 0] + b * v[q, 1]
                work[PREDICTORS + _MEAN + 1, i] += b * v[q, 0] + c * v[q, 1]
                r, q = (r + 1, 0) if q + 1 == nodes else (r, q + 1)
            call(functions[kind], work, subjects.standard, n, hessian)
            for i in range(n):
                for line in range(wanted):
                    outputs[start + i, line] = work[first + line, i]


@kernel
def _place_nodes(
    functions: Ints, layout: Layout, subjects: Subjects, starts: Ints, scratch: Scratch
) -> None:
    """Centre and scale the rule at the mode of v, and leave the log weights in ``posterior``.

    The log-density is concave in v, so Newton's method with halving finds that mode.
    """
    (a, b, c), v, outputs = scratch.root, scratch.v, scratch.outputs
    curved = 1 + _size(layout) + _MEAN * (_MEAN + 1) // 2 + _MEAN
    x = y = dx = dy = m12 = 0.0
    m11, m22, best = 1.0, 1.0, -np.inf
    for _ in range(_MOST_STEPS):
        v[0, 0], v[0, 1] = x + dx, y + dy
        _evaluate_nodes(functions, layout, subjects, starts, 1, 1, scratch)
        value = -(v[0, 0] ** 2 + v[0, 1] ** 2) / 2
        g1 = g2 = h11 = h12 = h22 = 0.0
        for r in range(starts[-1] - starts[0]):
            row = outputs[r]
            value, g1, g2 = value + row[0], g1 + row[1 + _MEAN], g2 + row[2 + _MEAN]
            h11, h12 = h11 + row[curved], h12 + row[curved + _MEAN + 1]
            h22 += row[curved + _MEAN + 2]
        if not value >= best:
            dx, dy = dx / 2, dy / 2
            continue
        x, y, best = v[0, 0], v[0, 1], value
        m11 = 1 + a * a * h11 + 2 * a * b * h12 + b * b * h22
        m12 = a * b * h11 + (a * c + b * b) * h12 + b * c * h22
        m22 = 1 + b * b * h11 + 2 * b * c * h12 + c * c * h22
        gx, gy, det = a * g1 + b * g2 - x, b * g1 + c * g2 - y, m11 * m22 - m12 * m12
        dx, dy = (m22 * gx - m12 * gy) / det, (m11 * gy - m12 * gx) / det
        if subjects.quadratic or not gx * dx + gy * dy > _MODE_TOLERANCE:
            break
    # The symmetric root of the precision's inverse.
    s = np.sqrt(m11 * m22 - m12 * m12)
    t = s * np.sqrt(m11 + m22 + 2 * s)
    for q in range(len(v)):
        z1, z2, log_weight = subjects.rule[q]
        v[q, 0] = x + dx + ((m22 + s) * z1 - m12 * z2) / t
        v[q, 1] = y + dy + ((m11 + s) * z2 - m12 * z1) / t
        scratch.posterior[q] = log_weight - (v[q, 0] ** 2 + v[q, 1] ** 2) / 2 - np.log(s)


@kernel
def _weigh(n: int, scratch: Scratch) -> float:
    """Turn the log weights into posterior ones, and return the log-likelihood."""
    p, highest, mass = scratch.posterior, -np.inf, 0.0
    for q in range(len(p)):
        for r in range(n):
            p[q] += scratch.outputs[r * len(p) + q, 0]
        highest = max(highest, p[q])
    for q in range(len(p)):
        p[q] = np.exp(p[q] - highest)
        mass += p[q]
    for q in range(len(p)):
        p[q] /= mass
    return highest + np.log(mass)


@small_kernel
def _add_slopes(size: int, outputs: Floats, v: Floats, weight: float, slopes: Floats) -> None:
    """One row's slopes at one node, in all its lines."""
    for line in range(size):
        slopes[line] += weight * outputs[1 + line]
    g1, g2 = weight * outputs[1 + _MEAN], weight * outputs[2 + _MEAN]
    slopes[size] += g1 * v[0]
    slopes[size + 1] += g1 * v[1] + g2 * v[0]
    slopes[size + 2] += g2 * v[1]


@kernel
def _scatter(scratch: Scratch, r: int, score: Floats) -> None:
    places, factors = scratch.places[r], scratch.factors[r]
    for e in range(len(places)):
        score[np.uint64(places[e])] += factors[e] * scratch.slopes[np.uint64(scratch.lines[e])]


@kernel
def _add_score(layout: Layout, n: int, scratch: Scratch, count: float, score: Floats) -> None:
    p, size = scratch.posterior, _size(layout)
    for r in range(n):
        clear(scratch.slopes)
        for q in range(len(p)):
            if p[q]:  # a node of no weight may be too far out for finite slopes
                outputs = scratch.outputs[r * len(p) + q]
                _add_slopes(size, outputs, scratch.v[q], count * p[q], scratch.slopes)
        _scatter(scratch, r, score)


@kernel
def _fill_spread(layout: Layout, n: int, scratch: Scratch, count: float, spread: Grid) -> None:
    """Each node's score less their mean, times the root of its weight."""
    p, size = scratch.posterior, _size(layout)
    for q in range(len(p)):
        clear(spread[q])
        for r in range(n if p[q] else 0):
            clear(scratch.slopes)
            _add_slopes(size, scratch.outputs[r * len(p) + q], scratch.v[q], 1.0, scratch.slopes)
            _scatter(scratch, r, spread[q])
    for i in range(spread.shape[1]):
        mean = 0.0
        for q in range(len(p)):
            mean += p[q] * spread[q, i]
        for q in range(len(p)):
            spread[q, i] -= mean
    for q in range(len(p)):
        root = np.sqrt(count * p[q])
        for i in range(spread.shape[1]):
            spread[q, i] *= root


@kernel
def _add_curvature(layout: Layout, n: int, scratch: Scratch, count: float, half: Grid) -> None:
    p, size, h, lines = scratch.posterior, _size(layout), scratch.curvatures, scratch.lines
    for r in range(n):
        for i in range(len(h)):
            clear(h[i])
        for q in range(len(p)):
            if p[q]:
                packed = scratch.outputs[r * len(p) + q, 1 + size :]
                _add_triangle(size, packed, scratch.v[q], count * p[q], h)
        for i in range(len(h)):
            for j in range(i):
                h[j, i] = h[i, j]
        places, factors = scratch.places[r], scratch.factors[r]
        for e in range(len(places)):
            target, source = half[places[e]], h[lines[e]]
            for f in range(e):
                entry = factors[f] * source[np.uint64(lines[f])]
                target[np.uint64(places[f])] += factors[e] * entry
            target[places[e]] += factors[e] ** 2 * source[lines[e]] / 2


@kernel
def _add_triangle(size: int, packed: Floats, v: Floats, weight: float, h: Grid) -> None:
    """One row's curvatures at one node, into the lower triangle of all its lines."""
    for i in range(size):
        for j in range(i + 1):
            h[i, j] += weight * packed[i * (i + 1) // 2 + j]
        first, second = weight * _entry(packed, i, _MEAN), weight * _entry(packed, i, _MEAN + 1)
        h[size, i] += first * v[0]
        h[size + 1, i] += first * v[1] + second * v[0]
        h[size + 2, i] += second * v[1]
    h11, h12 = weight * _entry(packed, _MEAN, _MEAN), weight * _entry(packed, _MEAN, _MEAN + 1)
    h22, xx, xy, yy = (
        weight * _entry(packed, _MEAN + 1, _MEAN + 1),
        v[0] ** 2,
        v[0] * v[1],
        v[1] ** 2,
    )
    h[size, size] += h11 * xx
    h[size + 1, size] += h11 * xy + h12 * xx
    h[size + 1, size + 1] += h11 * yy + 2 * h12 * xy + h22 * xx
    h[size + 2, size] += h12 * xy
    h[size + 2, size + 1] += h12 * yy + h22 * xy
    h[size + 2, size + 2] += h22 * yy


@small_kernel
def _entry(packed: Floats, i: int, j: int) -> float:
    return packed[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]
