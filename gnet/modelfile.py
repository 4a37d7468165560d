"""The model file: an npz archive of numbers with a JSON header. docs/formats.md describes it."""

import json
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

import gnet
from gnet.arrays import Floats
from gnet.engine.kernels import KERNELS
from gnet.engine.network import HiddenLayer, LastLayer, Network
from gnet.engine.posterior import Conditioning, Posterior
from gnet.errors import GNetError
from gnet.files import read_arrays, write_arrays
from gnet.scaling import Scaler
from gnet.training.ensemble import Ensemble
from gnet.training.monitor import STEP_DTYPE

FORMAT = 2


def write(model: Any, path: Path) -> None:
    ensemble, parameters = model.ensemble_, model.get_params()
    if not isinstance(parameters["random_state"], Integral):
        parameters["random_state"] = None
    header = {
        "kind": "gnet model",
        "format": FORMAT,
        "written_by": gnet.__version__,
        "parameters": parameters,
        "kernels": [posterior.kernel.name for posterior in ensemble.posteriors],
        "hidden_layers": [len(posterior.network.hidden) for posterior in ensemble.posteriors],
        "feature_names": getattr(model, "feature_names_in_", None),
        "choice": model.choice_,
        "held_out_rmse": model.held_out_rmse_,
        "spread_weight": ensemble.spread_weight,
        "encoding": getattr(model, "encoding_", None),
    }
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays = {
        "header": np.frombuffer(text.encode(), np.uint8),
        "x_scaler": np.array([model.x_scaler_.centre, model.x_scaler_.scale]),
        "y_scaler": np.array([model.y_scaler_.centre, model.y_scaler_.scale]),
        "weights": np.array([ensemble.weights, ensemble.variance_weights]),
    }
    for k, (posterior, history) in enumerate(zip(ensemble.posteriors, model.history_, strict=True)):
        parts = {f"hidden{i}": layer for i, layer in enumerate(posterior.network.hidden)}
        for part, values in (
            parts | {"last": posterior.network.last, "state": posterior.state}
        ).items():
            arrays |= {f"{k}.{part}.{name}": array for name, array in values._asdict().items()}
        arrays[f"{k}.history"] = np.array([history[name] for name, _ in STEP_DTYPE])
    write_arrays(path, arrays)


def read(path: Path, estimator: type) -> Any:
    arrays = read_arrays(path)
    try:
        header = json.loads(arrays["header"].tobytes())
        if header["kind"] != "gnet model":
            raise ValueError("it is another kind of file")
        if header["format"] > FORMAT:
            raise GNetError(
                f"{path} has format {header['format']}, from a newer gnet-bench; "
                f"this one reads up to {FORMAT}. Upgrade gnet-bench."
            )
        if header["format"] == 1:  # All networks had one kernel.
            header["kernels"] = [header["kernel"]] * len(header["hidden_layers"])
        return _restore(header, arrays, estimator)
    except GNetError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise GNetError(f"{path} is damaged or not a GNet model file ({error!r}).") from None


def _restore(header: dict[str, Any], arrays: dict[str, Any], estimator: type) -> Any:
    parameters, depths = header["parameters"], header["hidden_layers"]
    if parameters["layers"] is not None:
        parameters["layers"] = tuple(parameters["layers"])
    model, take = estimator(**parameters), _Checked(arrays)
    model.x_scaler_ = Scaler(*take("x_scaler", 2, None))
    model.y_scaler_ = Scaler(*map(np.asarray, take("y_scaler", 2)))
    model.n_features_in_ = p = len(model.x_scaler_.centre)
    if header["feature_names"] is not None:
        model.feature_names_in_ = np.array(header["feature_names"], dtype=object)
    if header["encoding"] is not None:
        model.encoding_ = header["encoding"]
    posteriors = []
    for k, depth in enumerate(depths):
        network = _network(take, k, depth, p)
        state = _state(take, k, network.layers[-1])
        posteriors.append(Posterior(network, KERNELS[header["kernels"][k]], state))
    weights, variance_weights = take("weights", 2, len(depths))
    spread = float(header["spread_weight"])
    model.ensemble_ = Ensemble(tuple(posteriors), weights, variance_weights, spread)
    model.history_ = [
        np.rec.fromarrays(take(f"{k}.history", 3, None), dtype=STEP_DTYPE)
        for k in range(len(depths))
    ]
    model.choice_, model.held_out_rmse_ = str(header["choice"]), float(header["held_out_rmse"])
    return model


class _Checked:
    """Compiled code does not check bounds, so every shape is checked here. None is any size."""

    def __init__(self, arrays: dict[str, Any]) -> None:
        self._arrays = arrays

    def __call__(self, name: str, *shape: int | None) -> Floats:
        array = self._arrays[name]
        fits = array.ndim == len(shape) and all(
            found > 0 and wanted in (None, found)
            for found, wanted in zip(array.shape, shape, strict=True)
        )
        if not (fits and array.dtype.kind == "f" and np.isfinite(array).all()):
            raise ValueError(f"{name} has a wrong shape or wrong values")
        return np.require(array, np.float64, ["C", "W"])


def _network(take: _Checked, k: int, depth: int, width: int) -> Network:
    hidden = []
    for part in (f"{k}.hidden{i}" for i in range(depth)):
        weights = take(f"{part}.weights", None, width)
        width = len(weights)
        ranges = take(f"{part}.log_inverse_ranges", width)
        hidden.append(HiddenLayer(weights, ranges, take(f"{part}.knot_values", width, None)))
    weights = take(f"{k}.last.weights", None, width)
    logs = [take(f"{k}.last.log_{name}", len(weights)) for name in ("inverse_ranges", "variances")]
    return Network(
        tuple(hidden), LastLayer(weights, logs[0], logs[1], take(f"{k}.last.log_noise", 1))
    )


def _state(take: _Checked, k: int, d: int) -> Conditioning:
    points, pivots = take(f"{k}.state.points", d, None), take(f"{k}.state.pivots", d, None)
    rank = pivots.shape[1]
    return Conditioning(
        points,
        take(f"{k}.state.alpha", points.shape[1]),
        pivots,
        take(f"{k}.state.pivot_factor", rank, rank),
        take(f"{k}.state.core", rank, rank),
        take(f"{k}.state.noise", 1),
    )
