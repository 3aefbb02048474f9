"""The arrays that the compiled filter reads and fills."""

from tivac_pm.compiler.records import Grid, Indices, Record
from tivac_pm.support.types import Floats, Ints


class Visits(Record):
    """Subject i has rows ``starts[i]:starts[i + 1]``, and likewise locals by ``first_local``."""

    starts: Ints
    first_local: Ints
    # (rows, lines): those from KIND to the last limit.
    table: Grid
    # Row r has entries ``first_entry[r]:first_entry[r + 1]``. The rest is as in ``Local``.
    first_entry: Ints
    line: Indices
    index: Indices
    weight: Floats
    # ``Local.of_parameters``, by rows.
    first_factor: Ints
    parameter: Indices
    factor: Floats
    n_predictors: int
    n_states: int
    standard: Floats
    # The parameters that have a prior, and its constants.
    with_prior: Ints
    reach: Floats
    # A correction of each subject's log-likelihood: its value, and its gradient in their locals,
    # where the product of those two vectors was ``anchor``.
    offset: Floats
    tilt: Floats
    anchor: Floats


class Room(Record):
    """One thread's arrays."""

    # (most visits + 1, STRIDE * LANES).
    work: Grid
    # (most visits,): a bit for each kind of row that the lanes have there.
    kinds: Ints
    sums: Grid
    # (most locals, LANES) and (parameters,): for the information.
    gradients: Grid
    line: Floats


class Found(Record):
    """At the ``local`` parameters: by subject, the log-likelihood; and its ``slope`` in those."""

    local: Floats
    values: Floats
    slope: Floats
    # (subjects, 2): the first two states, if they are given; or empty.
    levels: Grid
    # By subject, the first state's posterior mean, and the triangle of its variance less I.
    states: Grid
    # (rows, 2 * BELIEF): the site and the cavity; or empty.
    beliefs: Grid
