"""The report: one HTML file that needs nothing else, made from a result alone."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from tivac_pm.plots import gallery
from tivac_pm.plots.gallery import Picture
from tivac_pm.reporting import lags, networks, templating
from tivac_pm.reporting.description import document_of, fit_document
from tivac_pm.reporting.explorer import explorer
from tivac_pm.reporting.methods import methods_paragraph
from tivac_pm.reporting.reading import Reading
from tivac_pm.results.schema import is_collection
from tivac_pm.support.atomic import as_path, replacing


@dataclass(frozen=True)
class _Chapter:
    """The figures of one ``kind``."""

    kind: str
    heading: str
    introduction: str
    pictures: Sequence[Picture]


def report(fit: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result's findings, tables, figures and methods as one HTML file, which works offline.

    It holds no subject's rows. A file already at ``path`` is replaced once the new one is whole.
    """
    target = as_path(path)
    with replacing(target) as scratch:
        if has_curves(fit):
            scratch.write_bytes(of_curves(fit)[0])
        else:
            scratch.write_bytes(html(Reading(fit), gallery.of_fit(fit)))


def has_curves(result: xr.Dataset) -> bool:
    """Whether this is a collection that has a report: lags, or a network."""
    return is_collection(result) and result.attrs["method"] in ("lags", "network")


def of_curves(result: xr.Dataset, command: str | None = None) -> tuple[bytes, list[Picture]]:
    """The page of such a result, and its figures."""
    document = document_of(result)
    if result.attrs["method"] == "lags":
        pictures, methods, control = gallery.of_lags(result), lags.methods(result), {}
    else:
        pictures, methods = gallery.of_network(result), networks.methods(result)
        control = networks.explorer(result)
    chapters = [_Chapter("correlation", "More figures", "", pictures[1:])]
    page = _page(
        result,
        command,
        lead=pictures[0],
        document=document,
        chapters=chapters,
        methods=methods,
        network=control,
    )
    return page, pictures


def html(reading: Reading, pictures: Sequence[Picture], command: str | None = None) -> bytes:
    """The page. ``command`` is the one that was typed, where that is known."""
    return _page(
        reading.fit,
        command,
        lead=pictures[0],
        document=fit_document(reading),
        chapters=list(_chapters(reading, pictures[1:])),
        explorer=explorer(reading),
        methods=methods_paragraph(reading),
    )


def _page(result: xr.Dataset, command: str | None, **parts: Any) -> bytes:
    attrs = result.attrs
    page = templating.render(
        "report.html",
        attrs=attrs,
        dropped=json.loads(attrs.get("dropped", "null")),
        command=command or attrs.get("command"),
        typed=command is not None,
        versions=json.loads(attrs.get("versions", "{}")),
        **{"explorer": {}, "network": {}} | parts,
    )
    return page.encode()


def _chapters(reading: Reading, pictures: Sequence[Picture]) -> Iterator[_Chapter]:
    quantity = reading.words.quantity
    scale = "Fisher's z" if reading.spec.link == "atanh" else "twice Fisher's z"
    on_effects = (
        f"An effect is drawn in units of {scale}: for a category, against the reference; for a "
        f"number, for one unit more. Above zero means a higher {quantity}, which is a weaker one "
        f"where the {quantity} is negative."
    )
    chapters = {
        "correlation": (f"The {quantity} over time", ""),
        "coefficient": ("The model's curves", on_effects if reading.effects else ""),
        "check": ("Checks of the fit", ""),
    }
    for kind, (heading, introduction) in chapters.items():
        if own := [each for each in pictures if each.kind == kind]:
            yield _Chapter(kind, heading, introduction, own)
