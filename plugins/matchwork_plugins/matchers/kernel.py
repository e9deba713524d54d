"""Kernel, radius, local linear and ridge matching."""

from numbers import Real
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from matchwork import DataError, Design, Links, Metric, Problem, SpecError, neighbors
from matchwork.toolkit import Floats, Ints, column_names, columns_read_by, one_of, totals
from matchwork.toolkit.least_squares import Standardiser
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.weights import mass_of
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.matchers._kernel_weights import KernelWeights, Points, Side
from matchwork_plugins.matchers._trimming import Trimming
from matchwork_plugins.matchers._windows import GAUSSIAN_REACH, KERNELS, Windows, kernel_at, rank_in
from matchwork_plugins.metrics.propensity import Propensity

_RULES = ("auto", "pairs", "cv")
_GRID = 2.0 ** np.arange(-1.5, 3, 0.5)
_EMPTY = "no unit within the bandwidth"


def _valid_bandwidth(matcher: object, option: "attrs.Attribute[Any]", value: Any) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf
    if not (is_number or value in _RULES):
        raise SpecError(
            f"kernel: bandwidth must be a positive distance, 'auto', 'pairs' or 'cv', not {value!r}."
        )


@attrs.frozen
class Kernel(Trimming):
    """All units of the other arm within a bandwidth h of the score, the nearer ones counting more.

    With k_j = K((p_j - p) / h), their mean score q and d = p - q, match j gets k_j / sum k (Heckman, Ichimura and Todd
    1998). method='local_linear' adds k_j (p_j - q) d / sum k (p_j - q)^2, and 'ridge' adds r h `|d|` to that divisor
    (Seifert and Gasser 2000). kernel='uniform' is radius matching.

    Args:
        bandwidth: h, or a rule for it: "auto", "pairs" or "cv".
        kernel: Its shape, such as "epanechnikov" or "uniform".
        method: "mean", "local_linear" or "ridge".
        metric: The distance, or the score.
        exact: Columns in which a pair must agree.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="kernel(0.05, uniform)")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    bandwidth: float | Literal["auto", "pairs", "cv"] = attrs.field(
        default="auto", validator=_valid_bandwidth
    )
    kernel: str = attrs.field(default="epanechnikov", validator=one_of(*KERNELS))
    method: Literal["mean", "local_linear", "ridge"] = attrs.field(
        default="mean", validator=one_of("mean", "local_linear", "ridge")
    )
    metric: Metric = attrs.field(default=Propensity(), converter=as_metric)
    exact: tuple[str, ...] = attrs.field(default=(), converter=column_names)
    takes_weights: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.HECKMAN_ICHIMURA_TODD,)
    description: ClassVar[str] = "kernel matching ({kernel} kernel, bandwidth {bandwidth}) on {metric}"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (*self.exact, *columns_read_by(self.score))

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        sample, points = problem.sample, problem.space.coordinates
        strata = sample.strata(self.exact) if self.exact else None
        if points.shape[1] != 1:
            return self._in_many_dimensions(problem, strata)
        arms = [Points.of(sample.treated == arm, points[:, 0], strata) for arm in (False, True)]
        sides = [(arms[arm], arms[not arm]) for arm in (False, True) if problem.wanted[arms[arm].units[0]]]
        bandwidth, mass = self._bandwidth(problem, sides), mass_of(sample)
        if np.abs(points).max() > 1e9 * bandwidth:
            raise DataError(
                f"A bandwidth of {bandwidth:.3g} is too small for scores of this size. Give a larger one."
            )
        ridge = {"mean": None, "local_linear": 0.0, "ridge": self._ridge}[self.method]
        weights = KernelWeights(
            [Side.of(*side, mass, self.kernel, bandwidth, ridge) for side in sides], mass, bandwidth
        )
        blocks = Links.from_groups(
            np.zeros(len(sample)) if strata is None else strata, sample.treated, weights.has_window
        )
        return Design(
            problem,
            _only_for(blocks, weights.has_window),
            "weighted",
            strata=strata,
            smoother=weights,
            features=["estimated_weights"],
            unmatched_reason=_EMPTY,
            details={"bandwidth": bandwidth},
        )

    @property
    def _ridge(self) -> float:
        """r = K(0) / (4 times the integral of K^2), which is 5/16 for the Epanechnikov kernel."""
        half = KERNELS[self.kernel]
        squared = 1 / (2 * np.sqrt(np.pi)) if half is None else 2 * (half**2).integ()(1)
        return float(kernel_at(self.kernel, np.zeros(1))[0] / (4 * squared))

    def _bandwidth(self, problem: Problem, sides: list[tuple[Points, Points]]) -> float:
        if not isinstance(self.bandwidth, str):
            return float(self.bandwidth)
        line = problem.space.coordinates[:, 0]
        gaps = np.concatenate([_nearest_gaps(*side) for side in sides])
        by_pairs = _by_pairs(gaps, 1e-13 * np.abs(line).max())
        if self.bandwidth == "pairs" and by_pairs:
            return by_pairs
        # Narrower than suits a curve, so that the bias of smoothing vanishes beside the standard error.
        by_spread = 2 * line.std() * min(len(donors.units) for _, donors in sides) ** (-1 / 3)
        usual = (max(by_pairs, by_spread, 1e-8 * np.abs(line).max()) or 1) / (
            2.2 if self.kernel == "gaussian" else 1
        )
        if self.bandwidth != "cv":
            return float(usual)
        columns = Standardiser.of(problem.sample.covariates)(problem.sample.covariates).T
        losses = sum(self._held_out_losses(*side, columns, usual) for side in sides)
        return float(usual * _GRID[np.argmin(np.round(losses, 9))])

    def _held_out_losses(self, targets: Points, donors: Points, columns: Floats, usual: float) -> Floats:
        """For each bandwidth, how badly the donors near the targets predict each other's covariates."""
        ones = np.ones(columns.shape[1])
        usage = Side.of(targets, donors, ones, self.kernel, usual, None).spread(ones, False)
        counts, sums, peak = (
            donors.totals(ones),
            [donors.totals(x) for x in columns],
            kernel_at(self.kernel, np.zeros(1)),
        )
        losses = np.zeros(len(_GRID))
        for at, factor in enumerate(_GRID):
            windows = Windows.of(line := donors.scaled(usual * factor), line, self.kernel)
            # Units with the very same score are held out together, as a resample's copies must be.
            others = windows.sums(counts) - peak * counts
            for x, total in zip(columns, sums, strict=True):
                guess = (windows.sums(total) - peak * total) / np.where(others > 1e-6, others, np.inf)
                losses[at] += usage @ (x[donors.units] - guess[donors.point]) ** 2
        return losses

    def _in_many_dimensions(self, problem: Problem, strata: Ints | None) -> Design:
        if self.method != "mean" or self.bandwidth == "cv":
            raise SpecError(
                "kernel: a local line, a ridge and bandwidth='cv' need a score or a single covariate."
            )
        points, treated, size = problem.space.coordinates, problem.sample.treated, len(problem.sample)
        bandwidth = self.bandwidth
        if isinstance(bandwidth, str):
            near = neighbors.search(points, treated, problem.wanted, 1, limits=neighbors.Limits(strata))
            gaps = np.full(len(near.cell_size), np.inf)
            gaps[near.source] = near.distance
            bandwidth = _by_pairs(gaps[near.cell], 1e-13 * np.abs(points).max(initial=0)) or 1.0
        reach = bandwidth * (
            GAUSSIAN_REACH if self.kernel == "gaussian" else 1 if self.kernel == "uniform" else 1 - 2e-9
        )
        found = neighbors.search(
            points, treated, problem.wanted, size, limits=neighbors.Limits(strata, reach)
        )
        unit, match, distance = found.pairs()
        weight = kernel_at(self.kernel, distance / bandwidth) * mass_of(problem.sample)[match]
        links = Links.from_pairs(size, unit, match, distance, weight / totals(unit, weight, size)[unit])
        details = {"bandwidth": float(bandwidth)}
        return Design(
            problem,
            links,
            "with_replacement",
            strata=strata,
            features=(),
            unmatched_reason=_EMPTY,
            details=details,
        )


def _by_pairs(gaps: Floats, rounding: float) -> float:
    """1.5 times the ninth decile of the distances to the nearest match, apart from zeros."""
    gaps = gaps[(gaps > rounding) & (gaps < np.inf)]
    return 1.5 * float(np.quantile(gaps, 0.9, method="averaged_inverted_cdf")) if len(gaps) else 0.0


def _nearest_gaps(targets: Points, donors: Points) -> Floats:
    own, other = targets.line, donors.line
    right = rank_in(other, own, 0, "left")
    gaps = np.full(len(right), np.inf)
    for at in ((right - 1).clip(0), right.clip(max=len(other.position) - 1)):
        gaps = np.minimum(
            gaps,
            np.where(other.stratum[at] == own.stratum, np.abs(other.position[at] - own.position), np.inf),
        )
    return gaps[targets.point]


def _only_for(blocks: Links, is_target: np.ndarray) -> Links:
    """The same links, with the units that are no targets moved to cells that only give."""
    cells = len(blocks.cell_size) + len(blocks.cell_size) % 2
    cell = blocks.cell + cells * ~is_target
    source, match = np.tile(blocks.source, 2), np.append(blocks.match, blocks.match + cells)
    exists = np.bincount(cell, minlength=2 * cells)[match] > 0
    return Links(cell, source[exists], match[exists], np.full(exists.sum(), np.nan))
