"""The front that ties the layers together."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd
import xarray as xr

from tivac_pm import _arguments, _parallel
from tivac_pm._types import BandKind, Link, Margins, Transform
from tivac_pm.bayesian import options as nuts_options
from tivac_pm.data import checks, visits
from tivac_pm.data.columns import as_level
from tivac_pm.design import assumptions, coding, design, formula
from tivac_pm.design.spec import Spec
from tivac_pm.design.spline import Spline, place_knots
from tivac_pm.errors import TivacError, TivacWarning, option
from tivac_pm.frequentist.options import FOLDS, INNER, OUTER, Options
from tivac_pm.results.dataset import assemble

if TYPE_CHECKING:
    import pymc as pm

    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.graph.declare import Graph


class Model:
    """A correlation of two outcomes that varies with time and with covariates.

    ``rho = tanh(eta)`` and ``eta = sum_k x_k beta_k(t)``, where each beta is a penalised spline.

    Parameters
    ----------
    data
        A row for each visit. It is never modified. Rows with a missing value in a column that is
        used are dropped, with a warning.
    outcomes, time, subject
        The names of the two outcomes' columns, the numeric time column, and the subjects' ids.
    covariates
        Column names, or a formula such as ``"C(sex) + center(dose)"``.
    categorical
        Covariates whose numbers are codes. Text is categorical anyway.
    reference
        Reference levels, such as ``{"sex": "female"}``; by default each covariate's first.
    constant
        Covariates whose effect does not vary with time.
    margins
        ``"smooth"``: each mean and log SD varies with time and the covariates. ``"constant"``:
        one mean and SD for each outcome. ``"paper"``: the sample means and SDs.
    center_by
        A column within whose groups the outcomes are centred. The subject column gives the
        within-subject correlation.
    transform
        ``"normal-scores"`` replaces each outcome, after centring, by its ranks' normal quantiles.
    missing
        Codes that mean "no value", such as 9999.
    spline
        The curves' basis and penalty; by default ``Spline(segments=20)``.
    link
        ``"atanh"``, or ``"rhobit"`` for ``rho = tanh(eta / 2)``.

    Examples
    --------
    >>> import tivac_pm as tv
    >>> data = tv.simulate("linear", n_subjects=100)
    >>> model = tv.Model(data, outcomes=("y1", "y2"), time="t", subject="id", covariates=["x"])
    >>> fit = model.fit_map(smoothing="reml", band="sandwich", progress=False)
    >>> dict(fit["rho"].sizes)
    {'profile': 2, 'time': 201}
    """

    def __init__(
        self,
        data: pd.DataFrame,
        outcomes: Sequence[str],
        time: str,
        subject: str,
        covariates: Sequence[str] | str | None = (),
        *,
        categorical: Sequence[str] = (),
        reference: Mapping[str, Any] | None = None,
        constant: Sequence[str] = (),
        margins: Margins = "smooth",
        center_by: str | None = None,
        transform: Transform | None = None,
        missing: Iterable[Any] | float = (),
        spline: Spline | None = None,
        link: Link = "atanh",
    ) -> None:
        margins = _arguments.choice("margins", margins, get_args(Margins))
        link = _arguments.choice("link", link, get_args(Link))
        transform = _arguments.choice("transform", transform, (*get_args(Transform), None))
        if not isinstance(spline, Spline | None):
            raise TivacError(f"{option('spline')} must be a tv.Spline, not {spline!r}.")
        parsed = formula.parse(covariates, visits.column_names(data))
        categorical = _arguments.names("categorical", categorical)
        coding.require_covariates("categorical", categorical, parsed.columns)
        roles = visits.Roles(
            tuple(map(str, _arguments.several(outcomes))),
            str(time),
            str(subject),
            parsed.columns,
            categorical + parsed.categorical,
            None if center_by is None else str(center_by),
        )
        codes = tuple(map(as_level, _arguments.several(missing)))
        rows = visits.prepare(data, roles, transform, codes)
        checks.require_information(rows)
        spec = Spec(
            outcomes=roles.outcomes,
            time=roles.time,
            subject=roles.subject,
            margins=margins,
            link=link,
            center_by=roles.center_by,
            transform=transform,
            missing=codes,
            basis=place_knots(spline or Spline(), rows.time, roles.time),
            coding=coding.learn(
                parsed,
                rows.covariates,
                _arguments.mapping("reference", reference),
                _arguments.names("constant", constant),
            ),
        )
        self._design = design.build(spec, rows)
        self._dropped = rows.dropped
        self._remarks = _warn([*checks.remarks(rows), *design.remarks(self._design)])

    def __repr__(self) -> str:
        spec = self._design.spec
        return (
            f"<Model of {spec.outcomes} over {spec.time!r}: {len(self._design.y):,} rows, "
            f"{self._design.n_subjects:,} subjects, terms {spec.coding.names}, "
            f"margins={spec.margins!r}>"
        )

    @property
    def pymc_model(self) -> "pm.Model":
        """The PyMC graph. Its lambdas are ``pm.Data``; fitting neither reads nor sets them."""
        return self._graph.model

    def fit_map(
        self,
        smoothing: Literal["cv", "reml"] | float | Sequence[float] | Mapping[str, float] = "cv",
        *,
        margin_smoothing: Literal["reml"] | float = "reml",
        band: BandKind | None = "calibrated",
        level: float = 0.95,
        outer: int = OUTER,
        inner: int = INNER,
        folds: int = FOLDS,
        seed: int = 0,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The posterior mode, which is the paper's penalised MLE, with simultaneous bands.

        Parameters
        ----------
        smoothing
            ``"cv"``, ``"reml"``, one lambda for all terms, or one for each, in order or by name.
        margin_smoothing
            ``"reml"``, or one lambda for every curve of smooth margins.
        band
            ``"calibrated"`` allows for smoothing bias. ``"nested"`` is the paper's bootstrap.
            ``"sandwich"`` needs no resampling. None gives no band.
        level
            The probability that a band holds the whole curve.
        outer, inner
            The number of resamples of subjects, and for ``"nested"`` of resamples from each.
        folds
            For cross-validation; a subject's rows stay together.
        seed
            Fixes the folds and the resamples, whatever the number of workers.
        workers
            Threads; by default one for each core.
        executor
            Runs the resamples in place of the threads.
        progress
            Whether to show progress bars on standard error.

        Returns
        -------
        xarray.Dataset
            The curves, their bands, and all that later curves and contrasts need.
        """
        options = Options.check(
            self._design,
            smoothing,
            margin_smoothing,
            band=band,
            level=level,
            outer=outer,
            inner=inner,
            folds=folds,
            seed=seed,
        )
        from tivac_pm.frequentist import engine

        with _parallel.start(workers, executor, progress) as pool:
            remarks = _warn(
                [
                    *options.remarks(self._design, executor is not None),
                    *assumptions.remarks(self._design),
                ]
            )
            estimate = engine.fit(self._compiled(pool), options, pool)
            remarks += _warn(list(estimate.remarks))
            return assemble(self._design, estimate, self._dropped, self._remarks + remarks)

    def fit_nuts(
        self,
        smoothing: Any = "prior",
        *,
        bend: Any = nuts_options.BEND,
        null_sd: float | None = None,
        margin_smoothing: Literal["prior", "reml"] | float | None = None,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        sampler: Literal["nutpie", "pymc"] = "nutpie",
        target_accept: float = 0.9,
        robust: bool = False,
        level: float = 0.95,
        seed: int = 0,
        workers: int | None = None,
        progress: bool = True,
        **sampler_options: Any,
    ) -> xr.Dataset:
        """The posterior, sampled by NUTS, with simultaneous credible bands.

        Parameters
        ----------
        smoothing
            ``"prior"`` samples each lambda under a hyperprior set by ``bend``. A number, one for
            each term, or a result of ``fit_map`` fixes them. A PyMC distribution, made with
            ``.dist()``, is a prior for each lambda.
        bend
            How far a curve may bend from a straight line, as a root mean square in units of eta.
            The prior gives 5% to more than this. Or a PyMC distribution for the bend.
        null_sd
            The prior SD of each curve's level and tilt, in units of eta. By default they are flat.
        margin_smoothing
            ``"prior"``, ``"reml"`` or a number. By default the margins' lambdas are sampled if
            eta's are, and otherwise come from the result or from REML.
        draws, tune, chains
            The draws kept from each chain, the tuning steps before them, and the chains.
        sampler
            ``"nutpie"``, or ``"pymc"``, which is slower.
        target_accept
            Higher takes smaller steps, and diverges less.
        robust
            Widen the draws to allow for dependence between a subject's visits.
        level, seed, workers, progress
            As in ``fit_map``.
        **sampler_options
            Passed to ``nutpie.sample`` or ``pm.NUTS``, such as ``max_treedepth=12``.

        Returns
        -------
        xarray.Dataset
            What ``fit_map`` returns, with the draws, the diagnostics and the design effect.
        """
        design = self._design
        options = nuts_options.Options.check(
            design,
            nuts_options.check_priors(design, smoothing, margin_smoothing, bend, null_sd),
            draws=draws,
            tune=tune,
            chains=chains,
            sampler=sampler,
            target_accept=target_accept,
            sampler_options=sampler_options,
            robust=robust,
            level=level,
            seed=seed,
        )
        from tivac_pm.bayesian import engine
        from tivac_pm.frequentist.engine import starting_mode

        with _parallel.start(workers, None, progress) as pool:
            remarks = _warn(
                [*options.remarks(design, margin_smoothing, workers), *assumptions.remarks(design)]
            )
            problem = self._compiled(pool)
            mode = starting_mode(problem, options.priors.given(problem), pool)
            estimate = engine.fit(design, problem, mode, options, pool)
            remarks += _warn(list(estimate.remarks))
            return assemble(design, estimate, self._dropped, self._remarks + remarks)

    def _compiled(self, pool: _parallel.Workers) -> "Problem":
        with pool.bar("Compiling the model") as tick:
            problem = self._problem
            tick(1)
        return problem

    # PyMC and the compiled code load on first use, so a mistake in the data is reported at once.
    @cached_property
    def _graph(self) -> "Graph":
        from tivac_pm.graph.declare import declare

        return declare(self._design)

    @cached_property
    def _problem(self) -> "Problem":
        from tivac_pm.frequentist.problem import Problem
        from tivac_pm.graph.derivatives import row_density
        from tivac_pm.graph.penalty import penalties

        curves = [predictor.name for predictor in self._design.predictors if predictor.varying]
        matrices = {name: penalties(self._graph, name) for name in curves}
        return Problem(self._design, row_density(self._graph), matrices)


def _warn(remarks: list[str]) -> list[str]:
    for remark in remarks:
        warnings.warn(remark, TivacWarning, stacklevel=3)
    return remarks
