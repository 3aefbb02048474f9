"""A measurement with a floor or a ceiling: a value at a limit says only that it is beyond it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from tivac_pm.design.spec import FamilySpec
from tivac_pm.errors import TivacError, count, option
from tivac_pm.families.base import Family
from tivac_pm.support import arguments
from tivac_pm.support.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Censored:
    """The family of an outcome with known limits, such as an assay's.

    Parameters
    ----------
    lower, upper
        The floor and the ceiling. One that is left out does not exist. With neither, each end
        at which the values pile up is a limit, as with ``family="censored"``.

    Examples
    --------
    >>> family = {"crp": Censored(lower=0.3)}
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for name, none in (("lower", -np.inf), ("upper", np.inf)):
            limit = getattr(self, name)
            absent = limit is None or limit == none
            object.__setattr__(self, name, None if absent else arguments.number(name, limit))
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise TivacError(
                f"The floor, {self.lower:g}, must be below the ceiling, {self.upper:g}."
            )

    def __str__(self) -> str:
        """As the command takes it."""
        return ":".join(
            ["censored", *("" if x is None else repr(x) for x in (self.lower, self.upper))]
        )


def piles(y: Floats) -> tuple[float | None, float | None]:
    """The lowest and the highest value, each if the values pile up there."""
    values, counts = np.unique(y, return_counts=True)

    def piled(inwards: Ints) -> bool:
        common = inwards[0] >= 0.05 * len(y) or inwards[0] > 2 * inwards[1:4].mean()
        return bool(inwards[0] >= 5 and common)

    return (
        float(values[0]) if piled(counts) else None,
        float(values[-1]) if piled(counts[::-1]) else None,
    )


class CensoredFamily(Family):
    """The family that ``Censored`` describes."""

    latent_name = "tobit"
    transformable = False

    @classmethod
    def learn(cls, outcome: str, y: Floats, given: FamilySpec) -> FamilySpec:
        if given.lower is None and given.upper is None:
            lower, upper = piles(y)
            given = replace(given, lower=lower, upper=upper)
        (floor, ceiling), slack = cls(given).limits, cls(given).slack
        for side, limit, rows in (
            ("below its floor", floor, y < floor - slack[0]),
            ("above its ceiling", ceiling, y > ceiling + slack[1]),
        ):
            if rows.any():
                raise TivacError(
                    f"Outcome {outcome!r} is {side}, {limit:g}, in {count(int(rows.sum()), 'row')} "
                    f"(such as {y[rows][0]:g}). Correct the limit, or write such values as the "
                    f'limit. If they mean "no value", list them in {option("missing")}.'
                )
        if len(np.unique(y[cls(given).cells(y) < 0])) < 2:
            raise TivacError(
                f"Outcome {outcome!r} has hardly any values between its limits. "
                f"Pass {option('family', 'ordinal')}."
            )
        return given

    @property
    def description(self) -> str:
        limits = (("a floor", self.spec.lower), ("a ceiling", self.spec.upper))
        said = [f"{name} of {limit:g}" for name, limit in limits if limit is not None]
        return f"censored at {' and '.join(said)}" if said else "normal"

    @property
    def limits(self) -> Floats:
        lower, upper = self.spec.lower, self.spec.upper
        return np.array([-np.inf if lower is None else lower, np.inf if upper is None else upper])

    @property
    def slack(self) -> Floats:
        """A limit that was stored in single precision, or logged, is still that limit."""
        return 2e-7 * np.abs(np.nan_to_num(self.limits, posinf=0, neginf=0))

    def cuts(self, y: Floats) -> tuple[Floats, Bools]:
        return self.limits, np.zeros(2, dtype=bool)

    def cells(self, y: Floats) -> Ints:
        floor, ceiling = self.limits + self.slack * [1, -1]
        return np.select([y <= floor, y >= ceiling], [0, 2], -1)

    def cell_names(self) -> list[str]:
        floor, ceiling = (
            "" if limit is None else f"At the {name}, {limit:g}"
            for name, limit in (("floor", self.spec.lower), ("ceiling", self.spec.upper))
        )
        return [floor, "", ceiling]

    def observe(self, latent: Floats, cuts: Floats) -> Floats:
        return latent.clip(*self.limits)

    def expected(self, mean: Floats, sd: Floats, cuts: Floats) -> Floats:
        def shortfall(z: Floats) -> Floats:  # E max(z - Z, 0)
            return z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

        lower, upper = (
            np.maximum(s * (c - mean) / sd, -40) for s, c in zip((1, -1), self.limits, strict=True)
        )
        return mean + sd * (shortfall(lower) - shortfall(upper))
