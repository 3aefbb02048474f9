"""The paper's application (its section 5): each covariate in a model of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.preparation import prepare, split_options
from tivac_pm.design import formula
from tivac_pm.design.coding import require_covariates
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError, UnknownColumn, attempt, names_flags, option, warn
from tivac_pm.files.reading import as_frame
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results import occupancy, screens
from tivac_pm.support.arguments import mapping, names
from tivac_pm.support.options import DataOptions, MapOptions, ModelOptions
from tivac_pm.support.remarks import stored_in
from tivac_pm.support.workers import Workers, start_workers


def screen(
    data: Any,
    outcomes: Sequence[str],
    time: str,
    subject: str,
    covariates: Sequence[str],
    *,
    categorical: Sequence[str] = (),
    reference: Mapping[str, Any] | None = None,
    constant: Sequence[str] = (),
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **arguments: Any,
) -> xr.Dataset:
    """Fit one covariate at a time, and adjust the p-values for the number tried.

    Each fit uses the rows that are complete for its own covariate. No effect is adjusted for
    the other covariates. One that cannot be fitted is warned of, and has no tests.

    Parameters
    ----------
    data, outcomes, time, subject, categorical, reference, constant
        As in ``Model``.
    covariates
        Column names.
    workers, executor, progress
        As in ``fit_map``. An executor takes one covariate's whole fit as a task.
    **arguments
        Any others of ``Model`` and of ``fit_map``, the same for every covariate.

    Returns
    -------
    xarray.Dataset
        Every covariate's curves and bands. ``tv.summary`` of it has a row for each covariate,
        with joint tests of its terms and their Holm adjustments.
    """
    tried = names("covariates", covariates)
    if not tried:
        raise TivacError(f"A screen needs at least one column in {option('covariates')}.")
    coded, fixed = names("categorical", categorical), names("constant", constant)
    categories = mapping("reference", reference)
    columns, model, fitting = _options(
        arguments | {"outcomes": outcomes, "time": time, "subject": subject}
    )
    data, tasks = as_frame(data), {}
    found: dict[str, xr.Dataset | str] = {}
    adjusted = formula.parse(columns.adjust, list(data.columns), "adjust").columns
    sources = {name: formula.parse([name], list(data.columns)).columns for name in tried}
    known = [*tried, *adjusted, *(column for each in sources.values() for column in each)]
    for argument, given in (("categorical", coded), ("reference", categories), ("constant", fixed)):
        require_covariates(argument, list(given), list(dict.fromkeys(known)))
    columns = replace(columns, categorical={*adjusted}.intersection(coded))
    everyone = prepare(data, columns, model)
    MapPlan.check(everyone.design, replace(fitting, smoothing="reml"))
    basis = everyone.design.spec.basis  # one grid for every covariate
    model = replace(
        model, spline=replace(model.spline or Spline(), domain=(basis.start, basis.end))
    )
    for name in tried:
        own = {*sources[name], *adjusted}
        try:
            prepared = prepare(
                data,
                replace(columns, covariates=[name], categorical=own.intersection(coded)),
                replace(
                    model,
                    reference={key: category for key, category in categories.items() if key in own},
                    constant={name, *sources[name]}.intersection(fixed),
                ),
            )
            tasks[name] = Analysis.of(prepared), MapPlan.check(prepared.design, fitting)
        except UnknownColumn as error:
            raise TivacError(f"With covariate {name!r}: {error}") from error
        except TivacError as error:
            found[name] = str(error)

    with (
        start_workers(workers, executor, progress) as pool,
        pool.bar("Covariates", len(tasks)) as advance,
    ):
        fits = pool.whole_fits(_fit, names_flags(), list(tasks.values()))
        for name, fit in zip(tasks, fits, strict=True):
            found[name] = fit
            advance(1)
    if all(isinstance(each, str) for each in found.values()):
        raise TivacError(f"With covariate {tried[0]!r}: {found[tried[0]]}")
    counts = occupancy.variables(everyone.visits)
    result = screens.assemble({name: found[name] for name in tried}, basis.grid, counts)
    warn(stored_in(result.attrs))
    return result


def _options(given: Mapping[str, Any]) -> tuple[DataOptions, ModelOptions, MapOptions]:
    columns, model, fitting = split_options("A screen", given)
    if fitting.band is None:
        raise TivacError(
            f"A screen's tests come from the bands, so it cannot use {option('band', None)}."
        )
    return columns, model, fitting


def _fit(as_flags: bool, task: tuple[Analysis, MapPlan], pool: Workers) -> xr.Dataset | str:
    """One covariate's fit, or why it has none."""
    return attempt(lambda: task[0].fit_in_full(task[1], pool)[0], as_flags)
