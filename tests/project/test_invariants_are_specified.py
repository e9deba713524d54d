"""specs/ and the checks must name the same invariants."""

import itertools
import re
from importlib import import_module

import pytest

from helpers import ROOT, long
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


def marks_on(owner):
    marks = getattr(owner, "pytestmark", [])
    return marks if isinstance(marks, list) else [marks]


def invariants_with_a_quick_case(test, inherited=()):
    """A case has the marks of its module, of its function and of each of its parameters."""
    shared = [*inherited, *marks_on(test)]
    grids = [mark.args[1] for mark in shared if mark.name == "parametrize"]
    for case in itertools.product(*grids):
        marks = [*shared, *(mark for value in case for mark in getattr(value, "marks", ()))]
        if all(mark.name != "long" for mark in marks):
            yield from (name for mark in marks if mark.name == "invariant" for name in mark.args)


def test_every_invariant_has_a_quick_test(monkeypatch):
    quick = set()
    for file in ROOT.glob("tests/**/test_*.py"):
        if "mark.invariant(" in file.read_text():
            monkeypatch.syspath_prepend(file.parent)
            module = import_module(file.stem)
            for name, test in vars(module).items():
                if name.startswith("test_"):
                    quick.update(invariants_with_a_quick_case(test, marks_on(module)))
    assert [name for _, name in SPECIFIED if name not in quick] == []


@pytest.mark.parametrize(
    ("mark", "expected"),
    [
        (pytest.mark.long, []),
        (pytest.mark.parametrize("size", [long(1), long(2)]), []),
        (pytest.mark.parametrize("size", [1, long(2)]), ["nearest.1"]),
    ],
)
def test_a_long_case_does_not_count_as_quick(mark, expected):
    @mark
    @pytest.mark.invariant("nearest.1")
    def example(size): ...

    assert list(invariants_with_a_quick_case(example)) == expected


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
