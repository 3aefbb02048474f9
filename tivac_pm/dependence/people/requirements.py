"""What the two-level model needs of the rows, and what it learns from them."""

import numpy as np

from tivac_pm.data.checks import groups
from tivac_pm.data.visits import MIN_SUBJECTS, Visits
from tivac_pm.design.coding import Coding
from tivac_pm.design.design import Design
from tivac_pm.design.expression import columns_of
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, joined, option
from tivac_pm.support.types import Bools, Floats, Ints

_NUMBERS = {2: "two", 3: "three", 4: "four"}


def between_terms(coding: Coding, visits: Visits) -> tuple[int, ...]:
    """The intercept, and the terms whose covariates never change within a subject."""
    same = np.diff(visits.subject) == 0
    moving = {name for name, each in visits.covariates.items() if np.diff(each.values)[same].any()}
    terms = enumerate(coding.terms)
    return tuple(k for k, term in terms if moving.isdisjoint(columns_of(term.expression)))


def pace(visits: Visits) -> tuple[float, float]:
    """The median gap between a subject's visits; and their follow-up, at the median such gap."""
    later = np.flatnonzero((np.diff(visits.subject) == 0) & (np.diff(visits.time) > 0)) + 1
    if not len(later):
        return 1.0, 1.0
    gaps = visits.time[later] - visits.time[later - 1]
    follow_up = np.bincount(visits.subject[later], gaps)[visits.subject[later]]
    return float(np.median(gaps)), float(np.median(follow_up))


def room(design: Design) -> int:
    """For how many of slopes and serial dependence the visits suffice. Each takes one more."""
    complete = ~np.isnan(design.y.sum(axis=1))
    times = _distinct_times(design.subject, design.time, complete)
    places = [np.ones(len(complete), dtype=bool)]
    places += [codes == code for codes in design.groups.values() for code in np.unique(codes)]
    most = [
        np.sort(times[np.unique(design.subject[rows & complete])])[::-1][: 2 if k else MIN_SUBJECTS]
        for k, rows in enumerate(places)
    ]
    return int(min(each.min(initial=4) for each in most)) - 2


def require_repeated_visits(spec: Spec, visits: Visits) -> None:
    """Refuse rows and options with which the two levels cannot be told apart."""
    added = [name for name in ("slopes", "serial") if getattr(spec, name)]
    names = added or ["multilevel"]
    asked, leave = joined(option(name, True) for name in names), joined(map(option, names))
    if not spec.margin_kind.estimated:
        raise TivacError(
            f"{option('margins', spec.margins)} fixes each SD at the sample's, so {asked} "
            f"cannot split it between the levels. Pass {option('margins', 'constant')}."
        )
    if spec.center_by == spec.subject:
        raise TivacError(
            f"Centring by the subject removes the differences between subjects, which are "
            f"estimated with {asked}. Leave out {option('center_by')}."
        )
    complete, least = ~np.isnan(visits.y.sum(axis=1)), 2 + len(added)
    counts: Floats = np.bincount(visits.subject, complete).astype(float)
    counts = _distinct_times(visits.subject, visits.time, complete) if added else counts
    repeated = complete & (counts >= least)[visits.subject]
    places = [("", repeated), *((f" where {w}", rows & repeated) for w, rows in groups(visits))]
    for where, rows in places:
        if (n := len(np.unique(visits.subject[rows]))) < (2 if where else MIN_SUBJECTS):
            check = f"Check that {spec.subject!r} names the person and not the visit"
            way_out = f"{check}, or leave out {leave}."
            if added:
                simpler = "only one of them" if len(added) > 1 else option("multilevel", True)
                way_out = f"Use {simpler} instead."
            raise TivacError(
                f"{asked} {'need' if len(added) > 1 else 'needs'} repeated visits, and {n or 'no'} "
                f"{'subjects have' if n > 1 else 'subject has'} {_NUMBERS[least]} or more with "
                f"both outcomes{where}. {way_out}"
            )
    same = np.diff(visits.subject) == 0
    for name, steps in zip(spec.outcomes, np.diff(visits.y, axis=0)[same].T, strict=True):
        if not np.nan_to_num(steps).any():
            raise TivacError(
                f"Outcome {name!r} never changes within a subject, so it has no within-subject "
                f"correlation. Leave out {leave}."
            )


def _distinct_times(subject: Ints, time: Floats, counted: Bools) -> Floats:
    """(subjects,)."""
    own, when = subject[counted], time[counted]
    new = (np.diff(own, prepend=-1) > 0) | (np.diff(when, prepend=np.inf) != 0)
    return np.bincount(own, new, subject[-1] + 1).astype(float)
