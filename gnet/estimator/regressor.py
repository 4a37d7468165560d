"""`GNetRegressor`: GNet as a scikit-learn estimator."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from gnet.arrays import Floats, Integers
from gnet.engine import dense
from gnet.errors import ConvergenceError, GNetError, SurpriseWarning
from gnet.estimator import frames, settings
from gnet.estimator.runtime import one_blas_thread, progress_bar, warn_caller
from gnet.estimator.updating import misfit, surprise
from gnet.portfolio.pipeline import Recipe, fit_model
from gnet.portfolio.trials import Resources
from gnet.predictive import modelfile
from gnet.predictive.bounds import Bounds
from gnet.predictive.ensemble import Ensemble
from gnet.predictive.extrapolation import far_cells, far_warning, unfitted_warning
from gnet.predictive.outputs import Distribution, Outputs
from gnet.predictive.predictor import UnsuitedRowsError
from gnet.preprocess.data import Data
from gnet.preprocess.outliers import Earlier
from gnet.preprocess.rows import Checked, check_rows, take
from gnet.preprocess.validation import refuse_non_finite

_HISTORY_FIELDS = [("loss", "f8"), ("noise", "f8"), ("iterations", "i8")]


class NeuronCurves(NamedTuple):
    """The fitted functions of a last layer. Row j holds neuron j over its training inputs."""

    inputs: Floats
    values: Floats


class GNetRegressor(RegressorMixin, BaseEstimator):
    """Regression with uncertainty, by a network whose activations are 1-D Gaussian processes.

    Without `layers` and `trainer` this is the default GNet, which tries several kinds of network
    and averages the best. With either, it is the one network that they name.

    Parameters
    ----------
    layers : tuple of int, optional
        The number of neurons in each layer. The paper's networks are (10,) and (30, 30).
    kernel : {"auto", "matern152", "matern72", "matern52", "matern32", "exponential"}
        The kernel of every neuron. "auto" leaves the choice to each trainer: Matérn 5/2 under
        Adam, and 7/2 for the fast trainer. The default GNet uses 15/2 for its free directions, and
        also for its tied layer where noise-free rows are likelier under it.
    trainer : {"auto", "adam", "fast"}
        "adam" is the paper's scheme, and "fast" maximises the marginal likelihood of one layer.
        With `layers`, "auto" means "fast" for one layer and "adam" for more.
    n_members : int, optional
        For a named network, how many copies to train and average; one if not given. For the
        default GNet, the most folds, and so networks, that any one candidate gets.
    time_budget : float, optional
        The seconds that a fit should aim for. Training is cut to fit, so the seed no longer
        fixes the result.
    calibration_share : float, default=0.2
        The share of the rows that is held out at a time, to judge the networks and to calibrate
        their intervals. It is smaller where it would come to more than 2,000 rows.
    learning_rate : float, default=0.02
        Adam's step size. This and the next six parameters apply to a named network that Adam
        trains. The default GNet's candidates have settings of their own.
    epochs : float, default=100
        The least number of passes over the rows.
    min_steps : int, default=3000
        The least number of steps, however few the rows.
    building_batch : int, default=1000
        The most rows on which a step conditions the last layer.
    validation_batch : int, default=1000
        The most rows on which a step measures its loss.
    n_knots : int, default=10
        The number of points on which a hidden neuron keeps its function.
    averaging : float, default=0.0
        The last share of the steps whose parameters are averaged. 0 keeps the last step alone.
    n_threads : int, default=1
        The number of threads. The result does not depend on it.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int, Generator or RandomState, optional
        The seed of the folds and of the networks' starting values.
    distribution : {"auto", "learned", "normal"}
        "learned" fits the scale, tails and skew of the predictive distribution to held-out rows.
        "normal" is a normal distribution that is calibrated at 95% alone. "auto" means "learned"
        for the default GNet, and "normal" for a named network.
    keep_suspects : bool, default=False
        Whether the default GNet keeps rows that hold a code, such as −999, or an outlier that
        nothing confirms. A warning names such rows in either case. Named networks keep them.
    portfolio : list of str or gnet.portfolio.Candidate, optional
        The default GNet's candidates, in the order in which they are tried. A name stands for
        that candidate of `gnet.portfolio.DEFAULT`.
    bounds : tuple of (float or None, float or None), optional
        The least and the greatest value that a target can have, such as (0, None) or (0, 1).
        Means, quantiles and draws then stay inside, and a training row outside is refused. A
        target may lie on a bound.

    Attributes
    ----------
    choice_ : str
        The networks in the model with their weights, and the transforms of the data.
    candidates_ : DataFrame
        Each candidate that the default GNet tried, with its held-out error, time and weight.
        The column `note` says why one dropped out.
    history_ : list of record arrays
        For each network, the `loss`, `noise` and `iterations` of each step of its training.
    held_out_rmse_ : float or ndarray of shape (k,)
        The root mean squared error on the held-out rows, before training used them.
    far_rmse_ : float or ndarray of shape (k,)
        The same on whole clusters of rows that were held out, which is the error to expect far
        from the training rows. It equals `held_out_rmse_` where the rows form no clusters.
    left_out_ : dict of str to ndarray
        The rows that the last `fit` or `update` did not use, counted from 0. The keys are the
        reasons that occurred: "zero weight", "duplicate", "code" and "outlier". It is not saved.
    n_parameters_ : int
        The number of fitted parameters in all the networks.
    n_features_in_ : int
        The number of columns of X, before any are encoded.
    feature_names_in_ : ndarray of str
        The names of those columns, if X had names.
    n_outputs_ : int
        The number of targets, k.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import numpy as np
    >>> from gnet import GNetRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, (300, 2))
    >>> y = np.sin(X[:, 0]) + X[:, 1] + rng.normal(0, 0.1, 300)
    >>> model = GNetRegressor(trainer="fast", random_state=0).fit(X, y)
    >>> new = np.array([[1.0, 1.0], [0.0, -0.5]])
    >>> model.predict(new).round(1)
    array([ 1.8, -0.5])
    """

    raw_data: ClassVar[bool] = True
    revision: ClassVar[int] = 20
    encoding_: dict[str, Any]
    """How a table or a frame was turned into inputs. It is saved with the model."""
    target_names_in_: list[str]
    """The names of y's columns, if it was a frame of several. `update` matches them."""
    outputs_: Outputs

    def __init__(
        self,
        layers: tuple[int, ...] | None = None,
        kernel: str = "auto",
        trainer: str = "auto",
        *,
        n_members: int | None = None,
        time_budget: float | None = None,
        calibration_share: float = 0.2,
        learning_rate: float = 0.02,
        epochs: float = 100,
        min_steps: int = 3000,
        building_batch: int = 1000,
        validation_batch: int = 1000,
        n_knots: int = 10,
        averaging: float = 0.0,
        n_threads: int = 1,
        progress: bool = False,
        random_state: Any = None,
        distribution: str = "auto",
        keep_suspects: bool = False,
        portfolio: Sequence[Any] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self.layers = layers
        self.kernel = kernel
        self.trainer = trainer
        self.n_members = n_members
        self.time_budget = time_budget
        self.calibration_share = calibration_share
        self.learning_rate = learning_rate
        self.epochs = epochs
        self.min_steps = min_steps
        self.building_batch = building_batch
        self.validation_batch = validation_batch
        self.n_knots = n_knots
        self.averaging = averaging
        self.n_threads = n_threads
        self.progress = progress
        self.random_state = random_state
        self.distribution = distribution
        self.keep_suspects = keep_suspects
        self.portfolio = portfolio
        self.bounds = bounds

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model to the rows of X and y.

        Give the data in their own units: the model scales them itself. A fit that fails or is
        interrupted leaves the previous one as it was.

        Parameters
        ----------
        X : array-like or data frame of shape (n, p)
            The inputs. A frame of pandas, polars or Arrow may have text, category and date
            columns.
        y : array-like or data frame of shape (n,) or (n, k)
            The targets. With k of them, every prediction has the outputs on its second axis,
            unless its method says otherwise.
        sample_weight : array-like of shape (n,), optional
            A row's noise variance is proportional to 1 / weight, and a new observation has the
            mean weight. A row of weight 0 is ignored, and may hold anything.
        groups : array-like of shape (n,), optional
            Labels of rows that belong together, which are then held out together. Give them where
            new rows will come from new groups, such as other curves or patients.

        Returns
        -------
        GNetRegressor
            The model itself, fitted.

        Examples
        --------
        >>> patients = np.arange(300) // 10
        >>> grouped = GNetRegressor(trainer="fast", random_state=0).fit(X, y, groups=patients)
        >>> round(grouped.held_out_rmse_, 1)
        0.1
        """
        settings.check_settings(self)
        recipe = settings.recipe_for(self)
        previous_fit = vars(self).copy()
        try:
            data = self._training_data(X, y, sample_weight, groups)
            self.outputs_ = self._fit_outputs(data, recipe)
        except BaseException:
            self.__dict__ = previous_fit
            raise
        return self

    def update(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Condition the fitted model on more rows, without training it again.

        The networks, the transforms and the calibration stay as they are. But if the new rows
        contradict them, the default GNet is fitted anew to all its rows, with a `SurpriseWarning`.
        Every row is kept, however far it lies from the earlier ones, unless it holds a code such
        as −999.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The inputs of the new rows.
        y : array-like or data frame of shape (m,) or (m, k)
            Their targets.
        sample_weight : float or array-like of shape (m,), optional
            Their weights, on the scale of those that `fit` was given.

        Returns
        -------
        GNetRegressor
            The model itself, updated.

        Examples
        --------
        >>> updated = GNetRegressor(trainer="fast", random_state=0).fit(X[:200], y[:200])
        >>> updated.update(X[200:], y[200:]).predict(new).round(1)
        array([ 1.8, -0.5])
        """
        outputs = self._fitted
        X = frames.new_inputs(self, X, finite=False)
        Y = frames.new_targets(self, y, len(X))
        weights = frames.checked_weights(sample_weight, len(X))
        if outputs.bounds:
            outputs.bounds.refuse_outside(Y, weights)
        with one_blas_thread():
            checked = self._check_rows(X, Y, weights, earlier=outputs.earlier())
            if len(checked.rows):
                self.outputs_ = self._updated_outputs(X, Y, checked)
        self.left_out_ = checked.left_out
        return self

    def predict(
        self, X: Any, return_std: bool = False, return_cov: bool = False, *, noise: bool = True
    ) -> Any:
        """Predict the mean at each row of X, and on request its uncertainty.

        Here and in every other prediction, a row far outside the training range gets an
        `ExtrapolationWarning`.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.
        return_std : bool, default=False
            Whether to return the standard deviation at each row too.
        return_cov : bool, default=False
            Whether to return the covariance between the rows too, for at most 10,000 rows.
        noise : bool, default=True
            If True, the uncertainty is that of a new observation. If False, it is that of the
            underlying function.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, k)
            The predictive mean.
        std : ndarray of shape (m,) or (m, k)
            The standard deviation, only with `return_std`.
        cov : ndarray of shape (m, m) or (m, m, k)
            The covariance, only with `return_cov`.

        Examples
        --------
        >>> mean, std = model.predict(new, return_std=True)
        >>> std.round(1)
        array([0.1, 0.1])
        """
        if return_std and return_cov:
            raise GNetError("Ask for at most one of return_std and return_cov.")
        if return_std:
            marginals = self._marginals(X, noise)
            mean = self._stacked([output.mean for output in marginals])
            std = self._stacked([output.std() for output in marginals])
            return mean, std
        X = self._inputs(X)
        with one_blas_thread():
            mean = self._squeezed(self.outputs_.mean(X, self.n_threads))
            if not return_cov:
                return mean
            settings.check_joint(len(X), self.n_outputs_ * len(X), settings.MAX_COVARIANCES)
            covariance = self.outputs_.covariance(X, self.n_threads, noise)
        return mean, self._squeezed(covariance, axis=2)

    def predict_quantiles(self, X: Any, levels: Any, *, noise: bool = True) -> Floats:
        """Predict quantiles of a new observation at each row of X.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.
        levels : array-like of shape (q,)
            The probabilities, each between 0 and 1. 0.5 gives the median.
        noise : bool, default=True
            If False, the quantiles are those of the underlying function.

        Returns
        -------
        ndarray of shape (m, q) or (m, k, q)
            The quantiles, with the levels on the last axis.

        Examples
        --------
        >>> model.predict_quantiles(new, [0.1, 0.5, 0.9]).shape
        (2, 3)
        """
        try:
            levels = np.atleast_1d(np.asarray(levels, dtype=np.float64))
        except (TypeError, ValueError):
            raise GNetError(f"levels must be numbers between 0 and 1, not {levels!r}.") from None
        if levels.ndim > 1 or not (levels.size and ((levels > 0) & (levels < 1)).all()):
            raise GNetError(f"levels must be a list of numbers between 0 and 1, not {levels}.")
        normal = ndtri(levels)
        return self._stacked([output.from_normal(normal) for output in self._marginals(X, noise)])

    def predict_interval(
        self, X: Any, level: float = 0.95, *, noise: bool = True
    ) -> tuple[Floats, Floats]:
        """Predict an interval for a new observation at each row of X.

        The interval is central: an observation is as likely to fall below it as above it.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.
        level : float, default=0.95
            The probability that the interval holds the observation.
        noise : bool, default=True
            If False, the interval is for the underlying function.

        Returns
        -------
        lower : ndarray of shape (m,) or (m, k)
            The lower bounds.
        upper : ndarray of shape (m,) or (m, k)
            The upper bounds.

        Examples
        --------
        >>> lower, upper = model.predict_interval(new, level=0.95)
        >>> (upper - lower).round(1)
        array([0.4, 0.4])
        """
        if not 0 < level < 1:
            raise GNetError(f"level must be between 0 and 1, as in 0.95, but is {level!r}.")
        bounds = self.predict_quantiles(X, [0.5 - level / 2, 0.5 + level / 2], noise=noise)
        return bounds[..., 0], bounds[..., 1]

    def log_density(self, X: Any, y: Any) -> Floats:
        """Evaluate the logarithm of the predictive density at new observations.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.
        y : array-like or data frame of shape (m,) or (m, k)
            The values that were observed there.

        Returns
        -------
        ndarray of shape (m,) or (m, k)
            The log density of each value by itself, per unit of y.

        Examples
        --------
        >>> near, far = model.log_density(new, [1.8, 0.5])
        >>> bool(near > far)
        True
        """
        marginals = self._marginals(X)
        Y = frames.new_targets(self, y, len(marginals[0].mean))
        refuse_non_finite(Y, "y")
        pairs = zip(marginals, Y.T, strict=True)
        return self._stacked([output.log_density(observed) for output, observed in pairs])

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, noise: bool = True
    ) -> Floats:
        """Draw new observations at all the rows of X jointly.

        One call takes at most 10,000 rows, and returns at most 100 million numbers.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.
        n_samples : int, default=1
            The number of draws.
        random_state : int, Generator, RandomState or None, default=0
            The seed. As in scikit-learn, the default gives the same draws at every call. Pass
            None or a generator for fresh ones.
        noise : bool, default=True
            If False, the draws are of the underlying function.

        Returns
        -------
        ndarray of shape (m, n_samples) or (m, k, n_samples)
            The draws, on the last axis.

        Examples
        --------
        >>> model.sample_y(new, 100, noise=False).shape
        (2, 100)
        """
        X = self._inputs(X)
        settings.check_count("n_samples", n_samples, 1)
        settings.check_joint(len(X), self.n_outputs_ * int(n_samples), settings.MAX_DRAWN)
        stream = settings.random_stream(random_state)
        with one_blas_thread():
            return self._squeezed(self.outputs_.sample(X, n_samples, stream, self.n_threads, noise))

    def predict_gradient(self, X: Any) -> Floats:
        """Predict the slope of the mean in each input, at each row of X.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.

        Returns
        -------
        ndarray of shape (m, p) or (m, k, p)
            The exact derivatives, in units of y per unit of each input. A frame that was encoded
            has one for each encoded input, and that of a date is per day.

        Examples
        --------
        >>> model.predict_gradient(new)[:, 1].round()
        array([1., 1.])
        """
        X = self._inputs(X)
        with one_blas_thread():
            return self._squeezed(self.outputs_.gradient(X))

    def neuron_functions(self, n_points: int = 200, member: int = 0) -> NeuronCurves:
        """Evaluate the fitted function of each of the d neurons in a network's last layer.

        With several targets, the network is one of the first output or principal component.

        Parameters
        ----------
        n_points : int, default=200
            The number of points, spread evenly over the range of each neuron's training inputs.
        member : int, default=0
            Which of the model's networks to show.

        Returns
        -------
        inputs : ndarray of shape (d, n_points)
            The projected inputs of each neuron.
        values : ndarray of shape (d, n_points)
            Its function there, in the units of y, or of the link if the model has one.

        Examples
        --------
        >>> inputs, values = model.neuron_functions(n_points=50)
        >>> values.shape[1]
        50
        """
        posterior = self.ensemble_.posteriors[member]
        sorted_points = posterior.neurons.points
        grid = np.linspace(sorted_points[:, 0], sorted_points[:, -1], n_points)
        grid = np.ascontiguousarray(grid.T)
        rates = posterior.network.last.rates(posterior.kernel)
        return NeuronCurves(grid / rates[:, None], self._y_scale * posterior.neurons.values(grid))

    def neuron_contributions(self, X: Any, member: int = 0) -> Floats:
        """Split one network's prediction into the parts of the d neurons in its last layer.

        Parameters
        ----------
        X : array-like or data frame of shape (m, p)
            The new rows.
        member : int, default=0
            Which of the model's networks to split.

        Returns
        -------
        ndarray of shape (m, d)
            The parts, in the units of `neuron_functions`. For a named network, each row adds up to
            its prediction less the mean of the training targets. The default's also have a trend.

        Examples
        --------
        >>> (y.mean() + model.neuron_contributions(new).sum(axis=1)).round(1)
        array([ 1.8, -0.5])
        """
        X = self._inputs(X)
        posterior = self.ensemble_.posteriors[member]
        points = posterior.project(self.outputs_.parts[0].network_inputs(X))
        return self._y_scale * posterior.neurons.values(points[posterior.project.neurons]).T

    def save(self, path: str | Path) -> None:
        """Write the fitted model to a file, which `gnet.load` and `gnet predict` read.

        The file holds no pickle, and later releases can read it. A write that fails leaves any
        earlier file as it was.

        Parameters
        ----------
        path : str or Path
            The file to write, by convention with the ending `.npz`.

        Examples
        --------
        >>> model.save("model.npz")
        """
        check_is_fitted(self, "outputs_")
        modelfile.write(self, Path(path))

    def warm_up(self, X: Floats, y: Floats) -> None:
        """Compile or load all the code that a fit with these settings uses.

        The harness calls this before it times a fit. The model itself stays unfitted.

        Parameters
        ----------
        X : ndarray of shape (n, p)
            Some dozens of rows of any inputs.
        y : ndarray of shape (n,)
            Their targets.

        Examples
        --------
        >>> GNetRegressor(trainer="fast").warm_up(X[:64], y[:64])
        """
        brief = {
            "epochs": 0,
            "min_steps": 3,
            "n_members": 1,
            "time_budget": None,
            "progress": False,
        }
        for rehearsal in settings.rehearsals(settings.recipe_for(self)):
            model = type(self)(**self.get_params() | brief | rehearsal)
            model.fit(X[:, :8], y).predict(X[:, :8], return_std=True)
        dense.pivoted(np.eye(2), 0.0)  # Only wide layers use it.

    def artifacts(self) -> dict[str, Floats]:
        """Return the arrays that the harness stores, from which it draws the neurons.

        Returns
        -------
        dict of str to ndarray
            The curves of `neuron_functions`, for at most 30 neurons.

        Examples
        --------
        >>> list(model.artifacts())
        ['neuron_inputs', 'neuron_values']
        """
        curves = self.neuron_functions(100)
        return {"neuron_inputs": curves.inputs[:30], "neuron_values": curves.values[:30]}

    @property
    def choice_(self) -> str:
        return self._fitted.describe()

    @property
    def candidates_(self) -> Any:
        import pandas as pd

        parts = enumerate(self._fitted.parts)
        table = pd.DataFrame([{"part": j} | line for j, part in parts for line in part.candidates])
        return table if self.n_outputs_ > 1 else table.drop(columns="part", errors="ignore")

    @property
    def history_(self) -> list[Any]:
        histories = (steps for part in self._fitted.parts for steps in part.histories)
        return [np.array(steps, _HISTORY_FIELDS).view(np.recarray) for steps in histories]

    @property
    def held_out_rmse_(self) -> Any:
        errors = self._fitted.held_out_rmse()
        return errors if len(errors) > 1 else float(errors[0])

    @property
    def far_rmse_(self) -> Any:
        errors = self._fitted.far_rmse()
        return errors if len(errors) > 1 else float(errors[0])

    @property
    def n_outputs_(self) -> int:
        return self._fitted.n_outputs

    @property
    def n_parameters_(self) -> int:
        ensembles = [part.ensemble for part in self._fitted.parts]
        posteriors = [posterior for ensemble in ensembles for posterior in ensemble.posteriors]
        return sum(posterior.network.n_parameters for posterior in posteriors)

    @property
    def ensemble_(self) -> Ensemble:
        return self._fitted.parts[0].ensemble

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @property
    def _fitted(self) -> Outputs:
        check_is_fitted(self, "outputs_")
        return self.outputs_

    @property
    def _y_scale(self) -> Floats:
        return self._fitted.parts[0].transform.y_scaler.scale

    def _fit_outputs(self, data: Data, recipe: Recipe) -> Outputs:
        with one_blas_thread(), progress_bar(self.progress) as on_progress:
            stream = settings.random_stream(self.random_state)
            resources = Resources(stream, self.n_threads, self.time_budget or np.inf, on_progress)
            return fit_model(data, recipe, resources)

    def _updated_outputs(self, X: Floats, Y: Floats, checked: Checked) -> Outputs:
        """Condition on the checked rows, or fit anew if they call for that and the model can."""
        outputs = self.outputs_
        new_rows = X[checked.rows], Y[checked.rows], checked.weights
        recipe = settings.recipe_if_known(self) if outputs.training else None
        cause = surprise(outputs, *new_rows, self.n_threads)
        unfitted = unfitted_warning(outputs, X, checked.rows, frames.input_names(self))
        if recipe is None:
            updated = outputs.updated(*new_rows, self.n_threads)
            if unfitted:
                warn_caller(unfitted)
            elif cause:
                warn_caller(SurpriseWarning(f"{cause} The intervals are too narrow. Fit anew."))
            return updated

        if unfitted and not cause:
            cause = "A new row is well outside those that shaped the hidden layers."
        if not cause:
            try:
                updated = outputs.updated(*new_rows, self.n_threads)
            except UnsuitedRowsError as error:
                cause = error.cause
            except ConvergenceError as error:
                cause = str(error)
            else:
                cause = misfit(updated, *new_rows, self.n_threads)
                if not cause:
                    return updated
        assert outputs.training
        warn_caller(SurpriseWarning(f"{cause} So the model is fitted anew to all its rows."))
        all_rows = outputs.training.extended(*new_rows)
        return self._fit_outputs(all_rows, recipe._replace(bounds=outputs.bounds))

    def _training_data(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Data:
        """Turn the arguments of `fit` into the rows that count."""
        Y = frames.training_targets(self, y)
        X = frames.training_inputs(self, X)
        weights = frames.checked_weights(sample_weight, len(X))
        groups = frames.group_numbers(groups, len(X), weights)
        bounds = Bounds.of(self.bounds)
        if bounds and len(Y) == len(X):
            bounds.refuse_outside(Y, weights)
        checked = self._check_rows(X, Y, weights, groups)
        self.left_out_ = checked.left_out
        if len(checked.rows) < 2:
            raise GNetError("GNetRegressor needs at least 2 rows, but got 1 sample.")
        groups = frames.groups_of_rows(groups, checked.rows)
        return Data(take(X, checked.rows), take(Y, checked.rows), checked.weights, groups)

    def _check_rows(
        self,
        X: Floats,
        Y: Floats,
        weights: Floats | None,
        groups: Integers | None = None,
        earlier: Earlier | None = None,
    ) -> Checked:
        is_named = not settings.is_default(self)  # Such networks keep all rows, as the paper's do.
        checked = check_rows(
            X,
            Y,
            weights,
            groups,
            names=frames.input_names(self),
            keep_duplicates=is_named,
            keep_suspects=is_named or self.keep_suspects,
            earlier=earlier,
        )
        for warning in checked.warnings:
            warn_caller(warning)
        return checked

    def _inputs(self, X: Any) -> Floats:
        """Turn new rows into floats, and warn of any that lie far from the training rows."""
        outputs = self._fitted
        X = frames.new_inputs(self, X)
        is_far = far_cells(outputs, X)
        if is_far.any():
            warn_caller(far_warning(outputs, X, is_far, frames.input_names(self)))
        return X

    def _marginals(self, X: Any, noise: bool = True) -> list[Distribution]:
        X = self._inputs(X)
        with one_blas_thread():
            return self.outputs_.marginals(X, self.n_threads, noise)

    def _stacked(self, by_output: list[Floats]) -> Floats:
        return self._squeezed(np.stack(by_output, axis=1))

    def _squeezed(self, values: Floats, axis: int = 1) -> Floats:
        """Drop the axis of the outputs if there is only one."""
        return values.squeeze(axis) if self.n_outputs_ == 1 else values
