"""A design's subjects as the compiled filter takes them, and what it finds at any parameters."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from tivac_pm.compiler import row_function
from tivac_pm.compiler.records import aligned
from tivac_pm.dependence.people import lines, process, settling, sweeps
from tivac_pm.dependence.people.buffers import Found, Room, Visits
from tivac_pm.dependence.people.local import Slots, localise
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import POINT
from tivac_pm.likelihood.derived import Derived
from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.small_matrices import stacked, symmetric
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import share_out

# Of a site's change, as a share of its size. The log-likelihood's error is about its square.
FINE, ROUGH = 1e-7, 1e-3
_ROWS_A_PART, _MOST_PARTS = 8000, 8


class Filter:
    """``slots`` has each of the design's predictors' columns of x, and their parameters."""

    def __init__(
        self,
        design: Design,
        derived: Derived,
        x: Floats,
        slots: Sequence[Slots],
        cut_parameters: Ints,
    ) -> None:
        spec, subject = design.spec, design.subject
        self.sources = [program.source for program in derived.programs]
        self.size = 1 + int(max(cut_parameters.max(), *(index.max() for _, index in slots)))
        self.states = 2 * (1 + spec.slopes + spec.serial)
        local = localise(design, x, slots, cut_parameters, self.size)
        self.of_parameters, self.owner, self.level = local.of_parameters, local.owner, local.level
        limits = [design.intervals.line(j, part) for j, part, _ in design.intervals.limits]
        known = process.place(spec, design.time), process.gaps(spec, design.time, subject)
        y = np.where(design.intervals.category == POINT, design.y, design.standard[0])
        table = np.column_stack([design.intervals.kind, y, *known, *limits])
        by_name = {p.name: index for p, (_, index) in zip(design.predictors, slots, strict=True)}
        everyone = np.arange(design.n_subjects + 1)
        self.visits = Visits(
            np.searchsorted(subject, everyone),
            np.searchsorted(local.owner, everyone),
            np.ascontiguousarray(table),
            np.searchsorted(local.row, np.arange(len(subject) + 1)),
            local.line.astype(np.uint32),
            local.index.astype(np.uint32),
            local.weight,
            local.of_parameters.indptr.astype(np.int64),
            local.of_parameters.indices.astype(np.uint32),
            local.of_parameters.data,
            len(slots),
            self.states,
            design.standard.ravel(),
            np.array([by_name[k][0, 0] for k in process.SERIAL if k in by_name], dtype=np.int64),
            np.array([process.reach(spec)]),
            np.zeros(design.n_subjects),
            np.zeros(len(local.owner)),
            np.zeros(design.n_subjects),
        )
        # Lanes wait for the slowest, and open intervals take most sweeps.
        open_ends = np.bincount(subject, design.intervals.is_open.sum(axis=(0, 2)))
        self.order: Ints = np.lexsort([open_ends, -np.bincount(subject)])
        self._rooms: list[Room] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rooms": []}

    def functions(self) -> Ints:
        return np.array([row_function.address(source) for source in self.sources], dtype=np.int64)

    def run(self, local: Floats, tolerance: float = FINE, levels: Floats | None = None) -> Found:
        """For every subject, at these local parameters, and given any ``Found.levels``."""
        found = self.blank(2 * lines.BELIEF)
        found = found if levels is None else replace(found, levels=levels)
        found.local[:] = local

        def of(part: Ints) -> None:
            with self._room() as room:
                sweeps.evaluate(self.functions(), self.visits, part, tolerance, room, found)

        share_out(of, self._parts(self.order))
        return found

    def total(
        self, theta: Floats, weight: Floats, hessian: bool = False, tolerance: float = FINE
    ) -> tuple[float, Floats, Floats]:
        """The weighted log-likelihood, its gradient, and minus its Hessian if that is wanted."""
        found, theta, functions = (
            self.blank(2 * lines.BELIEF * hessian),
            np.array(theta),
            self.functions(),
        )

        def of(part: Ints) -> tuple[float, Floats, Floats]:
            given = functions, self.visits, part, weight
            gradient, information = np.empty(self.size), np.zeros((self.size * hessian,) * 2)
            with self._room() as room:
                value = sweeps.total(*given, tolerance, theta, room, found, gradient)
                if hessian:
                    sweeps.add_information(*given, room, found, information)
            return value, gradient, information

        parts = share_out(of, self._parts(self.order[weight[self.order] > 0], hessian))
        with np.errstate(all="ignore"):  # there may be no finite likelihood
            value, gradient, information = (
                np.sum(each, axis=0) for each in zip(*parts, strict=True)
            )
            return float(value), gradient, (information + information.T) / 2

    def first_state(self, found: Found, n: int) -> tuple[Floats, Floats]:
        """The posterior of its first n: the means, and the roots of the variances, by subject."""
        change = found.states[:, self.states :][:, : n * (n + 1) // 2]
        variance = np.eye(n) + stacked(symmetric(list(change.T)))
        return found.states[:, :n], matrix_power(variance, 0.5, floor=1e-12)

    def scores(self, found: Found) -> sparse.csr_array:
        """(subjects, parameters)."""
        n = len(self.owner)
        entries = found.slope, np.arange(n), self.visits.first_local
        return sparse.csr_array(entries, (len(self.order), n)) @ self.of_parameters

    def add_prior(self, theta: Floats, gradient: Floats, information: Floats) -> float:
        """As ``sweeps.add_prior``."""
        with self._room() as room:
            given = self.functions(), self.visits, np.array(theta), room
            return sweeps.add_prior(*given, gradient, information)

    def blank(self, beliefs: int) -> Found:
        """With room for so many beliefs a row."""
        n, (local, slope) = len(self.order), np.empty((2, len(self.owner)))
        held = np.empty((len(self.visits.table), beliefs))
        return Found(
            local,
            np.empty(n),
            slope,
            np.empty((0, 2)),
            np.empty((n, self.states * (self.states + 3) // 2)),
            held,
        )

    def new_room(self) -> Room:
        steps, most = (
            np.diff(each).max() for each in (self.visits.starts, self.visits.first_local)
        )
        work = aligned(steps + 1, lines.STRIDE * lines.LANES)
        work[:] = 0.0
        sums, gradients = np.zeros((settling.SUMS, lines.LANES)), np.zeros((most, lines.LANES))
        return Room(work, np.zeros(steps, np.int64), sums, gradients, np.zeros(self.size))

    def _parts(self, chosen: Ints, hessian: bool = False) -> list[Ints]:
        """For threads to share: whole batches, dealt in turn. They depend on the rows alone."""
        rows = int(np.diff(self.visits.starts)[chosen].sum()) * (4 if hessian else 1)
        n = min(1 << (rows // _ROWS_A_PART >> 1).bit_length(), _MOST_PARTS)
        part = np.arange(len(chosen)) // lines.LANES % n
        return [chosen[part == k] for k in range(n)]

    @contextmanager
    def _room(self) -> Iterator[Room]:
        """One that no other thread is using."""
        try:
            room = self._rooms.pop()
        except IndexError:
            room = self.new_room()
        yield room
        self._rooms.append(room)
