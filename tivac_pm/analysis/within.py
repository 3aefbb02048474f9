"""From a two-level fit to the covariances of a subject's visits, for lags and for networks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from tivac_pm.data.attendance import ENOUGH
from tivac_pm.design.freedom import leverages
from tivac_pm.design.lag_designs import LagDesign
from tivac_pm.design.lags import Series
from tivac_pm.design.pair_sums import whitening
from tivac_pm.design.units import sums_by
from tivac_pm.errors import count, option
from tivac_pm.families.coarsening import Coarsening, Scores
from tivac_pm.families.latent import Latent
from tivac_pm.frequentist.centring import FAR, Centring
from tivac_pm.frequentist.pair_moments import PairMoments, as_matrices
from tivac_pm.results.estimate import Estimate
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

# With fewer visits, as in a trial's waves, no two are far enough apart to show what lasts.
FEWEST_VISITS = 9
# A point whose estimate is worth fewer pairs than this has none.
_FEWEST_PAIRS = 2
# A fade time, in follow-ups, beyond which the tail is too long to extrapolate.
_TOO_SLOW = 0.42
# A bias in an autocorrelation that matters, and the standard errors that show its cause.
_MATTERS, _CLEAR = 0.015, 2.3
# Of a score's variance beyond its linear part, about this much is fresh at each visit. The rest
# follows the level and the swings.
_FRESH = 0.6
# Between the quantile of an interval and that of a band.
_QUANTILE = 0.98
_HEAVY_TAILS = 0.75

# From each unit's pull (units, ...) to the resamples' steps (draws, ...).
Resampler = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Covariances:
    """A regression's coefficients (regressors, 2, entries): of the totals, and of a part of them.

    ``shares`` (units, regressors) is each unit's weight in the coefficients, and ``inverse`` is
    that of the regressors' products.
    """

    coefficients: Estimate
    shares: Floats
    inverse: Floats
    design: LagDesign
    coarsening: Callable[[Floats], Coarsening]

    def of(self, quantity: Callable[[Floats], Floats], x: Floats, at: Floats) -> Estimate:
        """(..., points): a function of the part's latent covariance (..., points, 4, 4), at x.

        Its variance rests on the units that bear on each point. So the draws there are widened,
        as Student's quantile is beyond the normal one.
        """
        rows, coarsening = self.design.rows(x, at), self.coarsening(x)
        blank = np.where((rows @ self.inverse * rows).sum(axis=1) < 1 / _FEWEST_PAIRS, 0.0, np.nan)

        def measured(coefficients: Floats) -> Floats:
            entries = np.moveaxis(np.tensordot(rows, coefficients, (1, -3)), 0, -3)
            return quantity(coarsening.undone(*np.moveaxis(as_matrices(entries), -3, 0))) + blank

        found, squares = self.coefficients.linearised(measured), (self.shares @ rows.T) ** 2
        # Satterthwaite's, and fewer, since products have heavier tails than normal values have.
        df = (squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0) * _HEAVY_TAILS).clip(1)
        wider = stdtrit(df, _QUANTILE) / ndtri(_QUANTILE)
        draws = found.value + wider * (found.draws - found.value)
        return replace(found, draws=draws.astype(found.draws.dtype))

    def without_draws(self) -> "Covariances":
        none = replace(self.coefficients, draws=self.coefficients.draws[:0])
        return replace(self, coefficients=none)


class Within:
    """The visits that have both outcomes: their ``series``, their terms ``x``, and their swings.

    Where the lasting part cannot be estimated, ``obstacle`` says why, and only totals are.
    Weights enter as in any least squares: a product of two residuals, and its regressors, are
    multiplied by the weight's root.
    """

    def __init__(self, latent: Latent, series: Series) -> None:
        self.design = design = latent.design
        rows = ~np.isnan(design.y.sum(axis=1))
        self.series, self.x = series.take(rows), design.x[rows]
        self._groups = {name: codes[rows] for name, codes in design.groups.items()}
        self._subjects, self._subject = np.unique(self.series.subject, return_inverse=True)
        self._scores, sd = Scores.of(latent, rows), latent.sd[:, rows].T
        # A level is constant in an outcome's own units, so a subject has one scale throughout.
        usual = self._totals(sd) / self._totals(np.ones_like(sd))
        self._weight = weight = design.weight[rows] / design.weight[rows].mean()
        self._root, self.usual = np.sqrt(weight)[:, None], weight @ self.x / len(weight)
        self._residuals = self._scores.values * sd / usual[self._subject] * np.sqrt(self._root)
        self._white, self._unit = whitening(self.x, weight), design.unit[rows]
        self.obstacle = self._obstacle()
        if not self.obstacle:
            x = np.column_stack([self.x, self.series.time])
            given = (
                self.series,
                self._residuals,
                self._root * x @ whitening(x, weight),
                design.spec.slopes,
            )
            self._centring = Centring(*given)
            self._swings = self._centring.swings()
            linear = self._scores.coefficients[..., 0].mean(axis=0)
            bias, evidence = self._centring.lingering(self._swings, _FRESH * linear * (1 - linear))
            self._bias = bias * (bias > _MATTERS) * (evidence > _CLEAR)
            # A slow tail costs power, so even a serial model has one only where it is needed.
            if design.spec.serial and self._bias.any():
                self._centring = Centring(*given, slow=True)
                self._swings = self._centring.swings()

    def swings(self, design: LagDesign, resample: Resampler) -> Covariances:
        """The covariances within a subject. They are NaN if there is an ``obstacle``."""
        moments = self._moments(design)
        total = moments.total(self._residuals)
        if self.obstacle:
            within = np.nan * total[0], total[1]
        else:
            within = moments.within(self._centring, self._swings)
        return self._covariances(design, moments, total, within, resample)

    def changes(self, design: LagDesign, resample: Resampler) -> Covariances:
        """The total covariances, at each lag in units of how much the outcomes change over it."""
        moments = self._moments(design)
        total = moments.total(self._residuals, moments.size_of_changes(self._residuals))
        return self._covariances(design, moments, total, total, resample)

    def _moments(self, design: LagDesign) -> PairMoments:
        pairs = replace(design.pairs, x=self._root * design.pairs.x)
        return PairMoments(pairs, design.penalty, self._subject)

    def _covariances(
        self,
        design: LagDesign,
        moments: PairMoments,
        total: tuple[Floats, Floats],
        part: tuple[Floats, Floats],
        resample: Resampler,
    ) -> Covariances:
        value, influence = (np.stack(each, axis=-2) for each in zip(total, part, strict=True))
        # A fit bends towards each unit by its leverage, which is put back as in CR2.
        squares = ((self._root * self.x @ self._white) ** 2).sum(axis=1)
        leverage = self._by_unit(self._totals(squares)) / len(self.x)
        if self.design.units.are_few:  # a cluster can hold every group
            own = leverages(self.x @ self._white, self._weight, self._unit)
            leverage[: len(own)] = own
        pulls = (self._by_unit(influence).T / np.sqrt(1 - leverage.clip(0, 0.9))).T
        shares = self._totals(self._root) / self._totals(1 + 0 * self._root) * moments.shares()
        found = Estimate(value, value, value + resample(pulls))
        return Covariances(found, self._by_unit(shares), moments.inverse, design, self._coarsening)

    def _by_unit(self, by_subject: Floats) -> Floats:
        everyone = np.zeros((self.design.n_subjects, *by_subject.shape[1:]))
        everyone[self._subjects] = by_subject
        return self.design.units.totals(everyone)

    def _coarsening(self, x: Floats) -> Coarsening:
        """From a regression on the terms, at x."""
        own, weights = self._scores.coefficients, self.x @ (self._white @ (x @ self._white))
        weights = weights * self._weight
        products = np.einsum("r,ran,rbn->abn", weights, own, own, optimize=True)
        return Coarsening(products / len(own), weights @ own[..., 0] / len(own))

    def warnings(self) -> Iterator[Remark]:
        """Of what keeps the effects from being estimated, or from being trusted."""
        spec, instead = self.design.spec, "The correlation of changes does not depend on that."
        if self.obstacle:
            yield Remark(
                Code.SHORT_SERIES,
                f"No within-subject effects are given: {self.obstacle}, so what lasts in a subject "
                f"cannot be told from what merely lingers. {instead}",
            )
        elif (share := self._swings.fade / self._centring.follow_up) > _TOO_SLOW:
            yield Remark(
                Code.SHORT_SERIES,
                f"The series are short for how slowly these outcomes move: a swing takes "
                f"{share:.0%} or more of a subject's usual follow-up to fade. It is then hard to "
                f"tell from their lasting level, so treat the effects as rough. {instead}",
            )
        elif not spec.serial and (bias := self._bias).any():
            yield Remark(
                Code.SERIAL_DEPENDENCE,
                f"Swings in {spec.outcomes[bias.argmax()]!r} linger far longer than one visit's "
                "effect on the next explains. Part of them is counted as the subject's lasting "
                f"level, which lowers its inertia by about {bias.max():.2f}, and can move the "
                f"other effects. Pass {option('serial', True)}.",
                serial=True,
            )

    def _obstacle(self) -> str:
        series, spec = self.series, self.design.spec
        is_new = np.append(True, (np.diff(series.time) != 0) | (np.diff(self._subject) != 0))
        visits = int(np.median(self._totals(1.0 * is_new)[self._subject]))
        if visits < FEWEST_VISITS:
            return f"subjects usually have {count(visits, 'visit')}, and {FEWEST_VISITS} are needed"
        is_long = series.spans > 2 * FAR * np.median(series.spans)
        for covariate in spec.coding.covariates:
            codes = self._groups.get(covariate.name, np.empty(0))
            for code in np.unique(codes):
                if len(np.unique(self._subject[is_long & (codes == code)])) < ENOUGH:
                    return (
                        f"fewer than {ENOUGH} subjects in one group of {covariate.name!r} were "
                        "followed for half of the usual time (merge it with another)"
                    )
        return ""

    def _totals(self, by_row: Floats) -> Floats:
        return sums_by(self._subject, by_row)
