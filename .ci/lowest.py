"""Print requirements that pin each library that users install to its lowest declared version."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["pandas"]:
    print(requirement.replace(">=", "=="))
