"""One model, fitted to each of several imputations on the same terms, and pooled."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from tivac_pm.analysis import command
from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.preparation import Prepared, prepare, split_options
from tivac_pm.data.imputations import completed
from tivac_pm.design import coding, formula, mean_rows
from tivac_pm.design.spec import Spec
from tivac_pm.design.spline import Spline
from tivac_pm.design.waves import basis_for
from tivac_pm.errors import TivacError, attempt, listing, names_flags, option, warn
from tivac_pm.families.building import build_design
from tivac_pm.families.given import as_text
from tivac_pm.files.reading import as_frame
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results.dataset import Solution
from tivac_pm.results.pooled import pooled
from tivac_pm.support import arguments as checked
from tivac_pm.support.options import DataOptions, ModelOptions, PoolOptions
from tivac_pm.support.remarks import stored_in
from tivac_pm.support.workers import Workers, start_workers

T = TypeVar("T")


def pool(
    tables: Any,
    outcomes: Sequence[str],
    time: str | Sequence[str],
    subject: str,
    covariates: Sequence[str] | str | None = (),
    *,
    imputation: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **arguments: Any,
) -> xr.Dataset:
    """Fit one model to multiple imputations, and pool the fits by Rubin's rules.

    Impute within each group, with a subject's visits side by side. A model that ignores the time
    or the group gives the imputed values one correlation, and so hides the differences sought here.

    Parameters
    ----------
    tables
        A list of completed tables or paths; one long table, as mice, SPSS, Stata or SAS write it;
        or the path of an R file that holds mice's ``mids`` object.
    outcomes, time, subject, covariates
        As in ``Model``.
    imputation
        The long table's column that numbers the imputations, if it is not ``.imp``,
        ``Imputation_``, ``_mi_m`` or ``_Imputation_``. The incomplete table, number 0, is left out.
    workers, executor, progress
        As in ``fit_map``. An executor takes one imputation's whole fit as a task.
    **arguments
        Any others of ``Model`` and of ``fit_map``, but for ``band="nested"``.

    Returns
    -------
    xarray.Dataset
        What ``fit_map`` returns, with the variance between imputations in every band, interval
        and test. It adds the fraction of ``missing_information`` in each term's average, and
        ``beta_missing_information`` at each time.
    """
    named = {"outcomes": outcomes, "time": time, "subject": subject, "covariates": covariates}
    columns, model, fitting = split_options("Pooling", arguments | named)
    if fitting.band == "nested":
        raise TivacError(
            f"{option('band', 'nested')} has no one variance for Rubin's rules to pool. Leave out "
            f"{option('band')}."
        )
    frames = completed(tables, imputation, str(subject))
    flags = command.flags(PoolOptions(imputation), columns, model, fitting)
    if columns.covariate_data is not None:
        columns = replace(columns, covariate_data=as_frame(columns.covariate_data))
    each = [_in(k, partial(prepare, table, columns, model)) for k, table in enumerate(frames)]
    usual = Counter(tuple(_families(one).items()) for one in each).most_common(1)[0][0]
    for k, table in enumerate(frames):
        if _families(each[k]) != dict(usual):
            each[k] = _in(k, partial(prepare, table, columns, replace(model, family=dict(usual))))
    # The lead's categories name the thresholds, so it is one that has them all.
    lead = max(range(len(each)), key=lambda k: _richness(each[k].design.spec))
    analyses = _alike(each, each[lead], columns, model)
    tasks = [(analysis, MapPlan.check(analysis.design, fitting)) for analysis in analyses]
    fits, solutions = [], []
    with start_workers(workers, executor, progress) as team:
        with team.bar("Imputations", len(tasks)) as advance:
            for k, found in enumerate(team.whole_fits(_fit, names_flags(), tasks)):
                if isinstance(found, str):  # to leave it out would understate the variance
                    raise TivacError(f"In imputation {k + 1}: {found}")
                fits.append(found[0])
                solutions.append(found[1])
                advance(1)
        result = pooled(analyses[lead].design, analyses[lead].row_variables, fits, solutions, lead)
    warn(stored_in(result.attrs))
    return result.assign_attrs(command=" ".join(["tivac pool FILE", *flags]))


def _in(k: int, work: Callable[[], T]) -> T:
    try:
        return work()
    except TivacError as error:
        raise type(error)(f"In imputation {k + 1}: {error}") from error


def _families(one: Prepared) -> dict[str, str]:
    spec = one.design.spec
    return dict(zip(spec.outcomes, map(as_text, spec.families), strict=True))


def _richness(spec: Spec) -> int:
    return sum(len(each.categories) for each in spec.families)


def _alike(
    each: Sequence[Prepared], lead: Prepared, columns: DataOptions, model: ModelOptions
) -> list[Analysis]:
    """With coefficients that mean the same in all, and the same times to average and test over.

    Thresholds and transforms stay each one's own: the correlation does not depend on their scale.
    """
    for k, one in enumerate(each):
        _in(k, partial(_require_same_scales, one, each))
    spec, specs = lead.design.spec, [one.design.spec for one in each]
    shared: dict[str, Any] = {"adjust": spec.adjust, "basis": spec.basis, "pace": spec.pace}
    shared["between"] = tuple(k for k in spec.between if all(k in one.between for one in specs))
    domain = min(one.basis.start for one in specs), max(one.basis.end for one in specs)
    if domain != (spec.basis.start, spec.basis.end):
        spline, rows = replace(model.spline or Spline(), domain=domain), lead.visits
        paper = not spec.margin_kind.estimated
        shared["basis"] = basis_for(spline, rows.time, rows.subject, spec.time, paper)
    shared |= _coding(each, columns, model)
    # The paper's margins are each table's own moments. Otherwise these are only units.
    standard = np.mean([one.design.standard for one in each], axis=0)
    units = standard if spec.margin_kind.estimated else None
    counts, found = _counts(each, lead), []
    for k, one in enumerate(each):
        design = _in(k, partial(build_design, replace(one.design.spec, **shared), one.rows, units))
        found.append(replace(Analysis.of(one), design=design, row_variables=counts))
    return found


def _coding(each: Sequence[Prepared], columns: DataOptions, model: ModelOptions) -> dict[str, Any]:
    """Learnt from all the imputations together, where they differ in their covariates."""
    first = each[0].visits
    stacked = {
        name: replace(
            c, values=np.concatenate([one.visits.covariates[name].values for one in each])
        )
        for name, c in first.covariates.items()
    }
    learnt = each[0].design.spec.coding
    if any(one.design.spec.coding != learnt for one in each):
        reference = checked.mapping("reference", model.reference)
        learnt = coding.learn(
            formula.parse(columns.covariates, list(first.labels)),
            stacked,
            {name: category for name, category in reference.items() if name in stacked},
            checked.names("constant", model.constant),
        )
    weight = np.concatenate([one.design.weight for one in each])
    return {
        "coding": learnt,
        "mean_rows": mean_rows.learn(learnt, coding.values_of(stacked), weight),
    }


def _counts(each: Sequence[Prepared], lead: Prepared) -> dict[str, Any]:
    """The lead's, with the median number in each group where the groups were imputed."""
    own, counts = [Analysis.of(one).row_variables for one in each], Analysis.of(lead).row_variables
    for name in ("row_count", "subject_count", "informative_count"):
        dims, values = counts[name]
        alike = [one[name][1] for one in own if one[name][1].shape == values.shape]
        counts[name] = dims, np.ceil(np.median(alike, axis=0)).astype(values.dtype)
    return counts


def _require_same_scales(one: Prepared, each: Sequence[Prepared]) -> None:
    if one.design.spec.clock != each[0].design.spec.clock:
        raise TivacError(
            "The times are on another scale than in the first, as when the earliest date was "
            f"imputed. Fix their zero with {option('time_origin')}."
        )
    for name, column in one.rows.covariates.items():
        known = [other.rows.covariates[name].categories or () for other in each]
        own = column.categories or ()
        if absent := list(dict.fromkeys(c for other in known for c in other if c not in own)):
            raise TivacError(
                f"No row has {name!r} equal to {listing(absent)}, as rows of other imputations do, "
                "so its effect cannot be pooled. Merge so rare a category with another, in every "
                "table."
            )
        if set(own) == set(known[0]) and own != known[0]:
            raise TivacError(f"The categories of {name!r} are in another order than in the first.")


def _fit(
    as_flags: bool, task: tuple[Analysis, MapPlan], team: Workers
) -> tuple[xr.Dataset, Solution] | str:
    """One imputation's fit, or why it has none. Its compiled problem is not kept."""
    return attempt(lambda: replace(task[0]).fit_in_full(task[1], team)[:2], as_flags)
