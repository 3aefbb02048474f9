"""A posterior under other priors."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from tivac_pm.analysis.fitting import Analysis
from tivac_pm.bayesian import sensitivity
from tivac_pm.bayesian.plan import NutsPlan
from tivac_pm.bayesian.sensitivity import Alternatives, Setting
from tivac_pm.errors import TivacError, listing, option, quiet, warn
from tivac_pm.results.sensitivity import BASELINE, assemble_refits
from tivac_pm.support import edits
from tivac_pm.support.options import NutsOptions
from tivac_pm.support.remarks import as_attributes, stored_in
from tivac_pm.support.workers import Workers


def baseline_plan(
    analysis: Analysis,
    posterior: xr.Dataset | None,
    arguments: Mapping[str, Any],
    known: Mapping[str, Any],
) -> NutsPlan:
    """The posterior's, or else that of these arguments. ``known`` has distributions, by label."""
    from tivac_pm.bayesian import export

    plan = NutsPlan.check(analysis.design, NutsOptions.among(arguments))
    if posterior is None:
        return plan
    export.require_own(analysis.design, posterior)
    had = json.loads(posterior.attrs.get("own_priors", "{}")).items()
    again = {"bend" if name == "bend" else "priors" for name, _ in plan.priors.labels.items() & had}
    if extra := [name for name in arguments if name not in again]:
        raise TivacError(
            f"The refits repeat the posterior's own arguments, so {listing(extra)} cannot be given "
            "with one."
        )
    plan = sensitivity.plan_of(analysis.design, posterior, {**known, **plan.priors.by_label})
    now = None
    if analysis.edit:
        now = analysis.added(analysis.problem(plan.priors.setup), analysis.edit).attribute
    if now != posterior.attrs.get("edits"):
        raise TivacError(
            "The graph is not as it was for this posterior, which had "
            f"{edits.recorded_in(posterior.attrs) or 'no edits'}. Fit the posterior again."
        )
    return plan


def checked_settings(
    analysis: Analysis, plan: NutsPlan, asked: Alternatives, has_executor: bool
) -> list[Setting]:
    """Refuse a bad one before any sampling. An edit is written for the model's own coefficients."""
    design, edit = analysis.design, analysis.edit
    sensitivity.require_portable(plan.priors, design)
    if edit and asked.segments is None:
        asked = replace(asked, segments=())
    if edit and has_executor:
        edit.refuse("An executor")
    settings = sensitivity.settings(design, plan.priors, asked)
    for spline in (each.spline for each in settings if each.spline):
        if analysis.on(spline).design.spec.basis.size != design.spec.basis.size and edit:
            raise TivacError(
                f"Other {option('segments')} change what theta means, so they cannot honour "
                f"{edit.description} in the graph. Leave them out."
            )
    return settings


def run(
    analysis: Analysis,
    baseline: xr.Dataset,
    plan: NutsPlan,
    settings: Sequence[Setting],
    pool: Workers,
) -> xr.Dataset:
    """See ``Model.sensitivity``."""
    from tivac_pm.bayesian import export

    fits = {BASELINE: baseline}
    with pool.bar("Refitting", len(settings)) as advance:
        refits = pool.whole_fits(_refit, (analysis, plan), settings)
        for setting, fit in zip(settings, refits, strict=True):
            fits[setting.label] = fit
            advance(1)
    known = stored_in(baseline.attrs)
    new = sensitivity.refit_warnings(fits, known)
    warn(new)
    design = analysis.design
    groups = export.groups(
        design, analysis.problem(plan.priors.setup), baseline, range(design.n_subjects)
    )
    result = assemble_refits(fits, sensitivity.power_scaling(groups))
    return result.assign(analysis.row_variables).assign_attrs(as_attributes(known + new))


def _refit(shared: tuple[Analysis, NutsPlan], setting: Setting, pool: Workers) -> xr.Dataset:
    analysis, plan = shared
    plan = replace(plan, priors=replace(plan.priors, **setting.priors))
    with quiet():
        return (analysis.on(setting.spline) if setting.spline else analysis).fit_nuts(plan, pool)
