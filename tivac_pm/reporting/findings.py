"""The sentences that open a description: how large, whether it changes, and for whom it differs.

Each question has one test, and so one verdict. An interval only gives a size.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tivac_pm.errors import joined
from tivac_pm.reporting.components import association_findings, blend_findings
from tivac_pm.reporting.effect_sentences import effect_sentences
from tivac_pm.reporting.groups import Group
from tivac_pm.reporting.people import people_findings
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import figures

# A curve is said to rise or fall if the change between its ends is this share of its range.
_MOSTLY_ONE_WAY = 0.75


def findings(reading: Reading) -> Iterator[str]:
    """A finding each on the size of rho, on time, on any covariates, and on the levels."""
    groups = reading.leading_groups
    yield _size(reading, groups)
    if not len(reading.times):
        yield "No time has enough subjects to be quoted, so treat all of this as rough."
    elif reading.has_bands:
        yield _course(reading)
    if not reading.has_bands:
        yield "This fit has no bands, so it cannot say how sure that is, and nothing is tested."
    else:
        yield from effect_sentences(reading)
    yield from association_findings(reading, "slopes")
    yield from association_findings(reading, "between")
    yield from people_findings(reading)
    yield from blend_findings(reading)


def _size(reading: Reading, groups: Sequence[Group]) -> str:
    words = reading.words
    quoted = [each for each in groups if each.is_well_supported] or groups

    def average(group: Group) -> str:
        return words.estimate(group.average) + (
            f" for {reading.name(group)}" if group.covariate else ""
        )

    if len(quoted) > 2:
        lowest, *_, highest = sorted(quoted, key=lambda each: each.average.estimate)
        size = f"ranged from {average(lowest)} to {average(highest)}"
    else:
        size = f"was {average(quoted[0])}"
        for second in quoted[1:]:
            size += f" and {words.estimate(second.average)} for {reading.short_name(second)}"
    scale = " (as normal scores)" if reading.spec.transform else ""
    where = f", at {rest}" if (rest := reading.held(groups[0])) else ""
    if left_out := [reading.short_name(each) for each in groups if each not in quoted]:
        where += f"; too few subjects were seen for {joined(left_out)} at most times"
    return f"Averaged over time, the {words.quantity} of {words.outcomes}{scale} {size}{where}."


def _course(reading: Reading) -> str:
    """Of everyone. Whether groups change differently is a question of its own."""
    words, everyone = reading.words, reading.everyone
    if math.isnan(everyone.p_change):
        return "Whether it changed over time was not tested: that needs a curve, at two times."
    who = " in the subjects as a whole" if reading.spec.coding.covariates else ""
    verdict = f"over time{who} ({words.p(everyone.p_change)})"
    if words.is_clear(everyone.p_change):
        return f"It changed {verdict}: {_shape(reading, everyone)}."
    if not (change := everyone.change(reading.times)):
        return f"There was no clear change {verdict}."
    remarks = ["not allowing for the other times"] if words.is_clear(change.p) else []
    return (
        f"There was no clear change {verdict}: the estimated change from "
        f"{words.when(*reading.times[[0, -1]])} was {words.estimate(change, *remarks)}."
    )


def _shape(reading: Reading, group: Group) -> str:
    """From end to end if that tells the story, and otherwise the trough and the peak."""
    words, quoted = reading.words, group.rho(reading.times)
    curve = quoted | group.rho(reading.searched_times)
    low, high = (pick(curve, key=lambda time: curve[time].estimate) for pick in (min, max))
    first, last = min(quoted), max(quoted)
    change = group.change(np.array([first, last]))
    overall = curve[max(curve)].estimate - curve[min(curve)].estimate
    one_way = abs(overall) >= _MOSTLY_ONE_WAY * (curve[high].estimate - curve[low].estimate)
    if one_way and change and words.is_clear(change.p) and change.estimate * overall > 0:
        start, end = (
            f"{quoted[time].estimate:z.2f} at {words.when(time)}" for time in (first, last)
        )
        if max(quoted[first].estimate, quoted[last].estimate) < 0:
            moved = "weakened" if change.estimate > 0 else "strengthened"
        else:
            moved = "rose" if change.estimate > 0 else "fell"
        return f"it {moved} from {start} to {end}, a change of {words.estimate(change)}"
    (least, low_limits), (most, high_limits) = figures(curve[low]), figures(curve[high])
    return (
        f"it ranged from {least} at {words.when(low)} ({words.band_name} {low_limits}) to {most} "
        f"at {words.when(high)} ({high_limits})"
    )
