"""Three designs as a stranger could write them for 0.1.0, which had no way to say what they do."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

import matchwork as mw


class Entropy:
    """Controls weighted by exp(x'b), so that their means are those of the treated."""

    def match(self, problem, rng):
        treated, x = problem.sample.treated, problem.space.coordinates
        gaps = x[~treated] - x[treated].mean(axis=0)
        tilt = np.zeros(x.shape[1])
        for _ in range(30):
            share = special.softmax(gaps @ tilt)
            mean = share @ gaps
            tilt -= np.linalg.solve((gaps.T * share) @ gaps - np.outer(mean, mean), mean)
        shares = np.zeros(len(x))
        shares[~treated] = special.softmax(gaps @ tilt)
        links = mw.Links.from_groups(np.zeros(len(x)), treated, problem.wanted)
        return mw.Design(problem, links, "weighted", share=shares)


class LearnedScore:
    """A score from scikit-learn's logit."""

    def place(self, sample):
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(C=1e6, solver="newton-cholesky", tol=1e-12)
        score = model.fit(sample.covariates, sample.treated).predict_proba(sample.covariates)[:, 1]
        return mw.Space(score[:, None], score=score)


def full_sets(problem):
    """The set of each unit in the optimal full matching, which is a least edge cover."""
    treated, points = problem.sample.treated, problem.space.coordinates
    distance = cdist(points[treated], points[~treated])
    saving = np.minimum(distance - distance.min(axis=1)[:, None] - distance.min(axis=0), 0)
    row, column = optimize.linear_sum_assignment(saving)
    row, column = row[saving[row, column] < 0], column[saving[row, column] < 0]
    of_treated, of_controls = np.full(len(distance), -1), np.full(distance.shape[1], -1)
    of_treated[row] = of_controls[column] = np.arange(len(row))
    sets = np.empty(len(points), dtype=int)
    sets[treated] = np.where(of_treated < 0, of_controls[distance.argmin(axis=1)], of_treated)
    sets[~treated] = np.where(of_controls < 0, of_treated[distance.argmin(axis=0)], of_controls)
    return sets


@dataclass(frozen=True)
class Full:
    """Optimal full matching, under a scheme that does not quite describe it."""

    scheme: str = "weighted"

    def match(self, problem, rng):
        links = mw.Links.from_groups(full_sets(problem), problem.sample.treated, problem.wanted)
        return mw.Design(problem, links, self.scheme)
