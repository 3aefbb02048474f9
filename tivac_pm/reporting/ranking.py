"""The description of a ranking of fits."""

import json
from collections.abc import Iterator, Mapping

import pandas as pd

from tivac_pm.design.spec import Spec
from tivac_pm.errors import count, joined
from tivac_pm.families.choice import families_of
from tivac_pm.plots.groups import term_label
from tivac_pm.reporting import settings
from tivac_pm.reporting.document import Document, Panel, Section, Table
from tivac_pm.reporting.wording import METHOD, NO_VALUE, relabelled

# A difference is clear at so many standard errors, if it is also worth two parameters.
_CLEAR, _LEAST = 2.0, 4.0


def document(table: pd.DataFrame, labels: Mapping[str, str] | None) -> Document:
    """Which model is best, and how sure that is."""
    specs, attrs = _specs(table), table.attrs
    used = [name for each in specs.values() for name in _columns(each)]
    specs = {name: relabelled(spec, labels, used) for name, spec in specs.items()}
    cells = [
        [
            str(name),
            f"{row['criterion']:,.1f}",
            f"{row['difference']:,.1f} ({row['se']:,.1f})" if row["se"] else NO_VALUE,
            f"{row['parameters']:,.1f}",
        ]
        for name, row in table.iterrows()
    ]
    panel = Panel(["Model", "Criterion", "Behind the best (SE)", "Parameters"], cells)
    note = (
        "Lower is better, on the scale of AIC. The parameters are an effective number, which grows "
        "where a model takes dependent visits for independent ones."
    )
    about = [
        f"Data: {count(attrs['n_rows'], 'row')}, from {count(attrs['n_subjects'], 'subject')}.",
        *(f"{name}: {_model(spec)}." for name, spec in specs.items()),
        "The criterion judges the whole model, so a covariate can earn its place by the means "
        "alone. For its effect on the correlation, read the fit's tests. Those do not allow for "
        "having chosen the model.",
    ]
    spec = next(iter(specs.values()))
    return Document(
        f"A ranking of {count(len(table), 'model')} of {joined(map(spec.label, spec.outcomes))}",
        list(_findings(table)),
        [],
        [Table("rank", "The models, best first", [panel], table.reset_index(), [note])],
        [Section("About this ranking", about)],
    )


def methods(table: pd.DataFrame) -> str:
    """A paragraph for a paper."""
    attrs, specs = table.attrs, _specs(table)
    units = "subjects" if attrs["n_units"] == attrs["n_subjects"] else "clusters"
    models = joined(f"{name} ({_model(spec)})" for name, spec in specs.items())
    return (
        f"We compared {count(len(table), 'form')} of {METHOD}, in tivac-pm "
        f"{attrs['tivac_version']}, on the same {count(attrs['n_rows'], 'visit')} of "
        f"{count(attrs['n_subjects'], 'subject')}: {models}. They were ranked by Takeuchi's "
        "information criterion, whose penalty was the trace of the inverse penalised information "
        f"times the variance of the scores between {units}, and so allowed for dependence between "
        f"visits. The standard errors of differences came from the variation between {units}."
    )


def _findings(table: pd.DataFrame) -> Iterator[str]:
    models, table = table.attrs["models"], table.sort_values("criterion", kind="stable")
    best, others = str(table.index[0]), table.iloc[1:]
    clear = others["difference"] > (_CLEAR * others["se"]).clip(lower=_LEAST)

    def behind(chosen: pd.DataFrame) -> str:
        rows = chosen.iterrows()
        return joined(f"{n!r} (by {r['difference']:,.1f}, SE {r['se']:,.1f})" for n, r in rows)

    yield f"The model that would best predict new subjects is {best!r}."
    if clear.any():
        yield f"It is clearly ahead of {behind(others[clear])}."
    if not clear.all():
        yield (
            f"It is not clearly ahead of {behind(others[~clear])}. Among models so close, take the "
            "one that you planned, or the simplest, and check that the findings agree."
        )
    quantities = dict.fromkeys(
        each if "within" in each else f"total {each}"
        for each in (models[name]["quantity"] for name in table.index)
    )
    if len(quantities) > 1:
        yield (
            f"These models estimate different things: the {joined(quantities, 'or the')}. Choose "
            "between those by your question, and not by this ranking."
        )
    if n := models[best]["warnings"]:
        yield f"The best of these need not be right: its fit gave {count(n, 'warning')}."


def _specs(table: pd.DataFrame) -> dict[str, Spec]:
    models = table.attrs["models"]
    return {name: Spec.from_json(json.dumps(models[name]["spec"])) for name in table.index}


def _columns(spec: Spec) -> list[str]:
    adjusted = spec.adjust.covariates if spec.adjust else ()
    return [spec.time, *(each.name for each in (*spec.coding.covariates, *adjusted))]


def _model(spec: Spec) -> str:
    families = joined(dict.fromkeys(each.description for each in families_of(spec)))
    terms = [term_label(spec, t.name) + " (constant)" * t.constant for t in spec.coding.terms[1:]]
    steady = spec.basis.penalty_order == 1
    parts = [
        f"outcomes {families}",
        f"{'curves that are smoothed towards a constant' if steady else 'curves'} over "
        + spec.time_label,
        f"effects of {joined(terms)}" if terms else "no covariates",
    ]
    return "; ".join([*parts, *settings.margins(spec)])
