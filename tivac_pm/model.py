"""The front that ties the layers together."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal, get_args

import xarray as xr

from tivac_pm import _arguments, _command, _parallel
from tivac_pm._analysis import Analysis
from tivac_pm._choices import BandKind, Link, Margins, Transform
from tivac_pm.bayesian import options as nuts_options
from tivac_pm.bayesian.priors import BEND
from tivac_pm.data import checks, clock, reshaping, suspicions, visits
from tivac_pm.data.columns import as_level
from tivac_pm.data.reading import as_frame
from tivac_pm.design import coding, design, formula
from tivac_pm.design import smoothing as lambdas
from tivac_pm.design.spec import Spec
from tivac_pm.design.spline import Spline, place_knots
from tivac_pm.errors import TivacError, listing, option, warn
from tivac_pm.frequentist.options import FOLDS, INNER, OUTER, Options
from tivac_pm.results import occupancy

if TYPE_CHECKING:
    import pymc as pm
    from distributed import Client


class Model:
    """A correlation of two outcomes that varies with time and with covariates.

    ``rho = tanh(eta)`` and ``eta = sum_k x_k beta_k(t)``, where each beta is a penalised spline.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table, an xarray Dataset, or a path for ``read``. It has a row for
        each visit, or a row for each subject with numbered columns such as ``phq9_1``. It is never
        modified. Rows with a missing value in a column that is used are dropped, with a warning.
    outcomes, time, subject
        The columns of the two outcomes, the times (numbers, dates or durations), and the ids.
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
    time_unit
        For dates and durations: ``"seconds"`` up to ``"years"``. By default days, or years from a
        column of dates.
    time_origin
        ``"first-visit"``, a column such as the date of birth, or a fixed time. Dates are otherwise
        measured from the earliest day.
    date_order
        For dates such as 01/02/2024, where the column itself does not settle it.
    covariate_data
        A second table or path with a row for each subject, joined by the subject column.
    drop_duplicates
        Drop each row that repeats another in every column used.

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
        data: Any,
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
        time_unit: str | None = None,
        time_origin: Any = None,
        date_order: Literal["dmy", "mdy", "ymd"] | None = None,
        covariate_data: Any = None,
        drop_duplicates: bool = False,
    ) -> None:
        self._flags = _command.flags(Model, locals())
        margins = _arguments.choice("margins", margins, get_args(Margins))
        link = _arguments.choice("link", link, get_args(Link))
        transform = _arguments.choice("transform", transform, (*get_args(Transform), None))
        if not isinstance(spline, Spline | None):
            raise TivacError(f"{option('spline')} must be a tv.Spline, not {spline!r}.")
        data = as_frame(data)
        extra = None if covariate_data is None else as_frame(covariate_data)
        parsed = formula.parse(
            covariates, [*data.columns, *([] if extra is None else extra.columns)]
        )
        categorical = _arguments.names("categorical", categorical)
        coding.require_covariates("categorical", categorical, parsed.columns)
        roles = visits.Roles(
            tuple(map(str, _arguments.several(outcomes))),
            str(time),
            str(subject),
            parsed.columns,
            categorical + parsed.categorical,
            None if center_by is None else str(center_by),
            clock.Timing(
                _arguments.choice("time_unit", time_unit, [*clock.SECONDS, None]),
                time_origin,
                _arguments.choice("date_order", date_order, ["dmy", "mdy", "ymd", None]),
            ),
        )
        codes = tuple(map(as_level, _arguments.several(missing)))
        data, remarks = reshaping.arrange(data, extra, roles, codes)
        rows = visits.prepare(data, roles, transform, codes, bool(drop_duplicates))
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
            clock=rows.clock,
            basis=place_knots(spline or Spline(), rows.time, roles.time),
            coding=coding.learn(
                parsed,
                rows.covariates,
                _arguments.mapping("reference", reference),
                _arguments.names("constant", constant),
            ),
        )
        built = design.build(spec, rows)
        remarks += [*checks.remarks(rows), *suspicions.remarks(rows), *design.remarks(built)]
        self._analysis = Analysis(built, rows.dropped, remarks, occupancy.variables(rows))
        self._visits = rows
        warn(remarks)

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
        return self._analysis.graph.model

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
        executor: "Executor | Client | None" = None,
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
            A ``dask.distributed.Client`` or any ``concurrent.futures.Executor``, to run the
            resamples in place of the threads.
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
        if options.method == "given":
            smoothing = lambdas.of_curves(self._design, options.smoothing)
        flags = _command.flags(Model.fit_map, locals())
        with _parallel.start(workers, executor, progress) as pool:
            return self._signed(self._analysis.fit_map(options, pool), flags)

    def fit_nuts(
        self,
        smoothing: Any = "prior",
        *,
        bend: Any = BEND,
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
        options = nuts_options.Options.check(
            self._design,
            nuts_options.check_priors(self._design, smoothing, margin_smoothing, bend, null_sd),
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
        ignored = list(options.remarks(self._design, margin_smoothing, workers))
        if isinstance(smoothing, Mapping) and not isinstance(smoothing, xr.Dataset):
            smoothing = lambdas.of_curves(self._design, options.priors.fixed["eta"])
        flags = f"--method nuts {_command.flags(Model.fit_nuts, locals())}"
        with _parallel.start(workers, None, progress) as pool:
            return self._signed(self._analysis.fit_nuts(options, pool, ignored), flags)

    def prior_predictive(
        self,
        smoothing: Any = "prior",
        *,
        bend: Any = BEND,
        null_sd: float | None = 1.0,
        draws: int = 500,
        seed: int = 0,
    ) -> xr.Dataset:
        """Curves drawn from the prior that ``fit_nuts`` uses with the same arguments.

        Returns
        -------
        xarray.Dataset
            ``beta``, ``rho``, ``theta`` and ``smoothing``, each with a ``draw`` dimension.
        """
        priors = nuts_options.check_priors(self._design, smoothing, None, bend, null_sd)
        n, seed = _arguments.integer("draws", draws, 1, 100_000), _arguments.seed(seed)
        from tivac_pm.bayesian import prior_curves

        warn(list(priors.remarks(self._design)))
        return prior_curves.draw(self._design, self._analysis.problem, priors, n, seed)

    def to_arviz(
        self, posterior: xr.Dataset, *, posterior_predictive: bool = False, seed: int = 0
    ) -> Any:
        """A result of ``fit_nuts`` on these data, as the installed ArviZ takes it.

        The log-likelihood is summed by subject, so LOO leaves out one subject at a time. Unlike a
        result, this holds the subjects' rows and ids.

        Parameters
        ----------
        posterior
            From ``fit_nuts`` or ``tv.load``.
        posterior_predictive, seed
            Whether to draw new outcomes for every row and draw, and with which seed.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.23, and the second under ArviZ 1.
        """
        from tivac_pm.bayesian import export, generations

        export.require_own(self._design, posterior)
        chosen = _arguments.seed(seed) if posterior_predictive else None
        problem = self._analysis.problem
        return generations.container(
            export.groups(self._design, problem, posterior, self._visits.ids, chosen)
        )

    def sensitivity(
        self,
        posterior: xr.Dataset | None = None,
        *,
        bends: Sequence[float] | None = None,
        penalty_orders: Sequence[int] | None = None,
        segments: Sequence[int] | None = None,
        workers: int | None = None,
        executor: "Executor | Client | None" = None,
        progress: bool = True,
        **arguments: Any,
    ) -> xr.Dataset:
        """Refit under other priors, one change at a time, and measure what moves.

        Parameters
        ----------
        posterior
            The baseline, from ``fit_nuts``. Without one, it is fitted first.
        bends
            By default a quarter of the baseline's, and four times it.
        penalty_orders
            By default 1, 2 and 3.
        segments
            By default half and twice the model's. An empty list leaves out any of these three.
        workers, progress
            As in ``fit_nuts``.
        executor
            Runs the refits, as in ``fit_map``.
        **arguments
            For ``fit_nuts``, where no baseline is given.

        Returns
        -------
        xarray.Dataset
            The curves and bands along ``setting``, and the baseline's power-scaling sensitivity.
            ``tv.summary`` of it tabulates how far each curve and significant period moved.
        """
        from tivac_pm.bayesian import export, sensitivity

        if posterior is not None and arguments:
            raise TivacError(
                f"The refits repeat the posterior's own arguments, so {listing(arguments)} "
                "cannot be given with one."
            )
        if posterior is not None:
            export.require_own(self._design, posterior)
        bend = sensitivity.baseline_bend(posterior, arguments)
        settings = sensitivity.settings(
            self._design.spec.basis, bend, bends, penalty_orders, segments
        )
        for setting in settings:  # refuse a bad one before any sampling
            self._analysis.on(setting.spline)
        with _parallel.start(workers, executor, progress) as pool:
            if posterior is None:
                posterior = self.fit_nuts(workers=workers, progress=progress, **arguments)
            return self._analysis.sensitivity(posterior, settings, pool)

    def _signed(self, fit: xr.Dataset, flags: str) -> xr.Dataset:
        return fit.assign_attrs(command=f"tivac fit FILE {self._flags} {flags}".strip())

    @property
    def _design(self) -> design.Design:
        return self._analysis.design
