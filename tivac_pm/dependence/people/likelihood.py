"""The likelihood of the two-level model, with each subject's hidden states integrated out."""

from typing import Any

import numpy as np

from tivac_pm.dependence.people import process
from tivac_pm.dependence.people.buffers import Found
from tivac_pm.dependence.people.filter import Filter
from tivac_pm.dependence.people.local import Slots
from tivac_pm.design.design import Design
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.likelihood.derived import Derived
from tivac_pm.support.types import Floats, Ints


class MarginalLikelihood(Likelihood):
    """A sample is a vector of counts of the units. ``x`` has the columns that are fitted."""

    def _start_information(self, design: Design, derived: Derived, x: Floats) -> Floats:
        """That of independent rows, as in the ordinary model, and 1 a subject for the rest."""
        self.x, layout = x, self.layout
        self.slots: list[Slots] = [
            (layout.slots[own, 1], layout.parameters[own])
            for own in layout.slots[:, 0] == np.arange(layout.n_predictors)[:, None]
        ]
        self.filter = Filter(design, derived, x, self.slots, layout.cut_parameters)
        # By name, the parameters (terms,) of the dependence's own predictors.
        self.own = {
            name: self.slots[self.predictors.index(name)][1][:, 0]
            for name in process.names(design.spec)
        }
        self.of_dependence = np.concatenate(list(self.own.values()))
        theta = np.zeros(self.size)
        for name, index in self.own.items():
            theta[index[0]] = -process.start(name)
        information = self.marginal(theta, hessian=True)[2]
        information[self.of_dependence, self.of_dependence] = self.units.weight.sum()
        return information

    def records(self) -> tuple[Any, ...]:
        own = self.filter
        given = self.layout, own.visits, own.order, self.units.weight, self.rows.ridge
        return self.functions(), *given, own.new_room(), own.blank(0)

    def found_at(self, theta: Floats) -> Found:
        return self.filter.run(self.filter.of_parameters @ theta)

    def marginal(
        self, theta: Floats, counts: Floats | None = None, hessian: bool = False
    ) -> tuple[float, Floats, Floats]:
        """A sample's log-likelihood, its gradient, and minus its Hessian if that is wanted."""
        weight = self.units.weight if counts is None else self.units.weights(counts)
        return self.filter.total(theta, weight, hessian)

    def subject_loglik(self, theta: Floats) -> Floats:
        return self.units.weight * self.found_at(theta).values

    def influence(self, theta: Floats, inverse: Floats, fold: Ints | None = None) -> Floats:
        local = self.filter.of_parameters @ theta.T
        if fold is not None:
            local = local[np.arange(len(local)), fold[self.units.of_subject][self.filter.owner]]
        scores = self.filter.scores(self.filter.run(local))
        return self.units.totals(self.units.weight[:, None] * (scores @ inverse))

    def row_influence(self, theta: Floats, inverse: Floats) -> None:
        return None
