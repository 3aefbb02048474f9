"""Running the engines on one design, behind the fronts."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from tivac_pm.analysis.preparation import Prepared
from tivac_pm.bayesian import sensitivity
from tivac_pm.bayesian.plan import NutsPlan
from tivac_pm.design import assumptions
from tivac_pm.design.design import Design
from tivac_pm.design.identification import distant_zero_warnings, require_estimable
from tivac_pm.design.smoothing import Setup
from tivac_pm.design.spline import Spline, place_knots
from tivac_pm.errors import quiet, warn
from tivac_pm.families.two_levels import latent_of
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results import occupancy, repetition, residuals
from tivac_pm.results.dataset import Estimate, assemble
from tivac_pm.support.caches import provide_caches
from tivac_pm.support.workers import Workers

if TYPE_CHECKING:
    from tivac_pm.frequentist.problem import Problem

provide_caches()  # before anything imports PyMC


@dataclass(frozen=True)
class Analysis:
    """A design, with the counts of the rows dropped and used, and the warnings about them.

    PyMC and the compiled code load on first use, so a mistake in the input is reported at once.
    """

    design: Design
    dropped: dict[str, int]
    warnings: list[str]
    # The result's variables that describe the rows, as xarray takes them.
    row_variables: dict[str, Any]
    _problems: dict[Setup, "Problem"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, prepared: Prepared) -> "Analysis":
        """Without the subjects' ids, which no engine needs."""
        rows = prepared.visits
        return cls(prepared.design, rows.dropped, prepared.warnings, occupancy.variables(rows))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problems": {}}

    def problem(self, setup: Setup | None = None, ahead: Sequence[Any] = ()) -> "Problem":
        """The compiled likelihood; by default in the user's coding.

        The kernels ``ahead`` are compiled on another core while the graph is differentiated.
        """
        from tivac_pm.compiler import row_function
        from tivac_pm.compiler.ahead import compiling
        from tivac_pm.frequentist.multilevel import MultilevelProblem
        from tivac_pm.frequentist.problem import Problem
        from tivac_pm.likelihood.derivation import derive

        setup = setup or Setup()
        if setup not in self._problems:
            with compiling(ahead):
                derived = derive(self.design)
                for program in derived.programs:
                    row_function.address(program.source)
            kind = MultilevelProblem if self.design.spec.multilevel else Problem
            self._problems[setup] = kind(self.design, derived, setup)
        return self._problems[setup]

    def on(self, spline: Spline) -> "Analysis":
        """The same rows on other knots."""
        spec = self.design.spec
        basis = place_knots(spline, self.design.time, spec.time)
        design = replace(self.design, spec=replace(spec, basis=basis))
        require_estimable(design)
        return replace(self, design=design)

    def fit_map(self, plan: MapPlan, pool: Workers) -> xr.Dataset:
        return self.fit_with_estimate(plan, pool)[0]

    def fit_with_estimate(self, plan: MapPlan, pool: Workers) -> tuple[xr.Dataset, Estimate]:
        """Also with what the engine found, for a front that builds on it."""
        from tivac_pm.frequentist import engine

        ignored = list(plan.option_warnings(self.design, pool.executor is not None))
        kernels = engine.kernels(self.design.spec.multilevel)
        return self._fit(
            lambda problem: engine.fit(problem, plan, pool), plan.setup, pool, ignored, kernels
        )

    def fit_nuts(self, plan: NutsPlan, pool: Workers, ignored: Sequence[str] = ()) -> xr.Dataset:
        from tivac_pm.bayesian import density
        from tivac_pm.frequentist.engine import kernels, starting_mode

        def run(problem: "Problem") -> Estimate:
            from tivac_pm.bayesian import engine  # PyMC, which can load while others compile

            mode = starting_mode(problem, plan.priors.given(problem), pool)
            found = engine.fit(self.design, problem, mode, plan, pool)
            attributes, warnings = problem.accuracy(mode)
            return replace(
                found,
                attributes={**found.attributes, **attributes},
                warnings=[*found.warnings, *warnings],
            )

        multilevel = self.design.spec.multilevel
        needed = [*kernels(multilevel), density.entry(multilevel), density.locate]
        return self._fit(run, plan.priors.setup, pool, ignored, needed)[0]

    def sensitivity(
        self,
        baseline: xr.Dataset,
        settings: Sequence[sensitivity.Setting],
        pool: Workers,
    ) -> xr.Dataset:
        from tivac_pm.bayesian import export

        plan = sensitivity.plan_of(self.design, baseline)
        fits = {sensitivity.BASELINE: baseline}
        with pool.bar("Refitting", len(settings)) as advance:
            refits = pool.whole_fits(_refit, (self, plan), settings)
            for setting, fit in zip(settings, refits, strict=True):
                fits[setting.label] = fit
                advance(1)
        known = json.loads(baseline.attrs["warnings"])
        new = sensitivity.refit_warnings(fits, known)
        warn(new)
        groups = export.groups(
            self.design,
            self.problem(plan.priors.setup),
            baseline,
            range(self.design.n_subjects),
            None,
        )
        result = sensitivity.assemble(fits, sensitivity.power_scaling(groups))
        return result.assign_attrs(warnings=json.dumps(known + new))

    def _fit(
        self,
        run: Callable[["Problem"], Estimate],
        setup: Setup,
        pool: Workers,
        ignored: Sequence[str],
        kernels: Sequence[Any],
    ) -> tuple[xr.Dataset, Estimate]:
        design, before = self.design, list(ignored)
        if setup.coding == "given":
            before += distant_zero_warnings(design)
        warn(before)
        with pool.bar("Compiling the model") as tick:
            problem = self.problem(setup, kernels if pool.count > 1 else ())
            tick(1)
        estimate = run(problem)
        latent = latent_of(design, estimate.theta)
        z = latent.residuals()
        shape = residuals.summarise(design, latent, z)
        repeats = repetition.summarise(design, latent, z)
        after = [
            *assumptions.moving_margin_warnings(design, z),
            *assumptions.curved_mean_warnings(design, z, latent.sd),
            *estimate.warnings,
            *residuals.normality_warnings(design, shape),
            *repetition.repetition_warnings(design, repeats),
        ]
        warn(after)
        result = assemble(self.design, estimate, self.dropped, [*self.warnings, *before, *after])
        result = result.assign(self.row_variables).assign(shape.data_vars)
        return result.assign(repeats.data_vars), estimate


def _refit(
    shared: tuple[Analysis, NutsPlan], setting: sensitivity.Setting, pool: Workers
) -> xr.Dataset:
    analysis, plan = shared
    plan = replace(plan, priors=replace(plan.priors, bend=setting.bend))
    with quiet():
        return analysis.on(setting.spline).fit_nuts(plan, pool)
