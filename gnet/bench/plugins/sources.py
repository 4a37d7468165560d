"""Finding the object behind a name: an entry point, `module:Name`, `file.py:Name`, `file.R`."""

import ast
import hashlib
import importlib
import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from gnet.bench.plugins.r_model import RModel
from gnet.errors import GNetError, unknown

_SOURCED = re.compile(rb"""\bsource\(\s*(?:file\s*=\s*)?["']([^"'\0]+)""")


class BrokenPlugin(GNetError):
    """A plug-in exists but cannot be imported."""


@cache
def registered(group: str) -> dict[str, EntryPoint]:
    """Return the entry points by name. Another package cannot take over one of our names."""
    points = sorted(entry_points(group=group), key=is_ours)
    return {point.name: point for point in points}


def is_ours(point: EntryPoint) -> bool:
    """Say whether an entry point is one of gnet-bench's own."""
    return point.dist is not None and point.dist.name.replace("_", "-") == "gnet-bench"


def digest(value: Any) -> str:
    """Hash JSON-like data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def is_r(name: str) -> bool:
    """Say whether a name is that of an R file."""
    return name.endswith((".R", ".r"))


def split_label(text: str, base: Path) -> tuple[str, str]:
    """Split LABEL=REFERENCE into its two parts. The label is empty if there is none.

    An equals sign inside brackets belongs to a parameter, and one in the path of a file to that.
    """
    start = re.match(r"((?:[^=()]|\([^()]*\))+)=", text)
    file = re.match(r".*\.(py(?=:)|[Rr](?=$|\())", text)
    if not start or not start[1].strip() or (file and (base / file[0]).is_file()):
        return "", text
    return start[1].strip(), text[start.end() :].strip()


def as_file(reference: str, base: Path) -> Path | None:
    """Find the file that a reference names, if it names one of the user's."""
    location = reference if is_r(reference) else reference.rpartition(":")[0]
    if location.endswith(".py") or is_r(reference):
        path = (base / Path(location).expanduser()).resolve()
        if not path.is_file():
            raise GNetError(f"The file {path} in {reference!r} does not exist.")
        return path
    local = base / f"{location}.py"
    return local.resolve() if location.isidentifier() and local.is_file() else None


def file_with_helpers(path: Path) -> dict[str, bytes]:
    """Read a file, and the files and packages beside it that it imports, by relative path."""
    found: dict[str, bytes] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        name = file.relative_to(path.parent).as_posix()
        if name in found:
            continue
        found[name] = file.read_bytes()
        helpers = _r_helpers if is_r(name) else _python_helpers
        waiting.extend(helpers(found[name], path.parent))
    return found


def _r_helpers(code: bytes, folder: Path) -> Iterator[Path]:
    for sourced in _SOURCED.findall(code):
        helper = (folder / sourced.decode(errors="replace")).resolve()
        if helper.is_file() and helper.is_relative_to(folder):
            yield helper


def _python_helpers(code: bytes, folder: Path) -> Iterator[Path]:
    for module in _imported(code):
        helper = folder / module
        if (helper / "__init__.py").is_file():
            yield from helper.rglob("*.py")
        elif helper.with_suffix(".py").is_file():
            yield helper.with_suffix(".py")


def digest_files(files: dict[str, bytes]) -> str:
    """Hash the names and contents of files."""
    return digest({name: hashlib.sha256(text).hexdigest() for name, text in files.items()})


def load(reference: str, file: Path | None = None) -> Any:
    """Import the object. A wrong name raises GNetError, a failing import BrokenPlugin."""
    if file and is_r(file.name):
        return partial(RModel, file)
    location, _, name = reference.rpartition(":")
    if not location or not name:
        raise GNetError(f"{reference!r} must look like file.py:Name or package.module:Name.")
    try:
        module = _import_file(file) if file else importlib.import_module(location)
    except (Exception, SystemExit) as error:
        absent = isinstance(error, ModuleNotFoundError) and not file
        if absent and f"{location}.".startswith(f"{getattr(error, 'name', '')}."):
            raise GNetError(f"No module {location!r} is installed, for {reference!r}.") from None
        raise BrokenPlugin(
            f"importing {location} failed: {type(error).__name__}: {error}"
        ) from error
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            raise unknown("name", part, (n for n in dir(found) if n[0] != "_"), location)
        found = getattr(found, part)
    return found


def load_entry_point(point: EntryPoint) -> Any:
    """Import a registered object. Whatever is wrong is the plug-in's fault, not the user's."""
    try:
        return load(point.value)
    except GNetError as error:
        raise BrokenPlugin(str(error)) from error


def _imported(source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # The import itself reports this.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _import_file(path: Path) -> ModuleType:
    # The module gets a private name, as the file may be called baselines.py, or random.py.
    name = f"gnet_user_{digest(str(path))}"
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    with _searching(path.parent):
        # Cached bytecode could miss an edit that was made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


@contextmanager
def _searching(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
