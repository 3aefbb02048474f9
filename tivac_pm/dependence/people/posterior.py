"""The two-level model's log-posterior, for NUTS."""

from tivac_pm.bayesian.density import Posterior, State, pull_back, to_theta
from tivac_pm.compiler.jit import compiled
from tivac_pm.dependence.people.buffers import Found, Room, Visits
from tivac_pm.dependence.people.filter import ROUGH
from tivac_pm.dependence.people.sweeps import add_prior, total
from tivac_pm.likelihood.accumulate import shrink
from tivac_pm.likelihood.layout import Layout
from tivac_pm.support.types import Floats, Ints


@compiled
def of_subjects(
    posterior: Posterior,
    state: State,
    functions: Ints,
    layout: Layout,
    visits: Visits,
    order: Ints,
    weight: Floats,
    ridge: Floats,
    room: Room,
    found: Found,
    point: Floats,
    gradient: Floats,
) -> float:
    """As ``density.of_rows``. A sampler needs an accurate value, but only a rough gradient."""
    value, slope, theta = to_theta(posterior, point, state), state.slope[0], state.theta
    value += total(functions, visits, order, weight, ROUGH, theta, room, found, slope)
    value += add_prior(functions, visits, theta, room, slope, state.slope[:0])
    value -= shrink(layout, ridge, theta, slope, slope[:0])
    return value + pull_back(posterior, point, state, gradient)
