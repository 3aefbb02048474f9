"""What the lags of a two-level model add to their description: effects, and changes."""

import math
from collections.abc import Iterator

import numpy as np

from tivac_pm.errors import count, joined
from tivac_pm.families.choice import latent_name
from tivac_pm.reporting.stored import Stored
from tivac_pm.results.estimate import Interval
from tivac_pm.results.lags import DIRECTIONS
from tivac_pm.results.members import ENDS

CAUTION = (
    "An effect is a prediction, not a cause. Error in the measurements weakens it, and can make "
    "one where there is none; so can anything that moves both outcomes at different speeds."
)


def has_effects(stored: Stored) -> bool:
    return "effect" in stored.result and bool(stored.result["effect_usual"].notnull().all())


def links(stored: Stored) -> list[str]:
    names = list(map(stored.spec.label, stored.spec.outcomes))
    return [f"{names[a]} on later {names[b]}" for a, b in DIRECTIONS]


def findings(stored: Stored) -> Iterator[str]:
    """The effects first."""
    if has_effects(stored):
        yield from _crossed(stored)
        yield _inertia(stored)
        yield from _by_covariates(stored)
    else:
        yield (
            "These data cannot show whether one outcome predicts the other within a subject, since "
            "they cannot tell what lasts in a subject from what lingers."
        )
    yield from _changes(stored)


def about(stored: Stored) -> Iterator[str]:
    attrs = stored.result.attrs
    yield (
        f"Within a subject: from every pair of the {count(attrs['n_rows_within'], 'visit')} that "
        "have both outcomes. These curves are barely smoothed, whatever the totals are."
    )
    if has_effects(stored):
        yield CAUTION


def methods(stored: Stored, effects: bool = True) -> str:
    """Its sentences, which a network's paragraph shares."""
    spec, latent = stored.spec, ""
    if latent_name(spec):
        latent = (
            " Values known only within limits were replaced by their expected latent values, whose "
            "covariances were converted to latent ones."
        )
    if not effects:
        return (
            "The correlation of the outcomes' changes came from the covariances of pairs of "
            f"visits.{latent}"
        )
    own = "own level and trend" if spec.slopes else "own level"
    return (
        f"Residuals were centred on each subject's {own}, and their covariances at pairs of visits "
        "were corrected for the bias that centring causes, taking swings to fade exponentially "
        f"beyond a quarter of the usual follow-up.{latent} Cross-lagged effects are the "
        "standardised coefficients that those covariances imply for the regression of each later "
        "outcome on all the earlier ones."
    )


def _usual(stored: Stored, name: str, *place: int) -> Interval:
    value, lower, upper = (float(stored.result[f"{name}_usual{end}"][place]) for end in ENDS)
    return Interval(value, lower, upper, math.nan)


def _crossed(stored: Stored) -> Iterator[str]:
    words, p = stored.words, stored.result["effect_p_zero"].to_numpy()
    names, lag = (
        list(map(stored.spec.label, stored.spec.outcomes)),
        stored.result.attrs["usual_lag"],
    )
    opening = "Within a subject, "
    for k in sorted((2, 3), key=lambda k: (p[k], names[DIRECTIONS[k][0]])):
        (now, later), found = (names[j] for j in DIRECTIONS[k]), _usual(stored, "effect", k)
        size, after = words.estimate(found, words.p(p[k])), f"{stored.duration(lag)} later"
        given = f", with the earlier {later} held fixed"
        if not words.is_clear(p[k]):
            allowing = " and both directions allowed for" if found.lower * found.upper > 0 else ""
            text = f"{now} did not clearly predict {later} {after}{given}{allowing}"
        elif found.lower * found.upper > 0:
            side = "higher" if found.estimate > 0 else "lower"
            text = f"higher {now} predicted {side} {later} {after}{given}"
        else:
            text = f"{now} predicted later {later}, but at another lag than {stored.duration(lag)}"
        yield f"{opening}{text}: the standardised effect was {size}."
        opening = "In the other direction, "


def _inertia(stored: Stored) -> str:
    sizes = (
        f"{stored.words.estimate(_usual(stored, 'effect', k))} for {stored.spec.label(name)}"
        for k, name in enumerate(stored.spec.outcomes)
    )
    lag = stored.duration(stored.result.attrs["usual_lag"])
    return f"Each outcome's effect on itself {lag} later, or its inertia, was {joined(sizes)}."


def _by_covariates(stored: Stored) -> Iterator[str]:
    words = stored.words
    for j, covariate in enumerate(stored.spec.coding.covariates):
        p, label = (
            stored.result["effect_p_effect"].to_numpy()[:, j],
            stored.spec.label(covariate.name),
        )
        named = zip(links(stored), p, strict=True)
        if clear := [f"{name} ({words.p(each)})" for name, each in named if words.is_clear(each)]:
            yield f"By {label}, the effect differed for {joined(clear)}."
        elif np.isfinite(p).any():
            yield f"No effect clearly differed by {label} (smallest {words.p(np.nanmin(p))})."


def _changes(stored: Stored) -> Iterator[str]:
    words, found = stored.words, _usual(stored, "rho_change")
    if math.isnan(found.estimate):
        return
    name = "latent correlation" if latent_name(stored.spec) else "correlation"
    text = (
        f"Over {stored.duration(stored.result.attrs['usual_lag'])}, the changes in "
        f"{words.outcomes} had a {name} of {words.estimate(found)}."
    )
    p = stored.result["rho_change_p_effect"].to_numpy()
    labels = [stored.spec.label(each.name) for each in stored.spec.coding.covariates]
    if clear := [
        f"{a} ({words.p(b)})" for a, b in zip(labels, p, strict=True) if words.is_clear(b)
    ]:
        text += f" The {name} of changes differed by {joined(clear)}."
    elif np.isfinite(p).any():
        text += f" It did not clearly differ by {joined(labels, 'or')}."
    yield text
