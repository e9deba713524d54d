"""Every example in the README and docs runs, and prints what the page says it prints."""

import os
import re
import shlex
import shutil

import pytest
from matplotlib import pyplot

from helpers import ROOT, long

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
WITH_EXAMPLES = [page for page in PAGES if re.search("```(python|console)", page.read_text())]
# These run a simulation, the harness, a cluster or many learners. `make examples` runs them in CI.
SLOW = ("bootstrap.md", "estimators.md", "plugins.md", "scale.md", "training.md")


@pytest.mark.parametrize(
    "page", [long(p) if p.name in SLOW else p for p in WITH_EXAMPLES], ids=lambda p: p.name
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
    for picture in re.findall(r"\]\((?:\.\./|docs/)?pictures/(.+?)\)", page.read_text()):
        assert (tmp_path / picture).is_file()
        if folder := os.environ.get("MATCHWORK_PICTURES"):
            shutil.copy(tmp_path / picture, ROOT / folder)
    pyplot.close("all")
