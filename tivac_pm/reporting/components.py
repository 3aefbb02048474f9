"""What a description says of the two levels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace

import pandas as pd

from tivac_pm.errors import joined, option
from tivac_pm.families.choice import quantity
from tivac_pm.reporting.comparisons import pairs_of
from tivac_pm.reporting.correlation_tables import frame_by_group
from tivac_pm.reporting.document import Panel, Table
from tivac_pm.reporting.groups import Group
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import aligned, capitalised
from tivac_pm.results import repetition
from tivac_pm.results.estimate import Interval

# A correlation this close to 1 is 1.
_BOUNDARY = 1e-7


@dataclass(frozen=True)
class _Association:
    """The words for one correlation between subjects."""

    opening: str
    name: str
    traits: str
    unvarying: str


_ASSOCIATIONS = {
    "between": _Association(
        "Between subjects, that is across people's usual levels of the two, the {}",
        "between-subject correlation",
        "usual levels",
        "The between-subject variance is estimated as zero{}: subjects differ no more than their "
        "own visits do",
    ),
    "slopes": _Association(
        "The {} of subjects' own rates of change in the two",
        "correlation of the rates of change",
        "rates of change",
        "The variance of a slope is estimated as zero{}: subjects change at one rate",
    ),
}


@dataclass(frozen=True)
class _Difference:
    """One association in group ``a`` less that in ``b``. ``p`` allows for the covariate's pairs."""

    a: Group
    b: Group
    value: Interval
    p: float


def blend_findings(reading: Reading) -> Iterator[str]:
    """Of an ordinary fit, that it blends the two levels."""
    fit, spec = reading.fit, reading.spec
    if marked := repetition.blends_components(fit):
        shares = (
            f"{float(fit['residual_icc'][j]):.2f} for {spec.label(spec.outcomes[j])}"
            for j in marked
        )
        needs = ", but needs one weight for each subject" if spec.sampling.of_visits else ""
        yield (
            "This correlation blends two levels, within a subject and between subjects, which can "
            f"differ: the intraclass correlation is about {joined(shares)}. "
            f"{option('multilevel', True)} separates them{needs}."
        )


def association_findings(reading: Reading, part: str) -> Iterator[str]:
    """On "between" or on "slopes", if the model has it: its size, and for whom it differs."""
    if part in reading.spec.dependence.components:
        sentences = (_size, _limits, _by_covariate)
        yield " ".join(each for write in sentences for each in write(reading, part))


def _is_open(value: Interval) -> bool:
    return value.lower == -1 and value.upper == 1


def _size(reading: Reading, part: str) -> Iterator[str]:
    words, groups = reading.words, reading.leading_groups
    found = [(each, each.average_of(part)) for each in groups]
    if len({f"{value.estimate:.12f}" for _, value in found}) == 1:  # it changes within subjects
        groups, found = groups[:1], found[:1]
    found = [each for each in found if not math.isnan(each[1].estimate) and not _is_open(each[1])]

    def said(group: Group, value: Interval) -> str:
        return words.estimate(value) + (f" for {reading.name(group)}" if len(groups) > 1 else "")

    if len(found) > 3:
        lowest, *_, highest = sorted(found, key=lambda each: each[1].estimate)
        size = f"ranged from {said(*lowest)} to {said(*highest)}"
    else:
        size = f"was {joined(said(*each) for each in found)}"
    when = f" at {_middle(reading)}" if part == "between" and reading.spec.slopes else ""
    if found:
        name = quantity(reading.spec, "total").removeprefix("total ")
        yield f"{_ASSOCIATIONS[part].opening.format(name)}{when} {size}."


def _middle(reading: Reading) -> str:
    basis = reading.spec.basis
    middle, decimals = (
        (basis.start + basis.end) / 2,
        2 - math.floor(math.log10(basis.end - basis.start)),
    )
    return reading.words.when(round(middle, decimals))


def _limits(reading: Reading, part: str) -> Iterator[str]:
    groups, words = [group for each in reading.groups for group in each], _ASSOCIATIONS[part]
    found = {each: each.average_of(part) for each in groups}
    flat = [each for each in groups if math.isnan(found[each].estimate)]
    vague = [each for each in groups if _is_open(found[each])]
    perfect = [
        each
        for each, value in found.items()
        if abs(value.estimate) > 1 - _BOUNDARY and not value.lower <= 0 <= value.upper
    ]

    def where(some: Sequence[Group]) -> str:
        return "" if len(some) == len(groups) else f" for {joined(map(reading.name, some))}"

    if flat:
        yield f"{words.unvarying.format(where(flat))}, so there is no {words.name}."
    if vague:
        yield (
            f"The {words.name} cannot be estimated{where(vague)}: subjects' {words.traits} differ "
            "too little, and its interval runs from -1 to 1."
        )
    if perfect:
        yield (
            f"The {words.name} is estimated at its limit{where(perfect)}: as far as these data "
            f"show, one trait accounts for the {words.traits} of both outcomes. That is common "
            "where subjects differ little, and is no failure of the fit."
        )


def _by_covariate(reading: Reading, part: str) -> Iterator[str]:
    words, unclear = reading.words, []
    for name, found in _differences(reading, part).items():
        best = min(found, key=lambda each: each.p)
        if words.is_clear(best.p):
            yield (
                f"It differed by {name}: {reading.name(best.a)} less {reading.short_name(best.b)} "
                f"was {words.estimate(best.value, words.p(best.p))}."
            )
        else:
            unclear.append(f"{name} ({words.p(best.p)})")
    if unclear:
        yield f"It did not differ clearly by {joined(unclear, 'or')}."


def _differences(reading: Reading, part: str) -> dict[str, list[_Difference]]:
    """By the label of each covariate that is fixed within subjects."""
    spec, found = reading.spec, {}
    fitted, terms = spec.dependence.component(reading.fitted, part), list(spec.between)
    for covariate in spec.coding.covariates if reading.has_bands else ():
        pairs = [
            (a, b) for a, b in pairs_of(reading.fitted, covariate) if (a.x != b.x)[terms].any()
        ]
        values = [(a, b, fitted.average_difference(a.profile, b.profile)) for a, b in pairs]
        tested = [each for each in values if not math.isnan(each[2].p)]
        if tested:
            found[spec.label(covariate.name)] = [
                _Difference(a, b, value, min(value.p * len(tested), 1.0)) for a, b, value in tested
            ]
    return found


def table(reading: Reading) -> Table | None:
    """Within, between and total side by side, and the shares of the variances."""
    spec = reading.spec
    if not spec.dependence.components:
        return None
    parts = "within", *spec.dependence.components
    groups = [group for each in reading.groups for group in each]
    found = [[group.average_of(part) for part in parts] for group in groups]
    cells = aligned([[reading.name(group), *row] for group, row in zip(groups, found, strict=True)])
    headings = [
        spec.label(spec.outcomes[int(p[-1]) - 1]) if p[-1].isdigit() else p.title() for p in parts
    ]
    whole = Panel(["Group", *headings], cells)
    layout = {
        "": ("within", "between", "total"),
        "Correlation of the rates of change": ("slopes",),
        "Intraclass correlations": ("icc1", "icc2"),
        "Share of the within-subject variance that is slow": ("slow1", "slow2"),
    }
    chosen = {
        title: [1 + parts.index(p) for p in own] for title, own in layout.items() if own[0] in parts
    }
    panels = [replace(whole.columns(own), title=title) for title, own in chosen.items()]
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
        + (f", with its {reading.words.interval_name}." if reading.has_bands else ".")
        + (f" Between is at {_middle(reading)}, the middle of the range." if spec.slopes else ""),
    ]
    name = quantity(spec, "total").removeprefix("total ")
    caption = capitalised(f"{name} within and between subjects")
    return Table("levels", caption, panels, frame_by_group(reading, rows, columns), notes)


def differences_table(reading: Reading) -> Table | None:
    """Each association's differences between groups."""
    parts = [part for part in _ASSOCIATIONS if part in reading.spec.dependence.components]
    panels, records, words = [], [], reading.words
    for part in parts:
        rows: list[list[str | Interval]] = []
        for name, found in _differences(reading, part).items():
            for each in found:
                groups = reading.name(each.a), reading.short_name(each.b)
                rows.append([" less ".join(groups), each.value, words.p_cell(each.p)])
                codes = (
                    group.covariate.decode(group.code)
                    for group in (each.a, each.b)
                    if group.covariate
                )
                records.append((part, name, *codes, *astuple(each.value)[:3], each.p))
        if rows:
            header = ["Groups", "Difference", capitalised(words.p_name) if words.bayesian else "p"]
            panels.append(Panel(header, aligned(rows), capitalised(_ASSOCIATIONS[part].name)))
    if not panels:
        return None
    columns = ["component", "covariate", "a", "b", "difference", "lower", "upper", "p"]
    note = (
        f"With its {words.interval_name}. Each {words.p_name} allows for its covariate's other "
        "pairs (Bonferroni); the intervals do not."
    )
    caption = "Differences between groups, in the correlations between subjects"
    return Table("between", caption, panels, pd.DataFrame(records, columns=columns), [note])
