"""The checks of specs/estimand.md that simulate. They need not know what the estimand means.

Its truth is its own value where every target is paired with an exact twin, and its influence must predict how it
moves when half of the sample is left out.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Bools, Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.design import Design
from matchwork._core.fit import Estimand, Fit
from matchwork._core.links import Links
from matchwork._core.sample import Sample
from matchwork._core.terms import Terms
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case, simulated
from matchwork.testing._consistency_checks import require_small
from matchwork.testing._invariants import (
    NotApplicableError,
    first_accepted,
    invariant,
    require,
    require_close,
)
from matchwork.testing._processes import Draw, Filling
from matchwork.testing._twins import Anyone, twin_design

_HALVES = 40
_SKEWED = "a skewed outcome"
_KNOWN_WEIGHTS = "ipw(score(true_score))"


class _Study(NamedTuple):
    """An estimand with the kind of outcome and columns that it accepts."""

    estimand: Estimand
    case: Case
    filling: Filling
    binary: bool
    skewed: bool = False

    @classmethod
    def of(cls, estimand: Estimand, case: Case) -> "_Study":
        def attempt(option: tuple[Filling, bool]) -> _Study:
            study = cls(estimand, case, *option)
            study.fit(study.draw(0, size=600))
            return study

        return first_accepted(
            attempt, [(filling, binary) for binary in (False, True) for filling in ("noise", "flags")]
        )

    def draw(self, number: int, **changes: object) -> Draw:
        return self.case._draw(number, columns_read_by(self.estimand), self.filling, **changes)

    def outcome(self, draw: Draw) -> Floats:
        """Positive, or else 0 and 1 with a chance that rises with the mean."""
        if self.binary:
            return (special.ndtr(draw.noise / draw.sd) < 0.05 + draw.noiseless / 12).astype(np.float64)
        # The effect then doubles the outcome, so a slope that is right only near no effect shows.
        return np.exp(0.4 * (draw.outcome - 3)) if self.skewed else draw.outcome + 10

    def fit(self, draw: Draw, design: Design | None = None) -> Fit:
        design = design or self.case._design(draw.sample)
        return self.case._fit(design, draw.sample, self.outcome(draw), self.estimand)

    def with_twins(self, draw: Draw, has_effect: bool = True) -> Fit:
        """Each target that the case's matcher keeps, beside a copy of itself in the other arm."""
        wanted = np.flatnonzero(self.case._design(draw.sample).is_target)
        units, count = np.tile(wanted, 2), len(wanted)
        treated = draw.sample.treated[units] ^ (np.arange(2 * count) >= count)
        sample = attrs.evolve(draw.sample.take(units), treated=treated, rows=np.arange(2 * count))
        means = draw.means[units][:, [0, int(has_effect)]]
        twins = Draw(sample, means, draw.sd[units], 0, draw.noise[units])
        return self.fit(twins, twin_design(sample, self.case.targets))


def _takes_model(estimand: Estimand) -> bool:
    return Capabilities(estimand).takes_outcome_model


@invariant(
    "estimand", 10, trials=lambda estimand: [simulated("confounding", estimand.targets, "none", "linear")]
)
def the_outcome_model_corrects_bias(estimand: Estimand, case: Case) -> None:
    if not _takes_model(estimand):
        raise NotApplicableError
    case = attrs.evolve(case, matcher="subclass(2, score(true_score))", outcome_model="linear(fit_on='arm')")
    corrected = _Study.of(estimand, case)
    plain = corrected._replace(case=attrs.evolve(case, outcome_model="none"))
    # A 0/1 outcome needs its noise, and so many more units.
    draw = corrected.draw(
        0,
        size=200_000 if plain.binary else 4000,
        selection=(2.0, 2.0, 2.0),
        modifiers=3.0 * (not plain.binary),
    )
    draw = draw if plain.binary else attrs.evolve(draw, noise=0 * draw.noise)
    truth, raw, fit = plain.with_twins(draw).estimate, plain.fit(draw), corrected.fit(draw)
    before, after = (np.abs(found.estimate - truth).sum() for found in (raw, fit))
    if before <= 1e-3 * raw.outcome.std() or _doubts_its_correction(estimand, fit, raw):
        raise NotApplicableError
    require(
        after != before,
        "an outcome model changes nothing. An estimand that has no use for one sets takes_outcome_model = False",
    )
    # A time of 0 or 1 is no yes/no outcome: what counts is then the event, which no plane in the time fits.
    is_yes_or_no = plain.binary and not Capabilities(estimand).outcome_columns
    most_left = 0.5 if is_yes_or_no else 0.25 if _model_fits_the_parts(fit) else 2
    require(
        after < most_left * before,
        f"the right outcome model takes the bias from {before:.3g} to {after:.3g}",
    )


def _model_fits_the_parts(fit: Fit) -> bool:
    """A plane fits the noiseless outcome. It need not fit a made-up one, such as a Cox model's score residual."""
    return all(
        part.imputation is None
        or part.imputation.residuals[part.design.usage > 0].std() <= 1e-6 * part.outcome.std()
        for part in fit.parts
    )


def _doubts_its_correction(estimand: Estimand, corrected: Fit, raw: Fit) -> bool:
    """No model is right for every nonlinear estimand, so one may say when it is far from its design."""
    return "additive" not in Capabilities(estimand).traits and len(corrected.caveats) > len(raw.caveats)


@invariant("estimand", 11, trials=lambda estimand: [simulated("easy data", estimand.targets)])
def no_effect_gives_the_stated_null(estimand: Estimand, case: Case) -> None:
    study = _Study.of(estimand, case)
    fit = study.with_twins(study.draw(0), has_effect=False)
    if fit.null is None and not Terms.of(fit).is_log.any():
        raise NotApplicableError
    # A term such as one arm's mean has no null, so only a mix-up of 0 and 1 counts.
    is_either = np.isclose(fit.estimate, 0) | np.isclose(fit.estimate, 1)
    require_close(fit.estimate[is_either], Terms.of(fit).null[is_either], "the estimate with no effect", 1)


def _designs_with_influence(estimand: Estimand) -> list[Case]:
    matchers = ["none", _KNOWN_WEIGHTS, "ipw", "greedy(m=2, caliper=0.12)"]
    matchers = matchers[: 3 if estimand.targets == "both" else 4]
    return [simulated(_SKEWED, estimand.targets, _KNOWN_WEIGHTS)] + [
        simulated("effects that vary", estimand.targets, matcher, model)
        for matcher in [*matchers, Capabilities(estimand).default_matcher or "matchwork.entropy"]
        for model in ("none", "linear")[: 1 + _takes_model(estimand)]
    ]


@invariant("estimand", 12, statistical=True, trials=_designs_with_influence)
def the_influence_predicts_the_jackknife(estimand: Estimand, case: Case) -> None:
    study = _Study.of(estimand, case)._replace(skewed=case.process == _SKEWED)
    draw = study.draw(0, size=4000, selection=(1.0, 0.5), noise=(0.6, 1.0))
    fit = study.fit(draw)
    if not (influences := _influences(fit)):
        raise NotApplicableError
    if fit.caveats:
        raw = study._replace(case=attrs.evolve(case, outcome_model="none")).fit(draw)
        if _doubts_its_correction(estimand, fit, raw):
            raise NotApplicableError
    size, rng = len(fit.outcome), case.rng()
    sets = fit.design.sets if fit.design.scheme == "disjoint" else None
    group = np.arange(size) if sets is None else np.where(sets >= 0, size + sets, np.arange(size))
    halves = (rng.random((_HALVES, 2 * size)) < 0.5)[:, group]
    refit = _refitter(study, draw, fit)
    inside, outside = (np.array([refit(half) for half in part]) - fit.estimate for part in (halves, ~halves))
    moved, bent = (inside - outside) / 2, (inside + outside) / 2
    for source, influence in influences.items():
        predicted = np.where(halves, 1, -1) @ influence
        for term, move, guess, bend in zip(fit.terms, moved.T, predicted.T, bent.T, strict=True):
            # What the two halves share is the estimand's own curvature or roughness, which no influence can follow.
            require(
                np.sum((move - guess) ** 2) <= 0.01 * move @ move + 6 * bend @ bend + 1e-18 * size,
                f"{source} on {term} gives {np.sqrt(guess @ guess / _HALVES):.3g} as the standard error and the "
                f"jackknife {np.sqrt(move @ move / _HALVES):.3g}; they differ by {np.std(move - guess):.2g}"
                + ", and move in opposite directions"
                * bool(move @ guess < 0),
            )


def _influences(fit: Fit) -> dict[str, Floats]:
    """Its own, and that of its parts, on which every inference runs. Each is left out unless it claims to be whole."""

    def is_whole(one: Fit) -> bool:
        has_slopes = one.design.first_stage is None or one.weight_slopes is not None
        has_all_units = len(one.outcome) == len(fit.outcome)
        return one.linearise is not None and not one.omitted and has_slopes and has_all_units

    found = {"the influence": fit.stacked_influence} if is_whole(fit) else {}
    if fit.parts and not fit.omitted and all(map(is_whole, fit.leaves)):
        found["the influence of its parts"] = np.hstack([leaf.stacked_influence for leaf in fit.leaves])
    return found


def _refitter(study: _Study, draw: Draw, fit: Fit) -> Callable[[Bools], Floats]:
    """The estimate from some units, with pairs kept as they are and weights made afresh."""
    unit, match, distance = (
        fit.design.links.pairs() if fit.design.scheme == "disjoint" else np.empty((3, 0), int)
    )

    def refit(kept: Bools) -> Floats:
        sample: Sample = draw.sample.take(kept)
        if len(unit):
            position, paired = np.cumsum(kept) - 1, kept[unit]
            links = Links.from_pairs(
                len(sample), position[unit[paired]], position[match[paired]], distance[paired]
            )
            design = attrs.evolve(study.case._design(sample, Anyone()), links=links, scheme="disjoint", m=2)
        else:
            design = study.case._design(sample)
        return study.case._fit(design, sample, fit.outcome[kept], study.estimand).estimate

    return refit


def _designs_that_balance(estimand: Estimand) -> list[Case]:
    matchers = ["nearest", "nearest(caliper=0.06)", "nearest(m=4, metric=score(true_score))", _KNOWN_WEIGHTS]
    return [simulated("confounding", estimand.targets, matcher) for matcher in matchers]


@invariant("estimand", 13, statistical=True, trials=_designs_that_balance)
def reuse_and_weights_give_the_value_for_exact_twins(estimand: Estimand, case: Case) -> None:
    study = _Study.of(estimand, case)

    def errors(number: int, matcher: str) -> Floats:
        draw = study.draw(number, odds=-1.0, selection=(1.5, 1.0), size=3000, modifiers=1.5)
        other = study._replace(case=attrs.evolve(case, matcher=matcher))
        return np.asarray(other.fit(draw).estimate - study.with_twins(draw).estimate)

    first = np.array([errors(number, case.matcher) for number in range(100, 108)])
    # The bias to remove is that of the raw comparison; a term that has none is judged by its own noise.
    raw = np.abs(first_accepted(lambda matcher: errors(0, matcher), ("none", case.matcher)))
    unit = np.maximum(raw, 8 * first.std(axis=0)) + 1e-9
    terms = study.fit(study.draw(0)).terms
    require_small(
        lambda number: errors(number, case.matcher) / unit, 0.1, lambda at: f"the bias in {terms[at]}"
    )
