"""specs/ and the checks must name the same invariants."""

import re

from helpers import ROOT
from matchwork._registry import hooks
from matchwork._registry.registry import registry
from matchwork.testing._invariants import INVARIANTS

PAGES = {page.stem: page.read_text() for page in ROOT.glob("specs/*.md")}
SPECIFIED = [
    (page, name) for page, text in PAGES.items() for name in re.findall(r"^- \*\*(\w+\.\d+)\*\*", text, re.M)
]


def test_every_invariant_has_a_check_and_every_check_an_invariant():
    sources = "".join(file.read_text() for file in ROOT.glob("tests/**/test_*.py"))
    marks = re.findall(r"^@pytest\.mark\.invariant\((.*)\)$", sources, re.M)
    checked = {*INVARIANTS, *re.findall(r'"([^"]+)"', "".join(marks))}
    assert sorted(name for _, name in SPECIFIED) == sorted(checked)


def test_invariants_stand_on_their_own_page_with_their_trait():
    assert [name for page, name in SPECIFIED if not name.startswith(f"{page}.")] == []
    for name, entry in INVARIANTS.items():
        (declared,) = re.findall(rf"\*\*{re.escape(name)}\*\* (?:\(`(\w+)`\))?", PAGES[entry.kind])
        assert declared == (entry.trait or ""), name


def test_every_built_in_has_a_page_and_every_hook_is_documented():
    subjects = {name for text in PAGES.values() for name in re.findall(r"`(\w+)", text.splitlines()[0])}
    assert {e.name for e in registry().entries if e.built_in and e.kind != "study"} <= subjects
    guide = (ROOT / "docs" / "plugins.md").read_text()
    assert [name for name in vars(hooks) if name.startswith("matchwork_") and name not in guide] == []
