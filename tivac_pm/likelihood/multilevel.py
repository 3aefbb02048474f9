"""The likelihood of the two-level model, with each subject's intercepts integrated out."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from tivac_pm.design.design import Design
from tivac_pm.design.intervals import POINT
from tivac_pm.design.levels import ROOT_START, ROOTS
from tivac_pm.families.choice import latent_name
from tivac_pm.likelihood import quadrature
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.likelihood.quadrature import Subjects
from tivac_pm.support.types import Floats, Ints

# Nodes a side. For normal outcomes two give the score exactly, and three the information.
_EXACT_SCORE, EXACT = 2, 3
_SPREAD_AT_ONCE = 500_000


@cache
def gauss_hermite(order: int) -> Floats:
    """The product rule for two standard normals, as ``Subjects.rule`` holds it."""
    z, weight = np.polynomial.hermite_e.hermegauss(order)
    log_weight = np.log(weight / weight.sum()) + z**2 / 2
    i, j = np.divmod(np.arange(order**2), order)
    return np.column_stack([z[i], z[j], log_weight[i] + log_weight[j]])


class Multilevel(Likelihood):
    """``order`` is the number of nodes a side. A sample is a vector of counts of the subjects."""

    order = EXACT

    def _start_information(self, design: Design, x: Floats) -> Floats:
        """That of independent rows, as in the ordinary model, and 1 a subject for the root."""
        self.subjects = _by_subject(design, x, self.rows.ridge)
        self.roots = np.unique(self.layout.parameters[self._slots_of(ROOTS)])
        theta = np.zeros(self.size)
        for name, start in zip(ROOTS, ROOT_START, strict=True):
            theta[self.layout.parameters[self._slots_of((name,))][0, 0]] = -start
        information = self.marginal(theta, hessian=True)[2]
        information[self.roots, self.roots] = self.n_subjects
        return information

    def records(self) -> tuple[Any, ...]:
        subjects, n = self._with_rule(self.order, hessian=False), self.n_subjects
        scratch = quadrature.scratch_for(self.layout, subjects)
        everyone = quadrature.Everyone(subjects, np.arange(n), np.empty(n), scratch)
        return self.functions(), self.layout, everyone

    def marginal(
        self, theta: Floats, counts: Floats | None = None, hessian: bool = False, order: int = 0
    ) -> tuple[float, Floats, Floats]:
        """A sample's log-likelihood, its gradient, and minus its Hessian if that is wanted."""
        counts = np.ones(self.n_subjects) if counts is None else counts
        subjects, members = self._with_rule(order or self.order, hessian), np.flatnonzero(counts)
        nodes, size = len(subjects.rule) if hessian else 1, self.size if hessian else 0
        value, gradient, (half, lost) = np.zeros(()), np.zeros(self.size), np.zeros((2, size, size))
        at_once = max(_SPREAD_AT_ONCE // (nodes * self.size), 1)
        for chosen in np.split(members, range(at_once, len(members), at_once)):
            spread = np.empty((len(chosen) * nodes, size))
            values, scores = self._integrate(subjects, theta, chosen, counts[chosen], half, spread)
            with np.errstate(all="ignore"):  # a trial step may have no finite likelihood
                value, gradient = (
                    value + counts[chosen] @ values,
                    gradient + counts[chosen] @ scores,
                )
                lost += spread.T @ spread
        return float(value), gradient, half + half.T - lost

    def by_subject(self, theta: Floats, chosen: Ints | None = None) -> tuple[Floats, Floats]:
        """Each subject's log-likelihood (subjects,) and score (subjects, parameters); or some's."""
        subjects, none = self._with_rule(self.order, hessian=False), np.empty((0, 0))
        chosen = np.arange(self.n_subjects) if chosen is None else chosen
        return self._integrate(subjects, theta, chosen, np.empty(0), none, none)

    def at(self, smoothing: Floats, theta: Floats) -> Mode:
        return self.of_sample(smoothing, theta, None, hessian=True)

    def of_sample(
        self, smoothing: Floats, theta: Floats, counts: Floats | None, hessian: bool
    ) -> Mode:
        """As ``at``. The information is empty unless it is wanted."""
        (loglik, gradient, information), ridge = (
            self.marginal(theta, counts, hessian),
            self.rows.ridge,
        )
        information += np.diag(ridge[: len(information)])
        return Mode(smoothing, theta, loglik, gradient - ridge * theta, information)

    def _integrate(
        self,
        subjects: Subjects,
        theta: Floats,
        chosen: Ints,
        counts: Floats,
        half: Floats,
        spread: Floats,
    ) -> tuple[Floats, Floats]:
        values, scores = np.empty(len(chosen)), np.zeros((len(chosen), self.size))
        given = self.functions(), self.layout, subjects, np.array(theta), chosen
        scratch = quadrature.scratch_for(self.layout, subjects)
        quadrature.integrate(*given, values, scores, counts, half, spread, scratch)
        return values, scores

    def _with_rule(self, order: int, hessian: bool) -> Subjects:
        exact = self.subjects.quadratic and not hessian
        return replace(self.subjects, rule=gauss_hermite(_EXACT_SCORE if exact else order))

    def _slots_of(self, predictors: tuple[str, ...]) -> Ints:
        own = [self.predictors.index(name) for name in predictors]
        return np.flatnonzero(np.isin(self.layout.slots[:, 0], own))


def _by_subject(design: Design, x: Floats, ridge: Floats) -> Subjects:
    intervals, kinds = design.intervals, len(design.intervals.kinds)
    run = design.subject * kinds + intervals.kind
    order = np.argsort(run, kind="stable")
    y = np.where(intervals.category == POINT, design.y, intervals.category)
    functions, heights = design.spec.basis.local(design.time[order])
    return Subjects(
        np.ascontiguousarray(np.column_stack([y, np.ones((len(y), 2)), x])[order]),
        np.ascontiguousarray(functions[:, 0]),
        np.ascontiguousarray(heights),
        np.searchsorted(run[order], np.arange(design.n_subjects * kinds + 1)),
        design.standard.ravel(),
        ridge,
        gauss_hermite(EXACT),
        int(not latent_name(design.spec)),
        int(np.bincount(design.subject).max()),
    )
