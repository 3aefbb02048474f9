"""Floors and ceilings: a value at a limit says only that the latent one is beyond it."""

from dataclasses import replace

import numpy as np

from tivac_pm.design.spec import FamilySpec
from tivac_pm.errors import TivacError, count, option
from tivac_pm.families.base import Family, Recorded
from tivac_pm.families.given import LIMITS_AS_TEXT
from tivac_pm.support.types import Bools, Floats, Ints

SIDES = ("floor", "ceiling")
BEYOND = ("below", "above")
# Multiplied by this, a ceiling and its values are a floor and its values.
SIGN = np.array([[1.0], [-1.0]])
# A limit that was stored in single precision, or logged, is still that limit.
_SLACK = 2e-7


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


def inner_piles(y: Floats) -> Floats:
    """The values, other than the ends, that are far commoner than the three on either side."""
    values, counts = np.unique(y, return_counts=True)
    padded = np.pad(1.0 * counts, 3, constant_values=np.nan)
    around = np.delete(np.lib.stride_tricks.sliding_window_view(padded, 7), 3, axis=1)[1:-1]
    least = np.maximum(5 * np.nanmedian(around, axis=1), max(10, 0.02 * len(y)))
    return values[1:-1][(counts[1:-1] > least) & (counts[1:-1] > 2 * around[:, 2:4].min(axis=1))]


class LimitedFamily(Family):
    """A row's own limit takes the place of the one that is given for all rows."""

    transformable = False

    @classmethod
    def learn(cls, outcome: str, recorded: Recorded, given: FamilySpec) -> FamilySpec:
        own = [np.isfinite(each).any() for each in recorded.limits]
        for column, has_any in zip(given.columns, own, strict=True):
            if column and not has_any:
                raise TivacError(
                    f"Column {column!r} gives {outcome!r} no limit in any row that is used. A "
                    f"limit can also be a number, as in {LIMITS_AS_TEXT}."
                )
        if given.lower is None and given.upper is None and not any(given.columns):
            lower, upper = (None if own[k] else end for k, end in enumerate(piles(recorded.y)))
            given = replace(given, lower=lower, upper=upper)
        family = cls(given)
        family._require_within(outcome, recorded)
        censored, limits = family.censored(recorded), family.stated(recorded)
        if len(np.unique(recorded.y[~censored.any(axis=0)])) < 2:
            raise TivacError(
                f"Outcome {outcome!r} has hardly any values between its limits. Check the limits "
                f"and their units, or pass {option('family', 'ordinal')}."
            )
        floors, ceilings = (
            (float(each[rows].min()), float(each[rows].max())) if by_row and rows.any() else ()
            for each, rows, by_row in zip(limits, censored, own, strict=True)
        )
        return replace(given, floors=floors, ceilings=ceilings)

    def stated(self, recorded: Recorded) -> Floats:
        """(2, values): the limits by which values are censored."""
        lower, upper = self.spec.lower, self.spec.upper
        common = [[-np.inf if lower is None else lower], [np.inf if upper is None else upper]]
        return np.where(np.isfinite(recorded.limits), recorded.limits, common)

    def censored(self, recorded: Recorded) -> Bools:
        """(2, values): which are at or below their floor, and at or above their ceiling."""
        inside = self._inside(recorded)
        is_exact = (inside == 0).any(axis=1, keepdims=True)  # and so needs no slack
        return inside <= np.where(is_exact, 0.0, _SLACK * self._size(recorded))

    def beyond(self, recorded: Recorded) -> Bools:
        """Those of them that are not at the limit itself."""
        return self._inside(recorded) < -_SLACK * self._size(recorded)

    def limits(self, recorded: Recorded) -> Floats:
        """Where every censored cell names one limit, that is taken for the other rows' too."""
        limits = self.stated(recorded)
        for k, found in enumerate((self.spec.floors, self.spec.ceilings)):
            if len(set(found)) == 1:
                limits[k, np.isinf(limits[k]) & (SIGN[k] * (recorded.y - found[0]) >= 0)] = found[0]
        return limits

    @property
    def span(self) -> Floats:
        return np.array([min(self._ends(0), default=-np.inf), max(self._ends(1), default=np.inf)])

    @property
    def limits_in_words(self) -> str:
        """Such as "a floor of 0 and ceilings of 80 to 100"; or nothing."""
        said = []
        for k, side in enumerate(SIDES):
            ends, column = self._ends(k), self.spec.columns[k]
            source = f" (from {column!r})" if column else ""
            if len(set(ends)) > 1:
                said.append(f"{side}s of {min(ends):g} to {max(ends):g}{source}")
            elif ends:
                said.append(f"a {side} of {ends[0]:g}{source}")
        return " and ".join(said)

    def shown_names(self) -> list[str]:
        floor, ceiling = (
            f"At the {side}, {ends[0]:g}" if len(set(ends)) == 1 else f"At its {side}" * bool(ends)
            for side, ends in zip(SIDES, map(self._ends, (0, 1)), strict=True)
        )
        return [floor, "", ceiling] if floor or ceiling else []

    def shown_class(self, y: Floats, is_open: Bools) -> Ints:
        return np.select([rows & bool(self._ends(k)) for k, rows in enumerate(is_open)], [0, 2], 1)

    def _ends(self, k: int) -> list[float]:
        """The least and the most of the floors, or of the ceilings; if there are any."""
        spec = self.spec
        common, own = ((spec.lower, spec.floors), (spec.upper, spec.ceilings))[k]
        return [*own] if common is None else [common, *own]

    def _inside(self, recorded: Recorded) -> Floats:
        return SIGN * (recorded.y - self.stated(recorded))

    def _size(self, recorded: Recorded) -> Floats:
        return np.abs(np.nan_to_num(self.stated(recorded), posinf=0, neginf=0))

    def _require_within(self, outcome: str, recorded: Recorded) -> None:
        """Beyond a limit that is given for all rows, there may be one value, written in its place.

        Others show that it is not where recording stopped, unless it did stop there in some rows.
        """
        limits, y = self.stated(recorded), recorded.y
        if (crossed := limits[0] >= limits[1]).any():
            raise TivacError(
                f"The floor of {outcome!r} is not below its ceiling in "
                f"{count(int(crossed.sum()), 'row')}. The floor comes first, as in "
                f"{LIMITS_AS_TEXT}."
            )
        common = np.isinf(recorded.limits)
        beyond, censored = self.beyond(recorded) & common, self.censored(recorded) & common
        for k, rows in enumerate(beyond):
            if not rows.any() or limits[k, rows][0] in inner_piles(y):
                continue
            if np.ptp(y[rows]) > 0 or 2 * rows.sum() <= censored[k].sum():
                raise TivacError(
                    f"Outcome {outcome!r} is {BEYOND[k]} its {SIDES[k]}, {limits[k, rows][0]:g}, "
                    f"in {count(int(rows.sum()), 'row')} (such as {y[rows][0]:g}). Correct the "
                    'limit, or write such values as the limit. If they mean "no value", list them '
                    f"in {option('missing')}."
                )
