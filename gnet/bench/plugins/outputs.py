"""How a model that takes one output is given a task that has several.

It is fitted to each output. A field has too many for that, and the model is then fitted to each of
the field's principal components.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import fold_of_rows
from gnet.preprocess.scaling import Scaler

MAX_FITS = 100
"""More outputs than this are a field, of which at most this many components are fitted."""
_LEFT_OVER = 1e-8
"""Components are added until this share of the variance is left, which is an NRMSE of 1e-4."""
_FOLDS = 10

Arrays = dict[str, Floats]


def takes_several_outputs(model: Any) -> bool:
    """Say whether a model declares that it takes y of shape (n, k), itself or by its tags."""
    if hasattr(model, "multi_output"):
        return bool(model.multi_output)
    with suppress(AttributeError):
        return bool(model.__sklearn_tags__().target_tags.multi_output)
    return False


class Together:
    """One fit gets the targets as they are."""

    has_own_distribution = True
    """Whether the quantiles and densities of the fits are those of the outputs."""

    def __init__(self, y: Floats) -> None:
        self.description = "together" if y.ndim > 1 else ""
        self.targets = self.split(y)

    def split(self, y: Floats) -> Sequence[Floats]:
        """Return the targets of each fit."""
        return [y]

    def join(self, by_fit: Sequence[Arrays]) -> Arrays:
        """Turn the predictions of all the fits into those of the outputs."""
        return by_fit[0]


class OneByOne(Together):
    """Each output has a fit of its own."""

    def __init__(self, Y: Floats) -> None:
        self.description = "one by one"
        self.targets = self.split(Y)

    def split(self, y: Floats) -> Sequence[Floats]:
        return [column.copy() for column in y.T]

    def join(self, by_fit: Sequence[Arrays]) -> Arrays:
        shared = [name for name in by_fit[0] if all(name in arrays for arrays in by_fit)]
        return {name: np.stack([arrays[name] for arrays in by_fit], axis=1) for name in shared}


class ByComponents(OneByOne):
    """Each principal component of the standardised outputs has a fit of its own.

    An output's distribution is then taken as normal, with the variances of the components added to
    that of what they leave out.
    """

    has_own_distribution = False

    def __init__(self, Y: Floats) -> None:
        self._scaler = Scaler.fit(Y)
        standardised = self._scaler.transform(Y)
        self._components = _principal_components(standardised)
        self._left_out_variance = _variance_beyond_components(standardised)
        count = len(self._components)
        self.description = f"{count} principal component" + ("s" if count > 1 else "")
        self.targets = self.split(Y)

    def split(self, y: Floats) -> Sequence[Floats]:
        return super().split(self._scaler.transform(y) @ self._components.T)

    def join(self, by_fit: Sequence[Arrays]) -> Arrays:
        scores = super().join(by_fit)
        joined = {"mean": self._scaler.restore(scores["mean"] @ self._components)}
        if "std" in scores:
            variance = scores["std"] ** 2 @ self._components**2 + self._left_out_variance
            joined["std"] = self._scaler.restore_std(np.sqrt(variance))
        return joined


def arrange(y: Floats, model: Any) -> Together:
    """Decide how this model is fitted to the targets y, of shape (n,) or (n, k)."""
    if y.ndim == 1 or takes_several_outputs(model):
        return Together(y)
    return OneByOne(y) if y.shape[1] <= MAX_FITS else ByComponents(y)


def _principal_components(centred: Floats) -> Floats:
    """Return the leading components in rows, (r, k)."""
    _, singular_values, components = np.linalg.svd(centred, full_matrices=False)
    variance_from = np.cumsum(singular_values[::-1] ** 2)[::-1]
    n_needed = np.count_nonzero(variance_from > _LEFT_OVER * variance_from[0])
    return components[: np.clip(n_needed, 1, MAX_FITS)]


def _variance_beyond_components(standardised: Floats) -> Floats:
    """Cross-validate what the components miss of each output. Of their own rows they miss less."""
    folds = fold_of_rows(len(standardised), _FOLDS)
    squares = np.zeros(standardised.shape[1])
    for fold in np.unique(folds):
        others = standardised[folds != fold]
        centre = others.mean(axis=0)
        components = _principal_components(others - centre)
        held_out = standardised[folds == fold] - centre
        squares += ((held_out - held_out @ components.T @ components) ** 2).sum(axis=0)
    return squares / len(standardised)
