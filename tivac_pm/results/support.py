"""Where a result's data support a statement. The rule itself is in data/attendance.py."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tivac_pm.data import attendance
from tivac_pm.data.attendance import Schedule, Stretch, Waves
from tivac_pm.design.coding import Covariate, require_covariates
from tivac_pm.design.expression import columns_of
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, nearest
from tivac_pm.results import occupancy, profiles
from tivac_pm.results.schema import require_version, spec_of, specs_in
from tivac_pm.support.types import Bools, Floats

_SPAN = r"([-+.e\d]+) to ([-+.e\d]+)"


@dataclass(frozen=True)
class Support:
    """The times at which enough subjects were seen. There may be none.

    ``stretches`` are the (start, end) with enough subjects. With scheduled waves each is one
    wave's visits, and ``waves`` has their typical times; otherwise ``waves`` is None.
    ``spanned`` joins the stretches of consecutive waves, and so stops at a wave that is too thin.
    ``limits`` are the first and last time fitted. ``a & b`` is what both support. ``names`` has
    the place of each named visit, if its time is only that.
    """

    stretches: list[Stretch]
    waves: Floats | None
    spanned: list[Stretch]
    limits: Stretch
    names: Mapping[str, float] = field(default_factory=dict)

    def covers(self, time: ArrayLike) -> Bools:
        """Whether each time has enough subjects: with waves, whether it is within one."""
        return self._within(self.stretches, time)

    def spans(self, time: ArrayLike) -> Bools:
        """Whether each time is covered, or is interpolated between two supported waves."""
        return self._within(self.spanned, time)

    @property
    def gaps(self) -> list[Stretch]:
        """The stretches that are not spanned."""
        return _complement(self.spanned, self.limits)

    def times(self, grid: Floats) -> Floats:
        """The supported waves, or else the covered times of the grid. There may be none."""
        return grid[self.covers(grid)] if self.waves is None else self.waves

    def quoted_times(self, n: int = 5) -> Floats:
        """Up to ``n`` times to report at, in order: waves, or else round times that are covered."""
        if self.waves is not None:
            return _spread(self.waves, n)
        if not self.stretches:
            return np.empty(0)
        start, end = self.stretches[0][0], self.stretches[-1][1]
        grids = (self._multiples(step, start, end) for step in _round_steps(end - start, n))
        times = max((grid for grid in grids if len(grid) <= n), key=len, default=np.empty(0))
        for stretch in self.stretches:
            if len(times) < n and not self._within([stretch], times).any():
                steps = _round_steps(stretch[1] - stretch[0], 2)
                inside = max((self._multiples(step, *stretch) for step in steps), key=_has_any)
                times = np.append(times, _spread(inside, 1))
        return np.sort(times)

    def __and__(self, other: "Support") -> "Support":
        spanned = _overlap(self.spanned, other.spanned)
        if self.waves is None:
            spanned = [(start, end) for start, end in spanned if start < end]
            return Support(spanned, None, spanned, self.limits)
        waves = self.waves[other.covers(self.waves)]
        return Support(
            _overlap(self.stretches, other.stretches), waves, spanned, self.limits, self.names
        )

    def _multiples(self, step: float, start: float, end: float) -> Floats:
        """Covered multiples of ``step``, less the ends of gaps, which a warning quotes."""
        multiples = step * np.arange(np.floor(start / step), np.ceil(end / step) + 1)
        times = multiples.round(1 - int(np.floor(np.log10(step)))) + 0.0
        return times[self._within([(start, end)], times) & ~self._within(self.gaps, times)]

    def _within(self, stretches: Sequence[Stretch], time: ArrayLike) -> Bools:
        times = np.asarray(time, dtype=float)[..., None]
        start, end = np.reshape(stretches, (-1, 2)).T
        rounding = 1e-9 * (self.limits[1] - self.limits[0])
        return np.asarray(((start - rounding <= times) & (times <= end + rounding)).any(axis=-1))


def support(fit: xr.Dataset, at: Mapping[str, Any] | None = None) -> Support:
    """Where there are enough subjects: in all, or in each of the groups that ``at`` names.

    ``at`` gives covariates one value each. A category, or a number with two values, names a
    group. Any other number leaves the support as it is, unless it is outside the range that was
    seen: then nothing is supported.
    """
    spec = spec_of(fit)
    covariates = {covariate.name: covariate for covariate in spec.coding.covariates}
    require_covariates("at", list(at or {}), list(covariates))
    values = [(covariates[name], covariates[name].encode(v)) for name, v in (at or {}).items()]
    return support_in(fit, spec, values)


def stored_support(result: xr.Dataset, spec: Spec, profile: int | None = None) -> Support:
    """For lags or a network: in one of its profiles, or in all rows; and for every pair left."""
    codes = {} if profile is None else list(profiles.settings_of(spec.coding).values())[profile]
    found = support_in(result, spec, [(c, codes[c.name]) for c in spec.coding.covariates if codes])
    if "supported" not in result or profile is None:
        return found
    seen = result["supported"].isel(profile=profile)
    if "pair" in seen.dims:
        seen = seen.isel(pair=result["n_rows"].to_numpy() > 0).all("pair")
    return _where(found, seen)


def shared_support(overall: Support, groups: Iterable[Support], grid: Floats) -> Support:
    """The times at which every group has enough subjects.

    One small group must not hide most of the study, so if it would, they are everyone's times.
    """
    shared = reduce(and_, groups, overall)
    return shared if 2 * len(shared.times(grid)) > len(overall.times(grid)) else overall


def term_support(fit: xr.Dataset, term: str) -> Support:
    """Where a coefficient is supported. ``fit`` may also be a screen or a sensitivity analysis."""
    spec = spec_of_term(fit, term)
    found = support_of_term(fit, spec, spec.coding.names.index(term))
    return _where(found, fit["supported"].sel(term=term)) if "supported" in fit else found


def support_of_term(fit: xr.Dataset, spec: Spec, position: int) -> Support:
    """In each of the groups that the term describes or compares."""
    expression, values = spec.coding.terms[position].expression, []
    for covariate in (each for each in spec.coding.covariates if each.is_grouping):
        if position == 0:
            baseline = covariate.typical if covariate.categories else 0.0
            values += [(covariate, value) for value in covariate.shown if value == baseline]
        elif covariate.name in columns_of(expression):
            compared = (
                _categories_in(expression, covariate) if covariate.categories else covariate.shown
            )
            values += [(covariate, value) for value in compared]
    return support_in(fit, spec, values)


def _where(found: Support, seen: xr.DataArray) -> Support:
    """Only at the times of the grid that are ``seen``."""
    time = seen["time"].to_numpy()
    # The grid's points lie inside a supported stretch, which can reach one step further.
    edges = np.flatnonzero(np.diff(np.pad(seen.to_numpy().astype(int), 1))).reshape(-1, 2)
    runs = [(float(time[max(a - 1, 0)]), float(time[min(b, len(time) - 1)])) for a, b in edges]
    return found & Support(runs, None, runs, found.limits)


def spec_of_term(result: xr.Dataset, term: str) -> Spec:
    """The model that has this term. A screen holds a model for each of its covariates."""
    require_version(result, "This")
    specs = specs_in(result)
    for spec in specs:
        if term in spec.coding.names:
            return spec
    known = [name for spec in specs for name in spec.coding.names]
    raise TivacError(f"The model has no term {term!r}. {nearest(term, known)}")


def _categories_in(expression: Any, covariate: Covariate) -> list[float]:
    """A category's reference level, and the level that a term indicates."""
    if not isinstance(expression, list):
        return []
    if expression[0] == "==" and columns_of(expression) == [covariate.name]:
        return [covariate.typical, expression[2]]
    return [code for part in expression[1:] for code in _categories_in(part, covariate)]


def support_in(
    fit: xr.Dataset, spec: Spec, values: Sequence[tuple[Covariate, float]] = ()
) -> Support:
    """As ``support``, from encoded values. Of ``fit`` it needs only the counts."""
    limits = spec.basis.start, spec.basis.end
    schedule = _schedule(fit, limits)
    waves = schedule.waves
    groups = [(each, value) for each, value in values if each.is_grouping and value in each.shown]
    strata = [0, *(_stratum(fit, spec, *group) for group in groups if "row_count" in fit)]
    if "subject_count" in fit:
        subjects = fit.get("informative_count", fit["subject_count"]).to_numpy()[strata]
    elif "row_count" in fit:
        subjects = np.array([attendance.in_tenths(row) for row in fit["row_count"].values[strata]])
    else:
        subjects = attendance.in_tenths(np.full(attendance.TIME_BINS, attendance.ENOUGH))[None]
    enough = schedule.enough(subjects.min(axis=0))
    if not all(each.low <= value <= each.high for each, value in values):
        enough[:] = False
    spanned = schedule.runs(enough)
    if waves is not None:
        names = {} if spec.clock.unit else spec.clock.names
        stretches = list(zip(waves.start[enough].tolist(), waves.end[enough].tolist(), strict=True))
        return Support(stretches, waves.time[enough], spanned, limits, names)
    if "subject_count" not in fit:
        # Rows outnumber subjects, so the stored warning knows of stretches that the rows hide.
        for warned in _warned_stretches(fit, spec, groups):
            spanned = _overlap(spanned, _complement([warned], limits))
        rounding = 10.0**-schedule.decimals
        spanned = [(start, end) for start, end in spanned if end - start > rounding]
    return Support(spanned, None, spanned, limits)


def _schedule(fit: xr.Dataset, limits: Stretch) -> Schedule:
    waves = None
    if "wave_time" in fit:
        waves = Waves(*(fit[f"wave_{part}"].to_numpy() for part in ("time", "start", "end")))
    if "first_time" in fit:
        return Schedule(float(fit["first_time"]), float(fit["last_time"]), waves)
    if (counts := occupancy.counts(fit)) is None:
        return Schedule(*limits, None)
    # The visits' range is the spline's unless that was widened; the bins have rounding errors.
    ends = counts.time_edges[[0, -1]]
    same = np.abs(ends - limits) < 1e-6 * np.ptp(ends)
    first, last = np.where(same, limits, ends).tolist()
    return Schedule(first, last, None)


def _stratum(fit: xr.Dataset, spec: Spec, covariate: Covariate, value: float) -> int:
    position = list(spec.coding.covariates).index(covariate)
    own = np.flatnonzero(fit["stratum_covariate"].to_numpy() == position)
    if covariate.categories:
        return int(own[int(value)])
    return int(own[0 if value == covariate.low else -1])


def _warned_stretches(
    fit: xr.Dataset, spec: Spec, groups: Sequence[tuple[Covariate, float]]
) -> Iterator[Stretch]:
    """What a result without counts of subjects warned of, for everyone or for these groups."""
    scopes = ["", *(f" where {each.name!r} is {each.decode(value)!r}" for each, value in groups)]
    if groups:
        scopes.append(" in one group or more")
    ending = rf"(?:{'|'.join(map(re.escape, scopes))})(?:; |\. )"
    for warning in json.loads(fit.attrs.get("warnings", "[]")):
        # A screen begins a warning with the covariates whose fits gave it.
        source, gaps, _ = warning.partition("There are gaps")
        if gaps and (not source or any(repr(c.name) in source for c in spec.coding.covariates)):
            places = warning.partition(f" {spec.time!r} ")[2]
            for match in re.finditer(rf"(?:^|(?<=; )){_SPAN}(?: and {_SPAN})*{ending}", places):
                for start, end in re.findall(_SPAN, match[0].partition(" where ")[0]):
                    yield float(start), float(end.rstrip("."))


def _overlap(first: Sequence[Stretch], second: Sequence[Stretch]) -> list[Stretch]:
    shared = ((max(a, c), min(b, d)) for a, b in first for c, d in second)
    return [(start, end) for start, end in shared if start <= end]


def _complement(stretches: Sequence[Stretch], limits: Stretch) -> list[Stretch]:
    ends = [limits[0], *(end for stretch in stretches for end in stretch), limits[1]]
    return [(start, end) for start, end in zip(ends[::2], ends[1::2], strict=True) if start < end]


def _round_steps(length: float, n: int) -> list[float]:
    """Steps of 1, 2 or 5 times a power of ten, longest first, down to about ``length / 2n``."""
    top = int(np.ceil(np.log10(length)))
    steps = (digit * 10.0**power for power in range(top, top - 6, -1) for digit in (5, 2, 1))
    return [step for step in steps if step >= length / (2 * n + 2)]


def _has_any(times: Floats) -> bool:
    return len(times) > 0


def _spread(times: Floats, n: int) -> Floats:
    """Up to ``n`` of the times: the first, the last and others evenly between, or the middle."""
    if len(times) <= n:
        return times
    places = np.linspace(0, len(times) - 1, n) if n != 1 else np.array([(len(times) - 1) / 2])
    return times[places.round().astype(int)]
