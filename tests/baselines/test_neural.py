import numpy as np
import pytest
from support import easy_data

from gnet.bench import make_model


@pytest.mark.parametrize(("name", "count"), [("fnn-r", 629_249), ("gnet-1l", 2031)])
def test_parameter_counts_at_201_inputs_are_the_papers(name, count):
    X = np.random.default_rng(0).normal(size=(30, 201))
    assert make_model(name, epochs=1, min_steps=2).fit(X, X[:, 0]).n_parameters_ == count


def test_training_lasts_for_both_the_epochs_and_the_steps():
    X, y, _ = easy_data(1000)
    assert make_model("fnn-s", epochs=5, min_steps=3).fit(X, y).n_steps_ == 20
    assert make_model("fnn-s", epochs=5, min_steps=30).fit(X, y).n_steps_ == 30


def test_averaging_calms_the_last_iterate():
    X, y, signal = easy_data(2000)
    last, mean = (
        make_model("fnn-s", epochs=60, min_steps=1, batch_size=64, averaging=a).fit(X, y)
        for a in (0, 0.1)
    )
    assert mean.score(X, signal) > last.score(X, signal)


def test_kan_is_on_its_fast_path_with_grids_on_the_data():
    X, y, _ = easy_data()
    model = make_model("kan-1l", epochs=1, min_steps=5).fit(X, y)
    assert not (model.network_.symbolic_enabled or model.network_.save_act)
    ends = model.network_.act_fun[0].grid[:, [3, -4]].numpy()
    scaled = model.x_scaler_.transform(X)
    np.testing.assert_allclose(ends.T, [scaled.min(axis=0), scaled.max(axis=0)], atol=1e-5)


def test_our_loop_trains_a_kan_as_pykans_own_does():
    import kan
    import torch

    stream = np.random.default_rng(0)
    X = stream.uniform(-1.7, 1.7, (400, 2))
    y = np.sin(3 * X[:, 0]) * X[:, 1]
    ours = make_model("kan-1l", epochs=1, min_steps=250).fit(X, y).predict(X)
    inputs, labels = torch.tensor(X).float(), torch.tensor(y / y.std())[:, None].float()
    data = {
        "train_input": inputs,
        "train_label": labels,
        "test_input": inputs,
        "test_label": labels,
    }
    network = kan.KAN([2, 10, 1], 3, auto_save=False).speed()
    network.fit(data, opt="Adam", lr=0.02, steps=250, batch=200)
    theirs = y.std() * network(inputs).detach().numpy()[:, 0]
    assert np.linalg.norm(ours - y) < 1.5 * np.linalg.norm(theirs - y)
