"""What the user added to the graph, as a log-density of the engines' parameters.

PyTensor evaluates it, whatever it is. Its *own* coordinates are those in which PyMC would sample
the user's variables, and any hidden states that they need.
"""

import json
import math
import threading
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from tivac_pm.compiler.cache import healing
from tivac_pm.design.design import Design
from tivac_pm.graph.building import building
from tivac_pm.graph.edits import Edit
from tivac_pm.graph.values import parameter_values
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.support.types import Floats

# In a parameter's natural unit, for the Hessian's central differences.
_STEP = 1e-3


class Function:
    """Nodes of the graph's values, from one vector: the parameters that they use, then the own."""

    def __init__(
        self, added: "Added", nodes: Sequence[Tensor], compiled: bool, slope: bool
    ) -> None:
        model, reached = added.edit.graph.model, set(ancestors(nodes))
        used = {
            k: each
            for k, each in added.loadings.items()
            if model.rvs_to_values[model[k]] in reached
        }
        shapes = {model.rvs_to_values[model[k]]: each.shape[1:] for k, each in used.items()}
        columns = [each.reshape(len(each), -1) for each in used.values()]
        self.loading = sparse.csr_array(np.hstack([np.empty((added.n_parameters, 0)), *columns]).T)
        self.back, vector, parts, first = self.loading.T.tocsr(), pt.dvector(), {}, 0
        for value, shape in (shapes | added.shapes).items():
            part = vector[first : first + math.prod(shape)].reshape(shape).astype(value.dtype)
            parts[value], first = value.type.filter_variable(part), first + math.prod(shape)
        outputs = graph_replace(list(nodes), parts, strict=False)
        if slope:
            total = rewrite_pregrad(outputs[0])
            outputs = [total, pt.grad(total, vector, disconnected_inputs="ignore")]
        # Fast math rounds differently in cached code, and a chain would magnify that.
        exact = pytensor.config.change_flags(numba__fastmath=False)
        with warnings.catch_warnings(), healing(), exact:
            warnings.filterwarnings("ignore", "Numba will use object|Cannot cache")
            mode = "NUMBA" if compiled else "FAST_COMPILE"
            self._function = model.compile_fn(
                outputs, inputs=[vector], mode=mode, point_fn=False, on_unused_input="ignore"
            )
            self._lock = threading.Lock()  # it keeps its arguments, so chains take turns
            self(np.zeros(added.n_parameters), added.start)  # this call compiles

    def at(self, vector: Floats) -> list[Any]:
        with self._lock, np.errstate(all="ignore"):
            return list(self._function(vector))

    def __call__(self, theta: Floats, own: Floats) -> list[Any]:
        return self.at(np.concatenate([self.loading @ theta, own]))

    def with_slopes(self, theta: Floats, own: Floats) -> tuple[float, Floats, Floats]:
        """The value, and its gradients in the two."""
        (value, slope), n = self(theta, own), self.loading.shape[0]
        return float(value), self.back @ slope[:n], slope[n:]


class Added:
    """An edit of this likelihood's graph. Newton holds the own coordinates at their ``start``."""

    def __init__(self, edit: Edit, design: Design, likelihood: Likelihood) -> None:
        model, self.edit, self.n_parameters = edit.graph.model, edit, likelihood.size
        units = likelihood.thetas(np.eye(likelihood.size))
        self.loadings = {name: values for name, _, values in parameter_values(design, units)}
        self.scale = likelihood.scale
        with building():
            self.hidden = edit.hidden
            own = [model.rvs_to_values[each] for each in (*edit.variables.values(), *self.hidden)]
            point = model.initial_point(0) if own else {}
        self.shapes = {each: np.shape(point[each.name]) for each in own}
        self.start: Floats = np.concatenate([[], *(np.ravel(point[each.name]) for each in own)])

    def add_to(self, theta: Floats, gradient: Floats, information: Floats) -> float:
        """Its log-density. Adds its gradient, and minus its Hessian unless that array is empty."""
        value, slope, _ = self._interpreted.with_slopes(theta, self.start)
        gradient += slope
        if len(information):
            information += self.information(theta)
        return value

    def information(self, theta: Floats) -> Floats:
        function = self._interpreted
        here, n = np.concatenate([function.loading @ theta, self.start]), function.loading.shape[0]
        steps = _STEP * (abs(function.loading) @ (1 / self.scale))
        lines = np.empty((n, n))
        for k, step in enumerate(steps):
            down, up = (
                function.at(here + h * (np.arange(len(here)) == k))[1] for h in (-step, step)
            )
            lines[k] = (down - up)[:n] / (2 * step)
        return function.back @ (function.back @ ((lines + lines.T) / 2)).T

    def root(self, theta: Floats) -> Floats:
        """R, where ``R'R`` is the positive part of the information."""
        values, axes = np.linalg.eigh(self.information(theta) / np.outer(self.scale, self.scale))
        return (axes * np.sqrt(values.clip(0))).T[values > 1e-10] * self.scale

    @property
    def attribute(self) -> str:
        """The edit's names; and its density at an arbitrary point, which tells two edits apart."""
        point = 1e-2 * np.cos(np.arange(self.n_parameters))
        value, slope, _ = self._interpreted.with_slopes(point, self.start + 1e-2)
        return json.dumps(self.edit.names | {"digest": f"{value + np.abs(slope).sum():.8g}"})

    def for_sampler(self) -> Function:
        """The edit's density; with hidden states, all the graph's but the random walks."""
        model = self.edit.graph.model
        with building():
            whole = [model["y"], *self.hidden, *self.edit.declared_priors] if self.hidden else []
            return Function(self, [self._density(whole)], compiled=True, slope=True)

    def describe(self, thetas: Floats, own: Floats) -> tuple[dict[str, Floats], Floats]:
        """The user's variables and deterministics at each draw; and the edit's log-density."""
        edit = self.edit
        named = {**edit.variables, **edit.deterministics}
        with building():
            nodes = edit.graph.model.replace_rvs_by_values(list(named.values())) if named else []
            function = Function(
                self, [self._density([], False), *nodes], compiled=False, slope=False
            )
        density, *values = map(np.array, zip(*map(function, thetas, own), strict=True))
        return dict(zip(named, values, strict=True)), density

    @cached_property
    def _interpreted(self) -> Function:
        """For a few thousand calls, that is quicker than compiling."""
        with building():
            return Function(self, [self._density([])], compiled=False, slope=True)

    def _density(self, more: Sequence[Tensor], jacobian: bool = True) -> Tensor:
        edit, model = self.edit, self.edit.graph.model
        terms = [*edit.potentials.values(), *edit.variables.values(), *edit.observations.values()]
        parts = [model.logp([*terms, *more], jacobian=jacobian)] if terms or more else []
        parts += model.replace_rvs_by_values(list(edit.priors)) if edit.priors else []
        return sum(parts, pt.constant(np.float64(0)))
