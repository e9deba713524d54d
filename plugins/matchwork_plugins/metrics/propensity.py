"""The estimated propensity score."""

from typing import ClassVar, Literal

import attrs
import numpy as np
import scipy

from matchwork import DataError, Sample, ScoreModel, SeparationError, Space
from matchwork.toolkit import Bools, Floats, likelihood, one_of
from matchwork.toolkit.least_squares import Standardiser
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.separation import (
    equal_rows,
    has_far_outlier,
    limits,
    maximise_carefully,
    robust_units,
)
from matchwork_plugins._numerics.weights import mass_of
from matchwork_plugins._options.formula import columns_in, model_matrix
from matchwork_plugins.metrics._culprits import by_single_columns, culprits


@attrs.frozen
class Propensity:
    """The absolute difference in a logit or probit score, fitted by maximum likelihood.

    P(W = 1 | X) = F(z'g), where z is a constant and the covariates, or comes from `formula`. Units are
    matched on F(z'g), or on z'g with scale='index'. Units whose treatment z predicts perfectly take the limiting
    score, and are excluded from the fit and the matching.

    Args:
        link: "logit" or "probit".
        scale: "probability" or "index".
        formula: The terms, in place of the covariates.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="ipw(propensity(probit, formula='age + I(age**2)'))")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    link: Literal["logit", "probit"] = attrs.field(default="logit", validator=one_of("logit", "probit"))
    scale: Literal["probability", "index"] = attrs.field(
        default="probability", validator=one_of("probability", "index")
    )
    formula: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.ROSENBAUM_RUBIN,)
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "a {link} propensity score"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return () if self.formula is None else columns_in(self.formula)

    def place(self, sample: Sample) -> Space:
        columns, treated, mass = self._columns(sample), sample.treated, mass_of(sample)
        raw = np.array(list(columns.values())).T
        has_constant = any(x[0] and x[0] == x[-1] and (x == x[0]).all() for x in columns.values())
        separated = by_single_columns(columns if has_constant else {}, treated)[1]
        fitted = self._fit_plainly(raw, treated, separated, mass)
        if fitted is None:
            separated |= limits(robust_units(raw), treated.astype(np.float64), ~separated) != 0
            fitted = self._fit_plainly(raw, treated, separated, mass) or self._fit_carefully(
                raw, treated, separated, mass
            )
        if fitted is not None and not separated.any():
            return fitted.space()
        named = {
            **sample.encoded(n for n in self.extra_columns if n in sample.columns and n not in sample.faults),
            **columns,
        }
        at_fault = ", ".join(map(repr, culprits(named, treated, separated))) if separated.any() else ""
        if fitted is None:
            raise SeparationError(
                "Separation in the propensity score model: the treatment is predicted perfectly by "
                f"{at_fault or 'its terms'}, so no unit has a comparable one in the other arm. Remove those terms."
            )
        note = (
            f"The treatment of {(separated & treated).sum():,} treated and {(separated & ~treated).sum():,} control "
            f"unit(s) is predicted perfectly by {at_fault}. They take a score of 1 or 0 and no part in the "
            "matching, and the score is fitted to the others."
        )
        space = attrs.evolve(fitted, limit=separated * np.where(treated, 1, -1)).space()
        return attrs.evolve(space, notes=(note,))

    def terms(self, sample: Sample) -> dict[str, Floats]:
        """The columns of z as a paper reports them, with each category's first level as its reference."""
        if self.formula is not None:
            return self._columns(sample)
        terms = {"Intercept": np.ones(len(sample))}
        for name in sample.covariate_names:
            encoded = list(sample.encoded([name]).items())
            terms |= {f"{term} " if term in terms else term: x for term, x in encoded[len(encoded) > 1 :]}
        return terms

    def _columns(self, sample: Sample) -> dict[str, Floats]:
        if self.formula is None:
            encoded = sample.encoded(sample.covariate_names)
            # Longer than any covariate's name, so that it cannot be one.
            return {"1" * (1 + max(map(len, encoded), default=0)): np.ones(len(sample)), **encoded}
        names, values = model_matrix(self.formula, sample)
        if not values.any():
            raise DataError(f"Every term of the score formula {self.formula!r} is zero.")
        return dict(zip(names, np.ascontiguousarray(values.T), strict=True))

    def _fit_plainly(self, raw: Floats, treated: Bools, separated: Bools, mass: Floats) -> ScoreModel | None:
        """None if the other units are separated too, or if an outlier would swamp their digits."""
        rest = ~separated if separated.any() else slice(None)
        if treated[rest].all() or not treated[rest].any() or has_far_outlier(raw[rest]):
            return None
        if self.formula is None:
            raw = np.array([raw[:, 0], *Standardiser.of(raw[rest, 1:])(raw[:, 1:]).T]).T
        # Redundant terms change no fitted score.
        if not (kept := likelihood.independent_columns(raw[rest])):
            return None
        regressors, response = (
            raw if len(kept) == raw.shape[1] else raw[:, kept],
            treated[rest].astype(np.float64),
        )
        transform = likelihood.orthonormaliser(regressors[rest], np.ones(len(response)))
        (coefficients,), (converged,) = likelihood.maximise(
            self._family, regressors[rest] @ transform, response, mass[None, rest]
        )
        return self._model(regressors, transform, coefficients, treated, rest, mass) if converged else None

    def _fit_carefully(
        self, raw: Floats, treated: Bools, separated: Bools, mass: Floats
    ) -> ScoreModel | None:
        rest, regressors = ~separated, robust_units(raw)
        if len(np.unique(treated[rest])) < 2:
            return None
        regressors = regressors[:, likelihood.independent_columns(equal_rows(regressors[rest]))]
        response = treated[rest].astype(np.float64)
        found, converged = maximise_carefully(self._family, regressors[rest], response, mass[rest])
        if not (converged and len(found)):
            return None
        _, curvature = likelihood.derivatives(self._family, regressors[rest] @ found, response)
        transform = likelihood.orthonormaliser(regressors[rest], np.maximum(curvature, 0))
        return self._model(
            regressors, transform, scipy.linalg.solve_triangular(transform, found), treated, rest, mass
        )

    @property
    def _family(self) -> likelihood.Family:
        return likelihood.BINARY_FAMILY[self.link]

    def _model(
        self,
        regressors: Floats,
        transform: Floats,
        coefficients: Floats,
        treated: Bools,
        rest: Bools | slice,
        mass: Floats,
    ) -> ScoreModel:
        # Term by term, so that identical rows stay identical to the last bit.
        basis, product = np.zeros(regressors.shape[::-1]), np.empty(len(regressors))
        for term, (column, shares) in enumerate(zip(regressors.T, transform, strict=True)):
            for row, share in zip(basis[term:], shares[term:], strict=True):
                row += np.multiply(column, share, out=product)
        own = basis[:, rest]
        _, curvature = likelihood.derivatives(
            self._family, coefficients @ own, treated[rest].astype(np.float64)
        )
        return ScoreModel(
            basis.T,
            coefficients,
            np.linalg.inv((own * (mass[rest] * curvature)) @ own.T),
            self.link,
            self.scale,
        )
