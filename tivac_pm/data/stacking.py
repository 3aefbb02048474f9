"""The visits' columns of a wide table end to end, with their labels and their order."""

import graphlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns
from tivac_pm.data.answers import wording
from tivac_pm.data.missing import says_no_answer
from tivac_pm.errors import TivacError, listing

Codes = Mapping[str, float]


def stack(
    data: pd.DataFrame, parts: list[str | None], stem: str, numeric: bool, attrs: dict[str, Any]
) -> tuple[pd.Series, list[str]]:
    """The column, and sentences on any recoding. What the file says of it goes into ``attrs``."""
    present = [name for name in parts if name]
    for key, most in (("labels", 1), ("remarks", len(present))):
        said = list(dict.fromkeys(attrs[key][name] for name in present if name in attrs[key]))
        if 0 < len(said) <= most:  # a label that names one visit would not suit the rest
            attrs[key][stem] = said[0]
    filled = {name: data[name] for name in present if data[name].notna().any()}
    declared = {n: s for n, s in filled.items() if isinstance(s.dtype, pd.CategoricalDtype)}
    codes = {name: attrs["codes"].get(name, {}) for name in filled}
    labelled, as_words = any(codes.values()), not numeric and len(declared) == len(filled)
    order, notes = _merged_order(declared) if not labelled or as_words else ([], [])
    if labelled and not as_words:
        filled = {name: columns.as_codes(each, codes[name]) for name, each in filled.items()}
        filled, codes, notes = _by_label(filled, codes)
    if labelled:
        pairs = sorted({(code, label) for each in codes.values() for label, code in each.items()})
        attrs["codes"][stem] = {label: code for code, label in pairs}
    empty = pd.Series([None] * len(data), dtype=object)
    cells = [filled[name].astype(object) if name in filled else empty for name in parts]
    stacked = pd.concat(cells, ignore_index=True)
    ordered = bool(declared) and all(each.cat.ordered for each in declared.values())
    if order and (as_words or ordered) and stacked.dropna().isin(order).all():
        return pd.Series(pd.Categorical(stacked, order, ordered)), notes if ordered else []
    return stacked.mask(stacked.isna()).infer_objects(), notes if labelled else []


def _merged_order(declared: Mapping[str, pd.Series]) -> tuple[list[Any], list[str]]:
    """One order that keeps each column's, as far as they agree; the fullest column's holds."""
    orders = {name: list(each.cat.categories) for name, each in declared.items()}
    earlier: dict[Any, list[Any]] = {}
    order, unlike = [], []
    for name in sorted(orders, key=lambda name: -len(orders[name])):
        tried = {each: list(earlier.get(each, [])) for each in [*earlier, *orders[name]]}
        for before, after in itertools.pairwise(orders[name]):
            tried[after].append(before)
        try:
            order, earlier = list(graphlib.TopologicalSorter(tried).static_order()), tried
        except graphlib.CycleError:
            order += [each for each in orders[name] if each not in order]
            unlike.append(name)
    note = (
        f"The answers of {listing(unlike)} are declared in another order. They were matched by "
        f"their words, in the order {' < '.join(map(str, order))}."
    )
    return order, [note] if unlike else []


def _by_label(
    cells: dict[str, pd.Series], codes: dict[str, Codes]
) -> tuple[dict[str, pd.Series], dict[str, Codes], list[str]]:
    """Where a label has other codes at some visits, all take those of the fullest column."""
    worded = {name: {wording(k): code for k, code in each.items()} for name, each in codes.items()}
    model = max(worded, key=lambda name: sum(not says_no_answer(k) for k in worded[name]))
    shared = {(k, code) for each in worded.values() for k, code in each.items()}
    answers = [(k, code) for k, code in shared if not says_no_answer(k)]
    # "Don't know" may move freely, unless to a code that is an answer at another visit.
    taken = {code for _, code in answers} & {code for k, code in shared if says_no_answer(k)}
    if len({k for k, _ in answers}) == len(answers) and not taken:
        return cells, codes, []
    common, recoded = dict(worded[model]), {}
    for k in sorted({k for k, _ in shared if says_no_answer(k)} - common.keys()):
        common[k] = max(code for _, code in [*shared, *common.items()]) + 1
    for name, series in cells.items():
        new = _recoding(name, model, worded[name], common, series.dropna().unique())
        if any(old != code for old, code in new.items()):
            recoded[name] = series.astype(object).map(new, na_action="ignore")
    note = (
        f"{listing(recoded)} give the same labels other codes. They were matched by label, to the "
        f"codes of {model!r}."
    )
    others = {k: code for k, code in common.items() if k not in worded[model]}
    return cells | recoded, {model: {**codes[model], **others}}, [note] if recoded else []


def _recoding(
    name: str, model: str, own: Codes, common: Codes, seen: Sequence[Any]
) -> dict[Any, float]:
    """{old code: new}. Unlabelled codes follow the others, if those are shifted or reversed."""
    new = {code: common[k] for k, code in own.items() if k in common}
    answers = np.array([(own[k], common[k]) for k in own if k in common and not says_no_answer(k)])
    for code in (each for each in seen if each not in new):
        is_number = not isinstance(code, str) and len(answers) > 1
        slopes = [s for s in (1, -1) if is_number and np.ptp(answers @ [-s, 1]) == 0]
        if is_number and (code < min(0, answers[:, 0].min()) or code > answers.max() + 3):
            new[code] = code  # far from the scale, as a code for "missing" is
        elif slopes and code not in own.values():
            new[code] = answers[0, 1] + slopes[0] * (code - answers[0, 0])
        else:
            label = next((k for k, each in own.items() if each == code), columns.as_category(code))
            raise TivacError(
                f"The visits' columns give the same labels different codes, and {label!r} in "
                f"{name!r} has no match in {model!r}. Recode them to one scale."
            )
    return {code: new[code] for code in seen}
