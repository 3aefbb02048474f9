"""What the sampler takes from the graph's priors, beyond the penalties that Newton takes too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode, get_mode
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.bayesian.priors import Priors
from tivac_pm.compiler.cache import healing
from tivac_pm.errors import TivacError
from tivac_pm.graph import declare
from tivac_pm.graph.building import building
from tivac_pm.support.types import Floats

# For a few evaluations, interpreting a graph is far quicker than compiling it.
_INTERPRETED = Mode(linker="py", optimizer=None)
# The shapes agree by construction, so they need no checks. PyTensor's rewriting of shapes differs
# from one process to the next, which would miss its cache.
_COMPILED = get_mode("NUMBA").including("local_remove_all_assert").excluding("ShapeOpt")


@dataclass(frozen=True)
class Hyperprior:
    """A typical coordinate; and from coordinates, the lines of ``State.hyper`` at units of 1."""

    typical: float
    lines: Callable[[Floats], Any]


def distribution_of(priors: Priors, units: Floats) -> tuple[Tensor, Floats, int]:
    """A distribution for v, and units and a power such that lambda is ``units * v**power``."""
    if priors.on_lambda is not None:
        return priors.on_lambda, np.ones_like(units), 1
    if isinstance(priors.bend, float):
        return _default(declare.relative_bend), (units / priors.bend) ** 2, -2
    return priors.bend, units**2, -2


def hyperprior(distribution: Tensor, power: int) -> Hyperprior:
    """Compiled for any number of lambdas, in the coordinate that PyMC would sample."""
    default = distribution is _default(declare.relative_bend)
    return (_compile if default else _compile.__wrapped__)(distribution, power)


def walk_at_zero(size: int, order: int) -> tuple[float, float]:
    """a and b, where one spline's random walk has the log-density ``a + b log(lambda)`` at zero."""
    smoothing = pt.dvector()
    at = _interpreted(smoothing, lambda: declare.log_prior(pt.zeros((1, size)), smoothing, order))
    a, step, far = (float(at(np.exp([x]))) for x in (0.0, 1.0, 5.0))
    if not np.isclose(far, a + 5 * (step - a)):
        raise TivacError("NUTS needs a random walk whose precision is proportional to lambda.")
    return a, step - a


def null_at_zero() -> tuple[float, float]:
    """The log-density of the null space's prior at zero, and its precision."""
    x = pt.dscalar()
    at = _interpreted(x, lambda: pm.logp(declare.null_space(), x))
    a, step, far = (float(at(x)) for x in (0.0, 1.0, -3.0))
    if not np.isclose(far, a + 9 * (step - a)):
        raise TivacError("NUTS needs a Gaussian prior about zero on the null space.")
    return a, 2 * (a - step)


def _interpreted(variable: Tensor, density: Callable[[], Tensor]) -> Any:
    with building():
        return pytensor.function([variable], density(), mode=_INTERPRETED)


@cache
def _default(declared: Callable[[], Tensor]) -> Tensor:
    with building():
        return declared()


@cache
def _compile(distribution: Tensor, power: int) -> Hyperprior:
    # Fast math rounds differently in cached code, and a chain would magnify that.
    with building(), healing(), pytensor.config.change_flags(numba__fastmath=False):
        size = pytensor.shared(np.array(1))
        with pm.Model(check_bounds=False) as model:
            v = model.register_rv(change_dist_size(distribution, (size,)), "v")
            (u,), (value,) = model.value_vars, model.replace_rvs_by_values([v])
            log_lambda, plain, total = (
                rewrite_pregrad(each)
                for each in (
                    power * pt.log(value),
                    *model.logp(jacobian=False, sum=False),
                    *model.logp(sum=False),
                )
            )
            slopes = [pt.grad(each.sum(), u) for each in (log_lambda, total)]
            lines = [pt.stack([log_lambda, slopes[0], plain, total, slopes[1]])]
            compiled = model.compile_fn(lines, inputs=[u], mode=_COMPILED, point_fn=False)
            typical = model.initial_point(0)[u.name]
        # PyTensor's own wrapper keeps its arguments, so chains could not share it.
        function = compiled.vm.jit_fn
        shared = [None if each is size else each.get_value() for each in compiled.get_shared()]

        def evaluate(at: Floats) -> Any:
            return function(at, *[np.array(len(at)) if x is None else x for x in shared])[0]

        evaluate(typical)  # this call compiles
    return Hyperprior(float(typical[0]), evaluate)
