"""One small study, in plain lists so that it prints as code."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats
from matchwork._core.design import Design, Matcher
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample
from matchwork._core.space import Targets
from matchwork._pipeline.analysis import Analysis
from matchwork._pipeline.matching import run_matcher
from matchwork.testing._processes import PROCESSES, Draw, Filling
from matchwork.testing._stand_ins import component

AVERAGE_EFFECT = {"treated": "matchwork.att", "control": "matchwork.atc", "both": "matchwork.ate"}


@attrs.frozen
class Case:
    """Data for a check, with the built-in components that surround the one being checked.

    A check that simulates its own data has none here, and names its `process`.

    Args:
        treated: Each unit's arm.
        outcome: Its outcome.
        columns: Its other values, by name.
        covariates: Which of them are covariates.
        targets: Who needs matches.
        seed: The source of all randomness.
        matcher: The spec that makes the design, unless a matcher is being checked.
        outcome_model: Likewise.
        estimand: Likewise.
        process: The name of a simulated process, in place of data.

    Example:
        >>> import matchwork as mw
        >>> mw.testing.Case([1, 0], [2.0, 3.0], {"x0": [0.0, 1.0]}, ("x0",)).targets
        'treated'
    """

    treated: list[int] = attrs.Factory(list)
    outcome: list[float] = attrs.Factory(list)
    columns: dict[str, list[Any]] = attrs.Factory(dict)
    covariates: tuple[str, ...] = ()
    targets: Targets = "treated"
    seed: int = 0
    matcher: str = "nearest"
    outcome_model: str = "none"
    estimand: str | None = None
    process: str = ""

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
        return self._design(self.sample(), matcher)

    def _design(self, sample: Sample, matcher: Matcher | None = None) -> Design:
        return run_matcher(sample, self.targets, matcher or component("matcher", self.matcher), self.seed)

    def fit(self, estimand: Estimand | None = None, model: OutcomeModel | None = None) -> Fit:
        """The fit of these components, or else of this case's own."""
        return self._fit(self.design(), self.sample(), self.outcomes(), estimand, model)

    def _fit(
        self,
        design: Design,
        sample: Sample,
        outcome: Floats,
        estimand: Estimand | None = None,
        model: OutcomeModel | None = None,
    ) -> Fit:
        target = estimand or self.estimand or AVERAGE_EFFECT[self.targets]
        analysis = Analysis.of(target, model or component("outcome_model", self.outcome_model), (), False)
        return analysis.fit(design, sample, outcome, self.seed)

    def _draw(
        self, replication: int = 0, columns: Sequence[str] = (), filling: Filling = "noise", **changes: Any
    ) -> Draw:
        """A sample from this case's process, with any `changes` to that."""
        rng = np.random.default_rng([self.seed, zlib.crc32(self.process.encode()), replication])
        return attrs.evolve(PROCESSES[self.process], **changes).draw(rng, self.targets, columns, filling)

    def _filled(self, draw: Draw) -> "Case":
        sample = draw.sample
        return attrs.evolve(
            self,
            treated=sample.treated.astype(int).tolist(),
            outcome=draw.outcome.tolist(),
            columns={name: values.tolist() for name, values in sample.columns.items()},
            covariates=sample.covariate_names,
        )

    def take(self, rows: Iterable[int]) -> "Case":
        rows = list(rows)
        return attrs.evolve(
            self,
            treated=[self.treated[row] for row in rows],
            outcome=[self.outcome[row] for row in rows],
            columns={name: [values[row] for row in rows] for name, values in self.columns.items()},
        )

    def with_outcome(self, outcome: Floats | Bools) -> "Case":
        return attrs.evolve(self, outcome=outcome.astype(np.float64).tolist())

    def in_other_units(self, keep: Iterable[str] = ()) -> "Case":
        """Each numeric covariate, except those to `keep`, shifted and rescaled."""
        rng, columns = self.rng(), dict(self.columns)
        for name in self.covariates:
            if name not in keep and not isinstance(columns[name][0], str):
                values = np.array(columns[name])
                shift = rng.uniform(-20, 20) * (np.ptp(values) or 1)
                columns[name] = ((values + shift) * 10 ** rng.uniform(-6, 6)).tolist()
        return attrs.evolve(self, columns=columns)


def simulated(process: str, targets: Targets = "treated", *components: str) -> Case:
    """A case without data. `components` are its matcher, outcome model and estimand."""
    named: dict[str, Any] = dict(zip(("matcher", "outcome_model", "estimand"), components, strict=False))
    return Case(targets=targets, process=process, **named)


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
