"""The result Dataset: its schema, estimates, curves and tests. Nothing here needs PyMC."""
