"""What the user has added to a model's graph. Nothing that was declared may be changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.errors import TivacError, joined
from tivac_pm.graph.building import building
from tivac_pm.graph.declare import Graph
from tivac_pm.support import edits
from tivac_pm.support.remarks import Code, Remark

# The hidden states, which the engines integrate out unless an edit needs them.
HIDDEN = ("v", "shock")
_KINDS = {"potentials": "potential", "variables": "variable", "observations": "observation"}


@dataclass(frozen=True)
class Edit:
    """Additions to ``graph``, by name. ``priors`` are log-densities that stand in for flat ones."""

    graph: Graph
    potentials: Mapping[str, Tensor] = field(default_factory=dict)
    variables: Mapping[str, Tensor] = field(default_factory=dict)
    observations: Mapping[str, Tensor] = field(default_factory=dict)
    deterministics: Mapping[str, Tensor] = field(default_factory=dict)
    priors: tuple[Tensor, ...] = ()
    # The graph's own potentials, but for the random walks.
    declared_priors: tuple[Tensor, ...] = ()

    @property
    def names(self) -> dict[str, list[str]]:
        """Of the user's own additions, by kind."""
        found = {kind: list(getattr(self, kind)) for kind in (*_KINDS, "deterministics")}
        return {kind: names for kind, names in found.items() if names}

    @property
    def description(self) -> str:
        """Such as "the potential 'mine' and the variables 'a' and 'b'"."""
        return edits.description(self.names)

    @property
    def changes_density(self) -> bool:
        return bool(self.potentials or self.variables or self.observations or self.priors)

    @property
    def hidden(self) -> list[Tensor]:
        """All the hidden states, if anything that was added depends on one of them."""
        states = [self.graph.model[name] for name in HIDDEN if name in self.graph.model.named_vars]
        states = [each for each in states if each not in self.variables.values()]
        added = (getattr(self, kind).values() for kind in (*_KINDS, "deterministics"))
        return states if self._reaches([n for nodes in added for n in nodes], states) else []

    def for_newton(self) -> "Edit | None":
        """What ``fit_map`` must maximise too; or a refusal of all that it cannot."""
        on_subjects = {
            k: each for k, each in self.potentials.items() if self._reaches([each], self.hidden)
        }
        refused = Edit(self.graph, on_subjects, self.variables, self.observations)
        if refused.names:
            raise TivacError(
                f"fit_map cannot honour {refused.description} in the graph. It takes only "
                "potentials on the model's parameters, and not on subjects' hidden states. Use "
                "fit_nuts."
            )
        return replace(self, deterministics={}) if self.potentials else None

    def refuse(self, what: str) -> None:
        """If it changes the density."""
        if self.changes_density:
            raise TivacError(
                f"{what} cannot honour {self.description} in the graph. Use a Model whose graph "
                "has not been edited."
            )

    def remark(self) -> Remark:
        """For ``fit_nuts``."""
        route = "PyTensor evaluates what was added at every step, which is slower"
        if self.hidden:
            route = (
                "That depends on subjects' hidden states, so those are sampled too, with the whole "
                "density from PyTensor, which is far slower"
            )
        dims, kept = self.graph.model.named_vars_to_dims, {**self.variables, **self.deterministics}
        if personal := [name for name in kept if {"subject", "row"} & set(dims.get(name, ()))]:
            route += f". The result holds {joined(map(repr, personal))} for each subject or row"
        return Remark(
            Code.EDITED_GRAPH,
            f"The graph has been edited, and this posterior includes {self.description}. {route}.",
        )

    def _reaches(self, nodes: Iterable[Tensor], wanted: Iterable[Tensor]) -> bool:
        """An observed variable is its data, whatever it was drawn from."""
        observed = [
            each for each in self.graph.model.observed_RVs if each.name not in self.observations
        ]
        return not set(wanted).isdisjoint(ancestors(list(nodes), blockers=observed))


class Watched:
    """A graph that has been handed to the user, and what it was then."""

    def __init__(self, graph: Graph) -> None:
        self.graph, model = graph, graph.model
        self._nodes, self._potentials = dict(model.named_vars), list(model.potentials)
        self._roles = self._roles_in(model)
        # The lambdas are for PyMC's own samplers. Each engine sets its own.
        kept = (each for each in model.data_vars if not each.name.startswith("smoothing"))
        self._data = {each.name: each.get_value() for each in kept}

    def edit(self) -> Edit | None:
        """None if nothing was added."""
        model = self.graph.model
        roles = self._roles_in(model)
        changed = [
            name for name, node in self._nodes.items() if model.named_vars.get(name) is not node
        ]
        changed += [each.name for each in self._potentials if each not in model.potentials]
        changed += [name for name, role in self._roles.items() if roles.get(name) != role]
        changed += [
            k
            for k, old in self._data.items()
            if not np.array_equal(self._nodes[k].get_value(), old)
        ]
        if changed:
            raise TivacError(
                f"The graph's own {joined(map(repr, dict.fromkeys(changed)))} has been changed or "
                "removed, which no fit can honour. Add to the graph instead; for other data, make "
                "another Model."
            )

        def new(nodes: Iterable[Tensor]) -> dict[str, Tensor]:
            return {each.name: each for each in nodes if each.name not in self._nodes}

        with building():
            own = tuple(
                each for each in self._potentials if not each.name.startswith("random_walk")
            )
            found = Edit(
                self.graph,
                new(model.potentials),
                new(model.free_RVs),
                new(model.observed_RVs),
                new(model.deterministics),
                declared_priors=own,
            )
        if discrete := [k for k, each in found.variables.items() if "float" not in each.dtype]:
            raise TivacError(
                f"The variable {discrete[0]!r} in the graph is discrete, and no fit here can "
                "sample it. Sum it out in a potential, or use pm.sample on the graph."
            )
        return found if found.names else None

    @staticmethod
    def _roles_in(model: pm.Model) -> dict[str, tuple[int, int]]:
        """Each random variable's value and transform."""
        return {
            each.name: (id(model.rvs_to_values.get(each)), id(model.rvs_to_transforms.get(each)))
            for each in model.basic_RVs
        }
