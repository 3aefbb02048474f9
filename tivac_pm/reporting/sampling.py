"""What a description and a methods paragraph say of clusters and weights."""

from collections.abc import Iterator

from tivac_pm.data.sampling import EQUAL
from tivac_pm.design.spec import Spec


def lines(spec: Spec) -> Iterator[str]:
    """For a description."""
    if spec.sampling.cluster:
        yield f"Subjects are in {_clusters(spec)}, and the bands and tests allow for that."
    if spec.sampling.weights == EQUAL:
        yield f"Weights: each subject counts alike; {_worth(spec)}."
    elif spec.sampling.weights:
        yield f"Weights: {_weights(spec)}; {_worth(spec)}."


def methods(spec: Spec) -> Iterator[str]:
    """For a paper."""
    sampling = spec.sampling
    if sampling.cluster:
        yield f"Subjects were in {_clusters(spec)}, which were taken as the independent units."
    if sampling.weights == EQUAL:
        own = f", less {('one', 'two')[spec.own_effects - 1]}" if spec.own_effects else ""
        yield (
            "So that each subject counted alike, their likelihood was weighted by the inverse of "
            f"their number of visits{own} ({_worth(spec)})."
        )
    elif sampling.weights:
        yield (
            f"The likelihood was weighted by {_weights(spec)}, and the weights were taken as "
            f"known ({_worth(spec)})."
        )
    if sampling.cluster or sampling.weights:
        yield (
            f"Variances between {sampling.unit}s were corrected for each one's leverage, and "
            "referred to Student's distribution with Satterthwaite's degrees of freedom."
        )


def _clusters(spec: Spec) -> str:
    sampling = spec.sampling
    sizes = " to ".join(dict.fromkeys(f"{n:,}" for n in (sampling.smallest, sampling.largest)))
    subjects = "subject" if sampling.largest == 1 else "subjects"
    name = spec.label(str(sampling.cluster))
    return f"{sampling.clusters:,} clusters by {name}, of {sizes} {subjects} each"


def _weights(spec: Spec) -> str:
    each = "visit" if spec.sampling.of_visits else "subject"
    return f"{spec.label(str(spec.sampling.weights))}, for each {each}"


def _worth(spec: Spec) -> str:
    subjects, rows = spec.sampling.subjects, spec.sampling.rows
    return (
        f"effective sample size {subjects:,.0f} subjects and {rows:,.0f} visits, by Kish's formula"
    )
