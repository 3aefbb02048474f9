"""Random numbers that depend on the seed and on their purpose, never on who draws them first."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    FOLDS = 0
    RESAMPLE = 1
    NORMAL_DRAWS = 2
    MARGIN_DRAWS = 3
    COMPONENT_DRAWS = 4
    JOINT_DRAWS = 5
    PAIRS = 6


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    """The generator for the ``index``-th task of one kind."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), index)))
