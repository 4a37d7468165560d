"""The benchmark harness: models and tasks in, one tidy row per job out."""

from importlib import import_module
from typing import Any

_HOMES = {
    "Dataset": "protocol",
    "Limits": "protocol",
    "Metric": "protocol",
    "Model": "protocol",
    "Task": "protocol",
    "check_model": "plugins.conformance",
    "load_results": "results.reading",
    "make_model": "plugins.models",
    "run": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Lazy, so that a job's process loads only what its model needs.
    if name in _HOMES:
        return getattr(import_module(f"gnet.bench.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gnet.bench' has no attribute {name!r}")
