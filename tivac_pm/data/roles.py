"""The parts that a table's columns play."""

from dataclasses import dataclass, field
from typing import Any

from tivac_pm.data import clock
from tivac_pm.data.derived import Derived
from tivac_pm.errors import TivacError, option


@dataclass(frozen=True)
class Roles:
    """Which column of the table plays which part.

    ``window`` is as the user gave it; in ``Visits.roles`` it is on the fitted scale.
    """

    outcomes: tuple[str, ...]
    time: str
    subject: str
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    center_by: str | None = None
    timing: clock.Timing = field(default_factory=clock.Timing)
    window: tuple[Any, ...] | None = None
    # Whether a visit with one outcome is used, and the outcomes that may be ordered words.
    keep_incomplete: bool = False
    ordered: tuple[str, ...] = ()
    # Those of the covariates that are computed from times.
    derived: tuple[Derived, ...] = ()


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
