"""Running the filter over subjects, ``LANES`` at a time.

The information comes from differences of the exact gradient. Outer products of scores would not do:
they vanish at a variance of zero.
"""

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel, small_kernel
from tivac_pm.compiler.lanes import WIDTH, add, fma, load, repeat, store
from tivac_pm.compiler.records import Grid
from tivac_pm.compiler.simd import call
from tivac_pm.compiler.vectors import add_multiple, clear
from tivac_pm.dependence.people.buffers import Found, Room, Visits
from tivac_pm.dependence.people.lines import (
    ADJOINT,
    BELIEF,
    CAVITY,
    KIND,
    LANES,
    MEAN,
    PREDICTORS,
    PRIOR,
    SITE,
    SITE_VALUE,
    SLOPE,
    SPARE,
    STATE,
    STEP_VALUE,
)
from tivac_pm.dependence.people.settling import LENGTH, fill, settle
from tivac_pm.support.types import Floats, Ints

# It must be far less than the gap between two thresholds.
_NUDGE = 2.0**-22
_NUDGE_TOLERANCE = 2e-3 * _NUDGE
_LEAST_CORRECTION = 0.02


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
        settle(functions, visits, steps, tolerance, False, room)
        for lane in range(len(batch)):
            _unload(visits, batch[lane], lane, room, found)
            if room.sums[LENGTH, lane] > 0:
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
            settle(functions, visits, steps, _NUDGE_TOLERANCE, True, room)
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


@kernel
def _begin(visits: Visits, found: Found, batch: Ints, block: Floats) -> None:
    """The first state is standard normal, apart from any ``levels`` that are given."""
    states, given = visits.n_states, len(found.levels) > 0
    for k in range(states):
        fill(block, STATE + k, 0.0)
        fill(block, STATE + states + k * (k + 3) // 2, 0.0 if given and k < 2 else 1.0)
    for lane in range(LANES if given else 0):
        for k in range(2):
            block[(STATE + k) * LANES + lane] = found.levels[batch[min(lane, len(batch) - 1)], k]


@kernel
def _reset(visits: Visits, block: Floats) -> int:
    """To no site and a standard normal cavity, and nothing where no site's program will write."""
    for line in range(PREDICTORS, PREDICTORS + visits.n_predictors):
        fill(block, line, 0.0)
    for k in range(BELIEF):
        fill(block, SLOPE + MEAN + k, 0.0)
    for line in range(SITE, STEP_VALUE):
        fill(block, line, 1.0 * (line in (CAVITY + 2, CAVITY + 4)))
    return 0


@kernel
def _load(visits: Visits, local: Floats, row: int, block: Floats, lane: int) -> None:
    cells, line, index, weight = visits.table[row], visits.line, visits.index, visits.weight
    for k in range(len(cells)):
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
        fill(block, line, block[line * LANES])
    for k in range(2 * BELIEF):
        fill(block, SITE + k, found.beliefs[row, k])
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
        fill(gradients[k], 0, 0.0)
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
