"""What a two-level fit lacks, and what its data cannot tell apart: the warnings."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.errors import option
from tivac_pm.support.remarks import Code, Remark

# The ratio's null is on a boundary, so its real size is a fraction of this.
FALSE_ALARMS = 0.01
# A fade time, in follow-ups. Advice stops short, so that following it cannot earn the warning.
_TOO_SLOW, _TOO_SLOW_TO_ADVISE = 0.5, 0.4
# A slow share below this leaves its fade time without consequence.
_NEGLIGIBLE_SHARE = 0.1
# In standard errors.
_TOO_ROUGH = 0.3


def is_too_slow(spec: Spec, fade_time: float, to_advise: bool = False) -> bool:
    """Whether such swings last so long that they look like a subject's own level or slope."""
    return fade_time > (_TOO_SLOW_TO_ADVISE if to_advise else _TOO_SLOW) * spec.pace[1]


def is_lacking(fit: xr.Dataset, name: str) -> bool:
    """Whether "slopes" or "serial" was tried, and clearly fits better."""
    tried = "addition" in fit.coords and name in fit["addition"].values
    return tried and bool(fit["addition_p"].sel(addition=name) < FALSE_ALARMS)


def doubt(fit: xr.Dataset, spec: Spec) -> str:
    """For the summary, where slow swings may be too slow to estimate, but no other model helps."""
    if is_lacking(fit, "serial") and is_too_slow(spec, _tried_fade_time(fit), to_advise=True):
        text = (
            f"Subjects also swing slowly, {_lasting(spec, _tried_fade_time(fit))}, so these data "
            "cannot tell all that is within a subject from what is between subjects. If those "
            f"swings count as within, {_moved(fit, 'serial')}."
        )
        if spec.slopes:
            text += (
                " They may be bends in subjects' own trends, as when a decline speeds up, which "
                "can make that correlation seem to change."
            )
        return text
    if _swings(fit) and is_too_slow(spec, longest := float(fit["fade_time_upper"])):
        return (
            f"The slow swings could fade {_lasting(spec, longest)}, so these data cannot tell all "
            "that is within a subject from what is between subjects. Quote the within-subject "
            f"correlation beside that of a fit without {option('serial')}."
        )
    return ""


def model_warnings(fit: xr.Dataset, spec: Spec) -> Iterator[Remark]:
    """Name what to add, or to leave out."""
    if is_lacking(fit, "slopes"):
        yield Remark(
            Code.OWN_SLOPES,
            f"Subjects change at their own rates ({_gain(fit, 'slopes')}). This model counts those "
            "trends as swings within a subject, which biases the within-subject correlation and "
            f"can make it seem to change. Pass {option('slopes', True)}: {_moved(fit, 'slopes')}.",
            slopes=True,
        )
    if is_lacking(fit, "serial") and not doubt(fit, spec):
        yield Remark(
            Code.SERIAL_DEPENDENCE,
            "There is serial dependence: a subject's close visits are more alike than their "
            f"distant ones ({_gain(fit, 'serial')}). This model counts part of such slow swings as "
            "differences between subjects, which biases both correlations and the intraclass "
            f"ones. Pass {option('serial', True)}: {_moved(fit, 'serial')}.",
            serial=True,
        )
    if _swings(fit) and is_too_slow(spec, fade := float(fit["fade_time"])):
        slopes = "" if spec.slopes else f" and pass {option('slopes', True)}"
        yield Remark(
            Code.SLOW_AS_LEVELS,
            "These data cannot tell within from between: the slow swings fade "
            f"{_lasting(spec, fade)}, so they look like subjects' own levels and slopes. Do not "
            "rely on either correlation, or on the intraclass ones; the total holds. For the "
            f"correlation around each subject's own trend, leave out {option('serial')}{slopes}.",
            serial=False,
            slopes=True,
        )
    if (error := fit.attrs["quadrature_error"]) > _TOO_ROUGH:
        yield Remark(
            Code.ROUGH_QUADRATURE,
            "The differences between subjects could be allowed for only roughly: the finest "
            f"calculation still moved the estimates by {error:.1f} standard errors. That happens "
            "when most subjects give the same answer at every visit. Treat the between-subject "
            f"results with care, and compare with {option('margins', 'mean')}.",
        )


def _swings(fit: xr.Dataset) -> bool:
    """Whether the model has a slow part, and that is large enough to matter."""
    shares = fit["slow_share"].mean(["profile", "time"]) if "slow_share" in fit else 0.0
    return bool(np.max(shares) > _NEGLIGIBLE_SHARE)


def _tried_fade_time(fit: xr.Dataset) -> float:
    return float(fit["addition_fade_time"])


def _gain(fit: xr.Dataset, name: str) -> str:
    gain = float(fit["addition_gain"].sel(addition=name))
    return f"allowing for that raises the log-likelihood by {gain:,.0f}"


def _moved(fit: xr.Dataset, name: str) -> str:
    now, then = float(fit["addition_baseline"]), float(fit["addition_rho"].sel(addition=name))
    course = f"go from {now:z.2f} to about {then:z.2f}"
    course = f"stay near {now:z.2f}" if round(now, 2) == round(then, 2) else course
    return f"over all visits, the within-subject correlation would {course}"


def _lasting(spec: Spec, fade_time: float) -> str:
    share = fade_time / spec.pace[1]
    if share > 1:
        return "over longer than a subject is usually followed"
    return f"over {share:.0%} of a subject's usual follow-up"
