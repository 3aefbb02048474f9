"""One kind of a network's edges, as a result's variables: curves, averages and adjusted tests."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from tivac_pm.design.spec import Spec
from tivac_pm.results.estimate import NO_TEST, Estimate, adjusted_p, fisher, mostly
from tivac_pm.results.members import ENDS, Sampled, Tested, or_all
from tivac_pm.support.types import Bools, Floats


@dataclass(frozen=True)
class Layer:
    """``value`` (edges, profiles, grid), with its ``curves`` at the sampled times.

    ``free`` are the same without smoothing, of so many ``shapes``. Correlations are on Fisher's
    scale. An edge that could not be estimated is NaN.
    """

    value: Floats
    curves: Estimate
    free: Estimate
    shapes: int
    has_data: Bools
    is_correlation: bool = True

    def variables(self, name: str, dim: str, sampled: Sampled, level: float) -> dict[str, Any]:
        """The curves and their averages over the times with data."""
        margin, average = np.nan * self.value, np.full((*self.value.shape[:2], len(ENDS)), np.nan)
        for k, i in np.ndindex(*self.value.shape[:2]):
            curve = self.curves[k][i]
            if not (own := or_all(self.has_data)[i] & np.isfinite(curve.value)).any():
                continue
            critical = curve.at(own).critical(level)
            margin[k, i] = np.interp(sampled.grid, sampled.times, critical * curve.se)
            mean = curve.at(own).map(self._natural).mean().map(self._scaled)
            average[k, i] = astuple(mean.interval(level))[:3]
        curves = (self.value + side * margin if side else self.value for side in (0, -1, 1))
        return with_limits(name, (dim, "profile", "time"), *map(self._natural, curves)) | (
            with_limits(f"{name}_average", (dim, "profile"), *self._natural(average.T).mT)
        )

    def tested(self) -> list[Tested | None]:
        return [known(self.free[k], self.has_data, self.shapes) for k in range(len(self.value))]

    @property
    def _natural(self) -> Callable[[Floats], Floats]:
        return np.tanh if self.is_correlation else np.asarray

    @property
    def _scaled(self) -> Callable[[Floats], Floats]:
        return fisher if self.is_correlation else np.asarray


def known(curves: Estimate, has_data: Bools, shapes: int) -> Tested | None:
    """To be tested where they are not NaN; None if they always are."""
    usable = or_all(has_data) & np.isfinite(curves.value)
    if not usable.any():
        return None
    whole, absent = np.isfinite(curves.value).all(), np.flatnonzero(~usable.any(axis=-1))
    return Tested(curves if whole else curves.map(np.nan_to_num), usable, shapes, tuple(absent))


def with_limits(name: str, dims: tuple[str, ...], *values: Floats) -> dict[str, Any]:
    return {name + end: (dims, each) for end, each in zip(ENDS, values, strict=True)}


def p_values(
    spec: Spec,
    name: str,
    edges: Sequence[Tested | None],
    dim: str = "pair",
    apart: Bools | None = None,
    steady: bool = False,
) -> dict[str, Any]:
    """Each kind of test is adjusted across the edges, and effects across the covariates too.

    The edges that are set ``apart`` are a family of their own. Edges that are likely to be
    ``steady``, and alike in all groups, are tested for zero mostly by their average.
    """
    untested, n = [NO_TEST] * len(spec.coding.covariates), len(edges)
    effect, zero, change = np.empty((n, len(untested))), np.empty(n), np.empty(n)
    for chosen in [np.ones(n, dtype=bool)] if apart is None else [apart, ~apart]:
        family = [edges[k] for k in np.flatnonzero(chosen).tolist()]
        effects = [test for each in family for test in (each.effects(spec) if each else untested)]
        effect[chosen] = adjusted_p(effects).reshape(len(family), -1)
        for p, of_change in ((zero, False), (change, True)):
            p[chosen] = adjusted_p([e.anywhere(of_change) if e else NO_TEST for e in family])
        if steady:
            means = adjusted_p([each.on_average() if each else NO_TEST for each in family])
            zero[chosen] = mostly(means, zero[chosen])
    return {
        f"{name}_p_effect": ((dim, "covariate"), effect),
        f"{name}_p_zero": ((dim,), zero),
        f"{name}_p_change": ((dim,), change),
    }


def stacked(parts: Sequence[Estimate | None]) -> Estimate:
    """Along a new first axis, with NaN for None. Many pairs' draws need single precision."""
    first = next(each for each in parts if each is not None)
    value = np.full((len(parts), *first.value.shape), np.nan)
    draws = np.full((len(first.draws), *value.shape), np.nan, dtype=np.float32)
    for k, each in enumerate(parts):
        if each is not None:
            value[k], draws[:, k] = each.value, each.draws
    return replace(first, value=value, center=value, draws=draws)
