"""The arrays that the graph is declared on, and the shape of each linear predictor."""

import hashlib
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from tivac_pm.design.adjustment import Adjustment
from tivac_pm.design.balance import Recoding, balanced
from tivac_pm.design.freedom import Freedom
from tivac_pm.design.intervals import Intervals
from tivac_pm.design.margins import LOG_SD
from tivac_pm.design.spec import Spec
from tivac_pm.design.units import Units
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

T = TypeVar("T")


@dataclass(frozen=True)
class Predictor:
    """A sum of terms times effects: splines for ``varying``, numbers for ``constant``.

    ``outcome`` is the position of the outcome whose margin it describes, and None for eta
    and others of the pair.
    ``adjusted`` adds the adjustment's columns, each with a constant effect.
    """

    role: str
    outcome: int | None
    varying: tuple[int, ...]
    constant: tuple[int, ...]
    adjusted: bool = False

    @property
    def name(self) -> str:
        return self.role if self.outcome is None else f"{self.role}{self.outcome + 1}"

    def meaning(self, spec: Spec) -> str:
        """What a message calls it."""
        if self.outcome is None:
            return "the correlation"
        return f"the {self.role.replace(LOG_SD, 'SD')} of {spec.outcomes[self.outcome]!r}"


@dataclass(frozen=True)
class Design:
    """``y`` (rows, outcomes), ``x`` (rows, terms), ``time`` and ``subject`` (rows,), by subject.

    A missing outcome is NaN. ``predictors`` starts with eta. ``standard`` (2, outcomes) holds the
    outcomes' centres, and below them their scales. The families give those, and the ``intervals``.
    ``groups`` has the codes of the covariates that are categories, and ``amounts`` the values of
    the others, with ``adjust``'s. ``limits`` (2, rows, outcomes) has the rows' floors and ceilings.
    Any ``visit_weight`` (rows,) stands in place of the subjects' weights.
    """

    spec: Spec
    y: Floats
    x: Floats
    time: Floats
    subject: Ints
    predictors: tuple[Predictor, ...]
    standard: Floats
    groups: Mapping[str, Ints]
    amounts: Mapping[str, Floats]
    adjustment: Adjustment
    intervals: Intervals
    units: Units
    limits: Floats = field(default_factory=lambda: np.array([[[-np.inf]], [[np.inf]]]))
    visit_weight: Floats | None = None

    @property
    def n_subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @property
    def unit(self) -> Ints:
        """(rows,): each row's independent unit."""
        return self.units.of_subject[self.subject]

    @cached_property
    def summands(self) -> tuple[Ints, Units]:
        """What the likelihood weighs as a whole: each row's subject, or else the row itself."""
        if self.visit_weight is None:
            return self.subject, self.units
        return np.arange(len(self.y)), Units(self.unit, self.visit_weight)

    @property
    def weight(self) -> Floats:
        """(rows,)."""
        summand, units = self.summands
        return units.weight[summand]

    @cached_property
    def freedom(self) -> Freedom | None:
        """None without clusters and weights, where every subject counts as one."""
        return None if self.summands[1].is_plain else Freedom.of(self.x, self.weight, self.unit)

    def least_df(self, x: Floats) -> float | None:
        """Among the profiles x, for the fits that keep one number; None as for ``freedom``."""
        return min(float(self.freedom(x).min()), self.units.n - 1) if self.freedom else None

    @property
    def form(self) -> Hashable:
        """All that the density and the prior are made from, apart from the rows' numbers."""
        basis = self.spec.basis
        shape = self.predictors, self.spec.link, basis.size, basis.penalty_order
        return shape, type(self.spec.dependence), self.intervals.kinds, self.intervals.limits

    @cached_property
    def balanced(self) -> Recoding:
        return balanced(self.x, self.spec.coding.terms, self.groups, self.weight)

    def columns_of(self, predictor: Predictor) -> list[int]:
        """Where a predictor's columns lie among the terms, followed by the adjustment's."""
        terms, extra = self.x.shape[1], self.adjustment.x.shape[1] if predictor.adjusted else 0
        return [*sorted(predictor.varying + predictor.constant), *range(terms, terms + extra)]

    def by_outcome(self, role: str, values: Mapping[str, T], absent: T) -> list[T]:
        """From ``values`` by predictor, each outcome's for one role; or else ``absent``."""
        names = {p.outcome: p.name for p in self.predictors if p.role == role}
        return [values[names[j]] if j in names else absent for j in range(self.y.shape[1])]

    def linear_predictors(self, theta: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each predictor at each row, from its coefficients (columns, basis)."""
        (index, b), columns = self.spec.basis.local(self.time), [*self.x.T, *self.adjustment.x.T]
        at: dict[str, Floats] = {
            name: np.zeros(len(self.y)) for name in (p.name for p in self.predictors)
        }
        for name in at:
            for x, coefficients in zip(columns, theta[name], strict=False):  # eta has no adjustment
                at[name] += x * (coefficients[index] * b).sum(axis=1)
        return at

    @property
    def fingerprint(self) -> str:
        """A digest of the rows, blind to the last digits, in which machines can differ."""
        digest = hashlib.sha256(self.subject.astype("<i8").tobytes())
        if any(each.floors or each.ceilings for each in self.spec.families):
            digest.update(np.packbits(self.intervals.is_open).tobytes())
        sampled = (1.0 + self.unit, self.weight) if self.freedom else ()
        for values in (np.nan_to_num(self.y), self.x, self.time, *self.adjustment.x.T, *sampled):
            size = np.abs(values).max(axis=0)
            for part in (size, np.round(values / size, 7) + 0.0):  # the sum turns -0.0 into 0.0
                digest.update(part.astype("<f4").tobytes())
        return digest.hexdigest()[:16]


def extrapolation_warnings(design: Design) -> Iterator[Remark]:
    """Warn where the curves reach well past the rows."""
    basis, first, last = design.spec.basis, float(design.time.min()), float(design.time.max())
    if max(first - basis.start, basis.end - last) > max(basis.width, (last - first) / 20):
        yield Remark(
            Code.EXTRAPOLATED,
            f"The domain, {basis.start:g} to {basis.end:g}, reaches past the data, {first:g} to "
            f"{last:g}. The curves are extrapolated there."
            " Read them only within the data.",
            "domain",
        )
