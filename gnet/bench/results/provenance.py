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

_CORE: tuple[str, ...] = (
    "numpy",
    "scipy",
    "sklearn",
    "numba",
    "torch",
    "gpytorch",
    "kan",
    "gpboost",
)
_CORE += ("catboost", "pytabkit", "pyBayesPPR")
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "kan": "pykan"}


def versions(*modules: str) -> dict[str, str]:
    """The versions of the numerical libraries that this process loaded, and of `modules`."""
    found = {"python": platform.python_version(), "gnet-bench": gnet.__version__}
    loaded = [name for name in _CORE if name in sys.modules]
    for module in loaded + [name for name in modules if name and not name.startswith("gnet")]:
        found |= installed(module)
    return found


@cache
def installed(module: str) -> dict[str, str]:
    """The version of each distribution that provides this top-level module."""
    owners = [_DISTRIBUTIONS.get(module, module)] if module in _CORE else _owners().get(module, [])
    found = {}
    for name in owners:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


_owners = cache(metadata.packages_distributions)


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
