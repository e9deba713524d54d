"""Matching on a score that is already in the table."""

from typing import ClassVar

import attrs

from matchwork import Sample, Space


@attrs.frozen
class Score:
    """The absolute difference in one column, taken as known rather than estimated.

    Args:
        column: The one to match on.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=score(re75))")
        <Design: with_replacement, 185 of 185 targets matched to 222 units>
    """

    column: str = attrs.field(converter=str)
    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    description: ClassVar[str] = "the known score {column}"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (self.column,)

    def place(self, sample: Sample) -> Space:
        score = sample.numeric(self.column)
        return Space(score[:, None], score=score, features=())
