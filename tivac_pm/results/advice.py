"""A result's warnings, as the arguments that would act on them."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from tivac_pm.design.formula import quoted
from tivac_pm.design.spec import Spec
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError
from tivac_pm.families.choice import FAMILIES, families_of
from tivac_pm.results.schema import require_version, specs_in
from tivac_pm.support.remarks import Code, merged, stored_in

# These arguments change what the scores or the times are, or leave one correlation for all times.
# The remedies of the symptoms wait for a fit with them.
_FIRST = {"missing", "time", "time_origin", "time_unit", "penalty_order"}
_SYMPTOMS = {Code.THIN_TIMES, Code.FLOOR_TIMES, Code.NOT_NORMAL, Code.CURVED_MEANS, Code.DROP_OUT}
_SYMPTOMS |= {Code.RHYTHM, Code.FIRST_VISIT}


def advice(fit: xr.Dataset) -> dict[str, Any]:
    """The arguments that would act on a result's warnings, merged so that they work together.

    Read the warnings first: some remedies hold only if you agree, as that 999 means "missing", and
    some change the question, as ``multilevel`` does. A new fit can show more to mend.

    Parameters
    ----------
    fit
        A result of any kind.

    Returns
    -------
    dict
        New values for arguments of ``Model`` and of the fit, to replace those that you gave. It is
        empty if no warning has a remedy in arguments.
    """
    require_version(fit, "This")
    if any(each.code is Code.UNCODED for each in stored_in(fit.attrs)):
        raise TivacError(
            "This result was saved by another version, without its warnings' remedies. Read them "
            "in tv.describe, or fit it again."
        )
    found = remedies([fit])
    if "penalty_order" in found:
        found["spline"] = Spline(penalty_order=found.pop("penalty_order"))
    return found


def remedies(results: Sequence[xr.Dataset]) -> dict[str, Any]:
    """For results of one model, by the names of the flags."""
    remarks = [remark for each in results for remark in stored_in(each.attrs)]
    if not remarks:
        return {}
    if _FIRST & merged(remarks).keys():
        remarks = [each for each in remarks if each.code not in _SYMPTOMS]
    found, attrs, specs = merged(remarks), results[0].attrs, specs_in(results[0])
    coded = [
        each.name
        for spec in specs
        for each in spec.coding.covariates
        if each.categories and not isinstance(each.categories[0], str | bool)
    ]
    for name, given in (("missing", specs[0].missing), ("categorical", coded)):
        if name in found:
            found[name] = list(dict.fromkeys([*given, *found[name]]))
    if "coding" in found and attrs.get("smoothing_method") == "given":  # lambdas follow a coding
        found["smoothing"] = "prior" if attrs["method"] == "nuts" else "cv"
    return _completed(specs[0], found)


def _completed(spec: Spec, found: dict[str, Any]) -> dict[str, Any]:
    """With what those arguments need of the others, and without what they rule out."""
    name = found.get("family", spec.families[0].name if spec.families else "normal")
    family = FAMILIES.get(name) if isinstance(name, str) else None
    # "auto" is advised for scores that cannot be transformed.
    if "family" in found and not (family and family.transformable):
        found.pop("transform", None)
        if spec.transform:
            found["transform"] = None
        if spec.center_by not in (None, spec.subject):
            known = found.get("adjust", spec.adjust.sources if spec.adjust else ())
            found |= {"center_by": None, "adjust": [*known, f"C({quoted(str(spec.center_by))})"]}
    elif (
        (found.get("multilevel") or found.get("slopes") or found.get("serial"))
        and family
        and family.shared_roles
    ):
        found |= {"family": "normal", "transform": "normal-scores"}
        if not families_of(spec)[0].shared_roles:
            del found["family"]
    needs_margins = {"family", "multilevel", "incomplete", "adjust"} & found.keys()
    return found | (
        {"margins": "smooth"} if needs_margins and not spec.margin_kind.estimated else {}
    )
