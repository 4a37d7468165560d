"""A hash of a module's code and of all the code that it imports.

It says when compiled code, or a stored result, is stale. It is taken from the syntax tree without
its docstrings, so that editing a docstring or a comment makes nothing stale.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple


class _Code(NamedTuple):
    tree: str
    imports: list[str]
    """The full names that it imports. Some are of modules, and others of names within those."""


@cache
def source_hash(module: str) -> str | None:
    """Hash an imported module, with what it imports from `gnet` and from its own package.

    Returns None if the module's source cannot be read.
    """
    if _read(module) is None:
        return None
    followed = {"gnet", module.partition(".")[0]}
    trees: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in trees or name.partition(".")[0] not in followed:
            continue
        code = _read(name)
        if code is not None:
            trees[name] = code.tree
            waiting += code.imports
    return hashlib.sha256(repr(sorted(trees.items())).encode()).hexdigest()[:16]


@cache
def _read(module: str) -> _Code | None:
    """Read a module through its package's loader, which also reaches into a zip archive."""
    top_name, _, inner = module.partition(".")
    top = sys.modules.get(top_name)
    # The loader of a package without an __init__.py reads no files.
    read = getattr(getattr(top, "__loader__", None), "get_data", None)
    for path in _possible_files(top, inner):
        with suppress(OSError):
            source = read(str(path)) if read else path.read_bytes()
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            return _parse(source, package)
    return None


def _possible_files(top: object, inner: str) -> Iterator[Path]:
    file = getattr(top, "__file__", None) or ""
    if not inner and file.endswith(".py"):
        yield Path(file)
    for folder in getattr(top, "__path__", ()) if inner else ():
        stem = Path(folder, *inner.split("."))
        yield stem.with_suffix(".py")
        yield stem / "__init__.py"


def _parse(source: bytes, package: str) -> _Code:
    tree = ast.parse(source)
    imports = []
    # Docstrings and imports are statements, so the walk need not enter any expression.
    statements: list[ast.AST] = [tree]
    while statements:
        node = statements.pop()
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            imports += [home, *(f"{home}.{alias.name}" for alias in node.names)]
        for field in "body", "orelse", "finalbody", "handlers", "cases":
            block = getattr(node, field, [])
            block[:] = [statement for statement in block if not _is_docstring(statement)]
            statements += block
    return _Code(ast.dump(tree, annotate_fields=False), imports)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
