"""An outcome's cells as numbers: measurements, labelled codes, or words in an order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns, limits
from tivac_pm.data.limits import Limit
from tivac_pm.data.missing import advice, says_no_answer
from tivac_pm.data.reader import Reader
from tivac_pm.errors import TivacError, listing, nearest, option
from tivac_pm.files.numbers import beyond_limit, is_number
from tivac_pm.support.types import Category, Floats

# Unlike "none", these cannot be a level of a scale.
NO_ANSWER = ("NA", "N/A", "NaN", "nan", "NULL", "#N/A", ".")
# "0 - Not at all", "(0) never", "0 Never" and "Never (0)"; but not "1-2 days" or "5 mg".
_NUMBERED = (
    re.compile(r"[(\[]?(?P<code>[+-]?\d+) ?[-\u2013\u2014=:.,)\]]+ ?(?P<words>[^\W\d].*)"),
    re.compile(r"[(\[]?(?P<code>[+-]?\d+)(?: [-\u2013\u2014=:]|[:)\]]| ?=) ?(?P<words>.+)"),
    re.compile(r"(?P<code>[+-]?\d+) (?P<words>\(.+\)|[A-Z][a-z].*)"),
    re.compile(r"(?P<words>.*[^\W\d].*?) ?[(\[](?P<code>[+-]?\d+)[)\]]"),
)


@dataclass(frozen=True)
class Scale:
    """What a family allows: ``ordered`` words, in any given ``order``; and ``limits``."""

    ordered: bool = False
    order: tuple[str, ...] = ()
    limits: tuple[Limit, Limit] | None = None


def read(table: Reader, name: str, scale: Scale) -> tuple[Floats, Floats]:
    """The numbers (rows,), and their limits (2, rows). Words' codes are put in ``table.codes``."""
    series, missing = table.numbers(name, "outcomes")
    numeric = pd.api.types.is_numeric_dtype(series)
    found = None if numeric else columns.categorical(series, [*missing, *NO_ANSWER])
    cells = found.categories or () if found else ()
    words = [cell for cell in cells if not is_number(cell)]
    if scale.order:
        return _in_order(table, name, scale.order), limits.none(len(series))
    if not table.codes.get(name) and (numbered := _numbered(name, words)):
        table.codes[name], words = numbered, []
    # "Negative" is below a limit among numbers, and an answer among words.
    said = [word for word in words if len(words) == len(cells) or not beyond_limit(word)]
    if found is None or len(said) <= max(1, len(cells) / 2):
        return limits.read(table, name, scale.limits)
    declared = isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered
    yes_or_no = {str(word).casefold() for word in words} in ({"no", "yes"}, {"false", "true"})
    if not (declared or yes_or_no):
        raise TivacError(
            f"Outcome {name!r} holds words ({listing(words, 7)}), and nothing says in which "
            f"order they come. List them all, from the lowest to the highest, as in "
            f"{option('family', {name: 'ordinal:never<sometimes<often'})}."
        )
    if not scale.ordered:
        raise TivacError(
            f"Outcome {name!r} holds words ({listing(words, 5)}), which have an order but no "
            f"size. Give it the family 'ordinal', as in {option('family', 'auto')}."
        )
    table.codes[name] = {str(cell): float(k) for k, cell in enumerate(cells)}
    return found.values, limits.none(len(series))


def wording(label: Any) -> str:
    """An answer without its number, case and spacing: what two scales can have in common."""
    parts = _parts(str(label))
    return columns.folded(parts["words"] if parts else label)


def _parts(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(" ".join(text.split())) for form in _NUMBERED)), None)


def _numbered(name: str, words: Sequence[Category]) -> dict[str, float]:
    """{answer: its number}, if all that are answers have one, and no two numbers the same words."""
    parts = {str(word): _parts(str(word)) for word in words}
    codes = {word: float(each["code"]) for word, each in parts.items() if each}
    if strays := [word for word in parts if word not in codes and not says_no_answer(word)]:
        if len(codes) < 3 * len(strays):
            return {}
        raise TivacError(
            f"The answers of {name!r} are numbered, as {next(iter(codes))!r} is, but not "
            f"{strays[0]!r}. Give it a number, or empty those cells if it is no answer."
        )
    meanings = {(wording(word), code) for word, code in codes.items()}
    if len({text for text, _ in meanings}) < len(meanings):
        return {}
    if len(set(codes.values())) < len(meanings):
        clash = [word for word, code in codes.items() if [*codes.values()].count(code) > 1]
        raise TivacError(
            f"Outcome {name!r} gives one number to different answers ({listing(clash, 4)}). If the "
            "scale changed during the study, write all its answers on one scale."
        )
    return dict(sorted(codes.items(), key=lambda item: item[1]))


def _in_order(table: Reader, name: str, order: Sequence[str]) -> Floats:
    """Each answer's place in the user's order, which may name its words, its label or its code."""
    series, missing = table.numbers(name, "outcomes")
    blanks = [cell for cell in NO_ANSWER if cell not in order]
    found = columns.categorical(series.astype(object), [*missing, *blanks])
    labels = {code: label for label, code in table.codes.get(name, {}).items()}
    places = {
        form(word): float(k) for form in (wording, columns.folded) for k, word in enumerate(order)
    }
    lookup = []
    for cell in found.categories or ():
        number = columns.as_category(float(cell)) if is_number(cell) else cell
        label = labels.get(float(cell), cell) if is_number(cell) else cell
        parts = _parts(str(label))
        forms = columns.folded(label), wording(label), parts["code"] if parts else str(number)
        if (place := next((places[form] for form in forms if form in places), None)) is None:
            way_out = f'If it means "missing", {advice([label], table.missing)}.'
            raise TivacError(
                f"Outcome {name!r} has the answer {label!r}, which is not in the order that "
                f"{option('family')} gives. "
                + (way_out if says_no_answer(str(label)) else nearest(label, order))
            )
        lookup.append(place)
    table.codes[name] = {word: float(k) for k, word in enumerate(order)}
    return np.array([*lookup, np.nan])[np.nan_to_num(found.values, nan=-1).astype(int)]
