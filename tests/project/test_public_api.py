"""What users may rely on changes only on purpose, and is all in the reference."""

import importlib
import re

from helpers import ROOT
from matchwork._registry.registry import registry
from matchwork._registry.specs import default_spec
from public_api import MODULES, PINNED, public_api

MANUAL = (ROOT / "docs" / "reference.md").read_text()


def test_names_and_signatures_are_pinned():
    assert sorted(public_api()) == PINNED.read_text().splitlines()


def test_the_reference_lists_every_public_name_and_spec():
    modules = [
        importlib.import_module(name) for name in MODULES if not name.endswith(("datasets", "strategies"))
    ]
    words = set(re.findall(r"`(\w+)", MANUAL))
    assert [name for module in modules for name in module.__all__ if name not in words] == []
    specs = [default_spec(e) for e in registry().entries if e.built_in and e.kind != "study"]
    # The options that are given only by name come last, and the reference lists them once.
    by_name = ["trim", "score", "anti_exact", "score_caliper", "fine_balance"]
    specs = [re.sub(rf",? ?\b({'|'.join(by_name)})=(None|\[\])", "", spec) for spec in specs]
    assert [spec for spec in [*specs, *by_name] if f"`{spec}`" not in MANUAL] == []
