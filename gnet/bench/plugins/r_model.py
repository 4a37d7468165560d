"""A model that is written in R: one file with the functions fit(X, y) and predict(model, X)."""

import weakref
from collections import defaultdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from gnet.bench.protocol import Limits
from gnet.r import INSTALL_R, Session
from gnet.tables.text import decode

_IDLE = defaultdict[tuple[Path, str], list[tuple[Session, bool]]](list)
"""Sessions whose model is gone, by file and code. A job thus gets that of its warm-up, in which R
has started and loaded its packages."""


class RModel:
    limits = Limits(programs=("Rscript",), install=INSTALL_R)

    def __init__(self, file: Path, /, seed: int = 0, n_threads: int = 1, **parameters: Any) -> None:
        code = decode(file.read_bytes(), file.name).text.replace("\xa0", " ")
        self._settings, idle = (seed, n_threads, parameters), _IDLE[file, code]
        idle[:] = [pair for pair in idle if pair[0].is_alive()]
        self._session, self.raw_data = pair = idle.pop() if idle else _loaded(file, code)
        weakref.finalize(self, idle.append, pair)

    def fit(self, X: Any, y: Any) -> Self:
        self._session.call("fit_model", np.asarray(X), np.asarray(y), *self._settings)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The std is None if the file gives none."""
        found = self._session.call("predict_model", np.asarray(X))
        if (std := found.get("std")) is not None and len(std) == 1:
            std = np.repeat(std, len(X))
        return (found["mean"], std) if return_std else found["mean"]

    def loaded_versions(self) -> dict[str, str]:
        found = self._session.call("loaded_versions")
        return dict(zip(found["names"], found["versions"], strict=True))


def _loaded(file: Path, code: str) -> tuple[Session, bool]:
    session = Session(Path(__file__).with_suffix(".R"))
    found = session.call("load_model", code.splitlines(), file.name, str(file.parent))
    return session, bool(found["raw_data"][0])
