"""The paper's outcome: the latent value itself is recorded."""

from tivac_pm.families.base import Family


class NormalFamily(Family):
    """A measurement on a continuous scale."""

    in_the_paper = True
