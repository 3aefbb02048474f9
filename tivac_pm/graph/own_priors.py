"""The priors that are given as an argument, as log-densities in a model's graph."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from tivac_pm.design.design import Design
from tivac_pm.graph.building import building
from tivac_pm.graph.declare import declare
from tivac_pm.graph.edits import Edit


def with_priors(edit: Edit | None, design: Design, priors: Mapping[str, Any]) -> Edit:
    """The user's graph is left as it is."""
    with building():
        edit = edit or Edit(declare(design))
        found = design.spec.dependence.own_prior(edit.graph.model, design, priors)
        if "threshold" in priors:
            assert edit.graph.cuts is not None
            free = edit.graph.cuts[np.flatnonzero(design.intervals.free)]
            found.append(pm.logp(priors["threshold"], free).sum())
    return replace(edit, priors=tuple(found))
