"""Write pip constraints that hold each dependency at its lower bound. Run by `tox -e lowest`."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [listed for name, listed in project["optional-dependencies"].items() if name != "dev"]
pins = []
for requirement in (line for listed in (project["dependencies"], *extras) for line in listed):
    if not (bound := re.match(r"([\w-]+)>=([\d.]+)", requirement)):
        sys.exit(f"{requirement!r} has no lower bound.")
    pins.append(f"{bound[1]}=={bound[2]}\n")
Path(sys.argv[1]).write_text("".join(pins))
