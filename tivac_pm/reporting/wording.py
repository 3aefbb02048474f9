"""The words and number formats that all of a result's sentences and tables share."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from tivac_pm.data.dates import SECONDS
from tivac_pm.design.coding import INTERCEPT, Covariate
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, joined, nearest, option
from tivac_pm.families.choice import quantity
from tivac_pm.plots.groups import term_label
from tivac_pm.results.estimate import Interval
from tivac_pm.support import arguments

NO_VALUE = "-"
METHOD = (
    "the time-varying and covariate-dependent correlation model (TiVAC) of Liu, Li, Yocum, "
    "McInnis, Athey and Baladandayuthapani"
)


@dataclass(frozen=True)
class Wording:
    """How one result is spoken of. A test made from ``draws`` has no p below one over that."""

    spec: Spec
    level: float
    bayesian: bool
    draws: int | None

    @classmethod
    def of(cls, result: xr.Dataset, spec: Spec, level: float) -> "Wording":
        bayesian = result.attrs["method"] in ("nuts", "sensitivity")
        return cls(spec, level, bayesian, result.sizes.get("draw"))

    @property
    def quantity(self) -> str:
        """What rho is called. No sentence or table has a name of its own for it."""
        return quantity(self.spec)

    @property
    def outcomes(self) -> str:
        return joined(map(self.spec.label, self.spec.outcomes))

    @property
    def topic(self) -> str:
        """Such as "correlation of phq9 and gad7 over age"."""
        return f"{self.quantity} of {self.outcomes} over {self.spec.time_label}"

    @property
    def percent(self) -> str:
        return f"{100 * self.level:g}%"

    @property
    def interval_name(self) -> str:
        return f"{self.percent} {'credible interval' if self.bayesian else 'CI'}"

    @property
    def band_name(self) -> str:
        return f"{self.percent} {'credible' if self.bayesian else 'confidence'} band"

    @property
    def p_name(self) -> str:
        return "tail probability" if self.bayesian else "p"

    def is_clear(self, p: float, tries: int = 1) -> bool:
        """Whether a test rejects at the level, even as one of several tries. NaN does not."""
        return p * tries <= 1 - self.level + 1e-12

    def p_cell(self, p: float) -> str:
        """Such as "0.031" or "< 0.001"."""
        if math.isnan(p):
            return NO_VALUE
        if p < 0.001:
            return "< 0.001"
        if self.draws and p == 1 / self.draws:
            return f"≤ {math.ceil(1000 / self.draws) / 1000:.3f}"
        return f"{p:.3f}"

    def p(self, p: float, frequentist: bool = False) -> str:
        """Such as "p = 0.031" or "p < 0.001". A ``frequentist`` one is p in any kind of result."""
        if frequentist:
            return replace(self, bayesian=False, draws=None).p(p)
        cell = self.p_cell(p)
        return f"{self.p_name} = {cell}" if cell[0].isdigit() else f"{self.p_name} {cell}"

    def estimate(self, found: Interval, *remarks: str) -> str:
        """Such as "0.52 (95% CI 0.41 to 0.61; p = 0.031)", for a sentence."""
        value, limits = figures(found)
        if not limits:
            return value
        return f"{value} ({'; '.join([f'{self.interval_name} {limits}', *remarks])})"

    @property
    def time_heading(self) -> str:
        """For a column of times. Visits that have names need no unit."""
        return self.spec.label(self.spec.time) if self.spec.clock.names else self.spec.time_label

    @property
    def duration_unit(self) -> str:
        """Such as "days", or "units of age"."""
        word = self.spec.time_label.partition(" ")[0].casefold().removesuffix("s") + "s"
        return word if word in SECONDS else f"units of {self.spec.time_label}"

    def number(self, time: float) -> str:
        """A time or a lag, without its scale."""
        return self.spec.clock.texts([time])[0]

    def when(self, *ends: float) -> str:
        """One time, or from one to another."""
        return self.spans([ends])

    def spans(self, spans: Sequence[Sequence[float]]) -> str:
        """Times with their scale: "age 30 to 40", but "5 years since first visit", or "Week 4"."""
        clock, label, times = self.spec.clock, self.spec.time_label, [t for s in spans for t in s]
        named = dict(zip(times, clock.texts(times), strict=True))
        text = joined(" to ".join(dict.fromkeys(map(named.__getitem__, each))) for each in spans)
        if set(times) <= set(clock.names.values()):
            return text
        own = self.spec.label(self.spec.time)
        if not clock.since and (len(own.split()) > 2 or re.search(r"\d", own)):
            label = clock.label(self.spec.time)  # so long a label would run into the numbers
        is_unit = label.partition(" ")[0].casefold() in SECONDS
        return f"{text} {label}" if is_unit else f"{label}{' =' * label[-1:].isdigit()} {text}"

    def setting(self, covariate: Covariate, code: float) -> str:
        """Such as "sex = female"."""
        return f"{self.spec.label(covariate.name)} = {value_of(covariate, code)}"

    def typical(self, covariates: Iterable[Covariate]) -> str:
        """Such as "sex = female and bmi = 20.8 (its median)"; empty for no covariates."""
        return joined(
            self.setting(each, each.typical) + (" (its median)" if is_amount(each) else "")
            for each in covariates
        )

    def term(self, name: str) -> str:
        """A term's name, with each column's label in place of the column."""
        if name == INTERCEPT:
            return f"Baseline {self.quantity}"
        return term_label(self.spec, name)

    def effect(self, name: str) -> str:
        """As ``term``, but one name for all the terms of a polynomial, a spline or a cycle."""
        part = re.search(r"(?<=\))\[\d+\]", name)
        return self.term(name).replace(part[0], "", 1) if part else self.term(name)


def relabelled(spec: Spec, labels: Mapping[str, Any] | None, covariates: Iterable[str]) -> Spec:
    """The spec with these labels, which must be for its columns or these covariates."""
    given = arguments.mapping("labels", labels)
    known = [*spec.outcomes, spec.time, spec.subject, *covariates]
    if spec.center_by is not None:
        known.append(spec.center_by)
    for column in given:
        if column not in known:
            raise TivacError(
                f"{option('labels')} names {column!r}, which this result does not use. "
                + nearest(column, dict.fromkeys(known))
            )
    return replace(spec, labels=spec.labels | {column: str(text) for column, text in given.items()})


def figures(found: Interval, decimals: int = 0) -> tuple[str, str]:
    """The estimate and its limits, which are empty without a band."""
    decimals = decimals or _decimals(found)
    limits = f"{found.lower:z.{decimals}f} to {found.upper:z.{decimals}f}"
    return f"{found.estimate:z.{decimals}f}", "" if math.isnan(found.lower) else limits


def aligned(rows: Sequence[Sequence[str | Interval | None]]) -> list[list[str]]:
    """A table's cells, such as "0.52 (0.41 to 0.61)", with the same decimals down each column."""

    def text(cell: str | Interval | None, decimals: int) -> str:
        if isinstance(cell, str):
            return cell
        if cell is None or math.isnan(cell.estimate):
            return NO_VALUE
        value, limits = figures(cell, decimals)
        return f"{value} ({limits})" if limits else value

    decimals = [
        max((_decimals(cell) for cell in column if isinstance(cell, Interval)), default=0)
        for column in zip(*rows, strict=True)
    ]
    return [list(map(text, row, decimals)) for row in rows]


def _decimals(found: Interval) -> int:
    """A third is shown where two would hide the interval's width, or its side of zero."""
    lower, upper = round(found.lower, 2), round(found.upper, 2)
    hides_side = (lower == 0 < found.lower) or (upper == 0 > found.upper)
    return 3 if lower == upper or hides_side else 2


def is_amount(covariate: Covariate) -> bool:
    """Whether it is shown at its quartiles, as it is neither a grouping nor a clock."""
    return not (covariate.is_grouping or covariate.dial)


def value_of(covariate: Covariate, code: float) -> str:
    """A category; or a number, with enough decimals to tell the covariate's quartiles apart."""
    if covariate.categories is not None or covariate.dial:
        return covariate.written(code)
    if not is_amount(covariate):
        return plain_number(code)
    marks = sorted(covariate.shown) if len(covariate.shown) > 1 else [covariate.low, covariate.high]
    if all(float(each).is_integer() for each in (*marks, code)):
        return plain_number(code)
    step = min(b - a for a, b in itertools.pairwise(marks))
    return f"{code:z.{max(0, 1 - math.floor(math.log10(step)))}f}"


def plain_number(number: float) -> str:
    """Without trailing zeros or rounding error."""
    return f"{number:z.12g}"


def capitalised(text: str) -> str:
    """For our own words. A sentence never starts with a user's name, which may be pH."""
    return text[:1].upper() + text[1:]
