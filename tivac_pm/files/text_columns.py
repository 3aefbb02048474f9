"""From a column of cells to numbers, or to text."""

import re

import numpy as np
import pandas as pd

from tivac_pm.files.numbers import BLANKS_AS_WRITTEN, NO_NUMBER, NUMBER, SIGNS, plain_whole

# As numbers, 007 would merge with 7, and ids of 16 digits or more with their neighbours.
_CODE = r"0[0-9]+|[0-9]{16,}"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+(?:{1}[0-9]*)?"
_SPACES = "[ \u00a0\u202f'\u2019]"


def clean(cell: str) -> str:
    """A cell without the padding and quotes around it."""
    cell = cell.strip().strip("\ufeff\u200b")
    # Some exports quote a cell twice, and Excel's ="007" keeps a code's zeros.
    quoted = re.fullmatch(r'=?"([^"]*)"', cell)
    return quoted[1].strip() if quoted else cell


class TextColumn:
    """A column's distinct cells, and the decimal marks under which all of them are numbers."""

    def __init__(self, cells: pd.Series) -> None:
        self.codes, distinct = pd.factorize(cells)
        self.texts = [clean(cell) for cell in distinct]
        self.readings = {mark: self._read(mark) for mark in ".,"}
        possible = [mark for mark, reading in self.readings.items() if reading is not None]
        same = len(possible) == 2 and self.readings["."] == self.readings[","]
        self.marks = [] if same else possible

    @property
    def is_numeric(self) -> bool:
        return any(any(reading or ()) for reading in self.readings.values())

    def blanks(self) -> set[str]:
        """The cells, such as NA, that are as a program writes "no value"."""
        return BLANKS_AS_WRITTEN.intersection(self.texts)

    def holds_abbreviations(self) -> bool:
        """Whether its words are all capitals, of the length of NA or little more."""
        words = [text for text in self.texts if text and text not in BLANKS_AS_WRITTEN]
        return all(
            re.fullmatch("[A-Z]{2,5}", word) and word not in ("YES", "TRUE") for word in words
        )

    def typed(self, decimal: str | None, in_file: set[str]) -> pd.Series:
        """Numbers if one reading stands out. Otherwise text, which a model will ask about."""
        mark = decimal or (self.marks[0] if len(self.marks) == 1 else ".")
        if decimal is None and len(self.marks) == 2:  # such as 1,234 or 1.234
            commas = any("," in text for text in self.texts)
            mark = min(in_file) if len(in_file) == 1 else "" if commas or in_file else "."
        reading = self.readings.get(mark)
        if reading is None:
            # Keep the numbers readable where a missing-value code is the only other text.
            comma = (decimal or "".join(in_file)) == ","
            texts = [
                t.replace(",", ".") if comma and re.fullmatch(rf"({SIGNS})?[+-]?\d+,\d+", t) else t
                for t in self.texts
            ]
            return self._text(texts)
        if not any(reading):  # NA and None, with no number among them, may be categories
            return self._text(self.texts)
        if any(re.match(SIGNS, text) for text in reading):
            return self._text(reading)
        numbers = np.array([float(text or "nan") for text in reading])
        written = {plain_whole(text) for text in reading if text}
        # Ids such as 1.1 and 1.10 would merge.
        if len(set(numbers[~np.isnan(numbers)])) < len(written) or any(
            re.fullmatch(_CODE, t) for t in written
        ):
            return self._text(reading)
        whole = all(re.fullmatch(r"[+-]?[0-9]{1,15}", text) for text in reading)
        return pd.Series(numbers.astype(np.int64 if whole else float)[self.codes])

    def _text(self, texts: list[str]) -> pd.Series:
        return pd.Series(
            np.array([text or np.nan for text in texts], dtype=object)[self.codes]
        ).infer_objects()

    def _read(self, mark: str) -> list[str] | None:
        """Each cell as Python writes a number, or "" if it is missing; None if one is neither.

        A limit, such as <0,5, keeps its sign.
        """
        other = "," if mark == "." else r"\."
        grouped = re.compile(_GROUPED.format(f"(?:{other}|{_SPACES})", re.escape(mark)))
        separators, number, plain = re.compile(f"{other}|{_SPACES}"), re.compile(NUMBER), []
        for text in self.texts:
            text = "" if text.casefold() in NO_NUMBER else text.replace("\u2212", "-")
            sign = parts[0] if (parts := re.match(rf"{SIGNS}(?=.)", text)) else ""
            text = text.removeprefix(sign)
            if separators.search(text):
                if not grouped.fullmatch(text):
                    return None
                text = separators.sub("", text)
            text = text.replace(mark, ".")
            if text and not number.fullmatch(text):
                return None
            plain.append(sign.strip() + text)
        return plain
