"""Polynomial series regression."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import Arm, Predictor, Sample, TooLargeError
from matchwork.toolkit import Floats, one_of, require_memory, whole_number
from matchwork.toolkit.least_squares import FitOn, LeastSquares, Standardiser, fitting_weights
from matchwork_plugins._literature import references as cited

MAX_DEGREE = 12
MAX_TERMS = 2000
_CV_DEGREE = 6
_CV_TERMS = 300


@attrs.frozen
class Series:
    """Least squares on all products of covariates up to a total degree.

    mu(x) = p(x)'(sum p p')^- sum p Y (Abadie and Imbens 2011, section 3). degree='cv' takes, in each
    arm, the degree up to 6 with the least leave-one-out error.

    Args:
        degree: The total degree, or "cv" to cross-validate it.
        fit_on: "matched" weights units by their usage, and "arm" fits the whole arm.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="series(degree=2)")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    degree: int | Literal["cv"] = attrs.field(
        default="cv", validator=whole_number(0, MAX_DEGREE, also=("cv",))
    )
    fit_on: FitOn = attrs.field(default="arm", validator=one_of("matched", "arm"))
    traits: ClassVar[frozenset[str]] = frozenset({"equivariant", "scale_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2011,)
    description: ClassVar[str] = "polynomial regression"

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        weights = fitting_weights(arm, self.fit_on)
        covariates = arm.sample.covariates[weights > 0]
        standardise = Standardiser.of(covariates)
        # A covariate with v values has no new power beyond v - 1.
        highest = [len(np.unique(column)) - 1 for column in covariates.T]

        def fitted(terms: list[tuple[int, ...]]) -> LeastSquares:
            # A product can be constant but for rounding, which standardising would blow up.
            return LeastSquares.fit(_Monomials(standardise, terms), arm, weights, 16 * standardise.rounding)

        if self.degree != "cv":
            terms = _terms(highest, self.degree, MAX_TERMS)
            if terms is None:
                raise TooLargeError(
                    f"A series of degree {self.degree} in {len(highest)} covariates has more than "
                    f"{MAX_TERMS:,} terms. Lower the degree."
                )
            return fitted(terms)

        # Errors below rounding level must not decide, or an exact fit would pick its degree by noise.
        noise = 1e-20 * float(np.mean(arm.outcome**2))
        best = fitted([])
        least = best.leave_one_out_error()
        for degree in range(1, _CV_DEGREE + 1):
            terms = _terms(
                highest, degree, min(MAX_TERMS if degree == 1 else _CV_TERMS, len(covariates) // 2)
            )
            if terms is None:
                break
            candidate = fitted(terms)
            if (error := candidate.leave_one_out_error()) < least * (1 - 1e-9) - noise:
                best, least = candidate, error
        return best


def _terms(highest: list[int], degree: int, limit: int) -> list[tuple[int, ...]] | None:
    """Each product as its sorted factors, after the product it extends; None if there are over `limit`."""

    def extensions(term: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        for factor in range(term[-1] if term else 0, len(highest)) if len(term) < degree else ():
            if term.count(factor) < highest[factor]:
                yield (*term, factor)
                yield from extensions((*term, factor))

    terms = []
    for term in extensions(()):
        terms.append(term)
        if len(terms) > limit:
            return None
    return terms


@attrs.frozen(eq=False)
class _Monomials:
    standardise: Standardiser
    terms: list[tuple[int, ...]]

    def __call__(self, sample: Sample) -> Floats:
        require_memory(32 * len(sample) * len(self.terms), "This series regression", "Lower its degree.")
        factors = self.standardise(sample.covariates).T
        products = np.empty((len(self.terms), len(sample)))
        row_of = {term: row for row, term in enumerate(self.terms)}
        for row, term in enumerate(self.terms):
            products[row] = factors[term[-1]] * (products[row_of[term[:-1]]] if len(term) > 1 else 1)
        return products.T
