"""Which columns of a wide table are which visit, from their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tivac_pm.errors import TivacError, listing, option
from tivac_pm.files.numbers import is_number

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
# SPSS writes week 1 as 1.00, and week 0 as .00.
_NUMBER = r"\d+|(?:\d+|(?<=\.))[.,]\d\d|\d+[.,][05]"


@dataclass(frozen=True)
class Wave:
    """A column such as ``phq9_w2``, whose ``tag`` is "w" and whose ``number`` is 2.

    The user's own pattern can also give a visit's name.
    """

    column: str
    tag: str
    number: float | str


def find(names: Sequence[str], stem: str, pattern: str | None = None) -> dict[float | str, Wave]:
    """One series of columns, such as ``phq9_1``, ``phq9.t2``, ``phq9_3m`` or ``w4_phq9``."""
    by_tag: dict[str, list[Wave]] = {}
    for wave in (pattern and _by_pattern(names, stem, pattern)) or _candidates(names, stem):
        by_tag.setdefault(wave.tag, []).append(wave)
    series = [wave for tag, waves in by_tag.items() if tag in _KNOWN for wave in waves]
    if len(series) < 2:  # a study's own word, such as s for session
        own = [waves for tag, waves in by_tag.items() if tag not in ITEM_TAGS]
        series = max([w for w in own if len(w) > 1] or by_tag.values(), key=len, default=[])
    require_one_unit(series)
    found: dict[float | str, Wave] = {}
    for wave in series:
        if (other := found.setdefault(wave.number, wave)) is not wave:
            raise TivacError(
                f"{other.column!r} and {wave.column!r} are the same visit. Rename one, or say "
                f"which to use, as in {option('wide_pattern', pattern_of([other.column], stem))}."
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
    known, units, number = "|".join(_KNOWN), "|".join(UNITS), rf"(?P<number>{_NUMBER})"
    forms = [
        rf"{name}{gap}(?P<tag>{known}){_GAP}??{number}",
        rf"{name}{_GAP}(?P<tag>[a-z]+){_GAP}?{number}",
        rf"{name}{gap}{number}{_GAP}?(?P<tag>{units})",
        rf"(?P<tag>[a-z]*){_GAP}?{number}{_GAP}{name}",
        rf"(?P<tag>{known}|r){number}{name}",
    ]
    if stem.isdigit():  # UK Biobank's field, instance and reading: 4080-1.0, or p4080_i1_a0
        forms = [rf"(?:[fpxn][._]?)?{name}[-._]i?(?P<tag>)(?P<number>\d+)(?:[._]a?\d+)?", *forms]
    patterns, waves = [re.compile(form, re.I) for form in forms], []
    for column in names:
        if match := next(filter(None, (each.fullmatch(column) for each in patterns)), None):
            waves.append(Wave(column, match["tag"].lower(), _number(match["number"])))
    # Beside phq9_1.4, the column phq9_1.5 is an item, and no visit at one and a half.
    if not stem.isdigit() and any(re.fullmatch(rf"{name}\D*\d+\.[1-46-9]", n) for n in names):
        return [wave for wave in waves if isinstance(wave.number, int)]
    return waves


def _number(text: str) -> float:
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() else number


def _by_pattern(names: Sequence[str], stem: str, pattern: str) -> list[Wave]:
    if pattern.count("{name}") != 1 or pattern.count("{visit}") != 1:
        raise TivacError(
            f"{option('wide_pattern')} must have {{name}} and {{visit}} once each, as in "
            f"'{{name}}_T{{visit}}_total', and may have * for anything else. It is {pattern!r}."
        )
    fields = {"{name}": re.escape(stem), "{visit}": "(.+?)", "*": ".*?"}
    parts = re.split(r"(\{name\}|\{visit\}|\*)", pattern)
    form = re.compile("".join(fields.get(part, re.escape(part)) for part in parts))
    visits = {name: match[1] for name in names if (match := form.fullmatch(name))}
    numbered = all(map(is_number, visits.values()))
    return [Wave(name, "", _number(each) if numbered else each) for name, each in visits.items()]


def pattern_of(names: Sequence[str], stem: str) -> str:
    """A guess: the visit is what differs between the names, or else their first number."""
    forms = [re.findall(r"\{name\}|\d+|[^\W\d_]+|.", n.replace(stem, "{name}", 1)) for n in names]
    differs = [k for k, parts in enumerate(zip(*forms, strict=False)) if len(set(parts)) > 1]
    places = differs or [k for k, part in enumerate(forms[0]) if part.isdigit()]
    return "".join("{visit}" if k in places[:1] else part for k, part in enumerate(forms[0]))
