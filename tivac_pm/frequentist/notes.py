"""What a fit has to tell besides its estimates."""

from dataclasses import dataclass, field
from typing import Any

from tivac_pm.frequentist.search import Choice
from tivac_pm.support.remarks import Code, Remark


@dataclass
class Notes:
    """The result's attributes, its warnings, and variables as xarray takes them."""

    attributes: dict[str, int | float | str] = field(default_factory=dict)
    warnings: list[Remark] = field(default_factory=list)
    variables: dict[str, Any] = field(default_factory=dict)

    def note(self, method: str, choice: Choice) -> None:
        if not choice.settled:
            self.warnings.append(
                Remark(
                    Code.UNSETTLED_SMOOTHING,
                    f"The {method} search for the best smoothing stopped short, as happens with "
                    "sparse data or outliers. The fit itself converged, but its curves may be a "
                    "little too smooth or too rough.",
                )
            )
        if choice.held:
            self.warnings.append(
                Remark(
                    Code.HELD_SMOOTH,
                    f"The curve of {' and of '.join(choice.held)} was kept smoother than the data "
                    "ask for, so that no single row can bend it. It may miss a real change, and "
                    "its band may be too narrow. Look for outliers, and for rows far from the "
                    "others in time or in a covariate.",
                )
            )
