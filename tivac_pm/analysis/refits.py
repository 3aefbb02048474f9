"""A posterior under other priors."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from tivac_pm.analysis.fitting import Analysis
from tivac_pm.bayesian import sensitivity
from tivac_pm.bayesian.plan import NutsPlan
from tivac_pm.bayesian.sensitivity import Alternatives, Setting
from tivac_pm.errors import TivacError, option, quiet, warn
from tivac_pm.results.sensitivity import BASELINE, assemble_refits
from tivac_pm.support import edits
from tivac_pm.support.remarks import as_attributes, stored_in
from tivac_pm.support.workers import Workers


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


def require_same_edit(analysis: Analysis, posterior: xr.Dataset, plan: NutsPlan) -> None:
    """The refits take the graph as it is now."""
    now = (
        analysis.edit
        and analysis.added(analysis.problem(plan.priors.setup), analysis.edit).attribute
    )
    if now != posterior.attrs.get("edits"):
        then = edits.recorded_in(posterior.attrs)
        raise TivacError(
            f"The graph is not as it was for this posterior, which had {then or 'no edits'}. "
            "Fit the posterior again."
        )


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
