"""Data from the paper's four scenarios (its section 4)."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import expit

from tivac_pm.errors import TivacError, option
from tivac_pm.examples import scores
from tivac_pm.support import arguments
from tivac_pm.support.gaussian import fading
from tivac_pm.support.types import Floats, Ints

# (beta0, beta1) on u from 0 to 1. The paper names the shapes but gives no formulas.
SHAPES: dict[str, Callable[[Floats], tuple[Floats, Floats]]] = {
    "linear": lambda u: (-0.2 + 0.8 * u, 0.6 - 0.9 * u),
    "seasonal": lambda u: (0.3 + 0.3 * np.sin(4 * np.pi * u), 0.3 * np.cos(4 * np.pi * u)),
    "logistic": lambda u: (-0.1 + 0.7 * expit(14 * (u - 0.5)), 0.5 - 0.7 * expit(14 * (u - 0.4))),
}
_VISITS = {"low": (3, 10), "moderate": (3, 40), "high": (40, 40)}
Family = Literal["normal", "ordinal", "censored", "skewed", "count", "student"]
_SD = np.array([1.0, 2.0])


def simulate(
    shape: Literal["linear", "seasonal", "logistic"] = "seasonal",
    *,
    covariate: Literal["binary", "continuous"] = "binary",
    schedule: Literal["low", "moderate", "high", "pls-bd"] = "moderate",
    n_subjects: int | None = None,
    noise: float = 0.0,
    shift: float = 0.6,
    icc: float = 0.0,
    family: Family | tuple[Family, Family] = "normal",
    between: float | None = None,
    slopes: bool | float = False,
    serial: bool | float = False,
    own_sd: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate visits with ``rho = tanh(shift + beta0(t) + beta1(t) * x)``.

    Parameters
    ----------
    shape
        The shape of the two curves.
    covariate
        ``"binary"``: 0 for half the subjects and 1 for the rest. ``"continuous"``: uniform
        between 0 and 1.
    schedule
        Visits a subject, at distinct times from 1 to 500: ``"low"`` 3 to 10 (10 with a
        continuous covariate, as in the paper), ``"moderate"`` 3 to 40, ``"high"`` 40.
        ``"pls-bd"`` is a stand-in for the paper's private cohort: 421 months, staggered entry,
        and visits two months apart with gaps and drop-out.
    n_subjects
        By default 300, or 291 for ``"pls-bd"``.
    noise
        The SD of normal noise added to each row's eta (scenarios 3 and 4).
    shift
        Added to beta0.
    icc
        The share of each outcome's variance that a subject's visits have in common. The
        correlation at each visit is still rho.
    family
        How both outcomes, or each, are recorded. ``"ordinal"``: from 0 to 4. ``"censored"``: with
        the lowest 30% at a floor. ``"skewed"``: log-normal. ``"count"``: negative-binomial, with a
        mean of 3. ``"student"``, for both only: as a t with 5 degrees of freedom. ``rho`` is
        then the latent correlation.
    between
        The correlation of the parts that a subject's visits have in common. ``rho`` is then the
        within-subject correlation. It needs an ``icc``.
    slopes
        The correlation of subjects' own rates of change, or True for 0.6. Over the whole range of
        time, their changes have an SD of 1.5 of the outcome's. They add to its variance.
    serial
        The time in which slow swings fade by a factor e, or True for 25. They are then half of the
        variance within a subject.
    own_sd
        The SD of subjects' own shifts in eta, which ``rho`` includes.
    seed
        The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        Columns ``id``, ``t``, ``x``, ``y1`` (SD 1), ``y2`` (SD 2) and ``rho``, the true
        correlation before noise.

    Examples
    --------
    >>> simulate("linear", schedule="high", n_subjects=10).shape
    (400, 6)
    """
    curves = SHAPES[arguments.choice("shape", shape, list(SHAPES))]
    binary = arguments.choice("covariate", covariate, ["binary", "continuous"]) == "binary"
    cohort = arguments.choice("schedule", schedule, [*_VISITS, "pls-bd"]) == "pls-bd"
    last, usual = last_time(schedule), 291 if cohort else 300
    n = usual if n_subjects is None else arguments.integer("n_subjects", n_subjects, 1, 10**6)
    shift = arguments.number("shift", shift)
    if arguments.number("noise", noise) < 0:
        raise TivacError(f"{option('noise')} is an SD, so it cannot be {noise!r}.")
    if arguments.number("icc", icc, below=1) < 0:
        raise TivacError(f"{option('icc')} is a share of the variance, so it cannot be {icc!r}.")
    families = [arguments.choice("family", f, get_args(Family)) for f in arguments.several(family)]
    if len(families) not in (1, 2) or ("student" in families and len(set(families)) > 1):
        raise TivacError(
            f"{option('family')} takes one family or two, and 'student' only for both."
        )
    if between is not None and (abs(arguments.number("between", between)) > 1 or not icc):
        raise TivacError(f"{option('between')} is a correlation, and needs an {option('icc')}.")
    rates, fade_time = _setting("slopes", slopes, 0.6), _setting("serial", serial, 25.0, above=0)
    if rates is not None and abs(rates) > 1:
        raise TivacError(f"{option('slopes')} is a correlation, so it cannot be {slopes!r}.")
    if arguments.number("own_sd", own_sd) < 0:
        raise TivacError(f"{option('own_sd')} is an SD, so it cannot be {own_sd!r}.")
    # What subjects have of their own has its own stream, so that it changes nothing else.
    rng, own = np.random.default_rng(arguments.seed(seed)), np.random.default_rng([seed, 1])

    if cohort:
        times = [_cohort_visits(rng, last) for _ in range(n)]
    else:
        fewest, most = _VISITS[schedule]
        sizes = rng.integers(most if schedule == "low" and not binary else fewest, most + 1, n)
        times = [np.sort(rng.choice(last, size, replace=False)) + 1 for size in sizes]
    subject = np.repeat(np.arange(n), [len(visits) for visits in times])
    t = np.concatenate(times)
    x = ((np.arange(n) >= n / 2).astype(int) if binary else rng.uniform(size=n))[subject]

    beta0, beta1 = curves((t - 1) / (last - 1))
    shifts, trends = own.standard_normal(n)[subject], own.standard_normal((n, 2))[subject]
    eta = shift + beta0 + beta1 * x + own_sd * shifts
    z = rng.standard_normal((len(t), 2))
    if fade_time is not None:
        z = (z + slow_swings(subject, 1.0 * t, fade_time, own)) / np.sqrt(2)
    z = np.sqrt(1 - icc) * z
    common = np.sqrt(icc) * rng.standard_normal((n, 2))[subject]
    rho = np.tanh(eta + noise * rng.standard_normal(len(t)))
    if between is None:
        y = correlate(z + common, rho)
    else:
        y = correlate(z, rho) + correlate(common, np.array(between))
    if rates is not None:
        y += 1.5 * ((t - 1) / (last - 1) - 0.5)[:, None] * correlate(trends, np.array(rates))
    y = scores.recorded(y, _SD, (families[0], families[-1]), rng)
    return pd.DataFrame(
        {"id": subject + 1, "t": t, "x": x, "y1": y[:, 0], "y2": y[:, 1], "rho": np.tanh(eta)}
    )


def _setting(name: str, given: bool | float, usual: float, **limits: float) -> float | None:
    """A number, or True for the usual one, or False for none."""
    if isinstance(given, bool | np.bool_):
        return usual if given else None
    return arguments.number(name, given, **limits)


def slow_swings(subject: Ints, time: Floats, fade_time: float, rng: np.random.Generator) -> Floats:
    """(rows, 2): each subject's standard Ornstein-Uhlenbeck pair."""
    gaps = np.where(np.diff(subject, prepend=-1) == 0, np.diff(time, prepend=0), np.inf)
    kept = np.exp(-gaps / fade_time)
    return fading(
        kept, np.sqrt(1 - kept**2)[:, None] * rng.standard_normal((len(kept), 2)), subject
    )


def last_time(schedule: str) -> int:
    """A schedule's times run from 1 to this."""
    return 421 if schedule == "pls-bd" else 500


def correlate(z: Floats, rho: Floats) -> Floats:
    """Outcomes with the paper's SDs and correlation ``rho``, from uncorrelated ``z`` (rows, 2)."""
    common, opposed = np.sqrt((1 + rho) / 2) * z[:, 0], np.sqrt((1 - rho) / 2) * z[:, 1]
    return np.column_stack([common + opposed, common - opposed]) * _SD


def _cohort_visits(rng: np.random.Generator, last: int) -> Ints:
    """Months of one subject's visits, who may have joined before the window opens."""
    while True:
        planned = rng.integers(-60, last) + 2 * np.arange(rng.integers(4, 61))
        kept = planned[(rng.uniform(size=len(planned)) < 0.75) & (planned >= 1) & (planned <= last)]
        if len(kept) >= 3:
            return kept
