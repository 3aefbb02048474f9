"""What a description says of subjects' slow swings, and of their own correlations."""

import math
from collections.abc import Iterator
from dataclasses import replace

import xarray as xr

from tivac_pm.errors import count, joined
from tivac_pm.reporting.reading import Reading
from tivac_pm.results import people
from tivac_pm.results.estimate import Interval


def people_findings(reading: Reading) -> Iterator[str]:
    """Those that a two-level result has."""
    if reading.spec.serial:
        yield _swings(reading)
    if "own_sd" in reading.fit:
        yield _own(reading)
    if doubt := reading.spec.dependence.doubt(reading.fit):
        yield doubt


def _stored(fit: xr.Dataset, name: str) -> Interval:
    estimate, lower, upper = (float(fit[name + end]) for end in ("", "_lower", "_upper"))
    return Interval(estimate, lower, upper, math.nan)


def _swings(reading: Reading) -> str:
    spec, fade = reading.spec, _stored(reading.fit, "fade_time")
    shares = [reading.everyone.average_of(f"slow{j}") for j in (1, 2)]
    said = (
        f"{share.estimate:.0%} for {spec.label(name)}"
        for share, name in zip(shares, spec.outcomes, strict=True)
    )
    text = f"Of the variance within a subject, slow swings made up {joined(said)}."
    if all(share.lower < 0.005 for share in shares) or fade.upper > 100 * fade.lower:
        return f"{text} How long they last cannot be told from these data."
    limits = ""
    if reading.has_bands:
        name = replace(reading.words, level=float(reading.fit.attrs["level"])).interval_name
        limits = f" ({name} {_round(fade.lower)} to {_round(fade.upper)})"
    unit = reading.words.duration_unit
    return f"{text} They faded to about a third (1/e) in {_round(fade.estimate)} {unit}{limits}."


def _round(duration: float) -> str:
    """To two significant digits."""
    return f"{float(f'{duration:.2g}'):,.12g}"


def _own(reading: Reading) -> str:
    fit = reading.fit
    if math.isnan(sd := float(fit["own_sd"])):
        return (
            "How far subjects' own correlations differ could not be estimated: that takes "
            f"{people.FEWEST} subjects or more whose scores vary, over enough visits, and a "
            "family that suits the scores."
        )
    # The second step is the same in both engines, and at the result's own level.
    words = replace(reading.words, level=float(fit.attrs["level"]), bayesian=False, draws=None)
    typical = words.estimate(_stored(fit, "rho_typical"))
    text = f"The typical subject's own {words.quantity} was {typical}."
    alike = " with the same covariates" if reading.spec.coding.covariates else ""

    def span(spread: float) -> str:
        return "between {:z.2f} and {:z.2f}".format(*people.middle_range(fit, spread))

    if math.isnan(p := float(fit["own_sd_p"])):
        text += f" Of subjects{alike}, 9 in 10 lay {span(sd)}."
    elif words.is_clear(p):
        text += f" Subjects{alike} differed ({words.p(p)}): 9 in 10 lay {span(sd)}."
    else:
        text += (
            f" Subjects{alike} did not clearly differ ({words.p(p)}), though 9 in 10 could lie as "
            f"widely as {span(float(fit['own_sd_upper']))}."
        )
    if n := int(fit["own_left_out"]):
        text += f" This leaves out {count(n, 'subject')} with a score that never varied."
    return text
