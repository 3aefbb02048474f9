"""Reading, checking and preparing tables; simulated and example data."""

from tivac_pm.data import datasets

__all__ = ["datasets"]
