"""The two-level model's log-posterior, for NUTS."""

from tivac_pm.bayesian.density import Posterior, State, pull_back, to_theta
from tivac_pm.compiler.jit import compiled
from tivac_pm.compiler.vectors import clear, copy
from tivac_pm.dependence.intercepts.quadrature import Sample, Sums, integrate
from tivac_pm.likelihood.accumulate import shrink
from tivac_pm.likelihood.layout import Layout
from tivac_pm.support.types import Floats, Ints


@compiled
def of_subjects(
    posterior: Posterior,
    state: State,
    functions: Ints,
    layout: Layout,
    sample: Sample,
    sums: Sums,
    point: Floats,
    gradient: Floats,
) -> float:
    """As ``density.of_rows``."""
    value, slope = to_theta(posterior, point, state), state.slope[0]
    clear(sums.scores[0])
    value += integrate(functions, layout, sample, state.theta, sums)
    copy(sums.scores[0], slope)
    value -= shrink(layout, sample.subjects.ridge, state.theta, slope, slope[:0])
    return value + pull_back(posterior, point, state, gradient)
