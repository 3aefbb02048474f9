"""Running the engines on one design, behind ``Model``."""

import json
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from tivac_pm._home import provide_caches
from tivac_pm._parallel import Workers
from tivac_pm.bayesian import options as nuts_options
from tivac_pm.bayesian import sensitivity
from tivac_pm.design import assumptions
from tivac_pm.design.design import Design, require_estimable
from tivac_pm.design.spline import Spline, place_knots
from tivac_pm.errors import quiet, warn
from tivac_pm.frequentist import options as map_options
from tivac_pm.results import residuals
from tivac_pm.results.dataset import Estimate, assemble

if TYPE_CHECKING:
    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.graph.declare import Graph
    from tivac_pm.graph.derivatives import RowDensity
    from tivac_pm.graph.penalty import Penalty

provide_caches()  # before anything imports PyMC

# PyTensor keeps its settings in globals, so threads take turns to build graphs.
_BUILDING = threading.RLock()


@dataclass(frozen=True)
class Analysis:
    """A design, with the counts of the rows dropped and used, and the warnings about them.

    PyMC and the compiled code load on first use, so a mistake in the input is reported at once.
    ``like`` is the same model of other rows, whose graph then gives the density and the penalty.
    """

    design: Design
    dropped: dict[str, int]
    remarks: list[str]
    occupancy: dict[str, Any]
    like: "Analysis | None" = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("design", "dropped", "remarks", "occupancy")}

    @cached_property
    def graph(self) -> "Graph":
        from tivac_pm.graph.declare import declare

        with _BUILDING:
            return declare(self.design)

    @cached_property
    def _derived(self) -> tuple["RowDensity", dict[str, list["Penalty"]]]:
        from tivac_pm.graph.derivatives import row_density
        from tivac_pm.graph.penalty import penalties

        return row_density(self.graph), penalties(self.graph)

    @cached_property
    def problem(self) -> "Problem":
        from tivac_pm.frequentist.problem import Problem

        with _BUILDING:
            return Problem(self.design, *(self.like or self)._derived)

    def on(self, spline: Spline) -> "Analysis":
        """The same rows on other knots."""
        spec = self.design.spec
        basis = place_knots(spline, self.design.time, spec.time)
        design = replace(self.design, spec=replace(spec, basis=basis))
        require_estimable(design)
        return replace(self, design=design, like=None)

    def fit_map(self, options: map_options.Options, pool: Workers) -> xr.Dataset:
        from tivac_pm.frequentist import engine

        ignored = list(options.remarks(self.design, pool.executor is not None))
        return self._fit(lambda problem: engine.fit(problem, options, pool), pool, ignored)

    def fit_nuts(
        self, options: nuts_options.Options, pool: Workers, ignored: Sequence[str] = ()
    ) -> xr.Dataset:
        from tivac_pm.bayesian import engine
        from tivac_pm.frequentist.engine import starting_mode

        def run(problem: "Problem") -> Estimate:
            mode = starting_mode(problem, options.priors.given(problem), pool)
            return engine.fit(self.design, problem, mode, options, pool)

        return self._fit(run, pool, ignored)

    def sensitivity(
        self,
        baseline: xr.Dataset,
        settings: Sequence[sensitivity.Setting],
        pool: Workers,
    ) -> xr.Dataset:
        from tivac_pm.bayesian import export

        options = sensitivity.options_of(self.design, baseline)
        fits = {sensitivity.BASELINE: baseline}
        with pool.bar("Refitting", len(settings)) as advance:
            for setting, fit in zip(
                settings, pool.whole_fits(_refit, (self, options), settings), strict=True
            ):
                fits[setting.label] = fit
                advance(1)
        known = json.loads(baseline.attrs["warnings"])
        remarks = sensitivity.remarks(fits, known)
        warn(remarks)
        groups = export.groups(
            self.design, self.problem, baseline, range(self.design.n_subjects), None
        )
        result = sensitivity.assemble(fits, sensitivity.power_scaling(groups))
        return result.assign_attrs(warnings=json.dumps(known + remarks))

    def _fit(
        self,
        run: Callable[["Problem"], Estimate],
        pool: Workers,
        ignored: Sequence[str],
    ) -> xr.Dataset:
        before = [*ignored, *assumptions.remarks(self.design)]
        warn(before)
        with pool.bar("Compiling the model") as tick:
            problem = self.problem
            tick(1)
        estimate = run(problem)
        shape = residuals.summarise(self.design, estimate.theta)
        after = [*estimate.remarks, *residuals.remarks(self.design, shape)]
        warn(after)
        result = assemble(self.design, estimate, self.dropped, [*self.remarks, *before, *after])
        return result.assign(self.occupancy).assign(shape.data_vars)


def _refit(
    shared: tuple[Analysis, nuts_options.Options], setting: sensitivity.Setting, pool: Workers
) -> xr.Dataset:
    analysis, options = shared
    options = replace(options, priors=replace(options.priors, bend=setting.bend))
    with quiet():
        return analysis.on(setting.spline).fit_nuts(options, pool)
