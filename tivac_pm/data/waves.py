"""Which columns of a wide table are which visit, from their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tivac_pm.errors import TivacError, listing

UNITS = {
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], "hours"),
    **dict.fromkeys(["d", "day", "days"], "days"),
    **dict.fromkeys(["w", "wk", "wks", "week", "weeks"], "weeks"),
    **dict.fromkeys(["m", "mo", "mth", "month", "months"], "months"),
    **dict.fromkeys(["y", "yr", "yrs", "year", "years"], "years"),
}
_COUNTS = dict.fromkeys(["t", "v", "time", "visit", "wave"], "visits")
_KNOWN = {"": "", **UNITS, **_COUNTS}
ITEM_TAGS = ("i", "it", "item", "q", "question")
_GAP = "[_. -]"


@dataclass(frozen=True)
class Wave:
    """A column such as ``phq9_w2``, whose ``tag`` is "w" and whose ``number`` is 2."""

    column: str
    tag: str
    number: int


def find(names: Sequence[str], stem: str) -> dict[int, Wave]:
    """One series of columns, such as ``phq9_1``, ``phq9.t2``, ``phq9_3m`` or ``w4_phq9``."""
    by_tag: dict[str, list[Wave]] = {}
    for wave in _candidates(names, stem):
        by_tag.setdefault(wave.tag, []).append(wave)
    series = [wave for tag, waves in by_tag.items() if tag in _KNOWN for wave in waves]
    if len(series) < 2:  # a study's own word, such as s for session
        own = [waves for tag, waves in by_tag.items() if tag not in ITEM_TAGS]
        series = max([w for w in own if len(w) > 1] or by_tag.values(), key=len, default=[])
    require_one_unit(series)
    found: dict[int, Wave] = {}
    for wave in series:
        if (other := found.setdefault(wave.number, wave)) is not wave:
            raise TivacError(
                f"{other.column!r} and {wave.column!r} are the same visit. Rename one."
            )
    return found if len(found) > 1 else {}


def require_one_unit(waves: Sequence[Wave]) -> None:
    """Refuse numbers that count different things, by which month 3 would come before week 4."""
    # Time 0 is the same in any unit.
    units = {_KNOWN[w.tag]: w.column for w in waves if w.number and _KNOWN.get(w.tag)}
    if len(units) > 1:
        raise TivacError(
            f"The columns {listing(units.values())} seem to count {' and '.join(units)}, so their "
            "numbers do not put the visits in order. Rename them to count one unit."
        )


def left_out(names: Sequence[str], stems: Sequence[str]) -> list[str]:
    """The columns, such as ``phq9_baseline``, that both outcomes have in the same form."""
    # With the stem phq9_s, the column phq9_fu1 is of the same outcome.
    ending = re.fullmatch(rf".+({_GAP}[a-z]+)", stems[0], re.I)
    if ending and all(stem.endswith(ending[1]) for stem in stems):
        stems = [stem.removesuffix(ending[1]) for stem in stems]
    by_folded, first = {name.casefold(): name for name in names}, stems[0].casefold()
    found = []
    for name in by_folded:
        if name.startswith(first) or name.endswith(first):
            pair = [name.replace(first, stem.casefold(), 1) for stem in stems]
            if all(each in by_folded for each in pair):
                found += [by_folded[each] for each in pair]
    return list(dict.fromkeys(found))


def _candidates(names: Sequence[str], stem: str) -> list[Wave]:
    # After a stem that ends in a digit, phq91 could be wave 1 of phq9 or wave 91 of phq.
    gap, name = _GAP if stem[-1:].isdigit() else f"{_GAP}?", re.escape(stem)
    known, units, number = "|".join(_KNOWN), "|".join(UNITS), r"(?P<number>\d+)"
    forms = [
        rf"{name}{gap}(?P<tag>{known}){_GAP}?{number}",
        rf"{name}{_GAP}(?P<tag>[a-z]+){_GAP}?{number}",
        rf"{name}{gap}{number}{_GAP}?(?P<tag>{units})",
        rf"(?P<tag>[a-z]*){_GAP}?{number}{_GAP}{name}",
        rf"(?P<tag>{known}|r){number}{name}",
    ]
    patterns, waves = [re.compile(form, re.I) for form in forms], []
    for column in names:
        if match := next(filter(None, (each.fullmatch(column) for each in patterns)), None):
            waves.append(Wave(column, match["tag"].lower(), int(match["number"])))
    return waves
