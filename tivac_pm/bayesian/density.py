"""The log-posterior and its gradient in the sampler's coordinates, in one compiled call.

Every part comes from the graph: the likelihood as row functions, the Gaussian priors as their
precisions and constants, and the hyperpriors as numbers that the caller has just computed.
"""

import numpy as np

from tivac_pm.bayesian.coordinates import Coordinates, Gaps
from tivac_pm.compiler.jit import compiled, kernel
from tivac_pm.compiler.records import Grid, Record
from tivac_pm.compiler.vectors import add_multiple, clear, copy, dot
from tivac_pm.likelihood.accumulate import Scratch, evaluate
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import Rows
from tivac_pm.support.types import Floats, Ints

# The lines of ``State.hyper``, each a function of a sampled lambda's own coordinate. The total is
# the hyperprior's log-density with its Jacobian.
LOG_LAMBDA, LOG_LAMBDA_SLOPE, HYPERPRIOR, TOTAL, TOTAL_SLOPE = range(LINES := 5)


class Posterior(Record):
    """All that the chains share. A point is the sampled lambdas' coordinates, then the rest."""

    coordinates: Coordinates
    # The curves whose lambdas are sampled, and what each adds to its log lambda in ``State.hyper``.
    sampled: Ints
    log_units: Floats
    # (curves,): a random walk's log-density at zero is ``constant + power * log(lambda)``.
    constant: Floats
    power: Floats
    # (directions, parameters): the null space's log-prior is minus half the squares of these.
    null: Grid


class State(Record):
    """One chain's arrays. After a call they describe its point."""

    hyper: Grid
    # (curves,): lambda, the random walk's log-density, and the log-posterior's slope in log lambda.
    smoothing: Floats
    walk: Floats
    pull: Floats
    # (parameters,): w and theta, as in ``Coordinates``; and the slope in theta, as one line.
    w: Floats
    theta: Floats
    slope: Grid
    # (parameters,): room for what the sparse matrix multiplies, or for the slope in that.
    inputs: Floats
    # (2, thresholds): each gap's e, and the slope in it.
    gaps: Grid
    # The slope in theta of whatever the user added to the graph; or empty.
    added: Floats


@compiled
def of_rows(
    posterior: Posterior,
    state: State,
    functions: Ints,
    layout: Layout,
    rows: Rows,
    scratch: Scratch,
    point: Floats,
    gradient: Floats,
) -> float:
    """The log-posterior where rows are independent. Fills its gradient."""
    value, slope = to_theta(posterior, point, state), state.slope[0]
    value += evaluate(functions, layout, rows, state.theta, slope, slope[:0], scratch)
    return value + pull_back(posterior, point, state, gradient)


@compiled
def without_rows(posterior: Posterior, state: State, point: Floats, gradient: Floats) -> float:
    """As ``of_rows``, where the likelihood is among what is added."""
    value = to_theta(posterior, point, state)
    clear(state.slope[0])
    return value + pull_back(posterior, point, state, gradient)


@compiled
def locate(posterior: Posterior, state: State, point: Floats) -> None:
    """Make ``state`` describe a point, without a pass over the rows."""
    to_theta(posterior, point, state)


@kernel
def to_theta(posterior: Posterior, point: Floats, state: State) -> float:
    """Return the log-density of the hyperpriors and the random walks, with the Jacobian."""
    axes, smoothing, w, n = posterior.coordinates, state.smoothing, state.w, len(posterior.sampled)
    value = 0.0
    for k in range(n):
        smoothing[posterior.sampled[k]] = np.exp(
            state.hyper[LOG_LAMBDA, k] + posterior.log_units[k]
        )
        value += state.hyper[TOTAL, k]
    for c in range(len(smoothing)):
        log_lambda = np.log(smoothing[c]) if posterior.power[c] else 0.0
        state.walk[c] = posterior.constant[c] + posterior.power[c] * log_lambda
    for j in range(len(w)):
        w[j] = point[n + j]
    for j in range(len(axes.owner)):
        c = axes.owner[j]
        precision = smoothing[c] + axes.information[j]
        w[j] = axes.score[j] / precision + w[j] / np.sqrt(precision)
        state.walk[c] -= smoothing[c] * w[j] * w[j] / 2
        value -= np.log(precision) / 2
    for c in range(len(smoothing)):
        value += state.walk[c]
    inputs, means = state.inputs, len(axes.owner)
    copy(w, inputs)
    for k in range(len(axes.offset)):
        inputs[means + k] = axes.offset[k] + dot(len(w), axes.follow[k], 0, w, 0)
    for i in range(len(w)):
        entry = 0.0
        for e in range(axes.starts[i], axes.starts[i + 1]):
            entry += axes.entries[e] * inputs[axes.columns[e]]
        state.theta[i] = entry
    return value + _open(axes.gaps, state.theta, state.gaps[0])


@kernel
def pull_back(posterior: Posterior, point: Floats, state: State, gradient: Floats) -> float:
    """Turn the likelihood's slope into the posterior's. Return the null space's log-prior."""
    axes, slope, n = posterior.coordinates, state.slope[0], len(posterior.sampled)
    value, size = 0.0, len(slope)
    add_multiple(len(state.added), 1.0, state.added, 0, slope, 0)
    for k in range(len(posterior.null)):
        free = dot(size, posterior.null[k], 0, state.theta, 0)
        value -= free * free / 2
        add_multiple(size, -free, posterior.null[k], 0, slope, 0)
    _pull_gaps(axes.gaps, state.gaps, slope)
    clear(gradient)
    clear(state.pull)
    in_inputs, means = state.inputs, len(axes.owner)
    clear(in_inputs)
    for i in range(size):
        for e in range(axes.starts[i], axes.starts[i + 1]):
            in_inputs[axes.columns[e]] += axes.entries[e] * slope[i]
    add_multiple(means, 1.0, in_inputs, 0, gradient, n)
    for k in range(len(axes.offset)):
        add_multiple(size, in_inputs[means + k], axes.follow[k], 0, gradient, n)
    for j in range(len(axes.owner)):
        c, w = axes.owner[j], state.w[j]
        smoothing = state.smoothing[c]
        variance, in_w = 1 / (smoothing + axes.information[j]), gradient[n + j] - smoothing * w
        gradient[n + j] = in_w * np.sqrt(variance)
        moved = -variance * (w - point[n + j] * np.sqrt(variance) / 2)  # w's slope in lambda
        state.pull[c] += smoothing * (in_w * moved - (w * w + variance) / 2)
    for k in range(n):
        pull = state.pull[posterior.sampled[k]] + posterior.power[posterior.sampled[k]]
        gradient[k] = state.hyper[TOTAL_SLOPE, k] + pull * state.hyper[LOG_LAMBDA_SLOPE, k]
    return value


@kernel
def _open(gaps: Gaps, theta: Floats, e: Floats) -> float:
    """Move the thresholds, and return that change's log Jacobian."""
    own, value = gaps.thresholds, 0.0
    for k in range(len(own)):
        e[k] = 0.0
        for i in range(len(own)):
            e[k] += gaps.relative[k, i] * (theta[own[i]] - gaps.mode[i])
    for k in range(len(own)):
        value, extra = value + e[k], np.expm1(e[k]) - e[k]
        for i in range(len(own)):
            theta[own[i]] += gaps.moves[i, k] * extra
    return value


@kernel
def _pull_gaps(gaps: Gaps, state: Grid, slope: Floats) -> None:
    own, e, in_e = gaps.thresholds, state[0], state[1]
    for k in range(len(own)):
        along = 0.0
        for i in range(len(own)):
            along += gaps.moves[i, k] * slope[own[i]]
        in_e[k] = along * np.expm1(e[k]) + 1
    for k in range(len(own)):
        for i in range(len(own)):
            slope[own[i]] += gaps.relative[k, i] * in_e[k]
