"""A model as the engines see it: a parameter vector, its rows, and what the graph says of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from tivac_pm.compiler import row_function
from tivac_pm.design.balance import as_given
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.design.smoothing import Setup
from tivac_pm.design.spline import Basis
from tivac_pm.likelihood import accumulate, scores
from tivac_pm.likelihood.derived import Derived, Penalty
from tivac_pm.likelihood.layout import Layout, lay_out
from tivac_pm.likelihood.rows import POSITION, TERMS, WEIGHT, Rows, rows_by_segment, select
from tivac_pm.support.types import Floats, Ints

if TYPE_CHECKING:
    from tivac_pm.likelihood.added import Added

# Beyond this multiple of a coefficient's information, lambda is infinite to working precision.
_CEILING = 1e9


@dataclass(frozen=True)
class Curve:
    """The splines that share one lambda: ``index`` (terms, basis) locates their parameters."""

    predictor: str
    terms: Ints
    index: Ints
    penalty: Penalty
    # The mean square of its terms, and about how much the rows say of one coefficient. Both follow
    # the covariate's units, and so does every lambda that is searched.
    mean_square: float
    information: float

    @property
    def ceiling(self) -> float:
        return _CEILING * self.information


@dataclass(frozen=True)
class Mode:
    """An estimate at ``smoothing`` (curves,), with the unpenalised likelihood there."""

    smoothing: Floats
    theta: Floats
    loglik: float
    gradient: Floats
    information: Floats
    # Where ``Likelihood.inverse`` keeps its answer.
    kept: list[Floats] = field(default_factory=list, init=False, repr=False)


class Likelihood:
    """That of independent rows. It holds no compiled code, so it can be sent to another process."""

    # What the user added to the graph. Only a dense problem's modes take it in.
    added: "Added | None" = None

    def __init__(self, design: Design, derived: Derived, setup: Setup) -> None:
        self.basis: Basis = design.spec.basis
        self.dependence = design.spec.dependence
        # Where visits have weights of their own, each row stands for a subject in these.
        summand, self.units = design.summands
        self._subjects = design.subject[np.searchsorted(summand, np.arange(summand[-1] + 1))]
        # The effective number.
        self.n_rows = float(design.weight.sum())
        self.predictors = [predictor.name for predictor in design.predictors]
        self.roles = {predictor.name: predictor.role for predictor in design.predictors}
        self.meanings = {p.name: p.meaning(design.spec) for p in design.predictors}
        self.plug_in = not design.spec.margin_kind.estimated
        self.sources = [program.source for program in derived.programs]
        self.layout: Layout = lay_out(design, max(program.lines for program in derived.programs))
        self.size = len(self.layout.first)
        self.setup = setup
        self.thresholds: Ints = self.layout.cut_parameters[design.intervals.free]
        recoding = design.balanced if setup.coding == "balanced" else as_given(design.x)
        self.change = recoding.change
        x = np.column_stack([recoding.x, design.adjustment.x])
        # (columns, columns): from the coefficients that are fitted to the user's.
        self.to_user = linalg.block_diag(recoding.to_user, np.eye(x.shape[1] - len(self.change)))
        ridge = np.zeros(self.size)
        for (p, k), index in zip(self.layout.slots, self.layout.parameters, strict=True):
            if k >= len(self.change) and setup.shrink:
                ridge[index] = derived.precisions[self.predictors[p]]
        if design.intervals.of_transforms.any() and setup.shrink:
            ridge[self.thresholds[design.intervals.of_transforms]] = derived.precisions[THRESHOLDS]
        self.rows: Rows = rows_by_segment(design, x, ridge)
        # (terms, basis): where eta's coefficients lie among the parameters.
        self.eta: Ints = self.layout.parameters[self.layout.slots[:, 0] == 0]

        # A row's information on each predictor, from its intercept: the basis sums to one.
        start = self._start_information(design, derived, x)
        intercepts = [np.unique(i) for i in self.layout.parameters[self.layout.slots[:, 1] == 0]]
        self.unit = np.array([abs(start[np.ix_(i, i)].sum()) for i in intercepts]) / self.n_rows
        self.curves: list[Curve] = []
        # Each parameter's natural unit is the reciprocal of this.
        self.scale = np.sqrt(np.abs(np.diag(start)))
        block = np.append(recoding.block, -1 - np.arange(design.adjustment.x.shape[1]))
        for p, predictor in enumerate(design.predictors):
            slots = np.flatnonzero(self.layout.slots[:, 0] == p)
            columns = self.layout.slots[slots, 1]
            for own in (block[columns] == b for b in dict.fromkeys(block[columns])):
                terms, index = columns[own], self.layout.parameters[slots[own]]
                mean_square = (x[:, terms] ** 2).mean(axis=0).mean()
                information = self.unit[p] * mean_square * self.n_rows
                if terms[0] in predictor.varying:
                    penalty = derived.penalties[predictor.name][predictor.varying.index(terms[0])]
                    information /= self.basis.segments
                    self.curves.append(
                        Curve(predictor.name, terms, index, penalty, mean_square, information)
                    )
                self.scale[index] = np.sqrt(information)
        # (splines, basis) and (splines,): each spline's parameters, and which lambda is its own.
        self.index = np.vstack([curve.index for curve in self.curves])
        self.owner = np.repeat(np.arange(len(self.curves)), [len(c.terms) for c in self.curves])
        self.of_eta = np.array([curve.predictor == "eta" for curve in self.curves])

    def _start_information(self, design: Design, derived: Derived, x: Floats) -> Floats:
        return self.layout.unpack(self.evaluate(self.rows, np.zeros(self.size))[2])

    def records(self) -> tuple[Any, ...]:
        """All that one thread's compiled code needs for the log-likelihood and its gradient."""
        return self.functions(), self.layout, self.rows, accumulate.scratch_for(self.layout)

    def functions(self) -> Ints:
        """Where this process holds the compiled programs: by default, one a kind of row."""
        return np.array([row_function.address(source) for source in self.sources], dtype=np.int64)

    @cached_property
    def shares(self) -> Floats:
        """(units,): each one's share of the rows' weight."""
        unit = self.units.of_subject[self.rows.subject]
        return np.bincount(unit, self.rows.table[WEIGHT]) / self.n_rows

    def select(self, counts: Floats | Ints) -> Rows:
        """The sample in which unit i appears ``counts[i]`` times."""
        return select(self.rows, self.units.weights(counts), self.plug_in)

    def subject_loglik(self, theta: Floats) -> Floats:
        """(subjects,): the log-likelihood of each one's rows."""
        values = scores.row_outputs(self, self.rows, theta)[0]
        return np.bincount(self._subjects[self.rows.subject], values).astype(float)

    def influence(self, theta: Floats, inverse: Floats, fold: Ints | None = None) -> Floats:
        """(units, m): each unit's score times ``inverse`` (parameters, m).

        Given each unit's ``fold``, theta is (folds, parameters), and each has its fold's.
        """
        unit = self.units.of_subject[self.rows.subject]
        return scores.influence(self, theta, inverse, unit, None if fold is None else fold[unit])

    def row_influence(self, theta: Floats, inverse: Floats) -> Floats | None:
        """The same for each row, if a row has a score of its own."""
        return scores.influence(self, theta, inverse, np.arange(len(self.rows.subject)))

    def finite(self, smoothing: Floats) -> Floats:
        """Lambdas cut to where they are infinite for all purposes."""
        return np.minimum(smoothing, [curve.ceiling for curve in self.curves])

    def evaluate(
        self, rows: Rows, theta: Floats, hessian: bool = True
    ) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient, and minus its Hessian, packed."""
        gradient, packed = np.empty(self.size), np.empty(self.layout.n_packed if hessian else 0)
        functions, scratch = self.functions(), accumulate.scratch_for(self.layout)
        theta = np.array(theta)  # contiguous and writable, as compiled code takes it
        value = accumulate.evaluate(functions, self.layout, rows, theta, gradient, packed, scratch)
        return value, gradient, packed

    def at(self, smoothing: Floats, theta: Floats) -> Mode:
        """The likelihood of all the rows at an estimate."""
        loglik, gradient, packed = self.evaluate(self.rows, theta)
        loglik += float(self.rows.ridge @ theta**2) / 2
        return Mode(smoothing, theta, loglik, gradient, self.layout.unpack(packed))

    def packed_penalty(self, smoothing: Floats) -> Floats:
        """S, packed."""
        places, entries = self._penalty_entries
        penalty = np.zeros(self.layout.n_packed)
        penalty[places] = self.finite(smoothing)[self.owner, None] * entries
        return penalty

    def penalty(self, smoothing: Floats) -> Floats:
        """S, (parameters, parameters)."""
        return self.layout.unpack(self.packed_penalty(smoothing))

    def inverse(self, mode: Mode) -> Floats:
        """K, the inverse of the penalised information. It is shared, and so read-only."""
        if not mode.kept:
            matrix = self.penalty(mode.smoothing)
            matrix += mode.information
            factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True)
            half = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            inverse = np.where(np.tri(self.size, dtype=bool), half, half.T)
            inverse.flags.writeable = False
            mode.kept.append(inverse)
        return mode.kept[0]

    def added_root(self, theta: Floats) -> Floats:
        """R, where ``R'R`` is the part of a mode's information that was added, and not the rows'.

        It stands for other data, and so for error that these subjects' scores do not show.
        """
        return self.added.root(theta) if self.added else np.empty((0, self.size))

    def edf(self, mode: Mode) -> Floats:
        """(terms,): the effective degrees of freedom of eta's terms, shared evenly in a block."""
        leverage = (self.inverse(mode) * mode.information).sum(axis=1)
        edf = np.array([leverage[np.unique(index)].sum() for index in self.eta])
        for curve in itertools.compress(self.curves, self.of_eta):
            edf[curve.terms] = edf[curve.terms].mean()
        return edf

    def bends(self) -> Floats:
        """(curves,): each curve's bend at lambda = 1. At any other, divide by sqrt(lambda).

        The bend is the prior's root mean square, over time, of the distance between the curve and
        the nearest that the penalty leaves free.
        """
        basis, bends = self.basis.matrix(self.basis.grid), []
        for curve in self.curves:
            penalty, shapes = curve.penalty, basis @ curve.penalty.vectors
            free = shapes[:, : penalty.nullity]
            waves = shapes[:, penalty.nullity :] / np.sqrt(penalty.values[penalty.nullity :])
            waves -= free @ np.linalg.lstsq(free, waves)[0]
            bends.append(np.sqrt((waves**2).sum(axis=1).mean()))
        return np.array(bends)

    def as_user(self, theta: Floats) -> Floats:
        """Coefficients (..., columns, basis) in the user's coding. Eta has no adjustment."""
        n = theta.shape[-2]
        return theta if self.setup.coding == "given" else self.to_user[:n, :n] @ theta

    def thetas(self, parameters: Floats) -> dict[str, Floats]:
        """Each predictor's coefficients (..., columns, basis), and the thresholds' shifts."""
        layout, lead = self.layout, parameters.shape[:-1]
        theta = np.zeros((*lead, layout.n_predictors, len(self.to_user), self.basis.size))
        theta[..., layout.slots[:, 0], layout.slots[:, 1], :] = parameters[..., layout.parameters]
        found = dict(zip(self.predictors, np.moveaxis(self.as_user(theta), -3, 0), strict=True))
        return found | {
            "eta": found["eta"][..., : len(self.eta), :],
            THRESHOLDS: parameters[..., self.thresholds],
        }

    def parameters(self, thetas: dict[str, Floats]) -> Floats:
        """The inverse of ``thetas``."""
        parameters, back = (
            np.empty((*thetas["eta"].shape[:-2], self.size)),
            linalg.inv(self.to_user),
        )
        for (p, k), index in zip(self.layout.slots, self.layout.parameters, strict=True):
            theta = thetas[self.predictors[p]]
            parameters[..., index] = back[k, : theta.shape[-2]] @ theta
        parameters[..., self.thresholds] = thetas[THRESHOLDS]
        return parameters

    def lambdas(self, smoothing: Floats) -> dict[str, Floats]:
        """Each predictor's lambdas (..., terms), from (..., curves); infinite where constant."""
        shape = (*smoothing.shape[:-1], len(self.eta))
        table = {name: np.full(shape, np.inf) for name in self.predictors}
        for c, curve in enumerate(self.curves):
            table[curve.predictor][..., curve.terms] = smoothing[..., [c]]
        return table

    def blocks(self, predictor: int) -> Iterator[tuple[Ints, Floats]]:
        """The paper's A for one predictor, a segment at a time: its parameters, and A' there."""
        own = self.layout.slots[:, 0] == predictor
        parameters, columns = self.layout.parameters[own], self.layout.slots[own, 1]
        for segment, (a, b) in enumerate(
            itertools.pairwise(self.rows.starts[:: len(self.layout.points)])
        ):
            if a < b:
                table = self.rows.table[:, a:b]
                functions, heights = self.basis.functions(np.array([segment]), table[POSITION])
                x = table[TERMS + columns] * table[WEIGHT]
                yield (
                    parameters[:, functions[0]].ravel(),
                    (x[:, None] * heights.T).reshape(-1, b - a),
                )

    @cached_property
    def _penalty_entries(self) -> tuple[Ints, Floats]:
        """The packed places of each curve's matrix, and its entries there."""
        matrices = np.array([curve.penalty.matrix for curve in self.curves])[self.owner]
        i, j = np.nonzero(np.tril(matrices.any(axis=0)))
        return self.layout.offset[self.index[:, i]] + self.index[:, j], matrices[:, i, j]
