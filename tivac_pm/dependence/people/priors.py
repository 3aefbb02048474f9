"""Priors on the SDs and correlations between subjects, in place of the flat one on their root.

The root is linear in k terms, so it is fixed by its values at k profiles of the covariates. There
the SDs and the two correlations have exactly the priors given. An SD without one is flat, a
correlation uniform, and those of a level with a slope are uniform given the rest.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from tivac_pm.dependence.people import process, roots
from tivac_pm.dependence.people.variables import SDS, units
from tivac_pm.design.design import Design
from tivac_pm.errors import TivacError
from tivac_pm.graph.values import variable
from tivac_pm.results.profiles import profiles_of
from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.small_matrices import symmetric
from tivac_pm.support.types import Floats

_TRIES = 200


def anchors(design: Design) -> Floats:
    """(k, k): the first profiles of a result, and then rows, that differ in those terms."""
    given = np.vstack([*profiles_of(design.spec.coding).values(), np.unique(design.x, axis=0)])
    kept: list[Floats] = []
    for row in given[:, design.spec.between]:
        if len(kept) < len(row) and np.linalg.matrix_rank([*kept, row]) > len(kept):
            kept.append(row)
    return np.array(kept)


def log_density(model: pm.Model, design: Design, priors: Mapping[str, Any]) -> Any:
    """With the Jacobian from the root."""
    x, names = anchors(design), [k for k in process.names(design.spec) if k in process.ROOTS]
    at = [(x * model[variable("theta_constant", k)]).sum(axis=1) for k in names]
    root = symmetric(
        [np.float64(process.start(k)) + each for k, each in zip(names, at, strict=True)]
    )
    covariance, size = root @ root, len(root)
    sds = [pt.sqrt(each) for each in np.diag(covariance)]
    total = pt.log(pt.abs(_pairs_product(root))) - size * pt.add(*map(pt.log, sds))
    for first, (name, sd_name) in zip(range(0, size, 2), SDS.items(), strict=False):
        rho = covariance[first, first + 1] / sds[first] / sds[first + 1]
        total -= (size / 2 - 1) * pt.log(1 - rho**2)  # its density among uniform matrices
        if f"rho_{name}" in priors:
            total += pm.logp(priors[f"rho_{name}"], rho)
        if sd_name in priors:
            own = pt.stack(sds[first : first + 2], axis=1) * units(design, name)
            total += pm.logp(priors[sd_name], own).sum(axis=1)
    return total.sum()


def _pairs_product(root: Any) -> Any:
    """The product of ``a + b`` over all pairs of eigenvalues, but for a constant.

    It is the Jacobian of squaring. Newton's identities give the characteristic polynomial, whose
    Hurwitz determinant is the product over different ones (Orlando's formula).
    """
    square = root @ root
    p1, p2, p3, p4 = (np.trace(each) for each in (root, square, square @ root, square @ square))
    e2 = (p1 * p1 - p2) / 2
    if len(root) == 2:
        return p1 * e2
    e3 = (e2 * p1 - p1 * p2 + p3) / 3
    e4 = (e3 * p1 - e2 * p2 + p1 * p3 - p4) / 4
    return e4 * (p1 * e2 * e3 - e3 * e3 - p1 * p1 * e4)


def draws(
    design: Design, priors: Mapping[str, Any], n: int, sd: float, rng: np.random.Generator
) -> dict[str, Floats]:
    """A flat SD is drawn as a half-normal, of this ``sd`` for a standardised outcome."""
    spec, x = design.spec, anchors(design)
    shape, blocks, sds = (n, len(x)), [], []
    for name, sd_name in list(SDS.items())[: 1 + spec.slopes]:
        rho = _within(priors.get(f"rho_{name}", pm.Uniform.dist(-1, 1)), (*shape, 1), -1, 1, rng)
        blocks.append(np.eye(2) + rho[..., None] * (1 - np.eye(2)))
        usual = pm.HalfNormal.dist(sd * units(design, name))
        sds.append(
            _within(priors.get(sd_name, usual), (*shape, 2), 0, np.inf, rng) / units(design, name)
        )
    correlation, spread = blocks[0], np.concatenate(sds, axis=-1)
    if spec.slopes:
        first, second = (np.linalg.cholesky(each) for each in blocks)
        cross = first @ _contractions(shape, rng) @ second.swapaxes(-1, -2)
        correlation = np.block([[blocks[0], cross], [cross.swapaxes(-1, -2), blocks[1]]])
    matrices = matrix_power(spread[..., None] * correlation * spread[..., None, :], 0.5)
    names = tuple(k for k in process.names(spec) if k in process.ROOTS)
    found: dict[str, Floats] = {
        k: np.zeros((n, design.x.shape[1], spec.basis.size)) for k in process.names(spec)
    }
    for d, each in enumerate(matrices):
        for name, coefficients in roots.fitted_to(names, each, x).items():
            found[name][d, spec.between, :] = coefficients[:, None]
    for name, values in _serial(design, n, rng).items() if spec.serial else ():
        found[name][:, 0] = values[:, None] - process.start(name)
    return found


def _within(
    prior: Any, shape: tuple[int, ...], low: float, high: float, rng: np.random.Generator
) -> Floats:
    """Draws of the prior, cut to these limits."""
    whole, found = change_dist_size(prior, shape), np.full(shape, np.nan)
    for tried in pm.draw(whole, _TRIES, random_seed=rng, mode="FAST_COMPILE"):
        found = np.where((low < found) & (found < high), found, tried)
    if not ((low < found) & (found < high)).all():
        raise TivacError(f"A prior has almost none of its weight between {low:g} and {high:g}.")
    return found


def _contractions(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """2 by 2 matrices, uniform among those whose norm is under 1."""
    tried = rng.uniform(-1, 1, (10 * int(np.prod(shape)) + 100, 2, 2))
    return np.resize(tried[np.linalg.norm(tried, 2, axis=(1, 2)) < 1], (*shape, 2, 2))


def _serial(design: Design, n: int, rng: np.random.Generator) -> dict[str, Floats]:
    """From the graph's own prior, by importance resampling from a box that holds it."""
    reach = process.reach(design.spec)
    tried = rng.uniform(-1, 1, (4, 100 * n)) * [[2], [1.5], [2], [reach + 2]]
    weight = np.exp(process.Process(dict(zip(process.SERIAL, tried, strict=True))).log_prior(reach))
    chosen = rng.choice(len(weight), n, p=weight / weight.sum())
    return dict(zip(process.SERIAL, tried[:, chosen], strict=True))
