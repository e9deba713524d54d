"""Leaving out the units whose score shows that they have no counterparts."""

from numbers import Real
from typing import Any, TypeAlias

import attrs
import numpy as np

from matchwork import DataError, Metric, Sample, Space, SpecError
from matchwork.toolkit import Bools, Floats, columns_read_by, placed
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.metrics.propensity import Propensity

Trim: TypeAlias = float | str | tuple[float, float] | None


def _as_trim(trim: Any) -> Trim:
    if trim is None or (isinstance(trim, str) and trim in ("common", "crump")):
        return trim
    if isinstance(trim, Real) and 0 < float(trim) < 0.5:
        return float(trim)
    is_pair = isinstance(trim, list | tuple) and len(trim) == 2 and all(isinstance(end, Real) for end in trim)
    if is_pair and trim[0] < trim[1]:
        return float(trim[0]), float(trim[1])
    raise SpecError(
        f"trim cannot be {trim!r}. Give 'common' for the range of scores that both arms reach, 'crump' for the range "
        "of least variance, a number such as 0.1 for 0.1 to 0.9, or the range itself, such as [0, 0.9]."
    )


@attrs.frozen
class Trimming:
    """The option `trim`, and the `score` that it goes by: the matcher's own, or else a logit of the covariates."""

    trim: Trim = attrs.field(default=None, converter=_as_trim, kw_only=True)
    score: Metric | None = attrs.field(
        default=None, converter=attrs.converters.optional(as_metric), kw_only=True
    )

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return columns_read_by(self.score)

    @property
    def _needs_score(self) -> bool:
        return self.trim is not None

    def _scored(self, sample: Sample, space: Space, rng: np.random.Generator | None) -> Space:
        if self.score is None and space.score is not None:
            return space
        scored = placed(self.score or Propensity(), sample, rng)
        if scored.score is None:
            raise SpecError(
                "The option score needs a metric with a score, such as propensity or score(column)."
            )
        return scored

    def trimmed(
        self, sample: Sample, space: Space, rng: np.random.Generator | None
    ) -> tuple[Bools, str] | None:
        """The units to leave out, and why."""
        if self.score is not None and not self._needs_score:
            raise SpecError(
                "The option score serves trim and calipers on a score. To match on it, give it as metric."
            )
        if self.trim is None:
            scored = self._scored(sample, space, rng) if self._needs_score else space
            return (
                None
                if scored is space or scored.excluded is None
                else (scored.excluded, scored.excluded_reason)
            )
        scoring = self._scored(sample, space, rng).scoring
        assert scoring is not None
        score = scoring.values
        if self.trim == "common":
            arms = score[sample.treated], score[~sample.treated]
            low, high = float(max(map(np.min, arms))), float(min(map(np.max, arms)))
        elif isinstance(self.trim, tuple):
            low, high = self.trim
        elif not scoring.is_probability:
            raise DataError(
                f"trim={self.trim!r} needs probabilities. Give the range of scores to keep, or 'common'."
            )
        else:
            low = self.trim if isinstance(self.trim, float) else crump_threshold(score)
            high = 1 - low
        return (score < low - 1e-12 * abs(low)) | (
            score > high + 1e-12 * abs(high)
        ), f"its score is outside {low:.3g} to {high:.3g}"


def crump_threshold(score: Floats) -> float:
    """With g = 1 / (p (1 - p)), keep the k smallest g for which sum g / k^2, the ATE's variance, is least.

    Crump, Hotz, Imbens and Mitnik (2009), Corollary 1.
    """
    nearest_end = np.sort(np.minimum(score, 1 - score))[::-1]
    nearest_end = nearest_end[nearest_end > 1e-300]
    if not len(nearest_end):
        return 0.5
    counts = np.arange(1, len(nearest_end) + 1)
    means = np.cumsum(1 / (nearest_end * (1 - nearest_end))) / counts
    last = int((means / counts).argmin())
    # Their own threshold solves g = 2 mean(g). It lies between the last unit kept and the next, or nearly.
    threshold = 0.5 - np.sqrt(0.25 - 1 / (2 * means[last]))
    return float(
        threshold
        if np.append(nearest_end, 0)[last + 1] < threshold <= nearest_end[last]
        else nearest_end[last]
    )
