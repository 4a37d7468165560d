"""How well each model serves as a density functional, on the 50 test potentials of `cdft-paper`.

    python scripts/study_densities.py gnet-fast gnet-1l fnn-r

Each model is fitted at 95,050 rows, with the harness's settings but without groups. The fit is kept
in runs/densities, because the rivals' take half an hour or more.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from gnet.bench import make_model
from gnet.errors import ConvergenceError
from gnet_suites.cdft import PAPER, paper_profiles, solve_density

REPEAT = 1  # The solver was chosen on the potentials of repeat 0.
FITS = Path(f"runs/densities/repeat-{REPEAT}")


def fitted(name: str) -> Any:
    """Fit a model to the largest cDFT task, unless that fit is stored."""
    path = FITS / f"{name}.pkl"
    if not path.exists():
        data = PAPER.make(95_050, REPEAT)
        model = make_model(name, seed=REPEAT, **PAPER.overrides.get(name, {}))
        FITS.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cloudpickle.dumps(model.fit(data.X_train, data.y_train)))
    return cloudpickle.loads(path.read_bytes())


def errors(model: Any) -> list[float]:
    """Return the relative error of the density, for each potential where the solver converges."""
    systems = paper_profiles(REPEAT)
    found = []
    for k in range(50, 100):
        try:
            density = solve_density(model, systems.chemical[k], systems.potential[k])
        except ConvergenceError:
            continue
        true = systems.density[k]
        found.append(float(np.linalg.norm(density - true) / np.linalg.norm(true)))
    return found


if __name__ == "__main__":
    print("| Model | Converge, of 50 | Median error | Worst |\n|---|---|---|---|")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in sys.argv[1:]:
            solved = errors(fitted(name))
            sizes = f"{np.median(solved):.2%} | {max(solved):.1%}" if solved else " | "
            print(f"| `{name}` | {len(solved)} | {sizes} |", flush=True)
