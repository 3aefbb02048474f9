"""Subjects' own correlations: what a result keeps of them, and the table that it does not keep."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import stdtr, stdtrit

from tivac_pm.dependence.people import components
from tivac_pm.dependence.people.latent import LatentOfPeople
from tivac_pm.dependence.people.own import Population, Shifted
from tivac_pm.design.design import Design
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.errors import TivacError
from tivac_pm.results.dataset import thetas_of
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.fitted import Fitted, unpack
from tivac_pm.results.people import FEWEST
from tivac_pm.support.small_matrices import stacked
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    from tivac_pm.dependence.people.newton import MarginalProblem


def variables(design: Design, shifted: Shifted, fitted: Fitted) -> dict[str, Any]:
    """The typical subject's correlation, and the SD of subjects' Fisher's z; or NaN."""
    found: dict[str, Any] = {"own_left_out": int((~shifted.counted).sum())}
    typical, sd, p = np.full(3, np.nan), np.full(3, np.nan), np.nan
    if people := _population(shifted):
        k, df = len(people.mean), min(int(people.counted.sum()), design.units.n) - 1
        errors, weight = np.sqrt(people.variances(design.units)), people.weight * people.counted
        width = stdtrit(df, (1 + fitted.level) / 2) if fitted.spread else np.nan
        usual = _fitted_z(design, fitted).map(lambda z: z @ weight / weight.sum())
        # The second step takes the first's other parameters as known.
        se = np.fmax(errors[0], usual.se)
        typical = np.tanh(usual.value + people.mean[0] + np.array([0, -width, width]) * se)
        variance, error = people.covariance[0, 0], errors[k]
        # A variance's error grows with it, as a chi-square's does.
        spread = np.sqrt(2 / df)
        sd = np.sqrt(
            (variance + error / spread * np.expm1(np.array([0, -width, width]) * spread)).clip(0)
        )
        p = stdtr(df, -variance / error) if fitted.spread else np.nan
    for name, values in (("rho_typical", typical), ("own_sd", sd)):
        found |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
    return found | {"own_sd_p": p}


def table(design: Design, problem: "MarginalProblem", fit: xr.Dataset) -> dict[str, Floats]:
    """The columns of ``Model.subjects``."""
    spec, fitted = design.spec, unpack(fit)
    thetas = thetas_of(design, fit, components.own_thetas(fit))
    shifted = Shifted(design, problem, problem.parameters(thetas))
    if not (people := _population(shifted)):
        raise TivacError(
            "How far subjects' own correlations differ could not be estimated, so there is nothing "
            f"to shrink them by. That takes {FEWEST} subjects or more whose scores vary, over "
            "enough visits, and a family that suits the scores."
        )
    z, shifts = _fitted_z(design, fitted), people.posterior[0]
    apart = z.map(lambda each: each - each.mean(axis=-1, keepdims=True)).se
    width = stdtrit(people.counted.sum() - 1, (1 + fitted.level) / 2)
    own = np.where(people.counted, z.value + shifts[:, 0], np.nan)
    margin = width * np.sqrt(people.errors() + np.nan_to_num(apart) ** 2)
    columns = {
        "rho": np.tanh(own),
        "rho_lower": np.tanh(own - margin),
        "rho_upper": np.tanh(own + margin),
    }
    first = np.searchsorted(design.subject, np.arange(design.n_subjects))
    root = stacked(LatentOfPeople(design, thetas).process.root)[first]
    effects = (root @ shifted.found(shifts).states[:, : root.shape[1], None])[..., 0]
    for k, values in enumerate(effects.T):
        kind, per = ("level", 1.0) if k < 2 else ("slope", spec.basis.end - spec.basis.start)
        columns[f"{kind}_{spec.outcomes[k % 2]}"] = values * design.standard[1, k % 2] / per
    return columns


def _population(shifted: Shifted) -> Population | None:
    with np.errstate(all="ignore"):
        return shifted.population() if shifted.counted.sum() >= FEWEST else None


def _fitted_z(design: Design, fitted: Fitted) -> Estimate:
    """(subjects,): the fit's Fisher's z, averaged over each one's visits."""
    (index, heights), size = design.spec.basis.local(design.time), design.spec.basis.size
    share = LINK_SLOPE[design.spec.link] / np.bincount(design.subject)[design.subject, None]
    places, shape = (
        (design.subject.repeat(index.shape[1]), index.ravel()),
        (design.n_subjects, size),
    )
    weights = sparse.hstack(
        [
            sparse.csr_array(((share * x[:, None] * heights).ravel(), places), shape)
            for x in design.x.T
        ]
    ).tocsr()
    known = fitted.coefficients
    thinned = Estimate(known.value, known.center, known.draws[:: 1 + len(known.draws) // 1000 | 1])
    return thinned.map(
        lambda theta: (weights @ theta.reshape(*theta.shape[:-2], weights.shape[1]).T).T
    )
