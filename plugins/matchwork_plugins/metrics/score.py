"""Matching on a score that is already in the table."""

from typing import ClassVar, Literal

import attrs

import matchwork as mw
from matchwork import Sample, Space
from matchwork.toolkit import one_of


@attrs.frozen
class Score:
    """The absolute difference in one column, taken as known rather than estimated.

    Args:
        column: The one to match on.
        scale: "probability" for the chance of treatment, or "index" for any other score. "auto" takes a column that
            lies from 0 to 1 for a probability.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=score(re75))")
        <Design: with_replacement, 185 of 185 targets matched to 222 units>
    """

    column: str = attrs.field(converter=str)
    scale: Literal["auto", "probability", "index"] = attrs.field(
        default="auto", validator=one_of("auto", "probability", "index")
    )
    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "the known score {column}"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (self.column,)

    def place(self, sample: Sample) -> Space:
        score = sample.numeric(self.column)
        if self.scale == "auto":
            return Space(score[:, None], score=score, features=())
        return mw.Score(score, self.scale, "known").space()
