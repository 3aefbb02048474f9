"""The codes that a user declares to mean "no value"."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.errors import listing, option
from tivac_pm.files.numbers import NO_NUMBER, is_number
from tivac_pm.support.remarks import Code, Remark

_NO_ANSWER = re.compile(
    r"do(es)?n'?t know|do not know|not (known|applicable|available|answered|asked|done|stated"
    r"|measured|recorded|assessed|collected|reported)|does(n'?t| not) apply"
    r"|no (answer|response|data)|refused|refusal|declined? to|prefer not|rather not|can(no|')t say"
    r"|unknown|^missing|missing$|^skipped|^declined$|inapplicable"
    r"|^(n[./ ]?[adr]\.?|dk|unk|nask|ni)$|wei(ss|ß) nicht|keine angabe|ne sai[st] pas"
    r"|no sabe|weet (het )?niet"
)
# What diary apps write for a prompt or an item that was not answered: <no-response>, NOT_SHOWN.
_MARKER = re.compile(
    r"(?=[<\[({]|\w+[_-])[<\[({]?(no[ _-]?(response|answer|reply|data|value)|unanswered|missed"
    r"|not[ _-]?(shown|answered|displayed|asked|seen|presented|completed)|(condition[ _-])?skipped"
    r"|missing|expired|timed?[ _-]?out|ignored|dismissed|empty|blank|null)[>\])}]?",
    re.I,
)


def markers(series: pd.Series) -> list[str]:
    """The cells that a program, and no person, wrote to say that there was no answer."""
    if series.dtype.kind in "iufbmM":
        return []
    cells = {str(cell).strip() for cell in series.dropna().astype(object).map(str).unique()}
    found = sorted(filter(_MARKER.fullmatch, cells))
    # Among words, no_response may be what a treatment led to.
    measured = any(cell[:1].isdigit() for cell in cells)
    return [cell for cell in found if measured or not cell[0].isalpha()]


def says_no_answer(text: str) -> bool:
    """Whether a label or a cell is a phrase such as "don't know"."""
    return bool(_NO_ANSWER.search(_plain(text)) or _MARKER.fullmatch(f"<{_plain(text)}>"))


def for_column(name: str, missing: Sequence[Any], labels: Mapping[str, float]) -> list[Any]:
    """The codes that apply to a column, whose ``labels`` are {label: code}.

    ``phq9=-1`` applies to that column alone. A label stands for its code, and a code for its label.
    """
    own = [
        str(code).removeprefix(f"{name}=") for code in missing if f"{code}".startswith(f"{name}=")
    ]
    codes = [*missing, *own]
    words, numbers = set(map(_plain, codes)), {float(code) for code in codes if is_number(code)}
    for label, code in labels.items():
        # A label that two codes share ends in its code. A label that is a number is not that code.
        forms = {_plain(label), _plain(label.removesuffix(f" ({code:.15g})"))}
        if code in numbers or (forms & words and not is_number(label)):
            codes += [code] if is_number(label) else [code, label]
    return codes


def advice(codes: Sequence[Any], declared: Sequence[Any]) -> str:
    """How to declare some codes, without losing those that are declared already."""
    given = option("missing", list(codes))
    return f"add {given} to the codes that you gave" if len(declared) else f"pass {given}"


def suspected(name: str, found: str, codes: Sequence[Any], declared: Sequence[Any]) -> Remark:
    """The warning that these ``codes``, ``found`` in a column, may mean "no value"."""
    text = f'{found} If that means "missing", {advice(codes, declared)}.'
    return Remark(Code.MISSING_CODE, text, name, missing=list(codes))


def unmatched(data: pd.DataFrame, missing: Sequence[Any]) -> list[Any]:
    """The codes that are nowhere in the table, as a mistyped one would be."""
    labels = data.attrs.get("codes", {})
    # The reader may already have emptied the cells that hold NA and its kin.
    left = [code for code in missing if str(code).casefold() not in NO_NUMBER]
    for name, series in data.items():
        if not left:
            break
        words, numbers = _contents(series)
        left = [
            code
            for code in left
            if not any(
                _is_among(each, words, numbers)
                for each in for_column(name, [code], labels.get(name, {}))
            )
        ]
    return left


def describe_unmatched(codes: Sequence[Any]) -> Remark:
    """What to say of codes that match nothing."""
    return Remark(
        Code.UNMATCHED_CODE,
        f"No cell holds {listing(codes)}, given in {option('missing')}. Check the spelling.",
    )


def _contents(series: pd.Series) -> tuple[set[str], Any]:
    if series.dtype.kind in "iuf":
        return set(), series.dropna().to_numpy(float)
    words = {word.strip() for word in series.dropna().astype(object).map(str).unique()}
    # A date is declared without its time of day.
    words |= {re.sub(r"[ T]\d\d:\d\d:\d\d.*", "", word) for word in words}
    return words, np.array([float(word) for word in words if is_number(word)])


def _is_among(code: Any, words: set[str], numbers: Any) -> bool:
    if not is_number(code):
        return str(code) in words
    # Single precision stores 99.9 only roughly, but whole numbers exactly.
    tolerance = 0 if float(code).is_integer() else 1e-7
    return bool(np.isclose(numbers, float(code), rtol=tolerance, atol=0).any())


def _plain(text: Any) -> str:
    return " ".join(str(text).casefold().replace("\u2019", "'").split())
