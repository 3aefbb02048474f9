"""What is said of the covariates' effects.

Each has two questions, as in an analysis of variance: whether the groups differ on average, and
whether their difference changes over time.
"""

import math
from collections.abc import Iterator, Sequence

from tivac_pm.errors import count, joined
from tivac_pm.reporting.comparisons import Comparison, Effect
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import is_amount

_MOST_IN_FULL = 2


def effect_sentences(reading: Reading) -> Iterator[str]:
    """A finding for each of one or two effects. Of more, the clear ones lead."""
    effects = reading.effects
    if len(effects) <= _MOST_IN_FULL:
        yield from (_finding(reading, each) for each in effects)
        return
    clear = [each for each in effects if is_clear(reading, each)]
    clear.sort(key=_least_p)
    yield from (_finding(reading, each) for each in clear[:_MOST_IN_FULL])
    if rest := clear[_MOST_IN_FULL:]:
        yield f"There was also evidence of an effect of {_names(reading, rest, 'and')}."
    if unclear := [each for each in effects if not is_clear(reading, each)]:
        yield (
            f"There was no clear effect of {_names(reading, unclear, 'or')}, on average or on the "
            f"change over time (smallest {reading.words.p(min(map(_least_p, unclear)))})."
        )


def is_clear(reading: Reading, effect: Effect) -> bool:
    """Whether either of its two questions found something."""
    return reading.words.is_clear(_least_p(effect))


def effect_name(reading: Reading, effect: Effect) -> str:
    """Such as "sex", or "sex by dose" for an interaction."""
    return " by ".join(reading.spec.label(each.name) for each in effect.covariates)


def periods_phrase(reading: Reading, comparison: Comparison) -> str:
    """Such as "higher at age 30 to 42, and lower at age 55 to 60"; empty if there are none."""
    parts = []
    for sign in dict.fromkeys(period.sign for period in comparison.periods):
        ends = [(each.start, each.end) for each in comparison.periods if each.sign == sign]
        parts.append(f"{'higher' if sign > 0 else 'lower'} at {reading.words.spans(ends)}")
    return ", and ".join(parts)


def _least_p(effect: Effect) -> float:
    return min(effect.tests.average, effect.tests.change)  # a NaN in second place is passed over


def _finding(reading: Reading, effect: Effect) -> str:
    """The covariate's own tests, which no reference level affects, each with a size."""
    words, name, tests = reading.words, effect_name(reading, effect), effect.tests
    differs, changes = words.is_clear(tests.average), words.is_clear(tests.change)
    if len(effect.covariates) > 1:
        verdict = f"On average there was {'an' if differs else 'no clear'} interaction of {name}"
        what = f"The interaction of {name}"
    else:
        verdict = (
            f"It differed by {name}"
            if differs
            else f"On average it did not clearly differ by {name}"
        )
        what = f"The difference by {name}"
    sentences = [
        _with_size(f"{verdict} ({words.p(tests.average)})", _average_size(reading, effect))
    ]
    if changes:
        verdict = f"{what} changed over time ({words.p(tests.change)})"
        sentences.insert(int(differs), _with_size(verdict, _changing_size(reading, effect)))
    elif not math.isnan(tests.change):
        sentences.append(f"{what} did not clearly change over time ({words.p(tests.change)}).")
    return " ".join(sentences)


def _with_size(verdict: str, size: str) -> str:
    return f"{verdict}: {size}." if size else f"{verdict}."


def _average_size(reading: Reading, effect: Effect) -> str:
    """The largest average difference between groups with enough subjects; empty if none have."""
    words, n = reading.words, len(effect.comparisons)
    supported = [c for c in effect.comparisons if c.a.is_well_supported and c.b.is_well_supported]
    if effect.covariates[0].dial:  # its effect is the same at all times, so any will do
        supported = [c for c in effect.comparisons if not math.isnan(c.average.estimate)]
    if not supported:
        return ""
    largest = max(supported, key=lambda each: abs(each.average.estimate))
    stands_out = words.is_clear(largest.average.p)
    if stands_out and not effect.is_joint:
        return (
            f"on average it was {_direction(largest)} {_pair(reading, effect, largest, 'than for')}"
            f", a difference of {words.estimate(largest.average)}"
        )
    remarks = []
    if stands_out and not words.is_clear(effect.tests.average):
        remarks.append("not allowing for the other comparisons")
    which = f"largest of {count(n, 'average difference')}" if n > 1 else "average difference"
    if n > 1 and len({each.b.code for each in effect.comparisons}) == 1:
        which += " from the reference"
    size = words.estimate(largest.average, *remarks)
    return f"the {which} was {size} {_pair(reading, effect, largest, 'against')}"


def _changing_size(reading: Reading, effect: Effect) -> str:
    """Where the clearest changing difference is lowest and highest; empty if none can be quoted."""
    tested = [each for each in effect.comparisons if not math.isnan(each.tests.change)]
    if not tested:
        return ""
    clearest = min(tested, key=lambda each: each.tests.change)
    a, b, times = clearest.a, clearest.b, reading.searched_times
    if len(times := times[(a.support & b.support).covers(times)]) < 2:
        return ""
    difference = reading.fitted.difference(a.x, b.x, times).value
    start, end = (
        f"{difference[i]:z.2f} at {reading.words.when(times[i])}"
        for i in sorted([difference.argmin(), difference.argmax()])
    )
    return f"{_pair(reading, effect, clearest, 'against')}, it ranged from {start} to {end}"


def _pair(reading: Reading, effect: Effect, comparison: Comparison, link: str) -> str:
    """Such as "for male against female"."""
    a, b = reading.short_name(comparison.a), reading.short_name(comparison.b)
    return f"for {a} {link} {b}{_setting(reading, effect, comparison)}"


def _setting(reading: Reading, effect: Effect, comparison: Comparison) -> str:
    """What the values compared are, and what was done with the other covariates."""
    others = [each for each in reading.spec.coding.covariates if each not in effect.covariates]
    if others and comparison.a.others != "reference":
        names = joined(reading.spec.label(each.name) for each in others)
        return f"{_step(comparison)}, adjusted for {names}"
    where = f", at {reading.words.typical(effect.partners)}" if effect.partners else ""
    return _step(comparison) + where


def _direction(comparison: Comparison) -> str:
    """Not "stronger": a higher negative correlation is a weaker one."""
    higher = comparison.average.estimate > 0
    if max(comparison.a.average.estimate, comparison.b.average.estimate) < 0:
        return "less negative" if higher else "more negative"
    return "higher" if higher else "lower"


def _step(comparison: Comparison) -> str:
    covariate = comparison.a.covariate
    if covariate is None or not is_amount(covariate):
        return ""
    on_quartiles = {comparison.a.code, comparison.b.code} <= set(covariate.shown)
    return " (its quartiles)" if on_quartiles else " (its extremes)"


def _names(reading: Reading, effects: Sequence[Effect], conjunction: str) -> str:
    return joined((effect_name(reading, each) for each in effects), conjunction)
