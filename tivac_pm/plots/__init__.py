"""Figures and the report."""

from tivac_pm._home import provide_caches

provide_caches()  # before anything imports matplotlib
