"""Write pip constraints that hold each dependency at its lower bound. Run by `tox -e lowest`."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
requirements = list(project["dependencies"])
for extra, listed in project["optional-dependencies"].items():
    if extra != "dev":  # The tools that run the tests are no dependencies of the product.
        requirements += listed

pins = []
for requirement in requirements:
    if requirement.startswith(f"{project['name']}["):  # One extra includes another.
        continue
    bound = re.match(r"([\w-]+)>=([\d.]+)", requirement)
    if not bound:
        sys.exit(f"{requirement!r} has no lower bound.")
    pins.append(f"{bound[1]}=={bound[2]}\n")
Path(sys.argv[1]).write_text("".join(pins))
