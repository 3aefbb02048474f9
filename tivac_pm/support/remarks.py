"""A warning as data: its code, what it concerns, and its remedy as arguments."""

import json
from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from typing import Any, Self


class Code(StrEnum):
    """Results store these in lower case, so a name never changes."""

    # How a file or a table was read.
    GUESSED_ENCODING = auto()
    ROW_NAMES = auto()
    WIDE_TABLE = auto()
    ROW_A_MEASURE = auto()
    SECOND_TABLE = auto()
    JOINED_ROWS = auto()
    CARRIED_VALUES = auto()
    SPELLINGS = auto()
    UNFILLED_IDS = auto()
    TAKEN_AS_MISSING = auto()
    MISSING_CODE = auto()
    UNMATCHED_CODE = auto()
    TIME_READING = auto()
    DISGUISED_DATES = auto()
    VISIT_ORDER = auto()
    COPIED_ROWS = auto()
    SHARED_TIMES = auto()
    NUMBERED_CATEGORIES = auto()
    DOUBTFUL_ORDER = auto()
    ID_AS_COVARIATE = auto()
    SINGLE_VISITS = auto()
    STACKED_IMPUTATIONS = auto()
    # What the rows can bear.
    DROPPED_ROWS = auto()
    FEW_SUBJECTS = auto()
    FEW_CLUSTERS = auto()
    EXTREME_WEIGHTS = auto()
    THIN_TIMES = auto()
    FLOOR_TIMES = auto()
    EXTRAPOLATED = auto()
    # The options.
    IGNORED_OPTION = auto()
    FEW_DRAWS = auto()
    CHOSEN_FAMILY = auto()
    CENTRED_BY_SUBJECT = auto()
    DISTANT_ZERO = auto()
    # The model's assumptions.
    TIES = auto()
    DOUBTFUL_LIMITS = auto()
    BEYOND_LIMITS = auto()
    NOT_NORMAL = auto()
    MOVING_MARGINS = auto()
    CURVED_MEANS = auto()
    RHYTHM = auto()
    FIRST_VISIT = auto()
    AGREEMENT = auto()
    DROP_OUT = auto()
    INFORMATIVE_VISITS = auto()
    SERIAL_DEPENDENCE = auto()
    OWN_SLOPES = auto()
    SLOW_AS_LEVELS = auto()
    UNEVEN_TAILS = auto()
    # The engines.
    UNSETTLED_SMOOTHING = auto()
    HELD_SMOOTH = auto()
    FAILED_FOLDS = auto()
    FAILED_RESAMPLES = auto()
    ROUGH_BANDS = auto()
    ROUGH_QUADRATURE = auto()
    DIVERGENCES = auto()
    POOR_MIXING = auto()
    TREE_DEPTH = auto()
    NARROW_POSTERIOR = auto()
    EDITED_GRAPH = auto()
    # Several fits.
    THINNED_PAIRS = auto()
    LAG_READING = auto()
    SHORT_SERIES = auto()
    NEARLY_CONSTANT = auto()
    FAILED_MEMBER = auto()
    SINGULAR_NETWORK = auto()
    FEW_IMPUTATIONS = auto()
    SAME_IMPUTATIONS = auto()
    # Of what is done with a result, and so never stored.
    UNLIKE_RESULTS = auto()
    MISSING_GLYPHS = auto()
    NO_WORKERS = auto()
    # From a result that was saved before warnings had codes.
    UNCODED = auto()


class Remark(str):
    """A warning's text. ``about`` is a column or an option, if it concerns one.

    ``remedy`` has the arguments that act on it, at their whole new values. Without one, the text
    says what may still be concluded, or what to change in the data.
    """

    code: Code
    about: str
    remedy: dict[str, Any]

    def __new__(cls, code: Code, text: str, about: str = "", **remedy: Any) -> Self:
        remark = super().__new__(cls, text)
        remark.code, remark.about, remark.remedy = code, about, remedy
        return remark

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)

    def after(self, opening: str) -> "Remark":
        """With some words put before it."""
        return Remark(self.code, opening + self, self.about, **self.remedy)


def as_attributes(remarks: Iterable[Remark]) -> dict[str, str]:
    """As a result holds them."""
    remarks = list(remarks)
    details = [{"code": r.code, "about": r.about, "remedy": r.remedy} for r in remarks]
    return {"warnings": json.dumps(remarks), "warning_details": json.dumps(details)}


def stored_in(attributes: Mapping[Any, Any]) -> list[Remark]:
    """The inverse of ``as_attributes``."""
    texts = json.loads(attributes["warnings"])
    details = json.loads(attributes.get("warning_details", "[]"))
    if len(details) != len(texts):
        return [Remark(Code.UNCODED, text) for text in texts]
    known = {code.value: code for code in Code}  # a later release may have more
    return [
        Remark(known.get(each["code"], Code.UNCODED), text, each["about"], **each["remedy"])
        for text, each in zip(texts, details, strict=True)
    ]


def merged(remarks: Iterable[Remark]) -> dict[str, Any]:
    """All their remedies at once. Where two differ and cannot be joined, the first holds."""
    found: dict[str, Any] = {}
    for name, value in (item for remark in remarks for item in remark.remedy.items()):
        if (earlier := found.setdefault(name, value)) == value:
            continue
        if name in ("missing", "categorical", "adjust"):
            found[name] = list(dict.fromkeys(earlier + value))
        elif name == "family":
            by_outcome = isinstance(earlier, dict) and isinstance(value, dict)
            found[name] = value | earlier if by_outcome else "auto"
        elif name == "window":
            start, end = max(earlier[0], value[0]), min(earlier[1], value[1])
            found[name] = [start, end] if start < end else earlier
    return found
