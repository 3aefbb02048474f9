"""The likelihood as an optimisation problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from tivac_pm.compiler.jit import Kernel
from tivac_pm.errors import TivacError, option
from tivac_pm.frequentist import newton
from tivac_pm.frequentist.held_out import HeldOutLikelihood
from tivac_pm.frequentist.refit import NewtonRefitter, Refitter, add_influence, refit_all
from tivac_pm.likelihood.accumulate import evaluate, row_outputs
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.likelihood.rows import TERMS, choose, gather
from tivac_pm.support.types import Floats


class FitFailed(TivacError):
    """Newton found no mode, for the rows or for too many of their resamples."""


class Problem(Likelihood):
    """Adds what Newton needs."""

    # Whether one Newton step stands in for a refit, in folds and in the calibrated band.
    one_step = False
    held_out: type[HeldOutLikelihood] = HeldOutLikelihood
    # The compiled code that any fit needs.
    kernels: tuple[Kernel[Any, Any], ...] = (
        choose,
        gather,
        evaluate,
        row_outputs,
        newton.maximise,
        add_influence,
        refit_all,
    )

    def objective(self, smoothing: Floats) -> newton.Objective:
        """The penalised log-likelihood with one lambda for each curve."""
        return newton.Objective(
            self.functions(),
            self.layout,
            self.index,
            np.sqrt(self.finite(smoothing))[self.owner, None, None] * self._roots,
            self.packed_penalty(smoothing),
            self.metric,
            self._reach,
        )

    def roughness(self, smoothing: Floats, columns: Floats) -> Floats:
        """``R @ columns`` (parameters, m), where the penalty is ``R'R``."""
        objective = self.objective(smoothing)
        return (objective.roots @ columns[objective.curves]).reshape(-1, columns.shape[1])

    def fit(self, smoothing: Floats, start: Floats | None = None) -> Mode:
        """The mode for all the rows."""
        theta = np.zeros(self.size) if start is None else start.copy()
        objective, space = self.objective(smoothing), newton.Workspace.of(self.layout)
        status = newton.maximise(objective, self.rows, theta, 0.0, 0.0, space)
        if status != newton.CONVERGED:
            raise FitFailed(self._failure(status))
        return self.at(smoothing, theta)

    def safe_start(self) -> Floats:
        """At or near the stiffest fit, from which a flexible one keeps clear of spurious modes."""
        return self.fit(np.full(len(self.curves), np.inf)).theta

    def refitter(self, smoothing: Floats, start: Floats, slack: float = 0.0) -> Refitter:
        """For samples of the units, whose modes are near ``start``. ``slack`` is Newton's."""
        return NewtonRefitter(self, self.objective(smoothing), start, slack)

    def component_draws(self, mode: Mode, center: Floats, seed: int) -> dict[str, Floats] | None:
        """For the bands of the dependence's components, if any. ``mode`` is the rough fit."""
        return None

    @contextmanager
    def degenerate_as_error(self) -> Iterator[None]:
        """An SD that has all but reached 0 leaves matrices that cannot be factorised."""
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise FitFailed(
                f"{self._failure(newton.DIVERGED)} If an outcome is nearly all at a floor or a "
                f"ceiling there, pass {option('family', 'auto')}."
            ) from error

    @cached_property
    def _roots(self) -> Floats:
        penalties = [self.curves[c].penalty for c in self.owner]
        return np.ascontiguousarray([(each.vectors * np.sqrt(each.values)).T for each in penalties])

    @cached_property
    def _reach(self) -> Floats:
        reach, largest = np.ones(self.size), np.abs(self.rows.table[TERMS:]).max(axis=1)
        reach[self.layout.parameters] = largest[self.layout.slots[:, [1]]]
        return reach

    @cached_property
    def metric(self) -> Floats:
        """The information if every row had the average, and the predictors were orthogonal."""
        dense = np.diag(self.rows.ridge)
        dense[self.thresholds, self.thresholds] = self.scale[self.thresholds] ** 2
        for p, unit in enumerate(self.unit):
            for places, design in self.blocks(p):
                np.add.at(dense, np.ix_(places, places), unit * design @ design.T)
        return self.layout.pack(dense)

    def _failure(self, status: int) -> str:
        if status == newton.UNDETERMINED:
            cause = "the rows leave part of a curve undetermined"
        else:
            cause = "the likelihood keeps rising as a correlation nears 1 or -1, or an SD nears 0"
        if self.added:
            return (
                f"The fit did not converge with {self.added.edit.description} in the graph. "
                "Newton's method needs potentials that are finite and smooth near the unedited "
                "fit, and that leave a peak. Use fit_nuts for any others."
            )
        simpler = "" if self.of_eta.all() else f", {option('margins', 'constant')}"
        return (
            f"The fit did not converge: {cause}. That happens where a group or a stretch of time "
            f"has very few rows, or rows that all agree. Try more smoothing, fewer segments"
            f"{simpler}, or fewer covariates."
        )
