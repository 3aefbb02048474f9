"""A two-level result's other quantities: between subjects, in total, and the variances' shares.

Each is a function of a few predictors, the *parts*, whose joint draws the result holds. Bands are
built for the arcsine, which unlike Fisher's z is finite at a correlation of 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from tivac_pm.dependence.people import process
from tivac_pm.dependence.people.process import Process
from tivac_pm.design.design import Design
from tivac_pm.design.margins import ETA, LOG_SD
from tivac_pm.design.spec import LINK_SLOPE, Spec
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.fitted import Fitted, Spread
from tivac_pm.support.small_matrices import Matrix, symmetric, triangle
from tivac_pm.support.types import Floats

DIMS = ("level_part", "term", "basis")
_WITHIN = ("fisher_z", "log_sd1", "log_sd2")


def part_names(spec: Spec) -> tuple[str, ...]:
    return (*_WITHIN, *process.names(spec))


def parts_of(design: Design, thetas: Mapping[str, Floats]) -> Floats:
    """(..., parts, terms, basis), from an engine's coefficients."""
    eta, terms = thetas[ETA], design.x.shape[1]
    own = [
        thetas[name][..., :terms, :] + process.start(name) * np.eye(terms, 1)
        for name in process.names(design.spec)
    ]
    log_sds = [each[..., :terms, :] for each in design.by_outcome(LOG_SD, thetas, 0 * eta)]
    return np.stack([LINK_SLOPE[design.spec.link] * eta, *log_sds, *own], axis=-3)


def own_thetas(fit: xr.Dataset) -> dict[str, Floats]:
    """The inverse of ``parts_of``, for the dependence's own predictors."""
    parts = zip(fit["level_part"].values, fit["level_theta"].transpose(*DIMS).values, strict=True)
    return {
        str(name): theta - process.start(name) * np.eye(len(theta), 1)
        for name, theta in parts
        if name not in _WITHIN
    }


class Moments:
    """At x and some times, from parts (..., parts, terms, basis). Outcomes are standardised.

    What is constant in time has one column in place of the times.
    """

    def __init__(self, spec: Spec, x: Floats, times: Floats, parts: Floats) -> None:
        self.spec, self.times = spec, times
        self.curves = np.tensordot(x, parts[..., : len(_WITHIN), :, :], (0, -2))
        own = np.moveaxis(parts[..., len(_WITHIN) :, :, 0] @ x, -1, 0)[..., None]
        self.process = Process(dict(zip(process.names(spec), own, strict=True)))

    def between(self) -> Matrix:
        whole, u = self.process.root @ self.process.root, process.place(self.spec, self.times)
        if not self.spec.slopes:
            return whole
        crossed = whole[:2, 2:] + whole[2:, :2]
        entries = zip(*map(triangle, (whole[:2, :2], crossed, whole[2:, 2:])), strict=True)
        return symmetric([a + u * (b + u * c) for a, b, c in entries])

    def slopes(self) -> Matrix:
        """Per range of time."""
        root = self.process.root[2:]
        return root @ root.T

    def total(self) -> Floats:
        within = process.as_covariance(self._at_times(0), [self._at_times(1), self._at_times(2)])
        first, both, second = triangle(within + self.between())
        return (both / np.sqrt(first * second)).clip(-1, 1)

    def icc(self, j: int) -> Floats:
        between = self.between()[j, j]
        return between / (between + np.exp(2 * self._at_times(1 + j)))

    def slow_share(self, j: int) -> Floats:
        """The diagonal of ``R^1/2 M R^1/2``."""
        root, rho = self.process.shares()[0], np.tanh(self._at_times(0))
        own, both, other = (root @ root)[[j, 0, 1 - j], [j, 1, 1 - j]]
        return ((own + other + (own - other) * np.sqrt(1 - rho**2)) / 2 + rho * both).clip(0, 1)

    def _at_times(self, part: int) -> Floats:
        return (self.curves[..., part, :] @ self.spec.basis.matrix(self.times).T).clip(-150, 150)


CURVES: dict[str, Callable[[Moments], Floats]] = {
    "total": Moments.total,
    **{f"icc{j + 1}": partial(Moments.icc, j=j) for j in range(2)},
    **{f"slow{j + 1}": partial(Moments.slow_share, j=j) for j in range(2)},
}


@dataclass(frozen=True)
class Component(Fitted):
    """One of the ``CURVES``, in the place of rho. ``theta`` is (parts, terms, basis)."""

    imputed_name = "level_imputed"

    name: str = "total"

    @classmethod
    def of(cls, held: xr.Dataset, fitted: Fitted, name: str) -> "Component":
        """From the parts that are ``held``, at the level of ``fitted``."""

        def parts(variable: str) -> Floats:
            return held[variable].transpose(..., *DIMS).to_numpy()

        spread = (
            Spread(parts("level_center"), parts("level_draws")) if "level_draws" in held else None
        )
        return cls(fitted.fit, fitted.spec, parts("level_theta"), spread, fitted.level, None, name)

    def measure(self, what: Callable[[Moments], Floats], x: Floats, times: Floats) -> Estimate:
        return self.bearing_on(x).map(lambda parts: what(Moments(self.spec, x, times, parts)))

    def rho(self, x: Floats, times: Floats) -> Estimate:
        return self.measure(CURVES[self.name], x, times)

    def to_scale(self, rho: Floats) -> Floats:
        return np.arcsin(np.sqrt(rho) if self._is_share else rho)

    def from_scale(self, angle: Floats) -> Floats:
        if self._is_share:
            return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
        return np.sin(np.clip(angle, -np.pi / 2, np.pi / 2))

    def scaled(self, x: Floats, times: Floats) -> Estimate:
        return self.rho(x, times).map(self.to_scale)

    def named(self, name: str) -> "Component":
        return replace(self, name=name)

    @property
    def _is_share(self) -> bool:
        return self.name.startswith(("icc", "slow"))
