"""Sweeping one batch forward and back until its sites have settled."""

from tivac_pm.compiler.jit import kernel, small_kernel
from tivac_pm.compiler.lanes import WIDTH, add, fma, load, mul, repeat, store
from tivac_pm.compiler.records import Grid
from tivac_pm.compiler.simd import call
from tivac_pm.dependence.people.buffers import Room, Visits
from tivac_pm.dependence.people.lines import (
    ADJOINT,
    BELIEF,
    LANES,
    LAST_STEP,
    PRIOR,
    PROPOSED,
    SITE,
    STEP,
    STEP_BACK,
    STRIDE,
    VISIT,
    VISIT_BACK,
)
from tivac_pm.support.types import Floats, Ints

_MOST_SWEEPS, _MOST_NUDGED_SWEEPS = 300, 20
# The lines of ``Room.sums``.
_PACE, LENGTH, _TURN, _SIZE, _LAST_LENGTH = range(SUMS := 5)


@small_kernel
def fill(block: Floats, line: int, value: float) -> None:
    """Put one value in all the lanes of a line."""
    for lane in range(0, LANES, WIDTH):
        store(block, line * LANES + lane, WIDTH, repeat(value))


@kernel
def settle(
    functions: Ints, visits: Visits, steps: int, tolerance: float, nudged: bool, room: Room
) -> None:
    """Leave the log-likelihood and its slopes, and a ``LENGTH`` of 0 in each lane that settled."""
    work, standard, sums = room.work, visits.standard, room.sums
    for line in range(ADJOINT, STRIDE):
        fill(work[steps], line, 0.0)
    for t in range(steps):
        call(functions[VISIT], work[t], standard, LANES, 0)
        _propose(functions, standard, room.kinds[t], work[t])
    fill(sums[_PACE], 0, 1.0)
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
            store(room.sums[LENGTH + line], lane, WIDTH, each)


@kernel
def _has_settled(tolerance: float, adapt: bool, sums: Grid) -> bool:
    """Also set each lane's pace by Aitken's rule, as many sites that move at once can overshoot."""
    settled = True
    for lane in range(LANES):
        length, turn, last = sums[LENGTH, lane], sums[_TURN, lane], sums[_LAST_LENGTH, lane]
        if not length > tolerance**2 * (sums[_SIZE, lane] + 0.01):
            sums[LENGTH, lane] = 0.0
            continue
        settled = False
        if adapt:
            pace = sums[_PACE, lane] * (last - turn) / (length - 2 * turn + last)
            sums[_PACE, lane] = min(max(pace, 0.1), 1.0) if pace > 0 else 0.5
    return settled
