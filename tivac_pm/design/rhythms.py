"""Checks of the means against other clocks than the time's own: days, weeks, and the first visit.

A rhythm that both means share is read as correlation, and as serial dependence. The clocks are
taken in turn, clearest first, each by score tests with their variance between subjects.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtrc

from tivac_pm.data import derived
from tivac_pm.data.dates import DAY, YEAR
from tivac_pm.data.days import Days
from tivac_pm.design.assumptions import FALSE_ALARMS, NEGLIGIBLE_LEAK, adjust_advice, in_the_means
from tivac_pm.design.design import Design
from tivac_pm.design.formula import ADJUST_HARMONICS, quoted
from tivac_pm.design.units import sums_by
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

# In SDs, the root mean square of a rhythm that misleads lags even if it leaves rho as it is.
_NEGLIGIBLE_SIZE = 0.15
_BINS, _UNSEEN = 48, 0.02
# For numbers of unknown unit: days or years, then days, months, hours, weeks, hours, days, minutes.
_PERIODS = (1, 7, 12, 24, 52, 168, 365.25, 1440)
_CLEAR_GAIN = 10
_MOST_PROMPTS, _FEWEST_TIMES, _FEWEST_CYCLES = 12, 13, 2


@dataclass(frozen=True, eq=False)
class Suspect:
    """A clock, with each row's ``place`` in its cycle, from 0 to 1.

    ``follow`` completes "The means ...". ``terms`` allow for it, by their number of harmonics.
    """

    follow: str
    place: Floats
    terms: dict[int, str]
    code: Code = Code.RHYTHM

    def columns(self, harmonics: int) -> Floats:
        first = np.exp(2j * np.pi * self.place)
        return np.cumprod(np.repeat(first[:, None], harmonics, axis=1), axis=1).view(float)


@dataclass(frozen=True)
class _Misfit:
    """What a ``term`` would add to the means: its orthonormal ``columns``, and their ``gain``."""

    clock: Suspect
    term: str
    columns: Floats
    gain: float


@dataclass(frozen=True)
class Found:
    """The residuals ``z`` less the rhythms, and the log-likelihood that those would ``gain``."""

    warnings: list[Remark]
    z: Floats
    gain: float

    def despite(self, of_shape: Iterable[Remark]) -> list[Remark]:
        """Without one of uneven tails, which are judged by the correlation that a rhythm biased."""
        return [each for each in of_shape if not (self.warnings and each.code is Code.UNEVEN_TAILS)]

    def beyond(self, checks: Mapping[str, Any]) -> dict[str, Any]:
        """A dependence's checks, with no verdict on an addition that the rhythms could explain.

        Slopes or slow swings that only mimic a rhythm cannot gain more than the rhythm itself.
        """
        if not self.warnings or "addition_p" not in checks:
            return dict(checks)
        dims, p = checks["addition_p"]
        real = np.array(checks["addition_gain"][1]) > self.gain + _CLEAR_GAIN
        return {**checks, "addition_p": (dims, np.where(real, p, np.nan))}


def _suspects(design: Design, days: Days) -> Iterator[Suspect]:
    """The clocks that the visits' times show."""
    assert days.first is not None
    name, first = design.spec.time, "differ at a subject's first visit"
    yield Suspect(first, days.first / 2, {1: "first_visit()"}, Code.FIRST_VISIT)

    def cycle(period: float, follow: str, words: str = "") -> Suspect:
        place = derived.turns(days, period, design.time) % 1
        written = f"{period:.12g}" if float(f"{period:.6g}") == period else repr(words)
        call = f"cycle({quoted(name)}, {written}"
        finer = {n: f"{call}, {n})" for n in (2 * ADJUST_HARMONICS, 4 * ADJUST_HARMONICS)}
        return Suspect(follow, place, {ADJUST_HARMONICS: f"{call})"} | finer)

    span, times = np.ptp(days.time), np.unique(days.time)
    if not days.length:
        # A running count of prompts has the day's rhythm, with as many steps as a day has prompts.
        counts = range(2, _MOST_PROMPTS + 1) if not (times % 1).any() else ()
        for period in sorted({*_PERIODS, *counts}) if len(times) >= _FEWEST_TIMES else ():
            if span >= (_FEWEST_CYCLES + 1) * period and (times % period).any():
                yield cycle(period, f"rise and fall with a period of {period:g} in {name!r}")
        return
    if days.day is not None:
        clock = f"the prompt's number, {design.spec.clock.within_day!r}"
        yield cycle(days.length, f"follow {clock if days.prompts else 'the time of day'}", "1 day")
    if days.dated:
        yield Suspect("follow the day of the week", days.weekday / 7, {3: "weekday()"})
    elif span > 7 and len(np.unique(np.floor(times))) > 7:
        yield cycle(7 * days.length, "follow the day of the week", "1 week")
    if span > YEAR / DAY * (1 if days.dated else _FEWEST_CYCLES):
        yield cycle(YEAR / DAY * days.length, "follow the time of year", "1 year")


def check(design: Design, days: Days, z: Floats, sd: Floats) -> Found:
    """From the standardised residuals ``z`` and the fitted ``sd``, both (outcomes, rows)."""
    weight = np.exp(np.log(sd.mean(axis=1, keepdims=True) / sd).mean(axis=0))[:, None]
    whiten, means = _Whitening(z, design.subject), in_the_means(design)
    known = _orthonormal(whiten(weight * means / np.linalg.norm(means, axis=0).clip(1e-300)))
    rest, clocks, gain = _less(whiten(z.T), known), list(_suspects(design, days)), 0.0
    waiting = [each for each in clocks if _binned_size(each.place, rest) > _UNSEEN]

    def tried(clock: Suspect) -> _Misfit | None:
        """The simplest of its terms that the model lacks, if the residuals clearly follow it."""
        for harmonics, term in clock.terms.items():
            columns = whiten(weight * clock.columns(harmonics))
            if (new := _orthonormal(_less(columns, known), len(rest) ** 0.5)).size:
                if _p_value(new, columns[:, :2], rest, design.subject) * len(clocks) > FALSE_ALARMS:
                    break
                return _Misfit(clock, term, new, _gain(rest, _less(rest, new)))
        return None

    terms: dict[Suspect, str] = {}
    misfits: dict[Suspect, Floats] = {}
    while clear := [each for each in map(tried, waiting) if each]:
        # Of periods that are multiples of each other, the shortest has the fewest columns.
        best = max(clear, key=lambda each: each.gain - 2 * each.columns.shape[1])
        misfit = best.columns @ (best.columns.T @ rest)
        size = (misfit.std(axis=0) / rest.std(axis=0)).max()
        if size < _NEGLIGIBLE_SIZE and _leak(design, rest, misfit) < NEGLIGIBLE_LEAK:
            waiting.remove(best.clock)
            continue
        terms[best.clock], misfits[best.clock] = best.term, misfits.get(best.clock, 0) + misfit
        known, rest, gain = np.column_stack([known, best.columns]), rest - misfit, gain + best.gain
    replaced = {term for clock in terms for term in clock.terms.values()}
    advice = adjust_advice(design.spec, list(terms.values()), replaced.__contains__)
    warnings = [_warning(design, clock, misfit, rest, *advice) for clock, misfit in misfits.items()]
    return Found(warnings, z - whiten(sum(misfits.values(), 0 * rest), inverse=True).T, gain)


class _Whitening:
    """Takes out as much of each subject's mean as leaves their residuals uncorrelated.

    That is generalised least squares for random intercepts, which drop-out by earlier scores does
    not bias, as it would a comparison of first with later visits.
    """

    def __init__(self, z: Floats, subject: Ints) -> None:
        self.subject, self.sizes = subject, np.bincount(subject)
        self.starts = np.cumsum(self.sizes) - self.sizes
        z = z / z.std(axis=1, keepdims=True)
        products = (np.add.reduceat(z, self.starts, axis=1) ** 2).sum() - (z**2).sum()
        icc = np.clip(products / max(len(z) * self.sizes @ (self.sizes - 1), 1), 0, 0.95)
        self.kept = (1 + self.sizes * icc / (1 - icc)) ** -0.5

    def __call__(self, columns: Floats, inverse: bool = False) -> Floats:
        share = (1 - (1 / self.kept if inverse else self.kept)) / self.sizes
        return columns - (share[:, None] * np.add.reduceat(columns, self.starts))[self.subject]


def _orthonormal(columns: Floats, size: float = 0.0) -> Floats:
    """A basis of their span, without directions that are tiny beside ``size``, or the largest."""
    squares, axes = np.linalg.eigh(columns.T @ columns)
    kept = squares > (1e-4 * size**2 if size else 1e-12 * squares[-1])
    return columns @ (axes[:, kept] / np.sqrt(squares[kept]))


def _less(columns: Floats, basis: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)


def _p_value(new: Floats, simplest: Floats, rest: Floats, unit: Ints) -> float:
    """Hotelling's test of the subjects' scores: in either outcome, along all or the simplest."""
    found = [1.0]
    for residual in rest.T:
        scores = sums_by(unit, new * residual[:, None])
        for each in map(_orthonormal, (scores, scores @ (new.T @ simplest))):
            (n, k), explained = each.shape, float((each.sum(axis=0) ** 2).sum())
            if 0 < k < n - 1:
                found.append(fdtrc(k, n - k, (n - k) / k * explained / max(n - explained, 1e-12)))
    return 4 * min(found)


def _gain(before: Floats, after: Floats) -> float:
    logs = [np.linalg.slogdet(each.T @ each)[1] for each in (before, after)]
    return float(len(before) / 2 * (logs[0] - logs[1]))


def _binned_size(place: Floats, rest: Floats) -> float:
    """A quick and generous measure of any rhythm, which spares large data most of the tests."""
    bins = (place * _BINS).astype(np.int64)
    squares = [np.bincount(bins, each) ** 2 / np.bincount(bins).clip(1) for each in rest.T]
    return float(np.sqrt(np.sum(squares) / np.sum(rest**2)))


def _leak(design: Design, rest: Floats, misfit: Floats) -> float:
    """How far the misfit moves the correlation, in the fifth of the visits where that is most."""
    clean = np.asarray(np.cov((rest - misfit).T))

    def correlation(covariance: Floats) -> float:
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))

    fifths = np.array_split(misfit[np.argsort(design.time, kind="stable")], 5)
    return max(abs(correlation(clean + m.T @ m / len(m)) - correlation(clean)) for m in fifths)


def _warning(
    design: Design, clock: Suspect, misfit: Floats, rest: Floats, adjust: list[str], advice: str
) -> Remark:
    sizes = misfit.std(axis=0) / rest.std(axis=0)
    whose = "outcomes' means"
    if sizes.min() < sizes.max() / 3:
        whose = f"means of {design.spec.outcomes[int(sizes.argmax())]!r}"
    leak = _leak(design, rest + misfit, misfit)
    harm = (
        f"It moves the correlation by up to {leak:.2f}."
        if leak > NEGLIGIBLE_LEAK
        else "That hardly moves the correlation, but it does mislead about lags."
    )
    text = (
        f"The {whose} {clock.follow}, and the model misses that. {harm} Pass {advice}. That fit "
        "may show more to allow for."
    )
    return Remark(clock.code, text, next(iter(clock.terms.values())), adjust=adjust)
