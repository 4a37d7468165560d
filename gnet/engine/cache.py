"""Where compiled functions are kept between processes.

Numba's own cache watches only a function's own file, so it keeps a stale callee from another. It
also writes an index before the data, and reuses the data file's name, so that one failed write
leaves old code in use. Here the name of each file says exactly what it holds, and there is no
index. A file that exists is right, whatever other writers do.
"""

import hashlib
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from gnet.files import atomic
from gnet.source import source_hash


def use_cache(compiled: Any) -> None:
    """Give a function that Numba will compile its cache, or warn that it can have none."""
    try:
        compiled._cache = _Cache(compiled.py_func)
    except RuntimeError:  # Numba found no folder that it can write.
        _warn_of_no_cache()


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:  # A full disk costs the next process time, and this one nothing.
            _warn_of_no_cache()


class _Entries:
    """The compiled versions of one function. Each is a file FUNCTION.STAMP.KEY.nbc.

    The stamp is a hash of the source. The key is Numba's: the argument types and the processor.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._module = function.__module__
        name = function.__qualname__
        if not name.isidentifier():  # Lambdas and inner functions may share their names.
            name = f"line{function.__code__.co_firstlineno}"
        file = Path(function.__code__.co_filename).stem
        self._prefix = f"{file}.{name}-{sys.implementation.cache_tag}"

    def load(self, key: Any) -> Any:
        if source_hash(self._module) is None:
            return None
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        stamp = source_hash(self._module)
        if stamp is None:
            _warn_of_no_cache()
            return
        with atomic(self._path(key)) as stream:
            stream.write(dumps(data))
        self._delete(but_stamp=stamp)

    def flush(self) -> None:
        self._delete(but_stamp=None)

    def _path(self, key: Any) -> Path:
        key_hash = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        return self._folder / f"{self._prefix}.{source_hash(self._module)}.{key_hash}.nbc"

    def _delete(self, but_stamp: str | None) -> None:
        for path in self._folder.glob(f"{self._prefix}.*.nbc"):
            if path.name.split(".")[-3] != but_stamp:
                with suppress(OSError):
                    path.unlink()


@cache
def _announce() -> None:
    print("GNet is compiling its engine. It does so once, in about a minute.", file=sys.stderr)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "GNet cannot keep its compiled code, so every process compiles it again. Set "
        "NUMBA_CACHE_DIR to a folder that you can write.",
        stacklevel=1,
    )
