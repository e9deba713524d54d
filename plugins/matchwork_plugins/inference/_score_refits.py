"""Refitting the score to many resamples at once, at any width and through quasi-separation."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from matchwork import Sample, ScoreModel
from matchwork.toolkit import Bools, Floats, Ints, likelihood
from matchwork_plugins._numerics.separation import limits, maximise_carefully

WIDE = 12
"""Past this many terms, a Hessian for each draw costs more than the steps that it saves."""

_RARE = 30
_SATURATED = 30
_LONGEST_STEP = 2
_MOST_STEPS = 48
_CONVERGED = 1e-11


@attrs.frozen(eq=False, slots=False)
class Refits:
    """`groups` lists sets of units that one term of the model moves alone, and that are few in one arm."""

    model: ScoreModel
    groups: list[Ints]

    @classmethod
    def of(cls, model: ScoreModel, sample: Sample) -> "Refits":
        return cls(model, list(_rare_groups(model, sample)))

    def __call__(self, as_treated: Floats, as_control: Floats) -> tuple[Floats, Floats, Bools]:
        """From counts (draw x unit): each draw's coefficients, each unit's `limit` in it, and whether it has a fit.

        A coefficient on which a draw has no information stays as near the sample's as the others allow.
        """
        model, family = self.model, likelihood.BINARY_FAMILY[self.model.link]
        limit, counts = self._limits_of_groups(as_treated, as_control), as_treated + as_control
        response = as_treated / np.maximum(counts, 1)
        counts[limit != 0] = 0
        coefficients = np.tile(model.coefficients, (len(counts), 1))
        done, left = np.zeros(len(counts), dtype=bool), counts.any(axis=1)
        if len(model.coefficients) <= WIDE:
            coefficients[left], done[left] = likelihood.maximise(
                family, model.regressors, response[left], counts[left], model.coefficients
            )
        if (left := left & ~done).any():
            coefficients[left], done[left] = self._quasi_newton(response[left], counts[left])
        for draw in np.flatnonzero(left & ~done):
            found = limits(model.regressors, response[draw], counts[draw] > 0)
            limit[draw] = np.where(limit[draw], limit[draw], found)
            counts[draw, limit[draw] != 0] = 0
            if (rest := counts[draw] > 0).any():
                coefficients[draw], done[draw] = maximise_carefully(
                    family,
                    model.regressors[rest],
                    response[draw, rest],
                    counts[draw, rest],
                    model.coefficients,
                )
        return (
            coefficients,
            limit,
            done & (counts * response).any(axis=1) & (counts * (1 - response)).any(axis=1),
        )

    def _limits_of_groups(self, as_treated: Floats, as_control: Floats) -> Floats:
        """A group whose drawn members all fall in one arm is separated. Leaving it out can separate another."""
        limit, has_changed = np.zeros(as_treated.shape), True
        while has_changed:
            has_changed = False
            for units in self.groups:
                free = limit[:, units] == 0
                ones, zeros = ((counts[:, units] * free).any(axis=1) for counts in (as_treated, as_control))
                if (ones != zeros).any():
                    limit[:, units] += free * (1.0 * ones - zeros)[:, None]
                    has_changed = True
        return limit

    @cached_property
    def index(self) -> Floats:
        """The sample's own."""
        return self.model.index

    @cached_property
    def _ordinary(self) -> Ints | slice:
        """The units whose index says how long a step is. An outlier's leaps about and changes nothing."""
        is_ordinary = np.abs(self.index) < _SATURATED
        return slice(None) if is_ordinary.all() else np.flatnonzero(is_ordinary)

    @cached_property
    def _longest_row(self) -> float:
        return float(np.linalg.norm(self.model.regressors[self._ordinary], axis=1).max(initial=0))

    def _quasi_newton(self, response: Floats, counts: Floats) -> tuple[Floats, Bools]:
        """BFGS from the sample's fit and information. A step costs two matrix products for all draws."""
        model, draws = self.model, len(counts)
        found, done = np.tile(model.coefficients, (draws, 1)), np.zeros(draws, dtype=bool)
        active, ones, index = np.arange(draws), counts * response, np.tile(self.index, (draws, 1))
        # Each inverse Hessian is the sample's, plus left' right.
        left, right = np.zeros((2, draws, 2 * _MOST_STEPS, len(model.coefficients)))
        gradient = self._slopes(index, ones, counts) @ model.regressors
        step = gradient @ model.covariance
        for used in range(0, 2 * _MOST_STEPS, 2):
            if (arrived := np.abs(step).max(axis=1) < _CONVERGED).any():
                found[active[arrived]] += step[arrived]
                done[active[arrived]] = True
                active, left, right, ones, counts, index, gradient, step = (
                    part[~arrived] for part in (active, left, right, ones, counts, index, gradient, step)
                )
                if not len(active):
                    break
            change = step @ model.regressors.T
            if np.linalg.norm(step, axis=1).max() * self._longest_row > _LONGEST_STEP:
                length = np.abs(change[:, self._ordinary]).max(axis=1, keepdims=True)
                cut = _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
                step, change = step * cut, change * cut
            found[active] += step
            index += change
            before, gradient = gradient, self._slopes(index, ones, counts, change) @ model.regressors
            drop = before - gradient
            curvature = np.vecdot(step, drop)[:, None]
            scaled = np.divide(step, curvature, out=np.zeros_like(step), where=curvature > 0)
            pulled = _times_inverse(drop, model.covariance, left[:, :used], right[:, :used])
            left[:, used] = right[:, used + 1] = (
                step + np.vecdot(drop, pulled)[:, None] * scaled
            ) / 2 - pulled
            right[:, used] = left[:, used + 1] = scaled
            step = _times_inverse(gradient, model.covariance, left[:, : used + 2], right[:, : used + 2])
        # A slope can round to zero on the way to infinity.
        moved = ((found - model.coefficients) @ model.regressors.T)[:, self._ordinary]
        return found, done & (np.abs(moved).max(axis=1) < _SATURATED / 2)

    def _slopes(self, index: Floats, ones: Floats, counts: Floats, scratch: Floats | None = None) -> Floats:
        if self.model.link != "logit":
            return counts * likelihood.derivatives("probit", index, ones / np.maximum(counts, 1))[0]
        work = np.negative(index, out=scratch)
        with np.errstate(over="ignore"):
            np.exp(work, out=work)
        work += 1
        np.divide(counts, work, out=work)
        return np.asarray(np.subtract(ones, work, out=work))


def _times_inverse(vectors: Floats, shared: Floats, left: Floats, right: Floats) -> Floats:
    return np.asarray(vectors @ shared + (np.vecdot(right, vectors[:, None])[:, None] @ left)[:, 0])


def _rare_groups(model: ScoreModel, sample: Sample) -> Iterator[Ints]:
    chance, frame = model.probability, None
    for name in sample.covariate_names:
        values = sample.column(name)
        if isinstance(values, np.ndarray):
            pulls = iter([values - values.min(), values.max() - values])
        else:
            pulls = (values.codes == code for code in range(len(values.categories)))
        for pull in pulls:
            units = np.flatnonzero(pull)
            if not len(units) or min(chance[units].sum(), len(units) - chance[units].sum()) > _RARE:
                continue
            frame = np.linalg.qr(model.regressors)[0] if frame is None else frame
            if np.abs(pull - frame @ (pull @ frame)).max() < 1e-9 * pull[units].min():
                yield units
