"""What a model may declare to the harness. See `gnet.bench.protocol` for the whole contract."""

from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any


@dataclass(frozen=True)
class Limits:
    """Where a model stops. A job beyond a limit becomes a `skipped` row with the reason."""

    max_rows: int | None = None
    max_features: int | None = None
    requires: tuple[str, ...] = ()

    def missing_library(self) -> str | None:
        missing = [name for name in self.requires if find_spec(name.partition(".")[0]) is None]
        return f"needs {' and '.join(missing)}, which is not installed" if missing else None

    def exceeded(self, n_rows: int, n_features: int) -> str | None:
        if self.max_rows is not None and n_rows > self.max_rows:
            return f"{n_rows:,} training rows; the model's limit is {self.max_rows:,}"
        if self.max_features is not None and n_features > self.max_features:
            return f"{n_features:,} inputs; the model's limit is {self.max_features:,}"
        return None


def variant(model: type, description: str, **defaults: Any) -> "partial[Any]":
    """A model class with other defaults, to register under a name of its own."""
    factory = partial(model, **defaults)
    factory.__doc__ = description
    return factory
