"""The numbers quoted for each covariate: its tests, and differences in rho between its values."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tivac_pm.design.coding import Covariate
from tivac_pm.reporting.groups import Group
from tivac_pm.results import joint
from tivac_pm.results.effects import Averages
from tivac_pm.results.estimate import Interval
from tivac_pm.results.fitted import Fitted
from tivac_pm.results.support import Support
from tivac_pm.results.tables import joint_tests, runs
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Floats

# With more categories than this, each is compared with the reference alone.
_MOST_FOR_ALL_PAIRS = 5


@dataclass(frozen=True)
class Tests:
    """The p-values for no difference on ``average``, at ``any_time``, and no ``change`` in it."""

    average: float
    any_time: float
    change: float


@dataclass(frozen=True)
class Period:
    """Supported times at which a band lies above zero (``sign`` is 1) or below it (-1)."""

    start: float
    end: float
    sign: int


@dataclass(frozen=True)
class Comparison:
    """rho in group ``a`` less rho in group ``b``, which are alike in the other covariates."""

    a: Group
    b: Group
    average: Interval
    tests: Tests
    periods: Sequence[Period]


@dataclass(frozen=True)
class Effect:
    """One covariate's effect, or the interaction of several, which has no ``comparisons``.

    ``is_joint`` if the ``tests`` are of several curves at once. Otherwise they are the one
    comparison's. ``partners`` are the other covariates that it interacts with.
    """

    covariates: Sequence[Covariate]
    tests: Tests
    is_joint: bool
    comparisons: Sequence[Comparison]
    partners: Sequence[Covariate]


def effects_of(fitted: Fitted, quotable: Support) -> Iterator[Effect]:
    """In the order of the terms."""
    coding = fitted.spec.coding
    sources = [joint.sources(term) for term in coding.terms]
    averages = Averages(fitted)
    for names in dict.fromkeys(sources[1:]):
        covariates = [each for each in coding.covariates if each.name in names]
        involved = [each for each in sources if each >= names]
        others = frozenset().union(*involved) - names
        comparisons = []
        if len(covariates) == 1:
            pairs = pairs_of(fitted, covariates[0])
            comparisons = [_compare(a, b, averages, quotable) for a, b in pairs]
        is_joint = len(involved) > 1 or len(comparisons) != 1
        if is_joint:
            any_time, change, average = joint_tests(fitted, names)
            tests = Tests(average, any_time, change)
        else:
            tests = comparisons[0].tests
        yield Effect(
            covariates,
            tests,
            is_joint,
            comparisons,
            [each for each in coding.covariates if each.name in others],
        )


def pairs_of(fitted: Fitted, covariate: Covariate) -> list[tuple[Group, Group]]:
    """Categories, or quartiles: the outer two for a straight effect, and all for a curved one."""
    others: Others = "overall" if fitted.spec.mean_rows else "reference"

    def among(codes: Sequence[float]) -> list[tuple[Group, Group]]:
        groups = [Group(fitted, covariate, code, others) for code in codes]
        return [(a, b) for b, a in itertools.combinations(groups, 2) if (a.x != b.x).any()]

    shown, terms = covariate.shown, fitted.spec.coding.terms
    n_terms = sum(joint.sources(term) == {covariate.name} for term in terms)
    if covariate.categories is not None:
        pairs = among(sorted(shown, key=lambda code: code != covariate.typical))
        return pairs if len(shown) <= _MOST_FOR_ALL_PAIRS else pairs[: len(shown) - 1]
    # The quartiles can coincide, or lie on the same side of a threshold.
    pairs = among(shown if n_terms > 1 else [shown[0], shown[-1]])
    return pairs or among([covariate.low, covariate.high])


def _compare(a: Group, b: Group, averages: Averages, quotable: Support) -> Comparison:
    fitted = a.fitted
    average = averages.fitted.average_difference(a.profile, b.profile)
    if fitted.spread is None:
        return Comparison(a, b, average, Tests(math.nan, math.nan, math.nan), [])
    # On Fisher's scale, the curve's tests are those that `summary` gives for a term.
    contrast, support = a.x - b.x, a.support & b.support
    any_time, change = (fitted.test(contrast[None], support, each).p for each in (False, True))
    periods = []
    for times in _quotable_times(quotable & support):  # judged at the very times that are quoted
        band = fitted.band(partial(fitted.scaled, contrast), support, times)
        found = runs(times, (band.lower > 0).astype(int) - (band.upper < 0))
        periods += [Period(*each) for each in found.itertuples(index=False)]
    return Comparison(a, b, average, Tests(average.p, any_time, change), periods)


def _quotable_times(supported: Support) -> Iterator[Floats]:
    """For each unbroken stretch, its waves or its round times."""
    times = supported.waves
    if times is None:
        times = _round_times(*supported.limits)
        times = times[~np.isin(times, supported.gaps)]  # a warning quotes the ends of the gaps
    for start, end in supported.spanned:
        if (inside := (start <= times) & (times <= end)).any():
            yield times[inside]


def _round_times(start: float, end: float) -> Floats:
    """Every multiple, from start to end, of the power of ten that gives at least fifty."""
    decimals = -math.floor(math.log10((end - start) / 50))
    scale = 10.0**decimals
    return (np.arange(math.ceil(start * scale), math.floor(end * scale) + 1) / scale).round(
        decimals
    )
