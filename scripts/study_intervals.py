"""How often the default's 95% intervals hold, fit by fit, on the development functions.

    python scripts/study_intervals.py

Noise-free functions get 5 to 12 runs an input, where a calibration has little to go on. On noisy
ones it is the function that the intervals of `noise=False` must hold.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from development_cases import cases, crps, nrmse
from threadpoolctl import threadpool_limits

from gnet import GNetRegressor
from gnet.bench import Dataset
from gnet.bench.plugins.tasks import find_tasks


def few_runs() -> Iterator[Dataset]:
    for task in find_tasks("emulation/tuning/noiseless"):
        p = task.make(10, 0).X_train.shape[1]
        for repeat, runs_an_input in enumerate([5, 6, 7, 8, 10, 12] * 2):
            data = task.make(runs_an_input * p, repeat)
            if np.ptp(data.y_train):
                yield data


def noisy() -> Iterator[Dataset]:
    return (case.make() for case in cases() if case.kind == "noisy" and "12000" not in case.name)


def scores(data: Dataset, noise: bool) -> dict[str, float]:
    model = GNetRegressor(random_state=0).fit(data.X_train, data.y_train)
    mean = model.predict(data.X_test)
    truth = data.truth
    lower, upper = model.predict_interval(data.X_test, noise=noise)
    return {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "nrmse": nrmse(data, mean),
        "crps": crps(model, data),
        "held_out": model.held_out_rmse_ / np.sqrt(np.mean((mean - data.y_test) ** 2)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    for name, datasets, noise in ("Few runs", few_runs(), True), ("Noisy", noisy(), False):
        table = pd.DataFrame([scores(data, noise) for data in datasets])
        cover = table.pop("coverage")
        typical = np.exp(np.log(table).mean())
        print(
            f"{name}: {len(cover)} fits cover {cover.mean():.3f} on average and {cover.min():.2f} "
            f"at least; {(cover < 0.85).mean():.1%} are under 0.85. Geometric means: NRMSE "
            f"{typical.nrmse:.4f}, CRPS {typical.crps:.4f}, held-out over true RMSE "
            f"{typical.held_out:.2f}."
        )
