"""`GNetRegressor`: GNet as a scikit-learn estimator."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from inspect import currentframe
from itertools import takewhile
from pathlib import Path
from traceback import walk_stack
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from gnet import frames
from gnet.arrays import Floats
from gnet.engine import dense
from gnet.errors import GNetError
from gnet.extrapolation import far_cells, far_warning, unfitted_warning
from gnet.portfolio.pipeline import Data, fit_model
from gnet.portfolio.trials import Resources
from gnet.predictive import modelfile
from gnet.predictive.ensemble import Ensemble
from gnet.predictive.outputs import Outputs
from gnet.preprocess.marginals import Marginals
from gnet.preprocess.rows import Checked, check_rows, take
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.suspects import Earlier
from gnet.preprocess.validation import refuse_non_finite
from gnet.settings import (
    check_joint,
    check_settings,
    is_default,
    plan_for,
    random_stream,
    rehearsals,
)

_STEP = [("loss", "f8"), ("noise", "f8"), ("iterations", "i8")]


class NeuronCurves(NamedTuple):
    """Row j holds last-layer neuron j over the range of its training inputs."""

    inputs: Floats
    values: Floats


class GNetRegressor(RegressorMixin, BaseEstimator):
    """A network whose activations are 1-D Gaussian processes.

    Parameters
    ----------
    layers : tuple of int, optional
        Neurons in each layer. The paper's are (10,) and (30, 30).
    kernel : {"auto", "matern152", "matern72", "matern52", "matern32", "exponential"}
        "auto" leaves each trainer and candidate its own: Matérn 5/2 under Adam, else 7/2.
        The default gives free directions 15/2, and its tied layer too on exact rows that are
        likelier under it.
    trainer : {"auto", "adam", "fast"}
        "adam" is the paper's scheme. "fast" maximises the marginal likelihood of one layer.
        "auto" without `layers` is the default GNet, a stack of the `portfolio`'s networks;
        with `layers` it is "fast" for one layer and "adam" for more.
    n_members : int, optional
        Networks to average: by default 1. For the default GNet, the most folds and networks
        that any one kind gets.
    time_budget : float, optional
        Seconds to aim for. Training is cut to fit, so the seed no longer fixes the result.
    calibration_share : float
        The share of rows that is held out at a time. It is less beyond 2,000 such rows.
    distribution : {"auto", "learned", "normal"}
        "learned" fits the scale, tails and skew to held-out rows; "normal" is calibrated at
        95% alone. "auto" is "learned" for the default GNet, and "normal" for named networks.
    keep_suspects : bool
        A cell that stands far from the rest of its column gets a warning. The default GNet
        leaves a few such rows out, in `fit` and in `update`, unless this is set.
    portfolio : list of str or gnet.portfolio.Candidate, optional
        The default GNet's candidates, in the order in which they are tried. A name stands for
        that row of `gnet.portfolio.DEFAULT`.
    learning_rate, epochs, min_steps, building_batch, validation_batch, n_knots
        The paper's Adam settings. The default GNet's candidates have their own.
    averaging : float
        The last share of Adam's steps whose iterates are averaged.
    n_threads : int
        The result does not depend on it.
    progress : bool
        Show a progress bar.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    choice_ : str
        The networks in the model with their weights, the link and the input scaling.
    candidates_ : DataFrame
        Each candidate that the default GNet tried, with its validation error, time and weight.
        `note` says why one dropped out.
    history_ : list of record arrays
        For each network, `loss`, `noise` and `iterations` at each step.
    held_out_rmse_ : float, or an array with one for each output
        The error on the held-out rows before training used them, in y's units.
    n_parameters_ : int

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(-2, 2, (300, 2))
    >>> model = GNetRegressor(trainer="fast", random_state=0).fit(X, np.sin(X[:, 0]) + X[:, 1])
    >>> model.predict([[1.0, 1.0]]).round(2)
    array([1.84])
    """

    raw_data: ClassVar[bool] = True
    revision: ClassVar[int] = 18
    encoding_: dict[str, Any]
    """How a table or a DataFrame was turned into inputs. It is saved with the model."""
    target_names_in_: list[str]
    """Those of y's columns, if it had several with names. `update` matches them."""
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to X, (n, p), and y, (n,) or (n, k). Both are scaled inside.

        A DataFrame may have text, category and date columns. A row's noise variance is
        proportional to 1/sample_weight, and a new observation has the mean weight.

        Rows with one label in `groups`, (n,), are held out together. Give them where new rows
        will come from new groups, such as other curves or patients.

        With k outputs, every prediction has them on its second axis, unless its method says
        otherwise.
        """
        check_settings(self)
        before = vars(self).copy()
        try:
            Y, X = frames.training_targets(self, y), frames.training_inputs(self, X)
            rows, weights, _ = self._checked(X, Y, sample_weight, None)
            if len(rows) < 2:
                raise GNetError("GNetRegressor needs at least 2 rows, but got 1 sample.")
            groups = frames.group_labels(groups, len(X), rows)
            data = Data(take(X, rows), take(Y, rows), weights, groups)
            with _one_blas_thread(), _progress_bar(self.progress) as on_progress:
                stream, seconds = random_stream(self.random_state), self.time_budget or np.inf
                resources = Resources(stream, self.n_threads, seconds, on_progress)
                self.outputs_ = fit_model(data, plan_for(self), resources)
        except BaseException:  # A fit that fails or is interrupted leaves the last one whole.
            self.__dict__ = before
            raise
        return self

    def update(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Condition on more rows, shaped as in `fit`. The networks, link and calibration stay.

        The rows are checked as in `fit`, beside those that the model has.
        """
        outputs, X = self._fitted, frames.new_inputs(self, X, finite=False)
        Y = frames.new_targets(self, y, len(X))
        with _one_blas_thread():
            rows, weights, _ = self._checked(X, Y, sample_weight, outputs.earlier())
            if not len(rows):
                return self
            if warning := unfitted_warning(outputs, X, rows, frames.input_names(self)):
                warnings.warn(warning, stacklevel=2)
            self.outputs_ = outputs.updated(X[rows], Y[rows], weights, self.n_threads)
        return self

    def predict(
        self, X: Any, return_std: bool = False, return_cov: bool = False, *, noise: bool = True
    ) -> Any:
        """The mean at X, (m,); on request also the std of new observations, or their covariance.

        With `noise=False`, here and in the next methods, they are those of the function itself.

        The covariance is (m, m), or (m, m, k). All are in y's units. Here and in every other
        prediction, a row far outside the training range gets an `ExtrapolationWarning`.
        """
        if return_std and return_cov:
            raise GNetError("Ask for at most one of return_std and return_cov.")
        if return_std:
            marginals = self._marginals(X, noise)
            means, stds = [m.mean for m in marginals], [m.std() for m in marginals]
            return self._stacked(means), self._stacked(stds)
        X = self._inputs(X)
        with _one_blas_thread():
            mean = self._squeezed(self.outputs_.mean(X, self.n_threads), 1)
            if not return_cov:
                return mean
            check_joint(len(X), self.n_outputs_ * len(X))
            return mean, self._squeezed(self.outputs_.covariance(X, self.n_threads, noise), 2)

    def predict_quantiles(self, X: Any, levels: Any, *, noise: bool = True) -> Floats:
        """Of a new observation, (m, len(levels))."""
        try:
            levels = np.atleast_1d(np.asarray(levels, dtype=np.float64))
        except (TypeError, ValueError):
            raise GNetError(f"levels must be numbers between 0 and 1, not {levels!r}.") from None
        if levels.ndim > 1 or not (levels.size and ((levels > 0) & (levels < 1)).all()):
            raise GNetError(f"levels must be a list of numbers between 0 and 1, not {levels}.")
        return self._stacked([m.from_normal(ndtri(levels)) for m in self._marginals(X, noise)])

    def predict_interval(
        self, X: Any, level: float = 0.95, *, noise: bool = True
    ) -> tuple[Floats, Floats]:
        """Bounds, both (m,), below which a new observation is as likely to fall as above."""
        if not 0 < level < 1:
            raise GNetError(f"level must be between 0 and 1, as in 0.95, but is {level!r}.")
        bounds = self.predict_quantiles(X, [0.5 - level / 2, 0.5 + level / 2], noise=noise)
        return bounds[..., 0], bounds[..., 1]

    def log_density(self, X: Any, y: Any) -> Floats:
        """Of each new observation, (m,), per unit of y. With several outputs, of each by itself."""
        marginals = self._marginals(X)
        refuse_non_finite(Y := frames.new_targets(self, y, len(marginals[0].mean)), "y")
        return self._stacked([m.log_density(own) for m, own in zip(marginals, Y.T, strict=True)])

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, noise: bool = True
    ) -> Floats:
        """Joint draws of new observations at the rows of X, (m, n_samples)."""
        X = self._inputs(X)
        if isinstance(n_samples, bool) or not hasattr(n_samples, "__index__") or n_samples < 1:
            raise GNetError(f"n_samples must be a whole number of at least 1, not {n_samples!r}.")
        check_joint(len(X), self.n_outputs_ * n_samples)
        with _one_blas_thread():
            stream = random_stream(random_state)
            draws = self.outputs_.sample(X, n_samples, stream, self.n_threads, noise)
        return self._squeezed(draws, 1)

    def predict_gradient(self, X: Any) -> Floats:
        """The mean's slope in each input, (m, p), in the user's units.

        An encoded DataFrame has one for each encoded input; that of a date is per day.
        """
        X = self._inputs(X)
        with _one_blas_thread():
            return self._squeezed(self.outputs_.gradient(X), 1)

    def neuron_functions(self, n_points: int = 200, member: int = 0) -> NeuronCurves:
        """The last layer's inputs x̃_j and fitted functions σ_j·z_j, both (d, n_points).

        They are in y's units, or the link's if there is one, and of the first output or score.
        """
        posterior = self.ensemble_.posteriors[member]
        ends = posterior.neurons.points[:, [0, -1]]
        grid = np.ascontiguousarray(np.linspace(ends[:, 0], ends[:, 1], n_points).T)
        rates = posterior.network.last.rates(posterior.kernel)[:, None]
        return NeuronCurves(grid / rates, self.y_scaler_.scale * posterior.neurons.values(grid))

    def neuron_contributions(self, X: Any, member: int = 0) -> Floats:
        """Each last-layer neuron's part, (m, d), of one network's prediction less its centre."""
        X, posterior = self._inputs(X), self.ensemble_.posteriors[member]
        points = posterior.project(self.outputs_.parts[0].seen(X))
        return self.y_scaler_.scale * posterior.neurons.values(points).T

    def save(self, path: str | Path) -> None:
        """Write a versioned file without pickle, atomically. `gnet.load` reads it."""
        check_is_fitted(self, "outputs_")
        modelfile.write(self, Path(path))

    def warm_up(self, X: Floats, y: Floats) -> None:
        """Compile or load every kernel that a fit with these settings uses."""
        light = {"epochs": 0, "min_steps": 3, "time_budget": None, "progress": False}
        for settings in rehearsals(self):
            model = type(self)(**self.get_params() | light | settings | {"n_members": 1})
            model.fit(X[:, :8], y).predict(X[:, :8], return_std=True)
        dense.pivoted(np.eye(2), 0.0)  # Only wide layers use it.

    def artifacts(self) -> dict[str, Floats]:
        """What the harness stores for the neuron plots."""
        curves = self.neuron_functions(100)
        return {"neuron_inputs": curves.inputs[:30], "neuron_values": curves.values[:30]}

    @property
    def choice_(self) -> str:
        parts, basis = self._fitted.parts, self._fitted.basis
        if basis is None and len(parts) == 1:
            return parts[0].choice
        kind = "output" if basis is None else "score"
        listed = " | ".join(f"{kind} {j}: {part.choice}" for j, part in enumerate(parts))
        return (
            listed
            if basis is None
            else f"{self.n_outputs_} outputs by {len(parts)} scores | {listed}"
        )

    @property
    def candidates_(self) -> Any:
        import pandas as pd

        parts = self._fitted.parts
        lines = [{"part": j} | line for j, part in enumerate(parts) for line in part.candidates]
        table = pd.DataFrame(lines)
        return table if self.n_outputs_ > 1 else table.drop(columns="part", errors="ignore")

    @property
    def history_(self) -> list[Any]:
        histories = (steps for part in self._fitted.parts for steps in part.histories)
        return [np.array(steps, _STEP).view(np.recarray) for steps in histories]

    @property
    def held_out_rmse_(self) -> Any:
        errors = self._fitted.held_out_rmse()
        return errors if len(errors) > 1 else float(errors[0])

    @property
    def n_outputs_(self) -> int:
        basis = self._fitted.basis
        return len(self._fitted.parts if basis is None else basis.centre)

    @property
    def n_parameters_(self) -> int:
        posteriors = (p for part in self._fitted.parts for p in part.ensemble.posteriors)
        return sum(len(posterior.network.flatten()) for posterior in posteriors)

    @property
    def ensemble_(self) -> Ensemble:
        return self._fitted.parts[0].ensemble

    @property
    def x_scaler_(self) -> Scaler:
        return self._fitted.parts[0].transform.x_scaler

    @property
    def y_scaler_(self) -> Scaler:
        return self._fitted.parts[0].transform.y_scaler

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @property
    def _fitted(self) -> Outputs:
        check_is_fitted(self, "outputs_")
        return self.outputs_

    def _checked(self, X: Floats, Y: Floats, weights: Any, earlier: Earlier | None) -> Checked:
        """Named networks keep all their rows, as the paper's do."""
        checked = check_rows(
            X,
            Y,
            frames.checked_weights(weights, len(X)),
            frames.input_names(self),
            merge_copies=is_default(self),
            keep_suspects=self.keep_suspects or not is_default(self),
            earlier=earlier,
        )
        for warning in checked.warnings:
            warnings.warn(warning, stacklevel=3)
        return checked

    def _inputs(self, X: Any) -> Floats:
        check_is_fitted(self, "outputs_")
        X = frames.new_inputs(self, X)
        if (far := far_cells(self.outputs_, X)).any():
            warning = far_warning(self.outputs_, X, far, frames.input_names(self))
            ours = takewhile(
                lambda pair: pair[0].f_globals is globals(), walk_stack(currentframe())
            )
            warnings.warn(warning, stacklevel=1 + len(list(ours)))  # The line that called us.
        return X

    def _marginals(self, X: Any, noise: bool = True) -> list[Marginals]:
        X = self._inputs(X)
        with _one_blas_thread():
            return self.outputs_.marginals(X, self.n_threads, noise)

    def _stacked(self, by_output: list[Floats]) -> Floats:
        return self._squeezed(np.stack(by_output, axis=1), 1)

    def _squeezed(self, values: Floats, axis: int) -> Floats:
        return values.squeeze(axis) if self.n_outputs_ == 1 else values


def load(path: str | Path) -> GNetRegressor:
    """Read a model that `GNetRegressor.save` or `gnet fit` wrote. It runs no code."""
    return modelfile.read(Path(path), GNetRegressor)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_blas_thread() -> Any:
    """The matrices are small, and BLAS's sums depend on its thread count."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def _progress_bar(show: bool) -> Iterator[Callable[[float], None]]:
    if not show:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Fitting GNet", total=1.0)
        yield lambda share: bar.advance(task, share)
        bar.update(task, completed=1.0)
