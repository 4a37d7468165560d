"""What holds for every registered model: conformance, and inputs that broke other regressors."""

import functools
import pickle
import random

import numpy as np
import pytest
from support import LIGHT, easy_data

from gnet.bench import check_model, make_model
from gnet.bench.plugins.classifiers import is_classifier
from gnet.bench.plugins.models import find_model, model_names
from gnet.bench.plugins.wrapping import mean_and_std, unwrapped

X, y, _ = easy_data(100)
NEW = 0.9 * easy_data(40, seed=1)[0]
TRUTH = np.sin(2 * NEW[:, 0]) + NEW[:, 1]


CLASSIFIERS = [name for name in model_names() if is_classifier(unwrapped(make_model(name)))]


def installed(name):
    if reason := find_model(name).limits.missing_library():
        pytest.skip(reason)
    return name


@pytest.fixture(params=[name for name in model_names() if name not in CLASSIFIERS])
def name(request):
    return installed(request.param)


def predicted(name, X, y, new):
    mean, std = mean_and_std(make_model(name, **LIGHT.get(name, {})).fit(X, y), new)
    assert np.isfinite(mean).all() and (std is None or (np.isfinite(std) & (std > 0)).all())
    return mean, std


@functools.cache
def usual(name):
    return predicted(name, X, y, NEW)


def error(mean):
    return np.sqrt(np.mean((mean - TRUTH) ** 2))


@pytest.mark.parametrize("name", model_names())
def test_conformance_without_side_effects(name, tmp_path, monkeypatch, capfd):
    import torch

    installed(name)

    def states():
        torch_state = torch.get_rng_state().tolist(), torch.get_num_threads()
        return random.getstate(), pickle.dumps(np.random.get_state()), torch_state

    monkeypatch.chdir(tmp_path)
    before = states()
    findings = check_model(name, **LIGHT.get(name, {}))
    assert len(findings) == (5 if name in CLASSIFIERS else 6)
    assert [f for f in findings if f.problem] == []
    assert states() == before and not list(tmp_path.iterdir()) and capfd.readouterr().out == ""


def test_constant_target(name):
    np.testing.assert_array_equal(predicted(name, X, np.full(len(X), 0.1), NEW)[0], 0.1)


def test_one_row(name):
    with pytest.raises(ValueError, match="1 sample"):
        make_model(name).fit(X[:1], y[:1])


def test_a_repeated_decimal_is_constant_and_does_not_blow_up_when_it_changes(name):
    new = np.vstack([np.column_stack([NEW, np.full(len(NEW), value)]) for value in (0.1, 1e6)])
    same, changed = np.split(predicted(name, np.column_stack([X, [0.1] * len(X)]), y, new)[0], 2)
    np.testing.assert_allclose(changed, same, atol=1e-8)
    assert error(same) < 0.3


def test_a_tiny_column_and_a_large_target_change_only_the_units(name):
    scale = [2.0**-600, 1]
    mean, std = predicted(name, X * scale, 5e4 + 1000 * y, NEW * scale)
    assert error((mean - 5e4) / 1000) < 1.3 * error(usual(name)[0]) + 0.01
    if std is not None:
        assert np.median(std / usual(name)[1]) == pytest.approx(1000, rel=0.3)


def test_nearly_linear_noiseless_data(name):
    mean, _ = predicted(name, X, X @ [1, 2] + 1e-7 * X[:, 0] ** 2, NEW)
    assert np.sqrt(np.mean((mean - NEW @ [1, 2]) ** 2)) < 0.3


def test_float32_far_from_zero(name):
    mean, _ = predicted(name, (X + 1e5).astype("f4"), y.astype("f4"), (NEW + 1e5).astype("f4"))
    assert mean.dtype == np.float64 and error(mean) < 0.3


def test_duplicate_integer_inputs_are_noise(name):
    inputs = np.repeat([[a, b] for a in range(3) for b in range(3)], 12, axis=0)
    targets = inputs.sum(axis=1) + np.tile([-0.5, 0.5], 54)
    mean, std = predicted(name, inputs, targets, inputs[::12])
    assert np.sqrt(np.mean((mean - inputs[::12].sum(axis=1)) ** 2)) < 0.3
    assert std is None or 0.25 < np.median(std) < 1


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_takes_three_classes_of_which_one_has_a_single_row(name):
    labels = np.append(2, y[1:] > 0)
    model = make_model(installed(name), **LIGHT.get(name, {})).fit(X, labels)
    np.testing.assert_allclose(model.predict_proba(NEW).sum(axis=1), 1, rtol=1e-5)
    assert np.mean(model.predict(NEW) == (TRUTH > 0)) > 0.8
