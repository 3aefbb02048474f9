"""Running the engines on one design, behind the fronts."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.analysis.preparation import Prepared
from tivac_pm.bayesian.plan import NutsPlan
from tivac_pm.data.days import Days
from tivac_pm.design import assumptions, rhythms
from tivac_pm.design.design import Design
from tivac_pm.design.identification import distant_zero_warnings, require_estimable
from tivac_pm.design.smoothing import Setup
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.design.spline import Basis, Spline
from tivac_pm.design.waves import basis_for
from tivac_pm.errors import TivacError, warn
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results import occupancy, profiles, ranking, repetition, residuals
from tivac_pm.results.dataset import Solution, assemble, require_same_model
from tivac_pm.results.fitted import unpack
from tivac_pm.results.frequency import frequency_warnings
from tivac_pm.results.support import support_in
from tivac_pm.support.caches import provide_caches
from tivac_pm.support.remarks import Remark, as_attributes
from tivac_pm.support.workers import Workers, start_workers

if TYPE_CHECKING:
    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.frequentist.uncertainty import Uncertainty
    from tivac_pm.graph.edits import Edit
    from tivac_pm.likelihood.added import Added
    from tivac_pm.likelihood.core import Mode

provide_caches()  # before anything imports PyMC


@dataclass(frozen=True)
class Analysis:
    """A design, with the counts of the rows dropped and used, and the warnings about them.

    PyMC and the compiled code load on first use, so a mistake in the input is reported at once.
    """

    design: Design
    dropped: dict[str, int]
    warnings: list[Remark]
    # The result's variables that describe the rows, as xarray takes them.
    row_variables: dict[str, Any]
    # The clocks that the means are checked against.
    days: Days
    # What the user has added to the graph.
    edit: "Edit | None" = None
    _problems: dict[Setup, "Problem"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, prepared: Prepared) -> "Analysis":
        """Without the subjects' ids, which no engine needs."""
        rows = prepared.visits
        counts = occupancy.variables(rows)
        return cls(prepared.design, rows.dropped, prepared.warnings, counts, rows.days)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problems": {}}

    def problem(self, setup: Setup | None = None, ahead: Sequence[Any] = ()) -> "Problem":
        """The compiled likelihood; by default in the user's coding.

        The kernels ``ahead`` are compiled on another core while the graph is differentiated.
        """
        from tivac_pm.compiler import row_function
        from tivac_pm.compiler.ahead import compiling
        from tivac_pm.likelihood.derivation import derive

        setup = setup or Setup()
        if setup not in self._problems:
            with compiling(ahead):
                derived = derive(self.design)
                for program in derived.programs:
                    row_function.address(program.source)
            edited = self.edit is not None and self.edit.changes_density
            kind = self.design.spec.dependence.problem(edited)
            self._problems[setup] = problem = kind(self.design, derived, setup)
            if self.edit and edited:
                problem.added = self.added(problem, self.edit)
        return self._problems[setup]

    def added(self, problem: "Problem", edit: "Edit") -> "Added":
        from tivac_pm.likelihood.added import Added

        return Added(edit, self.design, problem)

    def on(self, knots: Spline | Basis) -> "Analysis":
        """The same rows on other knots."""
        design, spec = self.design, self.design.spec
        if isinstance(knots, Spline):
            paper = not spec.margin_kind.estimated
            knots = basis_for(knots, design.time, design.subject, spec.time, paper)
        design = replace(design, spec=replace(spec, basis=knots))
        require_estimable(design)
        return replace(self, design=design)

    def fit_map(self, plan: MapPlan, pool: Workers) -> xr.Dataset:
        return self.fit_in_full(plan, pool, rankable=True)[0]

    def fit_in_full(
        self, plan: MapPlan, pool: Workers, rankable: bool = False
    ) -> tuple[xr.Dataset, Solution, "Uncertainty | None"]:
        """Also with what the engine found, for a front that builds on it."""
        from tivac_pm.frequentist import criterion, engine

        spec, counts = self.design.spec, xr.Dataset(self.row_variables)
        times = support_in(counts, spec).times(spec.basis.grid)
        attendance = engine.Attendance(
            times if len(times) > 1 else np.array(spec.basis.waves or spec.basis.grid),
            occupancy.fewest_at_a_knot(counts, spec),
            LINK_SLOPE[spec.link] * np.array(list(profiles.profiles_of(spec.coding).values())),
        )
        before = self._announced(
            plan.setup, plan.option_warnings(self.design, pool.executor is not None)
        )
        problem = self._compiled(plan.setup, (), pool)
        with problem.degenerate_as_error():
            solution, mode, uncertainty = engine.fit(problem, plan, attendance, pool)
        result = self._result(problem, mode, solution, before, pool)
        if rankable:
            parts = criterion.by_unit(self.design, problem, mode, plan)
            result = ranking.with_criterion(result, self.design, *parts)
        return _recorded(result, problem.added), solution, uncertainty

    def fit_nuts(self, plan: NutsPlan, pool: Workers, ignored: Sequence[Remark] = ()) -> xr.Dataset:
        from tivac_pm.bayesian import density
        from tivac_pm.frequentist.engine import starting_mode
        from tivac_pm.frequentist.problem import FitFailed

        if self.edit:
            ignored = [*ignored, self.edit.remark()]
        before = self._announced(plan.priors.setup, ignored)
        needed = self.design.spec.dependence.log_posterior(), density.locate
        problem = self._compiled(plan.priors.setup, needed, pool)
        from tivac_pm.bayesian import engine  # PyMC, which can load while others compile

        edit = self.edit
        if plan.priors.own:
            from tivac_pm.graph.own_priors import with_priors

            edit = with_priors(edit, self.design, plan.priors.own)
        added, given = self.added(problem, edit) if edit else None, plan.priors.given(problem)
        with problem.degenerate_as_error():
            try:
                mode = starting_mode(problem, given, pool)
            except FitFailed:
                if problem.added is None:
                    raise
                # The mode only chooses the sampler's coordinates, so the unedited one will do.
                problem = replace(self, edit=None).problem(plan.priors.setup)
                mode = starting_mode(problem, given, pool)
        found = engine.fit(self.design, problem, mode, plan, pool, added)
        result = self._result(problem, mode, found, before, pool)
        return _recorded(result, self.added(problem, self.edit) if self.edit else None)

    def subjects(self, fit: xr.Dataset) -> dict[str, Any]:
        """The columns of ``Model.subjects``."""
        if "n_imputations" in fit.attrs:
            raise TivacError(
                "A pooled result is of no one table, so it has no subjects' own values. Fit this "
                "Model, and pass that result."
            )
        require_same_model(self.design, fit)
        with start_workers(1, None, False):
            columns = self.design.spec.dependence.subjects(self.design, self.problem(), fit)
        return columns | {"visits": np.bincount(self.design.subject)}

    def _announced(self, setup: Setup, ignored: Iterable[Remark]) -> list[Remark]:
        """Give the warnings that need not wait for the fit."""
        before = list(ignored)
        if setup.coding == "given":
            before += distant_zero_warnings(self.design)
        warn(before)
        return before

    def _compiled(self, setup: Setup, more: Sequence[Any], pool: Workers) -> "Problem":
        kernels = [*self.design.spec.dependence.problem().kernels, *more]
        with pool.bar("Compiling the model") as tick:
            problem = self.problem(setup, kernels if pool.count > 1 else ())
            tick(1)
        return problem

    def _result(
        self,
        problem: "Problem",
        mode: "Mode",
        solution: Solution,
        before: Sequence[Remark],
        pool: Workers,
    ) -> xr.Dataset:
        """Assemble, and check the residuals."""
        design, dependence = self.design, self.design.spec.dependence
        result = assemble(design, solution, self.row_variables, self.dropped)
        with pool.bar("Checking the model") as tick:
            review = dependence.review(design, problem, mode, solution.theta, unpack(result))
            clocks = rhythms.check(design, self.days, review.z, review.latent.sd)
            tick(1)
        # The other checks look past the rhythms, so that none takes the blame for them.
        z, latent = clocks.z, copy.copy(review.latent)
        latent.mean = latent.mean + latent.sd * (review.z - z)
        shape, repeats = residuals.summarise(design, latent, z), repetition.summarise(design, z)
        result = result.assign({**shape.data_vars, **repeats, **clocks.beyond(review.variables)})
        result.attrs |= review.attributes
        after = [
            *clocks.warnings,
            *assumptions.moving_margin_warnings(design, z),
            *assumptions.curved_mean_warnings(design, z, latent.sd),
            *solution.warnings,
            *clocks.despite(residuals.normality_warnings(design, shape, self.warnings)),
            *dependence.warnings(result),
            *frequency_warnings(design, latent, z, bool(repetition.predicts_leaving(result))),
            *residuals.agreement_warnings(result, design.spec),
        ]
        warn(after)
        return result.assign_attrs(as_attributes([*self.warnings, *before, *after]))


def _recorded(result: xr.Dataset, added: "Added | None") -> xr.Dataset:
    return result.assign_attrs(edits=added.attribute) if added else result
