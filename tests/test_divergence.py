import itertools
import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from support import MISBEHAVING, easy_data

from gnet.bench import make_model, run
from gnet.divergence import warn_if_diverged
from gnet.report.tables.summary import problems
from gnet_baselines.fnn import FNN

FALLING = list(np.geomspace(1, 1e-4, 1050))


@pytest.mark.parametrize(
    "losses", [[], [1e-4, 1.0], FALLING, FALLING + [5e-4] * 100, [0] * 300 + [1e-6] * 100]
)
def test_a_run_that_falls_or_wanders_passes(losses):
    with warnings.catch_warnings(action="error"):
        warn_if_diverged(losses)


def test_a_run_that_ends_far_above_its_best_names_both_errors():
    with pytest.warns(ConvergenceWarning, match="RMSE of 0.2 .* reached 0.01"):
        warn_if_diverged([*FALLING, *[1e-4] * 100, *[0.04] * 100])


def test_a_rival_that_is_thrown_off_late_warns(monkeypatch):
    def throw(self, step, n_steps, inputs):
        if step == n_steps - 20:
            for parameter in self.network_.parameters():
                parameter.data *= 5

    monkeypatch.setattr(FNN, "_before_step", throw)
    with pytest.warns(ConvergenceWarning, match="Lower the learning_rate"):
        make_model("fnn-s", epochs=1, min_steps=400, random_state=0).fit(*easy_data()[:2])


def test_a_gnet_that_is_thrown_off_late_warns(monkeypatch):
    steps = itertools.count()

    def throw(network):
        if next(steps) > 350:  # The twin takes the first 150.
            network.last.log_noise[0] = 15

    monkeypatch.setattr("gnet.trainers.adam._keep_in_bounds", throw)
    with pytest.warns(ConvergenceWarning, match="Lower the learning_rate"):
        make_model("gnet-1l", epochs=1, min_steps=300, random_state=0).fit(*easy_data()[:2])


def test_an_unconverged_job_is_scored_and_says_so_though_its_warm_up_warned_too(capsys):
    models = [f"{MISBEHAVING}:{name}" for name in ("Unconverged", "Linear")]
    rows = run(models, ["branin"], [100], 2, progress=True)
    assert rows.nrmse.notna().all()
    assert problems(rows).values.tolist() == [
        ["ok", "misbehaving.py:Unconverged", "branin", "not converged: out of steps", "2"]
    ]
    assert capsys.readouterr().err.count("not converged: out of steps") == 2
