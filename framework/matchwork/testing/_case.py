"""One small study, in plain lists so that it prints as code."""

from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.design import Design, Matcher, Targets
from matchwork._core.fit import Estimand, Fit, OutcomeModel
from matchwork._core.sample import Sample
from matchwork._pipeline.stages import Analysis, run_matcher
from matchwork._registry.specs import resolve

AVERAGE_EFFECT = {"treated": "matchwork.att", "control": "matchwork.atc", "both": "matchwork.ate"}


@attrs.frozen
class Case:
    """Data for a check, with the built-in components that surround the one being checked."""

    treated: list[int]
    outcome: list[float]
    columns: dict[str, list[Any]]
    covariates: tuple[str, ...]
    targets: Targets = "treated"
    seed: int = 0
    matcher: str = "nearest"
    outcome_model: str = "none"
    estimand: str | None = None

    def sample(self) -> Sample:
        columns = {
            name: pd.Categorical(values) if isinstance(values[0], str) else np.array(values, dtype=np.float64)
            for name, values in self.columns.items()
        }
        return Sample(self.treated, columns, self.covariates)

    def outcomes(self) -> Floats:
        return np.array(self.outcome, dtype=np.float64)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def design(self, matcher: Matcher | None = None) -> Design:
        """The design made by `matcher`, or else by this case's own."""
        return run_matcher(
            self.sample(), self.targets, matcher or resolve("matcher", self.matcher), self.seed
        )

    def fit(self, estimand: Estimand | None = None, model: OutcomeModel | None = None) -> Fit:
        """The fit of these components, or else of this case's own."""
        analysis = Analysis.of(
            estimand or self.estimand or AVERAGE_EFFECT[self.targets], model or self.outcome_model, (), False
        )
        return analysis.fit(self.design(), self.sample(), self.outcomes(), self.seed)

    def take(self, rows: Iterable[int]) -> "Case":
        rows = list(rows)
        return attrs.evolve(
            self,
            treated=[self.treated[row] for row in rows],
            outcome=[self.outcome[row] for row in rows],
            columns={name: [values[row] for row in rows] for name, values in self.columns.items()},
        )

    def with_outcome(self, outcome: Floats) -> "Case":
        return attrs.evolve(self, outcome=outcome.tolist())

    def in_other_units(self, keep: Iterable[str] = ()) -> "Case":
        """Each numeric covariate, except those to `keep`, shifted and rescaled."""
        rng, columns = self.rng(), dict(self.columns)
        for name in self.covariates:
            if name not in keep and not isinstance(columns[name][0], str):
                values = np.array(columns[name])
                shift = rng.uniform(-20, 20) * (np.ptp(values) or 1)
                columns[name] = ((values + shift) * 10 ** rng.uniform(-6, 6)).tolist()
        return attrs.evolve(self, columns=columns)


def simpler(case: Case, needed: Iterable[str]) -> Iterator[Case]:
    """Cases with fewer covariates or rows, the boldest cuts first."""
    for name in case.covariates:
        if len(case.covariates) > 1 and name not in needed:
            columns = {other: values for other, values in case.columns.items() if other != name}
            yield attrs.evolve(
                case, columns=columns, covariates=tuple(c for c in case.covariates if c != name)
            )
    size = len(case.treated)
    for width in sorted({max(1, size >> halvings) for halvings in range(1, 12)}, reverse=True):
        for start in range(0, size, width):
            rows = [row for row in range(size) if not start <= row < start + width]
            if len({case.treated[row] for row in rows}) == 2:
                yield case.take(rows)
