"""A generated scenario around any component: with the columns that it reads, and a truth for any estimand."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.fit import Fit
from matchwork._core.sample import Sample
from matchwork._pipeline.analysis import Analysis
from matchwork._registry.kinds import Kind
from matchwork._results.dataset import record_of
from matchwork.testing._invariants import NotApplicableError, columns_of
from matchwork.testing._processes import Filling, filled
from matchwork.testing._twins import twin_design
from matchwork.testing.combinations import Scenario

if TYPE_CHECKING:
    import xarray as xr

# The argument of a Scenario that each kind of component takes, and the built-in that stands there by default.
_PLACES: dict[Kind, tuple[str, str]] = {
    "matcher": ("matcher", "nearest"),
    "metric": ("metric", "default"),
    "outcome_model": ("model", "linear"),
    "inference": ("inference", "auto"),
}
_AVERAGES = {"treated": "att", "control": "atc", "both": "ate"}
_TILTED = ("ato", "atm")
# These have a role in the call, which another use of them would spoil.
_TAKEN = frozenset({"y", "w", "weight", "other"})
# The truth then has a sixth of a sample's error or less. It is found in blocks, for estimands that compare all pairs.
_BLOCKS = 16
_UNITS_IN_A_BLOCK = 4000


class _Named:
    """Stands for the component in a script."""

    def __repr__(self) -> str:
        return "component"


@attrs.frozen(kw_only=True, repr=False, slots=False)
class Hosted(Scenario):
    """`component` takes the place of the built-in of its `kind`, and `filling` says what its own columns hold."""

    kind: Kind
    component: Any
    filling: Filling = "noise"

    def __repr__(self) -> str:
        if self._is_plain:
            return repr(self._scenario(_Named()))
        own = f"Hosted(kind={self.kind!r}, component=component, filling={self.filling!r}"
        choices = repr(self._scenario()).removeprefix("Scenario(")
        return own + ("" if choices == ")" else ", ") + choices

    @property
    def _is_plain(self) -> bool:
        return self.kind != "estimand" and not columns_of(self.kind, self.component)

    def _scenario(self, occupant: object = None) -> Scenario:
        choices = {field.name: getattr(self, field.name) for field in attrs.fields(Scenario)}
        if occupant is not None and self.kind in _PLACES:
            choices[_PLACES[self.kind][0]] = occupant
        return Scenario(**choices)

    def with_the_default(self) -> Scenario:
        """The same samples and call, with the default built-in in the component's place."""
        if self.kind != "estimand":
            return self._scenario(_PLACES[self.kind][1])
        model = self.model if Capabilities(self.component).takes_outcome_model else "none"
        return attrs.evolve(self._scenario(), estimand=_AVERAGES[self.component.targets], model=model)

    def sample(self, replication: int = 0) -> pd.DataFrame:
        table = super().sample(replication)
        table = self._with_own_columns(table, np.random.default_rng([self.seed, 4, replication]))
        return table.rename(columns={"w": self._treatment})

    @property
    def _treatment(self) -> str:
        return "treated" if "treated" in columns_of(self.kind, self.component) else "w"

    def _with_own_columns(self, table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        names = columns_of(self.kind, self.component)
        if _TAKEN.intersection(names):
            raise NotApplicableError
        x, score = table[["x0", "x1", "x2"]].to_numpy().T, table["true_score"].to_numpy()
        own = {
            name: filled(self.filling, at, x, score, rng)
            for at, name in enumerate(names)
            if name not in (*table, "treated")
        }
        return table.assign(**own)

    def call(self) -> dict[str, Any]:
        call = self._scenario(self.component).call() | {"treatment": self._treatment}
        return call | {"estimand": self.component} if self.kind == "estimand" else call

    def term(self, result: "xr.Dataset") -> str:
        if self.kind != "estimand":
            return super().term(result)
        return str(result["term"].values[self.seed % result.sizes["term"]])

    def truth(self, result: "xr.Dataset", replication: int = 0) -> float:
        as_target = (result["weight"] - result["match_usage"]).values
        is_even = self.sampling != "simple" or np.ptp(as_target[as_target > 1e-9]) < 1e-6
        population = record_of(result)["targets"]
        is_whole_arm = population in _AVERAGES
        # The generator has no truth for a population of the design's own making.
        if not (is_even if is_whole_arm else population in _TILTED):
            raise NotApplicableError
        if self.kind != "estimand":
            return super().truth(result, replication)
        if result.sizes["dropped"] or not is_whole_arm or self.term(result) not in self._for_twins:
            raise NotApplicableError
        return self._for_twins[self.term(result)]

    @cached_property
    def _for_twins(self) -> dict[str, float]:
        fits = [self._fit_to_twins(np.random.default_rng([self.seed, 5, block])) for block in range(_BLOCKS)]
        return dict(zip(fits[0].terms, np.mean([fit.estimate for fit in fits], axis=0), strict=True))

    def _fit_to_twins(self, rng: np.random.Generator) -> Fit:
        process, targets = self._process, self.component.targets
        units = process.units(_UNITS_IN_A_BLOCK, rng)
        arm = process.assigned(units, rng.random(_UNITS_IN_A_BLOCK))
        wanted = np.flatnonzero((arm == (targets == "treated")) | (targets == "both"))
        # Twins share their covariates and not their noise, as the units of a perfect match do.
        units = units.take(np.tile(wanted, 2))
        arm = np.concatenate([arm[wanted], 1 - arm[wanted]])
        potential = process.potential(units, process.shocks(len(arm), rng), rng)
        outcome: Floats = potential.outcome[arm, np.arange(len(arm))]

        columns: dict[str, Any] = {f"x{at}": values for at, values in enumerate(units.x)}
        columns |= {"level": units.level, "group": units.group, "true_score": process.chances(units)[1]}
        table = self._with_own_columns(pd.DataFrame(columns), rng)
        sample = as_sample(table, arm == 1, process.covariate_names)
        analysis = Analysis.of(self.component, "matchwork.none", (), False)
        return analysis.fit(twin_design(sample, targets), sample, outcome, self.seed)

    def script(self, replication: int = 0) -> str:
        imports = "" if self._is_plain else f"from {__name__} import Hosted\n"
        return super().script(replication).replace("\n\n", f"\n{imports}\n", 1)


def as_sample(table: pd.DataFrame, treated: Any, covariates: list[str]) -> Sample:
    columns = {str(name): table[name].to_numpy(np.float64) for name in table}
    return Sample(treated, columns, tuple(covariates))
