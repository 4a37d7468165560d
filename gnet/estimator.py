"""`GNetRegressor`: GNet as a scikit-learn estimator."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from gnet import modelfile
from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.scaling import Scaler
from gnet.settings import check_settings, families_for, random_stream
from gnet.training.calibration import hold_out
from gnet.training.ensemble import Ensemble
from gnet.training.member import Problem
from gnet.training.monitor import STEP_DTYPE
from gnet.training.selection import Resources, select
from gnet.validation import query_array, training_arrays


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
    kernel : {"auto", "matern72", "matern52", "matern32", "exponential"}
        "auto" is the paper's Matérn 5/2 under Adam, and Matérn 7/2 under the fast trainer.
    trainer : {"auto", "adam", "fast"}
        "adam" is the paper's scheme. "fast" maximises the marginal likelihood of one layer.
        "auto" without `layers` chooses trainer, depth and ensemble from the training rows;
        with `layers` it is "fast" for one layer and "adam" for more.
    n_members : int, optional
        Networks to average, of each kind. By default 1, or what "auto" chooses.
    time_budget : float, optional
        Seconds to aim for. Training is cut to fit, so the seed no longer fixes the result.
    calibration_share : float
        The share of rows, at most 2,000, that is held out of the first part of training
        to calibrate the intervals.
    learning_rate, epochs, min_steps, building_batch, validation_batch, n_knots
        The paper's Adam settings. The ensemble of "auto" has its own.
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
        The networks in the model, with their trainers and weights.
    history_ : list of record arrays
        For each network, `loss`, `noise` and `iterations` at each step.
    held_out_rmse_ : float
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
    revision: ClassVar[int] = 2
    encoding_: dict[str, Any]
    """How `gnet fit` turned a table into inputs. It is saved with the model."""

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

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to X, (n, p), and y, (n,). Both are standardised inside."""
        check_settings(self)
        stream, before = random_stream(self.random_state), vars(self).copy()
        try:
            X, y = training_arrays(self, X, y)
            if len(y) < 2:
                raise GNetError("GNetRegressor needs at least 2 rows, but got 1 sample.")
            with _one_blas_thread(), _progress_bar(self.progress) as on_progress:
                self._fit(X, y, Resources(stream, self.n_threads, self.time_budget, on_progress))
        except BaseException:  # A fit that fails or is interrupted leaves the last one whole.
            self.__dict__ = before
            raise
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean, and on request the standard deviation of a new observation, in y's units."""
        inputs = self._standardised(X)
        with _one_blas_thread():
            mean, variance = self.ensemble_.predict(inputs, return_std, self.n_threads)
        if not (np.isfinite(mean).all() and np.isfinite(variance).all()):
            raise GNetError("The prediction is not finite: X is far beyond the training rows.")
        mean = self.y_scaler_.restore(mean)
        return (mean, self.y_scaler_.restore_std(np.sqrt(variance))) if return_std else mean

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """Bounds for a new observation. They are normal, and calibrated at the level 0.95."""
        if not 0 < level < 1:
            raise GNetError(f"level must be between 0 and 1, as in 0.95, but is {level!r}.")
        mean, std = self.predict(X, return_std=True)
        half = ndtri(0.5 + level / 2) * std
        return mean - half, mean + half

    def neuron_functions(self, n_points: int = 200, member: int = 0) -> NeuronCurves:
        """The last layer's fitted functions σ_j·z_j, in y's units, against their inputs x̃_j."""
        check_is_fitted(self, "ensemble_")
        posterior = self.ensemble_.posteriors[member]
        ends = posterior.neurons.points[:, [0, -1]]
        grid = np.ascontiguousarray(np.linspace(ends[:, 0], ends[:, 1], n_points).T)
        rates = posterior.network.last.rates(posterior.kernel)[:, None]
        return NeuronCurves(grid / rates, self.y_scaler_.scale * posterior.neurons.values(grid))

    def neuron_contributions(self, X: Any, member: int = 0) -> Floats:
        """Each last-layer neuron's part, (n, d), of one network's prediction less y's mean."""
        inputs = self._standardised(X)
        posterior = self.ensemble_.posteriors[member]
        return self.y_scaler_.scale * posterior.neurons.values(posterior.project(inputs)).T

    @property
    def n_parameters_(self) -> int:
        return sum(len(posterior.network.flatten()) for posterior in self.ensemble_.posteriors)

    def save(self, path: str | Path) -> None:
        """Write a versioned file without pickle, atomically. `gnet.load` reads it."""
        check_is_fitted(self, "ensemble_")
        modelfile.write(self, Path(path))

    def warm_up(self, X: Floats, y: Floats) -> None:
        """Compile or load every kernel that a fit with these settings uses."""
        light = {"epochs": 0, "min_steps": 3, "time_budget": 0.01, "progress": False}
        type(self)(**self.get_params() | light).fit(X, y).predict(X, return_std=True)

    def artifacts(self) -> dict[str, Floats]:
        """What the harness stores for the neuron plots."""
        curves = self.neuron_functions(100)
        return {"neuron_inputs": curves.inputs, "neuron_values": curves.values}

    def _fit(self, X: Floats, y: Floats, resources: Resources) -> None:
        self.x_scaler_, self.y_scaler_ = Scaler.fit(X), Scaler.fit(y)
        X, y = self.x_scaler_.transform(X), self.y_scaler_.transform(y)
        split = hold_out(len(y), self.calibration_share, resources.stream)
        problem = Problem(X, y, *split)
        members, weights, self.choice_ = select(problem, families_for(self, problem), resources)
        self.ensemble_ = Ensemble.assemble(problem, members, weights, self.n_threads)
        self.history_ = [
            np.array(member.history, STEP_DTYPE).view(np.recarray) for member in members
        ]
        errors = weights @ [member.held_out_mean for member in members] - y[problem.held_out]
        rmse = np.sqrt(np.mean(errors**2)) if len(errors) else np.nan
        self.held_out_rmse_ = float(self.y_scaler_.scale * rmse)
        self.__dict__.pop("encoding_", None)  # That of a loaded `gnet fit` model.

    def _standardised(self, X: Any) -> Floats:
        check_is_fitted(self, "ensemble_")
        return self.x_scaler_.transform(query_array(self, X))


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
