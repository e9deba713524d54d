"""Every example in the README and docs runs, and prints what the page says it prints."""

import re
import shlex

import pytest

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|console)", p.read_text())], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, source, shown in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(source, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "console":
            printed = ""
            for line in source.replace("\\\n", " ").splitlines():
                code, output, error = command(*shlex.split(line)[1:])
                assert code == 0, error
                printed += output
        else:
            continue
        lines = [line.rstrip() for line in printed.splitlines()]
        assert [line for line in shown.splitlines() if line not in lines] == [], printed


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("specs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
