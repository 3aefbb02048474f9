"""How a cell writes a number, a limit, or the lack of either."""

import re
import unicodedata
from string import ascii_lowercase

NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[Ii]nf(?:inity)?)"
# What programs write for "no value": R, pandas, databases, Excel, and Stata's and SAS's .a to .z.
BLANKS_AS_WRITTEN = {
    *("NA", "NaN", "nan", "NaT", "NULL", "null", "<NA>", "\\N", "#N/A", "#NULL!", ".", "._"),
    *(f".{letter}" for letter in ascii_lowercase),
}
# In lower case, all that mean "no value" among numbers. Among categories, None may be one.
NO_NUMBER = {
    *map(str.casefold, BLANKS_AS_WRITTEN),
    *("", "n/a", "none", "missing", "-", "--", "\u2013", "\u2014", "?"),
}

_WHOLE = re.compile(r"(-?[0-9]+)\.0+|[1-9](?:\.[0-9]+)?e\+0[5-9]")
# Laboratories' ways to say that a value is below, or above, what can be measured.
SIGNS = "[<>\u2264\u2265]=? *"
_LIMIT = r"(the )?(\w+ )?(\w?lo[dqb]|\w?loq|m?dl|[mr]l|limit.*|detect.*|range|quanti.*)"
_WORDS = (
    rf"n\W?d|(target )?no[tn]?\W?(detect|quantifi)\w*|undetect\w*|tnd|b(lo?q|ql|lo?d|dl|lloq)"
    rf"|l?lo[dq]|neg(ative)?|oor ?<|(<|\u2264|below|less than|under) ?{_LIMIT}",
    rf"a(lo?q|ql|dl)|uloq|tntc|oor ?>|(>|\u2265|above|greater than|over) ?{_LIMIT}",
)
_STATED = ("<=?|=<|\u2264|below|less than|under", ">=?|=>|\u2265|above|(greater|more) than|over")


def beyond_limit(cell: object) -> tuple[int, float] | None:
    """0 for a cell that is below a limit, or 1 above; with the limit, or NaN if it names none.

    >>> [beyond_limit(cell) for cell in ("<0.5", "BLQ (< 0,5)", ">1000 ng/L", "n.d.", "0.5")]
    [(0, 0.5), (0, 0.5), (1, 1000.0), (0, nan), None]
    """
    # A comma before three digits may group thousands, unless it follows a zero.
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())
    text = re.sub(r"(?<!\d)(0),|(\d),(?!\d{3}(?!\d))(?=\d)", r"\1\2.", text)
    for side, (words, signs) in enumerate(zip(_WORDS, _STATED, strict=True)):
        stated = rf"(({words}) ?\(?)?({signs}) *(?P<limit>{NUMBER})( ?[^\d,.\s][^,]*)?"
        if parts := re.fullmatch(stated, text):
            return side, float(parts["limit"])
        if re.fullmatch(rf"({words})\.?", text):
            return side, float("nan")
    return None


def is_number(value: object) -> bool:
    """Whether a cell is a plain number."""
    return re.fullmatch(NUMBER, str(value).strip()) is not None


def plain_whole(text: str) -> str:
    """A whole number without the form that a program gave it. Other text is left as it is.

    >>> [plain_whole(text) for text in ("7.0", "1e+05", "007", "1.10")]
    ['7', '100000', '007', '1.10']
    """
    if match := _WHOLE.fullmatch(text):
        return match[1] or f"{float(text):.15g}"
    return text
