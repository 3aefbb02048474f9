"""The ways in which a subject's visits can depend on each other. See ``design/dependence.py``."""
