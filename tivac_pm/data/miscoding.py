"""Signs that a table does not mean what it seems to."""

import re
from collections.abc import Iterator

import numpy as np

from tivac_pm.data.columns import as_category
from tivac_pm.data.missing import describe_unmatched, says_no_answer, suspected
from tivac_pm.data.visits import Visits
from tivac_pm.errors import count, option
from tivac_pm.files.numbers import is_number
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

_MOST_CODES = 10
_USUAL_CODE = re.compile(r"-[789]|-?(9+[5-9]|([678])\2+)(\.9+)?")


def miscoding_warnings(visits: Visits) -> Iterator[Remark]:
    """Warn of undeclared codes for "missing", and of numbers that are labels."""
    roles = visits.roles
    amounts = {
        name: c.values for name, c in visits.covariates.items() if not (c.categories or c.dial)
    }
    # A cell such as >999 has said what it means.
    plain = ~np.isnan(visits.recorded)
    if visits.limits is not None:
        plain &= (visits.limits != visits.recorded).all(axis=0)
    numbers = {name: visits.recorded[plain[:, j], j] for j, name in enumerate(roles.outcomes)}
    numbers |= amounts
    if visits.recorded_time is not None:
        numbers[roles.time] = visits.recorded_time
    suspects = {name: _suspects(name, values, visits) for name, values in numbers.items()}
    for name, codes in suspects.items():
        if codes:
            # A code that is a real value in another column must be declared for this one alone.
            real = _real_values(numbers, suspects, visits)
            declared = [
                f"{name}={as_category(c)}" if np.isin(c, real) else as_category(c) for c in codes
            ]
            found = _describe(name, numbers[name], codes, visits)
            yield suspected(name, found, declared, visits.missing)
    if visits.unmatched:
        yield describe_unmatched(visits.unmatched)
    for name, values in amounts.items():
        yield from _label_warnings(name, values, visits)
    if visits.n_subjects == len(visits.time):
        yield Remark(
            Code.SINGLE_VISITS,
            f"Every subject has one visit. Check that {roles.subject!r} names people, not rows."
            " If it does, the results hold, but changes over time are between different people.",
            roles.subject,
        )


def _describe(name: str, values: Floats, codes: list[float], visits: Visits) -> str:
    labels, others = visits.value_labels.get(name, {}), values[~np.isin(values, codes)]
    shown = [f'{c:.12g} ("{labels[c]}")' if c in labels else f"{c:.12g}" for c in codes]
    rest = (
        f" Its other values run from {others.min():g} to {others.max():g}." if len(others) else ""
    )
    rows = count(len(values) - len(others), "row")
    return f"Column {name!r} has {' and '.join(shown)} in {rows}, taken at face value.{rest}"


def _real_values(
    numbers: dict[str, Floats], suspects: dict[str, list[float]], visits: Visits
) -> Floats:
    """Every number that some column holds, as a value or a category, and is not suspected there."""
    real = [np.setdiff1d(values, suspects[name]) for name, values in numbers.items()]
    for name, column in visits.covariates.items():
        codes = {label: code for code, label in visits.value_labels.get(name, {}).items()}
        categories = [codes.get(str(category), category) for category in column.categories or ()]
        real.append(np.array([float(category) for category in categories if is_number(category)]))
    if visits.clock.first_prompt is not None:
        real.append(visits.clock.first_prompt + np.arange(visits.clock.prompts or 0))
    return np.concatenate(real)


def _suspects(name: str, values: Floats, visits: Visits) -> list[float]:
    """The values that look like codes for "missing"."""
    distinct, counts = np.unique(values, return_counts=True)
    if name == visits.roles.time:  # a visit on day -7 or day 99 is nothing odd
        return _far_codes(distinct, counts, is_time=True) or _lone_extremes(distinct)
    labels = visits.value_labels.get(name, {})
    found = {code for code, label in labels.items() if says_no_answer(label) and code in distinct}
    for rule in (_far_codes, _negative_codes, _codes_above_a_scale):
        rest = ~np.isin(distinct, list(found))
        codes = rule(distinct[rest], counts[rest])
        # A label such as "much worse" shows that a negative number is on the scale.
        found |= {code for code in codes if code not in labels or rule is not _negative_codes}
    return sorted(found) or _lone_extremes(distinct)


def _far_codes(distinct: Floats, counts: Ints, is_time: bool = False) -> list[float]:
    """Codes such as 99 or -9, at either end and well away from the other values."""
    ends = np.unique(np.concatenate([distinct[:5], distinct[-5:]]))
    coded = [float(value) for value in ends if _USUAL_CODE.fullmatch(f"{value:.10g}")]
    others = np.setdiff1d(distinct, coded)
    if len(others) < 2:
        return []
    found = []
    for code in coded:
        gap = max(others[0] - code, code - others[-1]) / np.ptp(others)
        repeated = counts[distinct == code][0] >= 3 and not is_time
        only_negative = code < 0 <= others[0] and not (is_time and code in (-7, -8))
        if gap > (0.25 if repeated else 1) or only_negative:
            found.append(code)
    return found


def _negative_codes(distinct: Floats, counts: Ints) -> list[float]:
    """Surveys' -1, -2 and so on, in a column that does not run as far below zero as above."""
    negative, others = distinct[distinct < 0], distinct[distinct >= 0]
    if not 0 < len(negative) <= 5 or len(others) < 2 or (negative % 1).any() or negative[0] < -10:
        return []
    skips_zero = others[0] >= 1 and others[-1] > -negative[0]
    lopsided = others[-1] > -2 * negative[0] and counts[distinct < 0].sum() < counts.sum() / 4
    return negative.tolist() if skips_zero or lopsided else []


def _codes_above_a_scale(distinct: Floats, counts: Ints) -> list[float]:
    """An 8 or a 9, set apart from a short scale that is answered right up to its top."""
    scale = distinct < 8
    if (distinct % 1).any() or scale.sum() < 2 or distinct[0] < 0 or distinct[-1] not in (8, 9):
        return []
    top = distinct[scale][-1]
    filled = (np.diff(distinct[scale]) == 1).all() and counts[scale][-1] >= max(
        3, counts.sum() / 50
    )
    return distinct[~scale].tolist() if filled and distinct[~scale][0] > top + 1 else []


def _lone_extremes(distinct: Floats) -> list[float]:
    """Any one value that is ten ranges away from all the rest."""
    if len(distinct) <= 5:
        return []
    ends = ((distinct[-1], distinct[:-1]), (distinct[0], distinct[1:]))
    return [float(end) for end, rest in ends if np.abs(rest - end).min() > 10 * np.ptp(rest)]


def _label_warnings(name: str, values: Floats, visits: Visits) -> Iterator[Remark]:
    distinct = np.unique(values)
    fixed = (np.diff(values)[np.diff(visits.subject) == 0] == 0).all()
    if not fixed or (distinct % 1).any() or np.ptp(distinct) >= 2 * len(distinct):
        return
    if len(distinct) == visits.n_subjects > _MOST_CODES:
        yield Remark(
            Code.ID_AS_COVARIATE,
            f"Covariate {name!r} numbers the subjects one by one, as an id does. Is it a measure?"
            " If not, leave it out.",
            name,
        )
    elif len(distinct) <= _MOST_CODES and 0 <= distinct[0] <= 1 and distinct[-1] > 1:
        yield Remark(
            Code.NUMBERED_CATEGORIES,
            f"Covariate {name!r} holds whole numbers from {distinct[0]:g} to {distinct[-1]:g}, "
            f"and was taken as an amount. If they are codes, pass {option('categorical', [name])}.",
            name,
            categorical=[*visits.roles.uses.categorical, name],
        )
