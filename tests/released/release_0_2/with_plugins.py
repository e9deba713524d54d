"""The pinned calls with plugins, frozen in plugins/release_0_2 as they were written for that release."""

import json
from functools import partial

import matchwork as mw
import released_calls
from matchwork_plugins import IPW, Nearest, Optimal
from release_0_2 import readings
from release_0_2.calls import (
    ARMS,
    BOOTSTRAP,
    BY,
    CLUSTER,
    OUTCOMES,
    WEIGHTS,
    estimate,
    match,
    name_of,
    read,
)


def plugin(file, name, *options):
    return released_calls.plugin(f"release_0_2/{file}", name)(*options)


TEMPLATES = {
    kind: plugin(f"template_{kind}", "Example") for kind in ("metric", "matcher", "outcome_model", "estimand")
}
WILD = plugin("template_inference", "Example", 20)
MEANS = plugin("guide_estimand", "PotentialMeans")
GENETIC = plugin("contrib_genetic", "Genetic", 1, 4, 1)
SUBSAMPLING = plugin("contrib_m_out_of_n", "MOutOfN", 5)
STRETCHED = plugin("metrics", "RandomlyStretched")
EQUATIONS = plugin("metrics", "LogitEquations")
CITY_BLOCK = plugin("metrics", "CityBlock", 2.2)
NAMED = plugin("metrics", "NamedLogit")
EVOLVED = plugin("metrics", "ScoreAndFirstCovariate")
TRIMMING = plugin("matchers", "WithoutTheTop")
TRIMMING_A_SCORE = plugin("matchers", "WithoutTheTop", "propensity")
WHOLE_ARMS = plugin("matchers", "WholeArms")
ODDS = plugin("matchers", "Odds")
FADING = plugin("matchers", "Fading")
RATIO = plugin("estimands", "GeometricRatio")
MOMENTS = plugin("estimands", "TwoMoments")
BALANCED = plugin("estimands", "BalancedEffect")
SUMMED = plugin("inferences", "SummedInfluence")
ARM_BY_ARM = plugin("inferences", "ArmByArm")

_FEW_DRAWS = {"inference": "potential_errors(5)"}
_REFITTED = {"inference": BOOTSTRAP, "allow_invalid": True}
# Each has the options that hold the plugin, and the further options with which it is also run.
_CASES = {
    "template metric": ({"matcher": Nearest(metric=TEMPLATES["metric"])}, [BY, ARMS]),
    "template matcher": ({"matcher": TEMPLATES["matcher"]}, [BY, ARMS]),
    "template outcome model": ({"outcome_model": TEMPLATES["outcome_model"]}, [BY, ARMS]),
    "template estimand": ({"estimand": TEMPLATES["estimand"]}, [BY, OUTCOMES]),
    "template inference": ({"inference": WILD}, [BY, OUTCOMES]),
    "guide's estimand": ({"matcher": "optimal", "estimand": MEANS}, [BY]),
    "genetic": ({"matcher": GENETIC}, [BY]),
    "m out of n": ({"matcher": "ipw", "inference": SUBSAMPLING}, [BY]),
    "takes_rng": ({"matcher": Nearest(metric=STRETCHED)}, [{"seed": 1}, BY, ARMS, _REFITTED]),
    "a Space's first_stage": ({"matcher": IPW(EQUATIONS)}, [BY, ARMS, CLUSTER]),
    "a Space's first_stage, trimmed": ({"matcher": IPW(EQUATIONS, trim=0.15)}, [BY]),
    "distance and excluded": ({"matcher": Nearest(metric=CITY_BLOCK)}, [BY, _REFITTED]),
    "distance and excluded, in sets": ({"matcher": Optimal(metric=CITY_BLOCK)}, [BY]),
    "a ScoreModel": ({"matcher": Nearest(metric=NAMED), "inference": "abadie_imbens_2016"}, [BY, _FEW_DRAWS]),
    "a ScoreModel, weighted": ({"matcher": IPW(NAMED), "inference": "m_estimation"}, [BY, ARMS]),
    "an evolved Space": ({"matcher": Nearest(metric=EVOLVED), "inference": "abadie_imbens"}, [BY]),
    "trimmed": ({"matcher": TRIMMING}, [BY, OUTCOMES, _REFITTED]),
    "trimmed on a score": ({"matcher": TRIMMING_A_SCORE, **_FEW_DRAWS}, [BY]),
    "takes_distance": ({"matcher": plugin("matchers", "Closest", "gower")}, [BY, ARMS]),
    "takes_distance from a plugin": ({"matcher": plugin("matchers", "Closest", CITY_BLOCK)}, [BY]),
    "takes_weights": ({"matcher": WHOLE_ARMS}, [WEIGHTS, {**WEIGHTS, **BY}, {**WEIGHTS, **ARMS}]),
    "a Design's first_stage": ({"matcher": ODDS}, [BY, CLUSTER, {"estimand": "quantile"}]),
    "a smoother": ({"matcher": FADING, "inference": BOOTSTRAP}, [BY, {**ARMS, "inference": "auto"}]),
    "a part on the log scale": ({"estimand": RATIO}, [BY, OUTCOMES, {"matcher": "entropy", **WEIGHTS}]),
    "two parts": ({"estimand": MOMENTS}, [BY, {"inference": "weighted_bootstrap(20)"}]),
    "default_matcher": ({"estimand": BALANCED}, [BY, WEIGHTS, {"matcher": "optimal"}]),
    "handles": ({"matcher": "entropy", "inference": SUMMED}, [BY, CLUSTER, WEIGHTS, {"estimand": RATIO}]),
}


def _arm_by_arm(options):
    result = estimate(**ARMS, inference=ARM_BY_ARM, **options)
    (details,) = json.loads(result.attrs["record"])["inference_details"].values()
    return {**readings.of_estimate(result), "details": details}


def _of_design(function, reader, **options):
    return reader(function(match(**options)))


def _calls():
    for name, (options, variants) in _CASES.items():
        for more in ({}, *variants):
            yield f"{name}: {name_of(more)}", partial(read, {**options, **more})
    for options in ({}, {"matcher": "ipw"}, OUTCOMES):
        yield f"several_arms: {name_of(options)}", partial(_arm_by_arm, options)
    for more in ({}, BY):
        coefficients = partial(_of_design, mw.score_coefficients, readings.of_dataset, matcher=IPW(NAMED))
        yield f"terms: {name_of(more)}", partial(coefficients, **more)
        pairs = partial(_of_design, mw.pairs, readings.of_pairs, matcher=FADING)
        yield f"a smoother's pairs: {name_of(more)}", partial(pairs, **more)


CALLS = dict(_calls())
PUBLISHED = {**TEMPLATES, "inference": WILD, "guide's estimand": MEANS, "genetic": GENETIC}
CORRECT = (
    *(STRETCHED, EQUATIONS, plugin("metrics", "CityBlock"), NAMED),
    *(TRIMMING, plugin("matchers", "Closest"), WHOLE_ARMS, ODDS, FADING, RATIO, BALANCED, SUMMED),
)
