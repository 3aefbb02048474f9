"""The coverage study's cells for diaries."""

FRONTS: tuple[str, ...] = ()
