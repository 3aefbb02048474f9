"""The names of the gallery's files, and telling them from a user's own."""

import re
import unicodedata

# Any word can be a covariate's name, so only a mark at the end can tell `correlation-sex` from a
# user's `correlation-final`, or from the edited copy of a figure.
_MARK = "tivac"
_KINDS = (
    "correlation|difference|heatmap|baseline|effect|mean|score|sd|categories|residuals|levels|icc"
    "|groups|people|attrition|imputed|lags|lead|pairs|partials|network|strength"
    "|lag_effects|changes|lags_within|temporal|residual_pairs"
)
_CURRENT = rf"({_KINDS})(-\w+)?(-\d+)?-{_MARK}|cross-validation"
_NUMBERED = r"(correlation|contrast|heatmap|coefficient)-\d+|margins|residuals"
_LONGEST = 40


class FileNames:
    """Gives out names that are safe on any file system, and differ even if case is ignored."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, kind: str, subject: str = "") -> str:
        """``subject`` is the user's name for a covariate, a term or an outcome."""
        words = re.findall(r"\w+", unicodedata.normalize("NFKC", subject))
        name = base = f"{kind}-{'_'.join(words)[:_LONGEST]}" if words else kind
        copies = 1
        while name.casefold() in self._taken:
            copies += 1
            name = f"{base}-{copies}"
        self._taken.add(name.casefold())
        return f"{name}-{_MARK}"


def is_figure_name(stem: str) -> bool:
    """Whether ``gallery.of_fit`` gives, or ever gave, a picture this name."""
    # Some file systems hand a name back with its accents apart from their letters.
    return re.fullmatch(f"{_CURRENT}|{_NUMBERED}", unicodedata.normalize("NFC", stem)) is not None
