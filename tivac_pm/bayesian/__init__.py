"""NUTS, ArviZ, and sensitivity analyses."""
