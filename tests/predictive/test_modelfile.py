import errno
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from support import DATA, easy_data, read_inputs

import gnet
from gnet.predictive.modelfile import FORMAT
from gnet.tables.encoding import Encoding

X, y, _ = easy_data(60)
FRAME = pd.DataFrame(X, columns=["a", "b"])


@pytest.fixture(scope="module")
def model():
    return gnet.GNetRegressor(layers=(4, 3), n_members=2, min_steps=20, epochs=0).fit(FRAME, y)


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, **changes):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file) | changes
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def test_a_saved_model_comes_back_whole(model, path):
    loaded = gnet.load(path)
    np.testing.assert_array_equal(loaded.predict(FRAME, True), model.predict(FRAME, True))
    assert loaded.get_params() == model.get_params() and loaded.choice_ == model.choice_
    np.testing.assert_array_equal(loaded.history_, model.history_)
    with pytest.raises(ValueError, match="feature names"):
        loaded.predict(FRAME[["b", "a"]])


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        gnet.load(path)


def test_a_newer_file(path):
    header = json.dumps({"kind": "gnet model", "format": FORMAT + 1}).encode()
    rewrite(path, header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match="newer gnet-bench"):
        gnet.load(path)


@pytest.mark.parametrize("alpha", [np.zeros(3), np.full(60, np.nan), np.array([{}], dtype=object)])
def test_wrong_arrays_and_pickles_are_refused(path, alpha):
    rewrite(path, **{"0.state.alpha": alpha})
    with pytest.raises(ValueError, match="damaged"):
        gnet.load(path)


def test_a_failed_save_keeps_the_old_file(model, path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        model.save(path)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]


def test_format_1_still_opens():
    expected = np.loadtxt(DATA / "format1" / "expected.csv", delimiter=",", skiprows=1)
    loaded = gnet.load(DATA / "format1" / "model.npz")
    inputs = read_inputs(DATA / "samples.csv", Encoding.from_json(loaded.encoding_))
    np.testing.assert_allclose(
        np.transpose(loaded.predict_interval(inputs)), expected[:, 1:], rtol=1e-6
    )


def test_format_2_still_opens_with_a_kernel_for_each_network():
    table = np.loadtxt(DATA / "format2" / "expected.csv", delimiter=",", skiprows=1)
    loaded = gnet.load(DATA / "format2" / "model.npz")
    assert [p.kernel.name for p in loaded.ensemble_.posteriors] == ["matern72", "matern52"]
    np.testing.assert_allclose(
        np.transpose(loaded.predict(table[:, :2], return_std=True)), table[:, 2:], rtol=1e-6
    )


def test_format_3_still_opens_with_links_weights_a_basis_and_the_smoothest_kernel():
    for name in ("linked", "curves", "smoothest"):
        with np.load(DATA / "format3" / f"{name}.expected.npz") as expected:
            loaded, new = gnet.load(DATA / "format3" / f"{name}.npz"), expected["X"]
            np.testing.assert_allclose(loaded.predict(new), expected["mean"], rtol=1e-6)
            quantiles = loaded.predict_quantiles(new, [0.1, 0.9])
            np.testing.assert_allclose(quantiles, expected["quantiles"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_format_4_still_opens_and_holds_far_cells_back():
    table = np.loadtxt(DATA / "format4" / "expected.csv", delimiter=",", skiprows=1)
    predicted = gnet.load(DATA / "format4" / "model.npz").predict(table[:, :2], return_std=True)
    np.testing.assert_allclose(np.transpose(predicted), table[:, 2:], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_format_5_still_opens_with_its_targets_names_and_ranges():
    table = np.loadtxt(DATA / "format5" / "expected.csv", delimiter=",", skiprows=1)
    model, new = gnet.load(DATA / "format5" / "model.npz"), table[:, :2]
    predicted = *model.predict(new, True), model.predict(new, True, noise=False)[1]
    np.testing.assert_allclose(np.hstack(predicted), table[:, 2:], rtol=1e-6)
    assert model.target_names_in_ == ["growth", "level"] and model.portfolio == ["free"]
    assert model.outputs_.fitted_range[1, 0] < model.outputs_.x_range[1, 0] == 1.1


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_format_7_still_opens_with_warps_trends_links_unequal_noise_and_bounds():
    table = np.loadtxt(DATA / "format7" / "expected.csv", delimiter=",", skiprows=1)
    model = gnet.load(DATA / "format7" / "model.npz")
    predicted = model.predict(table[:, :2]), *model.predict_interval(table[:, :2])
    np.testing.assert_allclose(np.hstack(predicted), table[:, 2:], rtol=1e-6)
    for phrase in "link on y", "link on the mean", "unequal noise":
        assert phrase in model.choice_
    assert any(part.remoteness for part in model.outputs_.parts)


@pytest.mark.parametrize("name", ["noisy", "noise-free"])
def test_format_8_still_opens_without_the_factors_that_it_computes(name):
    table = np.loadtxt(DATA / "format8" / f"{name}.csv", delimiter=",", skiprows=1)
    predicted = gnet.load(DATA / "format8" / f"{name}.npz").predict(table[:, :-2], True)
    np.testing.assert_allclose(np.transpose(predicted), table[:, -2:], rtol=1e-6)
    with np.load(DATA / "format8" / f"{name}.npz") as file:
        assert "0.state.core_triangle" not in file
        assert ("0.state.pivot_triangle" in file) == (name == "noise-free")


def test_a_factor_that_cannot_be_computed_is_damage(tmp_path):
    path = shutil.copy(DATA / "format8" / "noisy.npz", tmp_path / "model")
    with np.load(path) as file:
        pivot_rows = file["0.state.pivot_rows"]
    rewrite(path, **{"0.state.pivot_rows": np.tile(pivot_rows, 100)})
    with pytest.raises(ValueError, match="damaged"):
        gnet.load(path)


@pytest.mark.filterwarnings("ignore::gnet.errors.SurpriseWarning")
def test_the_default_comes_back_whole(tmp_path):
    inputs, weights = np.exp(3 * X), np.linspace(1, 3, 60)
    model = gnet.GNetRegressor(n_members=2, random_state=0).fit(inputs, np.exp(2 * y), weights)
    model.save(tmp_path / "model")
    loaded = gnet.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.candidates_, model.candidates_)
    first, second = (
        m.update(inputs[:5], [1.0] * 5, 2).sample_y(inputs, 3) for m in (model, loaded)
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("weights", [None, np.linspace(1, 3, 200)])
def test_the_defaults_file_is_small_and_comes_back_after_an_update(tmp_path, noise, weights):
    stream = np.random.default_rng(0)
    inputs = stream.random((210, 15))
    targets = np.sin(inputs[:, :5] @ np.ones(5)) + inputs[:, 5] * inputs[:, 6]
    targets += noise * stream.normal(size=210)
    model = gnet.GNetRegressor(portfolio=["tied"], random_state=0)
    model.fit(inputs[:200], targets[:200], weights)
    for _ in range(2):
        model.save(tmp_path / "model")
        assert (tmp_path / "model").stat().st_size < 0.35e6
        loaded = gnet.load(tmp_path / "model")
        new = inputs[::-1, ::-1]
        np.testing.assert_allclose(loaded.predict(new, True), model.predict(new, True), rtol=1e-6)
        model = loaded.update(inputs[200:], targets[200:])


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
@pytest.mark.parametrize("name", ["format3/linked", "format4/model", "format5/model"])
def test_an_older_file_can_be_saved_again(name, tmp_path):
    older = gnet.load(DATA / f"{name}.npz")
    older.save(tmp_path / "model")
    new = np.random.default_rng(0).random((5, older.n_features_in_))
    np.testing.assert_array_equal(
        gnet.load(tmp_path / "model").predict(new, True), older.predict(new, True)
    )
