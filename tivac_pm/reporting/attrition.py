"""What a description says of who left the study."""

import math
from collections.abc import Iterator

from tivac_pm.errors import joined
from tivac_pm.reporting.reading import Reading
from tivac_pm.results import repetition


def attrition(reading: Reading) -> Iterator[str]:
    """How many subjects remained, and whether their scores predicted leaving."""
    fit, spec = reading.fit, reading.spec
    if "subjects_remaining" not in fit or fit.attrs["n_single_visit"] == fit.attrs["n_subjects"]:
        return
    remaining, entered = (fit[f"subjects_{k}"].to_numpy() for k in ("remaining", "entered"))
    middle = len(remaining) // 2
    end = "at the last wave" if "wave_time" in fit else "in the last tenth of the time"
    text = (
        f"Attrition: of the subjects seen so far, {remaining[middle]:,} of {entered[middle]:,} "
        f"remained half-way, and {remaining[-1]:,} of {entered[-1]:,} {end}."
    )
    gaps = [
        f"{float(gap):+z.2f} SD in {spec.label(name)} "
        f"({reading.words.p(float(p), frequentist=True)})"
        for name, gap, p in zip(
            spec.outcomes, fit["leaving_gap"], fit["leaving_gap_p"], strict=True
        )
        if not math.isnan(gap)
    ]
    if spec.center_by == spec.subject:
        yield f"{text} Scores that are centred by subject cannot tell whether they predict leaving."
        return
    if not gaps or repetition.few_leave(fit):
        yield f"{text} Too few left early to tell whether their scores predict leaving."
        return
    verdict = "predict" if repetition.predicts_leaving(fit) else "do not clearly predict"
    yield f"{text} The last scores {verdict} leaving: they differ from others by {joined(gaps)}."
