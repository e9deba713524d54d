"""Pieces of a verdict that most inference methods need."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Verdict, worst

Method = TypeVar("Method")


def for_each_comparison(verdict: Callable[[Method, Fit], Verdict]) -> Callable[[Method, Fit], Verdict]:
    """Let a `verdict` method see one two-arm comparison at a time. A Fit that combines several gets the worst.

    It suits an inference that works from `fit.influence`, and so lists "combined" and "several_arms" in `handles`.

    Args:
        verdict: The method.

    Returns:
        The method, for any Fit.

    Example:
        >>> import matchwork as mw
        >>> class Mine:
        ...     @mw.toolkit.for_each_comparison
        ...     def verdict(self, fit):
        ...         return mw.Verdict("valid" if fit.imputation else "invalid")
    """

    @wraps(verdict)
    def on_all(method: Method, fit: Fit) -> Verdict:
        return worst([verdict(method, one) for one in fit.comparisons])

    return on_all


def omissions(fit: Fit) -> list[str]:
    """The caveat, if `fit.influence` leaves out a source of error.

    Args:
        fit: The fit to judge.

    Returns:
        A list of that one sentence, or an empty one.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> estimand, model = mw.toolkit.resolve("estimand", "att"), mw.toolkit.resolve("outcome_model", "linear")
        >>> fit = mw.Fit.of(design, mw.datasets.nsw()["re78"], estimand, model, None)
        >>> mw.toolkit.omissions(fit)
        []
    """
    return [f"It leaves out {fit.omitted}."] if fit.omitted else []


def caveats_or_valid(caveats: list[str], valid: str) -> Verdict:
    """A "caveat" that joins these sentences; or, if there are none, "valid" with that reason.

    Args:
        caveats: Sentences, or none.
        valid: The reason to give if there are none.

    Returns:
        The verdict.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.caveats_or_valid([], "It counts reuse.").status
        'valid'
    """
    return (
        Verdict("caveat", " ".join(caveats), caveats=tuple(caveats)) if caveats else Verdict("valid", valid)
    )
