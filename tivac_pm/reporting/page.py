"""The report: one HTML file that needs nothing else, made from a result alone."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from tivac_pm.errors import option
from tivac_pm.reporting import templating
from tivac_pm.reporting.reading import Reading
from tivac_pm.results.advice import remedies

if TYPE_CHECKING:
    from tivac_pm.plots.gallery import Picture


def html(
    result: xr.Dataset,
    pictures: "Sequence[Picture]",
    headings: Mapping[str, tuple[str, str]],
    command: str | None,
    **parts: Any,
) -> bytes:
    """The page. The first picture opens it, and the others go under their kinds' ``headings``."""
    attrs, (lead, *others) = result.attrs, pictures
    chapters = [
        {"kind": kind, "heading": heading, "introduction": introduction, "pictures": own}
        for kind, (heading, introduction) in headings.items()
        if (own := [each for each in others if each.kind == kind])
    ]
    page = templating.render(
        "report.html",
        attrs=attrs,
        lead=lead,
        remedies=[
            f"no {option(name)}" if value is None else option(name, value)
            for name, value in remedies([result]).items()
        ],
        chapters=chapters,
        dropped=json.loads(attrs.get("dropped", "null")),
        command=command or attrs.get("command"),
        typed=command is not None,
        versions=json.loads(attrs.get("versions", "{}")),
        **{"explorer": {}, "network": {}} | parts,
    )
    return page.encode()


def chapters_of_fit(reading: Reading) -> dict[str, tuple[str, str]]:
    """By ``Picture.kind``, a heading and an introduction."""
    quantity = reading.words.quantity
    scale = "Fisher's z" if reading.spec.link == "atanh" else "twice Fisher's z"
    on_effects = (
        f"An effect is drawn in units of {scale}: for a category, against the reference; for a "
        f"number, for one unit more. Above zero means a higher {quantity}, which is a weaker one "
        f"where the {quantity} is negative."
    )
    return {
        "correlation": (f"The {quantity} over time", ""),
        "coefficient": ("The model's curves", on_effects if reading.effects else ""),
        "check": ("Checks of the fit", ""),
    }
