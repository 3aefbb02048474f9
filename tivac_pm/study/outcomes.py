"""The coverage study's cells for outcomes."""

FRONTS: tuple[str, ...] = ()
