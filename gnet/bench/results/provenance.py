"""What a row was measured on: packages, commit and CPU."""

import json
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import gnet

_CORE = (
    *("numpy", "scipy", "sklearn", "numba", "torch", "gpytorch", "kan", "gpboost"),
    *("catboost", "pytabkit", "pyBayesPPR", "pyBASS", "openturns"),
)
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "kan": "pykan", "pyBASS": "pybass-emu"}


def versions(*modules: str) -> dict[str, str]:
    """Find the versions of the numerical libraries that this process loaded, and of `modules`."""
    found = {"python": platform.python_version(), "gnet-bench": gnet.__version__}
    loaded = [name for name in _CORE if name in sys.modules]
    for module in loaded + [name for name in modules if name and not name.startswith("gnet")]:
        found |= installed(module)
    return found


@cache
def installed(module: str) -> dict[str, str]:
    """Find the version of each distribution that provides this top-level module."""
    owners = [_DISTRIBUTIONS.get(module, module)] if module in _CORE else _owners().get(module, [])
    found = {}
    for name in owners:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


_owners = cache(metadata.packages_distributions)


def commit() -> str:
    """Find the commit of gnet-bench, from its checkout or its git install. A wheel has none."""
    root = Path(gnet.__file__).resolve().parent.parent
    with suppress(OSError, subprocess.SubprocessError):
        if (root / ".git").exists():
            changes = _git(root, "status", "--porcelain", "--", "gnet", "baselines", "suites")
            return _git(root, "rev-parse", "--short=12", "HEAD") + ("+edits" if changes else "")
    with suppress(metadata.PackageNotFoundError, KeyError, ValueError):
        origin = metadata.distribution("gnet-bench").read_text("direct_url.json")
        return json.loads(origin or "{}")["vcs_info"]["commit_id"][:12]
    return ""


@cache
def cpu() -> str:
    """Name the processor. Virtual machines often hide its name, so its model is added."""
    with suppress(OSError, KeyError):
        block = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        lines = (line.partition(":") for line in block.splitlines())
        facts = {name.strip(): value.strip() for name, _, value in lines}
        return f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return platform.processor() or platform.machine()


def _git(root: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
    return subprocess.check_output(
        command, text=True, timeout=30, stderr=subprocess.DEVNULL
    ).strip()
