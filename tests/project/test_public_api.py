"""What users may rely on changes only on purpose, and is all in the reference."""

import doctest
import importlib
import inspect
import re

import pytest

from helpers import ROOT
from matchwork._registry.registry import registry
from matchwork._registry.specs import default_spec
from public_api import MODULES, PINNED, public_api

MANUAL = (ROOT / "docs" / "reference.md").read_text()
API = "".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
KINDS = ("type", "_ProtocolMeta")
FOR_THE_PIPELINE = {"source", "inner", "recipe", "is_trimmed", "among"}


def test_names_and_signatures_are_pinned():
    assert sorted(public_api()) == PINNED.read_text().splitlines()


@pytest.mark.parametrize("module", MODULES)
def test_every_object_has_its_arguments_result_and_a_running_example(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = importlib.import_module(module)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.IGNORE_EXCEPTION_DETAIL)
    for name, value in ((name, getattr(found, name)) for name in found.__all__):
        if not (
            (inspect.isfunction(value) or type(value).__name__ in KINDS) and "matchwork" in value.__module__
        ):
            continue
        assert f"automodule:: {module}\n" in API or f":: {name}\n" in API
        text = inspect.getdoc(value)
        if not (getattr(value, "_is_protocol", False) or Exception in getattr(value, "__mro__", ())):
            described = set(re.findall(r"^    \*{0,2}(\w+): ", text, re.MULTILINE))
            assert set(inspect.signature(value).parameters) - described - FOR_THE_PIPELINE == set(), name
        if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
            assert "Returns:" in text, name
        example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, None)
        assert (bool(example.examples), runner.run(example).failed) == (True, 0), name


def test_the_reference_lists_every_spec():
    specs = [default_spec(e) for e in registry().entries if e.built_in and e.kind != "study"]
    # The options that are given only by name come last, and the reference lists them once.
    by_name = ["trim", "score", "anti_exact", "score_caliper", "fine_balance"]
    specs = [re.sub(rf",? ?\b({'|'.join(by_name)})=(None|\[\])", "", spec) for spec in specs]
    assert [spec for spec in [*specs, *by_name] if f"`{spec}`" not in MANUAL] == []
