import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from gnet.bench import Dataset
from gnet.bench.plugins.prediction import QUANTILES, Prediction
from gnet.bench.results.metrics import score

TESTED_BELOW = ("n_test", "coverage_50", "interval_score", "calibration")
X = np.zeros((2, 1))
DATA = Dataset(X, [-1.0, 3.0], X, [2.0, 9.0], signal=[2.0, 5.0], test_groups=np.array([0, 1]))


def test_every_metric_against_its_definition():
    mean, std = np.array([3.0, 4.0]), np.array([1.0, 2.0])
    crps = [
        quad(lambda t, m=m, s=s: norm.cdf(t, m, s) ** 2, -50, y)[0]
        + quad(lambda t, m=m, s=s: norm.sf(t, m, s) ** 2, y, 50)[0]
        for m, s, y in zip(mean, std, DATA.y_test, strict=True)
    ]
    found = score(DATA, Prediction(mean, std))
    assert found.pop("rmse") == pytest.approx(np.sqrt(np.mean((mean - DATA.signal) ** 2)))
    assert {k: v for k, v in found.items() if k not in TESTED_BELOW} == pytest.approx(
        {
            "nrmse": (2 / 17) ** 0.5,
            "nrmse_printed": (2 / 13) ** 0.5,
            "nrmse_group_median": (1 + 1 / 4) / 2,
            "coverage": 0.5,
            "interval_length": 2 * 1.959964 * 1.5 / 2,
            "crps": np.mean(crps) / 2,
            "nlpd": -norm.logpdf(DATA.y_test / 2, mean / 2, std / 2).mean(),
        }
    )


def test_the_mean_has_nrmse_1_and_no_printed_form():
    scores = score(DATA, Prediction(np.ones(2)))
    assert scores.pop("n_test") == 2 and scores.pop("rmse") == pytest.approx(8.5**0.5)
    assert scores == {"nrmse": 1, "nrmse_printed": None, "nrmse_group_median": 1}


def test_a_models_own_interval_is_used():
    own = Prediction(np.zeros(2), np.ones(2), np.zeros(2), np.full(2, 10.0))
    assert score(DATA, own)["coverage"] == 1


def test_a_malformed_data_set_is_refused():
    with pytest.raises(ValueError, match="y_train has shape"):
        Dataset(X, np.zeros((2, 2, 2)), X, [0, 1])
    with pytest.raises(ValueError, match="NaN"):
        Dataset(X, [0, np.nan], X, [0, 1])


def test_quantiles_of_a_normal_score_as_the_normal_does():
    stream = np.random.default_rng(0)
    y, mean, std = stream.normal(size=500), stream.normal(size=500) / 3, stream.uniform(0.5, 2, 500)
    data = Dataset(np.zeros((2, 1)), [-1, 1], np.zeros((500, 1)), y)
    plain = score(data, Prediction(mean, std))
    own = score(data, Prediction(mean, quantiles=norm.ppf(QUANTILES, mean[:, None], std[:, None])))
    for column in ("crps", "coverage", "coverage_50", "interval_score", "calibration"):
        assert own[column] == pytest.approx(plain[column], rel=2e-3)


def test_the_interval_score_charges_for_width_and_for_misses():
    data = Dataset(np.zeros((2, 1)), [-1, 1], np.zeros((2, 1)), [0, 3])
    found = score(data, Prediction(np.zeros(2), lower=-np.ones(2), upper=np.ones(2)))
    assert found["interval_score"] == pytest.approx(2 + 40 * 2 / 2)
