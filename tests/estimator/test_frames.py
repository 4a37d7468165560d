"""Columns are matched by name, for any frame library and any type of label."""

import numpy as np
import pandas as pd
import pytest
from support import DATA, fit

import gnet
from gnet.bench import make_model

X = np.random.default_rng(0).random((50, 2))
y = np.sin(4 * X[:, 0]) + 3 * X[:, 1]
LABELS = [[400, 700], [0.5, 1.5], [0, 1], ["a", 2], [("a", 1), ("a", 2)]]


@pytest.fixture(params=["pyarrow:table", "polars:DataFrame", "pandas:DataFrame"])
def frame_of(request):
    library, name = request.param.split(":")
    return getattr(pytest.importorskip(library), name)


@pytest.mark.parametrize("labels", LABELS, ids=str)
@pytest.mark.parametrize("name", ["gnet-fast", "gp-tuned", "sklearn.linear_model:Ridge"])
def test_moved_columns_are_found_under_any_type_of_label(name, labels):
    frame = pd.DataFrame(X, columns=pd.Index(labels))
    model = make_model(name).fit(frame, y)
    np.testing.assert_allclose(model.predict(frame.iloc[:, ::-1]), model.predict(X))


def test_such_labels_are_saved_and_others_are_refused(tmp_path):
    inputs, targets = pd.DataFrame(X, columns=[400, 700]), pd.DataFrame({10: y, 20: -y})
    fit(inputs, targets, trainer="fast").save(tmp_path / "model.npz")
    model = gnet.load(tmp_path / "model.npz").update(inputs[[700, 400]], targets[[20, 10]])
    np.testing.assert_allclose(model.predict(inputs[[700, 400]]), targets, atol=0.02)
    with pytest.raises(ValueError, match=r"400.*800.*inputs are"):
        model.predict(inputs.set_axis([400, 800], axis=1))


def test_every_library_has_its_targets_matched_and_its_text_encoded(frame_of):
    is_steel = X[:, 1] > 0.5
    inputs = {"load": X[:, 0], "alloy": np.where(is_steel, "steel", "brass").tolist()}
    targets = {"wear": X[:, 0] + is_steel, "heat": -2 * X[:, 0]}
    model = fit(frame_of(inputs), frame_of(targets), trainer="fast")
    moved_inputs, moved_targets = (frame_of(dict(reversed(t.items()))) for t in (inputs, targets))
    predicted = model.update(moved_inputs, moved_targets).predict(moved_inputs)
    np.testing.assert_allclose(predicted.T, list(targets.values()), atol=0.01)


def test_every_library_has_moved_plain_columns_refused(frame_of):
    model = fit(frame_of({"a": X[:, 0], "b": X[:, 1]}), y, trainer="fast")
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame_of({"b": X[:, 1], "a": X[:, 0]}))


def test_an_encoded_frame_has_its_own_columns_as_features(tmp_path):
    frame = pd.DataFrame({"a": X[:, 0], "site": [*"uvw"] * 16 + ["u"] * 2, "b": X[:, 1]})
    fit(frame, y, trainer="fast").save(tmp_path / "model.npz")
    model = gnet.load(tmp_path / "model.npz")
    assert model.n_features_in_ == 3 and list(model.feature_names_in_) == ["a", "site", "b"]
    encoded = pd.get_dummies(frame, prefix_sep="=", dtype=float)
    np.testing.assert_array_equal(model.predict(encoded), model.predict(frame))
    with pytest.raises(ValueError, match="lacks the model's column 'site'"):
        model.predict(frame[["a", "b"]])


@pytest.mark.parametrize("zones", [("Asia/Tokyo", None), (None, "UTC")])
def test_a_time_zone_must_be_on_both_sides_or_on_neither(zones):
    times = pd.Timestamp("2025-03-01") + pd.to_timedelta(30 * X[:, 0], unit="h")
    trained, new = (pd.DataFrame({"when": times.tz_localize(zone)}) for zone in zones)
    with pytest.raises(ValueError, match=r"'when'.* time zone, unlike this column in training"):
        fit(trained, X[:, 0], trainer="fast").predict(new)
    with pytest.raises(ValueError, match="time zone, unlike the cells above"):
        fit(pd.concat([trained[:25].astype(object), new[25:].astype(object)]), y)


def test_format_6_opens_with_its_time_zone_and_labels():
    table = pd.read_csv(DATA / "format6" / "expected.csv")
    model = gnet.load(DATA / "format6" / "model.npz")
    np.testing.assert_allclose(model.predict(table[["load", "when"]]), table["mean"], rtol=1e-6)
    with pytest.raises(ValueError, match="no time zone"):
        model.predict(table.assign(when=table.when.str[:19]))
    labelled = gnet.load(DATA / "format6" / "labelled.npz")
    assert labelled.predict(pd.DataFrame({700: [0.25], 400: [0.5]})) == pytest.approx(
        0.75, abs=0.01
    )


def test_too_many_encoded_cells_are_refused_before_they_are_made():
    labels = (np.arange(30_000) % 500).astype(str).astype(object) + "x"
    frame = pd.DataFrame({name: pd.Categorical(labels) for name in "abcdefg"})
    with pytest.raises(ValueError, match=r"3,500 inputs; the limit is 100,000,000 cells"):
        fit(frame, np.arange(30_000.0))
