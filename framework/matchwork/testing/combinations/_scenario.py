"""One process with one call, and how an attempt at it compares with the truth."""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._errors import DataError, InvalidInferenceError, MatchworkWarning, SpecError, TooLargeError
from matchwork._input.source import imputations_of
from matchwork._pipeline.analysis import adjusting_auto
from matchwork._pipeline.api import estimate
from matchwork._pipeline.behind import design_behind
from matchwork._pipeline.remedies.reading import remedy
from matchwork._registry.spec_syntax import parse
from matchwork._results.dataset import record_of
from matchwork._results.notes import INCOMPLETE, dropped_units
from matchwork.testing.combinations._calls import TABLES, arguments, with_few_draws
from matchwork.testing.combinations._kinds import KINDS, weights_by_unit
from matchwork.testing.combinations._process import HORIZON, TRAITS, Process, Units
from matchwork.testing.combinations._truth import DEFINITIONS, Worlds

if TYPE_CHECKING:
    import xarray as xr

# The population has this many units for each of the sample's, so its own error is under a sixth of a standard error.
_POPULATION_PER_UNIT = 40
_SMALLEST_POPULATION = 60_000
# Two more than a chain may have, so that one which is too long shows.
_MOST_FOLLOWED = 5
_OF_THE_METHOD = ("matcher", "outcome_model", "inference", "covariates", "estimand", "missing")
_REFUSALS = (DataError, SpecError, InvalidInferenceError, TooLargeError)


class Attempt(NamedTuple):
    """What one sample of a scenario gave.

    Args:
        status: The verdict, or "refused".
        reason: The verdict's reason, or the error.
        covers: Whether the interval holds the truth.
        errors_off: The estimate less the truth, in standard errors; for a ratio, in logarithms.
        inference: The spec of the inference that ran.
        failed_checks: The names of the checks behind a caveat.
        about: What those caveats are about.
        covers_cautiously: Whether the cautious interval holds the truth.
        remedy: The arguments that it says to change.
        method: The specs of all that ran, to tell one call from another.

    Example:
        >>> from matchwork.testing.combinations import Scenario
        >>> Scenario(table="arms", estimand="regression").attempt().status
        'refused'
    """

    status: str
    reason: str
    covers: bool = False
    errors_off: float = np.nan
    inference: str = ""
    failed_checks: tuple[str, ...] = ()
    about: tuple[str, ...] = ()
    covers_cautiously: bool = False
    remedy: Mapping[str, Any] | None = None
    method: str = ""

    @property
    def is_false_assurance(self) -> bool:
        return self.status == "valid" and not self.covers


@attrs.frozen(kw_only=True, repr=False)
class Scenario:
    """A process and a call. `choices` lists the values of each argument, and a component may also be an object.

    Args:
        covariates: Their distribution and number.
        shape: The curve that drives both the treatment and the outcome.
        signal: How strongly the outcome follows the covariates.
        overlap: How strongly the treatment does.
        outcome: Its type.
        noise: Whether that of a normal or whole-number outcome varies with the arm and a covariate.
        effect: What it varies with.
        sampling: What the chance of being in the sample depends on.
        censoring: What the end of follow-up depends on.
        clusters: Whether there are any, and whether they are treated as wholes.
        size: About how many rows.
        matcher: A matcher's name, or a preset as "preset=robust".
        constraint: An option of the matcher.
        metric: Its metric.
        model: The outcome model.
        estimand: The estimand's name.
        targets: Its option of that name.
        inference: The inference.
        table: The kind of table.
        seed: It sets the process's coefficients, its samples, and the term that is judged.

    Example:
        >>> from matchwork.testing.combinations import Scenario
        >>> Scenario(shape="square", matcher="entropy").attempt().failed_checks
        ('bias',)
    """

    covariates: str = "uniform"
    shape: str = "linear"
    signal: str = "weak"
    overlap: str = "good"
    outcome: str = "normal"
    noise: str = "equal"
    effect: str = "constant"
    sampling: str = "simple"
    censoring: str = "independent"
    clusters: str = "none"
    size: int = 1200
    matcher: Any = "nearest"
    constraint: str = "none"
    metric: Any = "default"
    model: Any = "auto"
    estimand: str = "att"
    targets: str = "treated"
    inference: Any = "auto"
    table: str = "plain"
    seed: int = 0

    def __repr__(self) -> str:
        changed = (
            field.name for field in attrs.fields(Scenario) if getattr(self, field.name) != field.default
        )
        return f"Scenario({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    @property
    def _process(self) -> Process:
        traits = {name: getattr(self, name) for name in TRAITS}
        return Process(**traits, arms=3 if "reference" in TABLES[self.table] else 2, seed=self.seed)

    def sample(self, replication: int = 0) -> pd.DataFrame:
        """One table. The treatment is `w` and the outcome `y`."""
        return self._process.table(replication)[0]

    def data(self, replication: int = 0) -> Any:
        """That table, or what is made of it for a special kind."""
        table, rng = self.sample(replication), np.random.default_rng([self.seed, 4, replication])
        return KINDS[self.table](table, rng) if self.table in KINDS else table

    def call(self) -> dict[str, Any]:
        """The arguments of `matchwork.estimate`, but for the table."""
        return arguments(attrs.asdict(self, recurse=False), self._process)

    def estimate(self, replication: int = 0, **changes: Any) -> "xr.Dataset":
        """The result of that call, with any `changes`. A bootstrap that "auto" picks takes few draws."""
        with adjusting_auto(with_few_draws):
            return estimate(self.data(replication), **self.call() | changes, seed=replication)

    def term(self, result: "xr.Dataset") -> str:
        """The one that is judged. The terms of one sample are not independent, so the seed picks one."""
        others = ("Intercept", "x0", *(["risk_ratio"] if self.estimand == "risk" else []))
        terms = [str(term) for term in result["term"].values if term.partition(" | ")[0] not in others]
        return terms[0 if self.table == "panel" else self.seed % len(terms)]

    def truth(self, result: "xr.Dataset", replication: int = 0) -> float:
        """The true value of the judged term, for the population that the result says it is for."""
        record, term = record_of(result), self.term(result)
        words = term.split(" | ")
        arm = next((int(word[0]) for word in words if word.endswith(" vs 0")), 1)
        subgroup = next((int(word[-1]) for word in words if word.startswith("group=")), None)
        # A remedy may have changed the estimand, or its horizon.
        name, _, options = parse(np.ravel(record["estimand"])[0].item())
        definition = "att" if words[-1] == "other" else name
        question = _Question(definition, arm, subgroup, words[-1] == "other", options.get("horizon", HORIZON))
        is_conditional = (
            "conditional(" in f"{record['inference'][0]}(" or "'conditional'" in record["inference"][0]
        )
        design = design_behind(result)
        reasons = {reason for one in imputations_of(design) for reason in dropped_units(one)}
        # Rows that lack a value still belong to the population.
        if is_conditional or reasons - {INCOMPLETE}:
            as_target = weights_by_unit(design, len(self.sample(replication)), self.table)
            return _among_these_targets(self._process, question, replication, as_target)
        return _in_the_population(self._process, question, record["targets"], record["treated"])

    def attempt(self, replication: int = 0, **changes: Any) -> Attempt:
        """Run the call on one sample, with any `changes`, and compare it with the truth."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MatchworkWarning)
                result = self.estimate(replication, **changes)
        except _REFUSALS as refusal:
            return Attempt("refused", str(refusal), remedy=remedy(refusal))
        truth, record = self.truth(result, replication), record_of(result)
        one = result.isel(inference=0).sel(term=self.term(result))
        found, error, low, high = (
            one[name].item() for name in ("estimate", "std_error", "ci_low", "ci_high")
        )
        with np.errstate(all="ignore"):
            gap = found * np.log(np.divide(found, truth)) if one.get("is_ratio", False) else found - truth
            errors_off = float(np.divide(gap, error))
        (checks,) = record["checks"].values()
        failed = [check for check in checks if check["caveat"]]
        return Attempt(
            one["validity"].item(),
            one["validity_reason"].item(),
            bool(low <= truth <= high),
            errors_off,
            record["inference"][0],
            tuple(dict.fromkeys(check["check"] for check in failed)),
            tuple(dict.fromkeys(check["about"] for check in failed)),
            bool(one["cautious_low"] <= truth <= one["cautious_high"]),
            remedy(result),
            str([record[name] for name in _OF_THE_METHOD]),
        )

    def chain(self, replication: int = 0) -> list[Attempt]:
        """The attempt, and then one for each remedy in turn, for as long as a caveat gives one; at most five."""
        found, changes = [self.attempt(replication)], dict[str, Any]()
        while found[-1].status == "caveat" and found[-1].remedy and len(found) <= _MOST_FOLLOWED:
            changes |= found[-1].remedy
            found.append(self.attempt(replication, **changes))
        return found

    def script(self, replication: int = 0) -> str:
        """A program that repeats one attempt."""
        return (
            "import matchwork as mw\nfrom matchwork.testing.combinations import Scenario\n\n"
            f"scenario = {self!r}\n"
            f"result = scenario.estimate({replication})  # on scenario.data({replication}), by scenario.call()\n"
            "print(mw.summary(result))\n"
            f'print("The truth for", scenario.term(result), "is", scenario.truth(result, {replication}))\n'
        )


class _Question(NamedTuple):
    definition: str
    arm: int
    subgroup: int | None
    is_other_outcome: bool
    horizon: float

    def answer(self, process: Process, units: Units, weight: Floats, rng: np.random.Generator) -> float:
        is_in = weight > 1e-9 if self.subgroup is None else (weight > 1e-9) & (units.group == self.subgroup)
        units, weight = units.take(is_in), weight[is_in]
        potential = process.potential(units, process.shocks(len(weight), rng), rng)
        outcome = (potential.other_outcome if self.is_other_outcome else potential.outcome)[[self.arm, 0]]
        # A marginal hazard ratio depends on each arm's follow-up. Shuffled, that no longer goes with the covariates.
        follow_up = np.array([rng.permutation(process.follow_up(units, arm, rng)) for arm in (self.arm, 0)])
        return DEFINITIONS[self.definition](Worlds(outcome, follow_up, weight, self.horizon))


def _population_size(process: Process) -> int:
    return max(_SMALLEST_POPULATION, _POPULATION_PER_UNIT * process.size)


@lru_cache(maxsize=64)
def _in_the_population(process: Process, question: _Question, targets: str, named_arm: int | None) -> float:
    rng = np.random.default_rng([process.seed, 2])
    units = process.units(_population_size(process), rng)
    chances = process.chances(units)
    weights = {
        "both": np.ones(chances.shape[1]),
        "control": chances[0],
        "treated": 1 - chances[0] if named_arm is None else chances[named_arm],
        "ato": 1 / (1 / chances).sum(axis=0),
        "atm": chances.min(axis=0),
    }
    return question.answer(process, units, weights[targets], rng)


def _among_these_targets(process: Process, question: _Question, replication: int, as_target: Floats) -> float:
    """Where a design chooses its own targets, the population is many copies of them, with fresh noise."""
    targets = np.flatnonzero(as_target > 1e-9)
    copies = np.tile(targets, _population_size(process) // len(targets) + 1)
    units = process.table(replication)[1].take(copies)
    return question.answer(process, units, as_target[copies], np.random.default_rng([process.seed, 3]))
