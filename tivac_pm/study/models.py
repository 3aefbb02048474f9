"""Models of simulated data."""

from dataclasses import replace

import pandas as pd

from tivac_pm._analysis import Analysis
from tivac_pm._choices import Margins
from tivac_pm.design.spline import Spline
from tivac_pm.model import Model

_first: dict[Margins, Analysis] = {}


def model_of(
    data: pd.DataFrame, margins: Margins, domain: tuple[float, float] | None = None
) -> Model:
    """The default model. Declaring a graph costs as much as a fit, so the first one is reused."""
    model = Model(
        data, ("y1", "y2"), "t", "id", ["x"], margins=margins, spline=Spline(domain=domain)
    )
    model._analysis = replace(model._analysis, like=_first.setdefault(margins, model._analysis))
    return model
