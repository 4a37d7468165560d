"""`GNetModel` against the regressor itself and finite differences, and inside BoTorch."""

from functools import cache

import numpy as np
import pytest
import torch
from support import DATA

import gnet
from gnet import GNetRegressor
from gnet.errors import ExtrapolationWarning, GNetError

pytest.importorskip("botorch")
from botorch.acquisition import (
    LogExpectedImprovement,
    qLogNoisyExpectedImprovement,
    qMaxValueEntropy,
)
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.optim import optimize_acqf

from gnet.botorch import GNetModel

STREAM = np.random.default_rng(0)
X, NEW, NOISE = STREAM.random((150, 2)), STREAM.random((4, 3, 2)), STREAM.normal(size=150)
SIGNAL = np.sin(4 * X[:, 0]) + X[:, 1]
CURVES = np.sin(X[:, :1] + X[:, 1:] * np.linspace(0, 1, 24)) + STREAM.normal(0, 0.02, (150, 24))
FITS = {
    "growing noise": ({"portfolio": ["tied", "free"]}, SIGNAL + 0.5 * X[:, 1] ** 2 * NOISE),
    "link": ({"portfolio": ["tied"]}, np.exp(2 * SIGNAL + 0.2 * NOISE)),
    "link on the mean": ({"portfolio": ["tied"]}, np.exp(3 * SIGNAL) + 10 * NOISE),
    "bounds": ({"portfolio": ["tied"], "bounds": (0, None)}, (SIGNAL + 0.1 * NOISE).clip(0)),
    "hidden layer": ({"portfolio": ["cautious deep"], "n_members": 2}, SIGNAL + 0.1 * NOISE),
    "two outputs": (
        {"portfolio": ["tied"]},
        np.c_[np.exp(2 * SIGNAL + 0.2 * NOISE), X[:, 0] + NOISE],
    ),
    "curves": ({"trainer": "fast"}, CURVES),
}


@cache
def fitted(name):
    if name == "clusters":
        inputs = np.c_[X[np.arange(150) // 10, 0], X[:, 1]]
        y = X[:, 1] + NOISE[np.arange(150) // 10] + 0.01 * NOISE
        return GNetRegressor(portfolio=["free"], random_state=0).fit(inputs, y)
    if name not in FITS:
        return gnet.load(DATA / name / "model.npz")
    settings, y = FITS[name]
    return GNetRegressor(random_state=0, **settings).fit(X, y)


def test_the_fits_have_what_they_stand_for():
    assert "unequal noise" in fitted("growing noise").choice_
    assert "link on y" in fitted("link").choice_
    assert "link on the mean" in fitted("link on the mean").choice_
    assert "scores" in fitted("curves").choice_
    assert fitted("clusters").outputs_.parts[0].remoteness


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("name", [*FITS, "clusters", "format2", "format4"])
def test_each_batch_has_the_regressors_mean_and_covariance(name, noise):
    model = fitted(name)
    posterior, k = GNetModel(model).posterior(torch.tensor(NEW), None, noise), model.n_outputs_
    joint = posterior.distribution.covariance_matrix
    for rows, mean, own in zip(NEW, posterior.mean, joint, strict=True):
        expected, covariance = model.predict(rows, return_cov=True, noise=noise)
        np.testing.assert_allclose(mean, expected.reshape(3, k), rtol=1e-9)
        by_output = np.einsum("ikjk->ijk", own.reshape(3, k, 3, k))
        np.testing.assert_allclose(by_output, covariance.reshape(3, 3, k), atol=1e-3 * own.max())


@pytest.mark.parametrize("name", ["clusters", *(name for name in FITS if name != "curves")])
def test_draws_have_the_gradient_of_finite_differences(name):
    model, shape = GNetModel(fitted(name)), torch.Size([2])
    rows = torch.tensor(NEW[:2], requires_grad=True)
    normal = np.random.default_rng(1).normal(size=shape + model.posterior(rows).base_sample_shape)

    def draws(rows):
        return model.posterior(rows).rsample_from_base_samples(shape, torch.tensor(normal))

    assert torch.autograd.gradcheck(draws, rows, eps=1e-5, atol=1e-3, rtol=1e-3)


def test_draws_under_a_link_have_the_regressors_quantiles():
    posterior = GNetModel(fitted("link")).posterior(torch.tensor(NEW[0, :1]), None, True)
    normal = torch.tensor([[-1.959964], [1.959964]], dtype=torch.float64)
    draws = posterior.rsample_from_base_samples(torch.Size([2]), normal)
    np.testing.assert_allclose(draws.ravel(), np.ravel(fitted("link").predict_interval(NEW[0, :1])))


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::botorch.exceptions.BotorchWarning")
@pytest.mark.parametrize("q", [1, 2])
def test_optimize_acqf_finds_a_minimum(q):
    torch.manual_seed(0)
    y = ((X[:15] - [0.3, 0.6]) ** 2).sum(axis=1) - 1
    model = GNetModel(GNetRegressor(portfolio=["tied"], random_state=0).fit(X[:15], y))
    lowest = {"posterior_transform": ScalarizedPosteriorTransform(-torch.ones(1).double())}
    if q == 1:
        acquisition = LogExpectedImprovement(model, -y.min(), **lowest)
    else:
        acquisition = qLogNoisyExpectedImprovement(model, torch.tensor(X[:15]), **lowest)
    box = torch.tensor([[0.0, 0.0], [1.0, 1.0]]).double()
    found, _ = optimize_acqf(acquisition, box, q, 2, 32, options={"maxiter": 30})
    assert np.linalg.norm(found.numpy() - [0.3, 0.6], axis=1).min() < 0.03


def test_an_output_without_any_variance_leaves_the_gradient_finite():
    model = GNetRegressor(trainer="fast", random_state=0).fit(X, np.c_[CURVES, 0 * SIGNAL])
    rows = torch.tensor(NEW[0], requires_grad=True)
    GNetModel(model).posterior(rows).rsample().sum().backward()
    assert rows.grad.isfinite().all()


def test_chosen_outputs_single_precision_and_bad_input():
    model, rows = GNetModel(fitted("two outputs")), torch.tensor(NEW)
    second = model.posterior(rows.float(), output_indices=[1]).mean
    torch.testing.assert_close(second, model.posterior(rows).mean[..., 1:].float())
    with pytest.raises(GNetError, match=r"q, 2"):
        model.posterior(rows[..., :1])
    with pytest.raises(GNetError, match="X"):
        model.posterior(rows * np.nan)
    with pytest.raises(GNetError, match="observation_noise"):
        model.posterior(rows, observation_noise=rows)
    with pytest.warns(ExtrapolationWarning):
        model.posterior(rows + 5)


def test_whole_numbers_as_inputs_give_floats():
    model, rows = GNetModel(fitted("growing noise")), torch.tensor([[0, 1], [1, 0]])
    torch.testing.assert_close(model.posterior(rows).mean, model.posterior(rows.double()).mean)


@pytest.mark.parametrize("name", ["link", "hidden layer"])
def test_a_second_derivative_is_refused(name):
    model = GNetModel(fitted(name))
    with pytest.raises(GNetError, match="no second derivatives"):
        torch.autograd.functional.hessian(
            lambda x: model.posterior(x).mean.sum(), torch.tensor(NEW[0])
        )


@pytest.mark.parametrize("name", ["link", "two outputs"])
def test_quantiles_and_densities_under_a_link_are_the_regressors(name):
    regressor, rows = fitted(name), NEW[0]
    posterior = GNetModel(regressor).posterior(torch.tensor(rows), [0], True)
    quantiles = posterior.quantile(torch.tensor([0.1, 0.9], dtype=torch.float64))
    expected = regressor.predict_quantiles(rows, [0.1, 0.9]).reshape(3, -1, 2)[:, 0]
    np.testing.assert_allclose(quantiles[..., 0].T, expected, rtol=1e-4)
    y = expected[0, 0]
    densities = np.exp(regressor.log_density(rows, np.full((3, regressor.n_outputs_), y)))
    np.testing.assert_allclose(
        posterior.density(torch.tensor(y))[:, 0], densities.reshape(3, -1)[:, 0], atol=1e-4
    )


@pytest.mark.parametrize("name", ["link", "growing noise"])
def test_max_value_entropy_works_whatever_the_fit_chose(name):
    torch.manual_seed(0)
    acquisition = qMaxValueEntropy(
        GNetModel(fitted(name)), torch.tensor(X), train_inputs=torch.tensor(X)
    )
    assert acquisition(torch.tensor(NEW[:, :1])).isfinite().all()
