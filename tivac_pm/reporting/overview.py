"""What ``tivac check`` prints."""

from collections.abc import Iterator
from typing import TextIO

import numpy as np
import pandas as pd

from tivac_pm.analysis.preparation import Prepared
from tivac_pm.data.visits import describe_dropped
from tivac_pm.errors import count, inert, listing
from tivac_pm.families.choice import families_of
from tivac_pm.reporting import sampling
from tivac_pm.support.terminal import paragraph


def of_table(data: pd.DataFrame, stream: TextIO) -> str:
    """How the file was read, and what each column holds."""
    lines = [paragraph(note, stream) for note in data.attrs["notes"]]
    lines += [f"{count(len(data), 'row')} and {count(data.shape[1], 'column')}.", ""]
    width = max((len(str(name)) for name in data), default=0)
    for name, column in data.items():
        values = column.dropna()
        if not len(values):
            content = "empty"
        elif column.dtype.kind in "iuf":
            content = f"numbers from {values.min():.10g} to {values.max():.10g}"
        elif column.dtype.kind in "mM":
            content = f"times from {values.min()} to {values.max()}"
        else:
            content = f"text: {listing(values.map(str).unique(), 4)}"
        lines.append(inert(f"  {name!s:{width}}  {content}; {len(column) - len(values):,} missing"))
    return "\n".join(lines)


def of_model(prepared: Prepared, stream: TextIO) -> str:
    """Which rows a fit would use, and on which scale and terms."""
    design, dropped = prepared.design, sum(prepared.visits.dropped.values())
    spec, single = design.spec, int((np.bincount(design.subject) == 1).sum())
    why = f" ({describe_dropped(prepared.visits.dropped)})" if dropped else ""
    pairs = design.y[~np.isnan(design.y).any(axis=1)]
    sentences = [
        f"A fit would use {count(len(design.y), 'row')} from {count(design.n_subjects, 'subject')} "
        f"({single:,} with one visit), and drop {dropped:,}{why}.",
        *sampling.lines(spec),
        f"Time: {spec.time_label}, from {design.time.min():.6g} to {design.time.max():.6g}.",
        *_waves(prepared),
        *_outcomes(prepared),
        f"Terms: {listing(spec.coding.names, 40)}.",
        f"The outcomes' overall correlation is {np.asarray(np.corrcoef(pairs.T))[0, 1]:.6f}.",
    ]
    return "\n".join(paragraph(sentence, stream) for sentence in sentences)


def _waves(prepared: Prepared) -> Iterator[str]:
    if waves := prepared.design.spec.basis.waves:
        named = ", ".join(prepared.visits.clock.texts(waves))
        yield f"The visits are in {len(waves)} waves: {named}."


def _outcomes(prepared: Prepared) -> Iterator[str]:
    """The order of any answers that are words, and any limits."""
    spec, visits = prepared.design.spec, prepared.visits
    for name, family, y in zip(spec.outcomes, families_of(spec), visits.recorded.T, strict=True):
        labels = visits.value_labels.get(name, {})
        if family.latent_name:
            yield f"Outcome {name!r} is {family.description}."
        elif coded := [f"{code:g} for {labels[code]}" for code in np.unique(y) if code in labels]:
            yield f"Outcome {name!r} is taken as its codes: {', '.join(coded)}."
