"""The two-level model's part of a design: a pair of random intercepts for each subject.

They are ``A v``, where v is standard normal and A is the symmetric root of their covariance. Its
three entries are linear in the terms that are fixed within a subject. A variance of zero and a
correlation of 1 or -1 are then ordinary points, where on a log or Fisher scale they would be at
infinity. The root is symmetric so that the order of the outcomes cannot matter.
"""

from typing import Any

import numpy as np

from tivac_pm.data.checks import groups
from tivac_pm.data.visits import MIN_SUBJECTS, Visits
from tivac_pm.design.coding import Coding
from tivac_pm.design.expression import columns_of
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option

# The predictors of A's entries, and A where they are zero: half of each outcome's variance.
ROOTS = ("root11", "root12", "root22")
ROOT_START = (0.7, 0.0, 0.7)


def intercepts(root: Any, v: Any) -> tuple[Any, Any]:
    """``A v``, from A's three entries and the two standard normals."""
    return root[0] * v[0] + root[1] * v[1], root[1] * v[0] + root[2] * v[1]


def between_moments(root: Any) -> tuple[Any, Any, Any]:
    """The intercepts' first variance, their covariance, and their second variance."""
    a, b, c = root
    return a * a + b * b, b * (a + c), b * b + c * c


def between_terms(coding: Coding, visits: Visits) -> tuple[int, ...]:
    """The intercept, and the terms whose covariates never change within a subject."""
    same = np.diff(visits.subject) == 0
    moving = {name for name, each in visits.covariates.items() if np.diff(each.values)[same].any()}
    terms = enumerate(coding.terms)
    return tuple(k for k, term in terms if moving.isdisjoint(columns_of(term.expression)))


def require_repeated_visits(spec: Spec, visits: Visits) -> None:
    """Refuse rows and options with which the two levels cannot be told apart."""
    multilevel = option("multilevel", True)
    if not spec.margin_kind.estimated:
        raise TivacError(
            f"{option('margins', spec.margins)} fixes each SD at the sample's, so {multilevel} "
            f"cannot split it between the levels. Pass {option('margins', 'constant')}."
        )
    if spec.center_by == spec.subject:
        raise TivacError(
            f"Centring by the subject removes the differences between subjects, which {multilevel} "
            f"estimates. Leave out {option('center_by')}."
        )
    complete = ~np.isnan(visits.y).any(axis=1)
    repeated = complete & (np.bincount(visits.subject, complete) > 1)[visits.subject]
    places = [("", repeated), *((f" where {w}", rows & repeated) for w, rows in groups(visits))]
    for where, rows in places:
        if (n := len(np.unique(visits.subject[rows]))) < (2 if where else MIN_SUBJECTS):
            raise TivacError(
                f"{multilevel} needs repeated visits, and {n or 'no'} "
                f"{'subjects have' if n > 1 else 'subject has'} two or more with both outcomes"
                f"{where}. Check that {spec.subject!r} names the person and not the visit, or "
                f"leave out {option('multilevel')}."
            )
    same = np.diff(visits.subject) == 0
    for name, steps in zip(spec.outcomes, np.diff(visits.y, axis=0)[same].T, strict=True):
        if not np.nan_to_num(steps).any():
            raise TivacError(
                f"Outcome {name!r} never changes within a subject, so it has no within-subject "
                f"correlation. Leave out {option('multilevel')}."
            )
