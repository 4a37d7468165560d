"""`GNetClassifier`: GNet for targets that are classes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.estimator import frames, labels, settings
from gnet.estimator.runtime import one_blas_thread, progress_bar, warn_caller
from gnet.portfolio.classes import fit_classes
from gnet.portfolio.trials import Resources
from gnet.predictive import modelfile
from gnet.predictive.classes import Classes
from gnet.predictive.extrapolation import far_cells, far_warning
from gnet.predictive.outputs import Outputs
from gnet.preprocess.data import Data
from gnet.preprocess.rows import check_rows


class GNetClassifier(ClassifierMixin, BaseEstimator):
    """Classification with calibrated probabilities, by GNets under a logistic link.

    Like the default regressor, it tries several kinds of network on held-out rows, and averages the
    best. More than two classes get such a stack each, against the rest.

    Parameters
    ----------
    n_members : int, optional
        The most folds, and so networks, that any one candidate gets.
    time_budget : float, optional
        The seconds that a fit should aim for. Training is cut to fit, so the seed no longer
        fixes the result.
    n_threads : int, default=1
        The number of threads. The result does not depend on it.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int, Generator or RandomState, optional
        The seed of the folds and of the networks' starting values.
    keep_suspects : bool, default=False
        Whether to keep rows whose inputs hold a code, such as −999, or an outlier that nothing
        confirms. A warning names such rows in either case.
    portfolio : list of str or gnet.portfolio.Candidate, optional
        The candidates, in the order in which they are tried. A name stands for that candidate of
        `gnet.portfolio.FOR_CLASSES`, or else of `DEFAULT`.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The labels of the classes, in sorted order.
    choice_ : str
        The networks in the model, with their weights.
    held_out_log_loss_ : float
        The log loss on the held-out rows. The stack and its calibration were chosen on those, so
        it is a little low. It is NaN if there were too few rows to hold any out.
    left_out_ : dict of str to ndarray
        The rows that `fit` did not use, counted from 0, by the reason. It is not saved.
    n_features_in_ : int
        The number of columns of X, before any are encoded.
    feature_names_in_ : ndarray of str
        The names of those columns, if X had names.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import numpy as np
    >>> from gnet import GNetClassifier
    >>> X = np.random.default_rng(0).uniform(-1, 1, (120, 2))
    >>> y = np.where((X**2).sum(axis=1) < 0.5, "passed", "failed")
    >>> model = GNetClassifier(random_state=0).fit(X, y)
    >>> model.classes_.tolist()
    ['failed', 'passed']
    """

    raw_data: ClassVar[bool] = True
    revision: ClassVar[int] = 1
    encoding_: dict[str, Any]
    """How a table or a frame was turned into inputs. It is saved with the model."""
    outputs_: Outputs
    """The probability of each class against the rest, or of the second of two."""
    calibration_: Classes

    def __init__(
        self,
        *,
        n_members: int | None = None,
        time_budget: float | None = None,
        n_threads: int = 1,
        progress: bool = False,
        random_state: Any = None,
        keep_suspects: bool = False,
        portfolio: Sequence[Any] | None = None,
    ) -> None:
        self.n_members = n_members
        self.time_budget = time_budget
        self.n_threads = n_threads
        self.progress = progress
        self.random_state = random_state
        self.keep_suspects = keep_suspects
        self.portfolio = portfolio

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model to the rows of X and their labels.

        A fit that fails or is interrupted leaves the previous one as it was.

        Parameters
        ----------
        X : array-like or data frame of shape (n, p)
            The inputs, in their own units. A frame may have text, category and date columns.
        y : array-like of shape (n,)
            The labels: text, whole numbers or booleans, of 2 to 100 classes.
        sample_weight : array-like of shape (n,), optional
            How much each row counts, relative to the others. The probabilities are those of a
            population with these shares. A row of weight 0 is ignored.
        groups : array-like of shape (n,), optional
            Labels of rows that belong together, which are then held out together.

        Returns
        -------
        GNetClassifier
            The model itself, fitted.

        Examples
        --------
        >>> batches = np.arange(120) // 6
        >>> grouped = GNetClassifier(random_state=0).fit(X, y, groups=batches)
        >>> grouped.held_out_log_loss_ < 0.3
        True
        """
        settings.check_settings(self)
        recipe = settings.recipe_for_classes(self)
        previous_fit = vars(self).copy()
        try:
            data = self._training_data(X, y, sample_weight, groups)
            with one_blas_thread(), progress_bar(self.progress) as on_progress:
                stream = settings.random_stream(self.random_state)
                seconds = self.time_budget or np.inf
                resources = Resources(stream, self.n_threads, seconds, on_progress)
                fitted = fit_classes(data, len(self.classes_), recipe, resources)
            self.outputs_, self.calibration_ = fitted
        except BaseException:
            self.__dict__ = previous_fit
            raise
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Predict the probability of each class at each row of X.

        A row far outside the training range gets an `ExtrapolationWarning`.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.

        Returns
        -------
        ndarray of shape (m, K)
            The probabilities, in the order of `classes_`. None of them is 0.

        Examples
        --------
        >>> model.predict_proba([[0.0, 0.0], [0.9, 0.9]]).round(1)
        array([[0., 1.],
               [1., 0.]])
        """
        check_is_fitted(self, "outputs_")
        X = frames.new_inputs(self, X)
        is_far = far_cells(self.outputs_, X)
        if is_far.any():
            warn_caller(far_warning(self.outputs_, X, is_far, frames.input_names(self)))
        with one_blas_thread():
            return self.calibration_.probabilities(self.outputs_.mean(X, self.n_threads))

    def predict(self, X: Any) -> Any:
        """Predict the most probable class at each row of X.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.

        Returns
        -------
        ndarray of shape (m,)
            The labels.

        Examples
        --------
        >>> model.predict([[0.0, 0.0], [0.9, 0.9]]).tolist()
        ['passed', 'failed']
        """
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def save(self, path: str | Path) -> None:
        """Write the fitted model to a file, which `gnet.load` and `gnet predict` read.

        Parameters
        ----------
        path : str or Path
            The file to write, by convention with the ending `.npz`.

        Examples
        --------
        >>> model.save("classifier.npz")
        """
        check_is_fitted(self, "outputs_")
        modelfile.write(self, Path(path))

    def warm_up(self, X: Floats, y: Any) -> None:
        """Compile or load all the code that a fit uses. The model itself stays unfitted.

        Parameters
        ----------
        X : ndarray of shape (n, p)
            Some dozens of rows of any inputs.
        y : ndarray of shape (n,)
            Their labels.

        Examples
        --------
        >>> model.warm_up(X[:64], y[:64])
        """
        for rehearsal in settings.rehearsals(settings.recipe_for_classes(self)):
            type(self)(n_members=1, **rehearsal).fit(X[:, :8], y).predict(X[:, :8])

    @property
    def choice_(self) -> str:
        check_is_fitted(self, "outputs_")
        choices = [part.choice for part in self.outputs_.parts]
        if len(choices) == 1:
            return choices[0]
        pairs = zip(self.classes_, choices, strict=True)
        return " | ".join(f"class {label}: {choice}" for label, choice in pairs)

    @property
    def held_out_log_loss_(self) -> float:
        check_is_fitted(self, "outputs_")
        return self.calibration_.held_out_log_loss

    def _training_data(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Data:
        """Turn the arguments of `fit` into the rows that count, and set `classes_`."""
        given = labels.as_column(y)
        X = frames.training_inputs(self, X)
        if len(given) != len(X):
            raise GNetError(f"X and y have inconsistent numbers of rows: {len(X)}, {len(given)}.")
        weights = frames.checked_weights(sample_weight, len(X))
        groups = frames.group_numbers(groups, len(X), weights)
        self.classes_, numbers = labels.numbered(given, weights)

        # Equal rows of a few classes are common by chance, and a label is never an outlier.
        checked = check_rows(
            X,
            np.zeros((len(X), 1)),
            weights,
            groups,
            names=frames.input_names(self),
            keep_duplicates=True,
            keep_suspects=self.keep_suspects,
        )
        for warning in checked.warnings:
            warn_caller(warning)
        self.left_out_ = checked.left_out
        rows = checked.rows
        return Data(X[rows], numbers[rows], checked.weights, frames.groups_of_rows(groups, rows))
