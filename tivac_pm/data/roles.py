"""The parts that a table's columns play."""

from dataclasses import dataclass, field
from typing import Any

from tivac_pm.data import clock
from tivac_pm.data.answers import Scale
from tivac_pm.data.derived import Derived
from tivac_pm.errors import TivacError, option


@dataclass(frozen=True)
class Layout:
    """How a table is brought to a row for each visit. ``Model`` describes each."""

    select: dict[str, list[str]] = field(default_factory=dict)
    value_column: str | None = None
    wide_pattern: str | None = None


@dataclass(frozen=True)
class Uses:
    """The ``columns`` that formulas use, and what they say of some.

    ``amounts`` are in arithmetic, ``derived`` ones are computed from times, and ``adjusting`` ones
    are in ``adjust`` alone.
    """

    columns: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    amounts: tuple[str, ...] = ()
    derived: tuple[Derived, ...] = ()
    adjusting: tuple[str, ...] = ()

    def argument(self, name: str) -> str:
        """The one that names a column."""
        return "adjust" if name in self.adjusting else "covariates"


@dataclass(frozen=True)
class Roles:
    """Which column of the table plays which part.

    ``window`` is as the user gave it; in ``Visits.roles`` it is on the fitted scale.
    """

    outcomes: tuple[str, ...]
    time: str
    subject: str
    uses: Uses = field(default_factory=Uses)
    center_by: str | None = None
    timing: clock.Timing = field(default_factory=clock.Timing)
    window: tuple[Any, ...] | None = None
    # Whether a visit with one outcome is used.
    keep_incomplete: bool = False
    scales: dict[str, Scale] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)
    cluster: str | None = None
    weights: str | None = None

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.uses.columns

    def limit_columns(self, outcome: str) -> list[str]:
        """Those that hold an outcome's floors and ceilings."""
        return [each for each in self.scales[outcome].limits or () if isinstance(each, str)]


def require_distinct(roles: Roles) -> None:
    """Refuse a column that is given two parts."""
    if len(roles.outcomes) != 2:
        raise TivacError(
            f"{option('outcomes')} must name two columns, not {list(roles.outcomes)!r}."
        )
    if roles.outcomes[0] == roles.outcomes[1]:
        raise TivacError(
            f"The two outcomes are identical: {option('outcomes')} names the same column, "
            f"{roles.outcomes[0]!r}, twice. Name two different columns."
        )
    parts = dict.fromkeys(roles.outcomes, "an outcome")
    if roles.center_by in parts:
        raise TivacError(
            f"{option('center_by')} names the outcome {roles.center_by!r}. Name a column of groups."
        )
    others = [(roles.time, "the time"), (roles.subject, "the subject")]
    if (day_parts := roles.timing.day_parts) and day_parts.column not in roles.covariates:
        others.append((day_parts.column, "the time within a day"))
    for name, part in [*others, *((name, "a covariate") for name in roles.covariates)]:
        if name in parts:
            raise TivacError(f"Column {name!r} cannot be both {parts[name]} and {part}.")
        parts[name] = part
