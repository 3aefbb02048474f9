"""The PyMC declaration, and what the engines derive from it."""
