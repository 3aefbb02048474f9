"""One row's log-density (the paper's equation 1), and what it becomes for other families.

Each outcome is a view of a latent ``mean + sd * z``. A row says that each z is a point, or that it
lies in an interval; a missing outcome is the whole line. The means, log SDs and limits are those of
``(y - center) / scale``, which frees the margins' smoothing from the outcomes' units.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.design.intervals import OPEN, START
from tivac_pm.families.student import degrees_of_freedom
from tivac_pm.graph.probabilities import log_interval_given, log_normal, log_rectangle

# An open end, in SDs. No probability lies beyond it, and its square is harmless.
_FAR = np.float64(200)

Pair = Callable[..., Tensor]


def normal_pair(z1: Tensor, z2: Tensor, fisher_z: Tensor) -> Tensor:
    """The standard bivariate normal, with rho = tanh(fisher_z)."""
    quadratic, log_root_det = _geometry(z1, z2, fisher_z)
    return -np.log(2 * np.pi) - log_root_det - quadratic / 2


def normal(z: Sequence[Tensor], sides: Sequence[Tensor], fisher_z: Tensor) -> Tensor:
    """That pair, where ``z`` are the points, and the others lie between their two ``sides``."""
    if not sides:
        return normal_pair(z[0], z[1], fisher_z)
    if z:
        return log_normal(z[0]) + log_interval_given(z[0], sides[0], sides[1], fisher_z)
    return log_rectangle(*sides, fisher_z)


def student(z: Sequence[Tensor], sides: Sequence[Tensor], fisher_z: Tensor, tail: Tensor) -> Tensor:
    """The standard bivariate t. Its only interval is a missing outcome."""
    df = degrees_of_freedom(tail)
    if sides:
        constant = pt.gammaln((df + 1) / 2) - pt.gammaln(df / 2)
        constant -= pt.log(np.float64(np.pi) * df) / 2
        return constant - (df + 1) / 2 * pt.log(1 + pt.square(z[0]) / df)
    # In two dimensions its gamma functions cancel.
    quadratic, log_root_det = _geometry(z[0], z[1], fisher_z)
    return -np.log(2 * np.pi) - log_root_det - (df + 2) / 2 * pt.log(1 + quadratic / df)


# By ``Family.pair_name``. After Fisher's z, each takes its family's ``shared_roles``.
PAIRS: dict[str, Pair] = {"bivariate normal": normal, "bivariate t": student}


def _geometry(z1: Tensor, z2: Tensor, fisher_z: Tensor) -> tuple[Tensor, Tensor]:
    """The quadratic form, and ``log sqrt(1 - rho**2)``."""
    # z1 + z2 and z1 - z2 are uncorrelated, with variances 2(1 + rho) and 2(1 - rho). Writing those
    # through odds = (1 + rho) / (1 - rho) avoids 1 - rho**2, which rounds to zero in the tails.
    odds = pt.exp(2 * fisher_z)
    quadratic = ((z1 + z2) ** 2 * (1 + 1 / odds) + (z1 - z2) ** 2 * (1 + odds)) / 4
    return quadratic, fisher_z - pt.log((1 + odds) / 2)


def of_kind(
    pair: Pair,
    points: Sequence[bool],
    values: Sequence[Tensor],
    limits: Sequence[Sequence[Tensor]],
    margins: Sequence[tuple[Tensor, Tensor, Tensor]],
    shared: Sequence[Tensor],
) -> Tensor:
    """The log-density of rows in which these outcomes are ``points``, and the others intervals.

    Each outcome has a value, its parts of ``Intervals.limits``, and a margin: its mean, log SD and
    scale. ``shared`` has Fisher's z, and then any other parameters of the pair.
    """
    z, sides, jacobian = [], [], np.float64(0)
    for j, (mean, log_sd, scale) in enumerate(margins):
        value, ends, marks = values[j], limits[j], limits[j]
        if len(limits[j]) > START:  # a transform, which is a line between two thresholds
            lower, upper, *marks, log_factor = limits[j]
            ends = [lower + share * (upper - lower) for share in marks]
            value = ends[0]
            jacobian = jacobian + log_factor + (pt.log(upper - lower) if points[j] else 0)
        if points[j]:
            z.append((value - mean) * pt.exp(-log_sd))
            jacobian = jacobian - log_sd - pt.log(scale)
        else:
            lower, upper = ((end - mean) * pt.exp(-log_sd) for end in ends)
            sides.append(pt.switch(marks[0] > -OPEN, lower, -_FAR))
            sides.append(pt.switch(marks[1] < OPEN, upper, _FAR))
    return jacobian + pair(z, sides, *shared)
