"""What the engines take from the graph: row functions, and penalties."""

from dataclasses import dataclass

import numpy as np

from tivac_pm.compiler.printer import Program
from tivac_pm.errors import TivacError
from tivac_pm.support.types import Floats


@dataclass(frozen=True)
class Penalty:
    """One curve's penalty at lambda = 1, ``matrix`` (basis, basis), and its eigensystem.

    ``values`` ascend from ``nullity`` exact zeros, and ``vectors`` holds one in each column.
    """

    matrix: Floats
    values: Floats
    vectors: Floats
    nullity: int


@dataclass(frozen=True)
class Derived:
    """A row function for each kind of row; each predictor's penalties; the weak priors."""

    programs: list[Program]
    penalties: dict[str, list[Penalty]]
    precisions: dict[str, float]


def decompose(matrix: Floats, nullity: int) -> Penalty:
    """With its eigensystem.

    The basis says what the ``nullity`` is: on many knots, true eigenvalues are as small as rounding
    error.
    """
    values, vectors = np.linalg.eigh(matrix)
    if not np.allclose(values[:nullity], 0, atol=1e-9 * values[-1]):
        raise TivacError("Newton needs a prior that leaves free the curves that the basis does.")
    values[:nullity] = 0.0
    if (values[nullity:] <= 1e-13 * values[-1]).any():
        raise TivacError(
            "The penalty is too ill-conditioned at this order. Use fewer segments or a lower order."
        )
    return Penalty(matrix, values, vectors, nullity)
