"""Running the filter over subjects, ``LANES`` at a time, until every site has settled.

The information comes from differences of the exact gradient. Outer products of scores would not do:
they vanish at a variance of zero.
"""

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel, small_kernel
from tivac_pm.compiler.lanes import WIDTH, add, fma, load, mul, repeat, store
from tivac_pm.compiler.records import Grid, Indices, Record
from tivac_pm.compiler.simd import call
from tivac_pm.compiler.vectors import add_multiple, clear
from tivac_pm.dependence.people.lines import (
    ADJOINT,
    BELIEF,
    CAVITY,
    KIND,
    LANES,
    LAST_STEP,
    MEAN,
    PREDICTORS,
    PRIOR,
    PROPOSED,
    SITE,
    SITE_VALUE,
    SLOPE,
    SPARE,
    STATE,
    STEP,
    STEP_BACK,
    STEP_VALUE,
    STRIDE,
    VISIT,
    VISIT_BACK,
)
from tivac_pm.support.types import Floats, Ints

# It must be far less than the gap between two thresholds.
_NUDGE = 2.0**-22
_NUDGE_TOLERANCE, _MOST_SWEEPS, _MOST_NUDGED_SWEEPS = 2e-3 * _NUDGE, 300, 20
_LEAST_CORRECTION = 0.02
# The lines of ``Room.sums``.
_PACE, _LENGTH, _TURN, _SIZE, _LAST_LENGTH = range(SUMS := 5)


class Visits(Record):
    """Subject i has rows ``starts[i]:starts[i + 1]``, and likewise locals by ``first_local``."""

    starts: Ints
    first_local: Ints
    # (rows, lines): those from KIND to the predictors.
    table: Grid
    # Row r has entries ``first_entry[r]:first_entry[r + 1]``. The rest is as in ``Local``.
    first_entry: Ints
    line: Indices
    index: Indices
    weight: Floats
    # ``Local.of_parameters``, by rows.
    first_factor: Ints
    parameter: Indices
    factor: Floats
    n_predictors: int
    n_states: int
    standard: Floats
    # The parameters that have a prior, and its constants.
    with_prior: Ints
    reach: Floats
    # A correction of each subject's log-likelihood: its value, and its gradient in their locals,
    # where the product of those two vectors was ``anchor``.
    offset: Floats
    tilt: Floats
    anchor: Floats


class Room(Record):
    """One thread's arrays."""

    # (most visits + 1, STRIDE * LANES).
    work: Grid
    # (most visits,): a bit for each kind of row that the lanes have there.
    kinds: Ints
    sums: Grid
    # (most locals, LANES) and (parameters,): for the information.
    gradients: Grid
    line: Floats


class Found(Record):
    """At the ``local`` parameters: by subject, the log-likelihood; and its ``slope`` in those."""

    local: Floats
    values: Floats
    slope: Floats
    # (subjects, 2): the first two states, if they are given; or empty.
    levels: Grid
    # By subject, the first state's posterior mean, and the triangle of its variance less I.
    states: Grid
    # (rows, 2 * BELIEF): the site and the cavity; or empty.
    beliefs: Grid


@compiled
def evaluate(
    functions: Ints, visits: Visits, chosen: Ints, tolerance: float, room: Room, found: Found
) -> None:
    """Fill in the ``chosen`` subjects, who are in falling order of their visits."""
    work, starts = room.work, visits.starts
    for first in range(0, len(chosen), LANES):
        batch = chosen[first : first + LANES]
        steps = starts[batch[0] + 1] - starts[batch[0]]
        for t in range(steps):
            room.kinds[t] = _reset(visits, work[t])
            for lane in range(LANES):
                i = batch[min(lane, len(batch) - 1)]
                row = min(starts[i] + t, starts[i + 1] - 1)
                _load(visits, found.local, row, work[t], lane)
                room.kinds[t] |= 1 << int(visits.table[row, 0])
                if row < starts[i] + t:
                    work[t, KIND * LANES + lane] = -1.0
        _begin(visits, found, batch, work[0])
        _settle(functions, visits, steps, tolerance, False, room)
        for lane in range(len(batch)):
            _unload(visits, batch[lane], lane, room, found)
            if room.sums[_LENGTH, lane] > 0:
                found.values[batch[lane]] = np.nan


@compiled
def total(
    functions: Ints,
    visits: Visits,
    chosen: Ints,
    weight: Floats,
    tolerance: float,
    theta: Floats,
    room: Room,
    found: Found,
    gradient: Floats,
) -> float:
    """``evaluate`` at the model's parameters. Gives the weighted sum, and fills its gradient."""
    places, parameter, factor, value = visits.first_factor, visits.parameter, visits.factor, 0.0
    for i in chosen:
        for k in range(visits.first_local[i], visits.first_local[i + 1]):
            local = 0.0
            for e in range(np.uint64(places[k]), np.uint64(places[k + 1])):
                local += factor[e] * theta[parameter[e]]
            found.local[k] = local
    evaluate(functions, visits, chosen, tolerance, room, found)
    clear(gradient)
    for i in chosen:
        value += weight[i] * found.values[i]
        for k in range(visits.first_local[i], visits.first_local[i + 1]):
            slope = weight[i] * found.slope[k]
            for e in range(np.uint64(places[k]), np.uint64(places[k + 1])):
                gradient[parameter[e]] += slope * factor[e]
    return value


@compiled
def add_information(
    functions: Ints,
    visits: Visits,
    chosen: Ints,
    counts: Floats,
    room: Room,
    found: Found,
    information: Grid,
) -> None:
    """Add minus these subjects' Hessians, times their ``counts``, where they were ``found``."""
    work = room.work
    _begin(visits, found, chosen[:0], work[0])
    for i in chosen:
        start, steps = visits.starts[i], visits.starts[i + 1] - visits.starts[i]
        # The first lane is never nudged.
        for first in range(visits.first_local[i], visits.first_local[i + 1], LANES - 1):
            for t in range(steps):
                _load_nudged(visits, found, start + t, first, work[t])
                room.kinds[t] = 1 << int(visits.table[start + t, 0])
            _settle(functions, visits, steps, _NUDGE_TOLERANCE, True, room)
            _add_differences(visits, i, first, counts[i] / _NUDGE, room, information)


@compiled
def add_prior(
    functions: Ints, visits: Visits, theta: Floats, room: Room, gradient: Floats, information: Grid
) -> float:
    """The log-prior. Adds its gradient, and minus its Hessian unless that array is empty."""
    own, block = visits.with_prior, room.work[0]
    n, first = len(own), SPARE + len(own)
    for k in range(n):
        block[(SPARE + k) * LANES] = theta[own[k]]
    call(functions[PRIOR], block, visits.reach, 1, 0)
    for k in range(n):
        gradient[own[k]] += block[(first + 1 + k) * LANES]
        for j in range(n if len(information) else 0):
            information[own[k], own[j]] += block[(first + 1 + n * (k + 1) + j) * LANES]
    return block[first * LANES] if n else 0.0


@small_kernel
def _fill(block: Floats, line: int, value: float) -> None:
    for lane in range(0, LANES, WIDTH):
        store(block, line * LANES + lane, WIDTH, repeat(value))


@kernel
def _begin(visits: Visits, found: Found, batch: Ints, block: Floats) -> None:
    """The first state is standard normal, apart from any ``levels`` that are given."""
    states, given = visits.n_states, len(found.levels) > 0
    for k in range(states):
        _fill(block, STATE + k, 0.0)
        _fill(block, STATE + states + k * (k + 3) // 2, 0.0 if given and k < 2 else 1.0)
    for lane in range(LANES if given else 0):
        for k in range(2):
            block[(STATE + k) * LANES + lane] = found.levels[batch[min(lane, len(batch) - 1)], k]


@kernel
def _reset(visits: Visits, block: Floats) -> int:
    """To no site and a standard normal cavity, and nothing where no site's program will write."""
    for line in range(PREDICTORS, PREDICTORS + visits.n_predictors):
        _fill(block, line, 0.0)
    for k in range(BELIEF):
        _fill(block, SLOPE + MEAN + k, 0.0)
    for line in range(SITE, STEP_VALUE):
        _fill(block, line, 1.0 * (line in (CAVITY + 2, CAVITY + 4)))
    return 0


@kernel
def _load(visits: Visits, local: Floats, row: int, block: Floats, lane: int) -> None:
    cells, line, index, weight = visits.table[row], visits.line, visits.index, visits.weight
    for k in range(PREDICTORS - KIND):
        block[np.uint64((KIND + k) * LANES + lane)] = cells[k]
    for e in range(np.uint64(visits.first_entry[row]), np.uint64(visits.first_entry[row + 1])):
        block[np.uint64(line[e] * LANES + lane)] += weight[e] * local[index[e]]


@small_kernel
def _correction(visits: Visits, i: int, found: Found) -> None:
    """It levels off at about twice its size, or it could outrun a likelihood that is flat."""
    moved, size = -visits.anchor[i], abs(visits.offset[i]) + _LEAST_CORRECTION
    for k in range(visits.first_local[i], visits.first_local[i + 1]):
        moved += visits.tilt[k] * found.local[k]
    share = np.tanh(moved / size) if moved else 0.0
    found.values[i] = visits.offset[i] + size * share
    for k in range(visits.first_local[i], visits.first_local[i + 1]):
        found.slope[k] = visits.tilt[k] * (1 - share**2)


@kernel
def _unload(visits: Visits, i: int, lane: int, room: Room, found: Found) -> None:
    line, index, weight, slope = visits.line, visits.index, visits.weight, found.slope
    _correction(visits, i, found)
    for row in range(visits.starts[i], visits.starts[i + 1]):
        block = room.work[row - visits.starts[i]]
        found.values[i] += block[SITE_VALUE * LANES + lane] + block[STEP_VALUE * LANES + lane]
        for e in range(np.uint64(visits.first_entry[row]), np.uint64(visits.first_entry[row + 1])):
            slope[index[e]] += weight[e] * block[np.uint64((SLOPE + line[e]) * LANES + lane)]
        for k in range(found.beliefs.shape[1]):
            found.beliefs[row, k] = block[(SITE + k) * LANES + lane]
    for k in range(found.states.shape[1]):
        found.states[i, k] = room.work[0, (ADJOINT + k) * LANES + lane]


@kernel
def _load_nudged(visits: Visits, found: Found, row: int, first: int, block: Floats) -> None:
    _reset(visits, block)
    _load(visits, found.local, row, block, 0)
    for line in range(KIND, PREDICTORS + visits.n_predictors):
        _fill(block, line, block[line * LANES])
    for k in range(2 * BELIEF):
        _fill(block, SITE + k, found.beliefs[row, k])
    for e in range(visits.first_entry[row], visits.first_entry[row + 1]):
        lane = 1 + np.int64(visits.index[e]) - first
        if 0 < lane < LANES:
            block[visits.line[e] * LANES + lane] += _NUDGE * visits.weight[e]


@kernel
def _add_differences(
    visits: Visits, i: int, first: int, scale: float, room: Room, information: Grid
) -> None:
    """The lines of subject i's information for the locals from ``first``."""
    low, high, gradients = visits.first_local[i], visits.first_local[i + 1], room.gradients
    for k in range(high - low):
        _fill(gradients[k], 0, 0.0)
    for row in range(visits.starts[i], visits.starts[i + 1]):
        block = room.work[row - visits.starts[i]]
        for e in range(visits.first_entry[row], visits.first_entry[row + 1]):
            own, place = gradients[visits.index[e] - low], (SLOPE + visits.line[e]) * LANES
            for lane in range(0, LANES, WIDTH):
                change = add(load(block, place + lane, WIDTH), repeat(-block[place]))
                store(
                    own, lane, WIDTH, fma(repeat(visits.weight[e]), change, load(own, lane, WIDTH))
                )
    line, places, parameter, factor = (
        room.line,
        visits.first_factor,
        visits.parameter,
        visits.factor,
    )
    for lane in range(1, min(LANES, 1 + high - first)):
        clear(line)
        for k in range(low, high):
            for e in range(np.uint64(places[k]), np.uint64(places[k + 1])):
                line[parameter[e]] += factor[e] * gradients[k - low, lane]
        for e in range(places[first + lane - 1], places[first + lane]):
            add_multiple(len(line), -scale * factor[e], line, 0, information[parameter[e]], 0)


@kernel
def _settle(
    functions: Ints, visits: Visits, steps: int, tolerance: float, nudged: bool, room: Room
) -> None:
    """Leave the log-likelihood and its slopes, and a ``_LENGTH`` of 0 in each lane that settled."""
    work, standard, sums = room.work, visits.standard, room.sums
    for line in range(ADJOINT, STRIDE):
        _fill(work[steps], line, 0.0)
    for t in range(steps):
        call(functions[VISIT], work[t], standard, LANES, 0)
        _propose(functions, standard, room.kinds[t], work[t])
    _fill(sums[_PACE], 0, 1.0)
    _measure(steps, nudged, room)
    for sweep in range(_MOST_NUDGED_SWEEPS if nudged else _MOST_SWEEPS):
        for t in range(steps):
            for k in range(BELIEF * LANES // WIDTH):
                site, step = (
                    SITE * LANES + k * WIDTH,
                    load(work[t], LAST_STEP * LANES + k * WIDTH, WIDTH),
                )
                pace = load(sums[_PACE], k * WIDTH % LANES, WIDTH)
                store(work[t], site, WIDTH, fma(pace, step, load(work[t], site, WIDTH)))
            call(functions[STEP], work[t], standard, LANES, 0)
        for t in range(steps - 1, -1, -1):
            call(functions[STEP_BACK], work[t], standard, LANES, 0)
            _propose(functions, standard, room.kinds[t], work[t])
        _measure(steps, nudged, room)
        if _has_settled(tolerance, sweep > 0, sums):
            break
    for t in range(steps):
        call(functions[VISIT_BACK], work[t], standard, LANES, 0)


@small_kernel
def _propose(functions: Ints, standard: Floats, kinds: int, block: Floats) -> None:
    for kind in range(len(functions) - PRIOR - 1):
        if kinds >> kind & 1:
            call(functions[PRIOR + 1 + kind], block, standard, LANES, 0)


@kernel
def _measure(steps: int, nudged: bool, room: Room) -> None:
    """Take the steps to the proposed sites: their length, and their product with the last ones.

    What is left of the first lane's step is no effect of a nudge, and is taken from every lane's.
    """
    for lane in range(0, LANES, WIDTH):
        length = turn = size = last_length = repeat(0.0)
        for t in range(steps):
            block = room.work[t]
            for k in range(BELIEF):
                site = load(block, (SITE + k) * LANES + lane, WIDTH)
                step = fma(repeat(-1.0), site, load(block, (PROPOSED + k) * LANES + lane, WIDTH))
                if nudged:
                    step = add(
                        step, repeat(block[(SITE + k) * LANES] - block[(PROPOSED + k) * LANES])
                    )
                last = load(block, (LAST_STEP + k) * LANES + lane, WIDTH)
                store(block, (LAST_STEP + k) * LANES + lane, WIDTH, step)
                length, turn = fma(step, step, length), fma(step, last, turn)
                size, last_length = fma(site, site, size), add(last_length, mul(last, last))
        for line, each in enumerate((length, turn, size, last_length)):
            store(room.sums[_LENGTH + line], lane, WIDTH, each)


@kernel
def _has_settled(tolerance: float, adapt: bool, sums: Grid) -> bool:
    """Also set each lane's pace by Aitken's rule, as many sites that move at once can overshoot."""
    settled = True
    for lane in range(LANES):
        length, turn, last = sums[_LENGTH, lane], sums[_TURN, lane], sums[_LAST_LENGTH, lane]
        if not length > tolerance**2 * (sums[_SIZE, lane] + 0.01):
            sums[_LENGTH, lane] = 0.0
            continue
        settled = False
        if adapt:
            pace = sums[_PACE, lane] * (last - turn) / (length - 2 * turn + last)
            sums[_PACE, lane] = min(max(pace, 0.1), 1.0) if pace > 0 else 0.5
    return settled
