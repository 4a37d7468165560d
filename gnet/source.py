"""A hash of one of our files and of all that it imports, which says when old results are stale."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^ *from (gnet\b|\.+)\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_hash(file: str) -> str:
    """It follows relative imports, and those from `gnet`."""
    found, waiting = dict[Path, str](), [Path(file)]
    while waiting:
        if (path := waiting.pop()) not in found:
            found[path], imported = _read(path)
            waiting += imported
    return hashlib.sha256("".join(sorted(found.values())).encode()).hexdigest()[:16]


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    text, imported = path.read_text("utf-8") if path.is_file() else "", list[Path]()
    for start, module, names in _IMPORT.findall(text):
        base = (_ROOT if start == "gnet" else path.parents[len(start) - 1]).joinpath(
            *module.split(".")
        )
        for stem in base, *(base / name for name in re.findall(r"\w+", names)):
            imported += filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))
    return text, imported
