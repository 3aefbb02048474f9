"""The design of a lagged correlation: the model again, with a pair of visits as its row."""

from dataclasses import replace

import numpy as np

from tivac_pm.data.sampling import EQUAL
from tivac_pm.design.adjustment import code
from tivac_pm.design.design import Design, Predictor
from tivac_pm.design.intervals import OPEN, POINT, Intervals
from tivac_pm.design.lags import Pairs, basis_over
from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.sampling import as_information, weighing
from tivac_pm.families.latent import Latent
from tivac_pm.support.types import Floats


def lagged_design(latent: Latent, pairs: Pairs, time: Floats, outcomes: tuple[int, int]) -> Design:
    """The first of these outcomes at the earlier visit, and the second at the later.

    Each is standardised by the fit: a residual, or an interval with limits of its own. Their means
    and SDs are estimated again, by the terms but constant in the lag, so that a resample carries
    the error of having estimated them. The covariates are the earlier visit's.
    """
    design, rows = latent.design, (pairs.earlier, pairs.later)
    limits = latent.limits()[:, list(outcomes)].clip(-OPEN, OPEN).transpose(1, 2, 0)
    category, z = np.full((len(time), 2), POINT), np.zeros((len(time), 2))
    for side, own in enumerate(rows):
        lower, upper = limits[side, own].T
        category[:, side] = np.where(lower == upper, POINT, side * len(design.y) + own)
        z[:, side] = np.where(lower == upper, lower, 0.0)
    cuts = np.ravel(limits)
    intervals = Intervals(
        category,
        np.arange(len(cuts)).reshape(-1, 2),
        cuts,
        np.zeros(len(cuts), dtype=bool),
        np.repeat([0, 1], len(cuts) // 2),
    )
    terms = tuple(range(design.x.shape[1]))
    margins = [
        Predictor(role, side, (), terms)
        for role in (MEAN, LOG_SD)
        for side, j in enumerate(outcomes)
        if role in latent.families[j].roles
    ]
    x, names = design.x[pairs.earlier], tuple(design.spec.outcomes[j] for j in outcomes)
    spec = replace(design.spec, outcomes=names, basis=basis_over(design.spec.basis, time))
    spec = replace(spec, margins="constant", adjust=None, families=())
    spec = replace(spec, between=(), slopes=False, serial=False)
    subjects, subject = np.unique(design.subject[pairs.earlier], return_inverse=True)
    units = design.units.among(subjects)
    if spec.sampling.weights == EQUAL:  # its rows are pairs, and more visits give many more of them
        first = np.searchsorted(subject, np.arange(len(subjects)))
        units = replace(units, weight=as_information(weighing(subject))[first])
    return Design(
        spec,
        z,
        x,
        time,
        subject,
        (design.predictors[0], *margins),
        np.array([[0.0, 0.0], [1.0, 1.0]]),
        {name: codes[pairs.earlier] for name, codes in design.groups.items()},
        {},
        code(None, {}, x[:, :1]),
        intervals,
        units,
    )
