"""Refitting resamples, many in a call, which other threads can run beside."""

from typing import Protocol

import numpy as np

from tivac_pm.compiler.jit import compiled
from tivac_pm.compiler.records import Grid, IntGrid, Record
from tivac_pm.compiler.vectors import add_multiple
from tivac_pm.frequentist import quasi_newton
from tivac_pm.frequentist.newton import (
    CONVERGED,
    SETTLED,
    TOLERANCE,
    Objective,
    Workspace,
    maximise,
)
from tivac_pm.frequentist.quasi_newton import Coverage, Shortcut
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.likelihood.rows import Picks, Rows, choose, gather
from tivac_pm.support.types import Floats, Ints

_NONE = np.empty((0, 0))


class Refitter(Protocol):
    """From counts (samples, units) to their modes (samples, parameters), NaN if there is none.

    Threads can share one.
    """

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        """For samples of all the units. Their ``influence``, as below, only saves time."""

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        """For samples of the resample ``outer``, whose mode is ``start``.

        ``influence`` (units, parameters) is about how far one more of each unit moves a mode.
        """


class NewtonRefitter:
    """For the ordinary model."""

    def __init__(self, likelihood: Likelihood, objective: Objective, start: Floats) -> None:
        self.likelihood, self.objective, self.start = likelihood, objective, start
        self.shortcut = None
        if quasi_newton.is_worthwhile(likelihood):
            information = likelihood.evaluate(likelihood.rows, start)[2]
            self.shortcut = Shortcut(information, objective, TOLERANCE)
            self.coverage = Coverage(likelihood)

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        rows, start = self.likelihood.rows, self.start
        thetas, left = np.tile(start, (len(samples), 1)), np.ones(len(samples), dtype=bool)
        if self.shortcut:
            space = Workspace.of(self.objective.layout)
            for m, counts in enumerate(samples):
                left[m] = not self.coverage.holds_for(counts) or not self.shortcut.reaches(
                    self.likelihood.select(counts), thetas[m], space
                )
        elif influence is not None:
            thetas = self._by_newton(rows, samples, start - influence.sum(axis=0), influence)
            left = np.isnan(thetas[:, 0])
        if left.any():
            thetas[left] = self._by_newton(rows, samples[left], start, _NONE)
        return thetas

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        rows = self.likelihood.select(outer)
        # Not by BLAS, whose rounding would follow the threads of an executor's worker.
        without = start - np.einsum("i,ij->j", 1.0 * outer, influence)
        thetas = self._by_newton(rows, samples, without, influence)
        if (left := np.isnan(thetas[:, 0])).any():  # the guess can be wild where rows are few
            thetas[left] = self._by_newton(rows, samples[left], start, _NONE)
        return thetas

    def _by_newton(self, rows: Rows, samples: Ints, start: Floats, influence: Floats) -> Floats:
        thetas, picks = np.tile(start, (len(samples), 1)), Picks.among(rows)
        units, room = self.likelihood.units, picks.room(rows, len(rows.subject))
        sample = _Sample(units.of_subject, units.weight, np.empty(len(units.weight)), picks, room)
        space, plug_in = Workspace.of(self.objective.layout), self.likelihood.plug_in
        refit_all(self.objective, rows, samples, thetas, influence, plug_in, sample, space)
        return thetas


class _Sample(Record):
    # (subjects,): as in ``Units``, and room for its ``weights``.
    unit: Ints
    weight: Floats
    counts: Floats
    picks: Picks
    rows: Rows


@compiled
def refit_all(
    objective: Objective,
    rows: Rows,
    samples: IntGrid,
    thetas: Grid,
    influence: Grid,
    plug_in: bool,
    sample: _Sample,
    space: Workspace,
) -> None:
    """Move each line of ``thetas`` to its sample's mode, by way of its units' ``influence``."""
    for m in range(len(samples)):
        for i in range(len(sample.unit)):
            sample.counts[i] = samples[m, sample.unit[i]] * sample.weight[i]
        for i in range(len(influence)):
            add_multiple(thetas.shape[1], 1.0 * samples[m, i], influence[i], 0, thetas[m], 0)
        choose(rows, sample.counts, sample.picks)
        gather(rows, sample.picks, plug_in, sample.rows)
        if maximise(objective, sample.rows, thetas[m], SETTLED, space) != CONVERGED:
            for j in range(thetas.shape[1]):
                thetas[m, j] = np.nan
