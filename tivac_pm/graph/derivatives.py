"""Each row's log-density and its derivatives in the linear predictors, taken from the graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Constant
from pytensor.scalar import Switch
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor

from tivac_pm.errors import TivacError
from tivac_pm.graph.declare import Graph
from tivac_pm.graph.probabilities import Probability


@dataclass(frozen=True)
class RowDensity:
    """One row's log-density, as a graph of scalars.

    ``standard`` holds the two centres and then the two scales. ``predictors`` ends with the limits
    of any intervals, and the first ``moving`` of them depend on parameters.
    """

    y: list[Tensor]
    standard: list[Tensor]
    predictors: list[Tensor]
    moving: int
    value: Tensor

    def derivatives(self) -> tuple[list[Tensor], list[Tensor]]:
        """The gradient, and minus the Hessian's lower triangle row by row."""

        gradient = grad(self.value, self.predictors[: self.moving])
        rows = [grad(slope, self.predictors[: p + 1]) for p, slope in enumerate(gradient)]
        return gradient, [-entry for row in rows for entry in row]


def grad(cost: Tensor, wrt: Sequence[Tensor]) -> list[Tensor]:
    """Zero in whatever the cost does not depend on."""
    return pytensor.grad(cost, list(wrt), disconnected_inputs="ignore")


def row_density(graph: Graph, kind: int, fixed_limits: int) -> RowDensity:
    """Cut one kind of row's log-density from the graph, at the linear predictors and the limits."""
    predictors = {node: pt.dscalar(name) for name, node in graph.predictors.items()}
    predictors |= {node: pt.dscalar() for node in graph.limits}
    y, standard, value = density_at(graph, kind, predictors)
    return RowDensity(y, standard, list(predictors.values()), len(predictors) - fixed_limits, value)


def density_at(
    graph: Graph, kind: int, given: Mapping[Tensor, Tensor]
) -> tuple[list[Tensor], list[Tensor], Tensor]:
    """As in ``RowDensity``: y, the standard and the value, with scalars ``given`` for nodes."""
    model, y = graph.model, pt.matrix("y", dtype="float64")
    pairs = {pair: [pt.dscalar(), pt.dscalar()] for pair in (y, model["center"], model["scale"])}
    (value,) = as_scalars([pm.logp(model["y"], y)], given, pairs, (graph.kind, kind))
    outcomes, centers, scales = pairs.values()
    return outcomes, centers + scales, value


def as_scalars(
    nodes: Sequence[Tensor],
    given: Mapping[Tensor, Tensor],
    pairs: Mapping[Tensor, Sequence[Tensor]] | None = None,
    kind: tuple[Tensor | None, int] = (None, 0),
) -> list[Tensor]:
    """These nodes at one row, from scalars for others, and for the two columns of ``pairs``.

    ``kind`` has the node that holds the rows' kinds, and this row's.
    """
    done, columns = dict(given), pairs or {}

    def scalar(node: Tensor) -> Tensor:
        if node not in done:
            done[node] = rebuild(node)
        return done[node]

    def rebuild(node: Tensor) -> Tensor:
        if isinstance(node, Constant) and node.data.size == 1:
            return pt.constant(node.data.reshape(()))
        op = node.owner.op if node.owner else None
        if isinstance(op, DimShuffle | CheckParameterValue):
            return scalar(node.owner.inputs[0])
        if (wanted := _kind_tested(node, kind[0])) is not None:
            return scalar(node.owner.inputs[1 if wanted == kind[1] else 2])
        if isinstance(op, Elemwise | Probability):
            return op(*map(scalar, node.owner.inputs))
        if isinstance(op, Subtensor) and (pair := _source(node.owner.inputs[0])) in columns:
            return columns[pair][_element(node)]
        raise TivacError(
            f"Newton needs a density made of elementwise operations, but the graph has {node}."
        )

    return list(map(scalar, nodes))


def _kind_tested(node: Tensor, kind: Tensor | None) -> int | None:
    """k, if this is ``switch(kind == k, ...)``."""
    if node.owner and isinstance(getattr(node.owner.op, "scalar_op", None), Switch):
        test = node.owner.inputs[0].owner
        if test and test.inputs[0] is kind:
            return int(_source(test.inputs[1]).data)
    return None


def _source(node: Tensor) -> Tensor:
    while node.owner and isinstance(node.owner.op, DimShuffle):
        node = node.owner.inputs[0]
    return node


def _element(node: Tensor) -> int:
    """Which of a pair an indexing operation picks."""
    pair, *index = node.owner.inputs
    picked: list[list[np.ndarray]] = [[np.empty(0)]]
    probe = np.arange(2).reshape((1,) * (pair.ndim - 1) + (2,))
    node.owner.op.perform(node.owner, [probe, *(item.data for item in index)], picked)
    return int(picked[0][0].item())
