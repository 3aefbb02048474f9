"""What a pilot's fit says of a larger study."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tivac_pm.design.coding import Covariate, require_covariates
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.families.choice import families_of
from tivac_pm.frequentist.power import Outlook
from tivac_pm.results import occupancy
from tivac_pm.results.fitted import Fitted, Profile
from tivac_pm.results.support import shared_support
from tivac_pm.results.tables import everyone
from tivac_pm.support.gaussian import root
from tivac_pm.support.remarks import Code, stored_in
from tivac_pm.support.types import Floats

# With fewer subjects, a formula for its variances is surer than the pilot's own estimate of them.
_MEASURES_ITSELF = 300


@dataclass(frozen=True)
class Pilot:
    """The groups are those of the covariate ``by``; by default the first that has groups."""

    fitted: Fitted
    by: str | None

    @cached_property
    def covariate(self) -> Covariate | None:
        known = {each.name: each for each in self.fitted.spec.coding.covariates}
        if self.by is not None:
            require_covariates("by", [self.by], list(known))
            return known[self.by]
        ordered = sorted(known.values(), key=lambda each: (bool(each.dial), not each.is_grouping))
        return next(iter(ordered), None)

    @cached_property
    def groups(self) -> dict[str, Profile]:
        """Its categories, or else its outer quartiles, as the summary compares them."""
        fitted, by = self.fitted, self.covariate
        if by is None:
            return {"all": Profile(everyone(fitted), fitted.support())}
        outer = (by.shown[0], by.shown[-1]) if len(by.shown) > 1 else (by.low, by.high)
        others = "overall" if fitted.spec.mean_rows else "reference"
        return {
            f"{fitted.spec.label(by.name)} = {by.written(code)}": fitted.profile(
                {by.name: code},
                others,  # type: ignore[arg-type]
            )
            for code in (by.shown if by.is_grouping else outer)
        }

    @cached_property
    def times(self) -> Floats:
        """Those at which it tests its groups."""
        fitted, own = self.fitted, (each.support for each in self.groups.values())
        return fitted.averaging_times(shared_support(fitted.support(), own, fitted.spec.basis.grid))

    def rho(self, times: Floats) -> Floats:
        """(groups, times)."""
        return np.array([self.fitted.rho(each.x, times).value for each in self.groups.values()])

    @property
    def share(self) -> Floats:
        """(groups,): of its rows."""
        spec, by = self.fitted.spec, self.covariate
        counts = by and occupancy.counts(self.fitted.fit, list(spec.coding.covariates).index(by))
        if not (by and by.is_grouping and counts):
            return np.full(len(self.groups), 1 / len(self.groups))
        rows = counts.rows.sum(axis=1)
        return rows[rows > 0] / rows.sum()

    @property
    def seen(self) -> Floats:
        """The share of its subjects at each of ``times``, if those are waves."""
        fit = self.fitted.fit
        counts = fit["subject_count"].to_numpy()[0, np.isin(fit["wave_time"], self.times)]
        return counts / int(fit.attrs["n_subjects"])

    @property
    def multilevel(self) -> bool:
        return bool(self.fitted.spec.between)

    @property
    def icc(self) -> float:
        """The two outcomes' mean; 0 if it could not be estimated."""
        known = self.fitted.fit.get("icc" if self.multilevel else "residual_icc")
        return 0.0 if known is None else float(np.clip(known.fillna(0).mean(), 0, 0.99))

    @property
    def beyond_formula(self) -> str:
        """What it has whose effect on another schedule no formula here gives; or nothing."""
        spec, by = self.fitted.spec, self.covariate
        found = {
            "subjects' own slopes": spec.slopes,
            "serial dependence": spec.serial,
            "clusters or weights": "freedom_axes" in self.fitted.fit,
            f"a covariate, {by and by.name!r}, that has no groups": by and not by.is_grouping,
        }
        return next((what for what, has in found.items() if has), "")

    @property
    def suits_formula(self) -> bool:
        """Whether that is the better way to its own design."""
        fitted = self.fitted
        plain = not self.beyond_formula and len(fitted.spec.coding.covariates) < 2
        plain = plain and not any(term.constant for term in fitted.spec.coding.terms)
        plain = plain and self._is_normal and "imputation" not in fitted.fit.dims
        small = int(fitted.fit.attrs["n_subjects"]) < _MEASURES_ITSELF
        at_waves = fitted.is_at_waves(fitted.support()) and "subject_count" in fitted.fit
        return at_waves and (fitted.unsmoothed is None or (plain and small))

    @property
    def inflation(self) -> float:
        """How many times a normal pair's variance its changes have, as with coarse scores."""
        fit, free = self.fitted.fit, self.fitted.unsmoothed
        if self._is_normal or free is None:
            return 1.0
        x = self._slope * everyone(self.fitted)
        finer = np.mean([x @ each @ x for each in self._blocks[1:]])
        odds, visits = self.icc / (1 - self.icc), fit.attrs["n_rows"] / fit.attrs["n_subjects"]
        normal = 1 / (1 - 2 * odds / (1 + visits * odds)) if self.multilevel else 1 - self.icc**2
        return max(float(finer) / normal, 1.0)

    def outlook(self, subjects: int) -> Outlook:
        """Of a study like it in all but size, whose variances are its own, in proportion."""
        fitted, free = self.fitted, self.fitted.unsmoothed
        assert free is not None
        at, terms = fitted.spec.basis.matrix(self.times).T, fitted.spec.coding.terms
        growth, back = subjects / fitted.fit.attrs["n_subjects"], np.linalg.inv(self._axes)
        covariance = np.einsum("sab,si,sj->aibj", self._blocks, back, back) / growth
        covariance = covariance.reshape(free.weights.size, -1)
        groups = np.array([each.x for each in self.groups.values()])
        df = fitted.bearing_on(groups[1:] - groups[0] if len(groups) > 1 else groups).df
        return Outlook(
            np.linalg.lstsq((free.shapes @ at).T, (fitted.theta @ at).T)[0].T,
            free.shapes @ at,
            covariance,
            covariance,
            max(growth * (df + len(terms)) - len(terms), 1),
            self._slope * groups,
            self._slope * everyone(fitted),
            np.array([0.0 if term.constant else 1.0 for term in terms]),
            None if fitted.fit.attrs["smoothing_method"] == "none" else self._axes,
        )

    @cached_property
    def _axes(self) -> Floats:
        """(shapes, shapes): from the shapes' weights to those of shapes orthonormal in its rows."""
        fit, free = self.fitted.fit, self.fitted.unsmoothed
        assert free is not None
        time, rows = fit["time_bin"].to_numpy(), fit["row_count"].to_numpy()[0]
        if "wave_time" in fit:
            time, rows = fit["wave_time"].to_numpy(), fit["subject_count"].to_numpy()[0]
        at = free.shapes @ self.fitted.spec.basis.matrix(time).T
        return np.linalg.cholesky((at * rows) @ at.T + 1e-6 * np.eye(len(at)))

    @cached_property
    def _blocks(self) -> Floats:
        """(shapes, terms, terms): the covariance along each of the ``_axes``.

        What a small study shows between them is mostly noise in its observed information, which
        would add to every variance. The inverse root is linear in it, so it is dropped there.
        """
        assert self.fitted.unsmoothed is not None
        lines = self.fitted.unsmoothed.root @ self._axes
        units = root(lines[:, :, 0].T @ lines[:, :, 0])
        white = (np.linalg.inv(units.T) @ lines).reshape(len(lines), -1)
        inverse = _inverse(white.T @ white, 0.5).reshape(2 * lines.shape[1:])
        return np.array([units.T @ _inverse(b, 2) @ units for b in np.einsum("asbs->sab", inverse)])

    @property
    def _slope(self) -> float:
        return LINK_SLOPE[self.fitted.spec.link]

    @property
    def _is_normal(self) -> bool:
        warned = {each.code for each in stored_in(self.fitted.fit.attrs)}
        plain = all(each.in_the_paper for each in families_of(self.fitted.spec))
        return plain and not warned & {Code.NOT_NORMAL, Code.TIES}


def _inverse(matrix: Floats, power: float) -> Floats:
    """To this power, in the directions that vary: a constant term has only a level."""
    values, axes = np.linalg.eigh(matrix)
    kept = values > 1e-9 * values[-1]
    return (axes[:, kept] / values[kept] ** power) @ axes[:, kept].T
