"""Refitting resamples, many in a call, which other threads can run beside."""

import threading
from typing import Protocol

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel
from tivac_pm.compiler.lanes import WIDTH, fma, load, repeat, store
from tivac_pm.compiler.records import Grid, IntGrid, Record
from tivac_pm.frequentist import quasi_newton
from tivac_pm.frequentist.newton import CONVERGED, SETTLED, Objective, Workspace, maximise
from tivac_pm.frequentist.quasi_newton import Coverage, Shortcut
from tivac_pm.likelihood import pooling
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.likelihood.pooling import Cells, pool
from tivac_pm.likelihood.rows import Picks, Rows, choose, gather
from tivac_pm.support.types import Floats, Ints

_UNITS_AT_ONCE = 32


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
    """For the ordinary model. ``slack`` is as in ``newton``."""

    def __init__(
        self, likelihood: Likelihood, objective: Objective, start: Floats, slack: float
    ) -> None:
        self.likelihood, self.objective = likelihood, objective
        self.start, self.slack = start, slack
        self.cells, self._by_thread = pooling.cells_of(likelihood, start), threading.local()
        self.shortcut = None
        if quasi_newton.is_worthwhile(likelihood):
            information = likelihood.evaluate(likelihood.rows, start)[2]
            self.shortcut = Shortcut(information, objective)
            self.coverage = Coverage(likelihood)

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        rows, start = self.likelihood.rows, self.start
        thetas = np.tile(start, (len(samples), 1))
        if influence is not None:
            add_influence(samples - 1.0, influence, thetas)
        if self.shortcut:
            # By gradients alone, scores that run off to a rho of 1 would seem to be nearly there.
            slack = 0.0 if len(self.likelihood.layout.limits) else self.slack
            for theta, counts in zip(thetas, samples, strict=True):
                if not self.coverage.holds_for(counts) or not self.shortcut.reaches(
                    self.likelihood.select(counts), theta, slack, self._room[0].space
                ):
                    theta[:] = np.nan
        else:
            self._by_newton(rows, samples, thetas)
            if influence is None:  # they began at the start
                return thetas
        return self._mended(rows, samples, thetas, start)

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        rows = self.likelihood.rows if self.cells else self.likelihood.select(outer)
        thetas = np.tile(start, (len(samples), 1))
        add_influence(samples - 1.0 * outer, influence, thetas)
        self._by_newton(rows, samples, thetas)
        return self._mended(rows, samples, thetas, start)

    def _mended(self, rows: Rows, samples: Ints, thetas: Floats, start: Floats) -> Floats:
        """With the failures tried again from ``start``: a guess can be wild where rows are few."""
        if (failed := np.isnan(thetas[:, 0])).any():
            again = np.tile(start, (failed.sum(), 1))
            self._by_newton(rows, samples[failed], again)
            thetas[failed] = again
        return thetas

    def _by_newton(self, rows: Rows, samples: Ints, thetas: Floats) -> None:
        room, cells = self._room
        if cells:
            refit_pooled(self.objective, cells, samples, thetas, self.slack, room)
        else:
            refit_all(self.objective, rows, samples, thetas, self.slack, room)

    @property
    def _room(self) -> tuple["_Room", Cells | None]:
        if not hasattr(self._by_thread, "room"):
            self._by_thread.room = _Room.of(self.likelihood), self.cells and self.cells.copy()
        return self._by_thread.room


class _Room(Record):
    """What one thread reuses from sample to sample."""

    # (subjects,): as in ``Units``, and room for its ``weights``.
    unit: Ints
    weight: Floats
    weights: Floats
    plug_in: int
    picks: Picks
    rows: Rows
    space: Workspace

    @classmethod
    def of(cls, likelihood: Likelihood) -> "_Room":
        rows, units, picks = likelihood.rows, likelihood.units, Picks.among(likelihood.rows)
        subjects = units.of_subject, units.weight, np.empty(len(units.weight))
        sample, space = picks.room(rows, len(rows.subject)), Workspace.of(likelihood.layout)
        return cls(*subjects, likelihood.plug_in, picks, sample, space)


@compiled
def add_influence(counts: Grid, influence: Grid, thetas: Grid) -> None:
    """``thetas += counts @ influence``. BLAS's rounding would follow a worker's threads."""
    for m in range(len(thetas)):
        theta, count = thetas[m], counts[m]
        for first in range(0, len(influence), _UNITS_AT_ONCE):
            last = min(first + _UNITS_AT_ONCE, len(influence))
            for k in range(0, len(theta), WIDTH):
                n = len(theta) - k
                sums = load(theta, k, n)
                for i in range(np.uint64(first), np.uint64(last)):
                    sums = fma(repeat(count[i]), load(influence[i], k, n), sums)
                store(theta, k, n, sums)


@compiled
def refit_all(
    objective: Objective, rows: Rows, samples: IntGrid, thetas: Grid, slack: float, room: _Room
) -> None:
    """Move each line of ``thetas`` to its sample's mode, or make it NaN."""
    for m in range(len(samples)):
        _weigh(samples[m], room)
        choose(rows, room.weights, room.picks)
        gather(rows, room.picks, room.plug_in > 0, room.rows)
        _refit(objective, room.rows, thetas[m], slack, room.space)


@compiled
def refit_pooled(
    objective: Objective, cells: Cells, samples: IntGrid, thetas: Grid, slack: float, room: _Room
) -> None:
    """The same, by way of ``cells``."""
    for m in range(len(samples)):
        _weigh(samples[m], room)
        pool(cells, room.weights)
        _refit(objective, cells.pooled, thetas[m], slack, room.space)


@kernel
def _weigh(counts: Ints, room: _Room) -> None:
    for i in range(len(room.unit)):
        room.weights[i] = counts[np.uint64(room.unit[i])] * room.weight[i]


@kernel
def _refit(objective: Objective, rows: Rows, theta: Floats, slack: float, space: Workspace) -> None:
    if maximise(objective, rows, theta, SETTLED, slack, space) != CONVERGED:
        for j in range(len(theta)):
            theta[j] = np.nan
