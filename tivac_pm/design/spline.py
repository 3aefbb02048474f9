"""B-splines on equally spaced knots (the paper's section 3.1)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tivac_pm.errors import TivacError, count, option
from tivac_pm.support import arguments
from tivac_pm.support.options import DEGREE, PENALTY_ORDER, SEGMENTS
from tivac_pm.support.types import Floats, Ints

MAX_DEGREE = 5
MAX_SEGMENTS = 200
GRID_POINTS = 201


@dataclass(frozen=True, kw_only=True)
class Spline:
    """The P-spline that represents each curve.

    Parameters
    ----------
    segments
        The number of equal intervals between knots; 20 unless ``spacing`` is given. With neither,
        scheduled waves are themselves the knots, and are joined by straight lines.
    spacing
        The distance between knots, in the time column's units, from the start of the domain.
    degree
        Of the polynomial pieces, from 1 to 5.
    penalty_order
        The order of the penalised differences. With 2, a heavy penalty gives a straight line.
    domain
        The first and last time of the curves; by default those of the rows used.

    Examples
    --------
    >>> Spline(spacing=24, domain=(360, 780)).degree
    3
    """

    segments: int | None = None
    spacing: float | None = None
    degree: int = DEGREE
    penalty_order: int = PENALTY_ORDER
    domain: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None:
            if self.segments is not None:
                raise TivacError(f"Give {option('segments')} or {option('spacing')}, not both.")
            arguments.number("spacing", self.spacing, above=0)
        elif self.segments is not None:
            arguments.integer("segments", self.segments, 1, MAX_SEGMENTS)
        degree = arguments.integer("degree", self.degree, 1, MAX_DEGREE)
        arguments.integer("penalty_order", self.penalty_order, 1, min(degree + 1, 4))
        if self.domain is not None:
            ends = tuple(arguments.number("domain", e) for e in arguments.several(self.domain))
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise TivacError(
                    f"{option('domain')} must be a first time and a later last time, "
                    f"not {self.domain!r}."
                )
            object.__setattr__(self, "domain", ends)


@dataclass(frozen=True)
class Basis:
    """Knots ``width`` apart from ``start``, running past both ends; curves end at ``end``."""

    start: float
    end: float
    width: float
    segments: int
    degree: int
    penalty_order: int
    # The knots of a ``WaveBasis``.
    waves: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return self.segments + self.degree

    @property
    def grid(self) -> Floats:
        """The times at which curves are stored, and over which a band is simultaneous."""
        return np.linspace(self.start, self.end, GRID_POINTS)

    @property
    def nullity(self) -> int:
        """How many curves the penalty leaves free: the polynomials below its order."""
        return min(self.penalty_order, self.size)

    @property
    def can_bend(self) -> bool:
        """Whether it holds any curve that the penalty does not leave free."""
        return self.size > self.nullity

    @property
    def evened(self) -> Floats | None:
        """For uneven knots: from the coefficients to those whose differences are penalised."""
        return None

    @cached_property
    def polynomials(self) -> Floats:
        """(degree + 1, degree + 1): on any segment, its j-th function is ``sum_a [j, a] u**a``."""
        # On equal knots, a B-spline is a repeated difference of truncated powers.
        d, table = self.degree, np.zeros((self.degree + 1,) * 2)
        for j, a in np.ndindex(table.shape):
            for k in range(d - j + 1):
                table[j, a] += (
                    (-1) ** k * math.comb(d + 1, k) * math.comb(d, a) * (d - j - k) ** (d - a)
                )
        return table / math.factorial(d)

    def spanning(self, time: Floats) -> "Basis":
        """As many segments, from the first of these times to the last."""
        start, end = float(time.min()), float(time.max())
        return replace(self, start=start, end=end, width=(end - start) / self.segments)

    def locate(self, time: Floats) -> tuple[Ints, Floats]:
        """Each time's segment, and its position u within it, from 0 to 1."""
        position = (time - self.start) / self.width
        segment = np.clip(np.floor(position), 0, self.segments - 1).astype(np.int64)
        return segment, position - segment

    def local(self, time: Floats) -> tuple[Ints, Floats]:
        """The indices and values, both (times, degree + 1), of the functions that are not zero."""
        return self.functions(*self.locate(time))

    def functions(self, segment: Ints, u: Floats) -> tuple[Ints, Floats]:
        """``local`` at times that are already located."""
        powers = np.arange(self.degree + 1)
        return segment[:, None] + powers, np.vander(u, len(powers), True) @ self.polynomials.T

    def matrix(self, time: Floats) -> Floats:
        """The paper's B, (times, size)."""
        dense = np.zeros((len(time), self.size))
        np.put_along_axis(dense, *self.local(time), axis=1)
        return dense


def domain_of(spline: Spline, time: Floats, name: str) -> tuple[float, float]:
    """The curves' first and last time."""
    start, end = spline.domain or (float(time.min()), float(time.max()))
    if outside := int(((time < start) | (time > end)).sum()):
        raise TivacError(
            f"Column {name!r} runs from {time.min():g} to {time.max():g}, which leaves "
            f"{count(outside, 'row')} outside the domain, {start:g} to {end:g}. "
            f"Remove those rows, or widen {option('domain')}."
        )
    return start, end


def place_knots(spline: Spline, time: Floats, name: str) -> Basis:
    """The basis that ``spline`` describes for the times in column ``name``."""
    distinct, needed = len(np.unique(time)), spline.degree + 1
    if distinct < needed:
        own = f"{option('segments')}, {option('spacing')} and {option('degree')}"
        remedy = f" Leave out {own}, and each time is fitted as a wave." if distinct > 1 else ""
        raise TivacError(
            f"Too few times: column {name!r} has {count(distinct, 'distinct value')}, and a curve "
            f"needs at least {needed if distinct > 1 else 2}.{remedy}"
        )
    start, end = domain_of(spline, time, name)
    if spline.spacing is None:
        segments = int(spline.segments or SEGMENTS)
        width = (end - start) / segments
    else:
        width = float(spline.spacing)
        fitting = (end - start) / width - 1e-9  # rounding must not add an empty segment
        if fitting > MAX_SEGMENTS:
            raise TivacError(
                f"{option('spacing', width)} cuts {name!r}, {start:g} to {end:g}, into more than "
                f"{MAX_SEGMENTS} segments. The spacing is in that column's units."
            )
        segments = max(1, math.ceil(fitting))
    if segments + spline.degree <= spline.penalty_order:
        raise TivacError(
            f"One segment leaves nothing for {option('penalty_order', spline.penalty_order)} "
            "to penalise. Use more segments."
        )
    return Basis(start, end, width, segments, int(spline.degree), int(spline.penalty_order))
