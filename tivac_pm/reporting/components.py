"""What a description says of the two levels, and of who left the study."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple

from tivac_pm.errors import joined, option
from tivac_pm.families.choice import quantity
from tivac_pm.reporting.correlation_tables import frame_by_group
from tivac_pm.reporting.document import Panel, Table
from tivac_pm.reporting.groups import Group
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import aligned, capitalised
from tivac_pm.results import repetition
from tivac_pm.results.estimate import Interval

# A correlation this close to 1 is 1.
_BOUNDARY = 1e-7


def component_findings(reading: Reading, groups: Sequence[Group]) -> Iterator[str]:
    """The between-subject correlation; or, of an ordinary fit, that it blends the two levels."""
    fit, spec = reading.fit, reading.spec
    if spec.dependence.components:
        everyone = [group for each in reading.groups for group in each]
        yield " ".join([*_between(reading, groups), *_boundaries(reading, everyone)])
    elif marked := repetition.blends_components(fit):
        shares = (
            f"{float(fit['residual_icc'][j]):.2f} for {spec.label(spec.outcomes[j])}"
            for j in marked
        )
        yield (
            "This correlation blends two levels, within a subject and between subjects, which can "
            f"differ: the intraclass correlation is about {joined(shares)}. "
            f"{option('multilevel', True)} separates them."
        )


def _between(reading: Reading, groups: Sequence[Group]) -> Iterator[str]:
    words = reading.words
    found = [(each, each.average_of("between")) for each in groups]
    found = [each for each in found if not math.isnan(each[1].estimate)]

    def said(group: Group, value: Interval) -> str:
        return words.estimate(value) + (f" for {reading.name(group)}" if len(found) > 1 else "")

    if len({round(value.estimate, 12) for _, value in found}) == 1 and len(found) == len(groups):
        found = found[:1]  # their covariate changes within subjects
    if len(found) > 2:
        lowest, *_, highest = sorted(found, key=lambda each: each[1].estimate)
        size = f"ranged from {said(*lowest)} to {said(*highest)}"
    else:
        size = f"was {joined(said(*each) for each in found)}"
    if found:
        yield (
            f"Between subjects, that is between one person's usual levels of the two, the "
            f"{quantity(reading.spec, 'between').partition(' ')[2]} {size}."
        )


def _boundaries(reading: Reading, groups: Sequence[Group]) -> Iterator[str]:
    rho = {each: each.average_of("between").estimate for each in groups}
    flat = [each for each in groups if math.isnan(rho[each])]
    perfect = [each for each in groups if abs(rho[each]) > 1 - _BOUNDARY]

    def where(some: Sequence[Group]) -> str:
        return "" if len(some) == len(groups) else f" for {joined(map(reading.name, some))}"

    if flat:
        yield (
            f"The between-subject variance is estimated as zero{where(flat)}: subjects differ no "
            "more than their own visits do, so there is no between-subject correlation."
        )
    if perfect:
        yield (
            f"The between-subject correlation is estimated at its limit{where(perfect)}: as far as "
            "these data show, one trait accounts for the usual levels of both outcomes. That is "
            "common where subjects differ little, and is no failure of the fit."
        )


def table(reading: Reading) -> Table | None:
    """Within, between and total side by side, and the intraclass correlations."""
    spec = reading.spec
    if not spec.dependence.components:
        return None
    parts = "within", *spec.dependence.components
    groups = [group for each in reading.groups for group in each]
    found = [[group.average_of(part) for part in parts] for group in groups]
    cells = aligned([[reading.name(group), *row] for group, row in zip(groups, found, strict=True)])
    whole = Panel(["Group", "Within", "Between", "Total", *map(spec.label, spec.outcomes)], cells)
    shares = whole.columns([4, 5])
    panels = [
        whole.columns([1, 2, 3]),
        Panel(shares.header, shares.rows, "Intraclass correlations"),
    ]
    rows = [
        (group, *(number for each in row for number in astuple(each)[:3]))
        for group, row in zip(groups, found, strict=True)
    ]
    columns = [part + suffix for part in parts for suffix in ("", "_lower", "_upper")]
    notes = [
        "Within: when a subject is higher than usual in one, are they in the other? Between: are "
        "subjects who are usually high in one also high in the other? Total: both together, at "
        "one visit. An intraclass correlation is the share of a variance that lies between "
        "subjects.",
        "Each is averaged over time"
        + (f", with its {reading.words.interval_name}." if reading.has_bands else "."),
    ]
    name = quantity(spec, "total").removeprefix("total ")
    caption = capitalised(f"{name} within and between subjects")
    return Table("levels", caption, panels, frame_by_group(reading, rows, columns), notes)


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
