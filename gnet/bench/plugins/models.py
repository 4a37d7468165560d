"""The model registry: from a name to a model, with what identifies its results."""

import ast
import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gnet.bench.plugins import objects, sources
from gnet.bench.plugins.wrapping import Standardized
from gnet.bench.protocol import Limits
from gnet.errors import GNetError, unknown
from gnet.source import source_hash

GROUP = "gnet.models"
OUR_CODE = "model code"


@dataclass(frozen=True)
class ModelSource:
    """Where a model's code is, and what it declares."""

    name: str
    """The registered name, or the reference with the folders of a file left out."""
    reference: str
    factory: Callable[..., Any] | None = None
    problem: str = ""
    """The reason why there is no factory, if there is none."""
    file: Path | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    """A user's file and its helpers, which travel with each job."""
    code: str = ""
    """A hash of the source, for all models but ours, whose rows are named by their revision."""

    parcel: bytes = b""
    """A factory from the caller's own process, pickled for the job's. It is never stored."""

    def declared(self, attribute: str, default: Any) -> Any:
        """Read an attribute that the factory declares, or else its class."""
        return getattr(self.factory, attribute, getattr(_owner(self.factory), attribute, default))

    @property
    def package(self) -> str:
        """The top-level module of a model that is not ours, nor in a user's file."""
        if self.file or not self.code:
            return ""
        return str(getattr(_owner(self.factory), "__module__", "")).partition(".")[0]

    @property
    def our_code(self) -> dict[str, str]:
        """For a model of ours, a hash of its source, as an entry of a row's `versions`."""
        code = None if self.code else source_hash(self.reference.partition(":")[0])
        return {OUR_CODE: code} if code else {}

    @property
    def revision(self) -> str:
        """The revision that the model declares, or "" if it declares none."""
        return str(self.declared("revision", ""))

    @property
    def limits(self) -> Limits:
        """The limits that the model declares."""
        limits = self.declared("limits", None)
        return limits if isinstance(limits, Limits) else Limits()

    @property
    def description(self) -> str:
        """The first line of the factory's docstring."""
        return (inspect.getdoc(self.factory) or "").partition("\n")[0] if self.factory else ""

    def check_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Refuse a parameter that the factory does not take."""
        accepted = _signature(self.factory) if self.factory else None
        if accepted is None or any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
            return
        for key in parameters:
            if key not in accepted:
                raise unknown("parameter", key, accepted, f"model {self.name!r}")


def model_names() -> list[str]:
    """List the registered models."""
    return sorted(sources.registered(GROUP))


def find_model(name: str, base: Path | None = None) -> ModelSource:
    """Look a model up. A misspelt name raises; a broken plug-in comes back with its problem."""
    point = sources.registered(GROUP).get(name)
    if point is None and ":" not in name and not sources.is_r(name):
        if name.endswith(".py"):
            raise GNetError(f"Name the class in the file too, as in {name}:MyModel.")
        raise unknown("model", name, model_names())
    reference = point.value if point else name
    file = None if point else sources.as_file(name, base or Path.cwd())
    files = sources.file_with_helpers(file) if file else {}
    if file:
        name = file.name if sources.is_r(name) else f"{file.name}:{name.rpartition(':')[2]}"
        reference = name
    code = sources.digest_files(files) if file else ""
    try:
        factory = sources.load_entry_point(point) if point else sources.load(reference, file)
    except sources.BrokenPlugin as error:
        return ModelSource(name, reference, None, str(error), file, files, code or "broken")
    try:
        factory = objects.factory_of(factory)
    except GNetError:
        problem = f"{reference} is not a class, a function or a model"
        return ModelSource(name, reference, None, problem, file, files, code or "broken")
    if not file and not (point and sources.is_ours(point)):
        code = _module_digest(factory)
    return ModelSource(name, reference, factory, "", file, files, code)


def source_of(model: Any) -> ModelSource:
    """Describe a class, a configured object or a factory, wherever it was defined."""
    factory = objects.factory_of(model)
    name = objects.name_of(model)
    parcel = objects.pack(factory, name)
    return ModelSource(name, name, factory, code=objects.digest_of(factory), parcel=parcel)


def split_call(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name(a=1, b="x")` into the name and its parameters, which must be literals."""
    end_of_path = max(map(text.rfind, (".py:", ".R(", ".r(")))  # A folder may have brackets too.
    start = text.find("(", end_of_path + 1)
    if start < 0 or not text.rstrip().endswith(")"):
        return text.strip(), {}
    try:
        call = ast.parse(f"f{text[start:]}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise ValueError
        parameters = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, ValueError, TypeError):
        raise GNetError(
            f"Cannot read the parameters in {text!r}. Write them as name(depth=3, loss='huber'), "
            "and a sweep as name(depth={2, 3, 4})."
        ) from None
    return text[:start].strip(), parameters


def build(
    factory: Callable[..., Any], parameters: Mapping[str, Any], seed: int, threads: int | None
) -> Any:
    """Build a model with the seed and the thread count, wrapped to get standardised data."""
    accepted = _signature(factory) or {}
    supplied = {name: seed for name in objects.SEED_NAMES if name in accepted}
    if threads is not None:
        supplied |= {name: threads for name in objects.THREAD_NAMES if name in accepted}
    # TOML and JSON have no tuples, and scikit-learn often insists on them.
    given = dict(parameters)
    for key, value in parameters.items():
        if isinstance(value, list) and key in accepted and isinstance(accepted[key].default, tuple):
            given[key] = tuple(value)
    model = factory(**(supplied | given))
    for method in ("fit", "predict"):
        if not callable(getattr(model, method, None)):
            raise GNetError(f"{type(model).__name__} is not a model: it has no {method} method.")
    return model if getattr(model, "raw_data", False) else Standardized(model)


def make_model(name: Any, seed: int = 0, **parameters: Any) -> Any:
    """Build an unfitted model, as the harness would.

    Parameters
    ----------
    name : str, class, object or callable
        A registered name, `package.module:Class`, `file.py:Class` or `file.R`. It may also be a
        class, a configured object, which is copied, or a function that builds a model.
    seed : int, default=0
        The model gets it as `random_state` or `seed`, if it has such a parameter.
    **parameters
        Arguments for the model's constructor.

    Returns
    -------
    object
        The model. Unless it declares `raw_data`, it is wrapped so that it sees standardised data.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet.bench import make_model
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> model = make_model("nystrom", max_rank=20).fit(X, np.sin(3 * X[:, 0]))
    >>> model.predict([[0.5]]).round(2).tolist()
    [1.0]
    """
    if isinstance(name, str):
        name, written = split_call(name)
        source = find_model(name)
        parameters = written | parameters
    else:
        source = ModelSource(objects.name_of(name), "", objects.factory_of(name))
    if source.factory is None:
        raise sources.BrokenPlugin(f"Model {name!r} is broken: {source.problem}")
    source.check_parameters(parameters)
    return build(source.factory, parameters, seed, None)


def _owner(factory: Any) -> Any:
    """Return the object from which a factory's class attributes are read."""
    if isinstance(factory, objects.Copies):
        return factory.model
    return factory.func if isinstance(factory, partial) else factory


def _signature(factory: Callable[..., Any]) -> Mapping[str, inspect.Parameter] | None:
    try:
        return inspect.signature(factory).parameters
    except (TypeError, ValueError):
        return None


def _module_digest(factory: Any) -> str:
    file = getattr(sys.modules.get(getattr(_owner(factory), "__module__", "")), "__file__", None)
    return sources.digest_files({"": Path(file).read_bytes()}) if file else ""
