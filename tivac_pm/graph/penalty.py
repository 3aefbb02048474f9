"""The penalty matrices, taken from the graph's prior."""

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.errors import TivacError
from tivac_pm.graph.declare import Graph
from tivac_pm.graph.values import variable
from tivac_pm.support.types import Floats


def penalties(graph: Graph) -> dict[str, list[Floats]]:
    """Minus the Hessian of the prior's log-density, for each curve of each predictor."""
    model = graph.model
    inputs = [model["theta"].type(), model["smoothing"].type()]
    found: dict[str, list[Floats]] = {}
    priors: dict[str, Tensor] = {}
    for name in graph.predictors:
        if variable("theta", name) not in model.named_vars:
            continue
        own = (model[variable(kind, name)] for kind in ("theta", "smoothing"))
        walk = model[variable("random_walk", name)]
        given = {old: old.type.filter_variable(new) for old, new in zip(own, inputs, strict=True)}
        priors[name] = graph_replace(walk, given)
        if name != "eta" and equal_computations([priors[name]], [priors["eta"]]):
            found[name] = found["eta"]
        else:
            found[name] = _curvature(
                priors[name], inputs, len(model.coords["term"]), len(model.coords["basis"])
            )
    return found


def precisions(graph: Graph) -> dict[str, float]:
    """Of the weak priors: on each predictor's adjustments, and on the transforms' thresholds.

    Each is twice its log-density's fall at 1.
    """
    model, found = graph.model, {}
    names = {n: (variable("adjust", n), variable("adjust_prior", n)) for n in graph.predictors}
    for name, (effects, prior) in (names | {THRESHOLDS: (THRESHOLDS, "transform_prior")}).items():
        if prior in model.named_vars:
            one, size = model[effects].type(), model[effects].type.shape[0]
            density = graph_replace(model[prior], {model[effects]: one})
            at = pytensor.function([one], density, mode=Mode(linker="py", optimizer=None))
            found[name] = 2 * max(float(at(0 * unit) - at(unit)) for unit in np.eye(size))
    return found


def _curvature(prior: Tensor, inputs: list[Tensor], n: int, size: int) -> list[Floats]:
    # A few dozen evaluations: interpreting the graph is far quicker than compiling it.
    slope = pytensor.function(
        inputs, -pytensor.grad(prior, inputs[0]), mode=Mode(linker="py", optimizer=None)
    )
    # The prior is quadratic, so its slope at a unit vector is a column of the matrix.
    matrices = np.stack([slope(np.tile(unit, (n, 1)), np.ones(n)) for unit in np.eye(size)], axis=2)

    probe, weights = np.cos(np.arange(n * size)).reshape(n, size), np.arange(n) + 2.5
    if not np.allclose(slope(probe, weights), np.einsum("k,kij,kj->ki", weights, matrices, probe)):
        raise TivacError("Newton needs a prior that is Gaussian, with a precision for each curve.")
    return list(matrices)
