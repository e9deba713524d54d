"""How often the harness is right, and how long it takes. specs/harness.md has the results.

python benchmarks/harness.py alarms|power|mistakes|times [--seeds N] [NAME ...]
"""

import argparse
import runpy
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import attrs
import pandas as pd
from scipy.spatial.distance import cdist

import matchwork_plugins as built_in
from matchwork._registry.registry import registry
from matchwork.testing import InvariantError, checks_for

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
ARGUMENTS = {"CrossFitted": ["LinearRegression"]}
WITH_OPTIONS = {
    "hazard_ratio": "hazard_ratio(event)",
    "rmst": "rmst(event, 1)",
    "risk": "risk(event, 1)",
    "rate_ratio": "rate_ratio(p)",
    "quadratic_form": "quadratic_form([[2, 1, 0], [1, 2, 0], [0, 0, 1]])",
    "score": "score(p)",
    "distances": built_in.Distances(
        lambda one, other: cdist(*(pd.get_dummies(part, dtype=float) for part in (one, other)), "cityblock")
    ),
    "regression": "regression('treated * a')",
}


def correct_components():
    """Every built-in, and the guide's and contrib's plugins as they were released."""
    for entry in registry().entries:
        if entry.built_in and entry.kind != "study":
            yield WITH_OPTIONS.get(entry.name, entry.name)
    for file in sorted([*ROOT.glob("tests/released/plugins/[gr]*.py"), *ROOT.glob("contrib/genetic/*.py")]):
        for value in runpy.run_path(str(file)).values():
            is_own = isinstance(value, type) and value.__module__ == "<run_path>"
            if is_own and any(hasattr(value, method) for method in ("match", "fit", "infer")):
                yield value(*ARGUMENTS.get(value.__name__, ()))


def first_failure(checks):
    for check in checks:
        try:
            check()
        except InvariantError as error:
            return str(error).splitlines()[0]
    return None


def alarms(seeds, specs):
    total = Counter()
    components = list(correct_components())
    for component in [
        c for c in components if not specs or str(c).partition("(")[0] in specs or type(c).__name__ in specs
    ]:
        seconds, failures = {}, []
        for seed in seeds:
            checks = checks_for(component, statistical=True, seed=seed, examples=10 if seed else 50)
            quick = len(checks_for(component))
            for tier, some in (("quick", checks[:quick]), ("statistical", checks[quick:])):
                start = time.process_time()
                failures += filter(None, [first_failure(some)])
                seconds.setdefault(tier, time.process_time() - start)
        total.update(runs=len(seeds), alarms=len(failures))
        print(
            f"{component!s:.40}: {seconds['quick']:.0f} s + {seconds['statistical']:.0f} s",
            *failures,
            flush=True,
        )
    print(dict(total))


def times(seeds, specs):
    """The whole of `matchwork check SPEC`, by the clock, once for each seed."""
    for spec in specs or [c for c in correct_components() if isinstance(c, str)]:
        seconds = []
        for seed in seeds:
            start = time.perf_counter()
            command = [sys.executable, "-m", "matchwork", "check", spec, "--seed", str(seed)]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            seconds.append(f"{time.perf_counter() - start:.1f} s")
        print(f"{spec}: {', '.join(seconds)}", flush=True)


@attrs.frozen
class Scaled:
    """The limit of the weighted bootstrap, times a factor."""

    factor: float
    verdict = built_in.WeightedBootstrap(None).verdict

    def infer(self, fit, rng):
        right = built_in.WeightedBootstrap(None).infer(fit, rng)
        return attrs.evolve(right, covariance=self.factor * right.covariance)


def power(seeds, specs):
    for factor in map(float, specs) if specs else (0.8, 0.85, 0.9, 1.2, 1.3):
        every = (checks_for(Scaled(factor), statistical=True, seed=seed) for seed in seeds)
        runs = ([check for check in checks if check.invariant == "inference.8"] for checks in every)
        print(
            f"variance x {factor}: caught in {sum(map(bool, map(first_failure, runs)))} of {len(seeds)}",
            flush=True,
        )


def mistakes(seeds, specs):
    from mistaken import pairs

    for wrong, right in pairs():
        if not specs or type(wrong).__name__ in specs:
            caught, alarm = (
                first_failure(checks_for(c, statistical=True, seed=seeds[0])) for c in (wrong, right)
            )
            print(caught or f"{type(wrong).__name__} was MISSED", alarm or "", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["alarms", "power", "mistakes", "times"])
    parser.add_argument("specs", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    globals()[given.measure](range(given.first_seed, given.first_seed + given.seeds), given.specs)
