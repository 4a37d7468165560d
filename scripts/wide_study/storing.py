"""Stores the cases as files, so that any commit can be scored on the same rows."""

from pathlib import Path

import numpy as np

from scripts.wide_study.cases import cases


def store_cases(folder: Path, tables: Path | None) -> None:
    """Write each case to a file of its own, unless the folder has it."""
    folder.mkdir(parents=True, exist_ok=True)
    for case in cases(tables):
        path = folder / f"{case.name.replace('/', ' ')}.npz"
        if path.exists():
            continue
        data = case.make()
        arrays = {
            "X_train": data.X_train,
            "y_train": data.y_train,
            "X_test": data.X_test[:4000],
            "y_test": data.y_test[:4000],
            "truth": data.truth[:4000],
        }
        if data.train_groups is not None:
            arrays["groups"] = data.train_groups
        np.savez(path, allow_pickle=False, family=case.family, kind=case.kind, **arrays)
