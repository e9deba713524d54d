"""What an inference method returns: a verdict on the design, then a sampling distribution."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Floats, floats, optional_floats
from matchwork._core.fit import Fit
from matchwork._errors import PluginError

BEST_TO_WORST = ("valid", "caveat", "invalid")


@attrs.frozen
class Verdict:
    """Whether a method's standard error is right for a Fit.

    Args:
        status: "valid", "caveat" or "invalid".
        reason: Why, with its source.
        caveats: The sentences of a reason that joins several.

    Example:
        >>> import matchwork as mw
        >>> mw.Verdict("caveat", "It ignores the reuse of matches.").status
        'caveat'
    """

    status: Literal["valid", "caveat", "invalid"] = attrs.field(validator=attrs.validators.in_(BEST_TO_WORST))
    reason: str = ""
    caveats: tuple[str, ...] = attrs.field(default=(), kw_only=True, eq=False, repr=False)


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    """The worst status, with each reason that was given for it."""
    status = max((verdict.status for verdict in verdicts), key=BEST_TO_WORST.index)
    as_bad = (verdict for verdict in verdicts if verdict.status == status)
    reasons = tuple(dict.fromkeys(one for verdict in as_bad for one in verdict.caveats or [verdict.reason]))
    return Verdict(status, " ".join(reasons), caveats=reasons)


def _matrix(values: Floats | float) -> Floats:
    return floats(np.atleast_2d(values))


@attrs.frozen(eq=False)
class Uncertainty:
    """The sampling distribution of an estimate.

    Args:
        covariance: Of the terms. An undefined variance is NaN, with the reason in `notes`.
        draws: Any bootstrap draws, on the estimate's scale; draw x term.
        interval: "normal", or else the draws less the estimate stand for the estimate less the truth.
        notes: Each reaches the user as a warning.
        details: They go into the result's record.
        caveats: Faults that showed only in the computing. Each is a sentence, and lowers a valid verdict.
        degrees: If finite, Student's t with these degrees of freedom takes the place of the normal.

    Example:
        >>> import matchwork as mw
        >>> mw.Uncertainty.from_draws([1, 2, 3]).std_error
        array([1.])
    """

    covariance: Floats = attrs.field(converter=_matrix)
    draws: Floats | None = attrs.field(default=None, converter=optional_floats)
    interval: Literal["normal", "equal_tailed", "symmetric"] = "normal"
    notes: tuple[str, ...] = ()
    details: Mapping[str, str | float] = attrs.field(factory=dict)
    caveats: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    degrees: float = attrs.field(default=np.inf, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.draws is None and self.interval != "normal":
            raise PluginError(f"An interval of kind {self.interval!r} needs draws.")
        if self.draws is not None and self.draws.shape[1:] != self.covariance.shape[:1]:
            raise PluginError("Draws must have shape (draws, terms).")

    @classmethod
    def from_draws(
        cls,
        draws: Floats,
        interval: Literal["normal", "equal_tailed", "symmetric"] = "normal",
        notes: tuple[str, ...] = (),
        details: Mapping[str, str | float] | None = None,
    ) -> "Uncertainty":
        """The covariance of `draws`, with divisor B - 1."""
        draws = np.asarray(draws)[:, None] if np.ndim(draws) == 1 else np.asarray(draws)
        if len(draws) < 2:
            failed = cls.undefined(draws.shape[1], "fewer than two bootstrap draws succeeded")
            return attrs.evolve(failed, notes=failed.notes + notes, details=details or {})
        return cls(np.cov(draws, rowvar=False), draws, interval, notes, details or {})

    @classmethod
    def undefined(cls, terms: int, reason: str) -> "Uncertainty":
        """No standard error, and why."""
        return cls(np.full((terms, terms), np.nan), notes=(f"The standard error is undefined: {reason}.",))

    @property
    def std_error(self) -> Floats:
        variance = self.covariance.diagonal()
        return np.sqrt(np.where(variance >= 0, variance, np.nan))

    def confidence_interval(self, estimate: Floats, level: float) -> tuple[Floats, Floats]:
        """The lower and upper limits for each term."""
        if self.draws is None or self.interval == "normal":
            tail = 0.5 + level / 2
            half = (
                special.stdtrit(self.degrees, tail) if self.degrees < np.inf else special.ndtri(tail)
            ) * self.std_error
            return estimate - half, estimate + half
        errors = self.draws - estimate
        if self.interval == "symmetric":
            half = _critical_value(np.abs(errors), level)
            return estimate - half, estimate + half
        tail = 0.5 + level / 2
        return estimate - _critical_value(errors, tail), estimate + _critical_value(-errors, tail)

    def p_value(self, estimate: Floats) -> Floats:
        """Two-sided, against zero. From B draws it is (1 + the draws as extreme) / (1 + B), per tail."""
        if self.draws is None or self.interval == "normal":
            with np.errstate(divide="ignore", invalid="ignore"):
                below = -np.abs(estimate) / self.std_error
            return floats(
                2 * (special.stdtr(self.degrees, below) if self.degrees < np.inf else special.ndtr(below))
            )
        errors = self.draws - estimate
        if self.interval == "symmetric":
            return floats((1 + (np.abs(errors) >= np.abs(estimate)).sum(axis=0)) / (1 + len(errors)))
        beyond = np.minimum((errors >= estimate).sum(axis=0), (errors <= estimate).sum(axis=0))
        return floats(np.minimum(1, 2 * (1 + beyond) / (1 + len(errors))))


def _critical_value(errors: Floats, probability: float) -> Floats:
    # The (B + 1)p-th order statistic, so that the interval excludes zero just when the p-value rejects.
    rank = int(np.ceil(round((len(errors) + 1) * probability, 9)))
    return floats(np.sort(errors, axis=0)[min(rank, len(errors)) - 1])


class Inference(Protocol):
    """Says whether it is valid for a Fit, then gives its sampling distribution.

    Its optional `handles` (`matchwork.capabilities.Handles`) lists the features that it accounts for. Any other feature
    of the sample, space, design or fit lowers "valid" to "caveat", as do the checks on the data; see specs/verdicts.md.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> class Independent:
        ...     def verdict(self, fit):
        ...         return mw.Verdict("caveat", "Its coverage has not been measured.")
        ...     def infer(self, fit, rng):
        ...         return mw.Uncertainty(fit.influence.T @ fit.influence)
        >>> mw.estimate(design, outcome="re78", inference=Independent())["validity"].item()
        'caveat'
    """

    def verdict(self, fit: Fit, /) -> Verdict:
        """Judge from the properties of `fit` and its design, never from a component's name."""

    def infer(self, fit: Fit, rng: np.random.Generator, /) -> Uncertainty: ...
