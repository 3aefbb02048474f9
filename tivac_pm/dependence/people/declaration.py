"""The two-level model's part of the PyMC graph."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from tivac_pm.dependence.people import process
from tivac_pm.dependence.people.process import Process
from tivac_pm.design.design import Design
from tivac_pm.support.gaussian import fading
from tivac_pm.support.small_matrices import column, triangle


def declare(
    model: pm.Model, design: Design, predictors: Mapping[str, Tensor], visit: Sequence[Tensor]
) -> tuple[list[Tensor], dict[str, list[Tensor]]]:
    """Move the means by each subject's hidden states, and leave the rows their momentary part."""
    spec, own = design.spec, Process.of(design.spec, predictors, pt)
    fisher_z, means, log_sds = visit[0], visit[1:3], visit[3:]
    model.add_coord("subject", length=design.n_subjects)
    kinds = ("level", "slope")[: 1 + spec.slopes]
    model.add_coord("effect", [f"{kind}{j}" for kind in kinds for j in (1, 2)])
    v = pm.Normal(
        "v",
        0.0,
        1.0,
        dims=("subject", "effect" if spec.slopes else "outcome"),
        shape=(design.n_subjects, len(own.root)),
    )
    u = pm.Data("place", process.place(spec, design.time), dims="row")
    gap = pm.Data("gap", process.gaps(spec, design.time, design.subject), dims="row")
    states, loadings = [v[design.subject, k] for k in range(len(own.root))], own.lasting(u)
    hidden = {"known": [u, gap], "kept": [], "prior": []}
    momentary = process.as_covariance(fisher_z, log_sds, pt)
    if spec.serial:
        slow, momentary = own.swings(fisher_z, log_sds)
        fisher_z, log_sds = process.as_predictors(momentary, pt)
        loadings, kept = np.hstack([loadings, slow]), own.kept(gap)
        states += _ornstein_uhlenbeck(design, kept, gap)
        reach = pm.Data("fade_reach", process.reach(spec))
        prior = own.log_prior(reach)
        pm.Potential("serial_prior", prior[0])  # every row has the same
        hidden |= {"kept": [kept], "prior": [prior, reach]}
    moved = (column(means) + loadings @ column(states))[:, 0]
    # Each must be a node of its own, for the graph to be cut there.
    spread = [each + pt.zeros_like(predictors["eta"]) for each in (fisher_z, *log_sds)]
    return [spread[0], *moved, *spread[1:]], hidden | {
        "states": states,
        "momentary": triangle(momentary),
    }


def _ornstein_uhlenbeck(design: Design, kept: Tensor, gap: Tensor) -> list[Tensor]:
    """From independent shocks, so that two visits at one time have the same w."""
    shocks = pm.Normal("shock", 0.0, 1.0, dims=("row", "outcome"))
    first = np.diff(design.subject, prepend=-1) > 0
    kept = pt.switch(first, 0.0, kept)
    still = pt.eq(gap, 0) & ~first  # the root of zero has no slope
    w = pt.switch(still, 0.0, pt.sqrt(pt.switch(still, 1.0, 1 - kept**2)))[:, None] * shocks
    w = fading(kept, w, design.subject)
    return [w[:, 0], w[:, 1]]
