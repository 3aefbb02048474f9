"""The rows behind a result, for figures that show the data beside the fit."""

import json
from typing import Any

import xarray as xr

from tivac_pm.data import clock, reshaping, visits
from tivac_pm.data.reading import as_frame
from tivac_pm.design import design
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.model import Model


def rows_of(fit: xr.Dataset, spec: Spec, data: Any) -> visits.Visits:
    """The prepared rows, from the ``Model`` or from the table that was fitted."""
    if isinstance(data, Model):
        found, built = data._visits, data._design
    else:
        covariates, since = spec.coding.covariates, spec.clock.since
        roles = visits.Roles(
            spec.outcomes,
            spec.time,
            spec.subject,
            tuple(each.name for each in covariates),
            tuple(each.name for each in covariates if each.levels is not None),
            spec.center_by,
            clock.Timing(spec.clock.unit, clock.FIRST_VISIT if since == "first visit" else since),
        )
        table = reshaping.arrange(as_frame(data), None, roles, spec.missing)[0]
        copies = visits.COPY in json.loads(fit.attrs["dropped"])
        found = visits.prepare(table, roles, spec.transform, spec.missing, copies)
        built = design.build(spec, found)
    if built.fingerprint != fit.attrs.get("data_fingerprint"):
        raise TivacError(
            f"{option('data')} does not hold the rows that this result was fitted to. "
            "Pass the same table, or its Model."
        )
    return found
