"""From a model's families to its design: the predictors that they need, and their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tivac_pm.data.visits import Visits
from tivac_pm.design import adjustment
from tivac_pm.design.coding import groups_of, values_of
from tivac_pm.design.design import Design, Predictor
from tivac_pm.design.expression import columns_of
from tivac_pm.design.identification import require_estimable
from tivac_pm.design.intervals import OPEN, POINT, Intervals
from tivac_pm.design.margins import ETA, MEAN
from tivac_pm.design.spec import Spec
from tivac_pm.design.units import Units
from tivac_pm.families.base import Family
from tivac_pm.families.choice import families_of
from tivac_pm.support.types import Floats


def margin_roles(spec: Spec) -> list[str]:
    """The roles that any of the families needs."""
    return list(dict.fromkeys(role for family in families_of(spec) for role in family.roles))


def build_design(spec: Spec, visits: Visits) -> Design:
    """Code the rows, for eta and for whichever margins are estimated with it."""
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
    standard = np.column_stack(
        [f.standard(y[~np.isnan(y)]) for f, y in zip(families, visits.y.T, strict=True)]
    )
    x, groups = (
        spec.coding.matrix(values_of(visits.covariates), len(visits.y)),
        groups_of(visits.covariates),
    )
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
        _intervals(families, visits.y, standard),
        Units.each_of(visits.n_subjects),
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


def _intervals(families: Sequence[Family], y: Floats, standard: Floats) -> Intervals:
    """Each outcome's categories are the stretches between its cuts, and then the whole line."""
    category = np.empty(y.shape, dtype=np.int64)
    ends, cuts, free, outcome = (list[Any]() for _ in range(4))
    for j, family in enumerate(families):
        seen, (center, scale) = ~np.isnan(y[:, j]), standard[:, j]
        inner, moves = family.cuts(y[seen, j])
        cells, first, n = family.cells(y[seen, j]), len(cuts), len(inner) + 1
        category[:, j] = len(ends) + n
        category[seen, j] = np.where(cells < 0, POINT, len(ends) + cells)
        ends += [*((first + k, first + k + 1) for k in range(n)), (first, first + n)]
        cuts += [-OPEN, *((inner - center) / scale).clip(-OPEN, OPEN), OPEN]
        free += [False, *moves, False]
        outcome += [j] * (n + 1)
    return Intervals(category, *map(np.array, (ends, cuts, free, outcome)))
