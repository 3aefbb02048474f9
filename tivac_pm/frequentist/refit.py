"""Refitting resamples of the subjects, many in a call, which other threads can run beside."""

from typing import Protocol

import numpy as np

from tivac_pm.compiler.jit import compiled
from tivac_pm.compiler.records import Grid, IntGrid, Record
from tivac_pm.compiler.vectors import add_multiple, clear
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
    """From samples (samples, subjects) to their modes (samples, parameters), NaN if there is none.

    Threads can share one.
    """

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        """For samples of all the subjects. Their ``influence``, as below, only saves time."""

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        """For samples of the resample ``outer``, whose mode is ``start``.

        ``influence`` (subjects, parameters) is about how far one more of each subject moves a mode.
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
            for m, counts in enumerate(map(_counts, samples)):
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
        rows = self.likelihood.select(_counts(outer))
        thetas = self._by_newton(rows, samples, start - influence[outer].sum(axis=0), influence)
        if (left := np.isnan(thetas[:, 0])).any():  # the guess can be wild where rows are few
            thetas[left] = self._by_newton(rows, samples[left], start, _NONE)
        return thetas

    def _by_newton(self, rows: Rows, samples: Ints, start: Floats, influence: Floats) -> Floats:
        thetas, picks = np.tile(start, (len(samples), 1)), Picks.among(rows)
        sample = _Sample(np.empty(samples.shape[1]), picks, picks.room(rows, len(rows.subject)))
        space, plug_in = Workspace.of(self.objective.layout), self.likelihood.plug_in
        refit_all(self.objective, rows, samples, thetas, influence, plug_in, sample, space)
        return thetas


def _counts(sample: Ints) -> Floats:
    return 1.0 * np.bincount(sample, minlength=len(sample))


class _Sample(Record):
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
    """Move each line of ``thetas`` to its sample's mode, by way of its subjects' ``influence``."""
    for m in range(len(samples)):
        clear(sample.counts)
        for i in range(samples.shape[1]):
            sample.counts[samples[m, i]] += 1.0
        for i in range(len(influence)):
            add_multiple(thetas.shape[1], sample.counts[i], influence[i], 0, thetas[m], 0)
        choose(rows, sample.counts, sample.picks)
        gather(rows, sample.picks, plug_in, sample.rows)
        if maximise(objective, sample.rows, thetas[m], SETTLED, space) != CONVERGED:
            for j in range(thetas.shape[1]):
                thetas[m, j] = np.nan
