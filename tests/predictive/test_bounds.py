"""`bounds=` keeps means, quantiles and draws inside, and refuses rows outside."""

import numpy as np
import pandas as pd
import pytest
from support import fit
from typer.testing import CliRunner

import gnet
from gnet.cli import app

STREAM = np.random.default_rng(0)
X = STREAM.random((150, 2))
NEW = STREAM.uniform(-0.3, 1.3, (60, 2))
y = (2 * X[:, 0] - 0.5 + 0.1 * STREAM.normal(size=150)).clip(0, 1)


@pytest.fixture(scope="module", params=[{"portfolio": ["tied"]}, {"trainer": "fast"}])
def model(request):
    return fit(X, y, bounds=(0, 1), **request.param)


def test_everything_stays_inside(model):
    quantiles = model.predict_quantiles(NEW, [1e-6, 0.5, 1 - 1e-6])
    for values in model.predict(NEW), quantiles, model.sample_y(NEW, 200):
        assert values.min() >= 0 and values.max() <= 1


def test_the_draws_have_the_mean_and_the_std(model):
    mean, std = model.predict(NEW, return_std=True)
    draws = model.sample_y(NEW, 20_000)
    np.testing.assert_allclose(draws.mean(axis=1), mean, atol=0.012)
    np.testing.assert_allclose(draws.std(axis=1), std, atol=0.006)
    np.testing.assert_allclose(model.predict(NEW, return_cov=True)[1].diagonal(), std**2)


def test_the_density_and_the_mass_on_the_bounds_add_up_to_one(model):
    grid = np.arange(0.5, 2000) / 2000
    row = np.array([[0.27, 0.5]])
    inside = np.exp(model.log_density(row.repeat(2000, axis=0), grid)).mean()
    on_bounds = np.exp(model.log_density(row.repeat(2, axis=0), [0.0, 1.0]))
    assert on_bounds[0] > 0.005 and inside + on_bounds.sum() == pytest.approx(1, abs=1e-3)
    assert model.log_density(row, [-0.1]) == -np.inf


def test_the_bounds_are_saved(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = gnet.load(tmp_path / "model.npz")
    assert loaded.bounds == (0, 1)
    np.testing.assert_allclose(loaded.predict_interval(NEW), model.predict_interval(NEW))
    with pytest.raises(ValueError, match="outside the bounds"):
        loaded.update(X[:1], [1.2])


def test_the_outputs_of_a_curve_stay_inside():
    curves = np.maximum(X[:, :1] - np.linspace(0, 0.8, 60), 0)
    model = fit(X, curves, trainer="fast", bounds=(0, None))
    assert model.outputs_.basis is not None
    assert min(model.predict(NEW).min(), model.sample_y(NEW, 20).min()) >= 0


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0.1, None), "In row .* outside"),
        ((1, 0), "greater upper"),
        (0, "as in"),
        (("a", 1), "as in"),
    ],
)
def test_a_mistake_is_named(bounds, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, bounds=bounds)


@pytest.mark.parametrize(
    ("text", "message"), [("0,inf", "Saved"), ("0,0.9", "outside the bounds"), ("0", "two numbers")]
)
def test_the_commands_flag(text, message, tmp_path):
    pd.DataFrame(X, columns=["a", "b"]).assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    arguments = f"fit {tmp_path}/t.csv --target y --out {tmp_path}/m.npz --folds 0 --no-picture"
    done = CliRunner().invoke(app, [*arguments.split(), "--model", "gnet-fast", "--bounds", text])
    assert message in done.output + str(done.exception)
    if message == "Saved":
        assert (
            gnet.load(tmp_path / "m.npz").predict(pd.DataFrame(NEW, columns=["a", "b"])).min() == 0
        )
