"""A model that is written in R: one file with the functions fit(X, y) and predict(model, X)."""

import math
import weakref
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gnet.bench.protocol import Limits
from gnet.errors import GNetError
from gnet.r import INSTALL_R, RError, Session
from gnet.tables.text import decode


class _Loaded(NamedTuple):
    """An R that has read the user's file."""

    session: Session
    raw_data: bool
    multi_output: bool
    takes_groups: bool


_IDLE = defaultdict[tuple[Path, str], list[_Loaded]](list)
"""Sessions whose model is gone, by file and code. A job thus gets that of its warm-up, in which R
has started and loaded its packages."""


class RModel:
    """Runs the functions of an R file as a model's methods."""

    limits = Limits(programs=("Rscript",), install=INSTALL_R)

    def __init__(self, file: Path, /, seed: int = 0, n_threads: int = 1, **parameters: Any) -> None:
        self._seed = seed % 2**31  # R's integers end there.
        self._n_threads = n_threads
        self._parameters = parameters
        self._n_fitted_rows: int | None = None

        code = decode(file.read_bytes(), file.name).text.replace("\xa0", " ")
        idle = _IDLE[file, code]
        idle[:] = [loaded for loaded in idle if loaded.session.is_alive()]
        loaded = idle.pop() if idle else _load(file, code)
        self._session = loaded.session
        self.raw_data = loaded.raw_data
        self.multi_output = loaded.multi_output
        self.takes_groups = loaded.takes_groups
        weakref.finalize(self, idle.append, loaded)

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Call the file's `fit`, whose result stays in R. It gets groups numbered from 1."""
        self._n_fitted_rows = None
        self._output_shape = np.shape(y)[1:]
        if groups is not None:
            groups = np.unique(groups, return_inverse=True)[1] + 1
        data = np.asarray(X), np.asarray(y), groups
        self._session.call("fit_model", *data, self._seed, self._n_threads, self._parameters)
        self._n_fitted_rows = len(y)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Call the file's `predict`. The std is None if that gives none."""
        if self._n_fitted_rows is None:  # The session may still hold an earlier model's fit.
            raise GNetError("This R model is not fitted yet. Call fit before predict.")
        asked = np.asarray(X)
        # Many of R's models return their fitted values if they do not find the new rows. One row
        # more makes that show where the numbers of rows are equal, as they are with two folds.
        if len(X) == self._n_fitted_rows:
            asked = np.vstack([asked, asked[-1:]])
        answer = self._session.call("predict_model", asked)
        shape = (len(asked), *self._output_shape)
        if len(answer["mean"]) != math.prod(shape):
            outputs = f" of {shape[1]:,} outputs" if self._output_shape else ""
            raise RError(
                f"predict() gave {len(answer['mean']):,} values for {len(asked):,} rows{outputs}. "
                "If those are the fitted values, check that the model finds the new rows under "
                "their names."
            )
        mean = answer["mean"].reshape(shape, order="F")[: len(X)]
        std = answer.get("std")
        if std is not None and len(std) in (1, math.prod(shape)):
            std = np.resize(std, math.prod(shape)).reshape(shape, order="F")[: len(X)]
        return (mean, std) if return_std else mean

    def loaded_versions(self) -> dict[str, str]:
        """Return the versions of R and of the packages that the model has loaded."""
        answer = self._session.call("loaded_versions")
        return dict(zip(answer["names"], answer["versions"], strict=True))


def _load(file: Path, code: str) -> _Loaded:
    session = Session(Path(__file__).with_suffix(".R"))
    answer = session.call("load_model", code.splitlines(), file.name, str(file.parent))
    return _Loaded(session, *(bool(answer[name][0]) for name in _Loaded._fields[1:]))
