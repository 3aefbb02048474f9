"""The model (the paper's section 2). With ``densities`` and a dependence's ``declare``, the only
statement of it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.design.design import Design, Predictor
from tivac_pm.design.intervals import START, THRESHOLDS, Intervals
from tivac_pm.design.margins import ETA, LOG_SD, MEAN
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.families.choice import families_of
from tivac_pm.families.latent import correlated_normals
from tivac_pm.graph import densities
from tivac_pm.graph.building import building
from tivac_pm.graph.values import constant_dimension, variable
from tivac_pm.support.types import Floats


@dataclass(frozen=True)
class Graph:
    """The model, and its linear predictors by name.

    The predictors are not Deterministics, or every posterior draw would store one for each row.
    """

    model: pm.Model
    predictors: dict[str, Tensor]
    # The limits of the rows' intervals, and each row's kind, if the rows are not all points.
    limits: list[Tensor] = field(default_factory=list)
    kind: Tensor | None = None
    # What a row's density takes, as in ``log_density``; and the dependence's own nodes, by name.
    visit: list[Tensor] = field(default_factory=list)
    hidden: dict[str, list[Tensor]] = field(default_factory=dict)
    cuts: Tensor | None = None


def log_density(
    y: Tensor,
    fisher_z: Tensor,
    mean1: Tensor,
    mean2: Tensor,
    log_sd1: Tensor,
    log_sd2: Tensor,
    center: Tensor,
    scale: Tensor,
) -> Tensor:
    """Each row's log-density where both outcomes are normal and recorded, as in the paper."""
    margins = (mean1, log_sd1, scale[..., 0]), (mean2, log_sd2, scale[..., 1])
    values = _standardised(y, center, scale)
    return densities.of_kind(densities.normal, (True, True), values, [(), ()], margins, [fisher_z])


def general_log_density(
    pair: densities.Pair, intervals: Intervals, y: Tensor, *parameters: Tensor
) -> Tensor:
    """For any families. After ``log_density``'s parameters: cuts, kind, limits, the pair's."""
    fisher_z, mean1, mean2, log_sd1, log_sd2, center, scale, _, kind, *rest = parameters
    margins = (mean1, log_sd1, scale[..., 0]), (mean2, log_sd2, scale[..., 1])
    lines = {(j, part): rest.pop(0) for j, part, _ in intervals.limits}
    limits = [[lines[key] for key in sorted(lines) if key[0] == j] for j in range(len(margins))]
    values = _standardised(y, center, scale)
    found = [
        densities.of_kind(pair, points, values, limits, margins, [fisher_z, *rest])
        for points in intervals.kinds
    ]
    density = found[0]
    for k, other in enumerate(found[1:], 1):
        density = pt.switch(pt.eq(kind, k), other, density)
    return density


def _standardised(y: Tensor, center: Tensor, scale: Tensor) -> Sequence[Tensor]:
    return [(y[..., j] - center[..., j]) / scale[..., j] for j in range(2)]


def _draw(
    design: Design, *parameters: Floats, rng: np.random.Generator, size: Any = None
) -> Floats:
    """Random outcomes (..., 2), as they would be recorded, from the density's own parameters."""
    fisher_z, mean1, mean2, log_sd1, log_sd2, center, scale, *rest = parameters
    families, shape = families_of(design.spec), size or np.broadcast(*parameters[:5]).shape
    roles = families[0].shared_roles
    shared = {
        role: np.broadcast_to(each, shape)
        for role, each in zip(roles[::-1], rest[::-1], strict=False)
    }
    z1, z2 = correlated_normals(np.broadcast_to(fisher_z, shape), rng) * families[0].noise_scale(
        shared, rng
    )
    y = center + scale * np.stack([mean1 + np.exp(log_sd1) * z1, mean2 + np.exp(log_sd2) * z2], -1)
    for j, family in enumerate(families if rest else ()):
        cuts = np.ravel(rest[0])[design.intervals.outcome == j][1:-1]
        y[..., j] = family.observe(y[..., j], design.standard[0, j] + design.standard[1, j] * cuts)
    return y.clip(*design.limits)


def log_prior(theta: Tensor, smoothing: Tensor, order: int) -> Tensor:
    """The random walk ``D theta_k ~ Normal(0, 1 / lambda_k)``: minus equation 4's penalty.

    ``theta`` is (terms, basis) and ``smoothing`` (terms,). A lambda of zero is a flat prior.
    """
    penalised = smoothing[:, None] > 0
    steps = pm.Normal.dist(0.0, tau=pt.switch(penalised, smoothing[:, None], 1.0))
    return pt.switch(penalised, pm.logp(steps, pt.diff(theta, n=order, axis=1)), 0.0).sum()


def relative_bend() -> Tensor:
    """The penalised-complexity hyperprior (Simpson and others, 2017), in units of the user's bend.

    It is exponential in the random walk's SD, ``1 / sqrt(lambda)``, and exceeds 1 with
    probability 0.05.
    """
    return pm.Exponential.dist(-np.log(np.float64(0.05)))


def null_space() -> Tensor:
    """The optional proper prior on what the random walk leaves free, in units of the user's SD."""
    return pm.Normal.dist(0.0, 1.0)


def adjustment_prior(effects: Tensor, role: str) -> Tensor:
    """A weak prior on the effect of a typical change in each term of ``adjust``.

    It keeps a fit finite where a site has one row, or a resample has none. Its SD is 30 of the
    outcome's SDs for a mean, and 1 for a log SD.
    """
    return pm.logp(pm.Normal.dist(0.0, np.float64(30 if role == MEAN else 1)), effects).sum()


def transform_prior(shifts: Tensor) -> Tensor:
    """A weak prior on how far a transform's knots are from the pooled normal scores.

    Where two groups' values do not overlap, nothing else says how their latent scales compare.
    """
    return pm.logp(pm.Normal.dist(0.0, np.float64(2)), shifts).sum()


def form_of(design: Design) -> Hashable:
    """All that ``declare`` makes the density and the prior from, apart from the rows' numbers."""
    return log_density, log_prior, design.form


def declare(design: Design) -> Graph:
    """Build the model. Each lambda is a ``pm.Data``, 1 until it is set."""
    spec = design.spec
    coords = {"outcome": list(spec.outcomes), "basis": np.arange(spec.basis.size)}
    with building(), pm.Model(coords=coords) as model:
        center = pm.Data("center", design.standard[0], dims="outcome")
        scale = pm.Data("scale", design.standard[1], dims="outcome")
        local = [pt.constant(array) for array in spec.basis.local(design.time)]
        predictors = {p.name: _linear_predictor(model, design, local, p) for p in design.predictors}
        model.add_coord("row", length=len(design.y))
        # With the paper's margins, the sample means and SDs are taken as they are.
        means, log_sds = (
            design.by_outcome(role, predictors, np.float64(0)) for role in (MEAN, LOG_SD)
        )
        fisher_z = np.float64(LINK_SLOPE[spec.link]) * predictors[ETA]
        visit, hidden = spec.dependence.declare(
            model, design, predictors, [fisher_z, *means, *log_sds]
        )
        cuts = _cuts(design.intervals)
        limits, family = _limits(design.intervals, cuts), families_of(spec)[0]
        extra = [*limits, *(predictors[role] for role in family.shared_roles)]
        general = partial(general_log_density, densities.PAIRS[family.pair_name], design.intervals)
        kind = pm.Data("kind", 1.0 * design.intervals.kind, dims="row") if extra else None
        extra = [cuts, kind, *extra] if extra else []
        pm.CustomDist(
            "y",
            *visit,
            center,
            scale,
            *extra,
            logp=general if extra else log_density,
            random=partial(_draw, design),
            signature=",".join(
                ["(),(),(),(),(),(k),(k)", *("(c)" if each is cuts else "()" for each in extra)]
            )
            + "->(k)",
            observed=np.where(np.isnan(design.y), design.standard[0], design.y),
            dims=("row", "outcome"),
        )
    return Graph(model, predictors, limits, kind, visit, hidden, cuts)


def _cuts(intervals: Intervals) -> Tensor:
    """A free threshold is its pooled quantile plus a shift, which is flat for an ordinal one."""
    cuts = pt.constant(intervals.cuts)
    if intervals.free.any():
        shifts = pm.Flat(THRESHOLDS, shape=int(intervals.free.sum()))
        if len(own := np.flatnonzero(intervals.of_transforms)):
            pm.Potential("transform_prior", transform_prior(shifts[own]))
        cuts = pt.inc_subtensor(cuts[np.flatnonzero(intervals.free)], shifts)
    return cuts


def _limits(intervals: Intervals, cuts: Tensor) -> list[Tensor]:
    """Each row's limits, (rows,)."""
    # A point is given the last category, the whole line, which keeps every branch finite.
    ends = intervals.ends[intervals.category]
    return [
        cuts[ends[:, j, part]] if part < START else pt.constant(intervals.line(j, part)).copy()
        for j, part, _ in intervals.limits
    ]


def _linear_predictor(
    model: pm.Model, design: Design, local: list[Tensor], predictor: Predictor
) -> Tensor:
    """``sum_k x_k beta_k(t)`` with ``beta_k(t) = b(t)' theta_k`` (equations 2 and 3), (rows,)."""
    name, basis = predictor.name, design.spec.basis

    def terms(dimension: str, indices: tuple[int, ...]) -> tuple[str, Floats]:
        model.add_coord(dimension, [design.spec.coding.names[k] for k in indices])
        return dimension, design.x[:, indices]

    parts = []
    if predictor.varying:
        term, x = terms("term", predictor.varying)
        shape: tuple[Any, int] = x.shape[1], basis.size
        # ``to_arviz`` gives theta a row for every term, and PyMC may pass that in as it is.
        is_exported_whole = name == ETA and bool(predictor.constant)
        if is_exported_whole:
            shape = pm.Data("n_curves", x.shape[1]), basis.size
        theta = pm.Flat(variable("theta", name), dims=(term, "basis"), shape=shape)
        if is_exported_whole:
            theta = theta[
                pt.switch(
                    pt.eq(theta.shape[0], x.shape[1]),
                    np.arange(x.shape[1]),
                    np.array(predictor.varying),
                )
            ]
        smoothing = pm.Data(variable("smoothing", name), np.ones(x.shape[1]), dims=term)
        evened = theta if basis.evened is None else (theta[:, None] * basis.evened).sum(axis=2)
        pm.Potential(
            variable("random_walk", name), log_prior(evened, smoothing, basis.penalty_order)
        )
        index, b = local
        beta = (theta.T[index] * b[:, :, None]).sum(axis=1)
        parts.append((x * beta).sum(axis=1))
    if predictor.constant:
        term, x = terms(
            constant_dimension(predictor.varying, predictor.constant), predictor.constant
        )
        effects = pm.Flat(variable("theta_constant", name), dims=term, shape=x.shape[1])
        parts.append((x * effects).sum(axis=1))
    if predictor.adjusted:
        model.add_coord("adjustment", range(design.adjustment.x.shape[1]))
        effects = pm.Flat(
            variable("adjust", name), dims="adjustment", shape=design.adjustment.x.shape[1]
        )
        pm.Potential(variable("adjust_prior", name), adjustment_prior(effects, predictor.role))
        parts.append((design.adjustment.x * effects).sum(axis=1))
    return sum(parts[1:], parts[0])
