"""The estimated propensity score."""

from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import DataError, Sample, ScoreModel, Space
from matchwork.toolkit import Floats, likelihood, one_of
from matchwork.toolkit.least_squares import Standardiser
from matchwork_plugins._literature import references as cited
from matchwork_plugins._options.formula import columns_in, model_matrix


@attrs.frozen
class Propensity:
    """The absolute difference in a logit or probit score, fitted by maximum likelihood.

    P(W = 1 | X) = F(z'g), where z is a constant and the covariates, or comes from `formula`. Units are
    matched on F(z'g), or on z'g with scale='index'.
    """

    link: Literal["logit", "probit"] = attrs.field(default="logit", validator=one_of("logit", "probit"))
    scale: Literal["probability", "index"] = attrs.field(
        default="probability", validator=one_of("probability", "index")
    )
    formula: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.ROSENBAUM_RUBIN,)

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return () if self.formula is None else columns_in(self.formula)

    def place(self, sample: Sample) -> Space:
        names, regressors = self._regressors(sample)
        # Redundant terms change no fitted score.
        kept = likelihood.independent_columns(regressors)
        if not kept:
            raise DataError(f"Every term of the score formula {self.formula!r} is zero.")
        names, regressors = [names[at] for at in kept], regressors[:, kept]
        family, response = likelihood.BINARY_FAMILY[self.link], sample.treated.astype(np.float64)
        transform, coefficients = likelihood.fit_or_explain(
            "the propensity score model", family, names, regressors, response, np.ones(len(sample))
        )
        # Column by column, so that identical rows stay identical to the last bit.
        basis = np.array([(regressors * column).sum(axis=1) for column in transform.T]).T
        _, curvature = likelihood.derivatives(family, basis @ coefficients, response)
        covariance = np.linalg.inv((basis.T * curvature) @ basis)
        return ScoreModel(basis, coefficients, covariance, self.link, self.scale).space()

    def _regressors(self, sample: Sample) -> tuple[list[str], Floats]:
        if self.formula is not None:
            names, values = model_matrix(self.formula, sample)
            return list(names), np.asfortranarray(values)
        standardised = Standardiser.of(sample.covariates)(sample.covariates)
        return ["Intercept", *sample.encoded(sample.covariate_names)], np.array(
            [np.ones(len(sample)), *standardised.T]
        ).T
