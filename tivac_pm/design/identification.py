"""Whether the rows can tell a design's effects apart, and a warning of a zero far from them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from tivac_pm.design.balance import balanced
from tivac_pm.design.design import Design
from tivac_pm.design.expression import columns_of
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, listing, option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

MAX_COEFFICIENTS = 6000
# With a term's mean this many SDs from zero, the intercept is nearly a copy of that term.
_FAR = 3.7
_BY_WAVE = 0.01


def require_estimable(design: Design) -> None:
    """Refuse a design that is too large, or whose effects cannot be told apart."""
    n = design.spec.basis.size
    size = sum(len(p.varying) * n + len(p.constant) for p in design.predictors)
    if size > MAX_COEFFICIENTS:
        raise TivacError(
            f"The model would have {size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}. "
            "Use fewer covariates or fewer segments."
        )
    identified(design.spec, design.x, design.time, design.groups)


def require_apart_from_waves(design: Design) -> None:
    """Refuse a clock that is the same for everyone at each wave, as a trial's first visit is."""
    spec = design.spec
    for covariate in (each for each in spec.coding.covariates if each.dial and spec.basis.waves):
        own = [columns_of(term.expression) == [covariate.name] for term in spec.coding.terms]
        x, waves = design.x[:, own], spec.basis.matrix(design.time)
        rest = x - waves @ np.linalg.lstsq(waves, x)[0]
        if rest.var(axis=0).sum() < _BY_WAVE * x.var(axis=0).sum():
            raise TivacError(
                f"{covariate.name!r} is the same for all subjects at each wave, so its effect "
                f"cannot be told from that of {spec.time!r}. Leave it out of "
                f"{option('covariates')}, and compare the waves."
            )


def identified(spec: Spec, x: Floats, time: Floats, groups: Mapping[str, Ints]) -> Floats:
    """What the penalty leaves free, in the balanced coding: (rows, directions).

    That is each curve's low-order polynomial. It is an error if the rows do not settle it.
    """
    terms, u = spec.coding.terms, (time - time.mean()) / time.std()
    pairs = [
        (k, power)
        for power in range(spec.basis.penalty_order)
        for k, term in enumerate(terms)
        if power == 0 or not term.constant
    ]

    def free(columns: Floats) -> Floats:
        return np.column_stack([columns[:, k] * u**power for k, power in pairs])

    # In the user's coding a distant zero looks like collinearity, so that only names the fault.
    with suppress(np.linalg.LinAlgError):
        if _first_alias(columns := free(balanced(x, terms, groups).x)) is None:
            return columns
    j, weights = _first_alias(free(x)) or (len(terms) - 1, np.ones(len(terms) - 1))
    name, power = terms[pairs[j][0]].name, pairs[j][1]
    if not x[:, pairs[j][0]].any():
        raise TivacError(f"Term {name!r} is zero in every row used. Leave it out.")
    others = dict.fromkeys(terms[pairs[i][0]].name for i in np.flatnonzero(abs(weights) > 1e-6))
    others.pop(name, None)
    if not others:
        raise TivacError(
            f"Too few times for term {name!r}: its rows cannot show how its effect changes "
            f"with {spec.time!r}. List it in {option('constant')}, or leave it out."
        )
    cause = f" once effects may change with {spec.time!r}" if power else ""
    raise TivacError(
        f"Term {name!r} is collinear with {listing(others)}{cause}, so their effects cannot "
        f"be told apart. Leave one of those covariates out of {option('covariates')}."
    )


def _first_alias(columns: Floats) -> tuple[int, Floats] | None:
    """The first column that earlier ones explain, and their weights in it."""
    gram = columns.T @ columns
    norms = np.sqrt(np.diag(gram))
    for j in range(len(gram)):
        if norms[j] == 0:
            return j, np.zeros(j)
        cosines = gram[: j + 1, : j + 1] / np.outer(norms[: j + 1], norms[: j + 1])
        weights = np.linalg.solve(cosines[:j, :j], cosines[:j, j])
        if 1 - cosines[:j, j] @ weights <= 1e-10:
            return j, weights
    return None


def distant_zero_warnings(design: Design) -> Iterator[Remark]:
    """For a fit in the user's own coding: warn of each curve whose term is never near zero."""
    for term, x in zip(design.spec.coding.terms[1:], design.x.T[1:], strict=True):
        if not term.constant and x.all() and abs(x.mean()) > _FAR * x.std():
            yield Remark(
                Code.DISTANT_ZERO,
                f"{term.name!r} runs from {x.min():.6g} to {x.max():.6g}, far from zero. With the "
                "paper's margins, or with lambdas given as numbers, the curves are smoothed where "
                "it is zero, and they and their bands can be wrong. Centre it first, or let the "
                f"smoothing be chosen with {option('coding', 'balanced')}.",
                term.name,
                coding="balanced",
            )
