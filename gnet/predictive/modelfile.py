"""The model file: an npz archive of numbers with a JSON header. docs/formats.md describes it."""

import json
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

import gnet
from gnet.arrays import Floats
from gnet.engine.kernels import KERNELS
from gnet.errors import GNetError
from gnet.files import read_arrays, write_arrays
from gnet.predictive.bounds import Bounds
from gnet.predictive.classes import Classes, Sharpening
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import Ensemble
from gnet.predictive.marginals import Shape
from gnet.predictive.outputs import Basis, Outputs
from gnet.predictive.predictor import Predictor
from gnet.predictive.remoteness import Metric, Remoteness
from gnet.predictive.stored import (
    Arrays,
    Stored,
    if_finite,
    posterior_arrays,
    prefixed,
    restore_network,
    restore_posterior,
    restore_warps,
)
from gnet.predictive.untested import Holding, TwoLevels
from gnet.preprocess.data import Data
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.transforms import Transform
from gnet.preprocess.warps import Warp

FORMAT = 8

Header = dict[str, Any]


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
        "bounds": outputs.bounds and outputs.bounds.as_given(),
    }
    classes = getattr(model, "calibration_", None)
    if classes:
        header["classes"] = {
            "labels": model.classes_,
            "slope": classes.sharpening.slope,
            "offsets": classes.sharpening.offsets,
            "held_out_log_loss": classes.held_out_log_loss,
        }
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays = {
        "header": np.frombuffer(text.encode(), np.uint8),
        "x_range": outputs.x_range,
        "fitted_range": outputs.fitted_range,
    }
    for j, part in enumerate(outputs.parts):
        arrays |= prefixed(_part_prefix(j), _part_arrays(part, outputs.training is not None))
    if outputs.basis is not None:
        arrays |= prefixed("basis.", outputs.basis._asdict())
    if outputs.training is not None:
        arrays |= prefixed("training.", outputs.training._asdict())
    write_arrays(path, {name: array for name, array in arrays.items() if array is not None})


def read(path: Path, regressor: type, classifier: type) -> Any:
    """Read a file of this or any earlier format, as an instance of one of the two estimators."""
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
        if "classes" not in header:
            return _restore_model(header, Stored(arrays), regressor)
        return _with_classes(_restore_model(header, Stored(arrays), classifier), header["classes"])
    except GNetError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise GNetError(f"{path} is damaged or not a GNet model file ({error!r}).") from None


def _plain_parameters(model: Any) -> dict[str, Any]:
    """Return the estimator's parameters in a form that holds no code."""
    parameters = model.get_params()
    if not isinstance(parameters["random_state"], Integral):
        parameters["random_state"] = None
    bounds = Bounds.of(parameters.get("bounds"))
    if bounds:
        parameters["bounds"] = bounds.as_given()
    if parameters["portfolio"] is not None:
        parameters["portfolio"] = [getattr(each, "name", each) for each in parameters["portfolio"]]
    return parameters


def _part_prefix(j: int) -> str:
    return f"part{j}." if j else ""


def _part_header(part: Predictor) -> Header:
    posteriors = part.ensemble.posteriors
    return {
        "kernels": [posterior.kernel.name for posterior in posteriors],
        "hidden_layers": [len(posterior.network.hidden) for posterior in posteriors],
        "warps": [len(posterior.network.warps) for posterior in posteriors],
        "choice": part.choice,
        "far_rmse": part.far_rmse,
        "rounding": part.rounding,
        "held_out_rmse": part.held_out_rmse,
        "spread_weight": part.ensemble.spread_weight,
        "floor": part.ensemble.floor,
        "groups": part.ensemble.groups,
        "candidates": part.candidates,
        "scale_features": part.scale.features,
    }


def _part_arrays(part: Predictor, has_rows: bool) -> Arrays:
    """Name the arrays of one predictor. Those that it does not have are None."""
    scaling, x_scaler, link, y_scaler, _, lift, ceiling = part.transform
    scale = part.scale
    arrays = {
        "x_scaler": np.array([x_scaler.centre, x_scaler.scale]),
        "y_scaler": np.array([y_scaler.centre, y_scaler.scale]),
        "x_warp": np.array(scaling),
        "link": np.array([link.centre, link.width, lift]),
        "ceiling": if_finite(ceiling),
        "distribution": np.array([scale.offset, *part.shape, part.weight_unit]),
        "scale": np.array([scale.knots, scale.values]) if len(scale.features) else None,
        "rows": part.rows if has_rows else None,
        "row_weights": part.row_weights,
        "x_ends": part.holding and part.holding.ends,
        "reach": if_finite(part.holding.reach) if part.holding and part.holding.widens else None,
        "y_ends": part.y_ends,
        "weights": np.array([part.ensemble.weights, part.ensemble.variance_weights]),
    }
    if part.two_levels and len(part.two_levels.inputs):
        arrays |= prefixed("two_levels.", part.two_levels._asdict())
    if part.remoteness:
        remoteness = part.remoteness
        arrays |= prefixed("remoteness.warps.", remoteness.metric.warps._asdict())
        arrays["remoteness.directions"] = remoteness.metric.directions
        arrays["remoteness.line"] = np.array([remoteness.knots, remoteness.log_variances])
    for k, posterior in enumerate(part.ensemble.posteriors):
        gives_variance = bool(part.ensemble.variance_weights[k])
        arrays |= prefixed(f"{k}.", posterior_arrays(posterior, not has_rows, gives_variance))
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


def _restore_model(header: Header, stored: Stored, estimator: type) -> Any:
    parameters = header["parameters"]
    if parameters.get("layers") is not None:
        parameters["layers"] = tuple(parameters["layers"])
    if parameters.get("bounds") is not None:
        parameters["bounds"] = tuple(parameters["bounds"])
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


def _with_classes(model: Any, classes: Header) -> Any:
    n_classes = max(len(model.outputs_.parts), 2)
    model.classes_ = np.array(classes["labels"]).reshape(n_classes)
    numbers = Stored({"all": np.array([classes["slope"], *classes["offsets"]], float)})
    slope, *offsets = numbers.array("all", 1 + n_classes)
    sharpening = Sharpening(slope, np.array(offsets))
    model.calibration_ = Classes(sharpening, float(classes["held_out_log_loss"]))
    return model


def _restore_outputs(header: Header, stored: Stored) -> Outputs:
    p = stored.array("x_scaler", 2, None).shape[1]
    X = stored.optional("training.X", None, p)
    parts = tuple(
        _restore_part(part_header, stored.within(_part_prefix(j)), p, X)
        for j, part_header in enumerate(header["parts"])
    )
    if not parts:
        raise ValueError("it has no output")
    two_levels = header.get("two_levels")
    basis = _restore_basis(stored.within("basis."), len(parts)) if header["has_basis"] else None
    n_outputs = len(parts) if basis is None else len(basis.centre)
    n_targets = 1 if "classes" in header else n_outputs
    return Outputs(
        parts,
        basis=basis,
        bounds=Bounds.of(header.get("bounds")),
        training=_restore_training(stored.within("training."), X, n_targets),
        x_range=stored.optional("x_range", 2, p),
        two_levels=None if two_levels is None else np.array(two_levels, bool).reshape(p),
        fitted_range=stored.optional("fitted_range", 2, p),
    )


def _restore_training(stored: Stored, X: Floats | None, k: int) -> Data | None:
    if X is None:
        return None
    n = len(X)
    groups = stored.indices("groups", 0, n, n) if stored.has("groups") else None
    return Data(X, stored.array("y", n, k), stored.optional("weights", n), groups)


def _restore_remoteness(stored: Stored, inputs: Floats | None) -> Remoteness | None:
    if inputs is None or not stored.has("directions"):
        return None
    p = inputs.shape[1]
    metric = Metric(restore_warps(stored.within("warps."), p), stored.array("directions", p, None))
    return Remoteness(metric, metric(inputs), *stored.array("line", 2, None))


def _restore_holding(stored: Stored, p: int) -> Holding | None:
    ends = stored.optional("x_ends", 2, p)
    if ends is None:
        return None
    return (
        Holding(ends, stored.limit("reach"), widens=True) if stored.has("reach") else Holding(ends)
    )


def _restore_two_levels(stored: Stored, p: int) -> TwoLevels | None:
    ends = stored.optional("ends", 2, None)
    return None if ends is None else TwoLevels(stored.indices("inputs", 0, p, ends.shape[1]), ends)


def _restore_basis(stored: Stored, n_scores: int) -> Basis:
    centre = stored.array("centre", None)
    k = len(centre)
    loadings = stored.array("loadings", n_scores, k)
    directions = stored.optional("directions", n_scores, k)
    return Basis(
        centre, stored.array("scale", k), loadings, stored.array("leftover", k), directions
    )


def _restore_part(header: Header, stored: Stored, p: int, X: Floats | None) -> Predictor:
    link_centre, link_width, lift = stored.array("link", 3)
    transform = Transform(
        scaling=Warp(*stored.array("x_warp", 2, p)),
        x_scaler=Scaler(*stored.array("x_scaler", 2, p)),
        link=Warp(np.asarray(link_centre), np.asarray(link_width)),
        y_scaler=Scaler(*map(np.asarray, stored.array("y_scaler", 2))),
        lift=lift,
        ceiling=stored.limit("ceiling"),
    )
    inputs = rows = its_inputs = None
    if X is not None:
        inputs = transform.inputs(X)
        rows = stored.indices("rows", 0, len(X), None)
        its_inputs = inputs[rows]
    ensemble = _restore_ensemble(header, stored, p, its_inputs)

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
        scale,
        Shape(tails, skew),
        row_weights=stored.optional("row_weights", ensemble.n_rows),
        rows=rows,
        weight_unit=weight_unit,
        choice=str(header["choice"]),
        histories=tuple(histories),
        held_out_rmse=float(header["held_out_rmse"]),
        far_rmse=float(header.get("far_rmse", np.nan)),
        rounding=float(header.get("rounding", 0.0)),
        remoteness=_restore_remoteness(stored.within("remoteness."), inputs),
        two_levels=_restore_two_levels(stored.within("two_levels."), p),
        candidates=tuple(map(dict, header["candidates"])),
        holding=_restore_holding(stored, p),
        y_ends=stored.optional("y_ends", 2),
    )


def _restore_ensemble(header: Header, stored: Stored, p: int, inputs: Floats | None) -> Ensemble:
    weights, variance_weights = stored.array("weights", 2, len(header["hidden_layers"]))
    posteriors = []
    for k, n_hidden in enumerate(header["hidden_layers"]):
        n_warps = header["warps"][k] if "warps" in header else 0
        network = restore_network(stored.within(f"{k}."), n_warps, n_hidden, p)
        kernel = KERNELS[header["kernels"][k]]
        gives_variance = bool(variance_weights[k])
        posterior = restore_posterior(
            stored.within(f"{k}."), network, kernel, inputs, gives_variance
        )
        posteriors.append(posterior)
    groups = header["groups"]
    return Ensemble(
        tuple(posteriors),
        weights,
        variance_weights,
        spread_weight=float(header["spread_weight"]),
        groups=None if groups is None else np.array(groups, int).reshape(len(posteriors)),
        floor=float(header["floor"]),
    )
