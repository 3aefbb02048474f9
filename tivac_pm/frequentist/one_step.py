"""Cross-validation where a refit is costly."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from tivac_pm.frequentist.held_out import HeldOutLikelihood, Trial
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import Workers

if TYPE_CHECKING:
    from tivac_pm.frequentist.dense import DenseProblem


class OneStepHeldOut(HeldOutLikelihood):
    """Each fold's fit is one Newton step from the pilot.

    The held-out likelihood is exact. The dependence's own parameters stay at the pilot's, as near
    a variance of zero their likelihood is far from quadratic.
    """

    problem: "DenseProblem"

    def __init__(self, problem: "DenseProblem", pilot: Mode, fold: Ints, workers: Workers) -> None:
        super().__init__(problem, pilot, fold, workers)
        self.free = free = np.setdiff1d(np.arange(problem.size), problem.of_dependence)

        def split(f: int) -> tuple[Floats, Floats, Floats]:
            counts = 1 - problem.anchored(1.0 * (fold != f))
            _, gradient, information = problem.marginal(pilot.theta, counts, hessian=True)
            training = (pilot.information - information)[np.ix_(free, free)]
            return (
                counts,
                (pilot.gradient - gradient)[free],
                positive(training, problem.scale[free]),
            )

        self.folds = workers.local(split, range(int(fold.max()) + 1))

    def _hold_out(self, trial: Trial, f: int) -> tuple[float, Floats]:
        problem, free, (counts, gradient, information) = self.problem, self.free, self.folds[f]
        penalty = problem.layout.unpack(trial.objective.penalty)[free][:, free]
        theta, direction = self.pilot.theta.copy(), np.zeros(problem.size)
        try:
            factor = linalg.cho_factor(information + penalty, check_finite=False)
        except linalg.LinAlgError:
            return -np.inf, self._no_slope
        theta[free] = linalg.cho_solve(
            factor, gradient + information @ theta[free], check_finite=False
        )
        value, held_out, _ = problem.marginal(theta, counts)
        direction[free] = linalg.cho_solve(factor, held_out[free], check_finite=False)
        return value, self._slopes(trial.objective, theta, direction)
