"""The arrays that the graph is declared on, and the shape of each linear predictor."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tivac_pm._types import Floats, Ints
from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, listing, option

MEANS = ("mean1", "mean2")
LOG_SDS = ("log_sd1", "log_sd2")
MAX_COEFFICIENTS = 6000


@dataclass(frozen=True)
class Predictor:
    """A sum of terms times effects: splines for ``varying``, numbers for ``constant``."""

    name: str
    varying: tuple[int, ...]
    constant: tuple[int, ...]


@dataclass(frozen=True)
class Design:
    """``y`` (rows, 2), ``x`` (rows, terms), ``time`` and ``subject`` (rows,), by subject."""

    spec: Spec
    y: Floats
    x: Floats
    time: Floats
    subject: Ints

    @property
    def n_subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        """eta, and then whichever margins are estimated with it."""
        terms = self.spec.coding.terms
        varying = tuple(k for k, term in enumerate(terms) if not term.constant)
        constant = tuple(k for k, term in enumerate(terms) if term.constant)
        shape = (varying, constant) if self.spec.margins == "smooth" else ((), (0,))
        margins = () if self.spec.margins == "paper" else MEANS + LOG_SDS
        return (Predictor("eta", varying, constant), *(Predictor(name, *shape) for name in margins))

    @property
    def standard(self) -> Floats:
        """(2, 2): the outcomes' sample means, and below them their sample SDs."""
        return np.array([self.y.mean(axis=0), self.y.std(axis=0, ddof=1)])

    def linear_predictors(self, theta: Mapping[str, Floats]) -> dict[str, Floats]:
        """All five at each row, from coefficients (terms, basis); zero where none are given."""
        index, b = self.spec.basis.local(self.time)
        at: dict[str, Floats] = dict.fromkeys(MEANS + LOG_SDS, np.zeros(len(self.y)))
        for name, each in theta.items():
            effects = ((row[index] * b).sum(axis=1) for row in each)
            at[name] = np.asarray(sum(x * beta for x, beta in zip(self.x.T, effects, strict=True)))
        return at

    @property
    def fingerprint(self) -> str:
        """A digest of the rows, blind to the last digits, in which machines can differ."""
        digest = hashlib.sha256(self.subject.astype("<i8").tobytes())
        for values in (self.y, self.x, self.time):
            size = np.abs(values).max(axis=0)
            for part in (size, np.round(values / size, 7) + 0.0):  # the sum turns -0.0 into 0.0
                digest.update(part.astype("<f4").tobytes())
        return digest.hexdigest()[:16]


def build(spec: Spec, visits: Visits) -> Design:
    """Code the rows."""
    values = {name: column.values for name, column in visits.covariates.items()}
    x = spec.coding.matrix(values, len(visits.y))
    design = Design(spec, visits.y, x, visits.time, visits.subject)
    require_estimable(design)
    return design


def require_estimable(design: Design) -> None:
    """Refuse a design that is too large, or whose effects cannot be told apart."""
    n = design.spec.basis.size
    size = sum(len(p.varying) * n + len(p.constant) for p in design.predictors)
    if size > MAX_COEFFICIENTS:
        raise TivacError(
            f"The model would have {size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}. "
            "Use fewer covariates or fewer segments."
        )
    _require_identified(design)


def remarks(design: Design) -> Iterator[str]:
    """Warn where the curves reach well past the rows."""
    basis, first, last = design.spec.basis, float(design.time.min()), float(design.time.max())
    if max(first - basis.start, basis.end - last) > max(basis.width, (last - first) / 20):
        yield (
            f"The domain, {basis.start:g} to {basis.end:g}, reaches past the data, {first:g} to "
            f"{last:g}. The curves are extrapolated there."
        )


def _require_identified(design: Design) -> None:
    """The penalty settles all but each curve's low-order polynomial; the rows must settle that."""
    terms = design.spec.coding.terms
    u = (design.time - design.time.mean()) / design.time.std()
    pairs = [
        (k, power)
        for power in range(design.spec.basis.penalty_order)
        for k, term in enumerate(terms)
        if power == 0 or not term.constant
    ]
    columns = np.column_stack([design.x[:, k] * u**power for k, power in pairs])
    gram = columns.T @ columns
    norms = np.sqrt(np.diag(gram))
    for j, (k, power) in enumerate(pairs):
        name = terms[k].name
        if norms[j] == 0 and power == 0:
            raise TivacError(f"Term {name!r} is zero in every row used. Leave it out.")
        weights = np.zeros(j)
        if norms[j] > 0:
            cosines = gram[: j + 1, : j + 1] / np.outer(norms[: j + 1], norms[: j + 1])
            weights = np.linalg.solve(cosines[:j, :j], cosines[:j, j])
            if 1 - cosines[:j, j] @ weights > 1e-10:
                continue
        others = dict.fromkeys(terms[pairs[i][0]].name for i in np.flatnonzero(abs(weights) > 1e-6))
        others.pop(name, None)
        if not others:
            raise TivacError(
                f"Too few times for term {name!r}: its rows cannot show how its effect changes "
                f"with {design.spec.time!r}. List it in {option('constant')}, or leave it out."
            )
        cause = f" once effects may change with {design.spec.time!r}" if power else ""
        raise TivacError(
            f"Term {name!r} is collinear with {listing(others)}{cause}, so their effects cannot "
            f"be told apart. Leave one of those covariates out of {option('covariates')}."
        )
