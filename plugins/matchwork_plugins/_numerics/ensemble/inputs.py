"""What the learner is fitted to, and the columns that it makes of that."""

from typing import NamedTuple

import attrs
import numpy as np

from matchwork.toolkit import Bools, Floats, Ints, totals
from matchwork_plugins._numerics.ensemble.atoms import Ranks, Table, hermite
from matchwork_plugins._numerics.learner.terms import Scaling

CONTROLS, TREATED, BOTH = 0, 1, 2

# In rows' worth of information. It only keeps collinear columns from breaking the plane.
_SLIGHT_RIDGE = 5
# A z of 4.5. The index was fitted to the same outcomes, so the usual critical values are too low.
_CLEAR_BEND = 20
# A polynomial in the index goes on for this many standard deviations past the fitted units, and is then flat.
_REACH = 1
# With fewer rows a plane is mostly noise, and so is any bend in it.
_FEWEST_FOR_A_LINK = 30


class Data(NamedTuple):
    """Units to fit or to predict. A fold keeps the units of one `ids` together. `score` is a further column."""

    columns: Floats
    ids: Ints
    treated: Bools | None = None
    score: Floats | None = None
    mass: Floats | None = None

    def take(self, rows: Ints | slice) -> "Data":
        return Data(*(None if part is None else part[rows] for part in self))  # type: ignore[arg-type]

    @property
    def sides(self) -> tuple[int, ...]:
        return (BOTH,) if self.treated is None else (BOTH, CONTROLS, TREATED)

    def on(self, side: int) -> Bools:
        if side == BOTH or self.treated is None:
            return np.ones(len(self.ids), dtype=bool)
        return np.asarray(self.treated == side)


class Link(NamedTuple):
    """The index of a plane through one side's responses, along which they bend."""

    side: int
    slopes: Floats
    level: float
    low: float
    high: float

    def along(self, x: Floats) -> Floats:
        return np.clip(x @ self.slopes - self.level, self.low, self.high)


@attrs.frozen(eq=False)
class Inputs:
    """A table's columns are the `width` covariates that vary, then any score, then the index of each link."""

    scaling: Scaling
    score_scaling: Scaling | None
    links: list[Link]
    ranks: list[Ranks]

    @classmethod
    def of(cls, data: Data, y: Floats, may_bend: bool, redundancy: float) -> "Inputs":
        scaling = Scaling.of(data.columns)
        score_scaling = None if data.score is None else Scaling.of(data.score[:, None])
        x = scaling(data.columns)
        found = (
            _link(x[data.on(side)], y[data.on(side)], side, redundancy) for side in data.sides if may_bend
        )
        unranked = cls(scaling, score_scaling, [link for link in found if link is not None], [])
        return attrs.evolve(unranked, ranks=[Ranks.of(column) for column in unranked.table(data).columns])

    @property
    def width(self) -> int:
        return len(self.scaling.kept)

    @property
    def has_score(self) -> bool:
        return self.score_scaling is not None and len(self.score_scaling.kept) > 0

    def table(self, data: Data) -> Table:
        x = self.scaling(data.columns)
        parts = [x.T]
        if self.score_scaling is not None and data.score is not None:
            parts.append(self.score_scaling(data.score[:, None]).T)
        parts += [link.along(x)[None] for link in self.links]
        return Table(np.ascontiguousarray(np.vstack(parts)), self.ranks)


def _plane(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The slopes, and the residuals."""
    x, y = x - x.mean(axis=0), y - y.mean()
    slopes = np.linalg.solve(x.T @ x + _SLIGHT_RIDGE * np.eye(x.shape[1]), x.T @ y)
    return slopes, y - x @ slopes


def _link(x: Floats, y: Floats, side: int, redundancy: float) -> Link | None:
    """None unless the square of the plane's index clearly explains its residuals (Pregibon 1980)."""
    if len(y) < _FEWEST_FOR_A_LINK:
        return None
    slopes, residuals = _plane(x, y)
    if not (spread := (x @ slopes).std()) > 1e-9:
        return None
    level = (x @ slopes).mean() / spread
    index = x @ slopes / spread - level
    bend = hermite(index, 2)
    bend -= index * np.mean(bend * index)
    if not (bend @ residuals) ** 2 > _CLEAR_BEND * redundancy * max(float(bend @ bend), 1) * residuals.var():
        return None
    return Link(side, slopes / spread, level, index.min() - _REACH, index.max() + _REACH)


def redundancy_of(data: Data, y: Floats) -> float:
    """How many of these rows say as much as one independent row: Kish's factors for weights and for clusters."""
    of_weights = 1.0 if data.mass is None else float(np.mean(data.mass**2) / np.mean(data.mass) ** 2)
    distinct, unit = np.unique(data.ids, return_inverse=True)
    if len(distinct) == len(y):
        return of_weights
    x = Scaling.of(data.columns)(data.columns)
    residuals = _plane(x if data.treated is None else np.column_stack([x, data.treated]), y)[1]
    summed = totals(unit, residuals, len(distinct))
    of_clusters = float(summed @ summed) / max(float(residuals @ residuals), 1e-300)
    return of_weights * max(1.0, of_clusters)
