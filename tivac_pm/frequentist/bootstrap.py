"""The subject bootstrap, nested as in the paper's section 3.3 or with the outer loop alone.

Lambda stays at its given value; the margins are estimated again in each resample.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tivac_pm.design.units import Units
from tivac_pm.errors import option
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.refit import Refitter
from tivac_pm.likelihood.core import Mode
from tivac_pm.results.nested import local_covariance
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import Workers

MOST_FAILURES = 0.10
# For refits that only give a covariance: an error of at most about 1% of a resample's usual move.
SLACK = 1e-4
_REFITS_A_TASK, _COUNTS_A_TASK = 200, 2_000_000


@dataclass(frozen=True)
class Resamples:
    """The outer resamples that succeeded, and counts of the refits that did not.

    ``theta`` is (resamples, terms, basis). ``inner_covariance`` has each one's
    ``local_covariance`` over its inner resamples, in the user's coding, and is None without them.
    """

    theta: Floats
    inner_covariance: Floats | None
    failed: int
    failed_inner: int


@dataclass(frozen=True)
class _Job:
    problem: Problem
    smoothing: Floats
    theta: Floats
    inner: int
    seed: int
    # For the refits to start by. It is made once, as workers could round it differently.
    influence: Floats
    slack: float

    @cached_property
    def refitter(self) -> Refitter:
        """Made where the tasks run, as it holds addresses."""
        return self.problem.refitter(self.smoothing, self.theta, self.slack)

    def __getstate__(self) -> dict[str, object]:
        """Dask copies a job from a worker that has already used it."""
        return {name: value for name, value in vars(self).items() if name != "refitter"}


def draw(seed: int, b: int, units: Units, inner: int) -> Ints:
    """(1 + inner, units): the counts of outer resample ``b``, and of the resamples from it."""
    return units.resample(inner, generator(seed, Stream.RESAMPLE, b))


def resample(
    problem: Problem,
    mode: Mode,
    outer: int,
    inner: int,
    seed: int,
    workers: Workers,
    slack: float = 0.0,
) -> Resamples:
    """Refit ``outer`` resamples of the units, and ``inner`` resamples of each of those.

    ``slack`` is as in ``newton``, for each effective degree of freedom.
    """
    size = max(1, min(_REFITS_A_TASK // (1 + inner), outer // 32))
    batches = [range(b, min(b + size, outer)) for b in range(0, outer, size)]
    inverse = problem.inverse(mode)
    influence = np.ascontiguousarray(problem.influence(mode.theta, inverse))
    slack *= float(np.vdot(inverse, mode.information))
    job = _Job(problem, mode.smoothing, mode.theta, inner, seed, influence, slack)
    thetas, covariances, failed, failed_inner = [], [], 0, 0
    with workers.bar("Resampling subjects", outer) as advance:
        for results in workers.stream(_run, job, batches):
            for theta, covariance, failures in results:
                failed_inner += failures
                if theta is None:
                    failed += 1
                else:
                    thetas.append(theta)
                    covariances.append(covariance)
            _require_few(failed, outer, "resamples")
            _require_few(failed_inner, outer * inner, "inner resamples")
            advance(len(results))
    return Resamples(
        np.array(thetas), np.array(covariances) if inner else None, failed, failed_inner
    )


def steps(influence: Floats, units: Units, outer: int, seed: int, workers: Workers) -> Floats:
    """(outer, ...): what each resample adds, from each unit's ``influence`` (units, ...)."""
    size = max(min(_REFITS_A_TASK, _COUNTS_A_TASK // len(influence)), 1)
    batches = [range(b, min(b + size, outer)) for b in range(0, outer, size)]
    return np.concatenate(list(workers.stream(_steps, (influence, units, seed), batches)))


def _steps(shared: tuple[Floats, Units, int], batch: range) -> Floats:
    influence, units, seed = shared
    counts = np.vstack([draw(seed, b, units, 0) for b in batch])
    # Not by BLAS, whose rounding would follow the threads of an executor's worker.
    return np.einsum("bi,i...->b...", counts - 1.0, influence)


def _run(job: _Job, batch: range) -> list[tuple[Floats | None, Floats | None, int]]:
    """For each outer resample: its theta, its inner covariance, and its inner failures."""
    problem = job.problem
    drawn = [draw(job.seed, b, problem.units, job.inner) for b in batch]
    outers, inners = [each[0] for each in drawn], [each[1:] for each in drawn]

    def one(outer: Ints, inner: Ints, theta: Floats) -> tuple[Floats | None, Floats | None, int]:
        if np.isnan(theta[0]):
            return None, None, 0
        if not job.inner:
            return theta[problem.eta], None, 0
        thetas = job.refitter.modes_within(outer, inner, theta, job.influence)
        thetas = thetas[~np.isnan(thetas[:, 0])]
        failures = job.inner - len(thetas)
        if len(thetas) < max(2, job.inner / 2):  # too few for a standard deviation worth the name
            return None, None, failures
        covariance = local_covariance(problem.as_user(thetas[:, problem.eta]), problem.basis.degree)
        return theta[problem.eta], covariance, failures

    thetas = job.refitter.modes(np.array(outers), None if job.inner else job.influence)
    return list(map(one, outers, inners, thetas))


def _require_few(failed: int, planned: int, what: str) -> None:
    if failed > MOST_FAILURES * planned:
        raise FitFailed(
            f"Too many {what} failed to converge: at least {failed:,} of {planned:,}, and a band "
            f"needs {1 - MOST_FAILURES:.0%} to succeed. A group or a stretch of time rests on very "
            "few subjects. Merge small categories, use fewer covariates or more smoothing, or try "
            f"{option('band', 'sandwich')}, which does not resample."
        )
