"""Distances that are not Euclidean."""

import attrs
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import matchwork as mw
from helpers import brief_checks, easy_study, matched, numbers, run
from matchwork.testing import checks_for, parametrize_with_checks
from matchwork_plugins import Kernel, Nearest, Optimal


@attrs.frozen
class Measured:
    name: str = "cityblock"
    forbidden_beyond: float = np.inf

    def place(self, sample):
        x = sample.covariates

        def distance(units, others):
            matrix = cdist(x[units], x[others], self.name)
            return np.where(matrix > self.forbidden_beyond, np.inf, matrix)

        return mw.Space(x, features=(), distance=distance)


MATCHERS = [
    Nearest(2, Measured()),
    Nearest(1, Measured("chebyshev", 1.7), exact="s", caliper={"c": 0.4}),
    Optimal(1, Measured()),
    Optimal(2, Measured("chebyshev", 1.7), exact="s", caliper=1.3),
]


@pytest.mark.parametrize("matcher", [MATCHERS[1], MATCHERS[3]], ids=["nearest", "optimal"])
def test_a_few_samples_agree_with_brute_force(matcher):
    assert "passed" in brief_checks(matcher)


@pytest.mark.long
@parametrize_with_checks(MATCHERS, examples=12)
def test_the_harness_holds_them_to_brute_force(check):
    assert check() == "passed"


@pytest.mark.long
def test_so_is_the_network_simplex():
    """On the small samples only, since it is slow."""
    checks = checks_for(Optimal(2, Measured(), caliper=2.1, solver="networkx"), examples=12)
    assert "passed" in {check() for check in checks if check._invariant.trials is None}


@pytest.mark.parametrize("matcher", [Nearest, Optimal])
def test_the_euclidean_distance_as_a_function_changes_nothing(matcher):
    data = easy_study(300)
    by_function, by_coordinates = (
        run(data, matcher=matcher(2, m)) for m in (Measured("euclidean"), "euclidean")
    )
    assert numbers(by_function) == pytest.approx(numbers(by_coordinates))


def test_a_matcher_that_would_ignore_the_distance_is_refused():
    with pytest.raises(mw.SpecError, match="Kernel matches on coordinates"):
        matched(easy_study(100), matcher=Kernel(metric=Measured()))


def test_a_distance_that_is_not_a_number_is_refused():
    with pytest.raises(mw.PluginError, match="distance must give"):
        matched(easy_study(100).assign(x0=0, x1=0), matcher=Nearest(metric=Measured("cosine")))
