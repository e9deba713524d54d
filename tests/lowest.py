"""Print pip constraints that hold every dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (line for lines in project["optional-dependencies"].values() for line in lines)
for requirement in (*project["dependencies"], *extras):
    if found := re.fullmatch(r"([\w-]+)(\[\w+\])?>=([\d.]+)", requirement):
        print(f"{found[1]}=={found[3]}")
