"""The posterior as a sampler sees it: a point in, a log-density and its gradient out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tivac_pm.bayesian import coordinates, density, graph_priors
from tivac_pm.bayesian.priors import Priors, bend_units, null_coordinates
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.support.types import Bools, Floats

if TYPE_CHECKING:
    from tivac_pm.likelihood.added import Added


@dataclass(frozen=True)
class _Group:
    """Eta's curves or the margins'. Sampled lambdas have a ``part`` of each point."""

    curves: Bools
    part: slice | None


class Target:
    """In coordinates fitted to ``mode``. ``priors`` labels the log-priors that it describes.

    A point ends with the own coordinates of anything that is ``added`` to the graph.
    """

    def __init__(
        self, likelihood: Likelihood, mode: Mode, priors: Priors, added: "Added | None" = None
    ) -> None:
        self.likelihood, self.smoothing = likelihood, likelihood.finite(mode.smoothing)
        sampled = np.array([curve.predictor not in priors.fixed for curve in likelihood.curves])
        self.groups: dict[str, _Group] = {}
        self.hyperpriors: list[tuple[slice, graph_priors.Hyperprior]] = []
        log_units: list[float] = []
        for name, own in (("eta", likelihood.of_eta), ("margins", ~likelihood.of_eta)):
            if sampled[own].any():
                distribution, units, power = graph_priors.distribution_of(
                    priors if name == "eta" else Priors({}), bend_units(likelihood)[own]
                )
                part = slice(len(log_units), len(log_units) + len(units))
                self._add(part, graph_priors.hyperprior(distribution, power))
                self.groups[name] = _Group(own, part)
                log_units += np.log(units).tolist()
            elif own.any():
                self.groups[name] = _Group(own, None)
        self.log_units = np.array(log_units)
        self.declared, self.added = len(log_units) + likelihood.size, added
        self.center = np.append(np.zeros(self.declared), added.start if added else [])
        for part, hyperprior in self.hyperpriors:
            self.center[part] = hyperprior.typical

        self.priors, null, self.null_constant = (
            list(self.groups),
            np.empty((0, likelihood.size)),
            0.0,
        )
        if priors.null_sd is not None:
            constant, precision = graph_priors.null_at_zero()
            null = np.sqrt(precision) / priors.null_sd * null_coordinates(likelihood)
            self.null_constant = len(null) * constant
            self.priors.append("null_space")
        basis = likelihood.basis
        splines = np.bincount(likelihood.owner) * (sampled | (self.smoothing > 0))  # 0 is flat
        constant, exponent = graph_priors.walk_at_zero(basis.size, basis.penalty_order)
        self.posterior = density.Posterior(
            coordinates.fitted_to(likelihood, mode),
            np.flatnonzero(sampled),
            self.log_units,
            constant * splines,
            exponent * splines,
            null,
        )
        self.extra = (
            added.for_sampler() if added and (added.edit.changes_density or added.hidden) else None
        )
        self.has_rows = not (added and added.hidden)
        entry = likelihood.dependence.log_posterior() if self.has_rows else density.without_rows
        self.entry: Any = entry.unchecked()

    def _add(self, part: slice, hyperprior: graph_priors.Hyperprior) -> None:
        """Groups with one hyperprior share a call: the chains take turns in Python."""
        if self.hyperpriors and self.hyperpriors[-1][1] is hyperprior:
            part = slice(self.hyperpriors.pop()[0].start, part.stop)
        self.hyperpriors.append((part, hyperprior))

    def start(self, rng: np.random.Generator) -> Floats:
        """Near the mode."""
        return self.center + rng.uniform(-1, 1, len(self.center))

    def describe(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The parameters, the lambdas and the log-priors, with a line for each point."""
        evaluate = Density(self)
        state, lines = evaluate.state, []
        for point in points:
            density.locate(self.posterior, state, evaluate.prepared(point))
            log_priors = [
                state.hyper[density.HYPERPRIOR, each.part] if each.part else state.walk[each.curves]
                for each in self.groups.values()
            ]
            lines.append((state.theta.copy(), state.smoothing.copy(), list(map(sum, log_priors))))
        parameters, smoothing, found = map(np.array, zip(*lines, strict=True))
        null = self.null_constant - ((parameters @ self.posterior.null.T) ** 2).sum(axis=1) / 2
        return parameters, smoothing, np.column_stack([found, null])[:, : len(self.priors)]


class Density:
    """For one chain: from a point to the log-posterior and its gradient."""

    def __init__(self, target: Target) -> None:
        self.target, size = target, target.likelihood.size
        self.state = density.State(
            hyper=np.empty((density.LINES, len(target.log_units))),
            smoothing=target.smoothing.copy(),
            walk=np.empty_like(target.smoothing),
            pull=np.empty_like(target.smoothing),
            w=np.empty(size),
            theta=np.empty(size),
            slope=np.empty((1, size)),
            inputs=np.empty(size),
            gaps=np.empty((2, len(target.likelihood.thresholds))),
            added=np.zeros(size if target.extra else 0),
        )
        rows = target.likelihood.records() if target.has_rows else ()
        self.given = target.posterior, self.state, *rows

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        target, gradient, n = self.target, np.empty(len(point)), self.target.declared
        declared, value = self.prepared(point), target.null_constant
        if target.extra:
            density.locate(target.posterior, self.state, declared)
            more, self.state.added[:], gradient[n:] = target.extra.with_slopes(
                self.state.theta, point[n:]
            )
            value += more
        return value + target.entry(*self.given, declared, gradient[:n]), gradient

    def prepared(self, point: Floats) -> Floats:
        """A copy that compiled code can take, once its hyperpriors are in ``state``."""
        point, hyper = np.array(point[: self.target.declared], dtype=float), self.state.hyper
        for part, hyperprior in self.target.hyperpriors:
            hyper[:, part] = hyperprior.lines(point[part])
        return point
