"""The front that ties the layers together."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from tivac_pm.analysis import command, lags, refits
from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.preparation import prepare, prepare_again
from tivac_pm.bayesian.plan import NutsPlan, check_priors
from tivac_pm.data.visits import Visits
from tivac_pm.design import smoothing as lambdas
from tivac_pm.design.design import Design
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError, option, warn
from tivac_pm.families.given import Given
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results.fitted import unpack
from tivac_pm.support.arguments import choice, integer
from tivac_pm.support.arguments import seed as checked_seed
from tivac_pm.support.choices import (
    BandKind,
    CodingKind,
    DateOrder,
    Incomplete,
    Link,
    Margins,
    Sampler,
    Transform,
)
from tivac_pm.support.options import (
    SEED,
    DataOptions,
    LagOptions,
    MapOptions,
    ModelOptions,
    NutsOptions,
)
from tivac_pm.support.types import Floats
from tivac_pm.support.waiting import watched
from tivac_pm.support.workers import start_workers

if TYPE_CHECKING:
    import pymc as pm
    from distributed import Client

    from tivac_pm.graph.edits import Watched


@watched
class Model:
    """A correlation of two outcomes that varies with time and with covariates.

    ``rho = tanh(eta)`` and ``eta = sum_k x_k beta_k(t)``, where each beta is a penalised spline.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table, an xarray Dataset, or a path for ``read``. It has a row for
        each visit, for each subject with numbered columns such as ``phq9_1``, or for each measure,
        as in CDISC files. It is never modified. Rows with a missing value in a column that is used
        are dropped, with a warning.
    outcomes, time, subject
        The columns of the two outcomes, the times, and the ids. Times are numbers, dates,
        durations, or names such as "Baseline" and "Week 4". They may be two columns: the day, then
        a clock time or a prompt's number.
    covariates
        Column names, or a formula such as ``"C(sex) + center(dose)"``. A formula can also use
        other clocks: ``cycle(column, period)``, ``first_visit()``, ``time_of_day()``, ``weekday()``
        and ``weekend()``.
    categorical
        Covariates whose numbers are codes. Text is categorical anyway.
    reference
        Reference levels, such as ``{"sex": "female"}``; by default each covariate's first.
    constant
        Covariates whose effect does not vary with time.
    margins
        ``"smooth"``: each mean and log SD varies with time and the covariates. ``"mean"``: only
        the means do. ``"constant"``: one mean and SD for each outcome.
        ``"paper"``: the sample means and SDs.
    center_by
        A column within whose groups the outcomes are centred. For the within-subject correlation,
        use ``multilevel``.
    transform
        ``"normal-scores"`` replaces each outcome, after centring, by its ranks' normal quantiles.
    missing
        Codes that mean "no value", such as 9999; or ``"phq9=-1"`` for one column.
    spline
        The curves' basis and penalty; by default 20 segments, or a knot at each scheduled wave.
    link
        ``"atanh"``, or ``"rhobit"`` for ``rho = tanh(eta / 2)``.
    time_unit
        For dates, Unix times and durations: ``"seconds"`` up to ``"years"``. By default days, or
        years from a column of dates.
    time_origin
        ``"first-visit"``, a column such as the date of birth, or a fixed time. Dates are otherwise
        measured from the earliest day.
    date_order
        For dates such as 01/02/2024, where the column itself does not settle it.
    covariate_data
        A second table or path with a row for each subject, joined by the subject column.
    drop_duplicates
        Drop each row that is a copy of another.
    window
        The first and last time of the rows to use, on the fitted scale.
    labels
        What to call columns in figures and tables, such as ``{"phq9": "Depression"}``. By default
        the file's own variable labels.
    adjust
        Names or a formula, such as ``["site", "cycle(day, 7)"]``: terms in the means and SDs alone,
        constant in time. They take out of the correlation what those columns explain.
    family
        ``"normal"``; ``"ordinal"`` or an ``Ordinal`` for items, totals and yes or no;
        ``"censored"`` or a ``Censored`` for a floor or a ceiling; ``"skewed"`` or a ``Skewed`` for
        any other shape, with or without zeros; ``"count"``; ``"student"`` for heavy tails; or
        ``"auto"``. A mapping gives one for each outcome that it names. Unless both are normal or
        Student's, rho is the correlation of the latent values.
    incomplete
        ``"keep"`` also uses the visits that have only one of the outcomes.
    multilevel
        Give each subject a pair of random intercepts. ``beta`` and ``rho`` are then within
        subjects, and the result adds the between-subject, total and intraclass correlations.
    time_order
        The names of the visits, first to last, where the names do not give their order.
    slopes
        Also give each subject their own rates of change. The result adds ``rho_slopes``, the
        correlation of those rates. It implies ``multilevel``.
    serial
        Split a subject's swings into a slow part, which fades over ``fade_time``, and a momentary
        one. ``rho`` is of both together. It implies ``multilevel``.
    select
        Use only the rows with these values, such as ``{"ANL01FL": "Y"}``. A list allows several,
        and ``""`` is an empty cell.
    value_column
        In a table with a row for each measure, the column of results, if its name is no usual one.
    wide_pattern
        The form of a wide table's names, if it is no usual one, such as ``"T{visit}_{name}_sum"``.
    cluster
        A column of sites, schools or families, whose subjects may be alike. Clusters are then the
        unit of folds, resamples and degrees of freedom.
    weights
        A column of sampling or inverse-probability weights, for each subject or, with one level,
        for each visit. Their scale does not matter. ``"equal"`` counts each subject alike, however
        many visits they had.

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
        time: str | Sequence[str],
        subject: str,
        covariates: Sequence[str] | str | None = (),
        *,
        categorical: Sequence[str] = (),
        reference: Mapping[str, Any] | None = None,
        constant: Sequence[str] = (),
        margins: Margins = ModelOptions.margins,
        center_by: str | None = None,
        transform: Transform | None = None,
        missing: Iterable[Any] | float = (),
        spline: Spline | None = None,
        link: Link = ModelOptions.link,
        time_unit: str | None = None,
        time_origin: Any = None,
        date_order: DateOrder | None = None,
        covariate_data: Any = None,
        drop_duplicates: bool = False,
        window: tuple[Any, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        adjust: Sequence[str] | str | None = (),
        family: str | Given | Mapping[str, str | Given] = ModelOptions.family,
        incomplete: Incomplete = DataOptions.incomplete,
        multilevel: bool = ModelOptions.multilevel,
        time_order: Sequence[str] = (),
        slopes: bool = ModelOptions.slopes,
        serial: bool = ModelOptions.serial,
        select: Mapping[str, Any] | None = None,
        value_column: str | None = None,
        wide_pattern: str | None = None,
        cluster: str | None = None,
        weights: str | None = None,
    ) -> None:
        columns = DataOptions(
            outcomes,
            time,
            subject,
            covariates,
            categorical=categorical,
            center_by=center_by,
            transform=transform,
            missing=missing,
            time_unit=time_unit,
            time_origin=time_origin,
            date_order=date_order,
            covariate_data=covariate_data,
            drop_duplicates=drop_duplicates,
            window=window,
            adjust=adjust,
            incomplete=incomplete,
            time_order=time_order,
            select=select,
            value_column=value_column,
            wide_pattern=wide_pattern,
            cluster=cluster,
            weights=weights,
        )
        model = ModelOptions(
            reference=reference,
            constant=constant,
            margins=margins,
            spline=spline,
            link=link,
            labels=labels,
            family=family,
            multilevel=multilevel,
            slopes=slopes,
            serial=serial,
        )
        self._flags = command.flags(columns, model)
        self._prepared = prepare(data, columns, model)
        self._analysis = Analysis.of(self._prepared)
        self._watched: Watched | None = None
        # By their labels, the distributions that its posteriors have had.
        self._distributions: dict[str, Any] = {}
        warn(self._prepared.warnings)

    def __getstate__(self) -> dict[str, Any]:
        if edit := self._edited().edit:
            raise TivacError(
                f"A copy of this Model would lose {edit.description} in its graph. Copy it before "
                "you edit it."
            )
        kept = {name: value for name, value in vars(self).items() if name != "pymc_model"}
        return kept | {"_watched": None, "_distributions": {}}

    def __repr__(self) -> str:
        spec = self._design.spec
        return (
            f"<Model of {spec.outcomes} over {spec.time!r}: {len(self._design.y):,} rows, "
            f"{self._design.n_subjects:,} subjects, terms {spec.coding.names}, "
            f"margins={spec.margins!r}>"
        )

    @cached_property
    def pymc_model(self) -> "pm.Model":
        """The PyMC graph. The fits honour potentials, variables and observations added to it.

        Its lambdas are ``pm.Data``, for PyMC's own samplers; fitting neither reads nor sets them.
        """
        from tivac_pm.graph.declare import declare
        from tivac_pm.graph.edits import Watched
        from tivac_pm.graph.weighting import weighted

        self._watched = Watched(weighted(declare(self._design), self._design))
        return self._watched.graph.model

    def fit_map(
        self,
        smoothing: Literal["cv", "reml"]
        | float
        | Sequence[float]
        | Mapping[str, float] = MapOptions.smoothing,
        *,
        margin_smoothing: Literal["reml"] | float = MapOptions.margin_smoothing,
        band: BandKind | None = MapOptions.band,
        level: float = MapOptions.level,
        outer: int = MapOptions.outer,
        inner: int = MapOptions.inner,
        folds: int = MapOptions.folds,
        coding: CodingKind | None = None,
        seed: int = SEED,
        workers: int | None = None,
        executor: "Executor | Client | None" = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The posterior mode, which is the paper's penalised MLE, with simultaneous bands.

        Parameters
        ----------
        smoothing
            ``"cv"``, ``"reml"``, one lambda for all terms, or one for each, in order or by name.
            Under ``"cv"``, up to eight well-attended waves are not smoothed at all.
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
            For cross-validation; a subject's or a cluster's rows stay together.
        coding
            ``"balanced"`` smooths in a coding that no origin or reference level can change.
            ``"given"`` smooths each term as it stands, and is the default only with the paper's
            margins or with lambdas that are numbers. ``beta`` is in the user's coding either way.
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
        options = MapOptions(
            smoothing,
            margin_smoothing,
            band=band,
            level=level,
            outer=outer,
            inner=inner,
            folds=folds,
            coding=coding,
            seed=seed,
        )
        plan = MapPlan.check(self._design, options)
        if plan.method == "given":
            options = self._as_numbers(options, plan.smoothing, plan.setup)
        analysis = self._analysis
        if (edit := self._edited().edit) and (edit := edit.for_newton()):
            analysis = replace(analysis, edit=edit)
            if plan.band == "nested":
                edit.refuse("The nested band")
        with start_workers(workers, executor, progress) as pool:
            return self._signed(analysis.fit_map(plan, pool), command.flags(options))

    def fit_lags(
        self,
        max_lag: float | str | None = None,
        *,
        smoothing: Literal["cv", "reml"] | float = LagOptions.smoothing,
        level: float = LagOptions.level,
        outer: int = LagOptions.outer,
        folds: int = LagOptions.folds,
        seed: int = SEED,
        workers: int | None = None,
        executor: "Executor | Client | None" = None,
        progress: bool = True,
        nights: bool | None = None,
    ) -> xr.Dataset:
        """How each outcome now goes with each outcome later, as curves over the lag.

        Parameters
        ----------
        max_lag
            The longest lag: a number in the time's units, or words such as ``"1 prompt"`` or
            ``"3 hours"``. By default the median length of follow-up.
        smoothing, level, outer, folds, seed, workers, progress
            As in ``fit_map``, for the curves over the lag.
        executor
            Takes each curve as a task.
        nights
            Whether to use the pairs of visits that span a night. By default they are left out
            where the time is a day and a prompt's number, and ``max_lag`` is at most a day.

        Returns
        -------
        xarray.Dataset
            ``rho`` (pair, profile, lag), where the pair ``"a>b"`` is a now with b later; and
            ``difference`` (profile, lag), which is ``"a>b"`` less ``"b>a"``. A two-level model
            adds ``effect``, of a on the later b beyond b's own past, within a subject;
            ``rho_within``; and ``rho_change`` (profile, lag), the correlation of the changes.
            Each has ``_lower`` and ``_upper``.
        """
        if edit := self._edited().edit:
            edit.refuse("fit_lags, whose curves have coefficients of their own,")
        options = LagOptions(max_lag, smoothing, level, outer, folds, seed, nights)
        with start_workers(workers, executor, progress) as pool:
            result = lags.fit(self._analysis, self._prepared.visits, options, pool)
        return self._signed(result, command.flags(options), "lags")

    def subjects(self, fit: xr.Dataset) -> pd.DataFrame:
        """Each subject's own correlation, shrunk towards the others', from a two-level result.

        Unlike the result, this holds the subjects' ids and values.

        Returns
        -------
        pandas.DataFrame
            By subject: ``rho``, averaged over their visits, with ``rho_lower`` and ``rho_upper``
            (NaN for one whose scores never vary); and ``visits``. For each outcome,
            ``level_<name>`` and any ``slope_<name>``: how far they lie above their group's mean at
            the middle of the time range, and how much faster they change per unit of time.
        """
        ids = pd.Index(self._prepared.visits.ids, name=self._design.spec.subject)
        return pd.DataFrame(self._on_knots_of(fit).subjects(fit), ids)

    def fit_nuts(
        self,
        smoothing: Any = NutsOptions.smoothing,
        *,
        bend: Any = NutsOptions.bend,
        null_sd: float | None = None,
        margin_smoothing: Literal["prior", "reml"] | float | None = None,
        draws: int = NutsOptions.draws,
        tune: int = NutsOptions.tune,
        chains: int = NutsOptions.chains,
        sampler: Sampler = NutsOptions.sampler,
        target_accept: float = NutsOptions.target_accept,
        robust: bool = False,
        coding: CodingKind | None = None,
        level: float = NutsOptions.level,
        seed: int = SEED,
        workers: int | None = None,
        progress: bool = True,
        priors: Mapping[str, Any] | None = None,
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
            Widen the draws to allow for dependence between a subject's visits. With clusters or
            weights they always are.
        coding, level, seed, workers, progress
            As in ``fit_map``.
        priors
            PyMC distributions, made with ``.dist()``, for any of ``"between_sd"``,
            ``"rho_between"``, ``"slope_sd"``, ``"rho_slopes"`` and ``"threshold"``, each in the
            result's units. By default they are flat.
        **sampler_options
            Passed to ``nutpie.sample`` or ``pm.NUTS``, such as ``max_treedepth=12``.

        Returns
        -------
        xarray.Dataset
            What ``fit_map`` returns, with the draws, the diagnostics and the design effect.
        """
        options = NutsOptions(
            smoothing,
            bend=bend,
            null_sd=null_sd,
            margin_smoothing=margin_smoothing,
            draws=draws,
            tune=tune,
            chains=chains,
            sampler=sampler,
            target_accept=target_accept,
            sampler_options=sampler_options,
            priors=priors,
            robust=robust,
            coding=coding,
            level=level,
            seed=seed,
        )
        analysis = self._edited(smoothing)
        plan = NutsPlan.check(analysis.design, options)
        self._distributions |= plan.priors.by_label
        ignored = list(plan.option_warnings(analysis.design, margin_smoothing, workers))
        if "eta" in plan.priors.fixed and not isinstance(smoothing, xr.Dataset):
            options = self._as_numbers(options, plan.priors.fixed["eta"], plan.priors.setup)
        flags = ["--method nuts", *command.flags(options)]
        with start_workers(workers, None, progress) as pool:
            return self._signed(analysis.fit_nuts(plan, pool, ignored), flags)

    def prior_predictive(
        self,
        smoothing: Any = NutsOptions.smoothing,
        *,
        bend: Any = NutsOptions.bend,
        null_sd: float | None = 1.0,
        draws: int = 500,
        seed: int = SEED,
        priors: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Curves and outcomes from the prior that ``fit_nuts`` uses with the same arguments.

        What that leaves flat in the margins, or between subjects, gets an SD of ``null_sd`` here,
        in SDs of the outcome. Thresholds without a prior stay at the data's quantiles.

        Returns
        -------
        xarray.Dataset
            ``beta``, ``rho``, ``theta`` and ``smoothing``; ``y`` (row, outcome), for new subjects
            at the fitted rows; and any ``rho_between``, ``between_sd``, ``rho_slopes``,
            ``slope_sd`` and ``fade_time``. Each has a ``draw`` dimension, but a ``y`` that would
            pass 400 MB has only the first draws, along ``first_draw``.
        """
        options = NutsOptions(smoothing, bend=bend, null_sd=null_sd, priors=priors)
        checked = check_priors(self._design, options)
        n, seed = integer("draws", draws, 1, 100_000), checked_seed(seed)
        if edit := self._edited().edit:
            edit.refuse("prior_predictive")
        from tivac_pm.bayesian import prior_curves

        warn(list(checked.option_warnings(self._design)))
        problem = self._analysis.problem(checked.setup)
        return prior_curves.draw(self._design, problem, checked, n, seed)

    def to_arviz(
        self,
        posterior: xr.Dataset,
        *,
        posterior_predictive: bool = False,
        seed: int = SEED,
        subjects: Literal["new", "same"] = "new",
        log_likelihood: Literal["subject", "row"] = "subject",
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
        subjects
            With two levels, whom predictions are for. ``"same"`` adds draws of these subjects' own
            levels and slopes, ``v``, which PyMC's own predictions then use too.
        log_likelihood
            ``"row"`` repeats each subject's at all their values, as ``plot_loo_pit`` needs. Do not
            compare models by that.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.23, and the second under ArviZ 1.
        """
        from tivac_pm.bayesian import arviz_versions, export

        analysis, ids = self._on_knots_of(posterior), self._prepared.visits.ids
        export.require_own(analysis.design, posterior)
        request = export.Request(
            posterior_predictive,
            checked_seed(seed),
            choice("subjects", subjects, ["new", "same"]) == "same",
            choice("log_likelihood", log_likelihood, ["subject", "row"]) == "row",
            self._edited().edit,
        )
        if request.same_subjects and not analysis.design.spec.dependence.components:
            raise TivacError(
                f"{option('subjects', 'same')} needs two levels: in this model subjects have "
                "nothing of their own."
            )
        groups = export.groups(analysis.design, analysis.problem(), posterior, ids, request)
        return arviz_versions.container(groups)

    def sensitivity(
        self,
        posterior: xr.Dataset | None = None,
        *,
        bends: Sequence[Any] | None = None,
        penalty_orders: Sequence[int] | None = None,
        segments: Sequence[int] | None = None,
        workers: int | None = None,
        executor: "Executor | Client | None" = None,
        progress: bool = True,
        null_sds: Sequence[float | None] = (),
        other_priors: Sequence[Mapping[str, Any]] = (),
        **arguments: Any,
    ) -> xr.Dataset:
        """Refit under other priors, one change at a time, and measure what moves.

        Parameters
        ----------
        posterior
            The baseline, from ``fit_nuts``. Without one, it is fitted first.
        bends
            Numbers or distributions. By default a quarter of the baseline's, and four times it.
        penalty_orders
            By default 1, 2 and 3.
        segments
            By default half and twice the model's. An empty list leaves out any of these three.
        null_sds, other_priors
            Other values of ``fit_nuts``'s ``null_sd``, and changes to its ``priors``.
        workers, progress
            As in ``fit_nuts``.
        executor
            Runs the refits, as in ``fit_map``.
        **arguments
            For ``fit_nuts``, where no baseline is given. With one that was loaded, only the
            distributions that it had, as ``bend`` and ``priors``.

        Returns
        -------
        xarray.Dataset
            The curves and bands along ``setting``, and the baseline's power-scaling sensitivity.
            ``tv.summary`` of it tabulates how far each curve and significant period moved.
        """
        from tivac_pm.bayesian import sensitivity

        analysis = self._edited(posterior)
        plan = refits.baseline_plan(analysis, posterior, arguments, self._distributions)
        asked = sensitivity.Alternatives(bends, penalty_orders, segments, null_sds, other_priors)
        settings = refits.checked_settings(analysis, plan, asked, executor is not None)
        with start_workers(workers, executor, progress) as pool:
            if posterior is None:
                posterior = self.fit_nuts(workers=workers, progress=progress, **arguments)
                plan = sensitivity.plan_of(analysis.design, posterior, self._distributions)
            return refits.run(analysis, posterior, plan, settings, pool)

    def _edited(self, result: Any = None) -> Analysis:
        """With whatever has been added to the graph by now, and then with problems of its own."""
        analysis, graph = self._on_knots_of(result), vars(self).get("pymc_model")
        if graph is None:
            return analysis
        if self._watched is None or graph is not self._watched.graph.model:
            raise TivacError(
                "pymc_model has been replaced by another model, which no fit can honour. Add to "
                "the graph itself, within `with model.pymc_model:`."
            )
        if (edit := self._watched.edit()) and analysis is not self._analysis:
            edit.refuse("A result on an earlier release's knots")
        return replace(analysis, edit=edit) if edit else analysis

    def _on_knots_of(self, result: Any) -> Analysis:
        """A result of format 1 or 2 has a spline where this model has its waves."""
        if isinstance(result, xr.Dataset) and self._design.spec.basis.waves:
            fitted = unpack(result)
            if (
                fitted.is_former
                and result.attrs.get("data_fingerprint") == self._design.fingerprint
            ):
                return self._analysis.on(fitted.spec.basis)
        return self._analysis

    def _as_numbers(self, options: Any, smoothing: Floats, setup: lambdas.Setup) -> Any:
        """The options with their lambdas as a flag can give them."""
        coding = setup.coding if setup.coding == "balanced" else None
        return replace(options, smoothing=lambdas.of_curves(self._design, smoothing), coding=coding)

    def _signed(self, fit: xr.Dataset, flags: Sequence[str], name: str = "fit") -> xr.Dataset:
        note = ["# and the edits to its graph"] if "edits" in fit.attrs else []
        return fit.assign_attrs(
            command=" ".join([f"tivac {name} FILE", *self._flags, *flags, *note])
        )

    @property
    def _design(self) -> Design:
        return self._analysis.design


def rows_of(fit: xr.Dataset, data: Any) -> Visits:
    """The rows behind a result, from its ``Model`` or from the table that was fitted."""
    found = (
        data._prepared if isinstance(data, Model) else prepare_again(data, fit, unpack(fit).spec)
    )
    known = fit.attrs.get("imputed_fingerprints", "").split() or [fit.attrs.get("data_fingerprint")]
    if found.design.fingerprint not in known:
        raise TivacError(
            f"{option('data')} does not hold the rows that this result was fitted to. "
            "Pass the same table, or its Model; for a pooled result, one of the imputations."
        )
    return found.visits
