"""The page of checks, from Python."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import confusion_matrix
from support import easy_data, fit

from gnet import GNetClassifier
from gnet.report import plot_checks

X, y, signal = easy_data(100)
FRAME = pd.DataFrame({"speed": X[:, 0], "load": X[:, 1], "alloy": ["a", "b"] * 50})
TARGETS = pd.DataFrame({"wear": y, "heat": signal**2})


@pytest.fixture(scope="module")
def model():
    return fit(FRAME[:70], TARGETS[:70], trainer="fast")


def x_labels(page):
    return {axes.get_xlabel() for axes in page.axes}


def test_each_output_and_each_input_has_a_panel(model):
    page = plot_checks(model, FRAME[70:], TARGETS[70:])
    assert x_labels(page) >= {"Observed wear", "Observed heat", "speed", "load", "alloy"}
    shown = next(axes for axes in page.axes if axes.get_xlabel() == "Observed wear").lines[-1]
    np.testing.assert_allclose(np.sort(shown.get_ydata()), np.sort(model.predict(FRAME[70:])[:, 0]))


def test_a_classifiers_page_has_its_confusions():
    labels = np.where(y > 0, "worn", "fine")
    model = GNetClassifier(portfolio=["free"], random_state=0).fit(FRAME[:70], labels[:70])
    page = plot_checks(model, FRAME[70:], labels[70:])
    confusions = next(axes for axes in page.axes if axes.get_title() == "Confusions")
    counts = [int(text.get_text()) for text in confusions.texts]
    assert counts == confusion_matrix(labels[70:], model.predict(FRAME[70:])).ravel().tolist()
    with pytest.raises(ValueError, match="not seen the class 'new'"):
        plot_checks(model, FRAME[:1], ["new"])


def test_one_output_can_be_chosen(model):
    labels = x_labels(plot_checks(model, FRAME[70:], TARGETS[70:], output=1))
    assert "Observed heat" in labels and "Observed wear" not in labels
    with pytest.raises(ValueError, match="from 0 to 1"):
        plot_checks(model, FRAME, TARGETS, output=2)
