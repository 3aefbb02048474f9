"""Signs that an outcome's labelled answers are not in their true order."""

import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from tivac_pm.data.answers import wording
from tivac_pm.data.missing import says_no_answer
from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.errors import option
from tivac_pm.families.choice import changed
from tivac_pm.support.remarks import Code, Remark

# Scales whose true order is that of the alphabet, as are grades such as "stage 2" and "III".
_TRULY_SORTED = {"absent", "mild", "moderate", "severe", "very severe", "yes", "no", "present"}
_GRADE = re.compile(r".*(\d.*|\b([a-e]|[ivx]+[abc]?))")


def order_warnings(spec: Spec, asked: Mapping[str, FamilySpec], visits: Visits) -> Iterator[Remark]:
    """Warn of labels that run from A to Z, and of two outcomes that order them differently."""
    used = {name: _labels(visits, j) for j, name in enumerate(spec.outcomes)}
    from_file = [name for name in used if not asked[name].order]
    sorted_ones = [name for name in from_file if _is_alphabetical(list(used[name]))]
    (a, first), (b, second) = used.items()
    differ = [key for key in first if key in second] != [key for key in second if key in first]
    for name in sorted_ones or (from_file[-1:] if differ else []):
        other = b if name == a else a
        found = f"The answers of {name!r} were put in the order {' < '.join(used[name].values())}"
        found += ", which runs from A to Z" if name in sorted_ones else ""
        found += f", but those of {other!r} in {' < '.join(used[other].values())}" if differ else ""
        found += ". A wrong order gives a wrong correlation, even in its sign. If it is wrong, "
        if differ and other not in sorted_ones and used[name].keys() <= used[other].keys():
            order = tuple(used[name][key] for key in used[other] if key in used[name])
            family = changed(spec, {name: FamilySpec("ordinal", order=order)})
            advice = f"pass {option('family', family)}."
            yield Remark(Code.DOUBTFUL_ORDER, found + advice, name, family=family)
        else:
            example = option("family", {name: "ordinal:never<sometimes<often"})
            advice = f"list the answers from the lowest to the highest, as in {example}."
            yield Remark(Code.DOUBTFUL_ORDER, found + advice, name)


def _labels(visits: Visits, j: int) -> dict[str, str]:
    """The labels of the answers that occur, lowest first, by their wording."""
    labels = visits.value_labels.get(visits.roles.outcomes[j], {})
    seen = (labels[code] for code in np.unique(visits.recorded[:, j]) if code in labels)
    return {wording(label): label for label in seen if not says_no_answer(label)}


def _is_alphabetical(words: list[str]) -> bool:
    if (
        len(words) < 3
        or {*words} <= _TRULY_SORTED
        or sum(map(bool, map(_GRADE.fullmatch, words))) > 1
    ):
        return False
    return all(a < b for a, b in itertools.pairwise(words))
