"""The rivals on classification tasks. Each is a library's own classifier."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.gaussian_process import GaussianProcessClassifier, kernels
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.utils.validation import check_is_fitted

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import INSTALL_RIVALS, own_generators


@dataclass(eq=False, repr=False)
class LibraryClassifier(ClassifierMixin, BaseEstimator):
    """A rival that numbers its classes from 0. A subclass writes `_unfitted`."""

    random_state: int | None = None
    n_threads: int = 1

    revision: ClassVar[int] = 1
    tuning: ClassVar[str] = "defaults"
    warm_up_parameters: ClassVar[dict[str, Any]] = {}

    def _unfitted(self, X: Floats, y: np.ndarray) -> Any:
        raise NotImplementedError

    def fit(self, X: Floats, y: Any) -> Self:
        self.classes_, numbers = np.unique(y, return_inverse=True)
        with own_generators():
            self.model_ = self._unfitted(X, numbers).fit(X, numbers)
        return self

    def predict_proba(self, X: Floats) -> Floats:
        check_is_fitted(self, "model_")
        with own_generators():
            return np.asarray(self.model_.predict_proba(X), dtype=np.float64)

    def predict(self, X: Floats) -> Any:
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def warm_up(self, X: Floats, y: Any) -> None:
        """Do a short fit, so that imports stay out of the measured time."""
        self.set_params(**self.warm_up_parameters).fit(X[:, :4], y).predict(X[:, :4])


@dataclass(eq=False, repr=False)
class Logistic(LibraryClassifier):
    """Logistic regression whose ridge penalty is cross-validated by log loss"""

    def _unfitted(self, X: Floats, y: np.ndarray) -> Any:
        regression = LogisticRegression(max_iter=5000)
        n_folds = min(5, np.bincount(y).min())
        if n_folds < 2:  # Some fold would lack a class.
            return regression
        folds = StratifiedKFold(n_folds, shuffle=True, random_state=self.random_state)
        grid = {"C": np.logspace(-3, 3, 13)}
        return GridSearchCV(regression, grid, scoring="neg_log_loss", cv=folds)


@dataclass(eq=False, repr=False)
class Forest(LibraryClassifier):
    """scikit-learn's random forest, with 500 trees

    Each class gets half a vote more, as a probability of 0 would ruin its log loss.
    """

    n_trees: int = 500

    warm_up_parameters: ClassVar[dict[str, Any]] = {"n_trees": 2}

    def _unfitted(self, X: Floats, y: np.ndarray) -> Any:
        return RandomForestClassifier(
            self.n_trees,
            criterion="log_loss",
            random_state=self.random_state,
            n_jobs=self.n_threads,
        )

    def predict_proba(self, X: Floats) -> Floats:
        votes = self.n_trees * super().predict_proba(X) + 0.5
        return votes / votes.sum(axis=1, keepdims=True)


@dataclass(eq=False, repr=False)
class GPClassifier(LibraryClassifier):
    """scikit-learn's GP classifier, with a length scale for each input"""

    limits: ClassVar[Limits] = Limits(max_rows=1000, max_features=100)

    def _unfitted(self, X: Floats, y: np.ndarray) -> Any:
        p = X.shape[1]
        correlation = kernels.RBF(np.full(p, 1.5 * p**0.5), (0.05, 1000))
        return GaussianProcessClassifier(kernels.ConstantKernel(5, (0.01, 1e4)) * correlation)


@dataclass(eq=False, repr=False)
class CatBoostClassifier(LibraryClassifier):
    """CatBoost's boosted oblivious trees, as a classifier

    `iterations` is the library's own 1,000 unless it is given.
    """

    iterations: int | None = None

    limits: ClassVar[Limits] = Limits(requires=("catboost",), install=INSTALL_RIVALS)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"iterations": 2}

    def _unfitted(self, X: Floats, y: np.ndarray) -> Any:
        import catboost

        return catboost.CatBoostClassifier(
            iterations=self.iterations,
            random_seed=self.random_state,
            thread_count=self.n_threads,
            allow_writing_files=False,
            verbose=False,
        )


@dataclass(eq=False, repr=False)
class RealMLPClassifier(LibraryClassifier):
    """pytabkit's RealMLP-TD network, as a classifier

    As its authors advise for probabilities, it stops by the log loss and does not smooth labels.
    `epochs` is the library's own 256 unless it is given.
    """

    epochs: int | None = None

    limits: ClassVar[Limits] = Limits(requires=("pytabkit",), install=INSTALL_RIVALS)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"epochs": 1}

    def fit(self, X: Floats, y: Any) -> Self:
        from .neural import torch_threads

        with torch_threads(self.n_threads):
            return super().fit(X, y)

    def predict_proba(self, X: Floats) -> Floats:
        from .neural import torch_threads

        with torch_threads(self.n_threads):
            return super().predict_proba(X)

    def _unfitted(self, X: Floats, y: np.ndarray) -> Any:
        from pytabkit import RealMLP_TD_Classifier

        return RealMLP_TD_Classifier(
            device="cpu",
            n_epochs=self.epochs,
            val_metric_name="cross_entropy",
            use_ls=False,
            random_state=self.random_state,
            n_threads=self.n_threads,
        )
