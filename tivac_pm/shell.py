"""Commands as the user's shell takes them."""

import os
import re
import shlex
from collections.abc import Iterable

# PowerShell reads a comma or an @ as syntax, and cuts a word like -x.y in two.
_PLAIN = re.compile(r"(?!-[^\W\d])[\w+=:./\\-]+")
# What PowerShell acts on between double quotes, where it counts the curly ones too.
_EXPANDED = re.compile("[`\u201c-\u201e]|\\$(?!$)")


def command_line(words: Iterable[str]) -> str:
    """The words, quoted for this system."""
    if os.name != "nt":
        return shlex.join(words)
    # Only cmd sets PROMPT.
    return " ".join(for_windows(word, in_cmd="PROMPT" in os.environ) for word in words)


def for_windows(word: str, in_cmd: bool) -> str:
    """In a form that cmd and PowerShell both take, if there is one; otherwise for one of them.

    >>> print(for_windows("cycle(t, 1)", True), for_windows("$1", True), for_windows("$1", False))
    "cycle(t, 1)" "$1" '$1'
    """
    if _PLAIN.fullmatch(word):
        return word
    if in_cmd and word.count("%") > 1:  # cmd expands %NAME% even in quotes, but not %"NAME"%
        return "%".join(part and _double_quoted(part) for part in word.split("%"))
    if not in_cmd and (_EXPANDED.search(word) or '\\"' in word):
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    return _double_quoted(word)


def _double_quoted(word: str) -> str:
    """A program reads backslashes as escapes only before a quote."""
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
