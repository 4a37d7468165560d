"""Bayesian optimisation with the default GNet and with BoTorch's `SingleTaskGP`, side by side.

    python scripts/compare_botorch.py

Both start from the same Sobol points, are fitted anew after each run, and have the same
acquisition function and optimiser. It prints the medians over the seeds.
"""

import sys
import time
import warnings
from collections.abc import Callable

import pandas as pd
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from botorch.optim import optimize_acqf
from botorch.test_functions import Beale, Branin, Hartmann, Rosenbrock, SyntheticTestFunction
from gpytorch.mlls import ExactMarginalLogLikelihood
from threadpoolctl import threadpool_limits
from torch import Tensor

from gnet import GNetRegressor
from gnet.botorch import GNetModel
from gnet.report.tables.markup import markdown

FUNCTIONS = Branin(), Hartmann(6), Beale(), Rosenbrock(3)
SEEDS = 5
FIRST_RUNS = 12
MORE_RUNS = 18


def gnet(X: Tensor, y: Tensor) -> Model:
    return GNetModel(GNetRegressor(random_state=0).fit(X.numpy(), y.numpy()))


def single_task_gp(X: Tensor, y: Tensor) -> Model:
    model = SingleTaskGP(X, y[:, None])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def regret(function: SyntheticTestFunction, fit: Callable[..., Model], seed: int) -> float:
    """Optimise a function with one surrogate, and return how far the best run falls short."""
    torch.manual_seed(seed)
    low, high = function.bounds
    p = function.dim
    X = torch.quasirandom.SobolEngine(p, True, seed).draw(FIRST_RUNS, dtype=torch.float64)
    for _ in range(MORE_RUNS):
        y = -function(low + X * (high - low))
        acquisition = qLogExpectedImprovement(fit(X, y), y.max())
        cube = torch.tensor([[0.0] * p, [1.0] * p], dtype=torch.float64)
        new, _ = optimize_acqf(acquisition, cube, 1, 4, 256, options={"maxiter": 50})
        X = torch.cat([X, new])
    return float(function(low + X * (high - low)).min() - function.optimal_value)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    rows = []
    for seed in range(SEEDS):
        for function in FUNCTIONS:
            row = {"Function": f"{type(function).__name__}, {function.dim} inputs"}
            for name, fit in ("GNet", gnet), ("GP", single_task_gp):
                start = time.process_time()
                row[f"Regret, {name}"] = regret(function, fit, seed)
                row[f"Seconds, {name}"] = time.process_time() - start
            rows.append(row)
            print(row, file=sys.stderr)
    medians = pd.DataFrame(rows).groupby("Function", sort=False).median().sort_index(axis=1)
    print(markdown(medians.map(lambda value: f"{float(f'{value:.2g}'):g}").reset_index()))
