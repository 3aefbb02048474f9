"""Between the engines' coefficients and the graph's own variables."""

from collections.abc import Iterator, Mapping

from tivac_pm.design.design import Design
from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.design.margins import ETA
from tivac_pm.support.types import Floats


def variable(kind: str, predictor: str) -> str:
    """A variable's name: ``theta`` belongs to eta, ``theta_mean1`` to the first mean."""
    return kind if predictor == ETA else f"{kind}_{predictor}"


def parameter_values(
    design: Design, thetas: Mapping[str, Floats]
) -> Iterator[tuple[str, tuple[str, ...], Floats]]:
    """Each parameter's name in the graph, its dimensions' names in ``to_arviz``, and its values.

    ``thetas`` may have leading axes.
    """
    terms = design.x.shape[1]
    for p in design.predictors:
        theta, name = thetas[p.name], variable("theta_constant", p.name)
        if p.varying:
            yield variable("theta", p.name), ("curve", "basis"), theta[..., p.varying, :]
        if p.constant:
            yield name, (constant_dimension(p.varying, p.constant),), theta[..., p.constant, 0]
        if p.adjusted:
            yield variable("adjust", p.name), ("adjustment",), theta[..., terms:, 0]
    if design.intervals.free.any():
        yield THRESHOLDS, ("free_cut",), thetas[THRESHOLDS]


def constant_dimension(varying: tuple[int, ...], constant: tuple[int, ...]) -> str:
    """Of a predictor's constant effects."""
    return "constant_term" if varying else "intercept" if constant == (0,) else "fixed_term"
