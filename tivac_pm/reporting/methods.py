"""The report's paragraph for a paper's methods."""

from collections.abc import Iterator

import xarray as xr

from tivac_pm.design.coding import Coding, Covariate, Term
from tivac_pm.design.spec import Spec
from tivac_pm.errors import count, joined
from tivac_pm.families.choice import families_of, latent_name
from tivac_pm.reporting import imputations, sampling, settings
from tivac_pm.reporting.cautions import warned_of
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import METHOD
from tivac_pm.results.joint import sources
from tivac_pm.results.schema import specs_in

_ORDERS = {1: "first", 2: "second", 3: "third"}


def methods_paragraph(reading: Reading) -> str:
    """What was done, in the past tense."""
    parts = (_data, _families, _curves, _dependence, _margins, _smoothing, _inference)
    sentences = [
        sentence for part in (*parts, imputations.methods, _summaries) for sentence in part(reading)
    ]
    return " ".join([*sentences, warned_of(reading.fit)])


def completed(paragraph: str, result: xr.Dataset) -> str:
    """That of a result of several fits, with its transforms, its adjusters and its warnings."""
    spec = specs_in(result)[0]
    transforms = dict.fromkeys(each.methods for each in families_of(spec) if each.methods)
    return " ".join(
        [paragraph, *transforms, *_adjusters(spec), *sampling.methods(spec), warned_of(result)]
    )


def _data(reading: Reading) -> Iterator[str]:
    attrs = reading.fit.attrs
    yield (
        f"We estimated the {reading.words.topic} with {METHOD}, in "
        f"tivac-pm {attrs['tivac_version']}, from {count(attrs['n_rows'], 'visit')} of "
        f"{count(attrs['n_subjects'], 'subject')} ({count(attrs['n_dropped'], 'row')} excluded)."
    )
    if span := settings.window(reading.words):
        yield f"The analysis was limited to visits at {span}."
    if select := reading.spec.layout.get("select"):
        chosen = (f"{n} was {joined((v or 'empty' for v in vs), 'or')}" for n, vs in select.items())
        yield f"Only rows in which {joined(chosen)} were used."
    if steps := settings.preparation(reading.spec):
        yield f"The outcomes were first {steps}."
    yield from sampling.methods(reading.spec)


def _families(reading: Reading) -> Iterator[str]:
    spec = reading.spec
    if name := latent_name(spec):
        taken = (
            f"{spec.label(outcome)} as {family.description}"
            for outcome, family in zip(spec.outcomes, families_of(spec), strict=True)
        )
        yield (
            f"We treated {', and '.join(taken)}. The correlation is therefore that of the latent "
            f"values behind the scores (the {name} correlation)."
        )
    yield from dict.fromkeys(each.methods for each in families_of(spec) if each.methods)
    if "df" in reading.fit:
        yield f"Heavy tails were allowed for, with {settings.tails(reading)}."
    if n := reading.fit.attrs.get("n_incomplete"):
        yield (
            f"The {count(n, 'visit')} with only one outcome contributed that outcome's likelihood, "
            "taking the other to be missing at random."
        )


def _curves(reading: Reading) -> Iterator[str]:
    spec, words = reading.spec, reading.words
    basis, terms = spec.basis, spec.coding.terms[1:]
    scale = "Fisher's z" if spec.link == "atanh" else "twice Fisher's z"
    parts = [
        f"a value for each of the {basis.size} waves"
        if basis.waves
        else "a smooth function of time"
    ]
    for constant, kind in ((False, "time-varying"), (True, "constant")):
        own = (term for term in terms if term.constant == constant)
        if names := dict.fromkeys(_effect_name(reading, term) for term in own):
            effects = f"{kind} effects" if len(names) > 1 else f"a {kind} effect"
            parts.append(f"{effects} of {joined(names)}")
    values = "latent values" if latent_name(spec) else "outcomes"
    pair = f"{values} were taken as {families_of(spec)[0].pair_name}"
    order = _ORDERS.get(basis.penalty_order, f"{basis.penalty_order}th")
    yield (
        f"The {pair} at each visit, with {scale} of their "
        f"{words.quantity} equal to {' plus '.join(parts)}."
    )
    if (
        basis.waves
        and "wave_start" in reading.fit
        and (reading.fit["wave_start"] < reading.fit["wave_end"]).any()
    ):
        yield "A visit between two waves took the value on the straight line that joins them."
    if reading.fit.attrs["smoothing_method"] == "none":
        return
    curve = f"a B-spline of degree {basis.degree} on {count(basis.segments, 'equal segment')}"
    curve = "smoothed across the waves" if basis.waves else curve
    yield f"Each curve was {curve}, with a {order}-order difference penalty."
    if terms and reading.fit.attrs.get("coding") == "balanced":
        yield (
            "For fitting, numeric covariates were centred, and each categorical one was given "
            "sum-to-zero contrasts that shared one smoothing parameter."
        )


def _dependence(reading: Reading) -> Iterator[str]:
    return reading.spec.dependence.methods(reading.fit)


def _effect_name(reading: Reading, term: Term) -> str:
    """One name for all of a factor's terms, or a polynomial's."""
    spec = reading.spec
    covariates = [each for each in spec.coding.covariates if each.name in sources(term)]
    factors = [each for each in covariates if each.categories is not None]
    if len(covariates) == 1 and covariates[0].dial and not factors:
        return f"{spec.label(covariates[0].name)} ({_form(spec.coding, covariates[0])})"
    if not factors:
        return reading.words.effect(term.name)
    if len(covariates) > 1:
        return " by ".join(spec.label(each.name) for each in covariates)
    (factor,) = factors
    return f"{spec.label(factor.name)} (reference: {factor.decode(factor.typical)})"


def _margins(reading: Reading) -> Iterator[str]:
    spec, kind = reading.spec, reading.spec.margin_kind
    if not kind.estimated:
        yield "Each outcome's mean and SD were fixed at their sample values."
        return
    clauses = []
    if kind.smooth:
        form = (
            "had the same terms" if spec.basis.waves else "were smooth curves with the same terms"
        )
        clauses.append(f"{settings.roles(kind.smooth)} {form}")
    if steady := settings.steady_roles(spec):
        clauses.append(f"{settings.roles(steady)} were constant over time")
    yield (
        f"The outcomes' {', and their '.join(clauses)}; they were estimated jointly with the "
        f"{reading.words.quantity}, the SDs on the log scale."
    )
    yield from _adjusters(spec)


def _adjusters(spec: Spec) -> Iterator[str]:
    if spec.adjust:
        coded = (
            f"{spec.label(each.name)} ({_form(spec.adjust, each)})"
            for each in spec.adjust.covariates
        )
        yield (
            f"The {settings.roles(spec.margin_kind.adjusted)} alone were also adjusted for "
            f"{joined(coded)}, with effects that were constant over time."
        )


def _form(coding: Coding, covariate: Covariate) -> str:
    """How a covariate is coded, such as "12 categories" or "a straight line"."""
    terms = [term for term in coding.terms if covariate.name in sources(term)]
    own = [term for term in terms if len(sources(term)) == 1]
    operations = {term.expression[0] for term in own}
    degrees = f"{count(len(own), 'degree')} of freedom"
    if not terms:
        return "which added nothing to the other terms"
    if covariate.categories:
        form = f"{len(covariate.categories)} categories"
    elif covariate.is_grouping:
        form = " against ".join(map(covariate.written, (covariate.high, covariate.low)))
    elif "harmonic" in operations:
        form = f"sines and cosines of a cycle, with {degrees}"
    elif "natural_spline" in operations:
        form = f"a natural cubic spline with {degrees}"
    elif "polynomial" in operations:
        form = f"a polynomial with {degrees}"
    elif operations <= {"column"}:
        form = "a straight line"
    else:
        form = f"as {joined(term.name for term in own)}"
    others = sorted({name for term in terms for name in sources(term)} - {covariate.name})
    return f"{form}, in terms shared with {joined(others)}" if others else form


def _smoothing(reading: Reading) -> Iterator[str]:
    attrs = reading.fit.attrs
    prior = attrs.get("hyperprior") or (
        f"penalised-complexity priors with a 5% chance of a bend above {attrs.get('bend', 0):g}"
    )
    unit = reading.spec.sampling.unit
    values = ", ".join(f"{value:.4g}" for value in reading.fit["smoothing"].values)
    how = {
        "cv": f"chosen by {attrs.get('folds')}-fold cross-validation over {unit}s",
        "reml": "chosen by restricted maximum likelihood",
        "given": f"fixed at {values}",
        "prior": f"sampled under {prior}",
    }
    if attrs["smoothing_method"] in how:
        yield f"The smoothing parameters were {how[attrs['smoothing_method']]}."
    yield from settings.additions(attrs)


def _inference(reading: Reading) -> Iterator[str]:
    attrs, bands = reading.fit.attrs, f"Simultaneous {reading.words.percent} bands"
    unit = reading.spec.sampling.unit
    by = "clustered by subject" if unit == "subject" else "between clusters"
    if attrs["method"] == "nuts":
        dependence = "were widened to allow" if attrs["robust"] else "do not allow"
        yield (
            f"The posterior was sampled by NUTS, in {count(attrs['chains'], 'chain')} of "
            f"{attrs['draws']:,} draws (largest R-hat {attrs['max_rhat']:.3f}, "
            f"{count(attrs['n_divergent'], 'divergence')}). {bands} are credible bands, and "
            f"{dependence} for dependence between a {unit}'s visits."
        )
        return
    smoothed = attrs["smoothing_method"] != "none"
    yield f"Estimation was by {'penalised ' if smoothed else ''}maximum likelihood."
    if attrs["band"] == "sandwich":
        yield f"{bands} came from a sandwich covariance, {by}."
    elif attrs["band"] == "nested":
        yield (
            f"{bands} came from a nested bootstrap of {unit}s, with {attrs['outer']:,} outer and "
            f"{attrs['inner']:,} inner resamples."
        )
    elif attrs["band"] == "calibrated":
        each = " (each approximated by one Newton step)" if attrs.get("one_step") else ""
        resamples = f"{attrs['outer']:,} bootstrap resamples of {unit}s{each}"
        if reading.fitted.is_former:
            yield (
                f"{bands} were centred on an undersmoothed fit. Their covariance combined the "
                f"model's with that of {resamples}, and allowed for the remaining smoothing bias."
            )
            return
        yield (f"{bands} combined a bias-corrected sandwich covariance, {by}, with {resamples}.")
        if attrs["smoothing_method"] in ("cv", "reml"):
            yield "They allowed for smoothing bias by the distance from an undersmoothed fit."


def _summaries(reading: Reading) -> Iterator[str]:
    supported = reading.everyone.support
    times = "times" if supported.waves is None else "waves"
    which = f"the {times} with enough subjects" if supported.stretches else "all times"
    yield f"Averages over time gave equal weight to {which}."
    if len(reading.groups) > 1 and reading.others == "average":
        yield (
            "Each group was averaged over its own values of the other covariates, on the scale of "
            "the link; differences between groups were adjusted to those of the whole sample."
        )
    if reading.fitted.unsmoothed is not None:
        yield (
            "Change over time, and differences in it, were tested without smoothing: by score "
            "tests of the leading cosines in the ranks of time, robust to dependence within "
            f"{reading.spec.sampling.unit}s, with the smallest p-value adjusted for the number of "
            "tests."
        )
    elif reading.has_bands:
        yield (
            "Tests of a whole curve, or of several at once, used the largest standardised "
            "deviation from the null hypothesis."
        )
