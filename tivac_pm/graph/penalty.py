"""The penalty matrices, taken from the graph's prior."""

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable as Tensor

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


def adjustment_precisions(graph: Graph) -> dict[str, float]:
    """The prior precision of each of a predictor's adjustments: its log-density's fall at 1."""
    found = {}
    for name in graph.predictors:
        if variable("adjust", name) in graph.model.named_vars:
            effects, one = (
                graph.model[variable("adjust", name)],
                graph.model[variable("adjust", name)].type(),
            )
            prior = graph_replace(graph.model[variable("adjust_prior", name)], {effects: one})
            at = pytensor.function([one], prior, mode=Mode(linker="py", optimizer=None))
            units = np.eye(len(graph.model.coords["adjustment"]))
            found[name] = 2 * float(at(0 * units[0]) - at(units[0]))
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
