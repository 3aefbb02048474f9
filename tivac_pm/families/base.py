"""What every family provides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from tivac_pm.data.sampling import relative
from tivac_pm.data.visits import Visits
from tivac_pm.design.intervals import POINT
from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.sampling import as_information
from tivac_pm.design.spec import FamilySpec
from tivac_pm.support.types import Bools, Floats, Ints

NO_LIMITS = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class Recorded:
    """One outcome's values ``y`` in the rows that have one, which are ``seen``.

    ``limits`` (2, values) has any floor and ceiling of a row's own, and otherwise infinities.
    """

    y: Floats
    limits: Floats
    seen: Bools
    weight: Floats | None = None

    @classmethod
    def of(cls, visits: Visits, j: int) -> "Recorded":
        seen, own = ~np.isnan(visits.y[:, j]), visits.limits
        limits = NO_LIMITS.repeat(seen.sum(), axis=1) if own is None else own[:, seen, j]
        weight = None if visits.weight is None else relative(visits.weight[seen])
        return cls(visits.y[seen, j], limits, seen, weight)


@dataclass(frozen=True)
class Cells:
    """One outcome's part of ``Intervals``, in its own units, and without the missing values.

    ``ends`` counts among the ``cuts`` with an infinity put before them and after.
    """

    category: Ints
    cuts: Floats = field(default_factory=lambda: np.empty(0))
    free: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    ends: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    within: Floats | None = None
    exact: Bools | None = None


class Family:
    """One outcome, as a view of the latent ``center + scale * (mean + sd * z)``.

    The defaults are those of an outcome that is recorded as it is. Means, SDs and cuts are passed
    in the outcome's units.
    """

    # What the correlation of two such outcomes is called, where it is not that of the values.
    latent_name: ClassVar[str | None] = None
    pair_name: ClassVar[str] = "bivariate normal"
    # Predictors that belong to the pair of outcomes, and so need both to have this family.
    shared_roles: ClassVar[tuple[str, ...]] = ()
    # Whether its values can be centred or replaced by normal scores, and have the paper's margins.
    transformable: ClassVar[bool] = True
    # Whether only the order of its values matters.
    any_shape: ClassVar[bool] = False
    in_the_paper: ClassVar[bool] = False
    # A sentence for a paper's methods, where the description does not say enough.
    methods: ClassVar[str] = ""

    def __init__(self, spec: FamilySpec) -> None:
        self.spec = spec

    @property
    def description(self) -> str:
        """Completes "the outcome was taken as"."""
        return self.spec.name

    @classmethod
    def learn(cls, outcome: str, recorded: Recorded, given: FamilySpec) -> FamilySpec:
        """Check the values that were recorded, and fill in what they decide."""
        return given

    @property
    def roles(self) -> tuple[str, ...]:
        """The linear predictors that its margin needs."""
        return MEAN, LOG_SD

    @property
    def n_thresholds(self) -> int:
        """How many of its cuts a result holds."""
        return 0

    @property
    def span(self) -> Floats:
        """The least and the most that can be recorded."""
        return NO_LIMITS[:, 0]

    def standard(self, recorded: Recorded) -> tuple[float, float]:
        """The centre and the scale that free its predictors from the outcome's units."""
        y, weight = recorded.y, recorded.weight
        if weight is None:
            return float(y.mean()), float(y.std(ddof=1))
        mean, weight = np.average(y, weights=weight), as_information(weight)
        df = max(float(weight.sum()) - 1, 1.0)
        return float(mean), float(np.sqrt(weight @ (y - mean) ** 2 / df))

    def cells(self, recorded: Recorded) -> Cells:
        """What each value says of the latent one. Free cuts are at their starting values."""
        return Cells(np.full(len(recorded.y), POINT))

    def limits(self, recorded: Recorded) -> Floats:
        """(2, values): the floor and the ceiling at each row, as far as they are known."""
        return recorded.limits

    def shown_names(self) -> list[str]:
        """What to call each class of values in a figure; empty for one that is not worth it."""
        return []

    def shown_cuts(self, cuts: Floats, limits: Floats) -> Floats:
        """(cuts, rows or 1): the latent values between those classes, given the rows' limits."""
        return cuts[:, None]

    def shown_class(self, y: Floats, is_open: Bools) -> Ints:
        """Each value's class, given whether it is unbounded below and above (2, values)."""
        return np.zeros(len(y), dtype=np.int64)

    def observe(self, latent: Floats, cuts: Floats) -> Floats:
        """What would be recorded of these latent values, but for the rows' limits."""
        return latent

    def expected(self, mean: Floats, sd: Floats, cuts: Floats) -> Floats:
        """The mean on the score's own scale."""
        return mean

    def noise_scale(self, shared: dict[str, Floats], rng: np.random.Generator) -> Floats | float:
        """What multiplies both z in a random row, given the shared predictors there."""
        return 1.0

    def as_normal(self, z: Floats, shared: dict[str, Floats]) -> Floats:
        """Standardised values, on the scale on which they should be standard normal."""
        return z

    def describe(self, shared: dict[str, Floats]) -> dict[str, Floats]:
        """The shared predictors' values, as a result names and gives them."""
        return {}

    def recover(self, described: Mapping[str, Any]) -> dict[str, Floats]:
        """The inverse of ``describe``."""
        return {}
