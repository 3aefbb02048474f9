"""A check of the normal pair: whether the outcomes are tied more closely at one end.

Turn the two residuals into their place *along* the diagonal and their distance *across* it. For a
normal pair those are independent. The check is the score test of a spread across that changes
along. It takes only each visit's own distribution, so it holds for any dependence between visits.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from tivac_pm.data.visits import normal_scores
from tivac_pm.design.design import Design
from tivac_pm.design.spec import Spec
from tivac_pm.families.latent import Latent
from tivac_pm.results.repetition import ratio
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

PLACES = 5
# Values that are intervals are drawn so often that there are this many rows, within these bounds.
_ROWS_DRAWN, _FEWEST_DRAWS, _MOST_DRAWS = 100_000, 2, 24
_FALSE_ALARMS, _FEWEST_ROWS = 0.002, 50
# Beyond this correlation, the distance across is mostly the rounding of the ranks.
_CLOSEST = 0.99
# In Fisher's z, between an SD above the middle and an SD below it.
_NEGLIGIBLE = 0.1
# In SDs, between the fitted levels of the lowest tenth of the visits and of the highest.
_SAME_LEVEL = 0.3


def summarise(design: Design, latent: Latent) -> dict[str, Any]:
    """The correlation's excess in each fifth of the diagonal; its slope there, with a p-value.

    Along the diagonal, the first outcome rises.
    """
    apart = np.abs(np.tanh(latent.fisher_z)) < _CLOSEST
    rows = np.flatnonzero(~np.isnan(design.y).any(axis=1) & apart)
    if len(rows) < _FEWEST_ROWS:
        return {}
    sign = 1.0 if latent.fisher_z.mean() >= 0 else -1.0
    rho, subject = np.tanh(sign * latent.fisher_z[rows]), design.subject[rows]
    weight = design.weight[rows]
    n = int(np.clip(_ROWS_DRAWN // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
    n = 1 if design.intervals.points[rows].all() else n
    scores, (excess, share) = np.zeros(1), np.zeros((2, PLACES, len(rows)))
    for z in itertools.islice(latent.residual_draws(), n):
        a, b = normal_scores(z[0, rows], weight), sign * normal_scores(z[1, rows], weight)
        along, across = (a + b) / np.sqrt(2 * (1 + rho)), (a - b) / np.sqrt(2 * (1 - rho))
        scores = scores + _scores(a, b, along, across, rho) / n
        place = np.searchsorted(ndtri(np.arange(1, PLACES) / PLACES), along), np.arange(len(rows))
        excess[place] += sign * (1 - rho) * (1 - across**2)
        share[place] += 1
    own = _adjusted(scores[0], scores[1:].T, weight)
    fifths = zip(weight * excess, weight * share, strict=True)
    means, errors = np.transpose([_mean(a, b, subject) for a, b in fifths])
    level = latent.mean / latent.sd.mean(axis=1, keepdims=True)
    return {
        "tail_excess": ("fifth", means),
        "tail_excess_se": ("fifth", errors),
        "tail_slope": np.average(own, weights=weight) / np.cov(own, aweights=weight, ddof=0),
        "tail_slope_p": ratio(own, np.ones(len(own)), subject, weight)[1],
        "tail_sign": sign,
        "level_range": np.ptp(np.quantile(level, [0.1, 0.9], axis=1), axis=0).max(),
    }


def tail_warnings(spec: Spec, found: xr.Dataset) -> Iterator[Remark]:
    """Warn of a slope that is both marked and beyond chance."""
    if "tail_slope" not in found:
        return
    slope, (first, second) = float(found["tail_slope"]), spec.outcomes
    if not (abs(slope) > _NEGLIGIBLE and found["tail_slope_p"] < _FALSE_ALARMS):
        return
    end, other = ("high", "low") if slope > 0 else ("low", "high")
    where = f"both are {end} than when both are {other}"
    if found["tail_sign"] < 0:
        where = f"{first!r} is {end} and {second!r} is {other} than the other way round"
    consequence = (
        "So a group or a time in which the scores are merely higher or lower can seem more or less "
        "correlated, and here the scores' levels do differ. You can still trust the correlation's "
        "sign and rough size, and compare groups or times whose means are alike: see the figure "
        "of the means. Do not read a difference between others as a change in the tie itself."
    )
    if found["level_range"] < _SAME_LEVEL:
        consequence = (
            "The scores' levels hardly differ between groups or times here, so you can still "
            "compare those. The correlation may not carry over to people with higher or lower "
            "scores."
        )
    yield Remark(
        Code.UNEVEN_TAILS,
        f"{first!r} and {second!r} go together more closely when {where}. The model takes the tie "
        f"to be as close at both ends, and its correlation is an average of the two. {consequence}",
    )


def _scores(a: Floats, b: Floats, along: Floats, across: Floats, rho: Floats) -> Floats:
    """(scores, rows): that of the slope; then those of a shift and of a skew in either margin."""
    found = [along * (1 - across**2) / 2]
    for own, other in ((a, b), (b, a)):
        pull = (own - rho * other) / (1 - rho**2)
        found += [pull, own**2 * pull - 2 * own]
    return np.array(found)


def _adjusted(score: Floats, others: Floats, weight: Floats) -> Floats:
    """Less its regression on the others, so that a margin's shape cannot pass for the pair's.

    Each row is as far from the mean as if it had been left out of that regression: these scores
    have heavy tails, and a fit that bends towards them would understate their variance.
    """
    x = np.column_stack([np.ones(len(score)), others])
    solver = np.linalg.pinv(np.sqrt(weight)[:, None] * x) * np.sqrt(weight)
    left = (score - x @ (solver @ score)) / (1 - (x * solver.T).sum(axis=1))
    return solver[0] @ score + left - np.average(left, weights=weight)


def _mean(sums: Floats, counts: Floats, subject: Ints) -> tuple[float, float]:
    """From each row's sum and count; with its standard error between subjects."""
    total = counts.sum() or np.nan
    mean = float(sums.sum() / total)
    return mean, float(np.linalg.norm(np.bincount(subject, sums - mean * counts)) / total)
