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
from gnet.engine.posterior import Posterior, PosteriorState
from gnet.errors import GNetError
from gnet.files import read_arrays, write_arrays
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import Ensemble
from gnet.predictive.marginals import Shape
from gnet.predictive.outputs import Basis, Outputs
from gnet.predictive.predictor import Predictor
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.transforms import Transform
from gnet.preprocess.warps import Warp

FORMAT = 6

Header = dict[str, Any]
Arrays = dict[str, Any]


def write(model: Any, path: Path) -> None:
    """Write a fitted estimator to a file."""
    outputs = model.outputs_
    header = {
        "kind": "gnet model",
        "format": FORMAT,
        "written_by": gnet.__version__,
        "parameters": _plain_parameters(model),
        "feature_names": getattr(model, "feature_names_in_", None),
        "column_labels": getattr(model, "column_labels_", None),
        "target_names": getattr(model, "target_names_in_", None),
        "encoding": getattr(model, "encoding_", None),
        "parts": [_part_header(part) for part in outputs.parts],
        "two_levels": outputs.two_levels,
        "has_basis": outputs.basis is not None,
    }
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays = {
        "header": np.frombuffer(text.encode(), np.uint8),
        "x_range": outputs.x_range,
        "fitted_range": outputs.fitted_range,
    }
    for j, part in enumerate(outputs.parts):
        arrays |= _prefixed(_part_prefix(j), _part_arrays(part))
    if outputs.basis is not None:
        arrays |= _prefixed("basis.", outputs.basis._asdict())
    write_arrays(path, {name: array for name, array in arrays.items() if array is not None})


def read(path: Path, estimator: type) -> Any:
    """Read a file of this or any earlier format, as an instance of `estimator`."""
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
        _upgrade(header, arrays)
        return _restore_model(header, _Stored(arrays), estimator)
    except GNetError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise GNetError(f"{path} is damaged or not a GNet model file ({error!r}).") from None


def _plain_parameters(model: Any) -> dict[str, Any]:
    """Return the estimator's parameters in a form that holds no code."""
    parameters = model.get_params()
    if not isinstance(parameters["random_state"], Integral):
        parameters["random_state"] = None
    if parameters["portfolio"] is not None:
        parameters["portfolio"] = [getattr(each, "name", each) for each in parameters["portfolio"]]
    return parameters


def _part_prefix(j: int) -> str:
    return f"part{j}." if j else ""


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _part_header(part: Predictor) -> Header:
    posteriors = part.ensemble.posteriors
    return {
        "kernels": [posterior.kernel.name for posterior in posteriors],
        "hidden_layers": [len(posterior.network.hidden) for posterior in posteriors],
        "choice": part.choice,
        "held_out_rmse": part.held_out_rmse,
        "spread_weight": part.ensemble.spread_weight,
        "floor": part.ensemble.floor,
        "groups": part.ensemble.groups,
        "candidates": part.candidates,
        "scale_features": part.scale.features,
    }


def _part_arrays(part: Predictor) -> Arrays:
    """Name the arrays of one predictor. Those that it does not have are None."""
    scaling, x_scaler, link, y_scaler, _ = part.transform
    scale = part.scale
    arrays = {
        "x_scaler": np.array([x_scaler.centre, x_scaler.scale]),
        "y_scaler": np.array([y_scaler.centre, y_scaler.scale]),
        "x_warp": np.array(scaling),
        "link": np.array([link.centre, link.width, part.lift]),
        "distribution": np.array([scale.offset, *part.shape, part.weight_unit]),
        "scale": np.array([scale.knots, scale.values]) if len(scale.features) else None,
        "row_weights": part.row_weights,
        "x_ends": part.ends,
        "y_ends": part.y_ends,
        "weights": np.array([part.ensemble.weights, part.ensemble.variance_weights]),
    }
    for k, posterior in enumerate(part.ensemble.posteriors):
        for depth, layer in enumerate(posterior.network.hidden):
            arrays |= _prefixed(f"{k}.hidden{depth}.", layer._asdict())
        arrays |= _prefixed(f"{k}.last.", posterior.network.last._asdict())
        arrays |= _prefixed(f"{k}.state.", posterior.state._asdict())
        if part.histories[k]:  # A trainer need not record any step.
            arrays[f"{k}.history"] = np.array(part.histories[k], dtype=np.float64).T
    return arrays


def _upgrade(header: Header, arrays: Arrays) -> None:
    """Bring formats 1 and 2 up to format 3. Later formats only added entries that are optional."""
    if header["format"] == 1:  # All networks had one kernel.
        header["kernels"] = [header["kernel"]] * len(header["hidden_layers"])
    if header["format"] < 3:  # There was one output, with no link and a normal distribution.
        added: Header = {"groups": None, "floor": 0.0, "candidates": [], "scale_features": []}
        header["parts"] = [header | added]
        header["has_basis"] = False
        arrays["x_warp"] = np.zeros_like(arrays["x_scaler"])
        arrays["link"] = np.array([0.0, 0, 1])
        arrays["distribution"] = np.array([0.0, 0, 0, 1])


class _Stored:
    """The arrays of a file. Compiled code does not check bounds, so every shape is checked here."""

    def __init__(self, arrays: Arrays, prefix: str = "") -> None:
        self._arrays = arrays
        self._prefix = prefix

    def within(self, prefix: str) -> "_Stored":
        """Return the arrays whose names go on with this prefix."""
        return _Stored(self._arrays, self._prefix + prefix)

    def array(self, name: str, *shape: int | None) -> Floats:
        """Return a finite array of this shape, in which None stands for any size."""
        array = self._arrays[self._prefix + name]
        has_shape = array.ndim == len(shape) and all(
            found > 0 and wanted in (None, found)
            for found, wanted in zip(array.shape, shape, strict=True)
        )
        if not (has_shape and array.dtype.kind == "f" and np.isfinite(array).all()):
            raise ValueError(f"{self._prefix}{name} has a wrong shape or wrong values")
        return np.require(array, np.float64, ["C", "W"])

    def optional(self, name: str, *shape: int | None) -> Floats | None:
        """Return such an array, or None if the file has none of this name."""
        return self.array(name, *shape) if self._prefix + name in self._arrays else None


def _restore_model(header: Header, stored: _Stored, estimator: type) -> Any:
    parameters = header["parameters"]
    if parameters["layers"] is not None:
        parameters["layers"] = tuple(parameters["layers"])
    model = estimator(**parameters)
    model.outputs_ = _restore_outputs(header, stored)
    model.n_features_in_ = model.outputs_.n_inputs
    if header["feature_names"] is not None:
        model.feature_names_in_ = np.array(header["feature_names"], dtype=object)
    if header.get("column_labels"):
        model.column_labels_ = list(map(str, header["column_labels"]))
    if header.get("target_names"):
        model.target_names_in_ = list(map(str, header["target_names"]))
    if header["encoding"] is not None:
        model.encoding_ = header["encoding"]
        if header["feature_names"] is not None:
            model.n_features_in_ = len(header["feature_names"])
    return model


def _restore_outputs(header: Header, stored: _Stored) -> Outputs:
    p = stored.array("x_scaler", 2, None).shape[1]
    parts = tuple(
        _restore_part(part_header, stored.within(_part_prefix(j)), p)
        for j, part_header in enumerate(header["parts"])
    )
    if not parts:
        raise ValueError("it has no output")
    two_levels = header.get("two_levels")
    return Outputs(
        parts,
        basis=_restore_basis(stored.within("basis."), len(parts)) if header["has_basis"] else None,
        x_range=stored.optional("x_range", 2, p),
        two_levels=None if two_levels is None else np.array(two_levels, bool).reshape(p),
        fitted_range=stored.optional("fitted_range", 2, p),
    )


def _restore_basis(stored: _Stored, n_scores: int) -> Basis:
    centre = stored.array("centre", None)
    k = len(centre)
    loadings = stored.array("loadings", n_scores, k)
    return Basis(centre, stored.array("scale", k), loadings, stored.array("leftover", k))


def _restore_part(header: Header, stored: _Stored, p: int) -> Predictor:
    ensemble = _restore_ensemble(header, stored, p)
    link_centre, link_width, lift = stored.array("link", 3)
    transform = Transform(
        scaling=Warp(*stored.array("x_warp", 2, p)),
        x_scaler=Scaler(*stored.array("x_scaler", 2, p)),
        link=Warp(np.asarray(link_centre), np.asarray(link_width)),
        y_scaler=Scaler(*map(np.asarray, stored.array("y_scaler", 2))),
    )

    offset, tails, skew, weight_unit = stored.array("distribution", 4)
    scale = Scale.plain(offset)
    features = np.array(header["scale_features"], int)
    if len(features):
        if not ((features >= 0) & (features < p + 2)).all():
            raise ValueError("the scale names an input that does not exist")
        scale = Scale(offset, features, *stored.array("scale", 2, len(features), None))

    histories = []
    for k in range(len(ensemble.posteriors)):
        steps = stored.optional(f"{k}.history", 3, None)
        histories.append([] if steps is None else [tuple(step) for step in steps.T.tolist()])
    return Predictor(
        transform,
        ensemble,
        lift,
        scale,
        Shape(tails, skew),
        row_weights=stored.optional("row_weights", ensemble.n_rows),
        weight_unit=weight_unit,
        choice=str(header["choice"]),
        histories=tuple(histories),
        held_out_rmse=float(header["held_out_rmse"]),
        candidates=tuple(map(dict, header["candidates"])),
        ends=stored.optional("x_ends", 2, p),
        y_ends=stored.optional("y_ends", 2),
    )


def _restore_ensemble(header: Header, stored: _Stored, p: int) -> Ensemble:
    posteriors = []
    for k, n_hidden in enumerate(header["hidden_layers"]):
        network = _restore_network(stored.within(f"{k}."), n_hidden, p)
        state = _restore_state(stored.within(f"{k}.state."), network.layers[-1])
        posteriors.append(Posterior(network, KERNELS[header["kernels"][k]], state))
    weights, variance_weights = stored.array("weights", 2, len(posteriors))
    groups = header["groups"]
    return Ensemble(
        tuple(posteriors),
        weights,
        variance_weights,
        spread_weight=float(header["spread_weight"]),
        groups=None if groups is None else np.array(groups, int).reshape(len(posteriors)),
        floor=float(header["floor"]),
    )


def _restore_network(stored: _Stored, n_hidden: int, p: int) -> Network:
    hidden = []
    width = p
    for depth in range(n_hidden):
        layer = stored.within(f"hidden{depth}.")
        weights = layer.array("weights", None, width)
        width = len(weights)
        log_inverse_ranges = layer.array("log_inverse_ranges", width)
        knot_values = layer.array("knot_values", width, None)
        hidden.append(HiddenLayer(weights, log_inverse_ranges, knot_values))
    layer = stored.within("last.")
    weights = layer.array("weights", None, width)
    last = LastLayer(
        weights,
        layer.array("log_inverse_ranges", len(weights)),
        layer.array("log_variances", len(weights)),
        layer.array("log_noise", 1),
    )
    return Network(tuple(hidden), last)


def _restore_state(stored: _Stored, n_neurons: int) -> PosteriorState:
    points = stored.array("points", n_neurons, None)
    pivots = stored.array("pivots", n_neurons, None)
    rank = pivots.shape[1]
    return PosteriorState(
        points=points,
        alpha=stored.array("alpha", points.shape[1]),
        pivots=pivots,
        pivot_factor=stored.array("pivot_factor", rank, rank),
        core=stored.array("core", rank, rank),
        noise=stored.array("noise", 1),
    )
