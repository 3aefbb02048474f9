"""The paper's application (its section 5): each covariate in a model of its own."""

import inspect
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import xarray as xr

from tivac_pm import _arguments, _parallel
from tivac_pm._analysis import Analysis
from tivac_pm.data.reading import as_frame
from tivac_pm.design.coding import require_covariates
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError, nearest, option, quiet, warn
from tivac_pm.frequentist.options import Options
from tivac_pm.model import Model
from tivac_pm.results import screens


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
    the other covariates.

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
    names = _arguments.names("covariates", covariates)
    if not names:
        raise TivacError(f"A screen needs at least one column in {option('covariates')}.")
    per_covariate: dict[str, Any] = {
        "categorical": _arguments.names("categorical", categorical),
        "reference": _arguments.mapping("reference", reference),
        "constant": _arguments.names("constant", constant),
    }
    for argument, given in per_covariate.items():
        require_covariates(argument, list(given), names)
    for_model, for_fit = _split(arguments)

    data, tasks = as_frame(data), []
    with quiet():  # told below, by covariate
        basis = Model(data, outcomes, time, subject, **for_model)._design.spec.basis
        spline = for_model.get("spline") or Spline()
        for_model["spline"] = replace(spline, domain=(basis.start, basis.end))
        for name in names:
            own: dict[str, Any] = {
                key: [name] * (name in given) for key, given in per_covariate.items()
            }
            own["reference"] = {key: per_covariate["reference"][key] for key in own["reference"]}
            with _naming(name):
                model = Model(data, outcomes, time, subject, [name], **own, **for_model)
                tasks.append((name, model._analysis, Options.check(model._design, **for_fit)))

    with (
        _parallel.start(workers, executor, progress) as pool,
        pool.bar("Covariates", len(tasks)) as advance,
    ):
        fits = {}
        for name, fit in zip(names, pool.whole_fits(_fit, None, tasks), strict=True):
            fits[name] = fit
            advance(1)
    result = screens.assemble(fits)
    warn(json.loads(result.attrs["warnings"]))
    return result


def _split(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments for ``Model``, and those for ``fit_map`` with its defaults filled in."""
    of_model = inspect.signature(Model).parameters
    of_fit = {
        name: each.default for name, each in inspect.signature(Model.fit_map).parameters.items()
    }
    del of_fit["self"]
    for name in arguments:
        if name not in of_model and name not in of_fit:
            raise TivacError(
                f"A screen has no argument {name!r}. {nearest(name, [*of_model, *of_fit])}"
            )
    for_fit = {name: arguments.get(name, default) for name, default in of_fit.items()}
    if for_fit["band"] is None:
        raise TivacError(
            f"A screen's tests come from the bands, so it cannot use {option('band', None)}."
        )
    return {name: value for name, value in arguments.items() if name in of_model}, for_fit


@contextmanager
def _naming(covariate: str) -> Iterator[None]:
    try:
        yield
    except TivacError as error:
        raise TivacError(f"With covariate {covariate!r}: {error}") from error


def _fit(_shared: None, task: tuple[str, Analysis, Options], pool: _parallel.Workers) -> xr.Dataset:
    name, analysis, options = task
    with _naming(name), quiet():
        return analysis.fit_map(options, pool)
