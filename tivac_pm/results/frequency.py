"""A check that those who come more often have the same correlation as the others.

A fit counts visits, so it describes the typical visit. It describes the typical person only if the
two are alike.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from tivac_pm.data.sampling import EQUAL
from tivac_pm.design.assumptions import in_the_means
from tivac_pm.design.design import Design
from tivac_pm.design.sampling import weighing
from tivac_pm.design.units import sums_by
from tivac_pm.errors import option
from tivac_pm.families.latent import Latent
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

_FALSE_ALARMS = 0.004
# In rho, between the typical visit and the typical person.
_NEGLIGIBLE, _BEYOND_DROP_OUT = 0.02, 0.06
# Where this share of the first visits is in the first wave, or the first twentieth of the time,
# everyone is seen alike there.
_COMMON_START = 0.9


def frequency_warnings(design: Design, latent: Latent, z: Floats, leave: bool) -> Iterator[Remark]:
    """From the residuals ``z`` (outcomes, rows). Subjects may ``leave`` by their scores.

    That alone ties their number of visits a little to the residuals, and has a remedy of its own.
    """
    own, spec = design.spec.own_effects, design.spec
    equal = weighing(design.subject, own)
    if spec.sampling.weights or not np.ptp(equal):
        return
    excess, worth = _excess(design, latent, z)
    known, root = in_the_means(design), np.sqrt(worth)
    extra = equal - known @ np.linalg.lstsq(root[:, None] * known, root * equal)[0]
    # To first order, what equal weights would do to the correlation.
    scores = sums_by(design.subject, extra * (excess - worth * excess.sum() / worth.sum()))
    shift = float(scores.sum() / (equal @ worth))
    if not (
        abs(shift) > (_BEYOND_DROP_OUT if leave else _NEGLIGIBLE)
        and _p_value(scores) < _FALSE_ALARMS
    ):
        return
    found = (
        f"Subjects with more visits have a {'lower' if shift > 0 else 'higher'} correlation, and "
        "the fit counts them more. With each subject counted alike it would be about "
        f"{abs(shift):.2f} {'higher' if shift > 0 else 'lower'}. To describe people and not "
        f"visits, pass {option('weights', EQUAL)}."
    )
    if not own and _start_together(design):
        found += (
            " But everyone was seen at the start, so the correlation can also seem to change only "
            f"through who returns. For a change over time, give {option('weights')} a column with "
            "the inverse of each visit's chance of being attended."
        )
    yield Remark(Code.INFORMATIVE_VISITS, found, weights=EQUAL)


def _excess(design: Design, latent: Latent, z: Floats) -> tuple[Floats, Floats]:
    """How far each row's correlation is above the fit's; and how much of a row it is worth.

    With two levels, both are of what is left by a subject's own level and slope.
    """
    subject, complete = design.subject, np.where(np.isnan(design.y).any(axis=1), 0.0, 1.0)
    (fisher_z, sd), worth = latent.within_subject(), complete
    left = np.column_stack([complete, design.time - design.time.mean(), *(z * latent.sd)])
    left *= complete[:, None]
    for k in range(design.spec.own_effects):
        shape, size = left[:, [k]], sums_by(subject, left[:, [k]] ** 2)[subject]
        shape = shape / np.sqrt(np.where(size > 1e-12 * size.max(), size, np.inf))
        left, worth = (
            left - shape * sums_by(subject, shape * left)[subject],
            worth - shape[:, 0] ** 2,
        )
    z = left[:, 2:].T / sd
    return z.prod(axis=0) - np.tanh(fisher_z) * (z**2).mean(axis=0), worth.clip(0)


def _p_value(scores: Floats) -> float:
    """Of their mean being zero, with the variance that they have if it is."""
    return float(2 * ndtr(-abs(scores.sum()) / max(float(np.linalg.norm(scores)), 1e-300)))


def _start_together(design: Design) -> bool:
    first, basis = design.time[np.diff(design.subject, prepend=-1) > 0], design.spec.basis
    end = np.mean(basis.waves[:2]) if basis.waves else first.min() + np.ptp(design.time) / 20
    return bool(np.mean(first <= end) >= _COMMON_START)
