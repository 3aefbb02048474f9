"""What was done, in a short line each on the data, the model and the bands."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from tivac_pm.data.visits import describe_dropped
from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.spec import Spec
from tivac_pm.errors import count, joined
from tivac_pm.families.choice import families_of, latent_name
from tivac_pm.families.transformed import SkewedFamily
from tivac_pm.reporting import imputations, sampling
from tivac_pm.reporting.attrition import attrition
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import Wording
from tivac_pm.support import edits

_ROLES = {MEAN: "means", LOG_SD: "SDs"}
SMOOTHING = {
    "cv": "chosen by cross-validation",
    "reml": "chosen by REML",
    "given": "as given",
    "prior": "sampled under its prior",
    "none": "not needed, as each wave has its own estimates",
}


def settings(reading: Reading) -> Iterator[str]:
    """The lines."""
    attrs, spec = reading.fit.attrs, reading.spec
    yield _data(reading)
    yield from sampling.lines(spec)
    # Imputed visits hide who left.
    yield from (imputations.lines if "n_imputations" in attrs else attrition)(reading)
    if steps := preparation(spec):
        yield f"Outcomes: {steps}."
    yield from _families(reading)
    smoothing = f"smoothing {SMOOTHING[attrs['smoothing_method']]}"
    yield f"Model: {'; '.join([*margins(spec), smoothing])}."
    yield from additions(attrs)
    if not reading.has_bands:
        yield "Bands: none, so nothing is tested."
    elif attrs["method"] == "nuts":
        yield from _sampling(reading)
    else:
        yield _bands(reading)
        if attrs["band"] != "calibrated":
            yield (
                "Bands of this kind do not allow for the smoothing, so they can be too narrow and "
                "their p-values too small. The default, calibrated, is safer."
            )


def additions(attrs: Mapping[Any, Any]) -> Iterator[str]:
    """Sentences on the user's own priors, and on their edits of the graph."""
    if priors := json.loads(attrs.get("own_priors", "{}")):
        said = (f"{name} ~ {each}" for name, each in priors.items())
        yield f"Priors were set by the user: {joined(said)}."
    if "null_sd" in attrs:
        yield f"Each curve's level and tilt had a normal prior with an SD of {attrs['null_sd']:g}."
    if added := edits.recorded_in(attrs):
        yield f"The model's PyMC graph was edited by the user, who added {added}."


def preparation(spec: Spec) -> str:
    """What was done to the outcomes before the fit; empty if nothing was."""
    steps = []
    if spec.center_by is not None:
        steps.append(f"centred within each {spec.label(spec.center_by)}")
    if spec.transform is not None:
        steps.append("transformed to normal scores")
    return ", then ".join(steps)


def window(words: Wording) -> str:
    """Such as "age 30 to 65"; empty if all times were used."""
    if words.spec.window is None:
        return ""
    return words.when(*words.spec.window)


def adjustment(spec: Spec) -> str:
    """The covariates of ``adjust``, such as "site and bmi"; empty if there are none."""
    if spec.adjust is None:
        return ""
    return joined(spec.label(each.name) for each in spec.adjust.covariates)


def roles(chosen: tuple[str, ...] | list[str]) -> str:
    """Such as "means and SDs"."""
    return joined(_ROLES[role] for role in chosen)


def steady_roles(spec: Spec) -> list[str]:
    """Those of the mean and the log SD that do not vary with time."""
    return [role for role in _ROLES if role not in spec.margin_kind.smooth]


def _data(reading: Reading) -> str:
    attrs = reading.fit.attrs
    subjects = count(attrs["n_subjects"], "subject")
    if single := attrs.get("n_single_visit"):
        subjects += f" ({single:,} with one visit)"
    parts = [f"{count(attrs['n_rows'], 'row')} used, from {subjects}"]
    if half := attrs.get("n_incomplete"):
        parts.append(f"{half:,} of the rows with one outcome")
    why = f" ({describe_dropped(json.loads(attrs['dropped']))})" if attrs["n_dropped"] else ""
    parts.append(f"{attrs['n_dropped']:,} dropped{why}")
    if span := window(reading.words):
        parts.append(f"limited to {span}")
    return f"Data: {'; '.join(parts)}."


def tails(reading: Reading) -> str:
    """A Student fit's degrees of freedom."""
    df = float(reading.fit["df"])
    return f"degrees of freedom estimated at {'over 100' if df > 100 else f'{df:.1f}'}"


def _families(reading: Reading) -> Iterator[str]:
    spec = reading.spec
    if name := latent_name(spec):
        each = (
            f"{spec.label(outcome)} is {family.description}"
            for outcome, family in zip(spec.outcomes, families_of(spec), strict=True)
        )
        behind = "continuous values behind the scores, and is usually stronger than the scores' own"
        if name == SkewedFamily.latent_name:
            behind = "values after a transform that makes them normal"
        yield (
            f"Outcomes: {'; '.join(each)}. The latent ({name}) correlation is that of the {behind}."
        )
    if "df" in reading.fit:
        yield f"Outcomes: bivariate t, with {tails(reading)}."


def margins(spec: Spec) -> Iterator[str]:
    kind = spec.margin_kind
    if described := spec.dependence.description:
        yield described
    if kind.smooth:
        drivers = "time and the covariates" if spec.coding.covariates else "time"
        yield f"{roles(kind.smooth)} vary with {drivers}"
    if steady := steady_roles(spec):
        yield f"{roles(steady)} are {'constant' if kind.estimated else 'fixed, as in the paper'}"
    if adjusted_for := adjustment(spec):
        yield f"{roles(kind.adjusted)} are adjusted for {adjusted_for}"


def _bands(reading: Reading) -> str:
    attrs, resamples = reading.fit.attrs, ""
    if "outer" in attrs:
        nested = f" x {attrs['inner']:,}" if "inner" in attrs else ""
        failed = attrs["n_failed"] + attrs.get("n_failed_inner", 0)
        fate = "each by one Newton step" if attrs.get("one_step") else f"{failed:,} failed"
        units = f"{reading.spec.sampling.unit}s"
        resamples = f", from {attrs['outer']:,}{nested} resamples of {units} ({fate})"
    return (
        f"Bands: {reading.words.percent}, simultaneous over time; {attrs['band']}{resamples}; "
        f"seed {attrs['seed']}."
    )


def _sampling(reading: Reading) -> Iterator[str]:
    attrs, effect = reading.fit.attrs, float(reading.fit["design_effect"].max())
    corrected = "corrected" if attrs["robust"] else "not corrected"
    yield (
        f"Bands: {reading.words.percent} credible, simultaneous over time; {corrected} for "
        f"dependence between visits (design effect up to {effect:.1f})."
    )
    yield (
        f"Sampler: NUTS, {count(attrs['chains'], 'chain')} of {attrs['draws']:,} draws, seed "
        f"{attrs['seed']}; largest R-hat {attrs['max_rhat']:.3f}, smallest effective sample size "
        f"{attrs['min_ess_bulk']:,.0f}, {count(attrs['n_divergent'], 'divergence')}."
    )
