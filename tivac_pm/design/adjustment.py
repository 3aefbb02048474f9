"""The terms of ``adjust``, which enter the means and SDs alone and are constant in time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.data.columns import Column
from tivac_pm.design.balance import balanced
from tivac_pm.design.coding import Coding, groups_of, values_of
from tivac_pm.design.expression import columns_of
from tivac_pm.errors import option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats


@dataclass(frozen=True)
class Adjustment:
    """Columns ``x`` (rows, terms) of mean zero, in each of which a typical change is 1.

    ``to_user`` turns their coefficients into those of the user's terms.
    """

    x: Floats
    to_user: Floats


def without_aliases(adjust: Coding, columns: Mapping[str, Column], known: Floats) -> Coding:
    """Less the terms that add nothing to the columns ``known`` (rows, any) and to earlier terms.

    The line in ``spline(bmi)`` is such a term where bmi is also a covariate.
    """
    x = adjust.matrix(values_of(columns), len(known))
    span, kept = np.linalg.qr(known)[0], [adjust.terms[0]]
    for term, column in zip(adjust.terms[1:], (x - x.mean(axis=0)).T[1:], strict=True):
        rest = column - span @ (span.T @ column)
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(column):
            span = np.column_stack([span, rest / np.linalg.norm(rest)])
            kept.append(term)
    return replace(adjust, terms=tuple(kept))


def code(adjust: Coding | None, columns: Mapping[str, Column], shared: Floats) -> Adjustment:
    """The columns to fit, less their part along ``shared`` (rows, any).

    That holds the intercept and the means' terms in the same covariates, whose curves then
    describe the means with the adjustment averaged out.
    """
    if adjust is None:
        return Adjustment(np.empty((len(shared), 0)), np.empty((0, 0)))
    x = adjust.matrix(values_of(columns), len(shared))
    recoding = balanced(x, adjust.terms, groups_of(columns))
    fitted, to_user = ((each / recoding.change)[:, 1:] for each in (recoding.x, recoding.to_user))
    span = np.linalg.qr(shared)[0]
    return Adjustment(fitted - span @ (span.T @ fitted), to_user[1:])


def needless_adjustment_warnings(adjust: Coding | None) -> Iterator[Remark]:
    """Warn of a covariate in ``adjust`` that has no term left."""
    if adjust is None:
        return
    used = {name for term in adjust.terms for name in columns_of(term.expression)}
    for covariate in adjust.covariates:
        if covariate.name not in used:
            yield Remark(
                Code.IGNORED_OPTION,
                f"{covariate.name!r} in {option('adjust')} changes nothing: the model already "
                "allows for it, or it is the same in every row.",
                covariate.name,
            )
