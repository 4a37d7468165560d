"""The model file: an npz archive of numbers with a JSON header. docs/formats.md describes it."""

import json
from collections.abc import Iterator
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
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import Ensemble
from gnet.predictive.outputs import Basis, Outputs
from gnet.predictive.predictor import Predictor
from gnet.preprocess.marginals import Shape
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.transforms import Transform
from gnet.preprocess.warps import Warp

FORMAT = 5


def write(model: Any, path: Path) -> None:
    outputs, parameters = model.outputs_, model.get_params()
    if not isinstance(parameters["random_state"], Integral):
        parameters["random_state"] = None
    if parameters["portfolio"] is not None:  # A candidate may hold code, so only its name is kept.
        parameters["portfolio"] = [getattr(c, "name", c) for c in parameters["portfolio"]]
    header = {
        "kind": "gnet model",
        "format": FORMAT,
        "written_by": gnet.__version__,
        "parameters": parameters,
        "feature_names": getattr(model, "feature_names_in_", None),
        "target_names": getattr(model, "target_names_in_", None),
        "encoding": getattr(model, "encoding_", None),
        "parts": [_part_header(part) for part in outputs.parts],
        "two_levels": outputs.two_levels,
        "has_basis": outputs.basis is not None,
    }
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays = {"header": np.frombuffer(text.encode(), np.uint8)}
    for j, part in enumerate(outputs.parts):
        arrays |= {_prefix(j) + name: array for name, array in _part_arrays(part)}
    if outputs.basis is not None:
        arrays |= {f"basis.{name}": array for name, array in outputs.basis._asdict().items()}
    ranges = {"x_range": outputs.x_range, "fitted_range": outputs.fitted_range}
    arrays |= {name: array for name, array in ranges.items() if array is not None}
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
        if header["format"] < 3:
            _upgrade_to_3(header, arrays)
        return _restore(header, arrays, estimator)
    except GNetError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise GNetError(f"{path} is damaged or not a GNet model file ({error!r}).") from None


def _prefix(part: int) -> str:
    return f"part{part}." if part else ""


def _part_header(part: Predictor) -> dict[str, Any]:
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


def _part_arrays(part: Predictor) -> Iterator[tuple[str, Any]]:
    scaling, x_scaler, link, y_scaler, _ = part.transform
    yield "x_scaler", np.array([x_scaler.centre, x_scaler.scale])
    yield "y_scaler", np.array([y_scaler.centre, y_scaler.scale])
    yield "x_warp", np.array(scaling)
    yield "link", np.array([*link, part.lift])
    yield "distribution", np.array([part.scale.offset, *part.shape, part.weight_unit])
    if len(part.scale.features):
        yield "scale", np.array([part.scale.knots, part.scale.values])
    optional = {"row_weights": part.row_weights, "x_ends": part.ends, "y_ends": part.y_ends}
    yield from ((name, array) for name, array in optional.items() if array is not None)
    yield "weights", np.array([part.ensemble.weights, part.ensemble.variance_weights])
    for k, posterior in enumerate(part.ensemble.posteriors):
        pieces: dict[str, Any] = {f"hidden{i}": h for i, h in enumerate(posterior.network.hidden)}
        pieces["last"], pieces["state"] = posterior.network.last, posterior.state
        for piece, values in pieces.items():
            yield from ((f"{k}.{piece}.{name}", array) for name, array in values._asdict().items())
        if part.histories[k]:  # A trainer need not record any step.
            yield f"{k}.history", np.array(part.histories[k], dtype=np.float64).T


def _upgrade_to_3(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """There was one output, with no link, no weights and a normal distribution."""
    header["parts"] = [
        header | {"groups": None, "floor": 0.0, "candidates": [], "scale_features": []}
    ]
    header["has_basis"] = False
    arrays["x_warp"], arrays["link"] = np.zeros_like(arrays["x_scaler"]), np.array([0.0, 0, 1])
    arrays["distribution"] = np.array([0.0, 0, 0, 1])


def _restore(header: dict[str, Any], arrays: dict[str, Any], estimator: type) -> Any:
    parameters = header["parameters"]
    if parameters["layers"] is not None:
        parameters["layers"] = tuple(parameters["layers"])
    model = estimator(**parameters)
    model.n_features_in_ = p = _Checked(arrays)("x_scaler", 2, None).shape[1]
    if header["feature_names"] is not None:
        model.feature_names_in_ = np.array(header["feature_names"], dtype=object)
    if header.get("target_names"):
        model.target_names_in_ = list(map(str, header["target_names"]))
    if header["encoding"] is not None:
        model.encoding_ = header["encoding"]
    parts = [_part(own, _Checked(arrays, _prefix(j)), p) for j, own in enumerate(header["parts"])]
    if not parts:
        raise ValueError("it has no output")
    basis = None
    if header["has_basis"]:
        take = _Checked(arrays, "basis.")
        k = len(centre := take("centre", None))
        basis = Basis(
            centre, take("scale", k), take("loadings", len(parts), k), take("leftover", k)
        )
    x_range, fitted = (_Checked(arrays).optional(f"{n}_range", 2, p) for n in ("x", "fitted"))
    if (two_levels := header.get("two_levels")) is not None:
        two_levels = np.array(two_levels, bool).reshape(p)
    model.outputs_ = Outputs(tuple(parts), basis, x_range, two_levels, fitted)
    return model


def _part(header: dict[str, Any], take: "_Checked", p: int) -> Predictor:
    posteriors = []
    for k, depth in enumerate(header["hidden_layers"]):
        network = _network(take, k, depth, p)
        state = _state(take, k, network.layers[-1])
        posteriors.append(Posterior(network, KERNELS[header["kernels"][k]], state))
    count = len(posteriors)
    groups = None if header["groups"] is None else np.array(header["groups"], int).reshape(count)
    shares = take("weights", 2, count)
    offset, tails, skew, unit = take("distribution", 4)
    scale, features = Scale.plain(offset), np.array(header["scale_features"], int)
    if len(features):
        if not ((features >= 0) & (features < p + 2)).all():
            raise ValueError("the scale names an input that does not exist")
        scale = Scale(offset, features, *take("scale", 2, len(features), None))
    spread, floor = float(header["spread_weight"]), float(header["floor"])
    ensemble = Ensemble(tuple(posteriors), shares[0], shares[1], spread, groups, floor)
    centre, width, lift = take("link", 3)
    histories = (take.optional(f"{k}.history", 3, None) for k in range(count))
    transform = Transform(
        Warp(*take("x_warp", 2, p)),
        Scaler(*take("x_scaler", 2, p)),
        Warp(np.asarray(centre), np.asarray(width)),
        Scaler(*map(np.asarray, take("y_scaler", 2))),
    )
    return Predictor(
        transform,
        ensemble,
        lift,
        scale,
        Shape(tails, skew),
        take.optional("row_weights", ensemble.n_rows),
        unit,
        str(header["choice"]),
        tuple([] if steps is None else [*map(tuple, steps.T.tolist())] for steps in histories),
        float(header["held_out_rmse"]),
        tuple(map(dict, header["candidates"])),
        take.optional("x_ends", 2, p),
        take.optional("y_ends", 2),
    )


class _Checked:
    """Compiled code does not check bounds, so every shape is checked here. None is any size."""

    def __init__(self, arrays: dict[str, Any], prefix: str = "") -> None:
        self._arrays, self._prefix = arrays, prefix

    def optional(self, name: str, *shape: int | None) -> Floats | None:
        return self(name, *shape) if self._prefix + name in self._arrays else None

    def __call__(self, name: str, *shape: int | None) -> Floats:
        array = self._arrays[self._prefix + name]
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
