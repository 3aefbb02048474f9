"""A model as Newton sees it: a parameter vector, its rows, and what the graph says of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse

from tivac_pm._types import Floats, Ints
from tivac_pm.design.design import Design
from tivac_pm.design.spline import Basis
from tivac_pm.errors import TivacError, option
from tivac_pm.frequentist import accumulate, newton, row_function
from tivac_pm.frequentist.layout import Layout
from tivac_pm.frequentist.layout import arrange as arrange_parameters
from tivac_pm.frequentist.rows import POSITION, TERMS, WEIGHT, Rows, select
from tivac_pm.frequentist.rows import arrange as arrange_rows

if TYPE_CHECKING:
    from tivac_pm.graph.derivatives import RowDensity
    from tivac_pm.graph.penalty import Penalty

# Beyond this multiple of a coefficient's information, lambda is infinite to working precision.
_CEILING = 1e9


class FitFailed(TivacError):
    """Newton found no mode."""


@dataclass(frozen=True)
class Curve:
    """One penalised spline: ``index`` (basis,) locates it among the parameters."""

    predictor: str
    term: int
    index: Ints
    penalty: "Penalty"
    # The mean square of its term, and about how much the rows say of one coefficient. Both follow
    # the covariate's units, and so does every lambda that is searched.
    mean_square: float
    information: float

    @property
    def ceiling(self) -> float:
        return _CEILING * self.information


@dataclass(frozen=True)
class Mode:
    """The penalised MLE at ``smoothing`` (curves,), with the unpenalised likelihood there."""

    smoothing: Floats
    theta: Floats
    loglik: float
    gradient: Floats
    information: Floats
    steps: int


class Problem:
    """Holds arrays and source text alone, so that it can be sent to another process."""

    def __init__(
        self, design: Design, density: "RowDensity", penalties: dict[str, list["Penalty"]]
    ) -> None:
        self.basis: Basis = design.spec.basis
        self.n_subjects = design.n_subjects
        self.predictors = [predictor.name for predictor in design.predictors]
        self.plug_in = design.spec.margins == "paper"
        self.source = row_function.write(density)
        self.layout: Layout = arrange_parameters(design.predictors, self.basis)
        self.rows: Rows = arrange_rows(design)
        self.size = len(self.layout.first)
        # (terms, basis): where the paper's theta lies among the parameters.
        self.eta: Ints = self.layout.parameters[self.layout.slots[:, 0] == 0]

        # A row's information on each predictor, from its intercept: the basis sums to one.
        start = self.layout.unpack(self.evaluate(self.rows, np.zeros(self.size))[2])
        intercepts = [np.unique(i) for i in self.layout.parameters[self.layout.slots[:, 1] == 0]]
        self.unit = np.array([abs(start[np.ix_(i, i)].sum()) for i in intercepts]) / len(design.y)
        mean_squares = (design.x**2).mean(axis=0)
        self.curves: list[Curve] = []
        # Each parameter's natural unit is the reciprocal of this.
        self.scale = np.empty(self.size)
        for (p, k), index in zip(self.layout.slots, self.layout.parameters, strict=True):
            predictor = design.predictors[p]
            information = self.unit[p] * mean_squares[k] * len(design.y)
            if k in predictor.varying:
                penalty = penalties[predictor.name][predictor.varying.index(k)]
                information /= self.basis.segments
                self.curves.append(
                    Curve(predictor.name, int(k), index, penalty, mean_squares[k], information)
                )
            self.scale[index] = np.sqrt(information)
        self.of_eta = np.array([curve.predictor == "eta" for curve in self.curves])

    def select(self, counts: Floats, rows: Rows | None = None) -> Rows:
        """The sample in which subject i appears ``counts[i]`` times, from ``rows`` or from all."""
        return select(self.rows if rows is None else rows, counts, self.plug_in)

    def objective(self, smoothing: Floats) -> newton.Objective:
        """The penalised log-likelihood with one lambda for each curve."""
        smoothing = self.finite(smoothing)
        index, roots, places, entries = self._penalty_parts
        penalty = np.zeros(self.layout.n_packed)
        penalty[places] = smoothing[:, None] * entries
        return newton.Objective(
            row_function.address(self.source),
            self.layout,
            index,
            np.sqrt(smoothing)[:, None, None] * roots,
            penalty,
            self.metric,
        )

    def finite(self, smoothing: Floats) -> Floats:
        """Lambdas cut to where they are infinite for all purposes."""
        return np.minimum(smoothing, [curve.ceiling for curve in self.curves])

    def evaluate(
        self, rows: Rows, theta: Floats, hessian: bool = True
    ) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient, and minus its Hessian, packed."""
        gradient, packed = np.empty(self.size), np.empty(self.layout.n_packed if hessian else 0)
        function, scratch = row_function.address(self.source), accumulate.scratch_for(self.layout)
        value = accumulate.evaluate(function, self.layout, rows, theta, gradient, packed, scratch)
        return value, gradient, packed

    def fit(self, smoothing: Floats, start: Floats | None = None) -> Mode:
        """The mode for all the rows."""
        theta = np.zeros(self.size) if start is None else start.copy()
        objective = self.objective(smoothing)
        status, steps = newton.maximise(objective, self.rows, theta, np.empty(self.layout.n_packed))
        if status != newton.CONVERGED:
            raise FitFailed(self._failure(status))
        loglik, gradient, packed = self.evaluate(self.rows, theta)
        return Mode(smoothing, theta, loglik, gradient, self.layout.unpack(packed), steps)

    def penalty(self, smoothing: Floats) -> Floats:
        """S, (parameters, parameters)."""
        return self.layout.unpack(self.objective(smoothing).penalty)

    def inverse(self, mode: Mode) -> Floats:
        """K, the inverse of the penalised information."""
        factor = linalg.cho_factor(mode.information + self.penalty(mode.smoothing))
        return linalg.cho_solve(factor, np.eye(self.size))

    def subject_scores(self, theta: Floats) -> sparse.csr_array:
        """(subjects, parameters): each subject's share of the log-likelihood's gradient."""
        function = row_function.address(self.source)
        slopes = accumulate.row_scores(function, self.layout, self.rows, theta)
        segment = np.repeat(np.arange(self.basis.segments), np.diff(self.rows.starts))
        functions, heights = self.basis.functions(segment, self.rows.table[POSITION])
        subjects = np.repeat(self.rows.subject, functions.shape[1])
        total = sparse.csr_array((self.n_subjects, self.size))
        for (p, k), index in zip(self.layout.slots, self.layout.parameters, strict=True):
            values = (slopes[p] * self.rows.table[TERMS + k])[:, None] * heights
            places = subjects, index[functions].ravel()
            total += sparse.csr_array((values.ravel(), places), shape=total.shape)
        return total

    def blocks(self, predictor: int) -> Iterator[tuple[Ints, Floats]]:
        """The paper's A for one predictor, a segment at a time: its parameters, and A' there."""
        parameters = self.layout.parameters[self.layout.slots[:, 0] == predictor]
        for segment, (a, b) in enumerate(itertools.pairwise(self.rows.starts)):
            if a < b:
                table = self.rows.table[:, a:b]
                functions, heights = self.basis.functions(np.array([segment]), table[POSITION])
                x = table[TERMS : TERMS + len(parameters)] * table[WEIGHT]
                yield (
                    parameters[:, functions[0]].ravel(),
                    (x[:, None] * heights.T).reshape(-1, b - a),
                )

    @cached_property
    def _penalty_parts(self) -> tuple[Ints, Floats, Ints, Floats]:
        """Each curve's parameters and root, and its matrix's entries with their packed places."""
        penalties = [curve.penalty for curve in self.curves]
        index = np.array([curve.index for curve in self.curves])
        roots = np.array([(each.vectors * np.sqrt(each.values)).T for each in penalties])
        matrices = np.array([each.matrix for each in penalties])
        i, j = np.nonzero(np.tril(matrices.any(axis=0)))
        places = self.layout.offset[index[:, i]] + index[:, j]
        return index, np.ascontiguousarray(roots), places, matrices[:, i, j]

    @cached_property
    def metric(self) -> Floats:
        """The information if every row had the average, and the predictors were orthogonal."""
        dense = np.zeros((self.size, self.size))
        for p, unit in enumerate(self.unit):
            for places, design in self.blocks(p):
                np.add.at(dense, np.ix_(places, places), unit * design @ design.T)
        return dense[self.layout.envelope()]

    def _failure(self, status: int) -> str:
        if status == newton.UNDETERMINED:
            cause = "the rows leave part of a curve undetermined"
        else:
            cause = "the likelihood keeps rising as a correlation nears 1 or -1, or an SD nears 0"
        simpler = "" if self.plug_in else f", {option('margins', 'paper')}"
        return (
            f"The fit did not converge: {cause}. That happens where a group or a stretch of time "
            f"has very few rows, or rows that all agree. Try more smoothing, fewer segments"
            f"{simpler}, or fewer covariates."
        )
