"""Categories and ids that may be one thing, written in two ways."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tivac_pm.data.columns import Column, folded
from tivac_pm.files.numbers import is_number
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Category

_GENOTYPE = re.compile(r"(?:([a-z])[/| -]?\1[ ;/]?)+")


def merge(name: str, column: Column, declared: bool) -> tuple[Column, list[Remark]]:
    """One category for Male and male, under its commonest spelling; and remarks.

    Case is kept where it is all that tells the categories apart, in genotypes such as AA and Aa,
    and where the table ``declared`` its categories.
    """
    categories, known = column.categories or (), ~np.isnan(column.values)
    groups, remarks = _groups(categories, folded), list(_same_number_warnings(name, categories))
    alike = [each for each in groups if len(each) > 1]
    meant = len(groups) == 1 or any(_GENOTYPE.fullmatch(folded(categories[i])) for i, *_ in alike)
    if declared or meant:
        groups = _groups(categories, _spaced)
        if alike and not meant:
            remarks.append(
                Remark(
                    Code.SPELLINGS,
                    f"In {name!r}, {_named(categories, alike)} are written almost alike. The table "
                    "declares them as separate categories. If they are one, spell them the same "
                    "way.",
                    name,
                )
            )
    if len(groups) == len(categories):
        return column, remarks
    counts = np.bincount(column.values[known].astype(int), minlength=len(categories))
    lookup, values = np.empty(len(categories)), column.values.copy()
    for code, members in enumerate(groups):
        lookup[members] = code
    values[known] = lookup[values[known].astype(int)]
    remarks.append(
        Remark(
            Code.SPELLINGS,
            f"In {name!r}, these were taken as one category: {_named(categories, groups)}.",
            name,
        )
    )
    commonest = tuple(categories[max(each, key=counts.__getitem__)] for each in groups)
    return Column(values, commonest), remarks


def id_warnings(name: str, ids: Sequence[Category]) -> Iterator[Remark]:
    """Warn of ids that are nearly the same. They are never merged, since they may be two people."""
    if alike := [each for each in _groups(ids, folded) if len(each) > 1]:
        yield Remark(
            Code.SPELLINGS,
            f"Some ids in {name!r} differ only in case, such as {_named(ids, alike[:1])}. They "
            "were taken as different people. If they are one person, write them the same way.",
            name,
        )
    yield from _same_number_warnings(name, ids)


def _same_number_warnings(name: str, categories: Sequence[Category]) -> Iterator[Remark]:
    def unpadded(category: Category) -> str:
        return str(category).lstrip("0") if is_number(category) else f"text {category}"

    if alike := [each for each in _groups(categories, unpadded) if len(each) > 1]:
        yield Remark(
            Code.SPELLINGS,
            f"Some values of {name!r} differ only in leading zeros, such as "
            f"{_named(categories, alike[:1])}. They were kept apart. If a spreadsheet dropped the "
            "zeros from some rows, write them the same way.",
            name,
        )


def _groups(categories: Sequence[Category], key: Callable[[Category], str]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for i, category in enumerate(categories):
        groups.setdefault(key(category), []).append(i)
    return list(groups.values())


def _spaced(category: Category) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(category)).split())


def _named(categories: Sequence[Category], groups: list[list[int]]) -> str:
    return "; ".join(" and ".join(repr(categories[i]) for i in g) for g in groups if len(g) > 1)
