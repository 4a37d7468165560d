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

_CORE = ("numpy", "scipy", "sklearn", "numba", "torch", "gpytorch", "kan", "gpboost")
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "kan": "pykan"}


def versions(*modules: str) -> dict[str, str]:
    """The versions of the numerical libraries that this process loaded, and of `modules`."""
    found = {"python": platform.python_version(), "gnet-bench": gnet.__version__}
    others = [name for name in modules if name not in _CORE and not name.startswith("gnet")]
    owners = metadata.packages_distributions() if others else {}
    names = [_DISTRIBUTIONS.get(name, name) for name in _CORE if name in sys.modules]
    for name in names + [owner for module in others for owner in owners.get(module, [])]:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def commit() -> str:
    """The commit of gnet-bench, from its checkout or its git install. Empty for a wheel."""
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
    with suppress(OSError, KeyError):
        block = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        facts = {k.strip(): v.strip() for k, _, v in (s.partition(":") for s in block.split("\n"))}
        return f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return platform.processor() or platform.machine()


def _git(root: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
    return subprocess.check_output(
        command, text=True, timeout=30, stderr=subprocess.DEVNULL
    ).strip()
