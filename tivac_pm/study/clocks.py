"""The coverage study's cells for clocks."""

FRONTS: tuple[str, ...] = ()
