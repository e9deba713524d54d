import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats


class PotentialMeans:
    """The treated units' mean outcome, with and without treatment."""

    targets: mw.Targets = "treated"
    takes_outcome_model = False
    traits = ("equivariant",)

    def fit(
        self, design: mw.Design, outcome: Floats, model: mw.OutcomeModel, rng: np.random.Generator
    ) -> mw.Fit:
        shares = np.column_stack([design.as_target, design.usage]) / design.as_target.sum()
        contributions = shares * outcome[:, None]
        means = contributions.sum(axis=0)
        terms = ("with", "without")
        return mw.Fit(
            design, outcome, terms, means, contributions, linearise=lambda: contributions - shares * means
        )


estimand: mw.Estimand = PotentialMeans()
