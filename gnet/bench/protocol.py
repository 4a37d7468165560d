"""The contract between the harness and its plug-ins: models and tasks."""

import hashlib
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from typing import Any, Protocol, TypeVar

import numpy as np

from gnet.arrays import Floats, Integers, unmasked
from gnet.errors import GNetError

__all__ = [
    *("Dataset", "Limits", "Model", "Task", "Unavailable"),
    *("data_stream", "declaring", "fold_of_rows", "variant"),
]

Factory = TypeVar("Factory")
LEVEL = 0.95
"""Of the intervals that are scored."""
TUNINGS = {"paper": "the paper's", "defaults": "library defaults", "tuned": "tuned by us"}
"""Where a model's settings come from, and how tables say so."""
HALVES = ("tuning", "unseen")


class Unavailable(GNetError):
    """From a task's `make`: it needs something that is not installed. Its jobs are skipped."""


class Model(Protocol):
    """Any object with `fit` and `predict` is a model; it needs no base class.

    The constructor gets the job's seed as `random_state` or `seed`, and the thread count as
    `n_threads` or `n_jobs`, if it has such a parameter. Everything else is optional:

    `predict(X, return_std=True)`
        The mean and the standard deviation of a new observation.
    `predict_interval(X, level)`
        Lower and upper bounds, where they are not mean ± z·std.
    `predict_quantiles(X, levels)`
        Shape (rows, levels). CRPS and the coverage at each level then come from these.
    `log_density(X, y)`
        For the NLPD. It is called only once the predictions are handed in.
    `n_parameters_`
        The number of fitted parameters.
    `revision` (class attribute)
        Change it when results change: the model's stored jobs then run again.
    `limits` (class attribute)
        A `Limits`.
    `tuning` (class attribute)
        A key of `TUNINGS`.
    `raw_data` (class attribute)
        True to get inputs and targets in their own units instead of standardised.
    `warm_up(X, y)`
        Loads and compiles on toy data, in place of the default, a whole fit.
    `artifacts()`
        Named arrays to store with the predictions.
    """

    def fit(self, X: Floats, y: Floats) -> Any: ...

    def predict(self, X: Floats) -> Any: ...


@dataclass(frozen=True)
class Limits:
    """Where a model stops. A job beyond a limit becomes a `skipped` row with the reason."""

    max_rows: int | None = None
    max_features: int | None = None
    requires: tuple[str, ...] = ()
    install: str = ""
    """The command that brings what it requires."""
    programs: tuple[str, ...] = ()
    """Those that it needs on the PATH."""

    def missing_library(self) -> str | None:
        missing = [name for name in self.requires if find_spec(name.partition(".")[0]) is None]
        missing += [name for name in self.programs if not shutil.which(name)]
        if not missing:
            return None
        advice = f": {self.install}" if self.install else ""
        return f"needs {' and '.join(missing)}, which is not installed{advice}"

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


def declaring(factory: Factory, **attributes: Any) -> Factory:
    """Give a variant or a function its own `revision`, `limits` or `tuning`."""
    vars(factory).update(attributes)
    return factory


@dataclass(frozen=True)
class Dataset:
    """The rows of one job: (n, p), (n,), (m, p) and (m,). A model sees only the first three."""

    X_train: Floats
    y_train: Floats
    X_test: Floats
    y_test: Floats
    signal: Floats | None = None
    """The noiseless test values, where known. NRMSE is measured against them."""
    test_groups: Integers | None = None
    """Labels of test rows that belong together, for the median NRMSE over groups."""
    total_variance: float | None = None
    """Of an observation, for the FVU."""

    def __post_init__(self) -> None:
        for name in ("X_train", "y_train", "X_test", "y_test", "signal"):
            if getattr(self, name) is not None:
                values = np.ascontiguousarray(unmasked(getattr(self, name)), dtype=np.float64)
                if not (values.size and np.isfinite(values).all()):
                    raise GNetError(f"The task's {name} is empty or holds NaN or infinity.")
                object.__setattr__(self, name, values)
        n, m, p = len(self.y_train), len(self.y_test), self.X_train.shape[-1]
        shapes = {"X_train": (n, p), "y_train": (n,), "X_test": (m, p)}
        shapes |= dict.fromkeys(("y_test", "signal", "test_groups"), (m,))
        for name, shape in shapes.items():
            found = getattr(self, name)
            if found is not None and np.shape(found) != shape:
                raise GNetError(f"The task's {name} has shape {np.shape(found)}, not {shape}.")

    @classmethod
    def split(cls, X: Floats, y: Floats, is_test: Any) -> "Dataset":
        return cls(X[~is_test], y[~is_test], X[is_test], y[is_test])

    @property
    def truth(self) -> Floats:
        return self.y_test if self.signal is None else self.signal

    def fingerprint(self) -> str:
        """A hash of the values at 16 significant bits, so that machines' last digits agree."""
        digest = hashlib.sha256()
        for values in (self.X_train, self.y_train, self.X_test, self.y_test, self.truth):
            digest.update(repr(values.shape).encode())
            flat = values.reshape(-1)
            for start in range(0, flat.size, 2**20):
                bits = (flat[start : start + 2**20] + 0.0).view(np.uint64)
                digest.update(((bits + np.uint64(2**35)) >> np.uint64(36)).astype("<u4").tobytes())
        return digest.hexdigest()[:16]

    def exact_hash(self) -> str:
        """A hash of every bit, for data that this machine makes again."""
        digest = hashlib.sha256()
        groups = np.unique(() if self.test_groups is None else self.test_groups, False, True)[1]
        for values in (self.X_train, self.y_train, self.X_test, self.y_test, self.truth, groups):
            digest.update(repr(values.shape).encode())
            digest.update(values.data)
        return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Task:
    """A source of data. `make(size, repeat)` must return the same rows at every call."""

    name: str
    make: Callable[[int, int], Dataset]
    suite: str = "user"
    description: str = ""
    default_size: int | None = None
    """Training rows when none are asked for. None for a fixed table, whose `size` is 0."""
    allowed_sizes: tuple[int, ...] = ()
    """The only sizes that exist. Empty for any."""
    folds: int | None = None
    """For cross-validation: repeat k is fold k, and all folds run by default."""
    revision: str = "1"
    """Change it when the data change. Stored rows are also checked against the data themselves."""
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Parameters that a protocol prescribes on this task, by model name."""
    skips: Mapping[str, str] = field(default_factory=dict)
    """Models that a protocol leaves out of this task, with the reason."""
    illustration: Callable[[int], Mapping[str, Floats]] | None = None
    """Arrays behind a repeat's test rows, for a figure of the task itself."""
    named_sizes: Mapping[str, int] = field(default_factory=dict)
    """The suite's size classes, such as "small", with this task's size in each. They run by
    default, and the leaderboard shows them apart. A fixed table names its class with size 0."""
    default_repeats: int | None = None
    """When none are asked for; otherwise 1, or all folds."""
    half: str = ""
    """One of `HALVES`: whether defaults may be developed on this task."""
    noise: str = ""
    """A word, such as "noisy", by which the leaderboard splits the suite."""
    family: str = ""
    """Shared by tasks that are not independent, such as one function with and without noise."""
    chapter: str = ""
    """Names a `gnet.report.Chapter` of figures and claims, as ``package.module:NAME``."""

    def __post_init__(self) -> None:
        if self.half not in ("", *HALVES):
            raise GNetError(f"A task's half is one of {HALVES}, not {self.half!r}.")


def data_stream(*labels: object) -> np.random.RandomState:
    """A generator seeded by the labels alone, whose stream is the same on every machine."""
    digest = hashlib.sha256("/".join(map(str, labels)).encode()).digest()
    return np.random.RandomState(int.from_bytes(digest[:4], "little"))


def fold_of_rows(n_rows: int, folds: int) -> Integers:
    """The fold, from 0, in which each row is a test row, (n_rows,)."""
    return np.random.RandomState(0).permutation(n_rows) % folds
