"""From a model's families to its design: the predictors that they need, and their intervals."""

from collections.abc import Sequence

import numpy as np

from tivac_pm.data.visits import Visits
from tivac_pm.design import adjustment
from tivac_pm.design.coding import groups_of, values_of
from tivac_pm.design.design import Design, Predictor
from tivac_pm.design.expression import columns_of
from tivac_pm.design.identification import require_estimable
from tivac_pm.design.intervals import OPEN, POINT, Intervals
from tivac_pm.design.margins import ETA, MEAN
from tivac_pm.design.sampling import units_of
from tivac_pm.design.spec import Spec
from tivac_pm.families.base import Family, Recorded
from tivac_pm.families.choice import families_of
from tivac_pm.support.types import Floats


def margin_roles(spec: Spec) -> list[str]:
    """The roles that any of the families needs."""
    return list(dict.fromkeys(role for family in families_of(spec) for role in family.roles))


def build_design(spec: Spec, visits: Visits, standard: Floats | None = None) -> Design:
    """Code the rows, for eta and for whichever margins are estimated with it.

    The outcomes' ``standard`` is by default their families'.
    """
    families, terms, kind = families_of(spec), spec.coding.terms, spec.margin_kind
    like_eta = (
        tuple(k for k, term in enumerate(terms) if not term.constant),
        tuple(k for k, term in enumerate(terms) if term.constant),
    )
    predictors = [Predictor(ETA, None, *like_eta)]
    for role in margin_roles(spec) if kind.estimated else ():
        shape = like_eta if role in kind.smooth else ((), (0,))
        adjusted = bool(spec.adjust_terms) and role in kind.adjusted
        predictors += [
            Predictor(role, j, *shape, adjusted) for j, f in enumerate(families) if role in f.roles
        ]
    predictors += [Predictor(role, None, (), (0,)) for role in families[0].shared_roles]
    predictors += spec.dependence.predictors()
    outcomes = [(family, Recorded.of(visits, j)) for j, family in enumerate(families)]
    if standard is None:
        standard = np.column_stack([family.standard(each) for family, each in outcomes])
    limits = np.empty((2, *visits.y.shape))
    for j, (family, each) in enumerate(outcomes):
        limits[:, :, j] = family.span[:, None]  # for predictions where it is missing
        limits[:, each.seen, j] = family.limits(each)
    x, groups = (
        spec.coding.matrix(values_of(visits.covariates), len(visits.y)),
        groups_of(visits.covariates),
    )
    units, visit_weight = units_of(visits, spec.own_effects)
    design = Design(
        spec,
        visits.y,
        x,
        visits.time,
        visits.subject,
        tuple(predictors),
        standard,
        groups,
        {name: each.values for name, each in visits.covariates.items() if name not in groups},
        adjustment.code(spec.adjust, visits.covariates, x[:, _shared_terms(spec)]),
        _intervals(outcomes, standard),
        units,
        limits,
        visit_weight,
    )
    require_estimable(design)
    return design


def _shared_terms(spec: Spec) -> list[int]:
    """The intercept, and the terms of the means whose covariates are all in ``adjust`` too."""
    if spec.adjust is None or MEAN not in spec.margin_kind.smooth:
        return [0]
    names = {each.name for each in spec.adjust.covariates}
    return [
        k for k, term in enumerate(spec.coding.terms) if names >= {*columns_of(term.expression)}
    ]


def _intervals(outcomes: Sequence[tuple[Family, Recorded]], standard: Floats) -> Intervals:
    """Each outcome's categories are its family's, and then the whole line, for missing values."""
    parts, transformed, n_cuts, n_categories = [], [], 0, 0
    for j, (family, recorded) in enumerate(outcomes):
        cells, (center, scale) = family.cells(recorded), standard[:, j]
        cuts = np.r_[-OPEN, ((cells.cuts - center) / scale).clip(-OPEN, OPEN), OPEN]
        n, whole = len(cells.ends), [0, len(cuts) - 1]
        within, exact = np.tile([-OPEN, OPEN, 0.0], (n + 1, 1)), np.zeros(n + 1, dtype=bool)
        if cells.within is not None:
            within[:n], exact[:n], whole = cells.within, cells.exact, [1, 2]
            transformed.append(j)
        category = np.full(len(recorded.seen), n_categories + n)
        category[recorded.seen] = np.where(cells.category < 0, POINT, n_categories + cells.category)
        ends, free = n_cuts + np.vstack([cells.ends, whole]), np.r_[False, cells.free, False]
        parts.append((category[None], ends, cuts, free, np.full(len(cuts), j), within, exact))
        n_cuts, n_categories = n_cuts + len(cuts), n_categories + n + 1
    category, ends, cuts, free, outcome, within, exact = map(
        np.concatenate, zip(*parts, strict=True)
    )
    # A ``POINT`` takes the last category, whose cuts must be fixed.
    ends, within = np.vstack([ends, [0, n_cuts - 1]]), np.vstack([within, within[-1]])
    return Intervals(
        category.T, ends, cuts, free, outcome, tuple(transformed), within, np.append(exact, False)
    )
