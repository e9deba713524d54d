"""An exception inside a plugin names the plugin."""

import pytest

import matchwork as mw
from helpers import run
from matchwork_plugins import Nearest

SOURCE = """
    import matchwork

    def boom(*_):
        return {}["boom"]

    class Faulty:
        targets = "treated"
        place = match = fit = verdict = infer = boom

    class Late:
        predict = infer = boom
        def fit(self, arm, rng): return self
        def verdict(self, fit): return matchwork.Verdict("valid")

    class Unbuildable:
        __init__ = boom

    class Undeclared(Faulty):
        extra_columns = property(boom)

    def offer():
        return {"faulty": Faulty, "late": Late, "unbuildable": Unbuildable, "undeclared": Undeclared}

    for kind in ("metrics", "matchers", "outcome_models", "estimands", "inferences"):
        globals()[f"matchwork_{kind}"] = matchwork.hookimpl(lambda: offer())
"""


@pytest.mark.parametrize(
    "options",
    [
        {"matcher": "nearest(metric=faulty)"},
        *({kind: "faulty"} for kind in ("matcher", "outcome_model", "estimand", "inference")),
        {"outcome_model": "late"},
        {"inference": "late"},
        {"matcher": "unbuildable"},
        {"matcher": "undeclared"},
        {"matcher": "ipw", "inference": "potential_errors(5, regression=late)"},
    ],
    ids=str,
)
def test_an_installed_plugin_is_named_with_the_original_as_cause(install, table, options):
    install("shaky", SOURCE)
    with pytest.raises(mw.PluginError, match=r"shaky.*KeyError: 'boom'") as caught:
        run(table, **options)
    assert isinstance(caught.value.__cause__, KeyError)


def test_an_object_is_named_by_its_class_and_its_own_refusals_pass(table):
    class Mine:
        def __init__(self, error):
            self.error = error

        def place(self, sample):
            raise self.error

    with pytest.raises(mw.PluginError, match="Mine raised ZeroDivisionError"):
        run(table, matcher=Nearest(metric=Mine(ZeroDivisionError())))
    with pytest.raises(mw.DataError, match=r"^no$"):
        run(table, matcher=Nearest(metric=Mine(mw.DataError("no"))))


def test_the_command_prints_one_line(install, command):
    install("shaky", SOURCE)
    code, _, error = command(
        "balance", "nsw", "--treatment", "treat", "--covariates", "age", "--matcher", "faulty"
    )
    assert (code, error.count("\n"), "shaky" in error) == (2, 1, True)
