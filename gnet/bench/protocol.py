"""The contract between the harness and its plug-ins: models, tasks and metrics."""

import hashlib
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from typing import Any, Protocol, TypeVar

import numpy as np

from gnet.arrays import Floats, Integers, unmasked
from gnet.errors import GNetError

__all__ = [
    *("Dataset", "Limits", "Metric", "Model", "Task", "Unavailable"),
    *("data_stream", "declaring", "fold_of_rows", "variant"),
]

Factory = TypeVar("Factory")
LEVEL = 0.95
"""The level of the intervals that are scored."""
TUNINGS = {"paper": "the paper's", "defaults": "library defaults", "tuned": "tuned by us"}
"""Where a model's settings come from, and how tables say so."""
HALVES = ("tuning", "unseen")


class Unavailable(GNetError):
    """Raise this from a task's `make` if it needs something that is not installed.

    The task's jobs are then skipped, with the message as the reason.

    Examples
    --------
    >>> from gnet.bench.protocol import Unavailable
    >>> def make(size, repeat):
    ...     raise Unavailable("needs the solver OpenFOAM")
    """


class Model(Protocol):  # numpydoc ignore=PR01
    """Any object with `fit` and `predict` is a model. It needs no base class.

    The constructor gets the job's seed as `random_state` or `seed`, and the thread count as
    `n_threads` or `n_jobs`, if it has such a parameter. Everything else is optional:

    ``fit(X, y, groups)``
        If `fit` has this parameter, it gets an integer label for each training row, whenever the
        task says which rows belong together.
    ``predict(X, return_std=True)``
        It returns the mean and the standard deviation of a new observation.
    ``predict_interval(X, level)``
        It returns lower and upper bounds, where they are not the mean ± z·std.
    ``predict_quantiles(X, levels)``
        It returns the shape (rows, levels). The CRPS and all coverages then come from these.
    ``log_density(X, y)``
        It gives the NLPD, and is called only once the predictions are handed in.
    ``predict_proba(X)``
        It makes the model a classifier, which gets the numbers of the classes as y. It returns a
        column for each class in `classes_`, or else for each class in y, in rising order.
    ``n_parameters_``
        This is the number of fitted parameters.
    ``multi_output`` (class attribute)
        If true, the model gets all k outputs of a task at once, as (n, k), and each result has the
        outputs on its second axis. scikit-learn's tag of this name counts too.
    ``revision`` (class attribute)
        Change it when results change. The model's stored jobs then run again.
    ``limits`` (class attribute)
        This is a `Limits`.
    ``tuning`` (class attribute)
        It says where the settings come from: "paper", "defaults" or "tuned".
    ``raw_data`` (class attribute)
        If true, the model gets inputs and targets in their own units, and not standardised.
    ``warm_up(X, y)``
        It loads and compiles on toy data. Without it, the harness does a whole fit for that.
    ``artifacts()``
        It returns named arrays to store with the predictions.

    Examples
    --------
    >>> import numpy as np
    >>> class Line:
    ...     def fit(self, X, y):
    ...         self.slopes = np.linalg.lstsq(X, y)[0]
    ...     def predict(self, X):
    ...         return X @ self.slopes
    >>> from gnet.bench import check_model
    >>> any(finding.problem for finding in check_model(Line))
    False
    """

    def fit(self, X: Floats, y: Floats) -> Any:
        """Fit the model to the inputs X, of shape (n, p), and the targets y, of shape (n,)."""

    def predict(self, X: Floats) -> Any:
        """Predict the mean at each row of X."""


@dataclass(frozen=True)
class Limits:
    """Where a model stops. A job beyond a limit becomes a `skipped` row with the reason.

    Parameters
    ----------
    max_rows : int, optional
        The most training rows.
    max_features : int, optional
        The most inputs.
    requires : tuple of str, default=()
        The Python modules that the model imports.
    install : str, default=""
        The command that brings what is missing, which the reason quotes.
    programs : tuple of str, default=()
        The programs that the model needs on the PATH.

    Examples
    --------
    >>> from gnet.bench import Limits
    >>> Limits(max_rows=2000).exceeded(n_rows=4000, n_features=3)
    "4,000 training rows; the model's limit is 2,000"
    """

    max_rows: int | None = None
    max_features: int | None = None
    requires: tuple[str, ...] = ()
    install: str = ""
    programs: tuple[str, ...] = ()

    def missing_library(self) -> str | None:
        """Say what is not installed, or return None if nothing is missing."""
        missing = [name for name in self.requires if find_spec(name.partition(".")[0]) is None]
        missing += [name for name in self.programs if not shutil.which(name)]
        if not missing:
            return None
        advice = f": {self.install}" if self.install else ""
        return f"needs {' and '.join(missing)}, which is not installed{advice}"

    def exceeded(self, n_rows: int, n_features: int) -> str | None:
        """Say which limit data of this shape exceed, or return None if they exceed none."""
        if self.max_rows is not None and n_rows > self.max_rows:
            return f"{n_rows:,} training rows; the model's limit is {self.max_rows:,}"
        if self.max_features is not None and n_features > self.max_features:
            return f"{n_features:,} inputs; the model's limit is {self.max_features:,}"
        return None


def variant(model: type, description: str, **defaults: Any) -> "partial[Any]":
    """Give a model class other defaults, to register it under a name of its own.

    Parameters
    ----------
    model : class
        The model's class.
    description : str
        The line that `gnet list` shows.
    **defaults
        Arguments for the constructor, which a user can still override.

    Returns
    -------
    callable
        It builds the model.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from gnet.bench.protocol import variant
    >>> stiff = variant(Ridge, "Ridge regression with a strong penalty", alpha=100.0)
    >>> stiff().alpha
    100.0
    """
    factory = partial(model, **defaults)
    factory.__doc__ = description
    return factory


def declaring(factory: Factory, **attributes: Any) -> Factory:
    """Give a variant, or a function that builds a model, the attributes that a class would have.

    Parameters
    ----------
    factory : callable
        The variant or the function.
    **attributes
        Any of `revision`, `limits` and `tuning`, as `Model` describes them.

    Returns
    -------
    callable
        The same factory.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from gnet.bench.protocol import declaring, variant
    >>> declaring(variant(Ridge, "Ridge regression"), revision=2).revision
    2
    """
    vars(factory).update(attributes)
    return factory


@dataclass(frozen=True)
class Metric:
    """A score of predictions. The runner and the report know it by its name and direction alone.

    Wherever a metric is asked for, a plain function will do. Use this class to give it another
    name, or to state its direction.

    Parameters
    ----------
    name : str
        The column of results.csv that holds its values.
    function : callable, optional
        It takes the true and the predicted values of one output, both of shape (m,), and returns a
        number. The harness's own metrics have none.
    higher_is_better : bool, optional
        Its direction. By default the function is tried on a perfect prediction and on poor ones,
        and the perfect one's side is the better.
    title : str, optional
        What tables and figures call it. By default that is its name.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet.bench import Metric, run
    >>> worst = Metric("worst", lambda true, predicted: np.abs(true - predicted).max())
    >>> rows = run(["sklearn.linear_model:Ridge"], ["park"], sizes=[100], metrics=[worst])
    >>> bool(rows.worst[0] > rows.rmse[0])
    True
    """

    name: str
    function: Callable[[Floats, Floats], float] | None = None
    higher_is_better: bool | None = None
    title: str = ""

    def __str__(self) -> str:
        return self.title or self.name


@dataclass(frozen=True)
class Dataset:
    """The rows of one job. A model sees the training rows, their groups and the test inputs.

    Parameters
    ----------
    X_train : array of shape (n, p)
        The training inputs.
    y_train : array of shape (n,) or (n, k)
        The training targets, with a column for each of k outputs if there are several.
    X_test : array of shape (m, p)
        The test inputs.
    y_test : array of shape (m,) or (m, k)
        The test observations, on which intervals and densities are scored.
    signal : array of the shape of y_test, optional
        The test values without noise. Where they are known, errors are measured against them.
    test_groups : array of shape (m,), optional
        Labels of test rows that belong together, for the median NRMSE over groups.
    total_variance : float, optional
        The variance of an observation, for the fraction of variance unexplained.
    train_groups : array of shape (n,), optional
        Labels of training rows that belong together, such as those of one patient. A model whose
        `fit` has a parameter `groups` gets them, as integers from 0.
    n_classes : int, optional
        If it is given, the task is one of classification. Its targets are then the numbers of the
        classes, counted from 0.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet.bench import Dataset
    >>> X = np.random.default_rng(0).uniform(size=(30, 2))
    >>> Y = np.column_stack([X.sum(axis=1), X.prod(axis=1)])
    >>> Dataset(X[:20], Y[:20], X[20:], Y[20:], train_groups=np.arange(20) // 5).n_outputs
    2
    """

    X_train: Floats
    y_train: Floats
    X_test: Floats
    y_test: Floats
    signal: Floats | None = None
    test_groups: Integers | None = None
    total_variance: float | None = None
    train_groups: Integers | None = None
    n_classes: int | None = None

    def __post_init__(self) -> None:
        for name in ("X_train", "y_train", "X_test", "y_test", "signal"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_numbers(name, getattr(self, name)))
        n = len(self.y_train)
        m = len(self.y_test)
        p = self.X_train.shape[-1]
        outputs = self.y_train.shape[1:2]
        shapes = {
            "X_train": (n, p),
            "y_train": (n, *outputs),
            "train_groups": (n,),
            "X_test": (m, p),
            "y_test": (m, *outputs),
            "signal": (m, *outputs),
            "test_groups": (m,),
        }
        for name, shape in shapes.items():
            found = getattr(self, name)
            if found is not None and np.shape(found) != shape:
                raise GNetError(f"The task's {name} has shape {np.shape(found)}, not {shape}.")
        if self.train_groups is not None:
            object.__setattr__(self, "train_groups", _numbered(self.train_groups))
        if self.n_classes is not None:
            _check_classes(np.concatenate([self.y_train, self.y_test]), self.n_classes)

    @classmethod
    def split(
        cls, X: Floats, y: Any, is_test: Any, groups: Any = None, n_classes: int | None = None
    ) -> "Dataset":
        """Split a table into training and test rows.

        Parameters
        ----------
        X : array of shape (rows, p)
            The inputs.
        y : array of shape (rows,) or (rows, k)
            The targets.
        is_test : boolean array of shape (rows,)
            It marks the test rows.
        groups : array of shape (rows,), optional
            Labels of rows that belong together. Those of the training rows become `train_groups`.
        n_classes : int, optional
            The number of classes, if y holds their numbers.

        Returns
        -------
        Dataset
            The rows of one job.

        Examples
        --------
        >>> from gnet.bench.protocol import fold_of_rows
        >>> Dataset.split(X, Y, is_test=fold_of_rows(30, 5) == 0).y_test.shape
        (6, 2)
        """
        train_groups = None if groups is None else np.asarray(groups)[~is_test]
        arrays = X[~is_test], y[~is_test], X[is_test], y[is_test]
        return cls(*arrays, train_groups=train_groups, n_classes=n_classes)

    @property
    def n_outputs(self) -> int:
        """The number of outputs, k."""
        return 1 if self.y_train.ndim == 1 else self.y_train.shape[1]

    @property
    def truth(self) -> Floats:
        """The values that errors are measured against: the signal, or else the observations."""
        return self.y_test if self.signal is None else self.signal

    def fingerprint(self) -> str:
        """Hash the values at 16 significant bits, so that machines' last digits do not matter."""
        digest = hashlib.sha256()
        for values in (self.X_train, self.y_train, self.X_test, self.y_test, self.truth):
            digest.update(repr(values.shape).encode())
            flat = values.reshape(-1)
            for start in range(0, flat.size, 2**20):
                # Adding 0 turns −0 into 0. The last 36 bits are then rounded away.
                bits = (flat[start : start + 2**20] + 0.0).view(np.uint64)
                rounded = (bits + np.uint64(2**35)) >> np.uint64(36)
                digest.update(rounded.astype("<u4").tobytes())
        return digest.hexdigest()[:16]

    def exact_hash(self) -> str:
        """Hash every bit and the groups, to recognise data that this machine makes again."""
        test_labels = () if self.test_groups is None else self.test_groups
        arrays: list[Any] = [self.X_train, self.y_train, self.X_test, self.y_test, self.truth]
        arrays.append(np.unique(test_labels, return_inverse=True)[1])
        if self.train_groups is not None:
            arrays.append(self.train_groups)
        if self.n_classes:
            arrays.append(np.array([self.n_classes]))
        digest = hashlib.sha256()
        for values in arrays:
            digest.update(repr(values.shape).encode())
            digest.update(values.data)
        return digest.hexdigest()[:16]


def _checked_numbers(name: str, given: Any) -> Floats:
    values = np.ascontiguousarray(unmasked(given), dtype=np.float64)
    if not (values.size and np.isfinite(values).all()):
        raise GNetError(f"The task's {name} is empty or holds NaN or infinity.")
    is_one_column_of_targets = not name.startswith("X") and values.shape[1:] == (1,)
    return values.ravel() if is_one_column_of_targets else values


def _check_classes(y: Floats, n_classes: Any) -> None:
    if not isinstance(n_classes, int | np.integer) or n_classes < 2:
        raise GNetError(f"The task's n_classes must be a whole number above 1, not {n_classes!r}.")
    if y.ndim > 1 or y.min() < 0 or y.max() >= n_classes or (y % 1).any():
        raise GNetError(
            f"A task of {n_classes} classes needs one target, of whole numbers from 0 to "
            f"{n_classes - 1}."
        )


def _numbered(labels: Any) -> Integers:
    """Number the groups from 0, in the order in which they first appear."""
    import pandas as pd

    numbers, _ = pd.factorize(np.asarray(labels, dtype=object))
    if (numbers < 0).any():
        raise GNetError(f"The task's train_groups has no label in row {np.argmin(numbers)}.")
    return numbers.astype(np.int64)


@dataclass(frozen=True)
class Task:
    """A source of data, on which models are compared.

    Parameters
    ----------
    name : str
        What commands and tables call the task.
    make : callable
        ``make(size, repeat)`` returns a `Dataset`, with the same rows at every call.
    suite : str, default="user"
        Tasks of one suite are ranked together.
    description : str, default=""
        The line that `gnet list` shows.
    default_size : int, optional
        The training rows when none are asked for. A fixed table has none, and its size is 0.
    allowed_sizes : tuple of int, default=()
        The only sizes that exist. If it is empty, any size does.
    folds : int, optional
        For cross-validation: repeat k is fold k, and all folds run by default.
    revision : str, default="1"
        Change it when the data change. Stored rows are also checked against the data themselves.
    overrides : dict, optional
        By a model's name, the parameters that a protocol prescribes for it on this task.
    skips : dict, optional
        By a model's name, the reason why a protocol leaves it out of this task.
    illustration : callable, optional
        Given a repeat, it returns the arrays behind its test rows, for a figure of the task.
    named_sizes : dict, optional
        The suite's size classes, such as "small", with this task's size in each. They run by
        default, and the leaderboard shows them apart. A fixed table names its class with size 0.
    default_repeats : int, optional
        The repeats when none are asked for. Otherwise that is 1, or all the folds.
    half : {"", "tuning", "unseen"}, default=""
        Whether models' defaults may be developed on this task.
    noise : str, default=""
        A word, such as "noisy", by which the leaderboard splits the suite.
    family : str, default=""
        A name that tasks share if they are not independent, such as one function with and without
        noise. A family counts once in an interval or a test.
    chapter : str, default=""
        A `gnet.report.Chapter` of figures and claims, written as ``package.module:NAME``.
    metrics : list, default=()
        Further metrics, each a function, a `Metric` or the name of one. The report ranks this task
        by the first. Without any, it ranks by NRMSE, or by log loss if the task has classes.
    without_groups : tuple of str, default=()
        The models to which a protocol gives no groups on this task, though they could take them.
    classifies : bool, default=False
        Whether its data have `n_classes`. If no model is named, classifiers then run on it.

    Examples
    --------
    >>> from gnet.bench import Dataset, Task
    >>> from gnet.bench.protocol import data_stream
    >>> def make(size, repeat):
    ...     X = data_stream("saddle", size, repeat).uniform(-1, 1, (size + 500, 2))
    ...     y = X[:, 0] * X[:, 1]
    ...     return Dataset(X[:size], y[:size], X[size:], y[size:])
    >>> Task("saddle", make, default_size=100).make(100, 0).X_train.shape
    (100, 2)
    """

    name: str
    make: Callable[[int, int], Dataset]
    suite: str = "user"
    description: str = ""
    default_size: int | None = None
    allowed_sizes: tuple[int, ...] = ()
    folds: int | None = None
    revision: str = "1"
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    skips: Mapping[str, str] = field(default_factory=dict)
    illustration: Callable[[int], Mapping[str, Floats]] | None = None
    named_sizes: Mapping[str, int] = field(default_factory=dict)
    default_repeats: int | None = None
    half: str = ""
    noise: str = ""
    family: str = ""
    chapter: str = ""
    metrics: Sequence[Any] = ()
    without_groups: tuple[str, ...] = ()
    classifies: bool = False

    def __post_init__(self) -> None:
        if self.half not in ("", *HALVES):
            raise GNetError(f"A task's half is one of {HALVES}, not {self.half!r}.")


def data_stream(*labels: object) -> np.random.RandomState:
    """Make a random generator whose stream depends on the labels alone, on every machine.

    Parameters
    ----------
    *labels
        Whatever tells this data set from others, such as the task's name, the size and the repeat.

    Returns
    -------
    numpy.random.RandomState
        The generator. NumPy keeps the streams of this class fixed from release to release.

    Examples
    --------
    >>> from gnet.bench.protocol import data_stream
    >>> data_stream("saddle", 100, 0).uniform() == data_stream("saddle", 100, 0).uniform()
    True
    """
    digest = hashlib.sha256("/".join(map(str, labels)).encode()).digest()
    return np.random.RandomState(int.from_bytes(digest[:4], "little"))


def fold_of_rows(n_rows: int, folds: int) -> Integers:
    """Deal rows into folds of nearly equal size, in a random order that is always the same.

    Parameters
    ----------
    n_rows : int
        The number of rows.
    folds : int
        The number of folds.

    Returns
    -------
    ndarray of shape (n_rows,)
        The fold, counted from 0, in which each row is a test row.

    Examples
    --------
    >>> from gnet.bench.protocol import fold_of_rows
    >>> fold_of_rows(6, 3).tolist()
    [2, 2, 1, 0, 0, 1]
    """
    return np.random.RandomState(0).permutation(n_rows) % folds
