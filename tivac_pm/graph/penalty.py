"""The penalty matrices, taken from the graph's prior."""

from dataclasses import dataclass

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace

from tivac_pm._types import Floats
from tivac_pm.errors import TivacError
from tivac_pm.graph.declare import Graph, variable


@dataclass(frozen=True)
class Penalty:
    """One curve's penalty at lambda = 1, ``matrix`` (basis, basis), and its eigensystem.

    ``values`` ascend from ``nullity`` exact zeros, and ``vectors`` holds one in each column.
    """

    matrix: Floats
    values: Floats
    vectors: Floats
    nullity: int


def penalties(graph: Graph, predictor: str) -> list[Penalty]:
    """Minus the Hessian of the prior's log-density, for each of a predictor's curves."""
    model = graph.model
    theta, smoothing = (model[variable(kind, predictor)] for kind in ("theta", "smoothing"))
    inputs = [theta.type(), smoothing.type()]
    prior = graph_replace(
        model[variable("random_walk", predictor)],
        dict(zip((theta, smoothing), inputs, strict=True)),
    )
    # A few dozen evaluations: interpreting the graph is far quicker than compiling it.
    slope = pytensor.function(
        inputs, -pytensor.grad(prior, inputs[0]), mode=Mode(linker="py", optimizer=None)
    )
    n, size = len(model.coords["term"]), len(model.coords["basis"])
    # The prior is quadratic, so its slope at a unit vector is a column of the matrix.
    matrices = np.stack([slope(np.tile(unit, (n, 1)), np.ones(n)) for unit in np.eye(size)], axis=2)

    probe, weights = np.cos(np.arange(n * size)).reshape(n, size), np.arange(n) + 2.5
    if not np.allclose(slope(probe, weights), np.einsum("k,kij,kj->ki", weights, matrices, probe)):
        raise TivacError("Newton needs a prior that is Gaussian, with a precision for each curve.")
    return [_decompose(matrix) for matrix in matrices]


def _decompose(matrix: Floats) -> Penalty:
    values, vectors = np.linalg.eigh(matrix)
    # A difference penalty's rank is the number of differences, and their order is its bandwidth.
    # A threshold would not do: on many knots, true eigenvalues come down to rounding error.
    nullity = int(np.flatnonzero(matrix[0])[-1])
    values[:nullity] = 0.0
    if values[nullity] < 1e-13 * values[-1]:
        raise TivacError(
            "The penalty is too ill-conditioned at this order. Use fewer segments or a lower order."
        )
    return Penalty(matrix, values, vectors, nullity)
