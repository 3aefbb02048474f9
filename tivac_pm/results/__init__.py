"""The result Dataset: its schema, bands, curves, tests and storage. Nothing here needs PyMC."""
