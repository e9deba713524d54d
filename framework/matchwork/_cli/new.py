"""`matchwork new`."""

import keyword
import re
from contextlib import ExitStack
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from matchwork._errors import DataError, SpecError, suggestion
from matchwork._files import replacing
from matchwork._registry.kinds import KINDS

_PROJECT = """\
[build-system]
requires = ["hatchling>=1.26"]
build-backend = "hatchling.build"

[project]
name = "{project}"
version = "0.1.0"
description = "The {what} {name}, for matchwork"
readme = "README.md"
requires-python = ">=3.11"
dependencies = ["matchwork"]

[project.entry-points.matchwork]
{name} = "{module}"

[tool.hatch.build.targets.wheel]
only-include = ["{module}.py"]

[tool.pytest.ini_options]
pythonpath = ["."]
"""
_README = """\
# {project}

The {what} `{name}`, for matchwork. With matchwork and pytest installed, in this folder:

```sh
pip install --editable .
{command}
pytest
```
"""
_HARNESS_TEST = """\
from matchwork.testing import Check, parametrize_with_checks

from {module} import {title}


@parametrize_with_checks([{title}()], statistical=True)
def test_invariant(check: Check) -> None:
    check()
"""
_STUDY_TEST = """\
from matchwork.studies import Run

from {module} import {title}


def test_every_cell_agrees() -> None:
    assert {{cell.status for cell in {title}().replicate("1", Run())}} == {{"agrees"}}
"""


def new(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"One of {', '.join(KINDS)}.")],
    name: Annotated[str, typer.Argument(metavar="NAME", help="Its name in spec strings, such as my_radius.")],
    directory: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: matchwork-NAME]")
    ] = None,
) -> None:
    """Start a plugin: an installable project with a working component and its test."""
    from matchwork._registry.registry import defaults

    kind, name = kind.replace("-", "_"), name.replace("-", "_")
    if kind not in KINDS:
        raise SpecError(f"There is no kind {kind!r}. {suggestion(kind, KINDS)}")
    title = name.title().replace("_", "")
    if not re.fullmatch(r"[a-z][a-z0-9]{0,30}(_[a-z0-9]{1,30}){0,4}", name) or any(
        map(keyword.iskeyword, (name, title))
    ):
        raise SpecError(
            f"{name!r} cannot be a name. Use lower-case letters, digits and underscores, as in my_radius."
        )
    if name in ("auto", "plugins") or name in defaults().RESERVED:
        raise SpecError(f"The name {name!r} belongs to matchwork itself. Choose another.")
    source = resources.files("matchwork._cli.templates").joinpath(f"{kind}.py").read_text(encoding="utf-8")
    if re.search(rf"(?<![.\w]){title}\b", source + _HARNESS_TEST) and title != "Example":
        title = f"My{title}"
    words = {"name": name, "title": title, "what": kind.replace("_", " "), "module": f"matchwork_{name}"}
    words["project"] = words["module"].replace("_", "-")
    words["command"] = f"matchwork {'replicate' if kind == 'study' else 'check'} {name}"
    files = {
        f"matchwork_{name}.py": source.replace("example", name).replace("Example", title),
        f"test_{name}.py": (_STUDY_TEST if kind == "study" else _HARNESS_TEST).format(**words),
        "pyproject.toml": _PROJECT.format(**words),
        "README.md": _README.format(**words),
    }
    folder = directory or Path(words["project"])
    _write_all(folder, files)
    print(
        f"Wrote {', '.join(files)} in {folder}. Next:"
        f"\n  pip install --editable {folder.resolve()}\n  {words['command']}"
    )


def _write_all(folder: Path, files: dict[str, str]) -> None:
    """All of them or none, and never over another."""
    if taken := [name for name in files if (folder / name).exists() or (folder / name).is_symlink()]:
        raise DataError(
            f"{folder} already has {', '.join(taken)}. Nothing was written; choose another --directory."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot write in {folder}: {error.strerror or error}.") from error
    with ExitStack() as stack:
        for name, text in files.items():
            stack.enter_context(replacing(folder / name)).write_text(text, encoding="utf-8")
