"""The likelihood of the two-level model, with each subject's intercepts integrated out."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from tivac_pm.dependence.intercepts.quadrature import Sample, Subjects, Sums, integrate, scratch_for
from tivac_pm.dependence.intercepts.roots import ROOT_START, ROOTS
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import POINT
from tivac_pm.families.choice import latent_name
from tivac_pm.likelihood.core import Likelihood, Mode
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


class MarginalLikelihood(Likelihood):
    """``order`` is the number of nodes a side. A sample is a vector of counts of the units."""

    order = EXACT

    def _start_information(self, design: Design, x: Floats) -> Floats:
        """That of independent rows, as in the ordinary model, and 1 a subject for the root."""
        self.subjects = _by_subject(design, x, self.rows.ridge)
        self.roots = np.unique(self.layout.parameters[self._slots_of(ROOTS)])
        theta = np.zeros(self.size)
        for name, start in zip(ROOTS, ROOT_START, strict=True):
            theta[self.layout.parameters[self._slots_of((name,))][0, 0]] = -start
        information = self.marginal(theta, hessian=True)[2]
        information[self.roots, self.roots] = self.units.weight.sum()
        return information

    def records(self) -> tuple[Any, ...]:
        weight, none = self.units.weight, np.empty((0, 0))
        sample = self._sample(np.arange(len(weight)), weight, self.order, hessian=False)
        sums = Sums(np.empty(len(weight)), np.empty((1, self.size)), none, none)
        return self.functions(), self.layout, sample, sums

    def marginal(
        self, theta: Floats, counts: Floats | None = None, hessian: bool = False, order: int = 0
    ) -> tuple[float, Floats, Floats]:
        """A sample's log-likelihood, its gradient, and minus its Hessian if that is wanted."""
        weight = self.units.weight if counts is None else self.units.weights(counts)
        order, members = order or self.order, np.flatnonzero(weight)
        nodes, size = (order**2, self.size) if hessian else (1, 0)
        value, gradient, (half, lost) = 0.0, np.zeros((1, self.size)), np.zeros((2, size, size))
        at_once = max(_SPREAD_AT_ONCE // (nodes * self.size), 1)
        for chosen in np.split(members, range(at_once, len(members), at_once)):
            sample = self._sample(chosen, weight[chosen], order, hessian)
            spread = np.empty((len(chosen) * nodes, size))
            sums = Sums(np.empty(len(chosen)), gradient, half, spread)
            value += integrate(self.functions(), self.layout, sample, np.array(theta), sums)
            with np.errstate(all="ignore"):  # a trial step may have no finite likelihood
                lost += spread.T @ spread
        return value, gradient[0], half + half.T - lost

    def subject_loglik(self, theta: Floats) -> Floats:
        return self._each(theta, np.arange(len(self.units.weight))).values

    def influence(self, theta: Floats, inverse: Floats, fold: Ints | None = None) -> Floats:
        unit = self.units.of_subject
        fold = np.zeros_like(unit) if fold is None else fold[unit]
        found = np.empty((len(unit), inverse.shape[1]))
        for f, own in enumerate(np.atleast_2d(theta)):
            found[fold == f] = self._each(own, np.flatnonzero(fold == f)).scores @ inverse
        return self.units.totals(found)

    def row_influence(self, theta: Floats, inverse: Floats) -> None:
        return None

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

    def _each(self, theta: Floats, chosen: Ints) -> Sums:
        """With a score for each of these subjects."""
        sample = self._sample(chosen, self.units.weight[chosen], self.order, hessian=False)
        none = np.empty((0, 0))
        sums = Sums(np.empty(len(chosen)), np.zeros((len(chosen), self.size)), none, none)
        integrate(self.functions(), self.layout, sample, np.array(theta), sums)
        return sums

    def _sample(self, chosen: Ints, counts: Floats, order: int, hessian: bool) -> Sample:
        exact = self.subjects.quadratic and not hessian
        subjects = replace(self.subjects, rule=gauss_hermite(_EXACT_SCORE if exact else order))
        return Sample(subjects, chosen, counts, scratch_for(self.layout, subjects))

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
