"""Models given as Python objects: copying, naming, hashing and sending them to a job."""

import copy
import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gnet.errors import GNetError

SEED_NAMES = ("random_state", "seed")
THREAD_NAMES = ("n_threads", "n_jobs")
_LONGEST_NAME = 80
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__"),
    *("_abc_impl", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
}


class Copies:
    """Builds fresh copies of a configured object. Seeds that it leaves open get the job's."""

    def __init__(self, model: Any) -> None:
        self.model = _fresh(model)
        self.__doc__ = type(model).__doc__

    def __call__(self, seed: int = 0, n_threads: int | None = None, **parameters: Any) -> Any:
        model = _fresh(self.model)
        sklearn_like = hasattr(model, "get_params") and hasattr(model, "set_params")
        settings = model.get_params() if sklearn_like else getattr(model, "__dict__", {})
        supplied = {}
        for key, value in settings.items():
            last = key.rpartition("__")[2]
            if last in SEED_NAMES and value is None:
                supplied[key] = seed
            elif last in THREAD_NAMES and n_threads is not None:
                supplied[key] = n_threads
        if sklearn_like:
            model.set_params(**supplied | parameters)
            return model
        for key, value in (supplied | parameters).items():
            if key not in settings:
                raise GNetError(f"{type(model).__name__} has no setting {key!r}.")
            setattr(model, key, value)
        return model


def factory_of(model: Any) -> Callable[..., Any]:
    """Return what builds the model: a class or a function itself, or the copier of an object."""
    if not isinstance(model, type) and hasattr(model, "fit"):
        return Copies(model)
    if not callable(model):
        raise GNetError(
            f"{model!r} is not a model. Give a name, a class, an object with fit and predict, "
            "or a function that builds one."
        )
    return model


def name_of(model: Any) -> str:
    """Name a model, as in MyModel, Ridge(alpha=2) or StandardScaler > SVR(C=3)."""
    if isinstance(model, partial):
        name = _call(name_of(model.func), model.keywords)
    elif getattr(model, "__name__", "") == "<lambda>":
        name = "lambda"
        with suppress(Exception):  # It may need the job's seed.
            name = name_of(model())
    elif hasattr(model, "__name__"):
        name = model.__name__
    elif isinstance(getattr(model, "steps", None), list):
        name = " > ".join(_shown(step) for _, step in model.steps)
    else:
        name = _call(type(model).__name__, _changed_settings(model))
    if len(name) > _LONGEST_NAME:  # Long names often differ only in what is cut.
        name = f"{name[: _LONGEST_NAME - 8]}… {hashlib.sha256(name.encode()).hexdigest()[:6]}"
    return name


def pack(factory: Any, name: str) -> bytes:
    """Pickle a factory with the code of all that is not installed, so a worker needs no files."""
    import cloudpickle

    reached = _Hash(factory).own_modules
    added = [m for m in reached if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(factory)
    except Exception as error:
        raise GNetError(
            f"Cannot send the model {name!r} to its job ({type(error).__name__}: {error}). "
            "Open files, locks and the like belong inside its fit method."
        ) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def digest_of(factory: Any) -> str:
    """Hash the settings, the code, and whatever that code refers to by name.

    A pickle's own bytes will not do: they change with a cell's number and with each restart.
    """
    return _Hash(factory).hexdigest()


def _fresh(model: Any) -> Any:
    try:
        if hasattr(model, "__sklearn_clone__"):
            with suppress(RuntimeError, AttributeError):  # It does not just store its parameters.
                return model.__sklearn_clone__()
        return copy.deepcopy(model)
    except (TypeError, pickle.PicklingError) as error:
        raise GNetError(f"Cannot copy the model {type(model).__name__} ({error}).") from None


def _changed_settings(model: Any) -> dict[str, Any]:
    try:
        parameters = inspect.signature(type(model)).parameters
    except (TypeError, ValueError):
        return {}
    return {
        name: getattr(model, name)
        for name, parameter in parameters.items()
        if hasattr(model, name) and repr(getattr(model, name)) != repr(parameter.default)
    }


def _call(name: str, settings: dict[str, Any]) -> str:
    listed = ", ".join(f"{key}={_shown(value)}" for key, value in settings.items())
    return f"{name}({listed})" if listed else name


def _shown(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    text = " ".join(repr(value).split())
    is_model = hasattr(value, "fit") or hasattr(value, "__name__")
    return name_of(value) if is_model or " at 0x" in text.lower() else text


@cache
def _is_installed(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    if name == "__main__" or name not in sys.modules:
        return False
    if file is None or name.partition(".")[0] in ("gnet", "gnet_baselines", "gnet_suites"):
        return True
    path = Path(file)
    in_packages = {"site-packages", "dist-packages"} & set(path.parts)
    return (
        bool(in_packages)
        or path.suffix != ".py"
        or path.is_relative_to(sysconfig.get_path("stdlib"))
    )


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _Hash:
    """Walks an object. Installed code counts by its name, and the user's own by its content."""

    def __init__(self, root: Any) -> None:
        self._digest = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self.own_modules: set[ModuleType] = set()
        self._add(root)

    def hexdigest(self) -> str:
        return self._digest.hexdigest()[:16]

    def _add(self, item: Any) -> None:
        self._digest.update(f"<{type(item).__name__}>".encode())
        if item is None or isinstance(item, str | bytes | int | float | complex):
            self._digest.update(repr(item).encode())
        elif type(item) is np.ndarray and not item.dtype.hasobject:
            self._digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif type(item) is tuple:
            for part in (len(item), *item):
                self._add(part)
        elif id(item) in self._seen:
            self._add(self._seen[id(item)][0])
        else:
            self._seen[id(item)] = (len(self._seen), item)  # Kept, so that its id is not reused.
            self._add(self._parts(item))

    def _parts(self, item: Any) -> tuple[Any, ...]:
        """Return what an object consists of, as far as that decides how it behaves."""
        if type(item) is list:
            return tuple(item)
        if type(item) is dict:
            return tuple(item.items())
        if isinstance(item, set | frozenset):
            return tuple(sorted(item, key=repr))
        if isinstance(item, CodeType):
            signature = item.co_varnames, item.co_argcount, item.co_kwonlyargcount
            return item.co_code, item.co_consts, item.co_names, signature
        if isinstance(item, staticmethod | classmethod):
            return (item.__func__,)
        if isinstance(item, property):
            return item.fget, item.fset
        if isinstance(item, ModuleType | type | FunctionType):
            return self._definition(item)
        if callable(item) and getattr(item, "__wrapped__", None):  # It is compiled or cached.
            return (item.__wrapped__,)
        try:
            reduced = item.__reduce_ex__(4)
        except Exception:  # What cannot be pickled is reported by `pack`.
            return (type(item),)
        if isinstance(reduced, str):
            return (reduced,)
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)

    def _definition(self, item: Any) -> tuple[Any, ...]:
        """Return the parts of a module, a class or a function."""
        home = item.__name__ if isinstance(item, ModuleType) else str(item.__module__)
        name = getattr(item, "__qualname__", home)
        if _is_installed(home) and "<locals>" not in name:
            return home, name, str(getattr(item, "revision", ""))
        if home != "__main__" and home in sys.modules and not _is_installed(home):
            self.own_modules.add(sys.modules[home])
        if isinstance(item, FunctionType):
            used = [n for n in _names_in(item.__code__) if n in item.__globals__]
            held = []
            for cell in item.__closure__ or ():
                with suppress(ValueError):  # An empty cell.
                    held.append(cell.cell_contents)
            defaults = item.__defaults__, item.__kwdefaults__, vars(item)
            return item.__code__, defaults, tuple(held), tuple(item.__globals__[n] for n in used)
        members = vars(item).items()
        if isinstance(item, ModuleType):
            return tuple((key, value) for key, value in members if not key.startswith("__"))
        return name, item.__bases__, tuple((k, v) for k, v in members if k not in _BOOKKEEPING)
