"""Checks that the margins have the form that the model gives them.

A mean or a variance that the model gets wrong is read as part of the correlation. Each check is a
score test on the standardised residuals ``z`` (outcomes, rows), with its variance taken between
subjects. It warns only of a misfit that is also large enough to matter.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from tivac_pm.design.design import Design
from tivac_pm.design.expression import natural_spline, spline_knots
from tivac_pm.design.formula import ADJUST_SPLINE_DF, quoted
from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.spec import Spec
from tivac_pm.errors import option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

FALSE_ALARMS = 0.02
# Root mean square changes, of a mean in SDs and of a variance as a share, that shift rho by about
# 0.01. Large data sets show smaller ones, to no purpose.
_NEGLIGIBLE = {"mean": 0.1, "variance": 0.05}
NEGLIGIBLE_LEAK = 0.01


def moving_margin_warnings(design: Design, z: Floats) -> Iterator[Remark]:
    """Warn if a mean or a variance that is taken as constant depends on time or on a term."""
    spec = design.spec
    still = [
        m
        for m, role in (("mean", MEAN), ("variance", LOG_SD))
        if role not in spec.margin_kind.smooth
    ]
    if not still:
        return
    trend = _trend(design)
    suspects = {spec.time: _residual(trend[:, 1:], trend[:, :1])}
    for name, x in zip(spec.coding.names[1:], design.x.T[1:], strict=True):
        suspects[name] = _residual(x[:, None] * trend[:, :2], trend[:, :2])

    threshold = FALSE_ALARMS / (len(z) * len(still) * len(suspects))
    findings = []
    for outcome, values in zip(spec.outcomes, z, strict=True):
        for moment in still:
            f = values if moment == "mean" else values**2
            causes = [
                repr(name)
                for name, columns in suspects.items()
                if _score_test(columns, f - f.mean(), design.subject) < threshold
                and (f - _residual(f, columns)).std() > _NEGLIGIBLE[moment]
            ]
            if causes:
                findings.append(f"the {moment} of {outcome!r} changes with {' and '.join(causes)}")
    if findings:
        yield Remark(
            Code.MOVING_MARGINS,
            f"{option('margins', spec.margins)} assumes constant {'s and '.join(still)}s, but "
            f"{'; '.join(findings)}. Such changes can pose as changes in the correlation. "
            f"Compare with {option('margins', 'smooth')}.",
            margins="smooth",
        )


def curved_mean_warnings(design: Design, z: Floats, sd: Floats) -> Iterator[Remark]:
    """Warn if the means bend with a numeric covariate in a way that the model lacks.

    ``sd`` (outcomes, rows) is the fitted one, by which a mean's misfit is divided in ``z``.
    """
    spec, known = design.spec, in_the_means(design)
    clocks = {each.name for each in spec.coding.covariates if each.dial}
    clocks |= {each.name for each in spec.adjust.covariates if each.dial} if spec.adjust else set()
    for name, values in design.amounts.items():
        if name in clocks:  # rhythms.py checks those
            continue
        adjusted = [t for t in spec.adjust_terms if t.startswith(f"spline({quoted(name)}")]
        df = max(ADJUST_SPLINE_DF, 2 * len(adjusted))
        knots = spline_knots(values, df)
        bends = np.column_stack([natural_spline(values, j, *knots) for j in range(1, len(knots))])
        misfits, p = np.zeros_like(z), []
        for j, weight in enumerate(1 / sd[:, :, None]):
            columns = _new_directions(weight * bends, weight * known)
            misfits[j] = columns @ (columns.T @ z[j])
            p.append(_shape_test(columns, z[j], values, design.subject))
        leak = _leak(z, misfits, values)
        if min(p) < FALSE_ALARMS / (len(z) * len(design.amounts)) and leak > NEGLIGIBLE_LEAK:
            yield _curve_advice(design, name, df, leak)


def _curve_advice(design: Design, name: str, df: int, leak: float) -> Remark:
    spec = design.spec
    term = f"spline({quoted(name)}{'' if df == ADJUST_SPLINE_DF else f', {df}'})"
    adjust, advice = adjust_advice(
        spec, [term], lambda each: each == name or each.startswith(f"spline({quoted(name)}")
    )
    return Remark(
        Code.CURVED_MEANS,
        f"The outcomes' means are curved in {name!r}, and the model misses that. It moves the "
        f"correlation by about {leak:.2f}. Pass {advice}.",
        name,
        adjust=adjust,
    )


def adjust_advice(
    spec: Spec, terms: Sequence[str], is_replaced: Callable[[str], bool]
) -> tuple[list[str], str]:
    """``adjust`` with these terms too, and the words to pass it."""
    given = () if spec.adjust is None else spec.adjust.sources
    adjust = [*(each for each in given if not is_replaced(each)), *terms]
    needs = "" if spec.margin_kind.estimated else f" with {option('margins', 'smooth')}"
    return adjust, option("adjust", adjust) + needs


def in_the_means(design: Design) -> Floats:
    """(rows, any): what the model's means surely follow, however much they are smoothed."""
    trend, x, basis = _trend(design), design.balanced.x[:, 1:], design.spec.basis
    waves = [basis.matrix(design.time)] if basis.waves else []
    return np.column_stack([trend, *waves, x, x * trend[:, 1:2], design.adjustment.x])


def _leak(z: Floats, misfits: Floats, values: Floats) -> float:
    """How far removing the misfits moves the correlation: the mean over thirds of the covariate."""
    thirds = np.array_split(np.argsort(values, kind="stable"), 3)

    def correlation(a: Floats) -> float:
        return float(a[0] @ a[1] / np.sqrt((a**2).sum(axis=1).prod()))

    return float(
        np.mean([abs(correlation(z[:, i]) - correlation((z - misfits)[:, i])) for i in thirds])
    )


def _shape_test(columns: Floats, residual: Floats, values: Floats, unit: Ints) -> float:
    """A p-value over all the columns, or along a parabola in the ranks, which is commonest."""
    if not columns.shape[1]:
        return 1.0
    rank = np.unique(values, return_inverse=True)[1]
    parabola = columns @ (columns.T @ (rank - rank.mean()) ** 2)
    return 2 * min(_score_test(each, residual, unit) for each in (columns, parabola[:, None]))


def _trend(design: Design) -> Floats:
    return np.vander((design.time - design.time.mean()) / design.time.std(), 4, increasing=True)


def _new_directions(columns: Floats, known: Floats) -> Floats:
    """An orthonormal basis of what ``columns`` add to ``known``."""
    sizes = np.linalg.norm(known, axis=0)
    rest = _residual(columns / np.linalg.norm(columns, axis=0), known / np.where(sizes, sizes, 1))
    axes, lengths, _ = np.linalg.svd(rest, full_matrices=False)
    return axes[:, lengths > 1e-6]


def _residual(columns: Floats, known: Floats) -> Floats:
    return columns - known @ np.linalg.lstsq(known, columns)[0]


def _score_test(columns: Floats, residual: Floats, unit: Ints) -> float:
    """The p-value for no slope on any column, with the variance taken between subjects."""
    scores = np.column_stack([np.bincount(unit, column * residual) for column in columns.T])
    # U' (sum of u u')^-1 U is the fitted sum of squares when ones are regressed on the scores.
    fitted = scores @ np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-10)[0]
    return float(chdtrc(columns.shape[1], fitted @ fitted))
